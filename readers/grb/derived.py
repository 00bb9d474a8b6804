"""What `--derive` adds to ABI scenes, by the formulas of the GOES-R product user's guide."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.grids import Grid

COEFFICIENTS = {
    "brightness_temperature": ("planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2"),
    "reflectance": ("kappa0",),
}
ATTRS = {
    "brightness_temperature": {
        "standard_name": "toa_brightness_temperature",
        "long_name": "brightness temperature; none where the radiance is not positive",
        "units": "K",
        "units_metadata": "temperature: on_scale",
    },
    "reflectance": {
        "long_name": "reflectance factor, not corrected for the solar zenith angle",
        "units": "1",
    },
}
_LATTICE = 129


def table(name: str, coefficients: tuple[float, ...], grid: Grid) -> NDArray[np.float32]:
    """Return the value of every count, so that an image costs one look-up a pixel."""
    counts = np.arange(grid.fill + 1)
    radiance = grid.packing.at(counts) if grid.packing else np.full(len(counts), np.nan)
    radiance[grid.fill] = np.nan
    with np.errstate(all="ignore"):
        if name == "reflectance":
            return np.asarray(coefficients[0] * radiance, np.float32)
        fk1, fk2, bc1, bc2 = coefficients
        return np.asarray((fk2 / np.log1p(fk1 / np.where(radiance > 0, radiance, np.nan)) - bc1) / bc2, np.float32)


def wrap(longitude: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(longitude - 360 * np.round(longitude / 360))


def footprint(grid: Grid) -> dict[str, float]:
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
