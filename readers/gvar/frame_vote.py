"""The frame vote: deciding from the Block 0s which imager frames there are.

GVAR has no frame header. Every scan's Block 0 repeats the frame's start time, counter, priority and corners
(DRL 504-02, Table 3-6), and in real captures bit errors make some of them disagree. Believing each would start false
frames and size false arrays, while dropping all that fail their CRC would lose a noisy capture whole. So they vote:

1. The index gives a Block 0 `INTACT_VOTES` if its CRC holds. A damaged one has one vote if its line number agrees
   with its scan count, and otherwise none. Parity earns nothing, because two wrong bits can leave it true.
2. Block 0s that describe the same frame, with no pause of half an hour, pool their votes. Copies count once.
3. A frame needs `FEWEST_VOTES`. If all its Block 0s are damaged, each of its fields must also be the commonest among
   the nearby Block 0s with its frame counter, since in a long frame the same bit is sometimes wrong twice.
4. A frame without several scans, one of them intact, is dropped if it looks like a garbled copy of a stronger one.
5. The parts of a frame that was interrupted and resumed are joined.

The lines of a scan whose Block 0 loses are placed as if it had never arrived; see `line_placement`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.gvar.contents import INTACT_VOTES
from satarc.readers.gvar.framing.blocks import COUNTER
from satarc.readers.gvar.index_tables import Rows
from satarc.readers.times import MINUTE, SECOND

FEWEST_VOTES = 2
"""For a frame: an intact Block 0, or two damaged ones that agree."""
_KEY = ("frame_start", "ifram", "priority", "north", "scans", "west", "width")
LONGEST_PAUSE = 30 * MINUTE
_PRIORITY_1, _PRIORITY_2 = 2, 1
"""As bits 4 and 5 of ISCAN give them."""


class FrameGrid(NamedTuple):
    north: int
    scans: int
    west: int
    width: int

    @property
    def variant(self) -> str:
        return f"l{self.north}-p{self.west}-{self.width}x{8 * self.scans}"


@dataclass(eq=False)
class ElectedFrame:
    docs: Rows
    """The Block 0s that describe it, in the order sent."""
    start: int = 0

    def __post_init__(self) -> None:
        first = self.docs[0]
        self.grid = FrameGrid(*(int(first[name]) for name in FrameGrid._fields))
        self.start_tag, self.ifram, self.priority = (int(first[name]) for name in _KEY[:3])
        self.first, self.last = int(first["sent"]), int(self.docs["sent"][-1])
        ballots = dict(zip(self.docs["counter"].tolist(), self.docs["votes"].tolist(), strict=True))
        self.votes = sum(ballots.values())
        self.is_verified = bool(self.docs["votes"].max() == INTACT_VOTES)
        self.is_certain = self.is_verified and len(ballots) > 1
        # Bit errors often make a start tag unbelievable, and hardly ever the reverse.
        self.strength = self.is_verified, not self.is_verified and self.start_tag != 0, self.votes

    def has_majority(self, all_docs: Rows) -> bool:
        low, high = np.searchsorted(all_docs["sent"], [self.first - MINUTE, self.last + MINUTE])
        peers = all_docs[low:high][all_docs["ifram"][low:high] == self.ifram]
        # A priority 2 frame may rightly have two start tags; see `resumes`.
        for name in _KEY[1:] if self.priority == _PRIORITY_2 else _KEY:
            own, values = self.docs[name][0], peers[name]
            is_rival = (values != own) & ((values != 0) | (name != "frame_start"))
            if np.unique(values[is_rival], return_counts=True)[1].max(initial=0) >= np.count_nonzero(values == own):
                return False
        return True

    def is_garbled_copy_of(self, other: "ElectedFrame", sendings: NDArray[np.int64]) -> bool:
        if other.strength <= self.strength or self.last < other.first - MINUTE or other.last + MINUTE < self.first:
            return False
        if self.resumes(other) or other.resumes(self):
            return False
        alike = (self.start_tag == other.start_tag) + (self.ifram == other.ifram) + (self.grid == other.grid)
        # Two frames that follow each other can share a stale start time and a grid.
        is_new = self.is_verified and self.docs["risct"][0] == 1 and self.ifram != other.ifram
        is_new = is_new and not other.first <= self.first + 2 * SECOND <= other.last + 2 * SECOND
        return (alike >= 2 and not is_new) or (not self.is_verified and self._fills_gaps_of(other, sendings))

    def _fills_gaps_of(self, other: "ElectedFrame", sendings: NDArray[np.int64]) -> bool:
        """Say whether half of its scans have counts that the other frame lacks just where they were sent."""
        counts, after = self.docs["risct"], np.searchsorted(other.docs["sent"], self.docs["sent"])
        bounds = np.array([0, *other.docs["risct"], other.grid.scans + 2])
        # Within a frame, the scan count rises by at least one for each Block 0 received.
        own, theirs = (docs["risct"] - np.searchsorted(sendings, docs["sent"]) for docs in (self.docs, other.docs))
        padded = np.array([np.inf, *theirs, -np.inf])
        in_step = (own >= padded[after]) | (own <= padded[after + 1])
        return bool(np.mean((bounds[after] < counts) & (counts < bounds[after + 1]) & in_step) >= 0.5)

    def resumes(self, earlier: "ElectedFrame") -> bool:
        """A priority 1 frame overwrites TIPFS, which without CIFST is also the start tag of the one it interrupts."""
        return (
            (self.ifram, self.priority, self.grid) == (earlier.ifram, earlier.priority, earlier.grid)
            and 0 < self.first - earlier.last < LONGEST_PAUSE
            and self.docs["risct"][0] >= max(earlier.docs["risct"][-1], 2)
            and (self.start_tag == 0 or (self.priority == _PRIORITY_2 and self.start_tag > earlier.start_tag))
        )

    def has_nadir(self) -> bool:
        return bool(self.docs["nadir"][self.docs["votes"] == self.docs["votes"].max()].any())

    def may_interrupt(self, other: "ElectedFrame") -> bool:
        return min(self.priority, _PRIORITY_1) > min(other.priority, _PRIORITY_1)

    def first_scan_time(self) -> int:
        if self.is_verified:
            return int(self.docs["time"][self.docs["votes"] == INTACT_VOTES].min())
        return self.first - int(np.median(self.docs["sent"] - self.docs["time"]))


def _in_step(docs: Rows) -> Rows:
    """Leave out a Block 0 whose line number and scan count disagree in a way that the others' do not."""
    offsets, intact = docs["scan"] - docs["step"] * docs["risct"], docs["votes"] == INTACT_VOTES
    scans = np.unique(np.column_stack([offsets, docs["counter"]])[intact if intact.any() else ~intact], axis=0)
    seen, times = np.unique(scans[:, 0], return_counts=True)
    usual = (offsets == -1) | np.isin(offsets, seen[times > 1] if intact.any() else seen[times.argmax()])
    return np.asarray(docs[usual if usual.any() else intact])


