"""Finding the data records in a file that may have gained, lost or changed bytes.

A record has no sync marker and no checksum of its own (NOAA KLM User's Guide, section 8.3.1.8.3). So a record is known
by a possible date, time and minor frame number. Once the 512-byte alignment is lost, it must also show its zero fill.

A wrong bit in a time would move a record to another day, or displace another record. The time and the minor frame
number check each other, because both advance by one step every 2 s. A record must fit one of the `_NEIGHBOURS` on each
side of it, within `_JITTER` and `_CLOCK_RATE_ERROR`, across a gap of `_LONGEST_GAP` at most.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage
from satarc.readers.layout import gaps, runs
from satarc.readers.sem2.layouts import DATA_RECORD, LAST_USED_OCTET, RECORD_SIZE, ZERO_FILL
from satarc.readers.source import CHUNK, Source
from satarc.readers.times import DAY, HOUR, MILLISECOND, SECOND, from_day_of_year, iso

PERIOD = 2 * SECOND
RECORDS_PER_FRAME = 16
MINOR_FRAMES_PER_RECORD = 20

_YEARS = range(1998, 2047)
_JITTER = 50 * MILLISECOND
_CLOCK_RATE_ERROR = 1e-5
_LONGEST_GAP = 2 * HOUR
_NEIGHBOURS = 3
_CONTEXT = 128 * RECORD_SIZE
_MUST_BE_ZERO = np.concatenate([np.arange(first - 1, last) for first, last in ZERO_FILL])
_SIGNATURE_ZEROS = _MUST_BE_ZERO[_MUST_BE_ZERO < 48]


class RecordChunk(NamedTuple):
    """The records that start in one chunk of a file, and what became of the chunk's other bytes."""

    offsets: NDArray[np.int64]
    records: NDArray[np.void]
    filler: int
    damage: list[Damage]


def times(records: NDArray[np.void]) -> NDArray[np.int64]:
    return from_day_of_year(records["year"], records["day"], records["msec"].astype(np.int64) * MILLISECOND)


def phases(records: NDArray[np.void]) -> NDArray[np.int64]:
    """Return each record's place in its major frame, 0 to 15, which decides what its words hold."""
    return records["minor_frame"].astype(np.int64) // MINOR_FRAMES_PER_RECORD


