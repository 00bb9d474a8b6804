"""Planning the imager: which frames there are, and where each line belongs, from the index alone.

Blocks 0 to 10 are sent without a break, so the block counter, which the header's CRC guards, ties a line to its
Block 0 even if they lie in different files. The line's own scan count matters only when that Block 0 is lost.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part, Partition
from satarc.readers.gvar.blocks import COUNTER, CRC_FAILED
from satarc.readers.gvar.contents import SOUND_VOTES
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, CHANNELS, FACTORY, KINDS
from satarc.readers.gvar.rows import ENTRY, LINE, Rows, gather, grouped, scatter
from satarc.readers.times import HOUR, MILLISECOND, MINUTE, SECOND

NOWHERE = -1
FEWEST_VOTES = 2
"""For a frame: a sound Block 0, a damaged one whose parity holds, or two damaged ones that agree."""
_KEY = ("frame_start", "ifram", "priority", "north", "scans", "west", "width")
_SCAN_TIME = 5 * SECOND
"""Sending a scan's eleven blocks takes at most 1.3 s; the rest allows for a leap second."""
_BLOCKS_A_SCAN = 11


class Grid(NamedTuple):
    north: int
    scans: int
    west: int
    width: int

    @property
    def variant(self) -> str:
        return f"l{self.north}-p{self.west}-{self.width}x{8 * self.scans}"


@dataclass
class _Frame:
    docs: Rows
    start: int = 0

    def __post_init__(self) -> None:
        first = self.docs[0]
        self.grid = Grid(*(int(first[name]) for name in Grid._fields))
        self.marks = int(first["frame_start"]), int(first["ifram"]), self.grid
        self.first, self.last = int(first["sent"]), int(self.docs["sent"][-1])
        ballots = dict(zip(self.docs["counter"].tolist(), self.docs["votes"].tolist(), strict=True))
        self.votes = sum(ballots.values())
        self.is_certain = len(ballots) > 1 and self.docs["votes"].max() == SOUND_VOTES

    def is_garbled_copy_of(self, other: "_Frame") -> bool:
        near = other.first - MINUTE <= self.last and self.first <= other.last + MINUTE
        alike = sum(mine == theirs for mine, theirs in zip(self.marks, other.marks, strict=True))
        # Two sound frames that follow each other can share a stale start time and a grid.
        is_new = self.votes == SOUND_VOTES and self.docs["risct"][0] == 1 and self.marks[1] != other.marks[1]
        is_new = is_new and not other.first <= self.first + 2 * SECOND <= other.last + 2 * SECOND
        return other.votes > self.votes and near and alike >= 2 and not is_new


def _in_step(docs: Rows) -> Rows:
    """Leave out a Block 0 whose line number and scan count disagree in a way that no other's do."""
    offsets = docs["scan"] - docs["step"] * docs["risct"]
    scans = np.unique(np.column_stack([offsets, docs["counter"]]), axis=0)
    seen, times = np.unique(scans[:, 0], return_counts=True)
    usual = (offsets == -1) | np.isin(offsets, seen[times > 1])
    return docs[usual] if usual.any() else docs


