"""Recognise a file, and index it: divide it by satellite, and pass its batches of packets to an `IndexBuilder`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from satarc.readers.contract import Damage, Index
from satarc.readers.rdr import platforms, times
from satarc.readers.rdr.framing import concatenation, container, streams
from satarc.readers.rdr.framing.granules import read_granules
from satarc.readers.rdr.framing.packets import PacketBatch
from satarc.readers.rdr.framing.regions import ByteWindow, PacketRegion
from satarc.readers.rdr.inventory import BatchAddress, IndexBuilder
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.source import CHUNK, Source
from satarc.readers.times import DAY, MINUTE, instant, iso

HDF5, PACKETS = "HDF5", "packets"

_SPAN_IN_NAME = re.compile(r"_d(\d{8})_t(\d{6})\d_e(\d{6})\d_", re.IGNORECASE)
_FEWEST_GAPS_FOR_FRAMING = 8


def recognise(source: Source, head: bytes) -> str | None:
    if container.is_rdr(source, head):
        return HDF5
    return PACKETS if streams.is_packet_file(source, head) else None


def index(source: Source, form: str, options: RdrOptions) -> Index:
    if form == PACKETS:
        return _index_packets(source, options)
    found, is_padded = _index_hdf5(source, options, may_be_padded=True)
    if is_padded and any(item.size for item in found.damage):
        # The zeros at the end may be the file's own, pushed there by bytes that a granule has gained.
        found, _ = _index_hdf5(source, options, may_be_padded=False)
    return found


def read_batch(source: Source, address: BatchAddress) -> PacketBatch:
    if isinstance(address, list):
        return read_granules(source, [PacketRegion(*region) for region in address])
    return streams.read_batch(source, address)


def _index_packets(source: Source, options: RdrOptions) -> Index:
    builder, spacing = IndexBuilder(source, options), streams.spacing_of(source)
    packets, sent, is_open = 0, list[int](), False
    for address, batch in streams.batches(source, 0, source.size, spacing):
        builder.add(address, batch)
        packets, is_open = packets + len(batch.rows), bool(batch.open_groups)
        sent += times.to_utc(np.append(batch.rows["iet"][:1], batch.rows["iet"][-1:])).tolist()
    seen = [
        number for number in platforms.SPACECRAFT_IDS if builder.spacecraft[number] >= concatenation.FEWEST_IN_A_RUN
    ]
    if len(seen) > 1 and len(ranges := concatenation.satellite_ranges(source, spacing)) > 1:
        builder = IndexBuilder(source, options)
        for start, stop in ranges:
            for address, batch in streams.batches(source, start, stop, spacing):
                builder.add(address, batch)
            builder.assign_platform([])
    else:
        builder.assign_platform(platforms.from_file_name(source.name))
    gaps = sum(item.reason == streams.NO_PACKET for item in builder.damage)
    if gaps >= max(packets / 2, _FEWEST_GAPS_FOR_FRAMING):
        reason = "other bytes lie between most of the packets, so the file may have a framing that satarc does not know"
        builder.damage.append(Damage(0, 0, reason))
    # Only a file with a loose end is offered for joining, which spares all others the search for a neighbour.
    ends = (sent[0], sent[-1]) if sent and (is_open or any(item.end for item in builder.damage)) else None
    return builder.finish({"bytes_between_packets": spacing} if spacing else {}, ends)


class _CollectionSummary(NamedTuple):
    name: str
    granules: int
    apids: list[int]
    bounds: list[list[int]]
    """The instants at which each granule starts and ends, where its header gives them."""
    last_packet: int

    def facts(self) -> dict[str, Any]:
        span = {"start": iso(np.min(self.bounds)), "end": iso(np.max(self.bounds))} if self.bounds else {}
        return {"collection": self.name or "unknown", "granules": self.granules, "apids": self.apids, **span}


def _index_hdf5(source: Source, options: RdrOptions, *, may_be_padded: bool) -> tuple[Index, bool]:
    """Return the index, and whether zeros follow the last HDF5 file."""
    builder, ranges = IndexBuilder(source, options), concatenation.hdf5_files(source)
    # The name of a concatenation describes one of its files at best.
    name = source.name if sum(file.is_hdf5 for file in ranges) == 1 else ""
    collections, attributes, empty = list[_CollectionSummary](), dict[str, Any](), 0
    for start, stop, is_hdf5 in ranges:
        file = ByteWindow(source, start, stop)
        contents = (
            container.list_contents(file, may_be_padded=may_be_padded) if is_hdf5 else container.search_contents(file)
        )
        builder.damage += [replace(item, offset=start + item.offset) for item in contents.damage]
        builder.filler += contents.filler
        attributes, empty = contents.attributes | attributes, empty + contents.empty
        summaries = list(_add_file(builder, contents, start, name))
        builder.warnings += _early_end(summaries, name)
        if contents.described > (held := len(contents.granules) + contents.empty) and not contents.damage:
            builder.warnings.append(f"it describes {contents.described:,} granules but holds {held:,}; fetch it again")
        collections += summaries
    facts = {"attributes": attributes, "collections": [item.facts() for item in collections], "empty_datasets": empty}
    return builder.finish(facts), contents.filler > 0


def _add_file(
    builder: IndexBuilder, contents: container.ContainerContents, start: int, name: str
) -> Iterator[_CollectionSummary]:
    """A file is of one satellite, and a lone header is outvoted, unless several headers name each of two."""
    counts = Counter(granule.satellite for granule in contents.granules)
    confirmed = [satellite for satellite in platforms.SHORT_NAMES if counts[satellite] > 1]
    own = confirmed if len(confirmed) > 1 else []
    clues = [
        *platforms.from_attribute(contents.attributes.get("Platform_Short_Name", "")),
        *platforms.from_file_name(name),
    ]
    for satellite in (*own, None):
        granules = [
            item for item in contents.granules if (item.satellite if item.satellite in own else None) == satellite
        ]
        for collection, members in groupby(granules, lambda granule: granule.collection):
            yield _add_collection(builder, collection, [granule.region.moved(start) for granule in members])
        headers = platforms.from_headers([granule.satellite for granule in granules])
        builder.assign_platform(headers if satellite else headers + clues)


def _add_collection(builder: IndexBuilder, name: str, regions: Sequence[PacketRegion]) -> _CollectionSummary:
    apids, bounds, last = set[int](), [], 0
    for some in _batches(regions):
        batch = read_granules(builder.source, some)
        builder.add(list(some), batch)
        apids |= set(np.unique(batch.rows["apid"]).tolist())
        bounds += times.to_utc(batch.bounds[batch.bounds[:, 0] > 0]).tolist()
        last = max(last, int(times.to_utc(batch.rows["iet"].max(initial=0))))
    return _CollectionSummary(name, len(regions), sorted(apids), bounds, last)


def _early_end(collections: Sequence[_CollectionSummary], name: str) -> Iterator[str]:
    """A pass seldom fills its last granule, so the packets end early only if a whole granule's time is missing."""
    allowed = max([MINUTE, *(stop - start for item in collections for start, stop in item.bounds)])
    for item in collections:
        stated = max([_end_in_name(name), *(stop for _, stop in item.bounds)])
        if item.apids and stated - item.last_packet > allowed:
            yield (
                f"its {item.name or 'unknown'} packets end at {iso(item.last_packet)}, but its name or its granules "
                f"say {iso(stated)}; if the rest exists, fetch the file again"
            )


def _end_in_name(name: str) -> int:
    """Return the instant at which an RDR's name says that it ends, or 0."""
    if match := _SPAN_IN_NAME.search(name):
        with suppress(ValueError):
            start, end = (
                instant(datetime.fromisoformat(f"{match[1]}T{time}").isoformat()) for time in match.groups()[1:]
            )
            return end + DAY * (end < start)
    return 0


def _batches(regions: Sequence[PacketRegion]) -> Iterator[list[PacketRegion]]:
    batch: list[PacketRegion] = []
    size = 0
    for region in regions:
        if batch and size + region.size > CHUNK:
            yield batch
            batch, size = [], 0
        batch.append(region)
        size += region.size
    yield batch
