"""gzip, bzip2 and xz. A file may hold many streams, as pbzip2, bgzip and `cat` make them, with zeros in between.

Python's own file classes stop without a word at padding or at a damaged stream, so the streams are taken one by one.
After damage, the next stream is searched for by its magic number. That number also occurs by chance, and in a
compressed file that the damaged stream holds verbatim. So a candidate must be intact or give `_CONVINCING` bytes. A
stream that was cut short runs on into its successor before the decoder notices, so the search starts `_OVERRUN` bytes
before that point. There a candidate must be intact, and be followed by another stream or by the end of the file.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any

from satarc.pipeline.stages.wrappers.search import MAX_SEARCHES, after_zeros, matches, read_at, summary

MAGIC = {
    "gzip": re.compile(rb"\x1f\x8b\x08[\x00-\x1f]"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
}

_READ_SIZE, _MOST_AT_ONCE = 1 << 13, 1 << 18
_CONVINCING = 1 << 12
_OVERRUN = 2 << 20
_CORRUPT = (OSError, EOFError, zlib.error, lzma.LZMAError)


class _GzipDecompressor:
    """zlib with the interface of `BZ2Decompressor`. It hands over what came before an error, which zlib would drop."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self._error: zlib.error | None = None
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        """Deflate expands at most 1,032 times, so the size of `data` is limit enough."""
        if self._error:
            raise self._error
        before = self._zlib.copy()
        try:
            plain = self._zlib.decompress(data)
        except zlib.error as error:
            self._error, self.needs_input, pieces = error, False, []
            with suppress(zlib.error):
                for at in range(len(data)):
                    pieces.append(before.decompress(data[at : at + 1]))
            return b"".join(pieces)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        return plain


_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": _GzipDecompressor,
    "bzip2": bz2.BZ2Decompressor,
    "xz": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ),
}


class CompressedStreams:
    """The streams of one file. `limit` bounds the bytes that are expanded only to try a candidate."""

    def __init__(self, kind: str, file: IO[bytes], size: int, limit: int) -> None:
        self._kind, self._file, self._size = kind, file, size
        self._searches_left, self._trial_bytes_left = MAX_SEARCHES, limit
        self._faults: list[str] = []
        self.breaks: list[int] = []
        """The offsets in the expanded bytes at which some may be missing."""

    @property
    def fault(self) -> str:
        return summary(self._faults)

    def expand(self, write: Callable[[bytes], object]) -> None:
        start = written = 0
        while start < self._size:
            before = written
            try:
                for data in self._stream(start):
                    write(data)
                    written += len(data)
            except _CORRUPT as error:
                noticed = self._file.tell()
                following = self._next_stream(max(start + 1, noticed - _OVERRUN), noticed)
                cause = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
                place = f" from byte {start:,} to {following:,}" if start or following < self._size else ""
                self._faults.append(
                    f"the {self._kind} stream{place} {cause}; {written - before:,} bytes came out of it"
                )
            else:
                start = after_zeros(self._file, self._file.tell())
                if self._is_boundary(start):
                    continue
                following = self._next_stream(start, start)
                self._faults.append(
                    f"{following - start:,} bytes at byte {start:,} are neither padding nor a {self._kind} stream"
                )
            self.breaks.append(written)
            start = following

    def _stream(self, start: int) -> Iterator[bytes]:
        """Expand one stream, and leave the file at its end."""
        decompressor = _DECOMPRESSORS[self._kind]()
        self._file.seek(start)
        while not decompressor.eof:
            is_hungry = decompressor.needs_input
            packed = self._file.read(_READ_SIZE) if is_hungry else b""
            if plain := decompressor.decompress(packed, _MOST_AT_ONCE):
                yield plain
            elif is_hungry and not packed and not decompressor.eof:
                raise EOFError
        self._file.seek(self._file.tell() - len(decompressor.unused_data))

    def _is_boundary(self, offset: int) -> bool:
        return offset >= self._size or bool(MAGIC[self._kind].match(read_at(self._file, offset, 16)))

    def _next_stream(self, start: int, noticed: int) -> int:
        """Return the offset of the next stream, or that of the end. Damage was noticed at `noticed`."""
        for offset in matches(self._file, MAGIC[self._kind], start):
            self._searches_left -= 1
            if self._searches_left < 0:
                break
            # bzip2 holds nothing verbatim, and its magic number is too long to occur by chance.
            if self._kind == "bzip2" or self._is_stream(offset, may_be_content=offset < noticed):
                return offset
        return self._size

    def _is_stream(self, offset: int, *, may_be_content: bool) -> bool:
        size = 0
        with suppress(*_CORRUPT):
            for data in self._stream(offset):
                size += len(data)
                self._trial_bytes_left -= len(data)
                if self._trial_bytes_left < 0:
                    return False
                if size >= _CONVINCING and not may_be_content:
                    return True
            return not may_be_content or self._is_boundary(after_zeros(self._file, self._file.tell()))
        return False
