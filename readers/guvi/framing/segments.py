"""Finding GUVI files that stand behind a transfer header, or that were joined end to end."""

import re

from satarc.readers.guvi.framing.packed.packed_file import MISSION_AT, has_header
from satarc.readers.guvi.layouts.level1 import HEADERS
from satarc.readers.hdf5 import SIGNATURE
from satarc.readers.source import CHUNK, Source

# A classic signature is short enough to occur by chance, so the tag of the list of dimensions must follow it.
_NETCDF = re.compile(re.escape(SIGNATURE) + rb"|CDF(?:[\x01\x02].{4}|\x05.{8})\0\0\0\x0a", re.DOTALL)
_MISSION = re.compile(rb"TIMED[\0 ]")
_LONGEST_HEADER = max(HEADERS)


class _Segment(Source):
    def __init__(self, source: Source, start: int, size: int, name: str) -> None:
        self._source, self._start, self.size, self.name = source, start, size, name

    def read(self, offset: int, size: int) -> bytes:
        return (
            self._source.read(self._start + offset, max(min(size, self.size - offset), 0))
            if offset < self.size
            else b""
        )


def starts_in(data: bytes) -> list[int]:
    """Return the offsets at which a NetCDF file or a packed header begins."""
    packed = (at for match in _MISSION.finditer(data) if (at := match.start() - MISSION_AT) >= 0)
    confirmed = (at for at in packed if has_header(data[at : at + _LONGEST_HEADER], must_be_dated=True))
    return sorted([*confirmed, *(match.start() for match in _NETCDF.finditer(data))])


def starts(source: Source) -> list[int]:
    blocks = ((base, source.read(base, CHUNK + _LONGEST_HEADER)) for base in range(0, source.size, CHUNK))
    return [base + at for base, data in blocks for at in starts_in(data) if at < CHUNK]


def segment(source: Source, start: int, stop: int, is_first: bool = True) -> Source:
    """Return a range as a file of its own. The source's name can speak of its first file only."""
    if (start, stop) == (0, source.size):
        return source
    return _Segment(source, start, stop - start, source.name if is_first else "")
