"""Longitude and latitude on the ABI fixed grid (GOES-R Product Definition and Users' Guide, volume 3)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.grb.decode.grids import ImageGrid
from satarc.readers.variables import LATITUDE, LONGITUDE, tiled

_LATTICE = 129


def wrap(longitude: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(longitude - 360 * np.round(longitude / 360))


def footprint(grid: ImageGrid) -> dict[str, float]:
    """Return the ACDD bounds, from a coarse lattice. West is greater than east where they span the date line."""
    if not (grid.projection and grid.y and grid.x):
        return {}
    y, x = (
        line.at(np.linspace(0, size - 1, _LATTICE)) for line, size in zip((grid.y, grid.x), grid.shape, strict=True)
    )
    east, lat = lon_lat(grid.projection | {"longitude_of_projection_origin": 0.0}, y, x)
    if np.isnan(lat).all():
        return {}
    lon = wrap(np.array([np.nanmin(east), np.nanmax(east)], float) + grid.projection["longitude_of_projection_origin"])
    bounds = {"lat_min": np.nanmin(lat), "lat_max": np.nanmax(lat), "lon_min": lon[0], "lon_max": lon[1]}
    return {f"geospatial_{name}": round(float(value), 2) for name, value in bounds.items()}


def position_variables(shape: tuple[int, int], chunks: tuple[int, int]) -> dict[str, xr.Variable]:
    sizes = dict(zip("yx", shape, strict=True))
    return {
        name: tiled(sizes, "f4", chunks, attrs | {"long_name": f"{attrs['standard_name']} of the pixel's centre"})
        for name, attrs in {"lat": LATITUDE, "lon": LONGITUDE}.items()
    }


def lon_lat(
    projection: Mapping[str, Any], y: NDArray[np.float64], x: NDArray[np.float64]
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Meet the ellipsoid along each line of sight. A line that misses it gives NaN."""
    equator = np.float64(projection["semi_major_axis"])
    with np.errstate(all="ignore"):
        squash = (equator / projection["semi_minor_axis"]) ** 2
        radius = equator + projection["perspective_point_height"]
        east, north, down = np.sin(x), np.outer(np.sin(y), np.cos(x)), np.outer(np.cos(y), np.cos(x))
        a, b = 1 + (squash - 1) * north**2, radius * down
        distance = (b - np.sqrt(b**2 - a * (radius**2 - equator**2))) / a
        towards, along = radius - distance * down, distance * east
        lat = np.degrees(np.arctan(squash * distance * north / np.sqrt(towards**2 + along**2)))
        lon = wrap(projection["longitude_of_projection_origin"] + np.degrees(np.arctan(along / towards)))
    # One NaN, whatever sign the processor gives it, keeps stores the same everywhere and empty chunks unwritten.
    seen = np.isfinite(lat)
    return np.where(seen, lon, np.nan).astype(np.float32), np.where(seen, lat, np.nan).astype(np.float32)
