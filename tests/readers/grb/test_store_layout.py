"""Imagery in shards: what it costs, how it grows, and what becomes of stores of format 1."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.flows.cli import main
from satarc.pipeline.commands.reproduce import reproduce_store
from satarc.pipeline.stages.forms import Forms
from satarc.readers.grb import apids
from satarc.readers.grb.decode import grids, tiles
from satarc.readers.times import HOUR, MINUTE
from satarc.writers import zarr_store
from satarc.writers.storage import LocalPath, storage_path
from satarc.writers.store_layout import StoreLayout, image_names
from tests.outputs import open_only, published_bytes, stores
from tests.readers.grb.captures import TIME, capture, picture, scene
from tests.readers.grb.live import Station, Work

SCENES_AN_HOUR = {"fd": 6, "conus": 12, "meso1": 60, "meso2": 60}
"""In scan mode 6."""
REAL_BAND_16 = "grb/data/abi_fd_c16_20220222T1930.ccsds"


def scenes(*numbers):
    return capture([message for number in numbers for message in scene(TIME + number * MINUTE, seed=number)])


def codecs(store):
    return [codec["name"] for codec in json.loads((store / "Rad/zarr.json").read_text())["codecs"]]


def assert_holds(out, *numbers):
    image = xr.open_dataset(out, engine="satarc", product="abi-meso1-c13", mask_and_scale=False)
    np.testing.assert_array_equal(image.Rad, [picture(number)[0] for number in numbers])
    assert main(["verify", str(out)]) == 0


def files_of_an_hour(model, product, count):
    """Count as if no chunk were all fill. `model` is the schema of a store that has all of NOAA's metadata."""
    rows, columns = shape = grids.nominal(product).shape
    sizes, images = {"time": count, "y": rows, "x": columns}, image_names(model)
    schema = {}
    for name, array in model.items():
        whole = tuple(sizes.get(dim, size) for dim, size in zip(array.dims, array.shape, strict=True))
        schema[name] = replace(array, shape=whole, chunks=(1, *tiles.chunk_shape(shape)) if name in images else whole)
    arrays = StoreLayout().applied(schema).values()
    counts = (np.ceil(np.divide(array.shape, array.encoding.shard or array.chunks)) for array in arrays)
    return 1 + sum(1 + int(math.prod(own)) for own in counts)


def test_day_of_abi_is_at_most_200_000_files(reference, out):
    satarc.convert(reference / "grb/built/g17_meso_glm.cadu", out, products="abi-meso1-c13")
    model = zarr_store.read_schema(storage_path(stores(out)[0]))[1]
    assert files_of_an_hour(model, "abi-meso1-c13", 1) >= sum(path.is_file() for path in stores(out)[0].rglob("*"))
    total = 24 * sum(
        files_of_an_hour(model, apids.abi_product(sector, band), count)
        for sector, count in SCENES_AN_HOUR.items()
        for band in range(1, 17)
    )
    assert total <= 200_000


@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in the Zarr")
def test_real_band_16_takes_few_bits_a_pixel_and_one_pixel_few_bytes(reference, out, monkeypatch):
    satarc.convert(reference / REAL_BAND_16, out, workers=1)
    counts = open_only(out, mask_and_scale=False).Rad.load()
    rows, columns = np.nonzero(counts.values[0] != counts.attrs["_FillValue"])

    def bits_a_pixel():
        """The whole store, over the pixels that were received. In format 1 that is 6.44."""
        return 8 * sum(file.stat().st_size for file in stores(out)[0].rglob("*") if file.is_file()) / 3_201_968

    assert bits_a_pixel() <= 5.9
    lazy, sizes, read = xr.open_dataset(out, engine="satarc", mask_and_scale=False).Rad, [], LocalPath.read
    with monkeypatch.context() as patch:
        patch.setattr(LocalPath, "read", lambda *what: sizes.append(len(data := read(*what))) or data)
        for row, column in zip(rows[::100_003], columns[::100_003], strict=True):
            sizes.clear()
            assert lazy[0, row, column].values == counts.values[0, row, column]
            assert 0 < sum(sizes) * 24 * SCENES_AN_HOUR["fd"] <= 15e6
    satarc.convert(out=out, delta=True)
    assert bits_a_pixel() <= 4.5
    np.testing.assert_array_equal(open_only(out, mask_and_scale=False).Rad, counts)


