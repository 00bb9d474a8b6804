"""Earth location, forward and inverse, after NOAA's Earth Location User's Guide (ELUG)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from satarc.readers.variables import LATITUDE, LONGITUDE

Floats = NDArray[np.float64]

POSITIONS = {"lat": {"long_name": "geodetic latitude", **LATITUDE}, "lon": {"long_name": "longitude", **LONGITUDE}}

EQUATORIAL_RADIUS, POLAR_RADIUS, ORBIT_RADIUS = 6378.137, 6356.7533, 42164.365
"""In kilometres."""
_K = (EQUATORIAL_RADIUS / POLAR_RADIUS) ** 2
_EARTH_RATE = 60 * 7.29115e-5
"""Radians a minute."""


class Instrument(NamedTuple):
    increments: int
    """In one cycle of the scan mirror's servo."""
    increment: float
    """Radians of the mirror's shaft. NOAA's products use these rounded values; only its test case does not."""
    line_step: float
    pixel_step: float
    """Both in increments."""
    first_line: float
    counts_from_south: bool


IMAGER = Instrument(6136, 8e-6, 3.5, 2, 4.5, counts_from_south=False)
SOUNDER = Instrument(2805, 17.5e-6, 16, 16, 2.5, counts_from_south=True)


class Nadir(NamedTuple):
    north_south_cycles: int
    east_west_cycles: int
    north_south_increments: int
    east_west_increments: int

    @property
    def is_possible(self) -> bool:
        return all(0 < cycles < 9 for cycles in self[:2]) and all(0 <= part < 6136 for part in self[2:])


