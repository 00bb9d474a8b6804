"""tar bundles, from Version 7 Unix to POSIX pax.

tarfile takes a block of zeros or a damaged header for the end of the bundle. Here reading goes on at the next header
whose checksum is right, which also reads bundles that were joined with `cat`. The search is not bound to multiples of
512 bytes, since a damaged compressed stream around the bundle loses any number of them.
"""

import io
import re
import tarfile
from bisect import bisect_right
from collections.abc import Generator, Iterator, Sequence
from typing import IO, NamedTuple

from satarc.pipeline.stages.wrappers.search import after_zeros, matches, read_at
from satarc.readers.contract import BadInput
from satarc.readers.source import Source

MAX_TAR_HEADER = 1 << 20

_BLOCK = tarfile.BLOCKSIZE
_END_MARKER = bytes(2 * _BLOCK)
_CHECKSUM = re.compile(rb"[0-7][ \0][ 0][ 0-7]{4}[0-7][ \x000-7][ \0]")
_CHECKSUM_AT = 146
"""The pattern is the end of a header's time and then its checksum, both in octal digits."""
_WITHOUT_CONTENT = (*tarfile.SUPPORTED_TYPES, b"D", b"V")  # GNU tar's lists of a folder, and its volume labels.


class TarMember(NamedTuple):
    path: str
    offset: int
    size: int
    available: int
    """How many of its bytes the bundle holds."""


def is_tar(source: Source, head: bytes) -> bool:
    if head[257:262] == b"ustar" or _is_header(head):
        return True
    # If the first header is lost, only a search can tell. That is worth it for a file that also ends as a bundle does.
    if source.size % _BLOCK or (any(head) and not source.name.lower().endswith((".tar", ".tgz"))):
        return False
    ends_well = source.read(source.size - len(_END_MARKER), len(_END_MARKER)) == _END_MARKER
    return ends_well and _next_header(source.open(), 0, source.size) < source.size


def tar_members(source: Source, breaks: Sequence[int], faults: list[str]) -> Iterator[TarMember]:
    """Yield the files, and add to `faults`. `breaks` are the offsets at which bytes of the bundle may be missing."""
    file, position = _Headers(source.open().detach()), 0
    while (content := after_zeros(file, position)) < source.size:
        start = _next_header(file, content, source.size)
        # Two blocks of zeros end a bundle. Zeros at the very start, or fewer of them, were once a header.
        if start > content or (start > position and (position == 0 or start - position < len(_END_MARKER))):
            faults.append(f"no valid header at byte {position:,}, so {start - position:,} bytes were passed over")
        if start == source.size:
            return
        position = yield from _run_of_members(file, start, [*breaks, source.size], faults)
    if position >= source.size and not faults:
        faults.append(f"it ends at byte {source.size:,} without an end marker")


def _run_of_members(
    file: IO[bytes], start: int, breaks: Sequence[int], faults: list[str]
) -> Generator[TarMember, None, int]:
    """Read on from a valid header for as long as they follow one another, and return where that ends."""
    position, limit = start, breaks[bisect_right(breaks, start)]
    file.seek(start)
    try:
        with tarfile.open(fileobj=file, mode="r:") as bundle:
            for member in bundle:
                # Older Pythons step back by a negative size, and go round for ever.
                if member.size < 0 or bundle.offset <= position:
                    raise tarfile.ReadError("a negative size")
                if member.issparse():
                    raise BadInput(f"its member {member.name!a} is stored sparse; unpack the bundle")
                available = max(min(member.size, limit - member.offset_data), 0)
                if member.isreg():
                    yield TarMember(member.name, member.offset_data, member.size, available)
                elif member.size and member.type not in _WITHOUT_CONTENT:
                    faults.append(f"the member at byte {position:,}, of {member.size:,} bytes, is of an unknown type")
                if bundle.offset > limit:
                    faults.append(f"the member at byte {position:,} breaks off at byte {limit:,}")
                    return limit
                position = bundle.offset
                if position == limit:
                    break
    except (tarfile.TarError, ValueError, OverflowError, RecursionError) as error:
        faults.append(f"the header at byte {position:,} cannot be used: {error}")
        return position + _BLOCK
    if position == start:
        faults.append(f"the header at byte {start:,} cannot be used")
    return max(position, start + _BLOCK)


def _is_header(block: bytes) -> bool:
    try:
        return bool(block[:1].strip(b"\0") and tarfile.TarInfo.frombuf(block, "utf-8", "surrogateescape"))
    except (tarfile.HeaderError, ValueError):
        return False


def _next_header(file: IO[bytes], start: int, size: int) -> int:
    if _is_header(read_at(file, start, _BLOCK)):
        return start
    candidates = (offset - _CHECKSUM_AT for offset in matches(file, _CHECKSUM, start + _CHECKSUM_AT))
    return next((offset for offset in candidates if _is_header(read_at(file, offset, _BLOCK))), size)


class _Headers(io.BufferedReader):
    """tarfile reads a long name or an extended header in one piece, whatever size it claims."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= MAX_TAR_HEADER:
            raise tarfile.ReadError(f"a header passes the limit of {MAX_TAR_HEADER:,} bytes")
        return super().read(size)
