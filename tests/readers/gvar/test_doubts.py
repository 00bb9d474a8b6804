"""Framing, satellites, kinds and look-alikes, which only a whole file can settle."""

import struct

import numpy as np
import pytest
from fastcrc import crc16

from satarc.readers.contract import Skipped
from satarc.readers.gvar import READER
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.gvar.sample.files import made_up
from satarc.readers.source import InMemory
from satarc.readers.times import instant
from tests.readers.gvar.captures import START, InMemoryRun, assert_image, blocks_of, flip, frame


def header_of(block, spacecraft):
    header = block[:11] + bytes([spacecraft << 4]) + block[12:28]
    return header + crc16.genibus(header).to_bytes(2)


@pytest.mark.parametrize(
    "wrap",
    [lambda block: b"\xb8abc" + block, lambda block: b"ab" + block + b"cdef", lambda block: block.ljust(9000, b"x")],
)
def test_bytes_around_every_block_are_no_damage(wrap):
    run = InMemoryRun(map(wrap, blocks_of()), "imager-c1")
    assert_image(run.channel(1), frame(), 1)
    assert run.damage == ""


def test_a_capture_behind_a_very_long_header_is_found():
    assert_image(InMemoryRun([b"x" * 3_000_000, *blocks_of()], "imager-c1").channel(1), frame(), 1)


def test_bytes_added_within_the_blocks_are_blamed_on_the_framing():
    data = b"".join(blocks_of())
    assert "framing" in InMemoryRun(data[at : at + 1024] + b"abcd" for at in range(0, len(data), 1024)).damage
    assert "framing" not in InMemoryRun(flip(flip(block, 200), 40) for block in blocks_of()).damage


@pytest.mark.parametrize(("stated", "platform"), [(15, "goes12"), (13, "goes13")])
def test_headers_that_contradict_the_data_are_reported_and_yield_to_the_launch_date(stated, platform):
    blocks = blocks_of(12, start=instant("2008-01-01"))
    run = InMemoryRun(3 * header_of(block, stated) + block[90:] for block in blocks)
    assert {name[1] for name in run.stores} == {platform}
    assert f"headers say GOES-{stated}, but the data say GOES-12" in run.damage


def test_one_header_copy_that_passes_by_chance_names_no_satellite():
    blocks = blocks_of()
    blocks[22] = header_of(blocks[22], 14) + flip(flip(flip(blocks[22], 33), 63), 500)[30:]
    run = InMemoryRun(blocks)
    assert {name[1] for name in run.stores} == {"goes13"}
    assert "no neighbour confirms" in run.damage


def test_a_noisy_block_11_that_reads_as_the_other_instruments_makes_no_store():
    sender = Transmitter(13, START)
    blocks = [next(sender.report(21, made_up("telemetry-imager", START))) for _ in range(3)]
    blocks[1] = flip(flip(blocks[1], 92, 21 ^ 37), 5, 0x0F)
    run = InMemoryRun(blocks)
    assert [name[0] for name in run.stores] == ["telemetry-imager"]
    assert "too few other blocks confirm" in run.damage
    assert "kept and flagged" not in run.damage


def test_a_station_file_that_holds_less_than_its_index_lists_gets_a_warning():
    def warnings(scans):
        index = bytes.fromhex("624c1d37") + struct.pack("<II", scans, 4096)
        return InMemoryRun([index.ljust(4096, b"\1"), *blocks_of()], "imager-c4").warnings

    assert "lists 16 scans, and 4 are here" in warnings(16)
    assert warnings(4) == ""


AREA = [0, 4, 180, 115_048, 143_733, 2541, 4881, 0, 86, 180, 2, *[1] * 53]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        *((np.array(AREA, order).tobytes(), "McIDAS AREA image.*Pillow") for order in (">i4", "<i4")),
        (b"CDF\1\0\0\0\6Source\0\0McIDAS Area File", "CLASS NetCDF image.*satpy"),
    ],
    ids=["big-endian", "little-endian", "netcdf"],
)
def test_finished_images_are_named_with_what_reads_them(data, reason):
    with pytest.raises(Skipped, match=reason):
        READER().recognise(InMemory(data), data)
