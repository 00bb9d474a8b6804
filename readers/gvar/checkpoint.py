"""What the pass over a capture knows after a block, so that it can go on from there once the capture has grown.

Going on must give exactly the index of a whole pass. So there is no checkpoint if a damaged block lies near the end,
where more bytes could change how it is read, or if the rest of the capture could still revise the account so far.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache

from pydantic import TypeAdapter

from satarc.readers.contract import Damage
from satarc.readers.gvar.doubts import FramingEvidence, KindEvidence, SpacecraftEvidence
from satarc.readers.gvar.framing.blocks import Block, BlockHeader
from satarc.readers.gvar.framing.streams import LONGEST_BLOCK
from satarc.readers.gvar.piece_tables import PieceGroups
from satarc.readers.times import NO_TIME

_DAMAGE_REACH = 8 * 2 * LONGEST_BLOCK
"""In bits: the length that a damaged block may claim, and the block that is looked for after that."""


@dataclass
class Progress:
    """All but the rows and the damage, which the index itself holds."""

    previous: Block | None = None
    last_header: BlockHeader | None = None
    last_damaged: int = -_DAMAGE_REACH
    """The position of the last block with a wrong bit."""
    cursor: int = 0
    filler: int = 0
    slot: int = 0
    first: int = NO_TIME
    sent: int = NO_TIME
    unbroken_since: int = 0
    has_lines: bool = False
    tally: Counter[str] = field(default_factory=Counter)
    versions: set[int] = field(default_factory=set)
    groups: PieceGroups = field(default_factory=PieceGroups)
    framing: FramingEvidence = field(default_factory=FramingEvidence)
    spacecraft: SpacecraftEvidence = field(default_factory=SpacecraftEvidence)
    kinds: KindEvidence = field(default_factory=KindEvidence)
    closing_damage: list[Damage] = field(default_factory=list)
    """What was reported only because the capture ended here."""

    def can_be_resumed(self) -> bool:
        is_clear = self.previous is not None and self.previous.position - self.last_damaged >= _DAMAGE_REACH
        return is_clear and not self.framing.spacings and self.kinds.blocks.keys() <= self.kinds.confirmed

    def pack(self) -> str:
        return _adapter().dump_json(self).decode()

    @staticmethod
    def unpack(text: str) -> "Progress":
        return _adapter().validate_json(text)


@cache
def _adapter() -> TypeAdapter[Progress]:
    return TypeAdapter(Progress)
