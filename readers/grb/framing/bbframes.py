"""DVB-S2 baseband frames (ETSI EN 302 307, 5.1.6): taking their headers and padding out of the CADU stream.

A BBFrame has no sync marker, and a recording may start at any byte. A header is known by its fixed fields and its
CRC-8. The next one is expected a whole frame later, and is searched for only where it is not there.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastcrc import crc8
from numpy.typing import NDArray

HEADER_SIZE = 10
QPSK_SIZE, PSK8_SIZE = 7274, 5380
MARKER, CADU_SIZE = bytes.fromhex("1acffc1d"), 2048

# A generic continuous stream, with any roll-off or stream number, has no user packet length.
_HEADER = re.compile(rb"[\x50-\x53\x60-\x63\x70-\x73].\x00\x00[\x00-\xe3].{5}", re.DOTALL)


@dataclass(frozen=True)
class CaduStream:
    """Bytes of the CADU stream, and where each run of them lies in the bytes that they were taken from."""

    data: bytes
    positions: NDArray[np.int64]
    offsets: NDArray[np.int64]

    @classmethod
    def plain(cls, data: bytes) -> "CaduStream":
        return cls(data, np.zeros(1, np.int64), np.zeros(1, np.int64))

    def offset(self, positions: NDArray[Any]) -> NDArray[np.int64]:
        run = np.searchsorted(self.positions, positions, "right") - 1
        return np.asarray(self.offsets[run] + positions - self.positions[run])

    def position(self, offset: int) -> int:
        """Return the position of the first byte that lies at or after an offset."""
        run = int(np.searchsorted(self.offsets, offset, "right")) - 1
        if run < 0:
            return 0
        following = self.positions[run + 1] if run + 1 < len(self.positions) else len(self.data)
        return int(min(self.positions[run] + offset - self.offsets[run], following))


def _is_header(data: bytes, at: int) -> bool:
    return bool(_HEADER.match(data, at)) and not data[at + 5] % 8 and crc8.dvb_s2(data[at : at + HEADER_SIZE]) == 0


def _search(data: bytes, start: int) -> int | None:
    """Find a header where none is expected. Data can mimic an empty one, so that needs a second to confirm it."""
    while found := _HEADER.search(data, start):
        at = found.start()
        if _is_header(data, at) and ((_data_size(data, at) and not any(data[at + 6 : at + 9])) or _next(data, at)):
            return at
        start = at + 1
    return None


def _next(data: bytes, at: int) -> int | None:
    sizes = (PSK8_SIZE, QPSK_SIZE) if HEADER_SIZE + _data_size(data, at) <= PSK8_SIZE else (QPSK_SIZE,)
    return next((at + size for size in sizes if _is_header(data, at + size)), None)


def _data_size(data: bytes, at: int) -> int:
    return int.from_bytes(data[at + 4 : at + 6]) // 8


def has_header(data: bytes) -> bool:
    return _search(data, 0) is not None


def _leading_padding(data: bytes, header: int) -> int:
    """Return the padding of a frame whose header lies before the data: the zeros that put the markers out of step."""
    first = header + HEADER_SIZE
    before, after = data.rfind(MARKER, 0, header), data.find(MARKER, first, first + _data_size(data, header))
    zeros = header - len(data[:header].rstrip(b"\0"))
    padding = after - HEADER_SIZE - before - CADU_SIZE
    return padding if min(before, after) >= 0 and 0 < padding <= zeros else 0


def unwrap(data: bytes) -> CaduStream:
    """Keep all but intact headers and their padding, so that a damaged header costs only the CADU around it."""
    runs: list[tuple[int, int]] = []
    start, header = 0, _search(data, 0)
    while header is not None:
        runs.append((start, header if runs else header - _leading_padding(data, header)))
        first = header + HEADER_SIZE
        following = _next(data, header) or _search(data, first)
        limit = len(data) if following is None else following
        stop = min(first + _data_size(data, header), limit)
        runs.append((first, stop))
        start = stop if stop - header == PSK8_SIZE and limit - header != QPSK_SIZE else min(header + QPSK_SIZE, limit)
        header = following
    runs = [(start, stop) for start, stop in (*runs, (start, len(data))) if stop > start] or [(0, 0)]
    offsets, stops = np.array(runs, np.int64).T
    view = memoryview(data)
    joined = b"".join([view[start:stop] for start, stop in runs])
    return CaduStream(joined, np.cumsum(stops - offsets) - (stops - offsets), offsets)
