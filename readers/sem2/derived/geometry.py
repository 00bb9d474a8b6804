"""Positions on the WGS 84 ellipsoid, and the Sun's. Vectors have three rows: Earth-fixed x, y and z in km."""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.times import DAY, instant

Floats = NDArray[np.float64]

_EQUATORIAL_RADIUS = 6378.137
_ECCENTRICITY_SQUARED = 0.00669437999014


def dot(one: Floats, other: Floats) -> Floats:
    return np.asarray((one * other).sum(axis=0))


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def from_geodetic(lat: Floats, lon: Floats, height: Floats | float) -> Floats:
    lat, lon = np.radians(lat), np.radians(lon)
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    from_axis, z = (normal + height) * np.cos(lat), (normal * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(lat)
    return np.array([from_axis * np.cos(lon), from_axis * np.sin(lon), z])


def to_geodetic(points: Floats) -> tuple[Floats, Floats]:
    """Return the latitude and the height. Three rounds settle the latitude to a millionth of a degree."""
    from_axis, z = np.hypot(points[0], points[1]), points[2]
    lat = np.arctan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(3):
        normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
        lat = np.arctan2(z + _ECCENTRICITY_SQUARED * normal * np.sin(lat), from_axis)
    return np.degrees(lat), from_axis * np.cos(lat) + z * np.sin(lat) - _EQUATORIAL_RADIUS**2 / normal


def latitude(vectors: Floats) -> Floats:
    """Return the angle from the xy plane, which for a position is its geocentric latitude."""
    return np.asarray(np.degrees(np.arctan2(vectors[2], np.hypot(vectors[0], vectors[1]))))


def longitude(vectors: Floats) -> Floats:
    """Count from 0 to 360 degrees, as NCEI does."""
    return np.asarray(np.degrees(np.arctan2(vectors[1], vectors[0])) % 360)


def up_south_east(vectors: Floats, points: Floats) -> Floats:
    """Return the geocentric components of vectors at the given points."""
    lat, lon = np.radians(latitude(points)), np.radians(longitude(points))
    x, y, z = vectors
    outward, east = x * np.cos(lon) + y * np.sin(lon), y * np.cos(lon) - x * np.sin(lon)
    return np.array([outward * np.cos(lat) + z * np.sin(lat), outward * np.sin(lat) - z * np.cos(lat), east])


def subsolar_point(time: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Return the latitude and longitude, by the Astronomical Almanac's low-precision formulas for the Sun."""
    days = (time - instant("2000-01-01T12:00")) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    right_ascension = np.degrees(np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic)))
    sidereal_time = 280.46061837 + 360.98564736629 * days
    return np.degrees(np.arcsin(np.sin(obliquity) * np.sin(ecliptic))), right_ascension - sidereal_time
