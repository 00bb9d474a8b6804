"""The merged packets of one store: where each lies, and what every product says of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import Partition
from satarc.readers.layout import Layout
from satarc.readers.rdr import times
from satarc.readers.rdr.framing.packets import ListedApid, PacketQuality, has
from satarc.readers.rdr.framing.regions import PacketRegion
from satarc.readers.rdr.framing.search import records_at
from satarc.readers.rdr.layouts import PACKET_TYPES
from satarc.readers.source import Source
from satarc.readers.times import iso
from satarc.readers.variables import flag_masks, source_variable, time_variable

_WARNINGS = {
    PacketQuality.TRACKER_TIME_DIFFERS: (
        "the granule's tracker gives another time for {}; the packet's own time is used"
    ),
    PacketQuality.IRREGULAR_TIME: "the time is out of step with the neighbours' in {}",
    PacketQuality.FOLLOWED_BY_DAMAGE: "damage directly follows {}, and may have begun inside",
    PacketQuality.PADDED: "the ground system padded {}, and padding is not a measurement",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class PacketOrigin(NamedTuple):
    source: Source
    region: PacketRegion
    bounds: Sequence[int]
    """The IET at which a granule starts and ends; 0 where there is none."""
    apids: Sequence[ListedApid]


class PacketSelection(NamedTuple):
    """Where some packets lie. It pickles small."""

    origins: Sequence[PacketOrigin]
    region: NDArray[np.intp]
    offset: NDArray[np.int64]
    size: NDArray[np.int32]

    @classmethod
    def of(cls, rows: NDArray[Any], origins: Sequence[PacketOrigin]) -> "PacketSelection":
        numbers, region = np.unique(rows["region"], return_inverse=True)
        return cls([origins[n] for n in numbers], region, rows["offset"].copy(), rows["size"].copy())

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
        return PacketSelection.of(self.rows[which], self.origins)

    @cached_property
    def time(self) -> NDArray[np.int64]:
        time = times.to_utc(self.rows["iet"])
        if self.product not in PACKET_TYPES:
            return time
        # Packets that share a time, as in a squeezed leap second, are set apart by microseconds.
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
        quality = rows["quality"] | times.in_leap_second(rows["iet"]) * np.uint8(PacketQuality.IN_LEAP_SECOND)
        meanings = flag_masks({member.value: name.lower() for name, member in PacketQuality.__members__.items()})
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
        return {
            **{name: xr.Variable(dim, np.ascontiguousarray(data), attrs) for name, (data, attrs) in described.items()},
            "source": source_variable(dim, self._sources(partition)),
            "time": time_variable(dim, self.time, "packet time"),
        }

    def _sources(self, partition: Partition) -> NDArray[np.int64]:
        """Return the number of the file in which each packet starts."""
        sources = np.array([partition.source_number(origin.source) for origin in self.origins])[self.rows["region"]]
        for number, (source, region, *_) in enumerate(self.origins):
            if source.cuts:
                mine = self.rows["region"] == number
                files = np.array([partition.source_number(file) for file in source.files])
                offsets = region.extents[0][0] + self.rows["offset"][mine]
                sources[mine] = files[np.searchsorted(source.cuts, offsets, "right")]
        return np.asarray(sources)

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