def _split_at_restarts(docs: Rows) -> list[Rows]:
    """Part frames that share all their tags, where a scan that was observed and sent later has a lower count."""
    intact = np.flatnonzero(docs["votes"] == INTACT_VOTES)
    counts, times, counters = (np.diff(docs[name][intact]) for name in ("risct", "time", "counter"))
    # A leap second shuffles a few scans, but then the block counter runs backwards too.
    restarts = (counts < 0) & (times > np.where(counters % COUNTER < COUNTER // 2, 0, 2 * SECOND))
    # Damaged Block 0s between the two intact ones go to the later frame from where the count drops.
    cuts = [
        low + 1 + int(np.argmax(np.diff(docs["risct"][low : high + 1]) < 0))
        for low, high in zip(intact[:-1][restarts], intact[1:][restarts], strict=True)
    ]
    return np.split(docs, cuts)


def _candidates(docs: Rows) -> list[ElectedFrame]:
    docs = docs[docs["votes"] > 0]
    docs = docs[np.lexsort([docs[name] for name in ("votes", "sent", *_KEY)])]
    changes = np.any([np.diff(docs[name]) != 0 for name in _KEY], axis=0) | (np.diff(docs["sent"]) > LONGEST_PAUSE)
    groups = [own for own in np.split(docs, np.flatnonzero(changes) + 1) if own["votes"].sum() >= FEWEST_VOTES]
    found = [ElectedFrame(own) for group in groups for own in _split_at_restarts(_in_step(group))]
    return [frame for frame in found if frame.votes >= FEWEST_VOTES]


def _join_resumed(frames: list[ElectedFrame]) -> list[ElectedFrame]:
    joined: list[ElectedFrame] = []
    for frame in sorted(frames, key=lambda frame: (frame.first, frame.start_tag, frame.ifram, frame.grid)):
        if earlier := next(filter(frame.resumes, reversed(joined)), None):
            joined[joined.index(earlier)] = ElectedFrame(np.concatenate([earlier.docs, frame.docs]))
        else:
            joined.append(frame)
    return joined


def elect_frames(docs: Rows) -> list[ElectedFrame]:
    """Return the frames in the order sent, each with a `start` that no other on its grid has."""
    described, sendings = docs[docs["width"] > 0], np.unique(docs["sent"])
    described = described[np.argsort(described["sent"], kind="stable")]
    found = [frame for frame in _candidates(docs) if frame.is_verified or frame.has_majority(described)]
    frames = _join_resumed(
        [one for one in found if one.is_certain or not any(one.is_garbled_copy_of(other, sendings) for other in found)]
    )
    interruptions = {frame.start_tag for frame in frames if frame.priority == _PRIORITY_1}
    taken = set()
    for frame in frames:
        frame.start = 0 if frame.priority == _PRIORITY_2 and frame.start_tag in interruptions else frame.start_tag
        if not frame.start or (frame.start, frame.grid) in taken:
            frame.start = frame.first_scan_time()
        while (frame.start, frame.grid) in taken:
            frame.start += 1
        taken.add((frame.start, frame.grid))
    return frames
