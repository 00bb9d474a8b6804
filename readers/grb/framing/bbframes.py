"""DVB-S2 baseband frames (ETSI EN 302 307, 5.1.6): taking their headers and padding out of the CADU stream.

A BBFrame has no sync marker, and a recording may start at any byte. A header is known by its fixed fields and its
CRC-8. The next one is expected a whole frame later, and is searched for only where it is not there. Some receivers add
bytes around each BBFrame (Ayecka's put four before it), so up to `MAX_FRAMING` bytes between two frames are left out.
"""

import re
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from fastcrc import crc8
from numpy.typing import NDArray

from satarc.readers.grb.framing.link import MAX_FRAMING

HEADER_SIZE = 10
QPSK_SIZE, PSK8_SIZE = 7274, 5380
MARKER, CADU_SIZE = bytes.fromhex("1acffc1d"), 2048

# A generic continuous stream, with any roll-off or stream number, has no user packet length.
_HEADER = re.compile(rb"[\x50-\x53\x60-\x63\x70-\x73].\x00\x00[\x00-\xe3].{5}", re.DOTALL)
_HEADER_AHEAD = re.compile(b"(?=%s)" % _HEADER.pattern, re.DOTALL)
_REACH = MAX_FRAMING + HEADER_SIZE


@dataclass(frozen=True)
class CaduStream:
    """Bytes of the CADU stream, and where each run of them lies in the bytes that they were taken from."""

    data: bytes
    positions: NDArray[np.int64]
    offsets: NDArray[np.int64]
    has_framing: bool = False
    """Whether the receiver added bytes around the BBFrames."""

    @classmethod
    def plain(cls, data: bytes) -> "CaduStream":
        return cls(data, np.zeros(1, np.int64), np.zeros(1, np.int64))

    def offset(self, positions: NDArray[Any]) -> NDArray[np.int64]:
        run = np.searchsorted(self.positions, positions, "right") - 1
        return np.asarray(self.offsets[run] + positions - self.positions[run])

    def runs_of(self, starts: NDArray[np.int64], size: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Cut ranges of one size into unbroken runs. Return each run's range, its position in that, and its offset."""
        positions = np.union1d(starts, self.positions[self.positions > starts[0]])
        numbers = np.searchsorted(starts, positions, "right") - 1
        is_inside = positions < starts[numbers] + size
        return numbers[is_inside], (positions - starts[numbers])[is_inside], self.offset(positions[is_inside])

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
    exact = (at + size for size in sizes)
    later = (found.start() for size in sizes for found in _HEADER_AHEAD.finditer(data, at + size, at + size + _REACH))
    return next((header for header in chain(exact, later) if _is_header(data, header)), None)


def _data_size(data: bytes, at: int) -> int:
    return int.from_bytes(data[at + 4 : at + 6]) // 8


def has_header(data: bytes) -> bool:
    return _search(data, 0) is not None


def _data_end(data: bytes, start: int, header: int) -> int:
    """Return where the data ends in a stretch before a header, if the stretch's own header is damaged or cut off.

    Its padding and framing are the bytes that put the markers on the two sides of `header` out of step.
    """
    first = header + HEADER_SIZE
    before, after = data.rfind(MARKER, start, header), data.find(MARKER, first, first + _data_size(data, header))
    surplus = after - HEADER_SIZE - before - CADU_SIZE
    if min(before, after) < 0 or not 0 < surplus < header - before:
        return header
    return header if any(data[header - surplus : max(header - MAX_FRAMING, 0)]) else header - surplus


def unwrap(data: bytes) -> CaduStream:
    """Keep all but intact headers, padding and framing, so that a damaged header costs only the CADU around it."""
    runs: list[tuple[int, int]] = []
    start, header, framing = 0, _search(data, 0), 0
    while header is not None:
        runs.append((start, _data_end(data, start, header) if start < header else start))
        first = header + HEADER_SIZE
        following = _next(data, header) or _search(data, first)
        limit = len(data) if following is None else following
        stop = min(first + _data_size(data, header), limit)
        runs.append((first, stop))
        is_short = stop - header == PSK8_SIZE and limit - header != QPSK_SIZE
        start = stop if is_short else min(header + QPSK_SIZE, limit)
        for size in (QPSK_SIZE, PSK8_SIZE) if following else ():
            if 0 < limit - header - size <= MAX_FRAMING:
                start, framing = limit, limit - header - size
        header = following
    if framing and runs[0][1] <= framing:
        del runs[0]
    if len(data) - start <= framing:
        start = len(data)
    runs = [(start, stop) for start, stop in (*runs, (start, len(data))) if stop > start] or [(0, 0)]
    offsets, stops = np.array(runs, np.int64).T
    view = memoryview(data)
    joined = b"".join([view[start:stop] for start, stop in runs])
    return CaduStream(joined, np.cumsum(stops - offsets) - (stops - offsets), offsets, bool(framing))
