"""Damage costs only what it touches."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.sem2.framing import records
from tests.readers.sem2.files import day, decode, dump, header, index, record

COUNT = 120
CLEAN = dump(range(COUNT))
START = np.datetime64("2021-04-09T12:00")
HARMS = {
    "truncate": lambda at, size, junk: (CLEAN[:at], len(CLEAN)),
    "flip": lambda at, size, junk: (CLEAN[:at] + bytes([CLEAN[at] ^ 1 << size % 8]) + CLEAN[at + 1 :], at + 1),
    "drop": lambda at, size, junk: (CLEAN[:at] + CLEAN[at + size :], at + size),
    "repeat": lambda at, size, junk: (CLEAN[: at + size] + CLEAN[at:], at + size),
    "insert": lambda at, size, junk: (CLEAN[:at] + junk + CLEAN[at:], at),
    "zero": lambda at, size, junk: ((CLEAN[:at] + bytes(size) + CLEAN[at + size :])[: len(CLEAN)], at + size),
}


def _numbers(dataset):
    return (dataset.time.values - START) / np.timedelta64(2, "s")


@pytest.mark.parametrize("harm", HARMS)
@settings(max_examples=40)
@given(number=st.integers(3, COUNT), octet=st.integers(0, 20) | st.integers(0, 511), size=st.integers(1, 3000))
def test_undamaged_records_come_out_unchanged_and_every_byte_is_accounted_for(harm, number, octet, size):
    at = 512 * number + octet
    data, stop = HARMS[harm](at, size, np.random.default_rng(size).bytes(size))
    found = index(data)
    assert found.decoded + found.filler + sum(item.size for item in found.damage) == len(data)
    dataset = day(data)
    if harm == "drop" and octet < 4:
        at -= 4  # Losing a record's leading zeros looks just like losing the last zeros of the record before.
    untouched = [n for n in range(COUNT) if 512 * (n + 2) <= at or 512 * (n + 1) >= stop]
    kept = dataset.isel(time=np.isin(_numbers(dataset), untouched))
    assert _numbers(kept).tolist() == untouched
    assert kept.sem_words.values.tobytes() == b"".join(record(n)[88:128] for n in untouched)


@pytest.mark.parametrize("bit", [*range(4 * 8, 8 * 8), *range(12 * 8, 15 * 8 + 2)])
def test_bit_error_in_a_time_makes_no_other_day_and_displaces_nothing(bit):
    data = bytearray(dump(range(40)))
    data[512 * 21 + bit // 8] ^= 0x80 >> bit % 8
    found = index(bytes(data))
    assert (len(found.pieces), [(item.offset, item.size) for item in found.damage]) == (1, [(512 * 21, 512)])


def test_clock_update_and_long_gap_are_no_damage():
    data = dump(range(10)) + dump(range(10, 20), start="2021-04-09T12:00:00.700")[512:] + dump(range(9000, 9010))[512:]
    assert (index(data).damage, day(data).sizes["time"]) == ([], 30)


def test_trailing_zeros_are_filler_and_a_cut_record_is_named():
    assert (index(CLEAN + bytes(1000)).filler, index(CLEAN + bytes(1000)).damage) == (1000, [])
    [damage] = index(CLEAN[:-100]).damage
    assert (damage.offset, damage.reason) == (512 * COUNT, "the last record is cut short (412 of 512 bytes)")


def test_file_that_lost_its_start_is_read_from_its_first_whole_record():
    assert _numbers(day(CLEAN[700:])).tolist() == list(range(1, COUNT))


def test_header_alone_is_recognised_and_gives_nothing():
    assert (index(header()).decoded, decode(header())) == (512, [])


def test_chunk_size_changes_nothing(monkeypatch):
    long = dump(range(600))
    data = long[:50_000] + b"junk" + long[50_000:200_000] + long[200_777:]
    whole = index(data)
    monkeypatch.setattr(records, "CHUNK", 10_000)
    assert index(data) == whole
    assert whole.facts["records"] == 596
