"""The times of data records, and which of them to trust.

A wrong time would move a record to another day, or displace another record, and no checksum covers it. But the time and
the minor frame number check each other, because both advance by one step every 2 s (NOAA KLM User's Guide, section
8.3.1.8.3). Two records fit each other if they do so within `JITTER` and `_CLOCK_RATE_ERROR`, across a gap of
`_LONGEST_GAP` at most. A run is a series of records that each fit the one before, with no gap. These are rejected:

- a record that fits none of the `_NEIGHBOURS` on each side of it, where those fit each other;
- a run in which the file flags every time as bad;
- a run of up to `_LONGEST_EXCURSION` records that fits neither side, although it exactly fills the hole between them;
- such a short run that continues a longer one in all but its date.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.sem2.layouts import BAD_TIME, TIME_SEQUENCE_ERROR
from satarc.readers.times import DAY, HOUR, MILLISECOND, SECOND, from_day_of_year

PERIOD = 2 * SECOND
RECORDS_PER_FRAME = 16
MINOR_FRAMES_PER_RECORD = 20
JITTER = 50 * MILLISECOND

_CLOCK_RATE_ERROR = 1e-5
_LONGEST_GAP = 2 * HOUR
_NEIGHBOURS = 3
_LONGEST_EXCURSION = 32


def times(records: NDArray[np.void]) -> NDArray[np.int64]:
    return from_day_of_year(records["year"], records["day"], records["msec"].astype(np.int64) * MILLISECOND)


def phases(records: NDArray[np.void]) -> NDArray[np.int64]:
    """Return each record's place in its major frame, 0 to 15, which decides what its words hold."""
    return records["minor_frame"].astype(np.int64) // MINOR_FRAMES_PER_RECORD


def has_bad_time_flag(records: NDArray[np.void]) -> NDArray[np.bool_]:
    return np.asarray(
        (records["quality_flags"] & TIME_SEQUENCE_ERROR) | (records["time_quality_flags"] & BAD_TIME) != 0
    )


def has_trusted_time(records: NDArray[np.void]) -> NDArray[np.bool_]:
    """Judge the records of one dump, in the order of the file."""
    if not len(records):
        return np.zeros(0, bool)
    time, phase = times(records), phases(records)
    follows = _is_steps_apart(np.diff(time), np.diff(phase), 1)
    starts = np.flatnonzero(np.append(True, ~follows))
    lengths = np.diff(starts, append=len(time))
    is_rejected = np.logical_and.reduceat(has_bad_time_flag(records), starts)
    is_rejected |= _is_excursion(time, phase, starts, lengths)
    is_trusted = ~np.repeat(is_rejected, lengths)
    is_trusted[is_trusted] = _fits_a_neighbour(time[is_trusted], phase[is_trusted])
    return is_trusted


def _is_steps_apart(
    gap: NDArray[np.int64], phase_change: NDArray[np.int64], steps: NDArray[np.int64] | int
) -> NDArray[np.bool_]:
    is_on_time = np.abs(gap - steps * PERIOD) <= JITTER + np.abs(steps * PERIOD) * _CLOCK_RATE_ERROR
    return np.asarray(is_on_time & ((phase_change - steps) % RECORDS_PER_FRAME == 0))


def _is_excursion(
    time: NDArray[np.int64], phase: NDArray[np.int64], starts: NDArray[np.intp], lengths: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Say of each run whether the runs beside it show its times to be wrong."""
    is_wrong = np.zeros(len(starts), bool)
    before, after = starts[1:] - 1, starts[1:]
    hole, turn = time[after[1:]] - time[before[:-1]], phase[after[1:]] - phase[before[:-1]]
    # Between two wrong runs of the same offset lies a right one, which is told from them by being the longest.
    is_longest = lengths[1:-1] > np.maximum(lengths[:-2], lengths[2:])
    is_wrong[1:-1] = _is_steps_apart(hole, turn, lengths[1:-1] + 1) & ~is_longest
    only_date_differs = _is_steps_apart((time[after] - time[before]) % DAY, phase[after] - phase[before], 1)
    is_wrong[1:] |= only_date_differs & (lengths[1:] < lengths[:-1])
    is_wrong[:-1] |= only_date_differs & (lengths[:-1] < lengths[1:])
    return is_wrong & (lengths <= _LONGEST_EXCURSION)


def _fits_a_neighbour(time: NDArray[np.int64], phase: NDArray[np.int64]) -> NDArray[np.bool_]:
    agreed, near = np.zeros(len(time), bool), np.full(len(time), len(time) == 1)
    for distance in range(1, _NEIGHBOURS + 1):
        gap = time[distance:] - time[:-distance]
        is_near = np.abs(gap) <= _LONGEST_GAP
        steps = np.rint(gap / PERIOD).astype(np.int64)
        fits = is_near & _is_steps_apart(gap, phase[distance:] - phase[:-distance], steps)
        for side in (slice(distance, None), slice(None, -distance)):
            agreed[side] |= fits
            near[side] |= is_near
    padded = np.pad(agreed, _NEIGHBOURS)
    outvoted = np.any([padded[shift : shift + len(time)] for shift in range(2 * _NEIGHBOURS + 1)], axis=0)
    return np.asarray(agreed | (near & ~outvoted))
