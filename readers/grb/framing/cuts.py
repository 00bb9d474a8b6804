"""Judging whether a stream continues over a cut between files, and whether the files overlap there.

Stations start a new file at any byte, and some repeat the end of one file at the start of the next. Two files are one
stream if a frame or packet that straddles the cut passes its CRC, or if the counters on the two sides follow each
other. An overlap is found by looking for the first bytes of the later file in the last `MAX_OVERLAP` bytes of the
earlier one. It is accepted only if the stream continues exactly once it is left out. The counters are those of
CCSDS 732.0-B (frames) and 133.0-B (packets).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from satarc.readers.ccsds import FIRST, SEQUENCE_MODULUS
from satarc.readers.grb.framing import bbframes, frames, packets
from satarc.readers.grb.framing.capture import without
from satarc.readers.grb.framing.link import MAX_FRAMING
from satarc.readers.source import InMemory, Source

MAX_OVERLAP = 1 << 20

_AROUND = 128 << 10
_NEEDLE, _PLACES = 64, 256
_TRIES = 8
_SHORT_PACKET = 600
_IDENTIFYING_BYTES = 16
"""Bytes of a unit that take in its counter, so that no other unit could end it."""


class _FrameOrPacket(NamedTuple):
    start: int
    stop: int
    series: int | None
    """What it is counted with: a virtual channel or an APID. An idle frame has none."""
    number: int
    follows: bool = True
    """Whether it needs what came before it."""


def overlaps(source: Source, form: str) -> tuple[list[list[int]], bool]:
    """Return the ranges that repeat what precedes a cut, and whether the rest is one stream."""
    found: list[list[int]] = []
    unbroken = True
    for cut, following in zip(source.cuts, (*source.cuts[1:], source.size), strict=False):
        position = cut - sum(stop - start for start, stop in found)
        left = without(source, found).read(max(position - MAX_OVERLAP, 0), min(position, MAX_OVERLAP))
        right = source.read(cut, MAX_OVERLAP + _AROUND)
        sizes = _repeats(left, right[: following - cut])
        size = next((size for size in sizes if _continues(left, right[size:], form, exactly=True)), None)
        if size:
            found.append([cut, cut + size])
        elif size is None:
            # Damage may hide the join of two files. A third between them could be any stray, so it gets no such doubt.
            unbroken = len(source.cuts) == 1 and _continues(left, right, form, exactly=False)
    return found, unbroken


def _repeats(left: bytes, right: bytes) -> Iterator[int]:
    """Yield 0, then sizes at which the start of `right` is the end of `left`."""
    yield 0
    # Padding and idle frames repeat everywhere, so the search is for varied bytes, within ever less of the start.
    variety = [len(set(right[at : at + _NEEDLE])) for at in range(0, _NEEDLE * _PLACES, _NEEDLE)]
    places = {variety.index(max(variety[: _PLACES >> halvings])) for halvings in range(_PLACES.bit_length())}
    for shift in sorted((place * _NEEDLE for place in places), reverse=True):
        at = -1
        for _ in range(_TRIES):
            if (at := left.find(right[shift : shift + _NEEDLE], max(at + 1, shift))) < 0:
                break
            if len(left) - at + shift <= len(right) and right.startswith(left[at - shift :]):
                yield len(left) - at + shift
    yield from (size for size in range(min(_NEEDLE, len(right)), 0, -1) if left.endswith(right[:size]))


def _continues(left: bytes, right: bytes, form: str, *, exactly: bool) -> bool:
    """Without `exactly`, units may be missing if unreadable bytes at the cut can stand for them."""
    left, is_framed = left[-_AROUND:], form in frames.FRAMED
    data = left + right[:_AROUND]
    cut, units = len(left), _units(InMemory(data), form)
    counted = [unit for unit in units if unit.series is not None]
    if any(unit.start + _IDENTIFYING_BYTES <= cut < unit.stop for unit in counted):
        return True
    low = max((unit.stop for unit in units if unit.stop <= cut), default=0)
    high = min((unit.start for unit in units if unit.stop > cut), default=len(data))
    stream = bbframes.unwrap(data) if form == frames.BBFRAMES else bbframes.CaduStream.plain(data)
    unreadable = 0 if high < cut else stream.position(high) - stream.position(low)
    between = [after.start - before.stop for before, after in pairwise(units)]
    if unreadable <= MAX_FRAMING and between.count(unreadable) > max(len(between) // 2, 1):
        unreadable = 0  # It is the receiver's framing, which lies between all units.
    if exactly and unreadable:
        return False
    before = {unit.series: unit for unit in counted if unit.stop <= cut}
    after = {unit.series: unit for unit in reversed(counted) if unit.stop > cut}
    if not before or not after:
        # With no counter on one side, only the way in which the units meet can tell.
        return high < cut or (is_framed and bool(units) and not unreadable)
    modulus, size = (frames.COUNT_MODULUS, frames.FRAME_SIZE) if is_framed else (SEQUENCE_MODULUS, _SHORT_PACKET)
    missed = {
        unit: (unit.number - before[series].number - 1) % modulus for series, unit in after.items() if series in before
    }
    if exactly and any(missed.values()):
        return False
    return any((unit.follows or unit.start < cut) and count <= -(-unreadable // size) for unit, count in missed.items())


def _units(source: Source, form: str) -> list[_FrameOrPacket]:
    if form in frames.FRAMED:
        return [
            _FrameOrPacket(start, stop, None if address % 64 == frames.IDLE_CHANNEL else address, count)
            for batch in frames.find_frames(source, form, 0, source.size)
            for start, stop, address, count in zip(
                batch.starts.tolist(), batch.stops.tolist(), batch.address.tolist(), batch.count.tolist(), strict=True
            )
        ]
    return [
        _FrameOrPacket(start, stop, packets.apid_of(packet), int.from_bytes(packet[2:4]), not packet[2] >> 6 & FIRST)
        for batch in packets.from_file(source, 0, source.size)
        for packet, start, stop, _ in batch.packets
    ]
