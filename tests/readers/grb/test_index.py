"""What the index finds in a recording."""

import struct

import pytest

from satarc.readers.grb.sample import broadcast, encoder
from tests.readers.grb.captures import MESO_13, SHAPE, TIME, capture, indexed, picture, pixels


@pytest.mark.parametrize(
    ("apid", "product"),
    [
        *[(0x090, "fd-c01"), (0x0B1, "conus-c02"), (0x0FF, "meso2-c16")],
        *[(0x116, "fd-c07"), (0x13C, "conus-c13"), (0x150, "meso1-c01"), (0x170, "meso2-c01")],
        (0x19F, "fd-c16"),
    ],
)
def test_apids_of_modes_3_4_and_6_name_their_sector_and_band(apid, product):
    assert [piece.product for piece in indexed(capture(pixels(apid))).pieces] == [f"abi-{product}"]


def test_oversized_codestream_and_image_are_refused_by_their_headers():
    codestream = encoder.plane(picture()[0])
    huge = codestream[:8] + struct.pack(">II", 20_000, 20_000) + codestream[16:]
    messages = [
        encoder.fragment(MESO_13, TIME, (0, 0, *SHAPE), huge, b""),
        broadcast.metadata(0x0CC, TIME, {"y": 10**9}, {}),
    ]
    index = indexed(capture(messages))
    assert {piece.product for piece in index.pieces} == {"grb-raw"}
    assert ["over the limit" in reason for reason in index.facts["kept_raw"]] == [True, True]
