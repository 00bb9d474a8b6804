"""Extracts as GeoTIFF, read by Debian's GDAL."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr

from satarc.pipeline.commands.extract import geotiff, subset
from satarc.pipeline.compute.progress import Progress
from satarc.writers.schema import ArraySchema
from tests.outputs import open_only
from tests.readers.grb.captures import capture, convert, pixels, scene

FIRST_SCENE = "--product abi-meso1-c13 --until 2024-06-01T18:01"


def _values_at(tool, path, lon, lat):
    places = "".join(f"{x} {y}\n" for x, y in zip(np.ravel(lon), np.ravel(lat), strict=True))
    return np.array(tool("gdallocationinfo", "-valonly", "-wgs84", "-b", 1, path, text=places).split(), float)


@pytest.mark.parametrize("bbox", ["", "--bbox -92,28,-88,31"])
def test_gdal_finds_each_pixels_centre_at_its_longitude_and_latitude(converted_sample, extract, tool, bbox):
    out = converted_sample("grb").out
    path = extract(out, "a.tif", f"{FIRST_SCENE} --variables brightness_temperature,Rad {bbox}")
    stored = open_only(out, "abi-meso1-c13").isel(time=0, y=slice(250, 340, 9), x=slice(90, 190, 9))
    np.testing.assert_allclose(
        _values_at(tool, path, stored.lon, stored.lat), stored.brightness_temperature.values.flat
    )
    place = f"{float(stored.lon[0, 0])} {float(stored.lat[0, 0])}"
    pixel = np.array(tool("gdaltransform", "-i", "-t_srs", "EPSG:4326", path, text=place).split()[:2], float)
    np.testing.assert_allclose(pixel % 1, 0.5, atol=0.01)
    info = json.loads(tool("gdalinfo", "-json", path))
    assert (info["metadata"]["IMAGE_STRUCTURE"]["LAYOUT"], info["size"] == [500, 500]) == ("COG", not bbox)
    assert [(band["description"], band["unit"][0]) for band in info["bands"]] == [
        ("brightness_temperature", "K"),
        ("Rad", "m"),
    ]
    assert json.loads(info["metadata"][""]["provenance"])["extract"]["product"] == "abi-meso1-c13"


def test_gdal_places_a_netcdf_extract_too(converted_sample, extract, tool):
    out = converted_sample("grb").out
    path = extract(out, "a.nc", f"{FIRST_SCENE} --variables brightness_temperature")
    stored = open_only(out, "abi-meso1-c13").isel(time=0, y=[3, 400], x=[7, 450])
    found = _values_at(tool, f"NETCDF:{path}:brightness_temperature", stored.lon, stored.lat)
    np.testing.assert_allclose(found, stored.brightness_temperature.values.flat)


def test_pixels_that_never_came_are_nodata(tmp_path, extract):
    out, _ = convert(tmp_path, capture(scene()[1:]))
    with rasterio.open(extract(out, "a.tif", FIRST_SCENE)) as file:
        missing = file.read(1, masked=True).mask
    assert (missing[:30, :40].all(), missing.sum()) == (True, 30 * 40)


@pytest.mark.parametrize(("platform", "has_mapping"), [("goes14", True), ("goes11", False)])
def test_gvar_frame_is_placed_by_its_mapping_or_else_resampled(converted_sample, extract, tool, platform, has_mapping):
    out = converted_sample("gvar").out
    stored = xr.open_dataset(out, engine="satarc", product="gvar-imager-c4", platform=platform).isel(time=0)
    until = stored.time.values.astype("M8[us]") + np.timedelta64(1, "s")
    path = extract(out, "a.tif", f"--product gvar-imager-c4 --platform {platform} --until {until} --variables counts")
    inner = stored.isel(y=slice(1, -1), x=slice(1, -1))
    agreeing = (_values_at(tool, path, inner.lon, inner.lat) == inner.counts.values.ravel()).mean()
    with rasterio.open(path) as file:
        assert (file.crs.is_projected, agreeing >= (1 if has_mapping else 0.9)) == (has_mapping, True)


def test_resampled_frame_across_the_date_line_stays_narrow_and_ignores_space(tmp_path):
    lon, lat = np.meshgrid((np.arange(170, 190, 0.5) + 180) % 360 - 180, np.arange(10, 0, -0.5))
    values = np.arange(lon.size, dtype=float).reshape(lon.shape)
    lon[:2, :2] = lat[:2, :2] = np.nan
    images = {name: (("time", "y", "x"), [image]) for name, image in {"lon": lon, "lat": lat, "value": values}.items()}
    dataset = xr.Dataset(images, {"time": [0]})
    schema = {name: ArraySchema(v.dims, v.shape, v.shape, v.dtype, {}) for name, v in dataset.variables.items()}
    geotiff.write(subset.Subset(dataset, schema, {}, ["time"], ["value"], [], []), tmp_path / "a.tif", Progress())
    with rasterio.open(tmp_path / "a.tif") as file:
        assert tuple(file.bounds) == (169.75, 0.25, 189.75, 10.25)
        np.testing.assert_array_equal(file.read(1)[3:-1, 3:-1], values[3:-1, 3:-1])
        assert np.isnan(file.read(1)[0, 0])


def test_several_scenes_are_refused_with_flags_that_choose_one(converted_sample, extract):
    out = converted_sample("grb").out
    error = extract(out, "a.tif", "--product abi-meso1-c13", status=2)
    assert "holds one scene, but there are 2" in error
    extract(out, "a.tif", f"--product abi-meso1-c13 {error.partition('give ')[2]}")


def test_scene_without_a_place_and_a_product_without_images_are_refused(converted_sample, extract, tmp_path):
    out, _ = convert(tmp_path, capture(pixels()))
    assert "neither a projection nor latitudes" in extract(out, "a.tif", FIRST_SCENE, status=2)
    assert "glm has none" in extract(converted_sample("grb").out, "a.tif", "--product glm", status=2)


def test_derived_image_becomes_the_band(tmp_path, extract):
    out, _ = convert(tmp_path, capture(scene()), derive="brightness_temperature")
    path = extract(tmp_path / "archive/capture", "a.tif", f"{FIRST_SCENE} --derive brightness_temperature")
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(), open_only(out).brightness_temperature)


def test_image_is_derived_from_an_output_without_its_raw_file(tmp_path, extract):
    full, _ = convert(tmp_path / "full", capture(scene()), derive="brightness_temperature")
    out, _ = convert(tmp_path, capture(scene()))
    (tmp_path / "archive/capture").unlink()
    with rasterio.open(extract(out, "a.tif", f"{FIRST_SCENE} --derive brightness_temperature")) as file:
        np.testing.assert_array_equal(file.read(), open_only(full).brightness_temperature)
