"""The bytes that a reader sees. Where they live, and how they were wrapped, is the pipeline's business."""

from __future__ import annotations

import hashlib
import io
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

CHUNK = 8 << 20
_SHORT_GAP, _LONG_GAP, _WORTH_A_READ = 64 << 10, 1 << 20, 16 << 10
"""Bytes. A read goes on over a short gap, and over a long one for as long as it has little that is wanted."""


class Source(ABC):
    """Read-only bytes with random access. A source pickles small, so tiles may carry one to another worker."""

    name: str
    """The file's name, without its folders or a compression suffix."""
    size: int
    digest: str
    """Identifies the content. It is not known until the file has been indexed."""
    cuts: tuple[int, ...] = ()
    """The offsets at which one file ends and the next begins, if this source joins several."""

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or fewer only at the end."""

    def read_ranges(self, starts: Sequence[int], stops: Sequence[int]) -> bytes:
        """Private. Return many small ranges end to end, in few reads, as each may be a request to a server."""
        parts = [b""] * len(starts)
        for group in _neighbours(starts, stops):
            low = starts[group[0]]
            data = self.read(low, max(stops[number] for number in group) - low)
            for number in group:
                parts[number] = data[starts[number] - low : stops[number] - low]
        return b"".join(parts)

    def chunks(self, start: int = 0, stop: int | None = None, size: int = CHUNK) -> Iterator[tuple[int, bytes]]:
        """Yield (offset, bytes) over a range."""
        stop = self.size if stop is None else min(stop, self.size)
        for offset in range(start, stop, size):
            yield offset, self.read(offset, min(size, stop - offset))

    def open(self) -> io.BufferedReader:
        """Return a seekable file, for libraries that want one."""
        return io.BufferedReader(_Cursor(self), buffer_size=1 << 16)

    @property
    def files(self) -> tuple[Source, ...]:
        return (self,)

    def locate(self, offset: int) -> tuple[Source, int]:
        """Return the file that holds a byte, and the byte's offset there."""
        return self, offset


def _neighbours(starts: Sequence[int], stops: Sequence[int]) -> Iterator[list[int]]:
    """Group the numbers of some ranges into those that one read is to fetch."""
    group: list[int] = []
    wanted = 0
    for number in sorted(range(len(starts)), key=starts.__getitem__):
        longest = _LONG_GAP if wanted < _WORTH_A_READ else _SHORT_GAP
        if group and (starts[number] - stops[group[-1]] > longest or stops[number] - starts[group[0]] > CHUNK):
            yield group
            group, wanted = [], 0
        group.append(number)
        wanted += stops[number] - starts[number]
    if group:
        yield group


class InMemory(Source):
    def __init__(self, data: bytes, name: str = "memory") -> None:
        self._data = data
        self.name, self.size, self.digest = name, len(data), hashlib.sha256(data).hexdigest()

    def read(self, offset: int, size: int) -> bytes:
        return self._data[offset : offset + size]


class ByteRange(NamedTuple):
    source: Source
    offset: int
    size: int


class Joined(Source):
    """Ranges of consecutive files, read as one stream."""

    def __init__(self, spans: Sequence[ByteRange]) -> None:
        self.spans = tuple(spans)
        *cuts, self.size = accumulate(span.size for span in spans)
        self.cuts = tuple(cuts)
        self.name = spans[0].source.name
        recipe = [(span.source.digest, span.offset, span.size) for span in spans]
        self.digest = hashlib.sha256(repr(recipe).encode()).hexdigest()

    def read(self, offset: int, size: int) -> bytes:
        parts = []
        for span, start in zip(self.spans, (0, *self.cuts), strict=True):
            low, high = max(offset - start, 0), min(offset + size - start, span.size)
            if low < high:
                parts.append(span.source.read(span.offset + low, high - low))
        return b"".join(parts)

    @property
    def files(self) -> tuple[Source, ...]:
        return tuple(span.source for span in self.spans)

    def locate(self, offset: int) -> tuple[Source, int]:
        number = bisect_right(self.cuts, offset)
        span = self.spans[number]
        return span.source, span.offset + offset - (0, *self.cuts)[number]


class Bridge(Joined):
    """The stream around the end of one file, indexed to recover what neither side holds whole."""

    def __init__(self, spans: Sequence[ByteRange], owned: tuple[int, int], cut: int) -> None:
        super().__init__(spans)
        self._owned, self._cut = owned, cut
        self.digest = hashlib.sha256(repr((self.digest, owned, cut)).encode()).hexdigest()

    def answers_for(self, start: Any, stop: Any) -> Any:
        """Say whether units at these offsets are this bridge's to report, rather than a file's or another bridge's.

        Measure a unit with all that it takes to read it, such as the frames that carry it. Arrays work too.
        """
        return (start >= self._owned[0]) & (start < self._owned[1]) & (stop > self._cut)


class _Cursor(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._source.size)[whence]
        if position < 0:
            raise OSError("seek before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        wanted = min(len(view), self._source.size - self._position)
        data = self._source.read(self._position, wanted) if wanted > 0 else b""
        view[: len(data)] = data
        self._position += len(data)
        return len(data)
