"""zip bundles, as PKWARE's APPNOTE.TXT describes them.

zipfile reads only the last directory of a file, and only what that lists. Here every directory is found, working back
from the end, which reads bundles that were joined with `cat`. Bytes that belong to no directory or member are reported.
"""

import bz2
import io
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from typing import IO, cast

from satarc.pipeline.stages.wrappers.search import MAX_SEARCHES, after_zeros, read_at

_END_RECORD, _END_RECORD_SIZE = b"PK\x05\x06", 22
_LOCAL_HEADER = struct.Struct("<26xHH")
_ENCRYPTED, _HAS_DESCRIPTOR, _LONGEST_DESCRIPTOR = 0x1, 0x8, 24
_READABLE = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}
_READ_SIZE = 1 << 18
_CORRUPT = (OSError, EOFError, ValueError, OverflowError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class ZipBundle:
    """`open_until` opens the file as if it ended at the offset given."""

    def __init__(self, open_until: Callable[[int], IO[bytes]], size: int) -> None:
        self._file, self._size = open_until(size), size
        self._members: list[tuple[zipfile.ZipFile, zipfile.ZipInfo]] = []
        self._directories: list[tuple[int, int]] = []
        end = size
        for _ in range(MAX_SEARCHES):
            if (record := self._last_end_record(end)) < 0:
                break
            end = record
            with suppress(*_CORRUPT, struct.error):
                part = zipfile.ZipFile(open_until(record + _END_RECORD_SIZE))
                comment = int.from_bytes(read_at(self._file, record + _END_RECORD_SIZE - 2, 2), "little")
                self._directories.append((part.start_dir, record + _END_RECORD_SIZE + comment))
                self._members += [(part, member) for member in part.infolist()]
                end = min(record, part.start_dir, *(member.header_offset for member in part.infolist()))

    def _last_end_record(self, end: int) -> int:
        """Return the offset of the last end record that lies whole before `end`, or -1."""
        end -= _END_RECORD_SIZE - len(_END_RECORD)
        while end >= len(_END_RECORD):
            start = max(end - (1 << 16), 0)
            if (at := read_at(self._file, start, end - start).rfind(_END_RECORD)) >= 0:
                return start + at
            end = start + len(_END_RECORD) - 1
        return -1

    def members(self, faults: list[str]) -> Iterator[tuple[int, str]]:
        """Yield the number and the path of each file, and add to `faults`."""
        if not self._directories:
            faults.append("it has no readable directory at its end; `zip -FF` may rebuild one")
            return
        spans = list(self._directories)
        for number, (_, member) in enumerate(self._members):
            spans.append(self._span(member))
            if member.file_size or not member.filename.endswith("/"):
                yield number, member.filename
        position = 0
        for start, stop in [*sorted(spans), (self._size, self._size)]:
            # Zeros after a directory are padding. Anywhere else they were once a member.
            follows_directory = start > position and any(position == end for _, end in self._directories)
            if start > (after_zeros(self._file, position) if follows_directory else position):
                faults.append(f"{start - position:,} bytes at byte {position:,} belong to no member")
            position = max(position, stop)

    def _span(self, member: zipfile.ZipInfo) -> tuple[int, int]:
        if not 0 <= member.header_offset <= self._size - _LOCAL_HEADER.size:
            return 0, 0
        name_and_extra = sum(_LOCAL_HEADER.unpack(read_at(self._file, member.header_offset, _LOCAL_HEADER.size)))
        descriptor = _LONGEST_DESCRIPTOR if member.flag_bits & _HAS_DESCRIPTOR else 0
        size = _LOCAL_HEADER.size + name_and_extra + member.compress_size + descriptor
        return member.header_offset, member.header_offset + size

    def expand(self, number: int, write: Callable[[bytes], object]) -> str:
        """Hand a member to `write`, and return why it is incomplete, if it is."""
        part, member = self._members[number]
        if member.flag_bits & _ENCRYPTED:
            return "the zip member is encrypted (unpack the zip with its password)"
        if member.compress_type not in _READABLE:
            method = _METHODS.get(member.compress_type, f"method {member.compress_type}")
            return f"the zip member is compressed with {method}, which satarc cannot expand (unpack the zip with 7-Zip)"
        written = 0
        try:
            stream, read_size = _open_member(part, member)
            # read1 hands over all that was expanded before an error, where read would drop it.
            while data := stream.read1(read_size):
                write(data)
                written += len(data)
            if written < member.file_size:
                raise EOFError
        except _CORRUPT as error:
            cause = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
            return f"the zip stream {cause}; {written:,} bytes came out of it"
        return ""


def _open_member(part: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[io.BufferedIOBase, int]:
    """Return a member and how much to read at once. Of bzip2 and LZMA, zipfile expands all that it reads, unbounded."""
    if member.compress_type == zipfile.ZIP_BZIP2:
        # Four kB of it can hold gigabytes, so it is taken out as it is stored. It has CRCs of its own.
        member = copy(member)
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC
        return bz2.BZ2File(part.open(member)), _READ_SIZE
    is_bounded = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    return cast("io.BufferedIOBase", part.open(member)), _READ_SIZE if is_bounded else 4096
