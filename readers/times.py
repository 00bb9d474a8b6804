"""Instants are integers: microseconds since 1970-01-01 UTC, counting no leap seconds."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

MILLISECOND = 1_000
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NO_TIME = int(np.iinfo(np.int64).min)
"""NaT, as an instant."""


def instant(text: str) -> int:
    """Return the instant of an ISO 8601 date or time that has no zone."""
    return int(np.datetime64(text, "us").astype(np.int64))


def iso(time: int) -> str:
    return f"{np.datetime64(int(time), 'us')}Z"


def as_datetime(times: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(times, np.int64).astype("datetime64[us]")


def from_day_of_year(year: ArrayLike, day: ArrayLike, microseconds: ArrayLike = 0) -> NDArray[np.int64]:
    """Add the parts as durations, so day 366 of a common year or second 86,400 rolls over."""
    new_year = (np.asarray(year, np.int64) - 1970).astype("datetime64[Y]").astype("datetime64[us]").astype(np.int64)
    return np.asarray(new_year + (np.asarray(day, np.int64) - 1) * DAY + np.asarray(microseconds, np.int64))


def to_day_of_year(times: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Return the year, the day of the year (from 1) and the microseconds of the day."""
    year = as_datetime(times).astype("datetime64[Y]").astype(np.int64) + 1970
    day, microseconds = np.divmod(np.asarray(times, np.int64) - from_day_of_year(year, 1), DAY)
    return year, day + 1, microseconds