@dataclass(frozen=True)
class Camera:
    """An instrument at one instant. Lines and pixels are visible ones, counted from 1 over its field of view."""

    instrument: Instrument
    nadir: Nadir
    flipped: bool
    rotation: Floats
    position: Floats
    """In Earth radii."""
    roll_misalignment: float
    pitch_misalignment: float

    def _optics(self) -> tuple[float, float, float, int]:
        """Return the elevation and scan angle of the origin, the skew that the nadir causes, and the handedness."""
        instrument, nadir = self.instrument, self.nadir
        cycle, increment = instrument.increments, instrument.increment
        north = nadir.north_south_cycles * cycle + nadir.north_south_increments
        west = 2 * increment * (nadir.east_west_cycles * cycle + nadir.east_west_increments)
        elevation = increment * (9 * cycle - north if instrument.counts_from_south else north)
        return elevation, west, west - 5 * cycle * increment, -1 if self.flipped != instrument.counts_from_south else 1

    def to_earth(self, line: ArrayLike, pixel: ArrayLike) -> tuple[Floats, Floats]:
        """Return geodetic latitude and longitude in degrees, or NaN for space. The arguments broadcast."""
        instrument = self.instrument
        north, west, skew, hand = self._optics()
        level = north - (np.asarray(line, float) - instrument.first_line) * instrument.line_step * instrument.increment
        across = (np.asarray(pixel, float) - 1) * instrument.pixel_step * instrument.increment - west
        elevation, scan = level * (1 - across * skew), across + level**2 * skew / 2
        if self.roll_misalignment or self.pitch_misalignment:
            shift, swing = self._misalignment(elevation, scan, hand)
            elevation, scan = elevation - shift, scan + swing
        # The length of the ray does not matter, so two tangents do the work of two sines and two cosines.
        down = np.tan(elevation)
        east = np.tan(scan) * np.sqrt(1 + down * down)
        # Stretching the polar axis makes the Earth a unit sphere.
        stretch = np.array([1, 1, np.sqrt(_K)])
        rotation, (x, y, z) = self.rotation * stretch[:, None], self.position * stretch
        gx, gy, gz = (row[0] * east - row[1] * down + row[2] for row in rotation)
        along, square = x * gx + y * gy + z * gz, gx * gx + gy * gy + gz * gz
        with np.errstate(invalid="ignore"):
            reach = (along + np.sqrt(along * along - square * (x * x + y * y + z * z - 1))) / square
        ux, uy, uz = x - reach * gx, y - reach * gy, z - reach * gz
        latitude = np.arctan(stretch[2] * uz / np.sqrt(ux * ux + uy * uy))
        return latitude * (180 / np.pi), np.arctan2(uy, ux) * (180 / np.pi)

    def to_image(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        """Return the line and pixel of a place, or NaN if the Earth hides it."""
        instrument = self.instrument
        north, west, skew, hand = self._optics()
        centric, east = np.broadcast_arrays(np.arctan(np.tan(np.radians(latitude)) / _K), np.radians(longitude))
        place = np.stack([np.cos(centric) * np.cos(east), np.cos(centric) * np.sin(east), np.sin(centric)], axis=-1)
        place /= np.sqrt(1 + (_K - 1) * np.sin(centric) ** 2)[..., None]
        ray = place - self.position
        hidden = (place * ray) @ np.array([1, 1, _K]) > 0
        fx, fy, fz = np.moveaxis(ray @ self.rotation, -1, 0)
        elevation, scan = -np.arctan(fy / fz), np.arctan(fx / np.hypot(fy, fz))
        shift, swing = self._misalignment(elevation, scan, hand)
        elevation, scan = elevation + shift, scan - swing
        line = (north - elevation * (1 + scan * skew)) / (instrument.line_step * instrument.increment)
        pixel = (west + scan - elevation**2 * skew / 2) / (instrument.pixel_step * instrument.increment)
        return np.where(hidden, np.nan, line + instrument.first_line), np.where(hidden, np.nan, pixel + 1)

    def _misalignment(self, elevation: Floats, scan: Floats, hand: int) -> tuple[Floats, Floats]:
        sine, secant = np.sin(elevation), 1 / np.cos(scan)
        shift = self.pitch_misalignment * sine * (hand * secant + np.tan(scan))
        return shift + self.roll_misalignment * (1 - np.cos(elevation) * secant), hand * self.roll_misalignment * sine


def camera(
    terms: Mapping[Any, Any], minutes: float | None, nadir: Nadir, *, flipped: bool, instrument: Instrument = IMAGER
) -> Camera:
    """Set up a camera from one orbit and attitude set, whose terms have the names of `gvar-block0`.

    `minutes` is the time since the set's epoch, or None while image motion compensation (IMC) is on: the instrument
    then looks as if from the reference orbit, although the series are still sent.
    """
    longitude, radius, latitude, orbit_yaw = (float(terms[name]) for name in ("reflo", "refra", "refla", "refor"))
    angles = np.array([terms["rerol"], terms["repit"], terms["reyaw"], 0, 0], float)
    if minutes is not None:
        drift, radius, latitude, orbit_yaw = _orbit(terms, _EARTH_RATE * minutes)
        longitude += drift
        angles += _attitude(terms, minutes) + np.array([terms["corol"], terms["copit"], terms["coyaw"], 0, 0], float)
    roll, pitch, yaw, roll_misalignment, pitch_misalignment = angles
    sin_tilt = np.hypot(np.sin(latitude), np.sin(orbit_yaw))
    cos_tilt = np.sqrt(1 - sin_tilt**2)
    argument = np.arctan2(np.sin(latitude), np.sin(orbit_yaw)) if sin_tilt else 0.0
    su, cu, so, co = np.sin(argument), np.cos(argument), np.sin(longitude - argument), np.cos(longitude - argument)
    orbit = np.array(
        [
            [-co * su - so * cu * cos_tilt, -so * sin_tilt, -co * cu + so * su * cos_tilt],
            [-so * su + co * cu * cos_tilt, co * sin_tilt, -so * cu - co * su * cos_tilt],
            [cu * sin_tilt, -cos_tilt, -np.sin(latitude)],
        ]
    )
    attitude = np.array(
        [
            [1 - (pitch**2 + yaw**2) / 2, -yaw, pitch],
            [yaw + pitch * roll, 1 - (yaw**2 + roll**2) / 2, -roll],
            [-pitch + roll * yaw, roll + pitch * yaw, 1 - (pitch**2 + roll**2) / 2],
        ]
    )
    position = -orbit[:, 2] * (ORBIT_RADIUS + radius) / EQUATORIAL_RADIUS
    return Camera(instrument, nadir, flipped, orbit @ attitude, position, roll_misalignment, pitch_misalignment)


def _orbit(terms: Mapping[Any, Any], turn: float) -> tuple[float, float, float, float]:
    """Return the change of longitude and of radius, the latitude and the yaw, after the Earth has turned so far."""
    phases = turn * np.array([1, 2, 1.9268, 0.927])
    (s1, s2, s3, s4), (c1, c2, c3, c4) = np.sin(phases), np.cos(phases)
    waves = 2 * np.array([s1, c1, s2, c2, s3, c3, s4, c4, turn * s1, turn * c1])
    drift = np.dot(terms["chlon"], [1, turn, turn**2, *waves])
    radius = np.dot(terms["chrad"], [1, c1, s1, c2, s2, c3, s3, c4, s4, turn * c1, turn * s1])
    north = np.dot(terms["sinla"], [1, c1, s1, c2, s2, turn * c1, turn * s1, c4, s4])
    yaw = np.dot(terms["siyaw"], [1, s1, c1, s2, c2, turn * s1, turn * c1, s4, c4])
    return drift, radius, north + north**3 / 6, yaw + yaw**3 / 6


def _attitude(terms: Mapping[Any, Any], minutes: float) -> Floats:
    """Sum the series for roll, pitch, yaw and the two misalignments."""
    names = ("matan", "exmag", "extic", "sinan", "mags", "pasd", "numms", "oaps", "omsd", "mmsd", "pams", "aemz")
    mean, size, decay, waves, amplitude, phase, monomials, order, power, weight, lag, zero = (
        np.asarray(terms[name], float) for name in names
    )
    sun, since = float(terms["dayso"]) * minutes, minutes - float(terms["start"])
    harmonic = np.arange(1, amplitude.shape[1] + 1)
    with np.errstate(all="ignore"):
        exponential = np.where((since >= 0) & (decay > 0), size * np.exp(-since / decay), 0)
        periodic = np.sum(amplitude * np.cos(harmonic * sun + phase), axis=1, where=harmonic <= waves[:, None])
        growing = weight * (sun - zero) ** power * np.cos(order * sun + lag)
    in_use = np.arange(weight.shape[1]) < monomials[:, None]
    return np.asarray(mean + exponential + periodic + np.sum(growing, axis=1, where=in_use))
