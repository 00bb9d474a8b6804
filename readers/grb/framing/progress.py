"""A pass over a recording that can be taken up again when the recording has grown.

A pass reads a window at a time, and only its last window depends on where the file ends. So its state before that
window is also the state of a pass over the longer file. That state is noted as a bookmark. The frames and packets that
are under way are too large for it, so it holds their places and a digest, and they are read again.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any

from satarc.readers.ccsds import SEQUENCE_MODULUS
from satarc.readers.contract import Damage
from satarc.readers.grb.framing import frames, packets
from satarc.readers.grb.framing.frames import FRAMED, Frames
from satarc.readers.grb.framing.link import Channel, LinkAccount
from satarc.readers.grb.framing.packets import CRC_SIZE, HEADER_SIZE, Packet, PacketBatch, VirtualChannel
from satarc.readers.grb.framing.payloads import Assembly, PartialPayload, Payload, assemble
from satarc.readers.source import Source

Bookmark = dict[str, Any]
"""As JSON."""


class Pass:
    def __init__(self, stream: Source, form: str) -> None:
        self.link = LinkAccount()
        self._stream, self._form, self._start = stream, form, 0
        self._channels: dict[int, VirtualChannel] = {}
        self._assembly = Assembly()

    def payloads(self, on_last_window: Callable[[], None] = lambda: None) -> Iterator[Payload]:
        """`on_last_window` is called once all earlier payloads have been taken, unless the first window is the last."""

        def note(start: int, settled: int) -> None:
            self._start, self.link.settled = start, settled
            if start:
                on_last_window()

        stream, link = self._stream, self.link
        link.on_last_window = note
        if self._form in FRAMED:
            found = frames.find_frames(stream, self._form, self._start, stream.size, link)
            batches = packets.from_frames(found, link, self._channels)
        else:
            batches = packets.from_file(stream, self._start, stream.size, link)
        return assemble(batches, link, stream.size, self._assembly)

    def bookmark(self) -> Bookmark:
        """Note all of the state but the damage, which the index lists anyway."""
        link = self.link
        under_way = [
            *(found.rows.tobytes() for own in self._channels.values() for found in (own.last, own.held) if found),
            *(packet for payload in self._assembly.pending.values() for packet in payload.packets),
        ]
        return {
            "start": self._start,
            "account": [link.settled, link.decoded, link.filler, link.duplicate, sorted(link.framing)],
            "sent": [list(end) for end in link.sent],
            "counts": [[*channel, dict(counts)] for channel, counts in link.channels.items()],
            "channels": [
                [address, _places(own.last), _places(own.held), own.settled, own.is_new]
                for address, own in self._channels.items()
            ],
            "latest": [
                [*channel, apid, (packet[:HEADER_SIZE] + packet[-CRC_SIZE:]).hex()]
                for (channel, apid), packet in self._assembly.latest.items()
            ],
            "pending": [
                [*channel, apid, len(own.packets), own.start, own.first_count, own.stop, own.size, own.fault, own.end]
                for (channel, apid), own in self._assembly.pending.items()
            ],
            "under_way": hashlib.sha256(b"".join(under_way)).hexdigest()[:16],
        }

    def go_to(self, bookmark: Bookmark, damage: Sequence[Damage]) -> bool:
        """Take on the state of a bookmark, given the damage before it. Say whether that has succeeded exactly."""
        link, self._start = self.link, bookmark["start"]
        link.settled, link.decoded, link.filler, link.duplicate, framing = bookmark["account"]
        link.framing, link.sent = set(framing), [tuple(end) for end in bookmark["sent"]]
        link.damage = [(item, item.offset) for item in damage]
        for spacecraft, number, counts in bookmark["counts"]:
            link.channels[spacecraft, number] = Counter(counts)
        for address, last, held, settled, is_new in bookmark["channels"]:
            own = self._channels[address] = VirtualChannel(divmod(address, 64), link)
            own.last, own.held, own.settled, own.is_new = self._frames(last), self._frames(held), settled, is_new
        for spacecraft, number, apid, ends in bookmark["latest"]:
            self._assembly.latest[(spacecraft, number), apid] = bytes.fromhex(ends)
        for spacecraft, number, apid, count, *fields in bookmark["pending"]:
            payload = PartialPayload(*fields)
            found = self._packets((spacecraft, number), apid, payload)[:count]
            payload.packets, payload.places = [packet for packet, *_ in found], [place for *_, place in found]
            self._assembly.pending[(spacecraft, number), apid] = payload
        return self.bookmark() == bookmark

    def _frames_in(self, start: int, stop: int) -> Iterator[Frames]:
        # A BBFrame may be measured against the next marker, so that must be in sight.
        beyond = min(stop + frames.lead_in(self._form), self._stream.size)
        return frames.find_frames(self._stream, self._form, start, beyond)

    def _frames(self, places: Sequence[Sequence[int]]) -> Frames | None:
        found = [batch[batch.starts == start] for start, stop in places for batch in self._frames_in(start, stop)]
        return reduce(add, found) if found else None

    def _packets(self, channel: Channel, apid: int, payload: PartialPayload) -> list[Packet]:
        """Read again the packets that a payload has so far."""
        batches: Iterator[PacketBatch]
        if self._form in FRAMED:
            batches = packets.from_frames(self._frames_in(payload.start, payload.stop))
        else:
            batches = packets.from_file(self._stream, payload.start, payload.stop)
        found: list[Packet] = []
        for row in (row for batch in batches if batch.channel == channel for row in batch.packets):
            number = (int.from_bytes(row[0][2:4]) - payload.first_count) % SEQUENCE_MODULUS
            if packets.apid_of(row[0]) == apid and number == len(found) % SEQUENCE_MODULUS:
                found.append(row)
        return found


def _places(found: Frames | None) -> list[list[int]]:
    return [list(place) for place in zip(found.starts.tolist(), found.stops.tolist(), strict=True)] if found else []