def test_store_that_grows_by_a_scene_decodes_only_that_and_keeps_its_full_shards(tmp_path, monkeypatch):
    station, work = Station(tmp_path), Work(monkeypatch)
    station.receive({"a": scenes(*range(17))})
    full = stores(station.out)[0] / "Rad/c.0.0.0"
    (kept := tmp_path / "kept").hardlink_to(full)
    work.clear()
    station.receive({"b": scenes(17)})
    assert (work.scenes, full.samefile(kept)) == ([TIME + 17 * MINUTE], True)
    station.assert_is_as_fresh()
    station.delete("b")
    station.receive({"a": scenes(*range(15))}, allow_shrink=True)
    station.assert_is_as_fresh()


@pytest.mark.parametrize("harm", ["missing", "cut", "swapped", "chunk", "index"])
def test_verify_finds_a_harmed_shard(tmp_path, capsys, harm):
    station = Station(tmp_path)
    station.receive({"a": scenes(0, 1)})
    shard = stores(station.out)[0] / "Rad/c.0.0.0"
    data = bytearray(shard.read_bytes())
    data[{"chunk": 100, "index": -20}.get(harm, 0)] ^= harm in ("chunk", "index")
    shard.write_bytes(
        {"cut": data[:-1], "swapped": (shard.parents[1] / "received/c.0.0.0").read_bytes()}.get(harm, data)
    )
    if harm == "missing":
        shard.unlink()
    assert main(["verify", str(station.out)]) == 1
    assert "the values of Rad do not match" in capsys.readouterr().out


@pytest.mark.parametrize("choice", [{"shards": False}, {"delta": True}], ids=str)
def test_choice_of_layout_is_made_by_copying_and_is_kept(tmp_path, monkeypatch, choice):
    station, work = Station(tmp_path), Work(monkeypatch)
    station.receive({"a": scenes(0, 1)})
    before = published_bytes(station.out)
    work.clear()
    assert {notice.message for notice in station.receive({}, **choice).written} == {f"changed setting {min(choice)}"}
    assert (work.scenes, published_bytes(station.out) == before) == ([], False)
    station.assert_is_as_fresh(**choice)
    assert reproduce_store(str(stores(station.out)[0])).identical
    station.receive({"b": scenes(2), "next hour": capture(scene(TIME + HOUR))})
    station.assert_is_as_fresh(**choice)
    assert ("sharding_indexed" in codecs(stores(station.out)[1])) == choice.get("shards", True)


def test_netcdf_that_is_added_later_has_noaas_types_of_attributes_as_in_a_fresh_run(reference, tmp_path):
    station = Station(tmp_path, products="abi-meso1-c13")
    station.receive({"a": (reference / "grb/built/g17_meso_glm.cadu").read_bytes()})
    station.receive({}, format="both")
    station.assert_is_as_fresh(format="both")


@pytest.fixture
def format_1(tmp_path, monkeypatch):
    """A station with a store of today's product version in the layout of format 1."""
    station = Station(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Forms, "layout", lambda *_: StoreLayout(format=1))
        station.receive({"a": scenes(0, 2)})
    assert codecs(stores(station.out)[0]) == ["bytes", "blosc"]
    return station


def test_store_of_format_1_is_not_rebuilt_and_is_reproduced_and_zipped_as_it_is(format_1):
    assert format_1.receive({}, shards=True, delta=True).written == []
    assert reproduce_store(str(stores(format_1.out)[0])).identical
    format_1.receive({"next hour": capture(scene(TIME + HOUR, seed=5))}, format="zip")
    zips = stores(format_1.out, suffix=".zip")
    assert [zarr_store.read_attrs(storage_path(path))["satarc_format"] for path in zips] == [1, 2]
    assert reproduce_store(str(zips[0])).identical
    assert_holds(format_1.out, 0, 2, 5)


def test_store_of_format_1_that_gets_a_file_becomes_what_a_fresh_run_writes(format_1):
    format_1.receive({"b": scenes(1)})
    format_1.assert_is_as_fresh()


@pytest.mark.parametrize("format", ["zarr", "zip"])
def test_store_of_format_1_whose_sources_are_gone_takes_new_scenes(format_1, format):
    format_1.delete("a")
    for name, number in ("b", 1), ("c", 3):
        format_1.receive({name: scenes(number)}, format=format)
        format_1.delete(name)
    assert len(stores(format_1.out, "abi-*", "")) == 1
    assert_holds(format_1.out, 0, 1, 2, 3)
