"""Between places and the scan angles of CF's grid mapping "geostationary".

The formulas are those of the GOES-R Product Definition and Users' Guide, volume 3, section 5.1.2.8, which sweeps along
x. For a sweep along y, the two rotations change places.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Geostationary(NamedTuple):
    equator: float
    """The Earth's radius there, in metres."""
    squash: float
    """The square of the ratio of the equatorial radius to the polar one."""
    orbit: float
    """The satellite's distance from the Earth's centre."""
    longitude: float
    sweeps_x: bool

    @staticmethod
    def from_cf(attrs: Mapping[str, Any]) -> "Geostationary":
        equator = float(attrs["semi_major_axis"])
        pole = float(attrs.get("semi_minor_axis") or equator * (1 - 1 / attrs["inverse_flattening"]))
        orbit, longitude = equator + attrs["perspective_point_height"], attrs["longitude_of_projection_origin"]
        return Geostationary(equator, (equator / pole) ** 2, orbit, longitude, attrs["sweep_angle_axis"] == "x")

    def angles(self, lon: Floats, lat: Floats, beyond: float = 0) -> tuple[Floats, Floats]:
        """Return x and y in radians, or NaN for a place that lies more than `beyond` Earth radii behind the limb."""
        turn, tilt = np.radians(lon - self.longitude), np.radians(lat)
        normal = self.equator / np.sqrt(1 - (1 - 1 / self.squash) * np.sin(tilt) ** 2)
        towards, east = normal * np.cos(tilt) * np.cos(turn), normal * np.cos(tilt) * np.sin(turn)
        north = normal * np.sin(tilt) / self.squash
        down = np.where(towards / self.equator >= self.equator / self.orbit - beyond, self.orbit - towards, np.nan)
        if self.sweeps_x:
            return np.arctan(east / np.hypot(north, down)), np.arctan(north / down)
        return np.arctan(east / down), np.arctan(north / np.hypot(east, down))

    def places(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return longitude and latitude, or NaN where the line of sight misses the Earth."""
        down = np.cos(x) * np.cos(y)
        east, north = (np.sin(x), np.cos(x) * np.sin(y)) if self.sweeps_x else (np.sin(x) * np.cos(y), np.sin(y))
        a, b = 1 + (self.squash - 1) * north**2, self.orbit * down
        with np.errstate(invalid="ignore"):
            distance = (b - np.sqrt(b**2 - a * (self.orbit**2 - self.equator**2))) / a
        towards, along = self.orbit - distance * down, distance * east
        lat = np.arctan(self.squash * distance * north / np.hypot(towards, along))
        return self.longitude + np.degrees(np.arctan(along / towards)), np.degrees(lat)
