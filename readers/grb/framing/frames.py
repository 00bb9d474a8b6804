"""AOS transfer frames (CCSDS 732.0-B): finding those that pass their CRC, however they are wrapped."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from fastcrc import crc16
from numpy.typing import NDArray

from satarc.readers.grb.framing import bbframes
from satarc.readers.grb.framing.bbframes import MARKER
from satarc.readers.grb.framing.link import MAX_FRAMING, LinkAccount
from satarc.readers.source import Source

BBFRAMES, CADUS, BARE_FRAMES = "DVB-S2 BBFrames", "CADU stream", "transfer frames"
FRAMED = BBFRAMES, CADUS, BARE_FRAMES

FRAME_SIZE = 2044
ZONE = slice(8, 2042)
ZONE_SIZE = ZONE.stop - ZONE.start
COUNT_MODULUS = 1 << 24
RIGHT_HAND, LEFT_HAND, IDLE_CHANNEL = 5, 6, 63
ONLY_IDLE_DATA, NO_HEADER = 0x7FE, 0x7FF
WINDOW = 4 << 20

_CADU_START = re.compile(re.escape(MARKER))
# Version 1, one of the three virtual channels, and a first-header pointer whose spare bits are clear.
_BARE_START = re.compile(rb"[\x40-\x7f][\x05\x06\x3f\x45\x46\x7f\x85\x86\xbf\xc5\xc6\xff].{4}[\x00-\x07]", re.DOTALL)


@dataclass(frozen=True)
class Frames:
    rows: NDArray[np.uint8]
    starts: NDArray[np.int64]
    stops: NDArray[np.int64]
    """Offsets in the source, with the marker and any BBFrame header that falls inside."""
    _runs: NDArray[np.int64]
    """For each unbroken run of a packet zone: the start of its frame, its position in the zone, and its offset in the
    source. Some may be of frames that have since been left out."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> "Frames":
        return Frames(self.rows[which], self.starts[which], self.stops[which], self._runs)

    def __add__(self, other: "Frames") -> "Frames":
        rows, runs = np.concatenate([self.rows, other.rows]), np.concatenate([self._own_runs(), other._own_runs()])
        return Frames(rows, np.append(self.starts, other.starts), np.append(self.stops, other.stops), runs)

    def _own_runs(self) -> NDArray[np.int64]:
        keys = self._runs[:, 0]
        return np.asarray(self._runs[np.searchsorted(self.starts, keys) < np.searchsorted(self.starts, keys, "right")])

    def places(self, heads: NDArray[Any], ends: NDArray[Any]) -> list[list[int]]:
        """For ranges of the packet zones laid end to end, give the start and stop in the source of each run."""
        keys, within, offsets = self._own_runs().T
        positions = np.searchsorted(self.starts, keys) * ZONE_SIZE + within
        firsts, lasts = np.searchsorted(positions, heads, "right") - 1, np.searchsorted(positions, ends) - 1
        counts = lasts - firsts + 1
        bounds = np.append(0, np.cumsum(counts))
        runs = np.arange(bounds[-1]) + np.repeat(firsts - bounds[:-1], counts)
        starts = np.maximum(positions[runs], np.repeat(heads, counts))
        stops = np.minimum(np.append(positions, len(self) * ZONE_SIZE)[runs + 1], np.repeat(ends, counts))
        edges = (np.stack([starts, stops]) + (offsets - positions)[runs]).T.ravel().tolist()
        return [edges[low:high] for low, high in pairwise((2 * bounds).tolist())]

    def _number(self, start: int, size: int) -> NDArray[np.int64]:
        return np.asarray(self.rows[:, :8].view(">i8")[:, 0] >> 8 * (8 - start - size) & (1 << 8 * size) - 1)

    @property
    def address(self) -> NDArray[np.int64]:
        """The spacecraft ID above the six bits of the virtual channel."""
        return self._number(0, 2) & 0x3FFF

    @property
    def is_idle(self) -> NDArray[np.bool_]:
        return np.asarray(self.rows[:, 1] & 63 == IDLE_CHANNEL)

    @property
    def count(self) -> NDArray[np.int64]:
        return self._number(2, 3)

    @property
    def first_header(self) -> NDArray[np.int64]:
        return self._number(6, 2) & 0x7FF


def unit_size(form: str) -> int:
    return FRAME_SIZE + (0 if form == BARE_FRAMES else len(MARKER))


