"""A box of longitudes and latitudes, which may lie across the date line."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.errors import UsageError


class Box(NamedTuple):
    """In degrees. It runs eastwards from `west`, so longitudes of any convention can be compared with it."""

    west: float
    south: float
    width: float
    north: float

    @property
    def centre(self) -> tuple[float, float]:
        return self.west + self.width / 2, (self.south + self.north) / 2

    def holds(self, lon: NDArray[Any], lat: NDArray[Any]) -> NDArray[np.bool_]:
        """The edges belong to the box. A position that is NaN does not."""
        with np.errstate(invalid="ignore"):
            return np.asarray((lat >= self.south) & (lat <= self.north) & ((lon - self.west) % 360 <= self.width))


def parse_bbox(given: object) -> Box:
    west, south, east, north = _degrees("bbox", given, ("west", "south", "east", "north"))
    if south > north:
        raise UsageError(f"bbox: south ({south:g}) is above north ({north:g}); give (west, south, east, north)")
    return Box(west, south, 360 if east - west >= 360 else (east - west) % 360, north)


def parse_place(given: object) -> Box:
    """Return a box of no size."""
    lon, lat = _degrees("contains", given, ("longitude", "latitude"))
    return Box(lon, lat, 0, lat)


def _degrees(keyword: str, given: Any, names: tuple[str, ...]) -> list[float]:
    """Read longitudes and latitudes, which take turns."""
    advice = f"give ({', '.join(names)}) in degrees"
    try:
        numbers = [] if isinstance(given, str) else [float(number) for number in given]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != len(names):
        raise UsageError(f"{keyword}: {given!r} is not {len(names)} numbers; {advice}")
    for name, number, limit in zip(names, numbers, (360, 90) * 2, strict=False):
        if not abs(number) <= limit:
            raise UsageError(f"{keyword}: {name} is {number:g}, which is not between -{limit} and {limit}; {advice}")
    return numbers
