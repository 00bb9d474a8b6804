"""Shards, codecs and zips, as zarr-python and zipfile read them."""

import hashlib
import zipfile

import numpy as np
import pytest
import zarr

from satarc.writers import zarr_chunks, zarr_store
from satarc.writers.schema import ArraySchema
from satarc.writers.storage import storage_path
from satarc.writers.store_layout import StoreLayout, layout_attrs
from tests.outputs import published_bytes

pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in the Zarr")

ARRAY = ArraySchema(("time", "y", "x"), (17, 520, 700), (1, 500, 512), np.dtype("<i2"), {"_FillValue": 1023})
VALUES = np.full(ARRAY.shape, 1023, "<i2")
VALUES[[0, 16], 100:, 300:] = np.random.default_rng(0).integers(0, 16384, (2, 420, 400))
VALUES[3] = 7


def write(folder, scenes=range(17), **choices):
    """Write a scene at a time, as tiles do. Return the store as a folder and as a zip."""
    store, zipped = storage_path(folder / "a.zarr"), storage_path(folder / "a.zarr.zip")
    schema = StoreLayout(bitshuffle=True, **choices).applied({"Rad": ARRAY})
    array, attrs = schema["Rad"], layout_attrs(schema, 2)
    tiles = (zarr_store.write_chunks(store, "Rad", array, VALUES[n : n + 1], {"time": n}) for n in scenes)
    written = [position for tile in tiles for position, _, _ in tile]
    if array.encoding.shard:
        zarr_chunks.write_shards(store, "Rad", array, written, {})
    zarr_store.write_metadata(store, schema, attrs)
    zarr_store.write_as_zip(zipped, store, schema, attrs, {"Rad": written})
    return store, zipped


def read_back(store):
    values = np.full(ARRAY.shape, 1023, "<i2")
    with zarr_store.reopen(store) as opened:
        for position in ARRAY.grid():
            if (block := opened.read("Rad", position)) is not None:
                values[ARRAY.region(position)] = block
    return values


@pytest.mark.parametrize("shards", [True, False])
@pytest.mark.parametrize("delta", [True, False])
def test_zarr_python_and_satarc_read_what_was_written(tmp_path, shards, delta):
    store, zipped = write(tmp_path, shards=shards, delta=delta)
    with zarr.storage.ZipStore(zipped.url) as archive:
        for group in zarr.open_group(store.url, mode="r"), zarr.open_group(archive, mode="r"):
            np.testing.assert_array_equal(group["Rad"][[0, 1, 3, 16]], VALUES[[0, 1, 3, 16]])
            assert group["Rad"][16, 519, 699] == VALUES[16, 519, 699]
            expected = ((16, 1000, 1024), (1, 250, 256)) if shards else (None, (1, 500, 512))
            assert (group["Rad"].shards, group["Rad"].chunks) == expected
    np.testing.assert_array_equal([read_back(store), read_back(zipped)], [VALUES, VALUES])


def test_bytes_do_not_depend_on_the_order_of_the_tiles(tmp_path):
    write(tmp_path / "first")
    write(tmp_path / "second", reversed(range(17)))
    assert published_bytes(tmp_path / "first") == published_bytes(tmp_path / "second")


def test_zip_holds_the_folders_files_uncompressed_and_nothing_of_the_machine(tmp_path):
    store, zipped = write(tmp_path)
    with zipfile.ZipFile(zipped.url) as archive:
        assert archive.namelist() == ["Rad/c.0.0.0", "Rad/c.1.0.0", "Rad/zarr.json", "zarr.json"]
        for info in archive.infolist():
            assert archive.read(info) == (store / info.filename).read()
            assert (info.compress_type, info.date_time) == (zipfile.ZIP_STORED, (1980, 1, 1, 0, 0, 0))
            assert info.external_attr >> 16 == 0o100644


def test_zip_past_the_limits_of_the_old_format_is_read(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(zipfile, "ZIP64_LIMIT", 1000)
        _, zipped = write(tmp_path)
    assert b"PK\x06\x06" in zipped.read()
    np.testing.assert_array_equal(read_back(zipped), VALUES)


@pytest.mark.parametrize(("shards", "message"), [(True, "checksum"), (False, "CRC")])
def test_flipped_bit_in_a_zip_is_never_read_as_a_value(tmp_path, shards, message):
    _, zipped = write(tmp_path, [0], shards=shards)
    data = bytearray(zipped.read())
    data[5000] ^= 1
    zipped.write(data)
    array = zarr_store.read_schema(zipped)[1]["Rad"]
    with zarr_store.chunk_reader(zipped, "Rad", array) as read, pytest.raises(ValueError, match=message):
        read((0, 0, 0))


@pytest.mark.parametrize(("width", "inner"), [(3473, (1, 256, 151)), (3001, (1, 16, 3001)), (40, (1, 256, 40))])
def test_inner_chunks_are_small_whatever_the_width(width, inner):
    array = ArraySchema(("time", "y", "x"), (1, 5000, width), (1, 256, width), np.dtype("<u2"), {})
    assert StoreLayout().applied({"counts": array})["counts"].encoding.inner == inner


def test_values_looked_up_from_few_counts_are_stored_unshuffled_in_less_room(tmp_path):
    counts = np.random.default_rng(0).normal(500, 15, (1, 256, 512)).astype("<u2")
    radiance, sizes = ((counts - 15.6854) / 5.2285).astype("<f4"), {}
    for top in (1023, 4095):
        shape = ("time", "y", "x"), counts.shape, counts.shape
        plain = {
            "counts": ArraySchema(*shape, counts.dtype, {"valid_range": [0, top]}),
            "radiance": ArraySchema(*shape, radiance.dtype, {"_FillValue": np.nan}),
        }
        store, schema = storage_path(tmp_path / f"{top}.zarr"), StoreLayout(shards=False).applied(plain)
        [(_, _, packed)] = zarr_store.write_chunks(store, "radiance", schema["radiance"], radiance, {})
        zarr_store.write_metadata(store, schema, {})
        np.testing.assert_array_equal(zarr.open_array(store.url, path="radiance")[:], radiance)
        sizes[top] = len(packed)
    assert sizes[1023] < 0.7 * sizes[4095]


def test_flags_that_repeat_or_nearly_repeat_are_each_written_as_they_are(tmp_path):
    flags = np.zeros((3, 512, 512), "u1")
    flags[:, :100], flags[2, 300, 300] = 255, 1
    attrs = {"flag_meanings": "good bad", "flag_values": [0, 1], "_FillValue": 255}
    schema = StoreLayout().applied(
        {"DQF": ArraySchema(("time", "y", "x"), flags.shape, (1, 512, 512), flags.dtype, attrs)}
    )
    store = storage_path(tmp_path / "a.zarr")
    written = list(zarr_store.write_chunks(store, "DQF", schema["DQF"], flags, {}))
    zarr_chunks.write_shards(store, "DQF", schema["DQF"], [position for position, _, _ in written], {})
    zarr_store.write_metadata(store, schema, {})
    assert [digest for _, digest, _ in written] == [hashlib.sha256(scene.tobytes()).digest() for scene in flags]
    np.testing.assert_array_equal(zarr.open_array(store.url, path="DQF")[:], flags)
