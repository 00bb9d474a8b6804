"""Recognise a file, place its packets in periods, list its APIDs, and account for its bytes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import BadInput, Damage, Index, Part, Piece
from satarc.readers.rdr import times
from satarc.readers.rdr.framing import container, streams
from satarc.readers.rdr.framing.granules import read_granules
from satarc.readers.rdr.framing.packets import PRODUCTS, GroupStarts, PacketBatch, product_numbers
from satarc.readers.rdr.framing.regions import Region
from satarc.readers.rdr.framing.search import KNOWN_SIZE
from satarc.readers.rdr.layouts import DIARY, DIARY_PACKET, OTHER, PACKET_TYPES, SPACECRAFT_IDS
from satarc.readers.rdr.products import BY_NAME
from satarc.readers.source import CHUNK, Source
from satarc.readers.times import iso

HDF5, PACKETS = "HDF5", "packets"


class BatchAddress(TypedDict, total=False):
    """What `read_batch` needs to give a batch again, packet for packet: either `granules`, or the other two."""

    granules: Sequence[Sequence[Any]]
    """The fields of each `Region`."""
    start: int
    group_starts: GroupStarts


class PieceDetail(TypedDict):
    batches: list[BatchAddress]
    spans: list[tuple[int, int]]
    """The first and last instant of each run of packets that has no gap."""


def detail_of(part: Part) -> PieceDetail:
    return cast(PieceDetail, part.piece.detail)


def recognise(source: Source, head: bytes) -> str | None:
    if container.is_rdr(source, head):
        return HDF5
    return PACKETS if streams.is_packet_file(source, head) else None


def index(source: Source, form: str) -> Index:
    return _index_hdf5(source) if form == HDF5 else _index_packets(source)


def read_batch(source: Source, address: BatchAddress) -> PacketBatch:
    if "granules" in address:
        return read_granules(source, [Region(*region) for region in address["granules"]])
    return streams.read_batch(source, address["start"], address["group_starts"])


@dataclass
class _ApidInventory:
    """The packets of one APID."""

    packets: int = 0
    size: int = 0
    missing: int = 0
    first: int = times.LATEST
    last: int = 0
    last_count: NDArray[np.uint16] = field(default_factory=lambda: np.zeros(0, np.uint16))

    def add(self, rows: NDArray[Any]) -> None:
        order = np.lexsort((rows["sequence"], rows["segment"], rows["iet"]))
        time, count = rows["iet"][order], rows["sequence"][order]
        counts = np.append(self.last_count, count[time >= self.last])
        missed = ccsds.packets_missed(counts)
        self.missing += int(missed[missed < ccsds.SEQUENCE_MODULUS - 1].sum())
        self.packets, self.size = self.packets + len(rows), self.size + int(rows["size"].sum())
        self.first, self.last, self.last_count = min(self.first, time[0]), max(self.last, time[-1]), counts[-1:]

    def facts(self) -> dict[str, Any]:
        first, last = map(iso, times.to_utc([self.first, self.last]))
        return {"packets": self.packets, "bytes": self.size, "missing": self.missing, "first": first, "last": last}


class _IndexBuilder:
    def __init__(self, source: Source, damage: Sequence[Damage] = ()) -> None:
        self.source, self.damage, self.filler = source, list(damage), 0
        self.spacecraft: Counter[int] = Counter()
        self._inventory: dict[int, _ApidInventory] = defaultdict(_ApidInventory)
        self._details: dict[tuple[str, int], PieceDetail] = defaultdict(lambda: {"batches": [], "spans": []})

    def add(self, address: BatchAddress, batch: PacketBatch) -> None:
        rows, numbers = batch.rows, product_numbers(batch.rows)
        for apid in np.unique(rows["apid"]).tolist():
            self._inventory[apid].add(rows[rows["apid"] == apid])
        for number in np.unique(numbers).tolist():
            self._place(PRODUCTS[number], address, np.sort(times.to_utc(rows["iet"][numbers == number])))
        wrong_size = rows[(numbers == 0) & (KNOWN_SIZE[rows["apid"]] > 0)]
        for row in wrong_size[np.unique(wrong_size["apid"], return_index=True)[1]]:
            reason = f"packets of APID {row['apid']} have {row['size']:,} bytes, not {KNOWN_SIZE[row['apid']]:,}"
            batch.report(row["region"], int(row["offset"]), 0, f"{reason}; --product {OTHER} keeps them undecoded")
        diary = DIARY_PACKET.gather(batch.octets, rows["offset"][numbers == PRODUCTS.index(DIARY)])
        self.spacecraft.update(dict(enumerate(np.bincount(diary["spacecraft_id"]).tolist())))
        self.damage += batch.damage
        self.filler += batch.filler

    def _place(self, product: str, address: BatchAddress, time: NDArray[np.int64]) -> None:
        """Note the spans without a break, from which the plan tells which diaries a scan needs."""
        period = BY_NAME[product].period
        longest_step = 3 * PACKET_TYPES[product].period // 2 if product in PACKET_TYPES else period
        breaks = np.flatnonzero((np.diff(time) > longest_step) | (np.diff(time // period) != 0))
        spans = zip(time[np.append(0, breaks + 1)].tolist(), time[np.append(breaks, -1)].tolist(), strict=True)
        for number, within in groupby(spans, lambda span: span[0] // period):
            self._details[product, number]["batches"].append(address)
            self._details[product, number]["spans"] += within

    def finish(self, platform: str | None, facts: Mapping[str, Any]) -> Index:
        pieces = [
            Piece(product, platform, min(detail["spans"])[0], max(stop for _, stop in detail["spans"]), detail=detail)
            for (product, _), detail in sorted(self._details.items())
        ]
        if self.damage and not pieces:
            raise BadInput(f"no packet can be read; at byte {self.damage[0].offset:,}: {self.damage[0].reason}")
        # A damaged HDF5 structure can give two granules the same bytes.
        left, damage = self.source.size, []
        for item in self.damage:
            damage.append(replace(item, size=min(item.size, left)))
            left -= damage[-1].size
        filler = min(self.filler, left)
        apids = [{"apid": apid, **inventory.facts()} for apid, inventory in sorted(self._inventory.items())]
        return Index(
            pieces=pieces, decoded=left - filler, filler=filler, damage=damage, facts={**facts, "apids": apids}
        )


def _index_packets(source: Source) -> Index:
    builder = _IndexBuilder(source)
    for start, group_starts, batch in streams.batches(source):
        builder.add({"start": start, "group_starts": group_starts}, batch)
    # A few damaged identifiers must not name the platform.
    commonest = [number for number, count in builder.spacecraft.items() if 2 * count > builder.spacecraft.total()]
    if commonest and commonest[0] in SPACECRAFT_IDS:
        return builder.finish(SPACECRAFT_IDS[commonest[0]], {"platform_from": "diary"})
    platform = streams.named_platform(source.name)
    return builder.finish(platform, {"platform_from": "file name"} if platform else {})


def _index_hdf5(source: Source) -> Index:
    contents = container.list_contents(source)
    found = _index_contents(source, contents)
    if contents.filler and any(item.size for item in found.damage):
        # The zeros at the end may be the file's own, pushed there by bytes that a granule has gained.
        return _index_contents(source, container.list_contents(source, may_be_padded=False))
    return found


def _index_contents(source: Source, contents: container.ContainerContents) -> Index:
    builder, collections = _IndexBuilder(source, contents.damage), []
    for name, members in groupby(contents.granules, lambda granule: granule.collection):
        regions, apids, bounds = [granule.region for granule in members], set(), []
        for some in _batches(regions):
            batch = read_granules(source, some)
            builder.add({"granules": some}, batch)
            apids |= set(np.unique(batch.rows["apid"]).tolist())
            bounds += batch.bounds[batch.bounds > 0].tolist()
        span = map(iso, times.to_utc([min(bounds), max(bounds)])) if bounds else ()
        described = {"collection": name or "unknown", "granules": len(regions), "apids": sorted(apids)}
        collections.append(described | dict(zip(("start", "end"), span, strict=False)))
    builder.filler += contents.filler
    facts = {"attributes": contents.attributes, "collections": collections, "empty_datasets": contents.empty}
    return builder.finish(contents.platform, facts)


def _batches(regions: Sequence[Region]) -> Iterator[list[Region]]:
    batch: list[Region] = []
    size = 0
    for region in regions:
        if batch and size + region.size > CHUNK:
            yield batch
            batch, size = [], 0
        batch.append(region)
        size += region.size
    yield batch
