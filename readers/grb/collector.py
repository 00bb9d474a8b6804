"""Sorting payloads into pieces: one for each product's data, and one for each version of its metadata."""

import hashlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Piece
from satarc.readers.grb import contents, platforms
from satarc.readers.grb.contents import ImageFragment, InstrumentReport, LightningUnit, Metadata, VerbatimFile
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.packet_map import PacketMap, PacketMapBuilder
from satarc.readers.grb.framing.payloads import Payload
from satarc.readers.grb.pieces import (
    IMAGE_COLUMNS,
    RANGE_COLUMNS,
    PieceDetail,
    SceneFacts,
    detail_of,
    digests_of,
    pack_digests,
)
from satarc.readers.packing import pack_table, unpack_table
from satarc.readers.times import HOUR, iso

_MERGED_PIXELS = 1 << 17
_PACKETS_HELD_UNPACKED = 1 << 20


@dataclass
class _PieceBuilder:
    start: int
    stop: int
    detail: PieceDetail
    platform: str | None = None
    apids: set[int] = field(default_factory=set)
    locations: "array[int]" = field(default_factory=lambda: array("q"))
    digests: "array[int]" = field(default_factory=lambda: array("Q"))
    packets: PacketMapBuilder = field(default_factory=PacketMapBuilder)

    def add(self, payload: Payload, content: contents.PayloadContent) -> None:
        self._add_to_table(payload, content)
        self.packets.add(payload, len(self.digests) - 1)

    def _add_to_table(self, payload: Payload, content: contents.PayloadContent) -> None:
        self.apids.add(payload.apid)
        when = content.observed if isinstance(content, InstrumentReport) else content.time
        self.start, self.stop = min(self.start, when), max(self.stop, when)
        if not isinstance(content, ImageFragment):
            self.locations.extend((payload.start, payload.stop))
            self.digests.append(payload.digest)
            return
        rows, columns = content.shape
        if self.locations:
            _, stop, y, x, height, width = self.locations[-6:]
            is_next = (content.y, content.x, columns) == (y + height, x, width) and payload.stop >= stop
            # Fragments of a few rows each are one row of the table, unless other products lie far between them.
            if is_next and (height + rows) * width <= _MERGED_PIXELS and payload.start - stop < 1 << 16:
                self.locations[-5], self.locations[-2] = payload.stop, height + rows
                self.digests[-1] = (self.digests[-1] + payload.digest) % (1 << 64)
                return
        self.locations.extend((payload.start, payload.stop, content.y, content.x, rows, columns))
        self.digests.append(payload.digest)

    @property
    def table(self) -> NDArray[np.int64]:
        return np.array(self.locations, np.int64).reshape(-1, self.detail["columns"])

    def state(self) -> list[Any]:
        """Note all that `add` can change, given that it appends rows and alters none but the last."""
        last_row = self.locations[-self.detail["columns"] :].tolist()
        rows, payloads = len(self.digests), self.packets.count
        return [rows, payloads, last_row, self.digests[-1], self.start, self.stop, sorted(self.apids)]

    def go_back(self, state: Sequence[Any]) -> None:
        rows, payloads, last_row, digest, self.start, self.stop, apids = state
        self.packets.keep_first(payloads)
        self.locations[(rows - 1) * len(last_row) :] = array("q", last_row)
        self.digests[rows - 1 :] = array("Q", [digest])
        self.apids = set(apids)


def _key(product: str, detail: PieceDetail) -> tuple[Any, ...]:
    return product, detail["time"], detail["spacecraft"], detail.get("layout"), detail.get("rank")


def _named_platform(detail: PieceDetail) -> str | None:
    return platforms.of_metadata(detail.get("named", ()), detail["spacecraft"], detail["time"])


