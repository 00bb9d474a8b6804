"""GRB space packets that pass their CRC, out of transfer frames or out of a file of packets."""

import re
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from fastcrc import crc32
from numpy.typing import NDArray

from satarc.readers.ccsds import IDLE_APID
from satarc.readers.grb.framing.frames import COUNT_MODULUS, ONLY_IDLE_DATA, WINDOW, ZONE, ZONE_SIZE, Frames
from satarc.readers.grb.framing.link import NO_CHANNEL, Channel, End, LinkAccount
from satarc.readers.layout import gaps
from satarc.readers.source import Source
from satarc.readers.times import DAY, MILLISECOND, instant

EPOCH = instant("2000-01-01T12:00")
HEADER_SIZE, CRC_SIZE = 14, 4
LONGEST = 16390

# Version 0 with a secondary header, a length and a time of day that can be, and GRB version 0.
PACKET_START = re.compile(rb"[\x08-\x0f]...[\x00-\x40]...[\x00-\x05]...[\x00-\x03]", re.DOTALL)

Place = list[int]
"""The start and the stop in the source of each run of a packet's bytes."""
Packet = tuple[bytes, int, int, Place]
"""A whole packet, the range of the source that it takes to find it, and its place."""


class PacketBatch(NamedTuple):
    channel: Channel
    packets: list[Packet]


def apid_of(packet: bytes) -> int:
    return (packet[0] & 7) << 8 | packet[1]


def sent_at(packet: bytes) -> int:
    return EPOCH + int.from_bytes(packet[6:8]) * DAY + int.from_bytes(packet[8:12]) * MILLISECOND


def variant_of(packet: bytes) -> int:
    """The broadcast splits its last header word 5/5/2/4 and the 2013 guide 3/5/4/4. Each leaves the other's bits 0."""
    return packet[12] & 3 or packet[13] >> 6


def passes_crc(packet: bytes) -> bool:
    return len(packet) >= HEADER_SIZE + CRC_SIZE and crc32.iso_hdlc(packet[:-4]) == int.from_bytes(packet[-4:])


def from_file(source: Source, start: int, stop: int, link: LinkAccount | None = None) -> Iterator[PacketBatch]:
    """Follow packets that lie end to end, and search for the next intact one wherever that fails."""
    settled = link.settled if link else start
    while start < stop:
        if link and start + WINDOW >= stop:
            link.on_last_window(start, settled)
        data = source.read(start, min(WINDOW, stop - start))
        last = len(data) - (6 if start + len(data) == stop else 1 << 17)
        at, packets, skipped = 0, [], []
        while at < last:
            size = (data[at + 4] << 8 | data[at + 5]) + 7
            packet = data[at : at + size]
            is_idle = start + at == settled and packet[0] < 16 and apid_of(packet) == IDLE_APID
            if len(packet) == size and (not _holds_packet(data, at, at + size) if is_idle else passes_crc(packet)):
                if link:
                    skipped.append((settled, start + at))
                    link.decoded += size
                if not is_idle:
                    place = [start + at, start + at + size]
                    packets.append((packet, place[0], place[1], place))
                elif link:
                    link.idle(size)
                at += size
                settled = start + at
            else:
                at = match.start() if (match := PACKET_START.search(data, at + 1)) else last
        if link and (holes := [(low, high) for low, high in skipped if low < high]):
            link.learn_framing(np.diff(skipped).ravel())
            for low, high in holes:
                _skip(link, source, low, high)
        yield PacketBatch(NO_CHANNEL, packets)
        start = stop if start + len(data) == stop or not data else start + at
    if link:
        _skip(link, source, settled, stop)


def _holds_packet(data: bytes, start: int, stop: int) -> bool:
    """An idle packet has no CRC, so its length is believed only if no intact packet begins within it."""
    while (match := PACKET_START.search(data, start + 1, stop + HEADER_SIZE)) and (start := match.start()) < stop:
        if passes_crc(data[start : start + int.from_bytes(data[start + 4 : start + 6]) + 7]):
            return True
    return False


def _skip(link: LinkAccount, source: Source, start: int, stop: int) -> None:
    if start < stop and link.skip(source, start, stop, "packet", LONGEST):
        link.channels[NO_CHANNEL]["packet_crc_failures"] += 1


def from_frames(
    batches: Iterable[Frames],
    link: LinkAccount | None = None,
    channels: "dict[int, VirtualChannel] | None" = None,
) -> Iterator[PacketBatch]:
    channels = {} if channels is None else channels
    for frames in batches:
        addresses = frames.address
        for address in sorted(set(addresses[~frames.is_idle].tolist())):
            if address not in channels:
                channels[address] = VirtualChannel(divmod(address, 64), link)
            yield channels[address].take(frames[addresses == address])
    for channel in channels.values():
        channel.close()


