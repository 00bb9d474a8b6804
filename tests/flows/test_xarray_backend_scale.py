"""What keeps the engine quick on years of stores, without changing a result. Nothing here is timed."""

import json
import threading
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import xarray as xr

from satarc import SatarcError, convert
from satarc.readers.times import DAY, SECOND, instant
from satarc.writers import zarr_schema, zarr_store
from satarc.writers.storage import RemotePath, storage_path
from tests.outputs import stores


def _open(location, **keywords):
    return xr.open_dataset(location, engine="satarc", **keywords)


def test_variables_are_parsed_once_although_each_store_has_its_own_length(shaped, monkeypatch):
    out = shaped(lambda dataset, day: dataset.value.attrs.update(comment="parsed once", flag_values=[1, 2]))
    zarr_schema._with_shapes.cache_clear()
    zarr_schema._without_shapes.cache_clear()
    parsed, real = [], zarr_schema._array_schema
    monkeypatch.setattr(zarr_schema, "_array_schema", lambda metadata: parsed.append(metadata) or real(metadata))
    dataset = _open(out)
    assert (dataset.value.values.tolist(), len(parsed)) == ([1, 1, 2, 2, 3], 3)
    dataset.value.flag_values.append(3)
    assert _open(out).value.flag_values == [1, 2]


@pytest.mark.parametrize(
    "layout", [{"separators": (",", ":")}, {"indent": 1}, {"separators": (",", ":"), "sort_keys": True}]
)
def test_metadata_reads_alike_in_any_layout_and_whatever_its_attributes_hold(shaped, layout):
    lookalike = ',"consolidated_metadata":{"node_type":"array","shape":[7],"data_type":"int8"'

    def alter(dataset, day):
        dataset.attrs["comment"] = dataset.value.attrs["comment"] = lookalike
        dataset["scalar"], dataset["wide"] = 1.5, (("time", "bin"), np.ones((dataset.sizes["time"], 2), np.uint8))

    store = stores(shaped(alter))[0]
    (store / "zarr.json").write_text(json.dumps(json.loads((store / "zarr.json").read_text()), **layout))
    attrs, schema = zarr_store.read_schema(storage_path(str(store)))
    assert attrs["comment"] == schema["value"].attrs["comment"] == lookalike
    assert {name: (array.shape, array.chunks) for name, array in schema.items()} == {
        name: (shape, shape)
        for name, shape in {"scalar": (), "source": (3,), "time": (3,), "value": (3,), "wide": (3, 2)}.items()
    }


@pytest.mark.parametrize("time", [None, slice("2021-04-01T02", "2021-04-05")])
def test_any_index_gives_what_it_gives_on_the_loaded_values(shaped, time):
    def alter(dataset, day):
        cells = 100 * dataset.time.dt.hour.values[:, None] + np.arange(7)
        dataset["wide"] = xr.Variable(("time", "bin"), cells, {}, {"chunks": (2, 3)})

    out = shaped(alter)
    expected = 100 * np.array([1, 2, 23, 0, 12][time is not None :])[:, None] + np.arange(7)
    lazy = _open(out, time=time, cache=False).wide
    parts = [0, -1, slice(None), slice(1, 3), slice(None, None, 2), slice(None, None, -1), slice(2, 2), [3, 0, 0, -2]]
    for rows in parts:
        for bins in parts:
            np.testing.assert_array_equal(lazy[rows, bins], expected[rows][..., bins], f"{rows}, {bins}", strict=True)


@pytest.mark.parametrize("decode_times", [True, False, xr.coders.CFDatetimeCoder(time_unit="us")])
def test_time_axis_is_decoded_as_xarray_decodes_it(archive, out, decode_times):
    convert(archive, out)
    ours, plain = (
        _open(stores(out)[0], decode_times=decode_times),
        xr.open_zarr(stores(out)[0], decode_times=decode_times),
    )
    xr.testing.assert_identical(ours.time, plain.time)
    assert ours.time.dtype == plain.time.dtype
    for key in "units", "calendar", "dtype":
        assert ours.time.encoding.get(key) == plain.time.encoding.get(key)


@pytest.mark.parametrize("time", [None, slice("2021-04-01T01", "2021-04-10T22")])
def test_reading_a_variable_takes_at_most_twice_its_memory(toy, tmp_path, out, time):
    records = np.zeros(10 * DAY // (2 * SECOND), toy.RECORD)
    records["time"] = instant("2021-04-01") + 2 * SECOND * np.arange(len(records))
    (tmp_path / "long.toy").write_bytes(b"TOY!".ljust(toy.HEADER) + records.tobytes())
    convert(tmp_path / "long.toy", out)
    _open(out, time="2021-04-01").load()  # Imports take memory too.
    tracemalloc.start()
    try:
        dataset = _open(out, time=time)
        size = dataset.time.values.nbytes + dataset.source.values.nbytes
        assert 5e6 < size < tracemalloc.get_traced_memory()[1] < 2 * size
    finally:
        tracemalloc.stop()


def test_remote_stores_are_read_side_by_side_and_each_file_once(archive, bucket, monkeypatch):
    convert(archive, out := f"{bucket}/out")
    reads, together, real = Counter(), threading.Barrier(3), RemotePath.read

    def read(path, *rest):
        together.wait(60)  # It breaks unless all three stores are being read at once.
        reads[path.url] += 1
        return real(path, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(RemotePath, "read", read)
        patch.setattr(RemotePath, "read_if_there", read)
        dataset = _open(out)
        assert dataset.value.values.tolist() == [1, 1, 2, 2, 3]
    files = Counter(url.partition(".zarr/")[2] for url in reads.elements())
    assert files == {"zarr.json": 3, "time/c.0": 3, "value/c.0": 3}
    storage_path(max(reads).removesuffix("/zarr.json")).remove()
    with pytest.raises(SatarcError, match="open it again"):
        dataset.source.load()