class PieceCollector:
    def __init__(self) -> None:
        self.builders: dict[tuple[Any, ...], _PieceBuilder] = {}
        self.raw: Counter[str] = Counter()
        self._unpacked = 0

    def add(self, payload: Payload) -> None:
        content = contents.read(payload)
        time = content.time // HOUR * HOUR if content.product == "grb-raw" else content.time
        columns = IMAGE_COLUMNS if isinstance(content, ImageFragment) else RANGE_COLUMNS
        detail = PieceDetail(
            time=time, spacecraft=payload.spacecraft, apids=[], locations="", columns=columns, digests="", packets=""
        )
        if isinstance(content, Metadata):
            text = content.document.text
            detail["rank"] = f"{99_999_999 - len(text)}{hashlib.sha256(text.encode()).hexdigest()[:12]}"
            detail["signature"] = content.signature
            detail["named"] = content.document.platforms
            if content.signature:
                detail["shape"] = list(grids.described(content.product, content.document).shape)
        else:
            detail["layout"] = (
                content.layout if isinstance(content, InstrumentReport | LightningUnit) else contents.FLOWN
            )
        if isinstance(content, VerbatimFile) and content.product == "grb-raw":
            self.raw[f"APID 0x{payload.apid:03X}: {content.label}"] += 1
        when = content.observed if isinstance(content, InstrumentReport) else content.time
        key = _key(content.product, detail)
        if key not in self.builders:
            self.builders[key] = _PieceBuilder(when, when, detail, _named_platform(detail))
        self.builders[key].add(payload, content)
        self._unpacked += len(payload.places)
        if self._unpacked > _PACKETS_HELD_UNPACKED:
            self._unpacked = 0
            for builder in self.builders.values():
                builder.packets.compact()

    def take_back(self, pieces: Sequence[Piece], changed: Mapping[str, Sequence[Any]]) -> None:
        """Start from earlier pieces. `changed` has the `state` to go back to, by the number of the piece as text."""
        for number, piece in enumerate(pieces):
            detail = detail_of(piece)
            builder = _PieceBuilder(piece.start, piece.stop, detail, _named_platform(detail), set(detail["apids"]))
            builder.locations.frombytes(unpack_table(detail["locations"], detail["columns"]).tobytes())
            builder.digests.extend(digests_of(piece).tolist())
            builder.packets = PacketMapBuilder(detail["packets"])
            if state := changed.get(str(number)):
                builder.go_back(state)
            self.builders[_key(piece.product, detail)] = builder

    def pieces(self) -> list[Piece]:
        described: dict[tuple[Any, ...], list[tuple[int, str]]] = defaultdict(list)
        for key, builder in self.builders.items():
            if builder.platform:
                described[key[:3]] += [(start, builder.platform) for start in builder.locations[::RANGE_COLUMNS]]
        pieces = []
        for key, builder in self.builders.items():
            own = [(0, builder.platform)] if builder.platform else sorted(described[key[:3]])
            table, digests = builder.table, np.array(builder.digests, np.uint64)
            for platform, rows in _by_following_metadata(table, own):
                detail = builder.detail | {"apids": sorted(builder.apids), "locations": pack_table(table[rows])}
                detail["digests"], detail["packets"] = pack_digests(digests[rows]), builder.packets.pack()
                if not isinstance(rows, slice):
                    detail["packets"] = PacketMap.unpack(detail["packets"]).of_rows(rows).pack()
                pieces.append(Piece(key[0], platform, builder.start, builder.stop, detail=detail))
        return list(platforms.within_file(pieces))

    def scenes(self) -> list[SceneFacts]:
        described = {key[:2]: own.detail["shape"] for key, own in self.builders.items() if "shape" in own.detail}
        boxes: dict[tuple[str, int], list[NDArray[np.int64]]] = {key: [] for key in described}
        for (product, time, *_), builder in self.builders.items():
            if builder.detail["columns"] == IMAGE_COLUMNS:
                boxes.setdefault((product, time), []).append(builder.table[:, 2:])
        scenes = []
        for (product, time), found in sorted(boxes.items()):
            rows, columns = described.get((product, time)) or grids.nominal(product).shape
            share = grids.covered(np.concatenate(found), (rows, columns)) / (rows * columns) if found else 0.0
            has_metadata = (product, time) in described
            scenes.append(SceneFacts(product=product, time=iso(time), completeness=share, metadata=has_metadata))
        return scenes


def _by_following_metadata(
    table: NDArray[np.int64], described: Sequence[tuple[int, str]]
) -> list[tuple[str | None, NDArray[np.bool_] | slice]]:
    """Divide the rows of a product's table among the platforms of its metadata, given as (offset, platform) in order.

    Two satellites' packet files may have been joined. Data is sent before its metadata, so it belongs to the next.
    """
    named = [platform for _, platform in described]
    if len(set(named)) < 2:
        return [(named[0] if named else None, slice(None))]
    following = np.searchsorted([offset for offset, _ in described], table[:, 0])
    if not (following == 0).any():  # The metadata came first after all.
        following -= 1
    owners = np.array([*named, ""])[following]
    return [(owner or None, owners == owner) for owner in sorted(set(owners.tolist()))]
