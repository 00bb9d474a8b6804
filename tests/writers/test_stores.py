"""The writers, judged by zarr-python, netCDF4 and xarray."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numcodecs import blosc

from satarc.writers import cf, netcdf, zarr_store
from satarc.writers.storage import storage_path


@pytest.fixture
def dataset():
    counts = np.arange(35, dtype=">u2").reshape(5, 7)
    counts[:2, :4] = 999
    packing = {"_FillValue": 999, "scale_factor": np.float32(0.1), "limit": np.inf}
    return xr.Dataset(
        {
            "packed": xr.Variable(("time", "x"), counts, packing, {"chunks": (2, 4)}),
            "flags": ("time", np.zeros(5, np.uint8), {"flag_masks": [1, 128]}),
            "seen": ("time", np.array(["2020-01-01T06:35:00.000001", "NaT", *["1969"] * 3], "datetime64[us]")),
            "text": ("time", ["", "é", "a b", "", "<"]),
            "is_odd": ("time", np.arange(5) % 2 == 1),
            "signed_zero": ("x", np.full(7, -0.0), {"_FillValue": 0.0}),
            "label": ((), "scalar"),
            "gain": ((), np.float32(2)),
            "nothing": ("event", np.zeros(0)),
        },
        {"time": np.datetime64("2020-01-01T00:35", "us") + np.arange(5), "lat": ("time", [1, np.nan, 3, 4, 5])},
    )


def _write(dataset, folder):
    encoded, store = cf.encode(dataset), storage_path(folder / "a.zarr")
    written = {
        name: {at: digest for at, digest, _ in zarr_store.write_chunks(store, name, encoded.schema[name], values, {})}
        for name, values in encoded.values.items()
    }
    zarr_store.write_metadata(store, encoded.schema, encoded.attrs)
    netcdf.write_netcdf(storage_path(folder / "a.nc"), store, encoded.schema, encoded.attrs, written)
    return folder / "a.zarr"


@pytest.mark.parametrize(("name", "engine"), [("a.zarr", "zarr"), ("a.nc", "netcdf4")])
def test_xarray_reads_back_every_kind_of_variable(dataset, tmp_path, name, engine):
    _write(dataset, tmp_path)
    with xr.open_dataset(tmp_path / name, engine=engine) as read:
        expected = dataset.assign(
            packed=dataset.packed.where(dataset.packed != 999).astype(float) * float(np.float32(0.1))
        )
        xr.testing.assert_equal(read.drop_vars("signed_zero").load(), expected.drop_vars("signed_zero"))


def test_chunk_of_fill_has_no_file_and_reads_as_fill_not_zero(dataset, tmp_path):
    store = _write(dataset, tmp_path)
    assert not (store / "packed/c.0.0").exists()
    assert (zarr.open_array(store / "packed")[:2, :4] == 999).all()
    assert np.signbit(zarr.open_array(store / "signed_zero")[:]).all()


def test_uniform_chunks_that_share_their_bits_or_nearly_keep_their_own_values(tmp_path):
    ones, nearly = np.ones(100, "u2"), np.ones(100, "u2")
    nearly[41] = 2
    given = {"ones": ones, "nearly": nearly, "floats": ones.view("f4"), "ragged": np.ones(130, "u2")}
    chunks = {name: {"chunks": (200 // values.itemsize,)} for name, values in given.items()}
    store = _write(xr.Dataset({name: (f"{name}_x", given[name], {}, chunks[name]) for name in given}), tmp_path)
    for name, values in given.items():
        assert zarr.open_array(store / name)[:].tobytes() == values.tobytes()


def test_metadata_is_strict_json_and_what_zarr_python_would_write(dataset, tmp_path):
    store = _write(dataset, tmp_path)
    ours = json.loads((store / "packed/zarr.json").read_text(), parse_constant=pytest.fail)
    theirs = zarr.create_array(
        tmp_path / "theirs",
        shape=(5, 7),
        chunks=(2, 4),
        dtype="u2",
        fill_value=999,
        compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=["time", "x"],
        attributes=ours["attributes"],
    )
    theirs[:] = dataset.packed.values.astype("u2")
    assert ours | {"storage_transformers": []} == json.loads((tmp_path / "theirs/zarr.json").read_text())
    assert (store / "packed/c.2.1").read_bytes() == (tmp_path / "theirs/c.2.1").read_bytes()


def test_both_formats_reopen_to_the_same_digests(dataset, tmp_path):
    _write(dataset, tmp_path)
    digests = []
    for writer, name in ((zarr_store, "a.zarr"), (netcdf, "a.nc")):
        with writer.reopen(storage_path(tmp_path / name)) as opened:
            chunks = {
                (key, position): None if block is None else zarr_store.chunk_digest(block, array)
                for key, array in opened.schema.items()
                for position in array.grid()
                for block in [opened.read(key, position)]
            }
            digests.append(
                (chunks, {key: zarr_store.variable_digest(array, {}) for key, array in opened.schema.items()})
            )
    assert digests[0] == digests[1]


def test_tile_that_splits_a_chunk_is_refused(dataset, tmp_path):
    array = cf.encode(dataset).schema["packed"]
    with pytest.raises(ValueError, match="does not cover whole chunks"):
        list(zarr_store.write_chunks(storage_path(tmp_path), "packed", array, np.zeros((2, 4), "u2"), {"time": 1}))


def test_name_that_could_be_a_path_is_refused():
    with pytest.raises(ValueError, match="CF does not allow"):
        cf.encode(xr.Dataset({"../up": 1}))


def test_store_whose_times_are_all_missing_can_be_saved_again(tmp_path):
    store = _write(xr.Dataset({"seen": ("x", np.full(2, "NaT", "datetime64[us]"))}), tmp_path)
    xr.open_zarr(store, chunks=None).to_netcdf(tmp_path / "again.nc")
    assert xr.load_dataset(tmp_path / "again.nc").seen.isnull().all()


@pytest.mark.parametrize(
    ("dtype", "value"), [("u2", 65535), ("i2", -32767), ("u4", 2**32 - 1), ("i4", 1 - 2**31), ("u1", 255)]
)
def test_value_that_equals_netcdfs_default_fill_is_not_masked(tmp_path, dtype, value):
    given = xr.Dataset(
        {"word": ("x", np.array([1, value], dtype), {"flag_masks": [1]}), "small": ("x", np.ones(2, dtype))}
    )
    _write(given, tmp_path)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert file["word"][:].tolist() == [1, value]
        assert (file["word"].flag_masks.dtype, file["small"].dtype) == (file["word"].dtype, dtype)
    with netcdf.reopen(storage_path(tmp_path / "a.nc")) as opened:
        assert (opened.read("word", (0,)).dtype, list(opened.schema["word"].attrs)) == (dtype, ["flag_masks"])


@pytest.mark.parametrize("setting", [None, True])
def test_callers_choice_of_blosc_threads_is_left_as_it_was(dataset, tmp_path, monkeypatch, setting):
    monkeypatch.setattr(blosc, "use_threads", setting)
    _write(dataset, tmp_path)
    assert blosc.use_threads is setting
