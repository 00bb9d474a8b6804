"""Collect what the batches of a file hold: its pieces, its APIDs, and what became of its bytes."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import UNKNOWN_PLATFORM, BadInput, Damage, Index, Part, Piece
from satarc.readers.rdr import platforms, times
from satarc.readers.rdr.decode.checks import CheckResult, FileSample
from satarc.readers.rdr.framing import cuts
from satarc.readers.rdr.framing.packets import PRODUCTS, PacketBatch, product_numbers, sending_order, spacecraft_ids
from satarc.readers.rdr.framing.search import KNOWN_SIZE
from satarc.readers.rdr.framing.streams import StreamAddress
from satarc.readers.rdr.layouts import OTHER, PACKET_TYPES
from satarc.readers.rdr.products import BY_NAME, RdrOptions
from satarc.readers.source import Bridge, Source
from satarc.readers.times import iso

BatchAddress = StreamAddress | list[Sequence[Any]]
"""A place in a bare file, or the fields of the `PacketRegion` of each granule."""


class PieceDetail(TypedDict):
    batches: list[BatchAddress]
    spans: list[tuple[int, int]]
    """The first and last instant of each run of packets that has no gap."""


class SourceFacts(TypedDict, total=False):
    """The facts that decoding uses. The others are only for `inspect` to print."""

    platform_from: str
    bytes_between_packets: int
    warnings: list[str]


def detail_of(part: Part) -> PieceDetail:
    return cast(PieceDetail, part.piece.detail)


def facts_of(part: Part) -> SourceFacts:
    return cast(SourceFacts, part.facts)


@dataclass
class ApidInventory:
    """The packets of one APID."""

    packets: int = 0
    size: int = 0
    missing: int = 0
    first: int = times.LATEST
    last: int = 0
    last_count: NDArray[np.uint16] = field(default_factory=lambda: np.zeros(0, np.uint16))

    def add(self, rows: NDArray[Any]) -> None:
        order = sending_order(rows)
        time, count = rows["iet"][order], rows["sequence"][order]
        counts = np.append(self.last_count, count[time >= self.last])
        missed = ccsds.packets_missed(counts)
        self.missing += int(missed[missed < ccsds.SEQUENCE_MODULUS - 1].sum())
        self.packets, self.size = self.packets + len(rows), self.size + int(rows["size"].sum())
        self.first, self.last, self.last_count = min(self.first, time[0]), max(self.last, time[-1]), counts[-1:]

    def facts(self) -> dict[str, Any]:
        first, last = map(iso, times.to_utc([self.first, self.last]))
        return {"packets": self.packets, "bytes": self.size, "missing": self.missing, "first": first, "last": last}


class IndexBuilder:
    """Add the batches of one satellite, call `assign_platform`, and repeat that for any other satellite."""

    def __init__(self, source: Source, options: RdrOptions) -> None:
        self.source, self.filler = source, 0
        self._options, self._sample, self._checks = options, FileSample(), list[CheckResult]()
        self.damage: list[Damage] = []
        self.warnings: list[str] = []
        self.spacecraft: Counter[int] = Counter()
        """The identifiers in the diary packets that have no platform yet."""
        self._pieces: list[Piece] = []
        self._facts = SourceFacts()
        self._names: dict[int, Counter[str]] = defaultdict(Counter)
        self._inventory: dict[int, ApidInventory] = defaultdict(ApidInventory)
        self._details: dict[tuple[str, int], PieceDetail] = defaultdict(lambda: {"batches": [], "spans": []})

    def add(self, address: BatchAddress, batch: PacketBatch) -> None:
        rows = cuts.own_rows(self.source, batch)
        numbers = product_numbers(rows)
        for apid in np.unique(rows["apid"]).tolist():
            self._inventory[apid].add(rows[rows["apid"] == apid])
        for number in np.unique(numbers).tolist():
            self._place(PRODUCTS[number], address, np.sort(times.to_utc(rows["iet"][numbers == number])))
        wrong_size = rows[(numbers == 0) & (KNOWN_SIZE[rows["apid"]] > 0)]
        for row in wrong_size[np.unique(wrong_size["apid"], return_index=True)[1]]:
            reason = f"packets of APID {row['apid']} have {row['size']:,} bytes, not {KNOWN_SIZE[row['apid']]:,}"
            batch.report(row["region"], int(row["offset"]), 0, f"{reason}; --product {OTHER} keeps them undecoded")
        for entries in batch.apid_lists.values():
            for entry in entries:
                self._names[entry.apid][entry.name] += 1
        self._sample.add(batch)
        ids = spacecraft_ids(batch)
        self.spacecraft += Counter(dict(enumerate(np.bincount(ids[ids >= 0]).tolist())))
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

    def assign_platform(self, clues: Sequence[platforms.Clue]) -> None:
        """Make pieces of the batches that were added since the last call. Their diary packets are one more clue."""
        pieces = [
            Piece(product, None, min(detail["spans"])[0], max(stop for _, stop in detail["spans"]), detail=detail)
            for (product, _), detail in sorted(self._details.items())
        ]
        if pieces:
            clues = [*platforms.from_diary(self.spacecraft), *clues]
            choice = platforms.choose(clues, max(piece.stop for piece in pieces))
            self._pieces += [replace(piece, platform=choice.platform) for piece in pieces]
            self.warnings += choice.warnings
            self._checks = self._checks or self._sample.check(choice.platform or UNKNOWN_PLATFORM, self._options)
            if choice.platform:
                self._facts["platform_from"] = choice.origin
        self._details.clear()
        self.spacecraft.clear()

    def finish(self, facts: Mapping[str, Any], ends: tuple[int, int] | None = None) -> Index:
        if len(named := {piece.platform for piece in self._pieces}) > 1:
            listed = ", ".join(sorted(platform or "an unknown one" for platform in named))
            self.warnings.append(f"it holds packets of several satellites ({listed}), which go to stores of their own")
        if isinstance(self.source, Bridge):
            return Index(pieces=self._pieces, damage=cuts.own_damage(self.source, self.damage), facts=self._facts)
        if self.damage and not self._pieces:
            raise BadInput(f"no packet can be read; at byte {self.damage[0].offset:,}: {self.damage[0].reason}")
        # A damaged HDF5 structure can give two granules the same bytes.
        left, damage = self.source.size, []
        for item in self.damage:
            damage.append(replace(item, size=min(item.size, left)))
            left -= damage[-1].size
        filler = min(self.filler, left)
        if self.warnings:
            self._facts["warnings"] = list(dict.fromkeys(self.warnings))
        facts = {**facts, **self._facts, "apids": [self._describe(apid) for apid in sorted(self._inventory)]}
        if self._checks:
            facts["ceres_layout"] = [result._asdict() for result in self._checks]
        return Index(pieces=self._pieces, decoded=left - filler, filler=filler, damage=damage, facts=facts, ends=ends)

    def _describe(self, apid: int) -> dict[str, Any]:
        name = max(self._names[apid], key=self._names[apid].__getitem__, default="")
        return {"apid": apid, **({"name": name} if name else {}), **self._inventory[apid].facts()}
