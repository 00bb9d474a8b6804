"""A station that converts its captures as they come."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

from satarc.readers.gvar.decode import imager
from satarc.readers.gvar.decode.pixels import ImageStrip
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.times import MINUTE
from tests.outputs import stores
from tests.readers.grb.live import Station
from tests.readers.gvar.captures import START, blocks_of, flip, frame, ramp, resealed

INFRARED = {"products": ["gvar-imager-c4"]}


@pytest.fixture
def decoded(monkeypatch):
    """The first row of each tile that is decoded, with the minute in which its first line was sent."""
    tiles, decode = [], ImageStrip.__call__

    def counted(strip):
        tiles.append(((strip.lines["sent"].min() - START) // MINUTE, int(strip.y[0])))
        return decode(strip)

    monkeypatch.setattr(ImageStrip, "__call__", counted)
    return tiles


def numbered(number, **changes):
    """One of a series of frames that start a minute apart, and that all differ in their pixels."""
    own = {"start": START + number * MINUTE, "ifram": number, "scene": lambda *place: ramp(*place) + number}
    return frame(**own | changes)


def frames():
    sender = Transmitter(13, START)
    return [b"".join(numbered(number).blocks(sender)) for number in range(3)]


def cut_at(data, *offsets):
    return {f"{n:02}.gvar": data[low:high] for n, (low, high) in enumerate(pairwise([0, *offsets, len(data)]))}


def minutes(tiles):
    return [minute for minute, _ in tiles]


def test_late_file_has_only_its_own_frame_decoded(tmp_path, decoded):
    live, (first, second, third) = Station(tmp_path, **INFRARED), frames()
    live.receive({"1.gvar": second, "2.gvar": third})
    live.receive({"0.gvar": first})
    assert minutes(decoded) == [1, 2, 0]
    live.assert_is_as_fresh()


def test_growing_file_has_only_its_new_and_its_cut_tiles_decoded(tmp_path, decoded, monkeypatch):
    monkeypatch.setattr(imager, "_CHUNK_ROWS", 4)
    monkeypatch.setattr(imager, "_TILE_PIXELS", 1)
    live, data = Station(tmp_path, **INFRARED), b"".join(frames())
    live.receive({"capture": data[: len(data) * 7 // 12 + 1000]})  # It ends in the last Block 0 of the second frame.
    decoded.clear()
    live.receive({"capture": data})
    assert decoded == [(1, 5022), (2, 5006), (2, 5022)]
    live.assert_is_as_fresh()


def with_block_0(**changes):
    return list(frame().blocks(Transmitter(13, START), **changes))


def with_other_pixels_and_the_same_crc():
    """Adding the CRC's own polynomial to the data leaves the CRC as it was."""
    blocks = blocks_of()
    blocks[2] = flip(flip(flip(blocks[2], 115, 0x01), 116, 0x10), 117, 0x21)
    assert resealed(blocks[2]) == blocks[2]
    return blocks


@pytest.mark.parametrize(
    ("changed", "name"),
    [
        (with_other_pixels_and_the_same_crc, "counts"),
        (lambda: blocks_of(side=2), "brightness_temperature"),
        (lambda: with_block_0(iscan=1 << 23), "radiance"),
        (lambda: with_block_0(reflo=-1.3), "lon"),
        (lambda: with_block_0(iofni=3000), "lat"),
    ],
    ids=["pixels", "side", "calibration off", "orbit", "nadir"],
)
def test_changed_block_is_not_answered_from_an_old_tile(tmp_path, changed, name):
    def values():
        return xr.open_zarr(stores(live.out, "gvar-imager-c4")[0], chunks=None)[name].values

    live = Station(tmp_path, **INFRARED, allow_shrink=True)
    live.receive({"capture": b"".join(blocks_of())})
    before = values()
    live.receive({"capture": b"".join(changed())})
    assert not np.array_equal(values(), before, equal_nan=True)
    live.assert_is_as_fresh()
