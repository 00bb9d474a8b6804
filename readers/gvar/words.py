"""GVAR's ways of writing numbers: packed words, Gould floats and BCD time tags."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.times import DAY, HOUR, MILLISECOND, MINUTE, NO_TIME, SECOND, from_day_of_year

_FIRST_YEAR, _LAST_YEAR = 1990, 2060
_FLYWHEEL = 0x80
_LONG_LINE = 8192
_LOW_WORDS = 0x3FF_0000_03FF


def unpack(data: bytes, word_size: int) -> NDArray[Any]:
    """Return the whole words in `data`, which are packed highest bit first."""
    if word_size == 8:
        return np.frombuffer(data, np.uint8)
    if word_size == 10 and len(data) >= _LONG_LINE:
        return _spread_tens(data)
    from imagecodecs import packints_decode

    return np.asarray(packints_decode(data, "u2" if word_size > 8 else "u1", word_size))


def _spread_tens(data: bytes) -> NDArray[np.uint16]:
    """Spread each five bytes over eight. For a visible line of a full disk this takes half of imagecodecs' time."""
    lanes = np.ndarray(-(-len(data) // 5), ">u8", data + bytes(7), strides=5).astype("<u8")
    pairs = lanes >> 44
    lanes <<= 8
    lanes &= 0xFFFFF << 32
    pairs |= lanes
    np.bitwise_and(pairs, _LOW_WORDS, out=lanes)
    lanes <<= 16
    pairs >>= 10
    pairs &= _LOW_WORDS
    pairs |= lanes
    return np.asarray(pairs.view("<u2")[: len(data) * 8 // 10])


def gould(words: NDArray[Any]) -> NDArray[np.float64]:
    """Convert 32-bit Gould floats. Unlike IBM's, they are negated by the two's complement of the whole word."""
    signed = words.astype(np.uint32).view(np.int32).astype(np.int64)
    size = np.abs(signed)
    return np.asarray(np.sign(signed) * np.ldexp(size & 0xFFFFFF, 4 * ((size >> 24) - 70)))


def instants(tags: NDArray[np.uint8]) -> NDArray[np.int64]:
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


def instant(tag: bytes) -> int:
    """Do the same for one tag, at a fraction of numpy's cost."""
    digits = (tag[:2] + bytes([tag[2] & ~_FLYWHEEL]) + tag[3:8]).hex()
    if not digits.isdigit():
        return NO_TIME
    year, day, hour, minute = int(digits[:4]), int(digits[4:7]), int(digits[7:9]), int(digits[9:11])
    if not _is_possible(year, day, hour, minute, int(digits[11:13])):
        return NO_TIME
    return _new_year(year) + (day - 1) * DAY + hour * HOUR + minute * MINUTE + int(digits[11:]) * MILLISECOND


def _is_possible(year: Any, day: Any, hour: Any, minute: Any, second: Any) -> Any:
    in_year = (day >= 1) & (day <= 365 + (year % 4 == 0))
    return (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & in_year & (hour < 24) & (minute < 60) & (second <= 60)


@lru_cache
def _new_year(year: int) -> int:
    return int(from_day_of_year(year, 1))