def _frames(docs: Rows) -> list[_Frame]:
    docs = docs[docs["votes"] > 0]
    docs = docs[np.lexsort([docs[name] for name in ("votes", "sent", *_KEY)])]
    changes = np.any([np.diff(docs[name]) != 0 for name in _KEY], axis=0) | (np.diff(docs["sent"]) > HOUR // 2)
    found = [_Frame(_in_step(own)) for own in np.split(docs, np.flatnonzero(changes) + 1) if len(own)]
    found = [frame for frame in found if frame.votes >= FEWEST_VOTES]
    frames = [frame for frame in found if frame.is_certain or not any(map(frame.is_garbled_copy_of, found))]
    taken = set()
    for frame in sorted(frames, key=lambda frame: (frame.first, frame.marks)):
        frame.start = frame.marks[0]
        if not frame.start or (frame.start, frame.grid) in taken:
            frame.start = int(frame.docs["time"][frame.docs["votes"] == frame.docs["votes"].max()].min())
        while (frame.start, frame.grid) in taken:
            frame.start += 1
        taken.add((frame.start, frame.grid))
    return frames


def matches(docs: Rows, rows: Rows) -> NDArray[np.intp]:
    """Find, for each row, the one of `docs` that belongs to the same scan; or `NOWHERE`."""
    if not len(docs):
        return np.full(len(rows), NOWHERE)
    keys, wanted = ((table["counter"].astype(np.int64) << 44) + table["sent"] // MILLISECOND for table in (docs, rows))
    order = np.lexsort([docs["votes"], keys])
    found = order[np.searchsorted(keys[order], wanted + _SCAN_TIME // MILLISECOND, side="right") - 1]
    return np.where(abs(keys[found] - wanted) <= _SCAN_TIME // MILLISECOND, found, NOWHERE)


def _agreed(lines: Rows, values: NDArray[np.int64]) -> int:
    """Return what a sound line of one scan says, or failing that what two others agree on; else 0."""
    sound = lines["flags"] & CRC_FAILED == 0
    said = (
        values[sound]
        if sound.any()
        else [value for _, _, value in {*zip(lines["detector"], lines["depth"], values, strict=True)}]
    )
    value, votes = min(Counter(said).items(), key=lambda item: (-item[1], item[0]))
    return int(value) if sound.any() or votes > 1 else 0


def _adopt(docs: Rows, lines: Rows) -> tuple[int, int, int] | None:
    """Place a scan that has lost its Block 0 by the nearest that have not. Return its frame, scan and counter."""
    sent, counter = int(lines["sent"].min()), int(lines["counter"][0])
    risct = _agreed(lines, lines["risct"])
    width = _agreed(lines, np.where(lines["depth"] == 8, lines["pixels"] // 4, lines["pixels"]))
    after = int(np.searchsorted(docs["sent"], sent, side="right"))
    offers = []
    for direction, doc in [(sign, docs[at]) for sign, at in ((1, after - 1), (-1, after)) if 0 <= at < len(docs)]:
        apart, blocks = direction * (risct - doc["risct"]), direction * (counter - doc["counter"]) % COUNTER
        scan, delay = doc["scan"] + doc["step"] * (risct - doc["risct"]), abs(sent - doc["sent"])
        in_reach = 0 < apart <= blocks // _BLOCKS_A_SCAN or (apart == 0 and direction > 0 and delay < _SCAN_TIME)
        if risct and in_reach and delay < 10 * MINUTE and width == doc["width"] // 4 and 0 <= scan <= doc["scans"]:
            offers.append((apart, delay, (int(doc["frame"]), int(scan), counter if apart else int(doc["counter"]))))
    return min(offers)[2] if offers else None


def _place(docs: Rows, lines: Rows) -> None:
    found = matches(docs, lines)
    lines["frame"], lines["scan"] = np.where(found == NOWHERE, NOWHERE, docs["frame"][found]), docs["scan"][found]
    strays = np.flatnonzero(found == NOWHERE)
    strays = strays[np.lexsort([lines["sent"][strays], lines["counter"][strays]])]
    breaks = (np.diff(lines["counter"][strays]) != 0) | (np.diff(lines["sent"][strays]) > _SCAN_TIME)
    for scan in np.split(strays, np.flatnonzero(breaks) + 1):
        if len(scan) and (place := _adopt(docs, lines[scan])):
            lines["frame"][scan], lines["scan"][scan], lines["counter"][scan] = place


def plan(platform: str, parts: Mapping[str, Sequence[Part]]) -> Iterator[Partition]:
    """Group frames by channel, hour and grid. The column `frame` of every row that is passed on is its start."""
    doc_parts, factory_parts = parts[BLOCK_0_PRODUCT.name], parts[KINDS[FACTORY].product.name]
    frames = _frames(gather(doc_parts, ENTRY))
    if not frames:
        return
    for number, frame in enumerate(frames):
        frame.docs["frame"] = number
    docs = np.concatenate([frame.docs for frame in frames])
    docs = docs[np.lexsort([docs["votes"], docs["sent"]])]
    line_parts = [part for product in CHANNELS.values() for part in parts[product.name]]
    lines = gather(line_parts, LINE)
    _place(docs, lines)
    # A line that fits nowhere goes to the frame that was sent nearest to it, only to be reported there.
    lost = lines["frame"] == NOWHERE
    nearest = np.searchsorted(docs["sent"], lines["sent"][lost]).clip(1) - 1
    lines["frame"][lost], lines["scan"][lost] = docs["frame"][nearest], NOWHERE
    factory = gather(factory_parts, ENTRY)
    factory = factory[(factory["nadir"] > 0) & (factory["flags"] & CRC_FAILED == 0)]
    channel_of = np.array([int(part.piece.product[-1]) for part in line_parts], np.int64)
    members: dict[tuple[int, int, Grid], list[Part]] = defaultdict(list)
    for own in grouped(lines, lines["frame"] * 8 + channel_of[lines["part"]]):
        frame, channel = frames[own["frame"][0]], int(channel_of[own["part"][0]])
        own["frame"] = frame.docs["frame"] = frame.start
        chosen = [*scatter(line_parts, own), *scatter(doc_parts, frame.docs)]
        if len(factory) and not frame.docs["nadir"][frame.docs["votes"] == frame.docs["votes"].max()].any():
            closest = factory[np.lexsort([factory["check"], abs(factory["sent"] - frame.first)])[:1]]
            closest["frame"] = frame.start
            chosen += scatter(factory_parts, closest[abs(closest["sent"] - frame.first) < HOUR])
        members[channel, frame.start // HOUR * HOUR, frame.grid] += chosen
    for (channel, hour, grid), chosen in members.items():
        named = tuple(replace(part, piece=replace(part.piece, variant=grid.variant)) for part in chosen)
        yield Partition(CHANNELS[channel], platform, hour, grid.variant, named)
