"""Placing a file's packets in periods, taking stock of its APIDs, and accounting for its bytes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import BadInput, Damage, Index, Piece
from satarc.readers.rdr import clock, container, streams
from satarc.readers.rdr.blocks import Block
from satarc.readers.rdr.granules import read_granules
from satarc.readers.rdr.layouts import DIARY, DIARY_PACKET, KINDS, OTHER, SPACECRAFT_IDS
from satarc.readers.rdr.packets import PRODUCTS, Batch, product_numbers
from satarc.readers.rdr.products import BY_NAME
from satarc.readers.rdr.search import KNOWN_SIZE
from satarc.readers.source import CHUNK, Source
from satarc.readers.times import iso

HDF5, PACKETS = "HDF5", "packets"

Recipe = Mapping[str, Any]
"""What `read_batch` needs to give a batch again, packet for packet."""


def read_batch(source: Source, recipe: Recipe) -> Batch:
    if "granules" in recipe:
        return read_granules(source, [Block(*block) for block in recipe["granules"]])
    return streams.read_stretch(source, recipe["start"], recipe["leaders"])


@dataclass
class _Stock:
    """The packets of one APID."""

    packets: int = 0
    size: int = 0
    missing: int = 0
    first: int = clock.LATEST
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
        first, last = map(iso, clock.to_utc([self.first, self.last]))
        return {"packets": self.packets, "bytes": self.size, "missing": self.missing, "first": first, "last": last}


class _Tally:
    def __init__(self, source: Source, damage: Sequence[Damage] = ()) -> None:
        self.source, self.damage, self.filler = source, list(damage), 0
        self.spacecraft: Counter[int] = Counter()
        self._stock: dict[int, _Stock] = defaultdict(_Stock)
        self._details: dict[tuple[str, int], dict[str, list[Any]]] = defaultdict(lambda: {"batches": [], "spans": []})

    def add(self, recipe: Recipe, batch: Batch) -> None:
        rows, numbers = batch.rows, product_numbers(batch.rows)
        for apid in np.unique(rows["apid"]).tolist():
            self._stock[apid].add(rows[rows["apid"] == apid])
        for number in np.unique(numbers).tolist():
            self._place(PRODUCTS[number], recipe, np.sort(clock.to_utc(rows["iet"][numbers == number])))
        misfits = rows[(numbers == 0) & (KNOWN_SIZE[rows["apid"]] > 0)]
        for row in misfits[np.unique(misfits["apid"], return_index=True)[1]]:
            reason = f"packets of APID {row['apid']} have {row['size']:,} bytes, not {KNOWN_SIZE[row['apid']]:,}"
            batch.report(row["block"], int(row["offset"]), 0, f"{reason}; --product {OTHER} keeps them undecoded")
        diary = DIARY_PACKET.gather(batch.octets, rows["offset"][numbers == PRODUCTS.index(DIARY)])
        self.spacecraft.update(dict(enumerate(np.bincount(diary["spacecraft_id"]).tolist())))
        self.damage += batch.damage
        self.filler += batch.filler

    def _place(self, product: str, recipe: Recipe, time: NDArray[np.int64]) -> None:
        """Note the spans without a break, from which the plan tells which diaries a scan needs."""
        period = BY_NAME[product].period
        longest_step = 3 * KINDS[product].period // 2 if product in KINDS else period
        breaks = np.flatnonzero((np.diff(time) > longest_step) | (np.diff(time // period) != 0))
        spans = zip(time[np.append(0, breaks + 1)].tolist(), time[np.append(breaks, -1)].tolist(), strict=True)
        for number, within in groupby(spans, lambda span: span[0] // period):
            self._details[product, number]["batches"].append(recipe)
            self._details[product, number]["spans"] += within

    def index(self, platform: str | None, facts: Mapping[str, Any]) -> Index:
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
        apids = [{"apid": apid, **stock.facts()} for apid, stock in sorted(self._stock.items())]
        return Index(
            pieces=pieces, decoded=left - filler, filler=filler, damage=damage, facts={**facts, "apids": apids}
        )


def index_packets(source: Source) -> Index:
    tally = _Tally(source)
    for start, leaders, batch in streams.stretches(source):
        tally.add({"start": start, "leaders": leaders}, batch)
    # A few damaged identifiers must not name the platform.
    commonest = [number for number, count in tally.spacecraft.items() if 2 * count > tally.spacecraft.total()]
    if commonest and commonest[0] in SPACECRAFT_IDS:
        return tally.index(SPACECRAFT_IDS[commonest[0]], {"platform_from": "diary"})
    platform = streams.named_platform(source.name)
    return tally.index(platform, {"platform_from": "file name"} if platform else {})


def index_hdf5(source: Source) -> Index:
    contents = container.survey(source)
    index = _index_contents(source, contents)
    if contents.filler and any(item.size for item in index.damage):
        # The zeros at the end may be the file's own, pushed there by bytes that a granule has gained.
        return _index_contents(source, container.survey(source, may_be_padded=False))
    return index


def _index_contents(source: Source, contents: container.Contents) -> Index:
    tally, collections = _Tally(source, contents.damage), []
    for name, members in groupby(contents.granules, lambda granule: granule.collection):
        blocks, apids, bounds = [granule.block for granule in members], set(), []
        for some in _batches(blocks):
            batch = read_granules(source, some)
            tally.add({"granules": some}, batch)
            apids |= set(np.unique(batch.rows["apid"]).tolist())
            bounds += batch.bounds[batch.bounds > 0].tolist()
        span = map(iso, clock.to_utc([min(bounds), max(bounds)])) if bounds else ()
        described = {"collection": name or "unknown", "granules": len(blocks), "apids": sorted(apids)}
        collections.append(described | dict(zip(("start", "end"), span, strict=False)))
    tally.filler += contents.filler
    facts = {"attributes": contents.attributes, "collections": collections, "empty_datasets": contents.empty}
    return tally.index(contents.platform, facts)


def _batches(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    batch: list[Block] = []
    size = 0
    for block in blocks:
        if batch and size + block.size > CHUNK:
            yield batch
            batch, size = [], 0
        batch.append(block)
        size += block.size
    yield batch
