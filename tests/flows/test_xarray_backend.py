"""xarray.open_dataset(..., engine="satarc")."""

import gc
import json
import pickle
import shutil
import tempfile
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

from satarc import SatarcError, UsageError, convert
from satarc.readers.variables import INDEXES, source_variable, time_variable
from satarc.writers import zarr_store
from satarc.writers.storage import LocalPath
from tests.outputs import published_bytes, stores


def _open(location, **keywords):
    return xr.open_dataset(location, engine="satarc", **keywords)


def _hours(times):
    return [str(time)[8:13] for time in times.values]


@pytest.mark.parametrize("format", ["zarr", "netcdf"])
def test_partitions_open_as_one_dataset_whose_records_still_name_their_files(archive, out, format):
    convert(archive, out, format=format)
    before = published_bytes(out)
    dataset = _open(out)
    assert (_hours(dataset.time), dataset.value.values.tolist()) == (
        ["01T01", "01T02", "01T23", "02T00", "05T12"],
        [1, 1, 2, 2, 3],
    )
    sources = json.loads(dataset.attrs["provenance"])["sources"]
    assert [sources[number]["name"][0] for number in dataset.source.values] == list("aabbc")
    assert dataset.value[[4, 0, 3]].values.tolist() == [3, 1, 2]
    assert published_bytes(out) == before


@pytest.mark.parametrize(
    ("time", "hours"),
    [
        ("2021-04-01", ["01T01", "01T02", "01T23"]),
        (slice("2021-04-01T02", "2021-04-02"), ["01T02", "01T23", "02T00"]),
        (slice(None, datetime(2021, 4, 1, 2, tzinfo=UTC)), ["01T01", "01T02"]),
        (slice(np.datetime64("2021-04-01T23:00:00.000000001"), "2021-092"), ["01T23", "02T00"]),
        (slice("2021-04-05T14:00+02:00", "2021"), ["05T12"]),
        ("2021-04-05T11", []),
    ],
)
def test_time_is_read_as_sel_would(archive, out, time, hours):
    convert(archive, out)
    assert _hours(_open(out, time=time).time) == hours


def test_only_the_stores_in_range_are_touched_and_no_value_until_it_is_used(archive, out, monkeypatch):
    convert(archive, out)
    read, real = [], LocalPath.read
    monkeypatch.setattr(LocalPath, "read", lambda self, *rest: read.append(self.url) or real(self, *rest))
    dataset = _open(out, product="toy-table", platform="unknown", time="2021-04-02")
    assert {url.removeprefix(str(stores(out)[1])) for url in read} == {"/zarr.json", "/time/c.0"}
    assert dataset.value.values.tolist() == [2]


def test_image_is_read_by_the_chunk_and_dask_follows_the_stores(toy, archive, out, monkeypatch):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image", value=5)
    convert(archive, out)
    read, real = [], zarr_store.read_chunk
    monkeypatch.setattr(zarr_store, "read_chunk", lambda *what: read.append((what[1], what[3])) or real(*what))
    image = _open(out, product="toy-image").image
    np.testing.assert_array_equal(image[[70, 20], 40], [np.nan, 21])
    assert sorted(position for name, position in read if name == "image") == [(1, 1), (4, 1)]
    table = pickle.loads(pickle.dumps(_open(out, product="toy-table", time=slice("2021-04-01T02", None), chunks={})))
    assert (table.value.chunks, int(table.value.sum())) == (((2, 1, 1),), 8)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "several products; choose with product=: toy-image, toy-table"),
        ({"product": "toy-tabel"}, 'it has toy-image, toy-table; did you mean "toy-table"'),
        ({"product": "toy-table", "platform": "g17"}, 'no platform "goes17"; it has goes16'),
        ({"product": "toy-table", "time": "2020"}, "its stores run from 2021-04-01T00:00 to 2021-04-06T00:00"),
        ({"product": "toy-table", "time": "04/01/2021"}, "is not a time"),
        ({"product": "toy-table", "derive": "triple"}, 'no "triple" for toy-table; it has double'),
        ({"product": "toy-table", "options": {"toy": {"gain": 3}}}, "only for raw files"),
    ],
)
def test_wrong_request_lists_what_there_is(toy, archive, out, keywords, message):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    convert(archive, out, platform="goes16")
    with pytest.raises(UsageError, match=message):
        _open(out, **keywords)


def test_what_differs_between_stores_is_unpacked_padded_filled_or_repeated(shaped):
    def alter(dataset, day):
        count = dataset.sizes["time"]
        dataset["packed"] = "time", np.full(count, 10, np.int16), {"scale_factor": day, "_FillValue": -1, "units": "K"}
        dataset["wide"] = ("time", "bin"), np.ones((count, min(day, 2)), np.uint8)
        dataset["gain"], dataset["constant"] = day, 7
        dataset["state"] = "time", np.ones(count, np.int8), {"flag_values": [1], "flag_meanings": f"mode_{day}"}
        if day == 2:
            dataset["rare"], dataset["note"] = ("time", [4]), ("time", ["here"])

    dataset = _open(shaped(alter), time=slice("2021-04-01T23", None))
    assert (dataset.packed.values.tolist(), dataset.packed.units) == ([10, 20, 50], "K")
    np.testing.assert_array_equal(dataset.wide, [[1, np.nan], [1, 1], [1, 1]])
    np.testing.assert_array_equal(dataset.rare, [np.nan, 4, np.nan])
    assert (dataset.gain.values.tolist(), dataset.constant.values.tolist()) == ([1, 2, 5], 7)
    assert (dataset.note.values.tolist(), dataset.state.attrs) == (["", "here", ""], {})


