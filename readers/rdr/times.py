"""Packet time is UTC. All arithmetic is done in IET, which is microseconds of TAI since 1958 and has no steps."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from satarc.readers.times import DAY, MILLISECOND, SECOND, instant

EPOCH = instant("1958-01-01")
EARLIEST, LATEST = instant("2011-01-01") - EPOCH, instant("2061-01-01") - EPOCH


@cache
def _steps() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the midnights, in UTC since 1958, at which TAI - UTC changed, and its value from each on."""
    import erfa

    table = [row for row in erfa.leap_seconds.get().tolist() if row[0] >= 1972]
    midnights = [instant(f"{year}-{month:02}-01") - EPOCH for year, month, _ in table]
    return np.array(midnights), np.array([round(seconds) * SECOND for *_, seconds in table])


def _offset(since_epoch: NDArray[np.int64]) -> NDArray[np.int64]:
    midnights, offsets = _steps()
    return np.asarray(offsets[np.searchsorted(midnights[1:], since_epoch, "right")])


def is_valid(records: NDArray[Any], prefix: str = "") -> NDArray[np.bool_]:
    day, ms, us = (records[prefix + part] for part in ("day", "ms", "us"))
    in_mission = (day >= EARLIEST // DAY) & (day < LATEST // DAY)
    return np.asarray(in_mission & (ms < (DAY + SECOND) // MILLISECOND) & (us < MILLISECOND))


def from_code(records: NDArray[Any], prefix: str = "") -> NDArray[np.int64]:
    """Return the IET of day-segmented time codes. A leap second still has its own day's offset."""
    day, ms, us = (records[prefix + part].astype(np.int64) for part in ("day", "ms", "us"))
    return np.asarray(day * DAY + ms * MILLISECOND + us + _offset(day * DAY))


def from_utc(instants: ArrayLike) -> NDArray[np.int64]:
    since_epoch = np.asarray(instants, np.int64) - EPOCH
    return np.asarray(since_epoch + _offset(since_epoch))


def to_code(iet: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Return the day, the millisecond of the day and the microsecond."""
    day = (to_utc(iet) - EPOCH) // DAY
    ms, us = np.divmod(np.asarray(iet, np.int64) - from_utc(day * DAY + EPOCH), MILLISECOND)
    return day, ms, us


def to_utc(iet: ArrayLike) -> NDArray[np.int64]:
    """Return instants. They have no room for a leap second, so it is squeezed into its day's last millisecond."""
    iet = np.asarray(iet, np.int64)
    midnights, offsets = _steps()
    changes = (midnights + offsets)[1:]
    if iet.size:
        first, last = np.searchsorted(changes, [iet.min(), int(iet.max()) + SECOND], "right")
        if first == last:
            return np.asarray(iet + (EPOCH - offsets[first]))
    era = np.searchsorted(changes, iet, "right")
    since_epoch, end = iet - offsets[era], np.append(midnights[1:], np.iinfo(np.int64).max // 2)[era]
    squeezed = end - MILLISECOND + (since_epoch - end) // (SECOND // MILLISECOND)
    return np.asarray(np.where(since_epoch >= end, squeezed, since_epoch) + EPOCH)


def in_leap_second(iet: NDArray[np.int64]) -> NDArray[np.bool_]:
    return np.asarray(from_utc(to_utc(iet)) != iet)