def lead_in(form: str) -> int:
    """Return how far before a frame reading must begin: a BBFrame's header says where its data ends."""
    return bbframes.QPSK_SIZE if form == BBFRAMES else 0


def find_frames(source: Source, form: str, start: int, stop: int, link: LinkAccount | None = None) -> Iterator[Frames]:
    """Yield the intact frames of a range. Each is judged by its own bytes, so any range that holds it finds it."""
    unit, settled = unit_size(form), link.settled if link else start
    while start < stop:
        low = max(start - lead_in(form), 0)
        high = min(start + WINDOW, stop)
        if link and high == stop:
            link.on_last_window(start, settled)
        data = source.read(low, high - low)
        stream = bbframes.unwrap(data) if form == BBFRAMES else bbframes.CaduStream.plain(data)
        first = stream.position(start - low)
        positions = np.array(_synchronise(stream.data, first, unit), np.int64)
        if len(positions):
            windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(stream.data, np.uint8), FRAME_SIZE)
            rows = windows[positions + unit - FRAME_SIZE]
            starts, stops = low + stream.offset(positions), low + stream.offset(positions + unit - 1) + 1
            numbers, within, offsets = stream.runs_of(positions + unit - FRAME_SIZE + ZONE.start, ZONE_SIZE)
            frames = Frames(rows, starts, stops, np.stack([starts[numbers], within, low + offsets], axis=1))
            if link:
                after_junk = np.diff(positions, prepend=first - unit) != unit
                after_junk[0] |= settled < start
                _account_for(link, source, form, frames, settled, after_junk)
            settled = int(frames.stops[-1])
            if link and high == stop and stream.has_framing and positions[-1] + unit == len(stream.data):
                link.filler += stop - settled  # Only the last BBFrame's padding and the receiver's bytes follow.
                settled = stop
            yield frames
        start = stop if high == stop else max(settled, high - WINDOW // 16)
    if link and settled < stop:
        _skip(link, source, form, settled, stop)


def _synchronise(data: bytes, at: int, unit: int) -> list[int]:
    lead, found, view, last = unit - FRAME_SIZE, [], memoryview(data), len(data) - unit
    marker, pattern = MARKER[:lead], _CADU_START if lead else _BARE_START
    reach = MAX_FRAMING + lead
    while at <= last:
        # What an idle frame holds is not documented, so the next marker may vouch for it instead of its CRC.
        if data.startswith(marker, at) and (
            crc16.ibm_3740(view[at + lead : at + unit]) == 0
            or (lead and data[at + lead + 1] & 63 == IDLE_CHANNEL and marker in data[at + unit : at + unit + reach])
        ):
            found.append(at)
            at += unit
        elif match := pattern.search(data, at + 1):
            at = match.start()
        else:
            break
    return found


def _account_for(
    link: LinkAccount, source: Source, form: str, frames: Frames, settled: int, after_junk: NDArray[np.bool_]
) -> None:
    previous = np.append(settled, frames.stops[:-1])
    sizes = frames.stops - np.where(after_junk, frames.starts, previous)
    idle = frames.is_idle
    link.filler += int(sizes[idle].sum())
    link.decoded += int(sizes[~idle].sum())
    if idle.any():
        link.channels[None, IDLE_CHANNEL]["frames"] += int(idle.sum())
    link.learn_framing(np.where(after_junk, frames.starts - previous, 0)[1:])
    for start, stop in zip(previous[after_junk].tolist(), frames.starts[after_junk].tolist(), strict=True):
        _skip(link, source, form, start, stop)


def _skip(link: LinkAccount, source: Source, form: str, start: int, stop: int) -> None:
    unit = unit_size(form)
    size = link.skip(source, start, stop, "transfer frame", unit + 2 * lead_in(form))
    data = source.read(start, min(size, WINDOW)) if size else b""
    for match in (_BARE_START if form == BARE_FRAMES else _CADU_START).finditer(data):
        at = match.start()
        if at + unit <= len(data) and (form != BARE_FRAMES or at % unit == 0):
            spacecraft, channel = divmod(int.from_bytes(data[at + unit - FRAME_SIZE :][:2]) & 0x3FFF, 64)
            link.channels[None if channel == IDLE_CHANNEL else spacecraft, channel]["frame_crc_failures"] += 1
