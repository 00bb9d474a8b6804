"""Where CERES looked: from gimbal angles and the diary to footprints on the WGS-84 ellipsoid.

A sample's line of sight follows from the gimbal angles, with the elevation taken `elevation_lag` earlier (the value is
from LASP's libera_utils). The diary's quaternion turns it to J2000, and the IAU 2006/2000A model to Earth-fixed axes.
Nothing is interpolated between diary records that are over `LONGEST_STEP` apart or disagree by over `_LARGEST_JUMP`.

Vectors have their components first. Times within a tile are seconds from its first sample.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.rdr import times
from satarc.readers.rdr.layouts import SAMPLE_INTERVAL, SAMPLES
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.times import DAY, HOUR, MILLISECOND, SECOND

EQUATORIAL_RADIUS = 6378137.0
POLAR_RADIUS = EQUATORIAL_RADIUS * (1 - 1 / 298.257223563)
CROSS_TRACK = 180.0
LONGEST_STEP = 1500 * MILLISECOND
"""Between two diary records, so that a single missing one is a gap."""
FOOTPRINT_VARIABLES = ("lat", "lon", "view_zenith", "solar_zenith")
SAMPLE_OFFSETS = np.arange(SAMPLES) * SAMPLE_INTERVAL

_LARGEST_JUMP = 100.0  # Metres by which a step may differ from what the velocities give.
_FASTEST_ELEVATION = 8.0  # Degrees a sample, which is twice the fastest slew of NOAA-20's normal scan.
_WIDEST_TURN = 45.0  # Degrees of azimuth from a scan's median. Even a rotating scan plane stays well within this.
_TT_MINUS_TAI = 32_184 * MILLISECOND
_JULIAN_1958 = 2436204.5
_SCANS_AT_ONCE = 24  # The intermediate arrays then stay in the processor's cache.
_STRETCH = (EQUATORIAL_RADIUS / POLAR_RADIUS) ** 2

Floats = NDArray[np.float64]


class TimedVectors(NamedTuple):
    iet: NDArray[np.int64]
    """Strictly increasing."""
    values: NDArray[np.float32]

    def around(self, starts: NDArray[np.int64]) -> "TimedVectors":
        """Keep what it takes to interpolate within the scans that begin at the sorted `starts`."""
        scan = np.searchsorted(starts, self.iet + LONGEST_STEP, "right") - 1
        needed = (scan >= 0) & (self.iet <= starts[scan] + SAMPLE_OFFSETS[-1] + LONGEST_STEP)
        return TimedVectors(self.iet[needed], self.values[needed])


class Track(NamedTuple):
    ephemeris: TimedVectors
    """Earth-fixed position and velocity."""
    attitude: TimedVectors

    def around(self, starts: NDArray[np.int64]) -> "Track":
        return Track(self.ephemeris.around(starts), self.attitude.around(starts))

    def covers(self, starts: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Say which scans have a diary from their first sample to their last."""
        covered = np.ones(len(starts), bool)
        for samples, joined in zip(self, self.joins(), strict=True):
            first = np.searchsorted(samples.iet, starts, "right")
            last = np.searchsorted(samples.iet, starts + SAMPLE_OFFSETS[-1], "right")
            breaks = np.cumsum(np.append(False, ~joined))
            covered &= breaks[last + 1] == breaks[first]
        return covered

    def joins(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Say whether one may interpolate before each record, and after the last, for ephemeris and attitude."""
        state, step = self.ephemeris.values.astype(np.float64), np.diff(self.ephemeris.iet)
        jump = np.diff(state[:, :3], axis=0) - (state[1:, 3:] + state[:-1, 3:]) * (step / SECOND / 2)[:, None]
        ephemeris, attitude = (np.zeros(len(samples.iet) + 1, bool) for samples in self)
        ephemeris[1:-1] = (step <= LONGEST_STEP) & (np.linalg.norm(jump, axis=1) <= _LARGEST_JUMP)
        attitude[1:-1] = np.diff(self.attitude.iet) <= LONGEST_STEP
        return ephemeris, attitude


class _LinearInterpolator:
    """Straight lines between records, and NaN across a gap. Over a second, an orbit is a metre from its chord."""

    def __init__(self, seconds: Floats, values: Floats, joined: NDArray[np.bool_]) -> None:
        self._seconds = seconds
        slope = np.where(joined[1:-1], np.diff(values) / np.diff(seconds), np.nan)
        self._slope = np.pad(slope, ((0, 0), (1, 1)), constant_values=np.nan)
        self._start, self._origin = np.pad(values, ((0, 0), (1, 0))), np.pad(seconds, (1, 0))

    def __call__(self, seconds: Floats) -> Floats:
        line = np.searchsorted(self._seconds, seconds, "right")
        # Scores of samples in a row share a line, and repeating is far quicker than looking up.
        firsts = np.flatnonzero(np.diff(line, prepend=-1))
        line, counts = line[firsts], np.diff(firsts, append=len(line))
        values = self._slope[:, line].repeat(counts, axis=1)
        values *= seconds - self._origin[line].repeat(counts)
        values += self._start[:, line].repeat(counts, axis=1)
        return np.asarray(values)


def earth_frame(iet: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Return the rotation from J2000 to Earth-fixed axes at each time, and the Sun's direction in those axes.

    UT1 is taken as UTC, with no polar motion. Precession, nutation and the Sun are interpolated between whole hours.
    """
    import erfa

    hours = np.union1d(iet // HOUR, iet // HOUR + 1)
    days = (hours * HOUR + _TT_MINUS_TAI) / DAY
    before, share = np.searchsorted(hours, iet // HOUR), iet % HOUR / HOUR

    def between(values: Floats) -> Any:
        return values[before] + (np.diff(values, axis=0)[before].T * share).T

    whole, part = np.divmod(times.to_utc(iet) - times.EPOCH, DAY)
    rotation = erfa.rz(erfa.era00(_JULIAN_1958 + whole, part / DAY), between(erfa.c2i06a(_JULIAN_1958, days)))
    sun = erfa.rxp(rotation, between(-erfa.epv00(_JULIAN_1958, days)[0]["p"]))
    return rotation, sun / np.linalg.norm(sun, axis=1, keepdims=True)


def _body_axes(quaternion: Floats) -> Floats:
    """Return matrices whose columns are the body's axes. Unlike the quaternion, they never change sign."""
    x, y, z, w = (quaternion / np.linalg.norm(quaternion, axis=1, keepdims=True)).T
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), 2, 0)


def footprints(
    track: Track, starts: NDArray[np.int64], elevation: Floats, azimuth: Floats, options: RdrOptions
) -> dict[str, NDArray[np.float32]]:
    """Locate the samples of the scans that begin at `starts`. The angles are in degrees, by scan and sample."""
    located = np.full((len(FOOTPRINT_VARIABLES), *elevation.shape), np.nan, np.float32)
    if min(len(samples.iet) for samples in track) >= 2:
        ephemeris, attitude = track
        rotation, sun = earth_frame(attitude.iet)
        axes = (rotation @ _body_axes(attitude.values.astype(np.float64))).transpose(2, 1, 0).reshape(9, -1)
        joins = track.joins()
        position = _LinearInterpolator(
            (ephemeris.iet - starts[0]) / SECOND, ephemeris.values[:, :3].T.astype(np.float64), joins[0]
        )
        directions = _LinearInterpolator((attitude.iet - starts[0]) / SECOND, np.vstack([axes, sun.T]), joins[1])
        sense = 1 if options.azimuth_sense == "right_handed" else -1
        for first in range(0, len(starts), _SCANS_AT_ONCE):
            some = slice(first, first + _SCANS_AT_ONCE)
            lagged = viewing_elevation(elevation[some], options.elevation_lag)
            # Beyond these angles the radiometers face the instrument itself.
            outward = (lagged > 0) & (lagged < 180)
            if np.ptp(azimuth[some]) > _WIDEST_TURN:
                outward &= np.abs(azimuth[some] - np.median(azimuth[some], axis=1, keepdims=True)) <= _WIDEST_TURN
            seconds = (((starts[some] - starts[0])[:, None] + SAMPLE_OFFSETS) / SECOND)[outward]
            pointing, turn = np.radians(lagged[outward]), np.radians(sense * (azimuth[some][outward] - CROSS_TRACK))
            turn = turn[:1] if (turn == turn[:1]).all() else turn
            x, y, z, to_sun = directions(seconds).reshape(4, 3, -1)
            look = np.cos(pointing) * (np.cos(turn) * y - np.sin(turn) * x) + np.sin(pointing) * z
            hits, values = _intersect(position(seconds), look, to_sun)
            places = first * SAMPLES + np.flatnonzero(outward)[hits]
            for target, value in zip(located, values, strict=True):
                target.ravel()[places] = np.degrees(value)
    return dict(zip(FOOTPRINT_VARIABLES, located, strict=True))


def viewing_elevation(elevation: Floats, lag: float) -> Floats:
    """Interpolate each scan `lag` seconds back, with NaN around a reading that the gimbal cannot have reached.

    A scan's first samples, which rest on space, keep the first reading.
    """
    if (jumps := np.abs(np.diff(elevation, axis=1)) > _FASTEST_ELEVATION).any():
        elevation = np.where(np.pad(jumps, ((0, 0), (0, 1))) | np.pad(jumps, ((0, 0), (1, 0))), np.nan, elevation)
    whole, share = divmod(lag * SECOND / SAMPLE_INTERVAL, 1)
    padded = np.pad(elevation, ((0, 0), (int(whole) + 1, 0)), mode="edge")
    return np.asarray(padded[:, :SAMPLES] * share + padded[:, 1 : SAMPLES + 1] * (1 - share))


def _dot(left: Floats, right: Floats, stretch: float = 1) -> Floats:
    return np.asarray(left[0] * right[0] + left[1] * right[1] + left[2] * right[2] * stretch)


def _intersect(origin: Floats, look: Floats, to_sun: Floats) -> tuple[NDArray[np.intp], list[Floats]]:
    """Return which rays meet the Earth, and for those the `FOOTPRINT_VARIABLES` in radians."""
    a, b = _dot(look, look, _STRETCH), _dot(origin, look, _STRETCH)
    discriminant = b * b - a * (_dot(origin, origin, _STRETCH) - EQUATORIAL_RADIUS**2)
    hits = np.flatnonzero((discriminant >= 0) & (b < 0))
    look, to_sun = look.take(hits, axis=1), to_sun.take(hits, axis=1)
    up = origin.take(hits, axis=1) - look * ((b[hits] + np.sqrt(discriminant[hits])) / a[hits])
    up[2] *= _STRETCH
    up /= np.sqrt(_dot(up, up))
    view, solar = -_dot(up, look) / np.sqrt(_dot(look, look)), _dot(up, to_sun)
    lat = np.arcsin(np.clip(up[2], -1, 1))
    return hits, [lat, np.arctan2(up[1], up[0]), np.arccos(np.clip(view, -1, 1)), np.arccos(np.clip(solar, -1, 1))]
