"""A new, late or grown file decodes only the tiles that it changes, and gives the stores of a fresh run."""

import numpy as np
import pytest

from satarc.readers.grb import apids
from satarc.readers.grb.compression import NONE
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import MINUTE
from tests.outputs import open_only
from tests.readers.grb.captures import TIME, capture, edited, picture, pixels, scene
from tests.readers.grb.live import WAITING, Station, Work, cut_at

TIMES = [TIME + number * MINUTE for number in range(4)]


@pytest.fixture
def work(monkeypatch):
    return Work(monkeypatch)


def scenes(*numbers):
    return [message for number in numbers for message in scene(TIMES[number], seed=number)]


@pytest.mark.parametrize("format", ["zarr", "netcdf", "zip"])
def test_new_and_late_files_decode_only_their_own_scenes(tmp_path, work, format):
    station = Station(tmp_path, format=format, derive="brightness_temperature,lonlat")
    station.receive({"b": capture(scenes(1, 2))})
    for name, number in ("c", 3), ("a", 0):
        work.clear()
        station.receive({name: capture(scenes(number))})
        assert (work.scenes, work.positions) == ([TIMES[number]], 0)
    station.assert_is_as_fresh()


def test_file_that_grows_is_renamed_or_is_cut_anew_decodes_no_scene_again(tmp_path, work):
    station, data = Station(tmp_path, **WAITING), capture(scenes(0, 1, 2, 3))
    station.receive({"open": data[: len(data) * 3 // 8]})
    station.receive({"open": data[: len(data) * 7 // 8]})
    station.delete("open")
    station.receive({"closed": data})
    station.delete("closed")
    station.receive(cut_at(data, 20_001, 50_002), allow_shrink=True)
    assert [time for time, _ in work.tiles] == TIMES
    station.assert_is_as_fresh()


def test_counts_are_not_decoded_again_when_their_metadata_comes(tmp_path, work):
    station, messages = Station(tmp_path), list(broadcast.abi("meso1", 13, TIME))
    station.receive({"a": capture(messages[:-1])})
    station.receive({"b": capture(messages[-1:])})
    assert len(work.tiles) == 1
    station.assert_is_as_fresh()


def test_file_that_fills_a_hole_decodes_only_the_tile_of_that_hole(tmp_path, work):
    def flat(box):
        return np.full(box[2:], box[1] // 452, np.int16), np.zeros(box[2:], np.uint8)

    shape, apid = (1808, 2712), apids.ABI_FIRST[6, "conus"] + 0x10 + 12
    *blocks, last = broadcast.image(apid, TIME, broadcast.blocks(shape), flat)
    station = Station(tmp_path)
    station.receive({"a": capture([*blocks, broadcast.abi_metadata("conus", 13, TIME, shape=shape)])})
    assert len(work.tiles) == 3
    work.clear()
    station.receive({"b": capture([last])})
    assert [region.left for _, region in work.tiles] == [1808]
    station.assert_is_as_fresh()


@pytest.mark.parametrize(
    "corrected",
    [
        [*pixels(seed=1, compression=NONE), scene()[-1]],
        [*pixels(compression=NONE), edited(scene()[-1], b">10800.0<", b">10900.0<")],
        [*pixels(compression=NONE), edited(scene()[-1], b'"-1.5"', b'"-1.4"')],
        [*pixels(compression=NONE), edited(scene()[-1], b'"-75.0"', b'"-75.2"')],
        [*pixels(compression=NONE), scene(corner=(901, 1900))[-1]],
        [*pixels(compression=NONE), scene(corner=(900, 1901))[-1]],
    ],
    ids=["pixels", "coefficients", "packing", "projection", "y", "x"],
)
def test_no_tile_is_reused_once_anything_that_it_depends_on_has_changed(tmp_path, corrected):
    station = Station(tmp_path, derive="brightness_temperature,lonlat")
    station.receive({"a": capture([*pixels(compression=NONE), scene()[-1]])})
    station.receive({"a": capture(corrected)}, allow_shrink=True)
    station.assert_is_as_fresh()


def test_corrupt_chunk_is_decoded_again_and_not_carried_forward(tmp_path, work):
    station = Station(tmp_path)
    station.receive({"a": capture(scenes(0, 1))})
    [shard] = station.out.glob("abi-*/*/*/*.zarr/Rad/c.0.0.0")
    data = bytearray(shard.read_bytes())
    data[len(data) * 3 // 4] ^= 1  # The second scene is the second half of the shard.
    shard.write_bytes(data)
    work.clear()
    station.receive({"b": capture(scenes(2))})
    assert work.scenes == TIMES[1:3]
    np.testing.assert_array_equal(open_only(station.out, mask_and_scale=False).Rad[1], picture(1)[0])
