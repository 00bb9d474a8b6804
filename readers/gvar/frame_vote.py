"""The frame vote: deciding from the Block 0s which imager frames there are.

GVAR has no frame header. Every scan's Block 0 repeats the frame's start time, counter, priority and corners
(DRL 504-02, Table 3-6), and in real captures bit errors make some of them disagree. Believing each would start false
frames and size false arrays, while dropping all that fail their CRC would lose a noisy capture whole. So they vote:

1. The index gives a Block 0 `INTACT_VOTES` if its CRC holds, two if the parity of its status words holds, one if only
   its line number agrees with its scan count, and none otherwise.
2. Block 0s that describe the same frame, with no pause of half an hour, pool their votes. Copies count once.
3. A frame needs `FEWEST_VOTES`. Unless it has several scans, one of them intact, it is dropped as a garbled copy where
   a frame with more votes was sent within a minute and shares two of its start time, counter and grid.

The lines of a scan whose Block 0 loses are placed as if it had never arrived; see `line_placement`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from satarc.readers.gvar.contents import INTACT_VOTES
from satarc.readers.gvar.index_tables import Rows
from satarc.readers.times import HOUR, MINUTE, SECOND

FEWEST_VOTES = 2
"""For a frame: an intact Block 0, a damaged one whose parity holds, or two damaged ones that agree."""
_KEY = ("frame_start", "ifram", "priority", "north", "scans", "west", "width")


class FrameGrid(NamedTuple):
    north: int
    scans: int
    west: int
    width: int

    @property
    def variant(self) -> str:
        return f"l{self.north}-p{self.west}-{self.width}x{8 * self.scans}"


@dataclass
class ElectedFrame:
    docs: Rows
    start: int = 0

    def __post_init__(self) -> None:
        first = self.docs[0]
        self.grid = FrameGrid(*(int(first[name]) for name in FrameGrid._fields))
        self.marks = int(first["frame_start"]), int(first["ifram"]), self.grid
        self.first, self.last = int(first["sent"]), int(self.docs["sent"][-1])
        ballots = dict(zip(self.docs["counter"].tolist(), self.docs["votes"].tolist(), strict=True))
        self.votes = sum(ballots.values())
        self.is_certain = len(ballots) > 1 and self.docs["votes"].max() == INTACT_VOTES

    def is_garbled_copy_of(self, other: "ElectedFrame") -> bool:
        near = other.first - MINUTE <= self.last and self.first <= other.last + MINUTE
        alike = sum(mine == theirs for mine, theirs in zip(self.marks, other.marks, strict=True))
        # Two intact frames that follow each other can share a stale start time and a grid.
        is_new = self.votes == INTACT_VOTES and self.docs["risct"][0] == 1 and self.marks[1] != other.marks[1]
        is_new = is_new and not other.first <= self.first + 2 * SECOND <= other.last + 2 * SECOND
        return other.votes > self.votes and near and alike >= 2 and not is_new


def _in_step(docs: Rows) -> Rows:
    """Leave out a Block 0 whose line number and scan count disagree in a way that no other's do."""
    offsets = docs["scan"] - docs["step"] * docs["risct"]
    scans = np.unique(np.column_stack([offsets, docs["counter"]]), axis=0)
    seen, times = np.unique(scans[:, 0], return_counts=True)
    usual = (offsets == -1) | np.isin(offsets, seen[times > 1])
    return docs[usual] if usual.any() else docs


def elect_frames(docs: Rows) -> list[ElectedFrame]:
    docs = docs[docs["votes"] > 0]
    docs = docs[np.lexsort([docs[name] for name in ("votes", "sent", *_KEY)])]
    changes = np.any([np.diff(docs[name]) != 0 for name in _KEY], axis=0) | (np.diff(docs["sent"]) > HOUR // 2)
    found = [ElectedFrame(_in_step(own)) for own in np.split(docs, np.flatnonzero(changes) + 1) if len(own)]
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
