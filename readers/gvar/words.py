"""GVAR's ways of writing numbers: packed words, Gould floats and BCD time tags."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.times import HOUR, MILLISECOND, MINUTE, NO_TIME, SECOND, from_day_of_year

_FIRST_YEAR, _LAST_YEAR = 1990, 2060
_FLYWHEEL = 0x80
_TO_THE_TOP = np.tile(np.array([1, 4, 16, 64], np.uint16), 8192)
"""What moves each ten-bit word to the top of the two bytes that hold it, for as many words as a block can have."""


def unpack(data: bytes, word_size: int) -> NDArray[Any]:
    """Return the whole words in `data`, which are packed highest bit first."""
    if word_size == 8:
        return np.frombuffer(data, np.uint8)
    from imagecodecs import packints_decode

    return np.asarray(packints_decode(data, "u2" if word_size > 8 else "u1", word_size))


def unpack_tens(data: bytes, skip: int, out: NDArray[np.uint16]) -> None:
    """Fill the rows of `out` with ten-bit words, from word `skip` of as many equal parts of `data`.

    This is faster than imagecodecs, and saves a copy.
    """
    rows, count = out.shape
    for column in range(min(count, 4)):
        # Every fourth word starts at the same bit of a byte, five bytes on.
        words = out[:, column::4]
        words[...] = np.ndarray(words.shape, ">u2", data, (skip + column) * 10 // 8, (len(data) // rows, 5))
    out *= _TO_THE_TOP[skip : skip + count]
    out >>= 6


def gould(words: NDArray[Any]) -> NDArray[np.float64]:
    """Convert 32-bit Gould floats. Unlike IBM's, they are negated by the two's complement of the whole word."""
    signed = words.astype(np.uint32).view(np.int32).astype(np.int64)
    size = np.abs(signed)
    return np.asarray(np.sign(signed) * np.ldexp(size & 0xFFFFFF, 4 * ((size >> 24) - 70)))


def times_of_tags(tags: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Convert time tags that lie along the last axis. One that is unset or impossible gives `NO_TIME`."""
    digits = np.stack([tags >> 4, tags & 15], axis=-1).reshape(*tags.shape[:-1], 16).astype(np.int32)
    digits[..., 4] &= ~(_FLYWHEEL >> 4)
    year, day, hour, minute, second, milliseconds = (
        digits[..., start:stop] @ 10 ** np.arange(stop - start - 1, -1, -1)
        for start, stop in ((0, 4), (4, 7), (7, 9), (9, 11), (11, 13), (13, 16))
    )
    valid = (digits < 10).all(axis=-1) & _is_possible(year, day, hour, minute, second)
    clock = hour * HOUR + minute * MINUTE + second * SECOND + milliseconds * MILLISECOND
    return np.where(valid, from_day_of_year(year, day, clock), NO_TIME)


def time_of_tag(tag: bytes) -> int:
    """Do the same for one tag, at a fraction of numpy's cost."""
    digits = tag[:8].hex()
    minute, rest = _minute(digits[:11]), digits[11:]
    if rest.startswith("6"):
        return int(times_of_tags(np.frombuffer(tag[:8], np.uint8)))
    is_possible = minute != NO_TIME and rest.isdigit() and int(rest) < 60_000
    return minute + int(rest) * MILLISECOND if is_possible else NO_TIME


@lru_cache
def _minute(digits: str) -> int:
    digits = f"{digits[:4]}{int(digits[4], 16) & ~(_FLYWHEEL >> 4)}{digits[5:]}"
    if not digits.isdigit():
        return NO_TIME
    year, day, hour, minute = int(digits[:4]), int(digits[4:7]), int(digits[7:9]), int(digits[9:])
    if not _is_possible(year, day, hour, minute, 0):
        return NO_TIME
    return int(from_day_of_year(year, day, hour * HOUR + minute * MINUTE))


def _is_possible(year: Any, day: Any, hour: Any, minute: Any, second: Any) -> Any:
    in_year = (day >= 1) & (day <= 365 + (year % 4 == 0))
    # Elsewhere, second 60 is second 20 or 40 with a wrong bit.
    may_leap = (hour == 23) & (minute == 59) & ((day == 181 + (year % 4 == 0)) | (day == 365 + (year % 4 == 0)))
    return (
        (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & in_year & (hour < 24) & (minute < 60) & (second < 60 + may_leap)
    )
