"""Merge the packets of overlapping granules and files into one sorted series, with each packet once.

Neighbouring RDRs repeat their diary granules, and two stations may record one pass. Packets have no checksum, so copies
can differ without any sign of which is right.

1. Packets are copies if they share their APID, sequence count and time. The count alone will not do, because it wraps
   at 16,384 (CCSDS 133.0-B). For CERES and the diary, whose rate is known, the times may differ by half a period, or by
   an hour if just one of them is flagged as irregular: damage to a time must not turn one packet into two.
2. The copy with the least serious `Quality` wins, and then the one with the least padding. After that the larger sum of
   bytes wins, because a run of zeros is the commonest damage that nothing else reveals.
3. CERES and the diary keep one packet for each time, by the same ranking, so that `time` is an index.

Only a table of the packets is merged. The bytes of the large ones are read again later, a tile at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import Part, Partition
from satarc.readers.duplicates import best_copies
from satarc.readers.layout import Layout
from satarc.readers.rdr import times
from satarc.readers.rdr.framing.packets import PRODUCTS, ROW, Quality, has, product_numbers
from satarc.readers.rdr.framing.regions import Region
from satarc.readers.rdr.framing.search import records_at
from satarc.readers.rdr.index import detail_of, read_batch
from satarc.readers.rdr.layouts import PACKET_TYPES
from satarc.readers.source import Source
from satarc.readers.times import HOUR, iso
from satarc.readers.variables import flag_masks, source_variable, time_variable

_WARNINGS = {
    Quality.TRACKER_TIME_DIFFERS: "the granule's tracker gives another time for {}; the packet's own time is used",
    Quality.IRREGULAR_TIME: "the time is out of step with the neighbours' in {}",
    Quality.FOLLOWED_BY_DAMAGE: "damage directly follows {}, and may have begun inside",
    Quality.PADDED: "the ground system padded {}, and padding is not a measurement",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class PacketOrigin(NamedTuple):
    source: Source
    region: Region
    bounds: Sequence[int]
    """The IET at which a granule starts and ends; 0 where there is none."""


class PacketSelection(NamedTuple):
    """Where some packets lie. It pickles small."""

    origins: Sequence[PacketOrigin]
    region: NDArray[np.intp]
    offset: NDArray[np.int64]
    size: NDArray[np.int32]

    def spans(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.uint8], NDArray[np.int64]]]:
        """Read each region once. Yield which packets it has, the bytes around them, and their offsets there."""
        for number, origin in enumerate(self.origins):
            mine = np.flatnonzero(self.region == number)
            start, stop = int(self.offset[mine].min()), int((self.offset + self.size)[mine].max())
            yield (
                mine,
                np.frombuffer(origin.region.read(origin.source, start, stop), np.uint8),
                self.offset[mine] - start,
            )

    def records(self, layout: Layout) -> NDArray[np.void]:
        packets = np.empty((len(self.region), layout.size), np.uint8)
        for mine, octets, offsets in self.spans():
            packets[mine] = records_at(layout, octets, offsets).view(np.uint8).reshape(-1, layout.size)
        return layout.read(packets)


@dataclass
class PacketSeries:
    product: str
    rows: NDArray[Any]
    origins: Sequence[PacketOrigin]
    duplicates: int
    conflicts: int
    """Dropped copies that were not the same as the one that was kept."""
    records: NDArray[np.void]
    """The packets themselves, if they were asked for."""

    def select(self, which: slice | NDArray[np.intp]) -> PacketSelection:
        rows = self.rows[which]
        numbers, region = np.unique(rows["region"], return_inverse=True)
        return PacketSelection([self.origins[n] for n in numbers], region, rows["offset"].copy(), rows["size"].copy())

    @cached_property
    def time(self) -> NDArray[np.int64]:
        time = times.to_utc(self.rows["iet"])
        if self.product not in PACKET_TYPES:
            return time
        # A squeezed leap second can land on the packets before it; those give way by microseconds.
        steps = np.arange(len(time))
        return np.asarray(np.minimum.accumulate((time - steps)[::-1])[::-1] + steps)

    @cached_property
    def missed(self) -> NDArray[np.int64]:
        """The packets of its APID that are missing before each. Time tells whole wraps, and resets, from losses."""
        missed, modulus = np.zeros(len(self.rows), np.int64), ccsds.SEQUENCE_MODULUS
        for apid in np.unique(self.rows["apid"]):
            mine = np.flatnonzero(self.rows["apid"] == apid)
            count = ccsds.packets_missed(self.rows["sequence"][mine])
            if self.product in PACKET_TYPES:
                room = np.rint(np.diff(self.rows["iet"][mine]) / PACKET_TYPES[self.product].period) - np.diff(mine)
                wrapped = count + modulus * np.maximum(np.rint((room - count) / modulus), 0)
                count = np.where(np.abs(wrapped - room) <= room / 1000, wrapped, np.clip(room, 0, count))
            missed[mine[1:]] = count
        return missed

    def variables(self, partition: Partition, dim: str) -> dict[str, xr.Variable]:
        """Return what every product says of its packets."""
        rows = self.rows
        quality = rows["quality"] | times.in_leap_second(rows["iet"]) * np.uint8(Quality.IN_LEAP_SECOND)
        meanings = flag_masks({member.value: name.lower() for name, member in Quality.__members__.items()})
        described = {
            "apid": (rows["apid"], {"long_name": "application process identifier"}),
            "sequence_count": (rows["sequence"], {"long_name": "packet sequence count, which wraps at 16384"}),
            "missing_before": (
                self.missed.astype(np.int32),
                {"long_name": "packets of this APID that are missing just before this one", "units": "1"},
            ),
            "iet": (rows["iet"], {"long_name": "packet time as IET: TAI since 1958-01-01", "units": "us"}),
            "fill_percent": (rows["fill_percent"], {"long_name": "padding, by the packet tracker", "units": "percent"}),
            "quality_flags": (quality, {"long_name": "packet quality"} | meanings),
        }
        sources = np.array([partition.source_number(origin.source) for origin in self.origins])
        return {
            **{name: xr.Variable(dim, np.ascontiguousarray(data), attrs) for name, (data, attrs) in described.items()},
            "source": source_variable(dim, sources[rows["region"]]),
            "time": time_variable(dim, self.time, "packet time"),
        }

    def warnings(self) -> Iterator[str]:
        for apid in np.unique(self.rows["apid"][self.missed > 0]):
            gaps = np.flatnonzero((self.rows["apid"] == apid) & (self.missed > 0))
            first = iso(self.time[gaps[0]])
            where = f"in {len(gaps):,} gaps, the first before {first}" if len(gaps) > 1 else f"before {first}"
            yield f"APID {apid} lacks {counted(self.missed[gaps].sum(), 'packet')} {where}; see missing_before"
        for quality, text in _WARNINGS.items():
            if count := int(has(self.rows, quality).sum()):
                yield f"{text.format(counted(count, 'packet'))}; see quality_flags"
        if self.conflicts:
            yield f"dropped {counted(self.conflicts, 'repeat')} with other bytes than the copy that was kept"


def merge(product: str, parts: Sequence[Part], *, load: bool = False) -> PacketSeries:
    """Hold only the table in memory, unless `load` asks for the packets too."""
    tables, origins = [np.zeros(0, ROW)], list[PacketOrigin]()
    packets = [np.zeros(0, np.uint8)]
    for part in parts:
        for address in detail_of(part)["batches"]:
            batch = read_batch(part.source, address)
            time = times.to_utc(batch.rows["iet"])
            is_mine = product_numbers(batch.rows) == PRODUCTS.index(product)
            rows = batch.rows[is_mine & (time >= part.piece.start) & (time <= part.piece.stop)]
            rows["checksum"] = _sums(batch.octets, rows)
            if load:
                packets.append(PACKET_TYPES[product].layout.gather(batch.octets, rows["offset"]).view(np.uint8))
            rows["offset"] -= batch.bases[rows["region"]]
            rows["region"] += len(origins)
            tables.append(rows)
            origins += [
                PacketOrigin(part.source, *pair) for pair in zip(batch.regions, batch.bounds.tolist(), strict=True)
            ]
    rows = np.concatenate(tables)
    chosen = _choose(product, rows)
    records = np.zeros(0, "V1")
    if load:
        layout = PACKET_TYPES[product].layout
        records = layout.read(np.concatenate(packets).reshape(-1, layout.size)[chosen])
    fingerprints = (rows["iet"] << 8) ^ (rows["checksum"].astype(np.int64) << 32) ^ rows["sequence"]
    conflicts = int((~np.isin(np.delete(fingerprints, chosen), fingerprints[chosen])).sum())
    return PacketSeries(product, rows[chosen], origins, len(rows) - len(chosen), conflicts, records)


def _sums(octets: NDArray[np.uint8], rows: NDArray[Any]) -> NDArray[np.uint32]:
    """Add up each packet's bytes, a few hundred packets at a time because numpy widens them all first."""
    sums = np.zeros(len(rows), np.uint32)
    starts, stops = rows["offset"], rows["offset"] + rows["size"]
    for some in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(starts >> 20)) + 1) if len(rows) else ():
        low, edges = starts[some[0]], np.stack([starts[some], stops[some]], axis=1).ravel()
        sums[some] = np.add.reduceat(octets[low : edges[-1]], edges[:-1] - low, dtype=np.uint32)[::2]
    return sums


