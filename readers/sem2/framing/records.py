"""Finding the data records in a file that may have gained, lost or changed bytes.

A record has no sync marker and no checksum of its own (NOAA KLM User's Guide, section 8.3.1.8.3). So a record is known
by a possible date, time and minor frame number. Once the 512-byte alignment is lost, it must also show its zero fill.
Where most records lie the same few bytes apart, up to `_LONGEST_FRAMING`, those bytes are framing that a tape or a
Fortran program added, and count as filler.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage
from satarc.readers.layout import gaps, runs
from satarc.readers.sem2.framing import clock
from satarc.readers.sem2.framing.headers import Preamble, find_preamble
from satarc.readers.sem2.layouts import DATA_RECORD, LAST_USED_OCTET, RECORD_SIZE, USED_PART, ZERO_FILL
from satarc.readers.source import CHUNK, Source
from satarc.readers.times import DAY, MILLISECOND, SECOND, iso

_YEARS = range(1998, 2047)
_CONTEXT = 128 * RECORD_SIZE
_LONGEST_FRAMING = 256
_MUST_BE_ZERO = np.concatenate([np.arange(first - 1, last) for first, last in ZERO_FILL])
_SIGNATURE_ZEROS = _MUST_BE_ZERO[_MUST_BE_ZERO < 48]


class RecordChunk(NamedTuple):
    """The records and headers that start in one chunk of a file, and its damage. Its other bytes are filler."""

    offsets: NDArray[np.int64]
    records: NDArray[np.void]
    stride: int
    """The size of a record with its framing."""
    preambles: list[Preamble]
    damage: list[Damage]


def is_plausible(records: NDArray[np.void]) -> NDArray[np.bool_]:
    year, day, minor_frame = records["year"], records["day"], records["minor_frame"]
    is_date = (year >= _YEARS.start) & (year < _YEARS.stop) & (day >= 1) & (day <= 365 + (year % 4 == 0))
    is_frame = (minor_frame % clock.MINOR_FRAMES_PER_RECORD == 0) & (clock.phases(records) < clock.RECORDS_PER_FRAME)
    return np.asarray(is_date & is_frame & (records["msec"] < (DAY + SECOND) // MILLISECOND))


def find_starts(octets: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Return every offset, aligned or not, at which a whole record seems to start."""
    room = max(len(octets) - RECORD_SIZE + 1, 0)
    starts = np.flatnonzero(octets[4 : 4 + room] == _YEARS.start >> 8)
    for octet in _SIGNATURE_ZEROS:
        starts = starts[octets[starts + octet] == 0]
    return starts[is_plausible(DATA_RECORD.gather(octets, starts))]


def read_chunks(source: Source) -> Iterator[RecordChunk]:
    """Account for every byte. Chunks overlap, so that each record is judged with its neighbours."""
    low = 0
    while low < source.size:
        base = max(low - _CONTEXT, 0)
        data = source.read(base, low - base + CHUNK + _CONTEXT)
        high = source.size if base + len(data) >= source.size else low + CHUNK
        octets = np.frombuffer(data, np.uint8)
        offsets = _locate(octets, -base % RECORD_SIZE)
        records, offsets, stride = USED_PART.gather(octets, offsets), base + offsets, _stride(offsets)
        between = gaps(offsets, offsets + stride, base, base + len(data))
        preambles = [
            found for start, stop in between if (found := find_preamble(data[start - base : stop - base], start))
        ]
        dumps = np.split(records, np.searchsorted(offsets, [preamble.offset for preamble in preambles]))
        is_trusted = np.concatenate([clock.has_trusted_time(dump) for dump in dumps])

        own = slice(*np.searchsorted(offsets, [low, high]))
        offsets, records, is_trusted = offsets[own], records[own], is_trusted[own]
        preambles = [preamble for preamble in preambles if low <= preamble.offset < high]
        high, lost = _lost_ranges(offsets, stride, preambles, low, high)
        label = (0, preambles[0].offset) if preambles else None
        damage = [
            Damage(start, stop - start, _reason_for_loss(stop - start, is_at_end=stop == source.size))
            for start, stop in lost
            if not _is_filler(data[start - base : stop - base], is_label=(start, stop) == label)
        ]
        damage += [_rejection(offsets[first:stop], records[first:stop]) for first, stop in runs(~is_trusted)]
        kept = np.flatnonzero(is_trusted)  # numpy takes records whole, but masks them field by field.
        yield RecordChunk(offsets[kept], records.take(kept), stride, preambles, damage)
        low = high


