"""What the index can judge only from a whole capture: its framing, its satellite, and the kinds of its Block 11s."""

from collections import Counter
from dataclasses import dataclass, field

from satarc.readers.contract import Damage
from satarc.readers.gvar.framing.blocks import BLOCK_0, BLOCK_11, COUNTER, IDLE, Block
from satarc.readers.gvar.products import KINDS
from satarc.readers.times import NO_TIME, instant

# From NOAA's history of the GOES satellites.
_LAUNCH_DATES = "1994-04-13 1995-05-23 1997-04-25 2000-05-03 2001-07-23 2006-05-24 2009-06-27 2010-03-04"
_LAUNCHES = dict(enumerate(map(instant, _LAUNCH_DATES.split()), 8))
_FEWEST_BLOCKS = 8
_NOISY_HEADER = 3
"""With this many wrong bits in a header, two wrong bits side by side in the data are no longer rare."""


@dataclass
class FramingEvidence:
    """Tells the bytes that a receiver puts around every block from data that were lost."""

    blocks: int = 0
    failures: int = 0
    displaced: int = 0
    """Failed blocks that the next one does not follow directly."""
    header_errors: int = 0
    spacings: Counter[tuple[str, int]] = field(default_factory=Counter)
    gaps: list[tuple[Damage, set[tuple[str, int]]]] = field(default_factory=list)

    def add(self, previous: Block | None, block: Block, gap: int) -> set[tuple[str, int]]:
        """Count a block, and return how it is spaced from the one before if no block is missing between them."""
        self.blocks += 1
        self.failures += not block.is_intact
        self.header_errors += block.header_errors
        if previous is None:
            return set()
        self.displaced += not previous.is_intact and (
            gap > 0 or previous.end - previous.position < 8 * previous.header.size
        )
        is_next = (block.header.counter - previous.header.counter) % COUNTER == 1
        if not gap or not (is_next or IDLE in (block.header.block_id, previous.header.block_id)):
            return set()
        spacing = {("gap", gap), ("stride", block.position - previous.position)}
        self.spacings.update(spacing)
        return spacing

    def receivers_bytes(self) -> set[Damage]:
        """Return the gaps that are spaced as most blocks are."""
        usual = {spacing for spacing, times in self.spacings.items() if times > max(self.blocks // 2, 2)}
        return {damage for damage, spacing in self.gaps if spacing & usual}

    def notes(self) -> list[Damage]:
        nearly_all = self.blocks >= _FEWEST_BLOCKS and self.failures >= 0.9 * self.blocks
        if not nearly_all or (self.header_errors and self.displaced < self.failures / 2):
            return []
        reason = (
            f"{self.failures:,} of {self.blocks:,} blocks fail their CRC in the same way, so the file may have a "
            "framing that satarc does not know, such as bytes that a recorder added within the blocks"
        )
        return [Damage(0, 0, reason)]


@dataclass
class SpacecraftEvidence:
    """Weighs the headers' spacecraft id against the id in the data of intact blocks, and against the launch dates."""

    named: dict[int, Counter[int]] = field(default_factory=dict)
    """By the headers' id: how often the data give each id."""
    earliest: dict[int, tuple[int, int]] = field(default_factory=dict)
    """By the headers' id: the time and the offset of the first dated block."""

    def add(self, block: Block, offset: int) -> None:
        header = block.header
        if header.block_id != IDLE and header.sent != NO_TIME:
            self.earliest.setdefault(header.spacecraft, (header.sent, offset))
        if block.is_intact and header.block_id in (BLOCK_0, BLOCK_11):
            own = int.from_bytes(block.data[:2]) >> (16 - header.word_size)
            self.named.setdefault(header.spacecraft, Counter())[own] += own in _LAUNCHES

    def weigh(self, stated: int) -> tuple[int, list[Damage]]:
        """Return the satellite of the blocks whose headers state this one, and a note on any conflict."""
        time, offset = self.earliest.get(stated, (max(_LAUNCHES.values()), 0))
        named = +self.named.get(stated, Counter())
        other = named.most_common(1)[0][0] if named else stated
        is_launched = time >= _LAUNCHES[stated]
        chosen = other if not is_launched and time >= _LAUNCHES[other] else stated
        conflicts = [f"the data say GOES-{other}"] * (other != stated) + ["it was not yet launched"] * (not is_launched)
        reason = f"the block headers say GOES-{stated}, but {' and '.join(conflicts)}; filed as goes{chosen}"
        return chosen, [Damage(offset, 0, reason)] if conflicts else []


@dataclass
class KindEvidence:
    """The header does not tell an imager's Block 11 from the sounder's of the same kind; only word 3 of the data does.

    On a noisy link, a few in a hundred of the one are therefore read as the other.
    """

    blocks: Counter[int] = field(default_factory=Counter)
    confirmed: set[int] = field(default_factory=set)

    def add(self, identity: int, block: Block) -> None:
        self.blocks[identity] += 1
        if block.is_intact or block.header_errors < _NOISY_HEADER:
            self.confirmed.add(identity)

    def misread(self) -> list[int]:
        """Return the kinds of which there are only doubtful blocks, and too few to be more than misreadings."""
        found = []
        for identity in self.blocks.keys() - self.confirmed:
            twins = [other for other, kind in KINDS.items() if kind.product_id == KINDS[identity].product_id]
            if len(twins) > 1 and self.blocks[identity] < max(2, sum(self.blocks[twin] for twin in twins) / 8):
                found.append(identity)
        return found
