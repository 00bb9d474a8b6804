"""One located scene as a cloud-optimised GeoTIFF, with a band of 32-bit floats for each variable."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from satarc.pipeline.commands.extract import raster
from satarc.pipeline.commands.extract.subset import Subset
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.errors import UsageError
from satarc.readers.times import iso

_SCENE = "time", "y", "x"
_GDAL_CACHE_BYTES = 64 << 20


def as_scene(subset: Subset) -> Subset:
    """Choose the bands, which become `asked`, and refuse all but one scene whose place is known."""
    product, schema = subset.attrs["product"], subset.schema
    images = [name for name, array in schema.items() if array.dims == _SCENE and name not in ("lat", "lon")]
    if flat := [name for name in subset.asked if schema[name].dims not in (_SCENE, _SCENE[1:])]:
        raise UsageError(f"a GeoTIFF holds only images, and {flat[0]} is none; extract it to .nc or .csv")
    measured = [name for name in images if "flag_meanings" not in schema[name].attrs]
    bands = subset.asked or [name for name in measured if name in subset.derived] or measured
    if not bands:
        raise UsageError(f"a GeoTIFF holds only images, and {product} has none; extract it to .nc or .parquet")
    subset = replace(subset.only([*bands, "time"]), asked=bands)
    if (scenes := subset.sizes["time"]) > 1:
        first, second = (iso(int(time)) for time in subset.read("time", (slice(2),)))
        raise UsageError(
            f"a GeoTIFF holds one scene, but there are {scenes:,}; for the first, give --since {first} --until {second}"
        )
    if not (_projection(subset) or {"lat", "lon"} <= subset.schema.keys()):
        raise UsageError(
            f"this scene of {product} has neither a projection nor latitudes and longitudes, so a GeoTIFF cannot place "
            "it; add --derive lonlat if `satarc formats` offers that, or extract it to .nc"
        )
    if min(subset.sizes["y"], subset.sizes["x"]) < 2:
        raise UsageError("a GeoTIFF needs at least 2 x 2 pixels; give a larger --bbox, or extract to .csv")
    return subset


def _projection(scene: Subset) -> dict[str, Any] | None:
    """Give PROJ's parameters of a geostationary grid."""
    for cf in (array.attrs for array in scene.schema.values()):
        if cf.get("grid_mapping_name") == "geostationary" and {"x_metres", "y_metres"} <= scene.schema.keys():
            ellipsoid = {"a": cf["semi_major_axis"], "b": cf["semi_minor_axis"]}
            view = {"h": cf["perspective_point_height"], "lon_0": cf["longitude_of_projection_origin"]}
            return {"proj": "geos", "sweep": cf["sweep_angle_axis"], "units": "m", **view, **ellipsoid}
    return None


def write(scene: Subset, path: Path, progress: Progress) -> None:
    """GDAL makes a cloud-optimised file only as a copy, so plain files are written beside `path` first."""
    import rasterio
    import rasterio.shutil

    plain = path.with_name("plain.tiff")
    progress.begin("extract", 1, "scenes")
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES, GDAL_PAM_ENABLED=False, CPL_TMPDIR=str(path.parent)):
        if projection := _projection(scene):
            raster.write_on_fixed_grid(scene, projection, plain)
        else:
            raster.write_resampled(scene, plain)
        with rasterio.open(plain, "r+") as file:
            file.update_tags(**{**scene.attrs, "time": iso(int(scene.read("time")[0]))})
            file.descriptions = scene.asked
            file.units = [scene.schema[name].attrs.get("units", "") for name in scene.asked]
        has_flags = any("flag_meanings" in scene.schema[name].attrs for name in scene.asked)
        options = {"compress": "deflate", "predictor": "yes", "bigtiff": "if_safer", "blocksize": raster.TILE}
        rasterio.shutil.copy(plain, path, driver="COG", resampling="nearest" if has_flags else "average", **options)
    progress.advance(1)