def test_flags_stay_named_when_later_stores_have_one_more(shaped):
    def alter(dataset, day):
        flags = {"flag_masks": [1, 2][:day], "flag_meanings": " ".join(["cut", "late"][:day])}
        dataset["state"] = "time", np.ones(dataset.sizes["time"], np.int8), flags

    assert _open(shaped(alter)).state.attrs == {"flag_masks": [1, 2], "flag_meanings": "cut late"}


def test_grids_that_differ_are_listed_to_choose_from(shaped):
    def alter(dataset, day):
        dataset.coords["x"] = [0.0, 1.0 + (day == 2)]

    out = shaped(alter)
    with pytest.raises(
        UsageError, match=r"grid=0: 2021-04-01T01:00:00 to 2021-04-05T12:00:00, 2,.*\n  grid=1: 2021-04-02"
    ):
        _open(out)
    assert (_open(out, grid=0).sizes["time"], _open(out, grid=1).x[1]) == (4, 2)
    assert _open(out, time=slice("2021-04-02T01", None)).sizes["time"] == 1
    tree = xr.open_datatree(out, engine="satarc")
    assert [node.path for node in tree.leaves] == ["/toy-table/unknown/grid0", "/toy-table/unknown/grid1"]


def test_links_and_ragged_rows_survive_joining_sorting_and_cutting(shaped):
    def alter(dataset, day):
        # Two sparks for each record, 30 and 10 minutes after it; and as many letters as the day of the month.
        count, times = dataset.sizes["time"], dataset.time.values.astype("M8[us]").astype(int)
        dataset.coords["spark_time"] = time_variable("spark", (times[:, None] + [1800e6, 600e6]).ravel(), "spark")
        dataset["spark_source"] = source_variable("spark", np.zeros(2 * count))
        dataset["parent"] = "spark", np.repeat(np.arange(count), 2), {INDEXES: "time"}
        dataset["length"] = "time", np.full(count, day), {"sample_dimension": "letter"}
        dataset["letters"] = "letter", np.repeat(dataset.time.dt.hour.values, day)

    dataset = _open(shaped(alter), time=slice("2021-04-01T23:20", None))
    assert _hours(dataset.time) == ["01T23", "02T00", "05T12"]
    ages = (dataset.spark_time.values - dataset.time.values[dataset.parent]).astype("m8[m]").astype(int)
    assert ages.tolist() == [30, 10, 30, 10, 30]
    assert dataset.letters.values.tolist() == [23, 0, 0, *[12] * 5]


def test_tree_shows_a_whole_output_or_a_part(toy, archive, out):
    convert(archive, out)
    convert(toy.write(archive / "picture.toy", ["2021-04-07T03"], "image"), out, platform="g16")
    tree = xr.open_datatree(out, engine="satarc")
    assert {node.path: node.sizes["time"] for node in tree.leaves} == {"/toy-image/goes16": 1, "/toy-table/unknown": 5}
    for choice in ({"product": "*-table"}, {"platform": "unknown"}, {"time": "2021-04-02"}):
        assert list(xr.open_datatree(out, engine="satarc", **choice).children) == ["toy-table"]


def test_store_that_is_removed_after_opening_is_an_error_not_fill(archive, out):
    convert(archive, out)
    dataset = _open(out)
    shutil.rmtree(stores(out)[0])
    with pytest.raises(SatarcError, match="open it again"):
        dataset.value.load()


def test_output_on_s3_opens_alike(archive, out, bucket):
    convert(archive, out)
    convert(archive, f"{bucket}/out")
    xr.testing.assert_identical(
        _open(f"{bucket}/out", time=slice("2021-04-02", None)), _open(out, time=slice("2021-04-02", None))
    )


def test_raw_files_open_with_the_values_of_a_conversion_and_leave_nothing(archive, out, tmp_path, monkeypatch):
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    settings = {"derive": "double", "options": {"toy": {"gain": 3}}, "platform": "g16"}
    convert(archive, out, **settings)
    xr.testing.assert_identical(_open(archive / "*.toy", **settings), _open(out))
    assert _open(archive / "b.toy").value.values.tolist() == [2, 2]
    gc.collect()
    assert list(temporary.iterdir()) == []


def test_what_is_neither_raw_nor_an_output_is_named(archive):
    (archive / "page").write_text("<html>")
    with pytest.raises(UsageError, match="a web page"):
        _open(archive / "page")
    with pytest.raises(UsageError, match="no satarc output is here"):
        _open(archive)
