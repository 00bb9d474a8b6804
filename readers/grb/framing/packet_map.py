"""Where every byte of a piece's packets lies in the stream, so that decoding reads them and nothing else.

The broadcast mixes the packets of all the products that it is sending, so a payload may be spread over many times its
own size. A packet is itself cut into several runs of bytes wherever a frame or a BBFrame ends within it.

A day has a hundred million packets, so the map is packed as three tables whose columns change in few ways: the
payloads, the start and size of each packet, and the holes within packets.
"""

from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput
from satarc.readers.grb.framing.packets import passes_crc
from satarc.readers.grb.framing.payloads import Payload, payload_of
from satarc.readers.packing import pack_table, unpack_table
from satarc.readers.source import CHUNK, Source

Integers = NDArray[np.int64]


class PacketMap(NamedTuple):
    payloads: Integers
    """For each payload: its `start`, its row in the piece's table of locations, and the number of its packets."""
    run_counts: Integers
    """For each packet."""
    runs: Integers
    """The (start, stop) of each."""

    @classmethod
    def joined(cls, maps: Sequence["PacketMap"]) -> "PacketMap":
        return cls(*map(np.concatenate, zip(*maps, strict=True)))

    def of_rows(self, is_kept: NDArray[np.bool_]) -> "PacketMap":
        """Return the map for some rows of the table of locations, as they are numbered without the others."""
        kept = self.of_payloads(is_kept[self.payloads[:, 1]])
        kept.payloads[:, 1] = (np.cumsum(is_kept) - 1)[kept.payloads[:, 1]]
        return kept

    def of_payloads(self, is_kept: NDArray[np.bool_]) -> "PacketMap":
        has_packet = np.repeat(is_kept, self.payloads[:, 2])
        has_run = np.repeat(has_packet, self.run_counts)
        return PacketMap(self.payloads[is_kept], self.run_counts[has_packet], self.runs[has_run])

    def pack(self) -> str:
        """`pack_table` stores differences, so sizes and counts go in as their running sums."""
        firsts = np.cumsum(self.run_counts) - self.run_counts
        later = np.delete(np.arange(len(self.runs)), firsts)
        starts, stops = self.runs.T
        tables = (
            (*self.payloads.T[:2], np.cumsum(self.payloads[:, 2])),
            (starts[firsts], self._packet_ends(), np.cumsum(self.run_counts - 1)),
            (stops[later - 1], np.cumsum(starts[later] - stops[later - 1])),
        )
        return " ".join(pack_table(np.stack(columns, axis=1)) for columns in tables)

    @classmethod
    def unpack(cls, text: str) -> "PacketMap":
        payloads, packets, holes = map(unpack_table, text.split(" "), (3, 3, 2))
        payloads[:, 2] = np.diff(payloads[:, 2], prepend=0)
        starts, sizes, holes_after = packets[:, 0], np.diff(packets[:, 1], prepend=0), packets[:, 2]
        holes_before, skipped = np.append(0, holes_after)[:-1], np.append(0, holes[:, 1])
        stops = starts + sizes + skipped[holes_after] - skipped[holes_before]
        runs = (
            np.insert(holes[:, 0] + np.diff(skipped), holes_before, starts),
            np.insert(holes[:, 0], holes_after, stops),
        )
        return cls(payloads, holes_after - holes_before + 1, np.stack(runs, axis=1))

    def read(self, stream: Source, spacecraft: int | None) -> Iterator[Payload]:
        """Yield the payloads in the order in which they ended. Each packet must pass its CRC once more."""
        sizes = np.diff(np.append(0, self._packet_ends())[np.cumsum(self.payloads[:, 2])], prepend=0)
        shares = (np.cumsum(sizes) - sizes) // CHUNK
        for share in np.unique(shares):
            yield from self.of_payloads(shares == share)._read_at_once(stream, spacecraft)

    def _read_at_once(self, stream: Source, spacecraft: int | None) -> Iterator[Payload]:
        is_apart = self.runs[1:, 0] != self.runs[:-1, 1]
        starts, stops = self.runs[np.append(True, is_apart), 0], self.runs[np.append(is_apart, True), 1]
        data, ends = stream.read_ranges(starts.tolist(), stops.tolist()), self._packet_ends().tolist()
        packets = [data[start:stop] for start, stop in pairwise([0, *ends])]
        lasts = np.cumsum(self.payloads[:, 2])
        stops = self.runs[np.cumsum(self.run_counts)[lasts - 1] - 1, 1]
        for (start, _, count), last, stop in zip(self.payloads.tolist(), lasts.tolist(), stops.tolist(), strict=True):
            if not all(map(passes_crc, own := packets[last - count : last])):
                raise BadInput(
                    f"{stream.locate(start)[0].name} changed while it was being read, or its storage gave wrong bytes: "
                    f"a packet that was intact now fails its CRC; run again, and with --force if that does not help"
                )
            yield payload_of(own, spacecraft, start, stop)

    def _packet_ends(self) -> Integers:
        """Return where each packet would end if they lay end to end."""
        return np.asarray(np.cumsum(self.runs[:, 1] - self.runs[:, 0])[np.cumsum(self.run_counts) - 1])


class PacketMapBuilder:
    def __init__(self, packed: str = "") -> None:
        self.count = len(unpack_table(packed.partition(" ")[0], 3)) if packed else 0
        """Of the payloads."""
        self._packed = [packed] if packed else []
        self._payloads, self._edge_counts, self._edges = array("q"), array("q"), array("q")

    def add(self, payload: Payload, row: int) -> None:
        self.count += 1
        self._payloads.extend((payload.start, row, len(payload.places)))
        self._edge_counts.extend(map(len, payload.places))
        self._edges.extend(chain.from_iterable(payload.places))

    def compact(self) -> None:
        """Pack what has been added, which takes a thirtieth of the packets' own size until then."""
        if self._payloads:
            payloads, counts, edges = map(np.array, (self._payloads, self._edge_counts, self._edges))
            self._packed.append(PacketMap(payloads.reshape(-1, 3), counts // 2, edges.reshape(-1, 2)).pack())
            del self._payloads[:], self._edge_counts[:], self._edges[:]

    def pack(self) -> str:
        self.compact()
        if len(self._packed) > 1:
            self._packed = [PacketMap.joined(list(map(PacketMap.unpack, self._packed))).pack()]
        return self._packed[0]

    def keep_first(self, count: int) -> None:
        whole = PacketMap.unpack(self.pack())
        self._packed, self.count = [whole.of_payloads(np.arange(len(whole.payloads)) < count).pack()], count
