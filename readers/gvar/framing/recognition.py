"""Knowing a GVAR capture by its content, and naming the other kinds of file in which GOES images are archived."""

import re

from satarc.readers.contract import Skipped
from satarc.readers.gvar.framing.blocks import STATION_MAGIC, first_block
from satarc.readers.gvar.framing.streams import CLEAR, likely_forms, open_stream
from satarc.readers.hdf5 import has_signature
from satarc.readers.source import InMemory, Source

_PROBE = 288 << 10
# An AREA file's directory is 64 words in either byte order: 0, 4, and as word 11 the bytes in a pixel.
_AREA = re.compile(rb"\0{4}(\0\0\0\x04.{32}\0\0\0[\x01\x02\x04]|\x04\0\0\0.{32}[\x01\x02\x04]\0\0\0).{212}", re.DOTALL)
_INSTEAD = "for satarc, order the raw GVAR format from CLASS"


def find_form(source: Source, head: bytes) -> str | None:
    """Look for one good header: at the start, then further in, as a recording may begin long before its signal."""
    if head.startswith(STATION_MAGIC):
        return CLEAR
    if (has_signature(head) or head.startswith(b"CDF")) and b"McIDAS Area File" in head:
        raise Skipped(f"a NOAA CLASS NetCDF image, not a GVAR capture; satpy's goes-imager_nc reads it; {_INSTEAD}")
    if has_signature(head):
        return None
    quarters = [source.size // 16 * 4 * quarter for quarter in range(4)]
    further = [*quarters, max(source.size - _PROBE, 0) // 4 * 4] if source.size > len(head) else []
    for start in (None, *further):
        data = head if start is None else source.read(start, _PROBE)
        for form in likely_forms(data):
            if first_block(open_stream(_Probe(data), form)):
                return form
    if _AREA.match(head):
        raise Skipped(f"a McIDAS AREA image, not a GVAR capture; McIDAS-V and Pillow read it; {_INSTEAD}")
    return None


class _Probe(InMemory):
    """Spares the digest."""

    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)