class VirtualChannel:
    """Joins the packet zones of one virtual channel.

    Counters only feed the account. Every frame points at its first packet and every packet has a CRC, so a packet
    that spans a hole fails by itself, and one that spans a mere jump of the counter survives.
    """

    def __init__(self, channel: Channel, link: LinkAccount | None) -> None:
        self._channel, self._link = channel, link
        self.last: Frames | None = None
        self.held: Frames | None = None
        """The frames of a packet that has yet to end."""
        self.settled = 0
        """How much of the held frames' zones is done with."""
        self.is_new = True

    def take(self, frames: Frames) -> PacketBatch:
        frames = self._useful(frames)
        if self.held:
            frames = self.held + frames
        zone = frames.rows[:, ZONE].tobytes()
        heads, ends, apids = _walk(zone, frames.first_header)
        fresh = heads >= self.settled
        heads, ends, apids = heads[fresh], ends[fresh], apids[fresh]
        whole = ends <= np.append(heads[1:], len(zone))
        starts, stops = frames.starts[heads[whole] // ZONE_SIZE], frames.stops[(ends[whole] - 1) // ZONE_SIZE]
        found = [zone[head:end] for head, end in zip(heads[whole].tolist(), ends[whole].tolist(), strict=True)]
        idle = whole & (apids == IDLE_APID)
        intact = whole & ~idle
        intact[whole] &= np.array(list(map(passes_crc, found)), bool)
        limit = int(heads[-1]) if len(heads) and ends[-1] > len(zone) else len(zone)
        if self._link and len(frames):
            self._link.idle(int((ends - heads)[idle].sum()))
            self._account_for(self._link, frames, heads, ends, intact | idle, whole, limit)
        self.held, self.settled = frames[np.arange(limit // ZONE_SIZE, len(frames))], limit % ZONE_SIZE
        rows = zip(found, starts.tolist(), stops.tolist(), frames.places(heads[whole], ends[whole]), strict=True)
        return PacketBatch(self._channel, list(compress(rows, intact[whole].tolist())))

    def close(self) -> None:
        if self._link and self.held:
            size = len(self.held) * ZONE_SIZE - self.settled
            start, stop = int(self.held.starts[0]), int(self.held.stops[-1])
            # The rest lies in the next frame, so a joined stream shows this only once it has passed a cut.
            self._link.lose(start, stop + 1, size, "the file ends inside a packet", "tail")

    def _useful(self, frames: Frames) -> Frames:
        """Leave out frames that come twice in a row, and those that hold only idle data."""
        counts = frames.count
        steps = np.diff(counts, prepend=self.last.count if self.last else counts[0] - 1) % COUNT_MODULUS
        repeated = steps == 0
        for number in np.flatnonzero(repeated).tolist():
            before = self.last.rows[0] if self.last and not number else frames.rows[number - 1]
            repeated[number] = np.array_equal(frames.rows[number], before)
        empty = (frames.first_header == ONLY_IDLE_DATA) & ~repeated
        if self._link:
            jumps = (steps != 1) & ~repeated
            self._link.channels[self._channel].update(frames=len(frames), frame_gaps=int(jumps.sum()))
            self._link.repeat(int((frames.stops - frames.starts)[repeated].sum()))
            self._link.idle(ZONE_SIZE * int(empty.sum()))
            for start, step in zip(frames.starts[jumps].tolist(), steps[jumps].tolist(), strict=True):
                cause = f"skips {step - 1:,}" if 1 < step < COUNT_MODULUS // 2 else "goes back"
                self._link.lose(start, start + 1, 0, f"the frame count of virtual channel {self._channel[1]} {cause}")
        self.last = frames[[-1]]
        return frames[~(repeated | empty)] if (repeated | empty).any() else frames

    def _account_for(
        self,
        link: LinkAccount,
        frames: Frames,
        heads: NDArray[Any],
        ends: NDArray[Any],
        kept: NDArray[np.bool_],
        whole: NDArray[np.bool_],
        limit: int,
    ) -> None:
        """Enter the parts of the zones, up to `limit`, that no intact packet covers."""
        run = np.cumsum(np.diff(frames.count, prepend=0) % COUNT_MODULUS != 1)
        failed = whole & ~kept
        unbroken = run[heads[failed] // ZONE_SIZE] == run[(ends[failed] - 1) // ZONE_SIZE]
        link.channels[self._channel]["packet_crc_failures"] += int(unbroken.sum())
        for low, high in gaps(heads[kept], ends[kept], self.settled, limit):
            end: End = "head" if self.is_new and low == 0 and (not len(heads) or high == heads[0]) else ""
            reason = "the file starts inside a packet" if end else "packets are cut by a lost frame, or fail their CRC"
            start, stop = frames.starts[low // ZONE_SIZE], frames.stops[(high - 1) // ZONE_SIZE]
            link.lose(int(start), int(stop), high - low, reason, end)
        self.is_new &= not len(heads)


def _walk(zone: bytes, pointers: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return the start, end and APID of each packet, stepping through all the frames at once."""
    octets = np.frombuffer(zone, np.uint8)

    def word(at: NDArray[Any]) -> NDArray[np.int64]:
        return np.asarray(octets.take(at, mode="clip").astype(np.int64) << 8 | octets.take(at + 1, mode="clip"))

    numbers = np.flatnonzero(pointers < ZONE_SIZE)
    at, limits = numbers * ZONE_SIZE + pointers[numbers], (numbers + 1) * ZONE_SIZE
    found = [at]
    while len(at):
        at = at + word(at + 4) + 7
        at, limits = at[at < limits], limits[at < limits]
        found.append(at)
    heads = np.sort(np.concatenate(found))
    return heads, heads + word(heads + 4) + 7, word(heads) & 0x7FF