def _choose(product: str, rows: NDArray[Any]) -> NDArray[np.intp]:
    def best(among: NDArray[np.intp], identity: Sequence[NDArray[Any]]) -> NDArray[np.intp]:
        content = (~rows["checksum"][among]).astype(">u4").view(np.uint8).reshape(-1, 4)
        return among[best_copies(identity, [rows["quality"][among], rows["fill_percent"][among]], content)]

    if not len(rows):
        return np.zeros(0, np.intp)
    order = np.lexsort((rows["iet"], rows["sequence"], rows["apid"]))
    counter = (rows["apid"].astype(np.int64) * ccsds.SEQUENCE_MODULUS + rows["sequence"])[order]
    gap = np.diff(rows["iet"][order])
    if product not in PACKET_TYPES:
        order = best(order, [np.cumsum(np.append(True, (np.diff(counter) != 0) | (gap != 0)))])
        return order[np.lexsort([rows[name][order] for name in ("sequence", "segment", "apid", "iet")])]
    # A copy whose time has changed is still known by its sequence count.
    is_odd = has(rows, Quality.IRREGULAR_TIME)[order]
    is_new = (np.diff(counter) != 0) | (
        gap > np.where(is_odd[1:] ^ is_odd[:-1], HOUR, PACKET_TYPES[product].period // 2)
    )
    order = best(order, [np.cumsum(np.append(True, is_new))])
    return best(order, [rows["iet"][order]])
