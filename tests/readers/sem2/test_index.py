"""Joined files, added framing, and files that end early."""

import struct
from datetime import date

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.sem2.framing import records
from tests.readers.sem2.files import archive_header, body, day, decode, dump, header, index, named, put, record

P1 = "mep_pro_tel0_cps_p1"
NOAA18 = header(7, named("NN"))


def _counts_by_platform(data):
    return {piece.platform: (piece.stop - piece.start) // 2_000_000 + 1 for piece in index(data).pieces}


@pytest.mark.parametrize("second", [NOAA18, archive_header(named("NN")) + NOAA18, header(7, "\x01")], ids=range(3))
@pytest.mark.parametrize("chunk", [8 << 20, 33 * 512 + 100])
def test_files_joined_by_cat_keep_their_own_platforms(second, chunk, monkeypatch):
    monkeypatch.setattr(records, "CHUNK", chunk)
    data = dump(range(32)) + second + body(range(48), start="2021-04-09T12:00:00.300")
    assert (_counts_by_platform(data), index(data).damage) == ({"noaa19": 32, "noaa18": 48}, [])


def test_header_is_found_after_a_file_that_was_cut_short():
    data = dump(range(32))[:-400] + NOAA18 + body(range(48))
    assert _counts_by_platform(data) == {"noaa19": 31, "noaa18": 48}
    assert [(item.offset, item.size) for item in index(data).damage] == [(32 * 512, 112)]


def test_each_joined_dump_has_its_own_polarity():
    dataset = day(dump(range(48)) + dump(range(48, 64), mask=0))
    assert dataset[P1].values.tolist() == [number % 30 for number in range(64)]


def test_dump_without_a_sync_word_takes_the_polarity_of_the_others():
    assert day(dump(range(16), mask=0), dump(range(16, 20), mask=0))[P1].values.tolist() == list(range(20))


FORTRAN = struct.pack("<I", 512)
FRAMINGS = {
    "Fortran markers": lambda units: b"".join(FORTRAN + unit + FORTRAN for unit in units),
    "line ends": lambda units: b"".join(unit + b"\r\n" for unit in units),
    "counters": lambda units: b"".join(struct.pack(">HI", 0xB8B8, n) + unit for n, unit in enumerate(units)),
    "tape label": lambda units: (" " * 30 + named("NP")).encode().ljust(122) + b"".join(units),
    "long label": lambda units: b"retrieved from tape 17\n" * 400 + b"".join(units),
    "short header": lambda units: units[0][:200] + b"".join(units[1:]),
}


@pytest.mark.parametrize("framing", FRAMINGS)
def test_added_framing_costs_no_data_and_is_no_damage(framing):
    data = FRAMINGS[framing]([header(), *map(record, range(40))])
    [piece] = index(data).pieces
    assert (index(data).damage, piece.platform, len(piece.detail["ranges"])) == ([], "noaa19", 1)
    xr.testing.assert_identical(day(data), day(dump(range(40))))


@pytest.mark.parametrize("size", [166, 256, 508])
def test_records_of_an_unknown_length_are_refused_and_the_framing_is_blamed(size):
    found = index(header() + b"".join(record(number)[:size] for number in range(100)))
    assert found.pieces == []
    assert any("framing may be unknown" in item.reason for item in found.damage)


END_FIELDS = put(512, {89: ("IHHI", (date(2021, 4, 9) - date(1950, 1, 1)).days, 2021, 99, 46_800_000)})


@pytest.mark.parametrize(
    ("preamble", "name"),
    [
        (header(name=named("NP", "D21099.S1200.E1300")), ""),
        (archive_header(named("NP", "D21099.S1200.E1300")) + header(name="\x01"), ""),
        (header(name="\x01")[:72] + END_FIELDS[72:], ""),
        (b"", named("NP", "D21099.S1200.E1300")),
    ],
    ids=["header", "archive header", "end time", "file name"],
)
def test_dump_that_ends_well_before_its_announced_end_gets_a_warning(preamble, name):
    [piece] = index(preamble + body(range(451)), name).pieces
    [warning] = piece.detail["warnings"]
    assert "end at 2021-04-09T12:15:00Z, 45 minutes before" in warning


@pytest.mark.parametrize(("count", "warned"), [(20, [True]), (100, [False, True]), (320, [False, False])])
def test_announced_end_may_lie_after_midnight(count, warned):
    data = header(name=named("NP", "D21099.S2359.E0010")) + body(range(count), start="2021-04-09T23:59")
    assert [any("cut short" in warning for warning in decoded.warnings) for decoded in decode(data)] == warned


def test_header_without_records_is_reported():
    assert [item.reason for item in index(header()).damage] == ["this header is followed by no usable data record"]


JOINED = archive_header(named("NP")) + dump(range(24)) + NOAA18 + body(range(24))
HARMS = {
    "flip": lambda at, junk: JOINED[:at] + bytes([JOINED[at] ^ 1 << junk[0] % 8]) + JOINED[at + 1 :],
    "overwrite": lambda at, junk: JOINED[:at] + junk + JOINED[at + len(junk) :],
    "zero": lambda at, junk: JOINED[:at] + bytes(len(junk)) + JOINED[at + len(junk) :],
    "insert": lambda at, junk: JOINED[:at] + junk + JOINED[at:],
    "drop": lambda at, junk: JOINED[:at] + JOINED[at + len(junk) :],
}


@pytest.mark.parametrize("harm", HARMS)
@settings(max_examples=50, derandomize=True)
@given(
    unit=st.sampled_from([0, 1, 2, 25, 26, 27, 50]) | st.integers(0, 50),
    octet=st.integers(0, 15) | st.integers(0, 72) | st.integers(0, 511),
    junk=st.binary(min_size=1, max_size=12),
)
def test_after_small_damage_times_and_platforms_are_right_or_missing_or_reported(harm, unit, octet, junk):
    data = HARMS[harm](512 * unit + octet, junk)
    found = index(data)
    assert min(found.decoded, found.filler) >= 0
    assert {piece.start // 86_400_000_000 for piece in found.pieces} == {(date(2021, 4, 9) - date(1970, 1, 1)).days}
    days = decode(data)
    for decoded in days:
        milliseconds = (decoded.dataset.time.values - np.datetime64("2021-04-09T12:00")) / np.timedelta64(1, "ms")
        numbers = decoded.dataset.minor_frame.values // 20 + np.array([[0], [16]])
        # An error below 50 ms cannot be told from the jitter of real time tags.
        assert (np.abs(milliseconds - 2000 * numbers).min(axis=0) <= 50).all()
    is_reported = found.damage or any(piece.detail["warnings"] for piece in found.pieces)
    assert is_reported or [piece.platform for piece in found.pieces] == ["noaa19", "noaa18"]
    assert is_reported or [decoded.dataset.sizes["time"] for decoded in days] == [24, 24]
