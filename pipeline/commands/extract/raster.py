"""Plain tiled GeoTIFFs of a scene, from which the cloud-optimised one is made."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.commands.extract.subset import Subset
from satarc.pipeline.commands.extract.values import is_missing, unpacked
from satarc.pipeline.errors import UsageError

TILE = 512
_NOWHERE = -999.0
"""GDAL does not take NaN for a missing position."""


def write_on_fixed_grid(scene: Subset, projection: Mapping[str, Any], path: Path) -> None:
    """The coordinates are those of the pixels' centres, whereas GDAL starts from the first pixel's corner."""
    from rasterio import Affine

    x, y = (scene.read(name).ravel() for name in ("x_metres", "y_metres"))
    across, down = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
    transform = Affine(across, 0, x[0] - across / 2, 0, down, y[0] - down / 2)
    # Given the parameters as a mapping, rasterio would drop `sweep`, which moves a scene by several kilometres.
    crs = " ".join(f"+{key}={value}" for key, value in projection.items())
    with _create(path, len(scene.asked), len(y), len(x), crs=crs, transform=transform) as file:
        _fill(file, scene, scene.asked)


def write_resampled(scene: Subset, path: Path) -> None:
    """Put a scene that has only latitudes and longitudes on a regular grid of those, by the nearest pixel.

    GDAL is given longitudes from one that lies in the scene, so that none jumps at the date line.
    """
    import rasterio
    from rasterio.warp import reproject

    origin, (west, south, east, north), (across, down) = _extent(scene)
    shape = math.ceil((north - south) / down) + 1, math.ceil((east - west) / across) + 1
    grid = rasterio.Affine(across, 0, west - across / 2, 0, -down, north + down / 2)
    bands, positions = list(range(1, len(scene.asked) + 1)), path.with_name("positions.tiff")

    def for_gdal(name: str, degrees: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.nan_to_num(_wrapped(degrees - origin) if name == "lon" else degrees, nan=_NOWHERE))

    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        with _create(positions, 2, scene.sizes["y"], scene.sizes["x"], nodata=_NOWHERE) as file:
            _fill(file, scene, ("lon", "lat"), for_gdal)
        with (
            _create(path.with_name("scanned.tiff"), len(bands), scene.sizes["y"], scene.sizes["x"]) as scanned,
            _create(path, len(bands), *shape, crs="EPSG:4326", transform=grid) as file,
        ):
            _fill(scanned, scene, scene.asked)
            arrays = {"X_DATASET": positions, "X_BAND": 1, "Y_DATASET": positions, "Y_BAND": 2}
            layout = {"PIXEL_OFFSET": 0, "LINE_OFFSET": 0, "PIXEL_STEP": 1, "LINE_STEP": 1}
            scanned.update_tags(ns="GEOLOCATION", GEOREFERENCING_CONVENTION="PIXEL_CENTER", **arrays, **layout)
            source, target = rasterio.band(scanned, bands), rasterio.band(file, bands)
            reproject(source, target, src_crs=file.crs, SRC_METHOD="GEOLOC_ARRAY", UNIFIED_SRC_NODATA="NO")
            file.transform = rasterio.Affine(across, 0, grid.c + origin, 0, -down, grid.f)


def _extent(scene: Subset) -> tuple[float, Sequence[float], Sequence[float]]:
    """Give a longitude in the scene, the scene's box with longitudes from there, and the size of its smaller pixels."""
    origin, lows, highs, steps = None, [], [], []
    for region, stored in scene.blocks("lon", _tile(scene, "lon")):
        lon, lat = _plane(scene, "lon", stored), _plane(scene, "lat", scene.read("lat", region))
        if not (seen := np.isfinite(lon + lat)).any():
            continue
        # A geostationary satellite sees less than half of the Earth, so any longitude in the scene will do.
        origin = float(lon[seen][0].round()) if origin is None else origin
        lon = _wrapped(lon - origin)
        lows.append([lon[seen].min(), lat[seen].min()])
        highs.append([lon[seen].max(), lat[seen].max()])
        gaps = [gap[gap > 0] for gap in (np.abs(np.diff(lon, axis=1)), np.abs(np.diff(lat, axis=0)))]
        steps += [[np.quantile(gap, 0.1) for gap in gaps]] if all(map(len, gaps)) else []
    if origin is None or not steps:
        raise UsageError("too few pixels of this scene have a position for a GeoTIFF to place it; extract it to .nc")
    return origin, [*np.min(lows, 0).tolist(), *np.max(highs, 0).tolist()], np.min(steps, 0).tolist()


def _wrapped(longitude: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((longitude + 180) % 360 - 180)


def _create(path: Path, bands: int, height: int, width: int, **more: Any) -> Any:
    import rasterio

    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "interleave": "band", "bigtiff": "if_safer"}
    return rasterio.open(
        path, "w+", "GTiff", width, height, bands, dtype="float32", **{"nodata": np.nan, **layout, **more}
    )


def _fill(
    file: Any,
    scene: Subset,
    names: Sequence[str],
    adjust: Callable[[str, NDArray[Any]], NDArray[Any]] = lambda name, values: values,
) -> None:
    for band, name in enumerate(names, 1):
        for region, stored in scene.blocks(name, _tile(scene, name)):
            window = tuple((side.start, side.stop) for side in region[-2:])
            file.write(adjust(name, _plane(scene, name, stored)), band, window=window)


def _tile(scene: Subset, name: str) -> tuple[int, ...]:
    return (1, TILE, TILE)[-len(scene.schema[name].dims) :]


def _plane(scene: Subset, name: str, stored: NDArray[Any]) -> NDArray[np.float32]:
    attrs = scene.schema[name].attrs
    values = unpacked(stored, attrs).astype(np.float32)
    values[is_missing(stored, attrs)] = np.nan
    return values.reshape(values.shape[-2:])
