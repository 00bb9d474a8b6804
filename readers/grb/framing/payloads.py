"""Payloads, put together from the packets of one APID (GOES-R PUG volume 4).

A payload takes tens of packets, among those of other APIDs, and has no checksum of its own. So it is kept only if its
packets run from a first to a last with no step missing in their sequence count. The count wraps and restarts, so
packets sent more than `MAX_PAUSE` apart are never joined. `MAX_PAYLOAD` bounds the memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from fastcrc import crc64

from satarc.readers.ccsds import FIRST, LAST, SEQUENCE_MODULUS
from satarc.readers.grb.framing.link import Channel, End, LinkAccount
from satarc.readers.grb.framing.packets import (
    CRC_SIZE,
    EPOCH,
    HEADER_SIZE,
    PacketBatch,
    Place,
    apid_of,
    sent_at,
    variant_of,
)
from satarc.readers.times import SECOND, instant

MAX_PAYLOAD = 32 << 20
MAX_PAUSE = 15 * SECOND
"""In a real broadcast the packets of a payload are a millisecond apart, and products follow at 20 seconds or more."""
GENERIC, IMAGE, IMAGE_WITH_DQF = 0, 2, 3

_EARLIEST, _LATEST = instant("2010-01-01"), instant("2060-01-01")


@dataclass(frozen=True)
class Payload:
    apid: int
    variant: int
    data: bytes
    sent: int
    spacecraft: int | None
    start: int
    stop: int
    """The range of the source that it takes to find it."""
    places: Sequence[Place] = ()
    """Of its packets. Only `assemble` gives them."""

    @property
    def digest(self) -> int:
        """Identify the content in 64 bits. A payload of one packet has only 32 bits of CRC, which would be too few."""
        return crc64.xz(self.data) ^ (self.apid << 2 | self.variant)

    @property
    def time(self) -> int | None:
        """The product time, which both kinds of header hold in the same place, unless it cannot be true."""
        seconds, microseconds = int.from_bytes(self.data[1:5]), int.from_bytes(self.data[5:9])
        time = EPOCH + seconds * SECOND + microseconds
        return time if len(self.data) >= 9 and microseconds < SECOND and _EARLIEST <= time < _LATEST else None


def payload_of(
    packets: Sequence[bytes], spacecraft: int | None, start: int, stop: int, places: Sequence[Place] = ()
) -> Payload:
    data, first = b"".join([packet[HEADER_SIZE:-CRC_SIZE] for packet in packets]), packets[0]
    return Payload(apid_of(first), variant_of(first), data, sent_at(first), spacecraft, start, stop, places)


@dataclass(slots=True)
class PartialPayload:
    """A payload whose last packet is still to come. A broken one only counts its bytes."""

    start: int
    first_count: int
    stop: int = 0
    """Where the last of `packets` ends."""
    size: int = 0
    fault: str = ""
    end: End = ""
    packets: list[bytes] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)


@dataclass
class Assembly:
    """What is under way, by channel and APID."""

    pending: dict[tuple[Channel, int], PartialPayload] = field(default_factory=dict)
    latest: dict[tuple[Channel, int], bytes] = field(default_factory=dict)
    """The last packet. Only its header and its CRC are looked at."""


def assemble(
    batches: Iterable[PacketBatch], link: LinkAccount, stop: int, assembly: Assembly | None = None
) -> Iterator[Payload]:
    """Yield each payload that has all its packets. `stop` is where the packets end."""
    assembly = assembly or Assembly()
    pending, latest = assembly.pending, assembly.latest
    for channel, packets in batches:
        counts = link.channels[channel]
        counts["packets"] += len(packets)
        if packets:
            ends = [*link.sent, *((start, sent_at(packet)) for packet, start, *_ in (packets[0], packets[-1]))]
            link.sent = [min(ends), max(ends)]
        for packet, start, end, place in packets:
            apid, flags, count = (packet[0] & 7) << 8 | packet[1], packet[2] >> 6, (packet[2] & 63) << 8 | packet[3]
            key = channel, apid
            payload, before = pending.get(key), latest.get(key)
            number = (count - payload.first_count) % SEQUENCE_MODULUS if payload else 0
            is_latest = before and packet[-CRC_SIZE:] == before[-CRC_SIZE:] and packet.startswith(before[:HEADER_SIZE])
            if is_latest or (payload and number < len(payload.packets) and payload.packets[number] == packet):
                link.repeat(len(packet))
                continue
            latest[key] = packet
            if before and (before[13] ^ packet[13]) & 0x30:
                counts["assembler_changes"] += 1
            if flags & FIRST:
                if payload:
                    _drop(link, key, payload, end, "its last packet is missing")
                payload = pending[key] = PartialPayload(start, count)
            elif not payload:
                fault = "its first packet is missing" if before else "it began before the file"
                payload = pending[key] = PartialPayload(start, count, fault=fault, end="" if before else "head")
            elif not payload.fault and number != len(payload.packets) % SEQUENCE_MODULUS:
                payload.fault = "a packet is missing"
            elif before and packet[6:12] != before[6:12] and abs(sent_at(packet) - sent_at(before)) > MAX_PAUSE:
                payload.fault = payload.fault or "its later packets were sent at another time, and belong to another"
            payload.size += len(packet)
            if payload.size > MAX_PAYLOAD:
                payload.fault = payload.fault or f"it is over the limit of {MAX_PAYLOAD:,} bytes"
                payload.packets, payload.places = [], []
            if not payload.fault:
                payload.packets.append(packet)
                payload.places.append(place)
                payload.stop = end
            if flags & LAST:
                del pending[key]
                if payload.fault:
                    _drop(link, key, payload, end)
                else:
                    counts["payloads"] += 1
                    yield payload_of(payload.packets, channel[0], payload.start, end, payload.places)
    for key, payload in pending.items():
        payload.end = payload.end or "tail"
        _drop(link, key, payload, stop, "it ends after the file")


def _drop(link: LinkAccount, key: tuple[Channel, int], payload: PartialPayload, stop: int, fault: str = "") -> None:
    channel, apid = key
    link.channels[channel]["dropped_payloads"] += 1
    reason = f"a payload of APID 0x{apid:03X} is dropped: {payload.fault or fault}"
    link.lose(payload.start, stop, payload.size, reason, payload.end)
