"""The account of one pass over a capture: what became of each byte, and how good each virtual channel was.

Some receivers put a few bytes before or after every frame or packet. A gap of up to `MAX_FRAMING` bytes that comes with
the same size between three consecutive intact units is taken for such framing, and counts as filler, not as damage.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage
from satarc.readers.source import Source

End = Literal["", "head", "tail"]
Channel = tuple[int | None, int | None]
"""The spacecraft ID and the virtual channel. Packets that come without frames have neither."""
NO_CHANNEL: Channel = None, None

MAX_FRAMING = 256

FRAME_COUNTS = "frames", "frame_crc_failures", "frame_gaps"
PACKET_COUNTS = "packets", "packet_crc_failures", "payloads", "dropped_payloads", "assembler_changes"


@dataclass
class LinkAccount:
    """The lowest layer enters every byte. A higher one moves bytes out of `decoded` as it finds them to be less."""

    decoded: int = 0
    filler: int = 0
    duplicate: int = 0
    damage: list[tuple[Damage, int]] = field(default_factory=list)
    """Each with the offset up to which one must read to see it."""
    channels: dict[Channel, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    sent: list[tuple[int, int]] = field(default_factory=list)
    """The offset and time of sending of the first and the last packet."""
    framing: set[int] = field(default_factory=set)
    """The sizes of the gaps that the receiver's framing makes."""
    settled: int = 0
    """Where the last intact unit ends that lies before the window at which the pass starts, or is to be taken up."""
    on_last_window: Callable[[int, int], None] = lambda start, settled: None
    """Told where the pass stands, before it reads the window that reaches the end."""

    def learn_framing(self, gaps: NDArray[np.int64]) -> None:
        """Take in the number of bytes between each of some consecutive intact units and the next."""
        is_regular = (gaps[1:] == gaps[:-1]) & (gaps[1:] > 0) & (gaps[1:] <= MAX_FRAMING)
        self.framing.update(gaps[1:][is_regular].tolist())

    def lose(self, start: int, stop: int, size: int, reason: str, end: End = "") -> None:
        self.decoded -= size
        self.damage.append((Damage(start, size, reason, end), stop))

    def idle(self, size: int) -> None:
        self.decoded -= size
        self.filler += size

    def repeat(self, size: int) -> None:
        self.decoded -= size
        self.duplicate += size

    def skip(self, source: Source, start: int, stop: int, unit: str, longest: int) -> int:
        """Enter bytes that hold no intact unit. Return how many are damage within the file, and not a cut's doing."""
        at_end = stop == source.size
        if at_end:
            padding = _trailing_zeros(source, start)
            self.filler += padding
            stop -= padding
        at_edge, framing = at_end or start == 0, max(self.framing, default=0)
        if stop - start in self.framing or stop - start <= framing * at_edge:
            self.filler += stop - start
            return 0
        if stop - start < longest + framing and at_edge:
            end: End = "tail" if at_end else "head"
            reason = f"the file {'ends' if at_end else 'starts'} inside a {unit}"
        else:
            end, reason = "", f"no {unit} here passes its CRC"
        self.damage.append((Damage(start, stop - start, reason, end), stop))
        return 0 if end else stop - start

    def quality(self) -> list[dict[str, int]]:
        """Return a row for each channel, without the counts that cannot apply to it."""
        rows = []
        for (spacecraft, channel), counts in sorted(self.channels.items(), key=lambda item: str(item[0])):
            named = {"spacecraft_id": spacecraft, "virtual_channel": channel}
            is_idle = spacecraft is None and channel is not None
            counted = (
                FRAME_COUNTS[:2] if is_idle else PACKET_COUNTS if channel is None else FRAME_COUNTS + PACKET_COUNTS
            )
            rows.append({key: n for key, n in named.items() if n is not None} | {key: counts[key] for key in counted})
        return rows


def _trailing_zeros(source: Source, start: int) -> int:
    stop = source.size
    while stop > start:
        low = max(stop - (1 << 20), start)
        if kept := len(source.read(low, stop - low).rstrip(b"\0")):
            return source.size - low - kept
        stop = low
    return source.size - start
