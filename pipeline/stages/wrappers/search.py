"""Finding the way on in a damaged wrapper, and saying what was passed over."""

import re
from collections.abc import Iterator, Sequence
from typing import IO

MAX_SEARCHES = 1000
"""So many places in a wrapper are tried for a way on. Whatever then remains is reported as passed over."""

_PIECE, _LONGEST_MATCH = 1 << 16, 16
_FAULTS_SHOWN = 3


def read_at(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def matches(file: IO[bytes], pattern: re.Pattern[bytes], start: int) -> Iterator[int]:
    """Yield each offset, from `start` on, at which a short pattern matches."""
    while piece := read_at(file, start, _PIECE + _LONGEST_MATCH):
        at = 0
        while (match := pattern.search(piece, at)) and match.start() < _PIECE:
            yield start + match.start()
            at = match.start() + 1
        start += _PIECE


def after_zeros(file: IO[bytes], start: int) -> int:
    """Return the offset of the first byte from `start` on that is not zero, or that of the end."""
    size = 512
    while piece := read_at(file, start, size):
        if rest := piece.lstrip(b"\0"):
            return start + len(piece) - len(rest)
        start, size = start + len(piece), _PIECE
    return start


def summary(faults: Sequence[str]) -> str:
    more = len(faults) - _FAULTS_SHOWN
    return "; ".join(faults[:_FAULTS_SHOWN]) + (f"; and {more:,} more" if more > 0 else "")
