"""The spacecraft's position and direction of travel."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.layout import bits
from satarc.readers.sem2.layouts import DIRECTION, NO_LOCATION, NO_LOCATION_FOR_BAD_TIME
from satarc.readers.times import MINUTE, SECOND
from satarc.readers.variables import LATITUDE, LONGITUDE

TrackPoint = tuple[int, float, float]
"""An instant, a latitude and a longitude."""

_NAVIGATION_HAS_NO_LOCATION = 2
_ALTITUDES = 600, 1100
"""In km. All eight spacecraft fly between about 800 and 890 km."""
_GROUND_SPEED = 0.07 / SECOND
"""In degrees of arc. An orbit takes 100 minutes or more, and the Earth turns beneath it."""
_REACH_MARGIN = 5
"""In degrees of arc. It is wide, so that an old ephemeris or a clock error never makes a second satellite."""


def _coordinates(records: NDArray[np.void]) -> NDArray[np.float64]:
    """Return rows of latitude, longitude and altitude, with NaN for what is flagged as missing or is impossible."""
    lat, lon, alt = records["lat"] / 1e4, records["lon"] / 1e4, records["alt"] / 10
    missing = np.logical_or.reduce(
        [
            records["quality_flags"] & NO_LOCATION != 0,
            records["time_quality_flags"] & NO_LOCATION_FOR_BAD_TIME != 0,
            bits(records["navigation_status"], 12, 4) == _NAVIGATION_HAS_NO_LOCATION,
            (lat == 0) & (lon == 0) & (alt == 0),
            _is_off_the_globe(records),
        ]
    )
    lon = np.where(np.abs(lon) > 180, lon - np.copysign(360, lon), lon)
    return np.where([missing, missing, ~_is_in_orbit(alt)], np.nan, [lat, lon, alt])


def _is_off_the_globe(records: NDArray[np.void]) -> NDArray[np.bool_]:
    return np.asarray((np.abs(records["lat"] / 1e4) > 90) | (np.abs(records["lon"] / 1e4) > 360))


def _is_in_orbit(alt: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (alt >= _ALTITUDES[0]) & (alt <= _ALTITUDES[1])


def position(records: NDArray[np.void]) -> dict[str, xr.Variable]:
    height = {"standard_name": "height_above_reference_ellipsoid", "units": "km", "positive": "up"}
    attrs = {
        "lat": {"long_name": "geodetic latitude below the satellite"} | LATITUDE,
        "lon": {"long_name": "longitude below the satellite"} | LONGITUDE,
        "alt": {"long_name": "altitude of the satellite"} | height,
    }
    columns = _coordinates(records).astype(np.float32)
    return {name: xr.Variable("time", values, attrs[name]) for name, values in zip(attrs, columns, strict=True)}


def is_within_reach(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
    """Say whether one satellite could be at both points. Each argument has rows of time, latitude and longitude."""
    # Nearly all points are neighbours on a track, which are within reach even by way of a meridian and a parallel.
    is_within = np.abs(one[1] - other[1]) + np.abs(one[2] - other[2]) < _REACH_MARGIN / 2
    one, other = one[:, ~is_within], other[:, ~is_within]
    lat, other_lat, turn = np.radians([one[1], other[1], one[2] - other[2]])
    cosine = np.sin(lat) * np.sin(other_lat) + np.cos(lat) * np.cos(other_lat) * np.cos(turn)
    arc = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    is_within[~is_within] = arc <= _REACH_MARGIN + _GROUND_SPEED * np.abs(one[0] - other[0])
    return np.asarray(is_within)


def track(records: NDArray[np.void], time: NDArray[np.int64], step: int) -> list[TrackPoint]:
    """Return, for every `step` of time, the first position that the next record bears out."""
    lat, lon, _ = _coordinates(records)
    points = np.array([time, lat, lon])
    rows = np.flatnonzero(is_within_reach(points[:, :-1], points[:, 1:]))
    rows = rows[np.unique(time[rows] // step, return_index=True)[1]]
    return list(zip(time[rows].tolist(), lat[rows].tolist(), lon[rows].tolist(), strict=True))


def has_wrong_position(records: NDArray[np.void], time: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Find impossible positions, and those far from both neighbours while the neighbours are near each other."""
    points = np.array([time, *_coordinates(records)[:2]])
    is_wrong = _is_off_the_globe(records) | ((records["alt"] != 0) & ~_is_in_orbit(records["alt"] / 10))
    is_step = is_within_reach(points[:, :-1], points[:, 1:])
    lone = 1 + np.flatnonzero(~is_step[:-1] & ~is_step[1:] & np.isfinite(points[1, 1:-1]))
    is_wrong[lone] |= is_within_reach(points[:, lone - 1], points[:, lone + 1])
    return np.asarray(is_wrong)


def direction(lat: NDArray[np.float32], time: NDArray[np.int64]) -> xr.Variable:
    """Take the direction from the latitude, as NCEI's own variable says northbound throughout."""
    step = np.where(np.diff(time) <= MINUTE, np.diff(lat), np.nan)
    slope = np.nansum([np.append(step, np.nan), np.append(np.nan, step)], axis=0)
    southbound = np.where(slope == 0, -1, slope < 0).astype(np.int8)
    attrs = {"long_name": "direction of travel, from the change in latitude", "_FillValue": -1} | DIRECTION
    return xr.Variable("time", southbound, attrs)