def is_plausible(records: NDArray[np.void]) -> NDArray[np.bool_]:
    year, day, minor_frame = records["year"], records["day"], records["minor_frame"]
    is_date = (year >= _YEARS.start) & (year < _YEARS.stop) & (day >= 1) & (day <= 365 + (year % 4 == 0))
    is_frame = (minor_frame % MINOR_FRAMES_PER_RECORD == 0) & (phases(records) < RECORDS_PER_FRAME)
    return np.asarray(is_date & is_frame & (records["msec"] < (DAY + SECOND) // MILLISECOND))


def find_starts(octets: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Return every offset, aligned or not, at which a whole record seems to start."""
    room = max(len(octets) - RECORD_SIZE + 1, 0)
    starts = np.flatnonzero(octets[4 : 4 + room] == _YEARS.start >> 8)
    for octet in _SIGNATURE_ZEROS:
        starts = starts[octets[starts + octet] == 0]
    return starts[is_plausible(DATA_RECORD.gather(octets, starts))]


def read_chunks(source: Source, start: int) -> Iterator[RecordChunk]:
    """Account for every byte from `start` on. Chunks overlap, so that each record is judged with its neighbours."""
    position = start
    while position < source.size:
        base = max(position - _CONTEXT, start)
        octets = np.frombuffer(source.read(base, position - base + CHUNK + _CONTEXT), np.uint8)
        offsets = _locate(octets, (start - base) % RECORD_SIZE)
        records = DATA_RECORD.gather(octets, offsets)
        is_in_step = _in_step(times(records), phases(records))
        low = position - base
        high = len(octets) if base + len(octets) >= source.size else low + CHUNK
        is_in_chunk = (offsets >= low) & (offsets < high)
        offsets, records, is_in_step = offsets[is_in_chunk], records[is_in_chunk], is_in_step[is_in_chunk]
        high = max(high, int(offsets.max(initial=0)) + RECORD_SIZE if len(offsets) else 0)
        filler, damage = _account_for_gaps(octets, offsets, low, high, base, source.size)
        for first, stop in runs(~is_in_step):
            reason = f"the time {iso(times(records[first : first + 1])[0])} or the frame number fits no neighbour"
            damage.append(Damage(base + int(offsets[first]), (stop - first) * RECORD_SIZE, reason))
        yield RecordChunk(base + offsets[is_in_step], records[is_in_step], filler, damage)
        position = base + high


def _locate(octets: NDArray[np.uint8], expected: int) -> NDArray[np.int64]:
    """Return the offsets of the whole records, regaining the alignment wherever it is lost."""
    aligned = is_plausible(DATA_RECORD.read(octets[expected:]))
    offsets = expected + RECORD_SIZE * np.flatnonzero(aligned)
    if aligned.all() and (len(octets) - expected) % RECORD_SIZE == 0:
        return offsets
    # Off the grid a record must show its zero fill too, or lie right after one that does.
    signed = find_starts(octets)
    following = signed[signed + 2 * RECORD_SIZE <= len(octets)] + RECORD_SIZE
    following = following[is_plausible(DATA_RECORD.gather(octets, following))]
    offsets = np.union1d(offsets, np.union1d(signed, following))
    step = np.diff(offsets, append=offsets[-1:] + RECORD_SIZE)
    # A short step means lost bytes. After an odd long one, the new bytes lie outside the record only if its zero
    # fill is all in place.
    is_whole = step >= RECORD_SIZE
    doubtful = np.flatnonzero(is_whole & (step % RECORD_SIZE != 0))
    is_whole[doubtful] = ~octets[offsets[doubtful, None] + _MUST_BE_ZERO].any(axis=1)
    return offsets[is_whole]


def _account_for_gaps(
    octets: NDArray[np.uint8], offsets: NDArray[np.int64], low: int, high: int, base: int, size: int
) -> tuple[int, list[Damage]]:
    """Account for the bytes that lie in no record."""
    filler, damage = 0, []
    for start, stop in gaps(offsets, offsets + RECORD_SIZE, low, high):
        if not octets[start:stop].any():
            filler += stop - start
        elif base + stop == size and stop - start < RECORD_SIZE:
            reason = f"the last record is cut short ({stop - start} of {RECORD_SIZE} bytes)"
            damage.append(Damage(base + start, stop - start, reason))
        else:
            damage.append(Damage(base + start, stop - start, "no whole record with a valid time and frame number"))
    return filler, damage


def _in_step(time: NDArray[np.int64], phase: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Reject a record whose time and frame number fit none of its neighbours, where those fit each other.

    A record every 2 s and the frame counter check each other, as there is no checksum on either.
    """
    agreed, near = np.zeros(len(time), bool), np.full(len(time), len(time) == 1)
    for distance in range(1, _NEIGHBOURS + 1):
        gap = time[distance:] - time[:-distance]
        steps = np.rint(gap / PERIOD).astype(np.int64)
        is_near = np.abs(gap) <= _LONGEST_GAP
        fits = is_near & (np.abs(gap - steps * PERIOD) <= _JITTER + np.abs(gap) * _CLOCK_RATE_ERROR)
        fits &= (phase[distance:] - phase[:-distance] - steps) % RECORDS_PER_FRAME == 0
        for side in (slice(distance, None), slice(None, -distance)):
            agreed[side] |= fits
            near[side] |= is_near
    padded = np.pad(agreed, _NEIGHBOURS)
    outvoted = np.any([padded[shift : shift + len(time)] for shift in range(2 * _NEIGHBOURS + 1)], axis=0)
    return np.asarray(agreed | (near & ~outvoted))


def content(records: NDArray[Any]) -> NDArray[np.uint8]:
    return records.view(np.uint8).reshape(-1, RECORD_SIZE)[:, :LAST_USED_OCTET]
