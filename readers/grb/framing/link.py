"""The account of one pass over a capture: what became of each byte, and how good each virtual channel was."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Literal

from satarc.readers.contract import Damage
from satarc.readers.source import Source

End = Literal["", "head", "tail"]
Channel = tuple[int | None, int | None]
"""The spacecraft ID and the virtual channel. Packets that come without frames have neither."""
NO_CHANNEL: Channel = None, None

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
        if stop == start:
            return 0
        if stop - start < longest and (at_end or start == 0):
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