def _locate(octets: NDArray[np.uint8], expected: int) -> NDArray[np.int64]:
    """Return the offsets of the whole records, regaining the alignment wherever it is lost."""
    aligned = is_plausible(DATA_RECORD.read(octets[expected:]))
    offsets = expected + RECORD_SIZE * np.flatnonzero(aligned)
    # Where the records fill the grid after two headers, only those can hide a shifted record.
    is_regular = aligned[2:].all() and (len(octets) - expected) % RECORD_SIZE == 0
    if is_regular and set(find_starts(octets[: expected + 4 * RECORD_SIZE]).tolist()) <= set(offsets[:4].tolist()):
        return offsets
    # Off the grid a record must show its zero fill too, or lie right after one that does.
    signed = find_starts(octets)
    following = signed[signed + 2 * RECORD_SIZE <= len(octets)] + RECORD_SIZE
    following = following[is_plausible(DATA_RECORD.gather(octets, following))]
    offsets = np.union1d(offsets, np.union1d(signed, following))
    step = np.diff(offsets, append=offsets[-1:] + RECORD_SIZE)
    # A short step means lost bytes. Beside an odd step, a record is whole only if its zero fill is all in place.
    is_whole = step >= RECORD_SIZE
    doubtful = np.flatnonzero(is_whole & ((step % RECORD_SIZE != 0) | np.append(False, ~is_whole)[:-1]))
    is_whole[doubtful] = ~octets[offsets[doubtful, None] + _MUST_BE_ZERO].any(axis=1)
    return offsets[is_whole]


def _stride(offsets: NDArray[np.int64]) -> int:
    steps = np.diff(offsets)
    usual = int(np.median(steps)) if len(steps) > 2 else RECORD_SIZE
    return usual if usual <= RECORD_SIZE + _LONGEST_FRAMING and (steps == usual).sum() > len(steps) / 2 else RECORD_SIZE


def _lost_ranges(
    offsets: NDArray[np.int64], stride: int, preambles: list[Preamble], low: int, high: int
) -> tuple[int, list[tuple[int, int]]]:
    """Return where the chunk ends once its last record or header is whole, and what lies in neither nor in framing."""
    starts = np.append(offsets, np.array([preamble.offset for preamble in preambles], np.int64))
    stops = np.append(offsets + RECORD_SIZE, np.array([item.offset + item.size for item in preambles], np.int64))
    order, high = np.argsort(starts), int(stops.max(initial=high))
    found = gaps(starts[order], stops[order], low, high)
    return high, [(start, stop) for start, stop in found if stop - start > stride - RECORD_SIZE]


def _is_filler(data: bytes, *, is_label: bool) -> bool:
    """What precedes a file's first header is an archive's label, if it is text or too short for a lost record."""
    return not data.strip(b"\0") or (is_label and (data.isascii() or len(data) < RECORD_SIZE))


def _reason_for_loss(size: int, *, is_at_end: bool) -> str:
    if is_at_end and size < RECORD_SIZE:
        return f"the last record is cut short ({size} of {RECORD_SIZE} bytes)"
    return "no whole record with a valid time and frame number"


def _rejection(offsets: NDArray[np.int64], records: NDArray[np.void]) -> Damage:
    is_flagged = clock.has_bad_time_flag(records).all()
    fault = "is flagged as bad in the file" if is_flagged else "or the frame number fits no neighbour"
    return Damage(int(offsets[0]), len(offsets) * RECORD_SIZE, f"the time {iso(clock.times(records)[0])} {fault}")


def content(records: NDArray[Any]) -> NDArray[np.uint8]:
    return records.view(np.uint8).reshape(-1, records.itemsize)[:, :LAST_USED_OCTET]
