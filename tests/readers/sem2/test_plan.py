"""Two satellites under one name are not copies of each other."""

import pytest

from tests.readers.sem2.files import body, day, decode, dump, header

SOUTH = {"fields": {63: ("Hii", 8500, -600_000, 200_000)}}


@pytest.mark.parametrize(
    "files",
    [
        [body(range(32)), body(range(48), **SOUTH)],
        [body(range(32)) + body(range(48), **SOUTH)],
        [dump(range(32)), dump(range(48), **SOUTH)],
        [dump(range(32)) + b"\x55" * 512 + body(range(48), **SOUTH)],
    ],
    ids=["no headers", "joined without headers", "a wrong header", "a destroyed header"],
)
def test_records_on_another_track_at_the_same_time_go_to_a_sibling_store(files):
    days = decode(*files)
    kept = sorted((decoded.dataset.sizes["time"], bool(decoded.dataset.lat.max() < 0)) for decoded in days)
    assert kept == [(32, False), (48, True)]
    assert [any("another satellite" in warning for warning in decoded.warnings) for decoded in days] == [False, True]


def test_one_wrong_position_makes_no_second_satellite():
    assert day(dump(range(32)), header() + body([0], **SOUTH) + body(range(1, 40))).sizes["time"] == 40
