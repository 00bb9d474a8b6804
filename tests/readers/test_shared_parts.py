import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from satarc.readers import ccsds, times
from satarc.readers.duplicates import best_copies
from satarc.readers.layout import Field, Layout, gaps
from satarc.readers.source import ByteRange, InMemory, Joined
from satarc.readers.variables import safe_name


@given(st.lists(st.tuples(st.integers(1, 300), st.integers(1, 200)), max_size=6), st.integers(0, 5))
def test_walk_finds_every_whole_packet(runs, cut):
    lengths = [length for length, repeats in runs for _ in range(repeats)]
    packets = [struct.pack(">3H", 0x0800 | 149, 0xC000 | 77, length - 1) + b"\xaa" * length for length in lengths]
    octets = np.frombuffer(b"".join(packets) + struct.pack(">3H", 0, 0, 500)[: cut + 1], np.uint8)
    offsets, end = ccsds.walk(octets)
    assert [*offsets, end] == np.cumsum([0, *map(len, packets)]).tolist()
    found = ccsds.headers(octets, offsets)
    assert set(zip(found.apid, found.sequence_flags, found.sequence_count, strict=True)) <= {(149, 3, 77)}


def test_missed_packets_are_counted_across_the_wrap():
    assert ccsds.packets_missed(np.array([16382, 16383, 0, 3], np.uint16)).tolist() == [0, 0, 2]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 1), st.binary(min_size=2, max_size=2)), max_size=20))
def test_best_copy_has_the_fewest_faults_then_the_first_content(rows):
    keys, faults = (np.array([row[column] for row in rows], int) for column in (0, 1))
    content = np.frombuffer(b"".join(row[2] for row in rows), np.uint8).reshape(-1, 2)
    chosen = [rows[position] for position in best_copies([keys], [faults], content)]
    assert chosen == [min(row for row in rows if row[0] == key) for key in sorted(set(keys))]


@given(st.integers(0, 12), st.integers(0, 12))
def test_joined_spans_read_as_one_stream(offset, size):
    first, second = InMemory(b"..abc", "first"), InMemory(b"defgh..", "second")
    joined = Joined([ByteRange(first, 2, 3), ByteRange(second, 0, 5)])
    assert joined.read(offset, size) == b"abcdefgh"[offset : offset + size]
    assert (joined.locate(2), joined.locate(3), joined.open().read()) == ((first, 4), (second, 0), b"abcdefgh")


def test_day_of_year_knows_leap_years():
    instants = times.from_day_of_year([2020, 2021], [366, 60], times.HOUR)
    assert list(map(times.iso, instants)) == ["2020-12-31T01:00:00.000000Z", "2021-03-01T01:00:00.000000Z"]
    assert np.array(times.to_day_of_year(instants)).tolist() == [[2020, 2021], [366, 60], [times.HOUR] * 2]


def test_name_from_a_source_cannot_be_a_path():
    assert list(map(safe_name, ["SOLAR ZENITH ANGLE", "../../x", "3d", ""])) == [
        "SOLAR_ZENITH_ANGLE",
        "x",
        "v_3d",
        "v_",
    ]


def test_records_are_gathered_at_any_offset_even_from_a_strided_array():
    layout = Layout(size=3, byte_order=">", fields=[Field("word", 1, "u2")])
    octets = np.arange(12, dtype=np.uint8)[::2]
    assert layout.gather(octets, np.array([3, 0, 1]))["word"].tolist() == [0x080A, 0x0204, 0x0406]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8)), max_size=6), st.integers(0, 30), st.integers(0, 30))
def test_gaps_are_the_bytes_that_no_record_covers(records, start, stop):
    starts, stops = [at for at, _ in sorted(records)], [at + size for at, size in sorted(records)]
    found = gaps(starts, stops, start, stop)
    covered = {octet for at, size in records for octet in range(at, at + size)}
    assert [octet for gap in found for octet in range(*gap)] == sorted(set(range(start, stop)) - covered)
    assert all(low < high and high not in dict(found) for low, high in found)
