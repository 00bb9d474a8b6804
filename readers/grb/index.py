"""The index of a recording: a piece for each product's data, and one for each version of its metadata."""

import hashlib
import os
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import hdf5
from satarc.readers.contract import Damage, Index, Piece, Skipped
from satarc.readers.grb import contents, platforms
from satarc.readers.grb.contents import ImageFragment, InstrumentReport, LightningUnit, Metadata, VerbatimFile
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing import cuts, forms
from satarc.readers.grb.framing.capture import NETCDF3, NETCDF4, PACKET_VARIABLE, Capture
from satarc.readers.grb.framing.frames import lead_in
from satarc.readers.grb.framing.link import LinkAccount
from satarc.readers.grb.framing.payloads import Payload
from satarc.readers.grb.pieces import IMAGE_COLUMNS, RANGE_COLUMNS, FileFacts, PieceDetail, SceneFacts, pack_digests
from satarc.readers.packing import pack_table
from satarc.readers.source import Bridge, Source
from satarc.readers.times import HOUR, iso

_FINISHED_PRODUCT = re.compile(rb"goes_(imager|lat_lon)_projection|OR_(ABI|GLM|SUVI|EXIS|SEIS|MAG)-L[12]")
_MERGED_PIXELS = 1 << 17
_UNKNOWN_FRAMING_SHARE, _UNKNOWN_FRAMING_FAILURES = 0.8, 8
_UNKNOWN_FRAMING = (
    "nearly all of the file fails its checks, so its framing may be unknown to satarc; "
    "have the receiver write plain BBFrames or CADUs"
)


@dataclass
class _PieceBuilder:
    start: int
    stop: int
    detail: PieceDetail
    platform: str | None = None
    apids: set[int] = field(default_factory=set)
    locations: "array[int]" = field(default_factory=lambda: array("q"))
    digests: "array[int]" = field(default_factory=lambda: array("Q"))

    def add(self, payload: Payload, content: contents.PayloadContent) -> None:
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


class _PieceCollector:
    def __init__(self) -> None:
        self.builders: dict[tuple[Any, ...], _PieceBuilder] = {}
        self.shapes: dict[tuple[str, int], tuple[int, int]] = {}
        self.raw: Counter[str] = Counter()

    def add(self, payload: Payload) -> None:
        content = contents.read(payload)
        time = content.time // HOUR * HOUR if content.product == "grb-raw" else content.time
        columns = IMAGE_COLUMNS if isinstance(content, ImageFragment) else RANGE_COLUMNS
        detail = PieceDetail(
            time=time, spacecraft=payload.spacecraft, apids=[], locations="", columns=columns, digests=""
        )
        platform = None
        if isinstance(content, Metadata):
            text = content.document.text
            detail["rank"] = f"{99_999_999 - len(text)}{hashlib.sha256(text.encode()).hexdigest()[:12]}"
            detail["signature"] = content.signature
            detail["named"] = content.document.platforms
            platform = platforms.of_metadata(detail["named"], payload.spacecraft, time)
            if content.signature:
                self.shapes[content.product, time] = grids.described(content.product, content.document).shape
        else:
            detail["layout"] = (
                content.layout if isinstance(content, InstrumentReport | LightningUnit) else contents.FLOWN
            )
        if isinstance(content, VerbatimFile) and content.product == "grb-raw":
            self.raw[f"APID 0x{payload.apid:03X}: {content.label}"] += 1
        when = content.observed if isinstance(content, InstrumentReport) else content.time
        key = content.product, time, payload.spacecraft, detail.get("layout"), detail.get("rank")
        if key not in self.builders:
            self.builders[key] = _PieceBuilder(when, when, detail, platform)
        self.builders[key].add(payload, content)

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
                detail["digests"] = pack_digests(digests[rows])
                pieces.append(Piece(key[0], platform, builder.start, builder.stop, detail=detail))
        return list(platforms.within_file(pieces))

    def scenes(self) -> list[SceneFacts]:
        boxes: dict[tuple[str, int], list[NDArray[np.int64]]] = {key: [] for key in self.shapes}
        for (product, time, *_), builder in self.builders.items():
            if builder.detail["columns"] == IMAGE_COLUMNS:
                boxes.setdefault((product, time), []).append(builder.table[:, 2:])
        scenes = []
        for (product, time), found in sorted(boxes.items()):
            shape = self.shapes.get((product, time)) or grids.nominal(product).shape
            share = grids.covered(np.concatenate(found), shape) / (shape[0] * shape[1]) if found else 0.0
            has_metadata = (product, time) in self.shapes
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


def recognise(source: Source, head: bytes) -> str | None:
    if head.startswith((hdf5.SIGNATURE, b"CDF")):
        if PACKET_VARIABLE.encode() in head:
            return NETCDF3 if head.startswith(b"CDF") else NETCDF4
        # A netCDF-4 file may keep its attributes at either end.
        tail = source.read(max(source.size - len(head), 0), len(head)) if source.size > len(head) else b""
        if any(map(_FINISHED_PRODUCT.search, (os.fsencode(source.name), head, tail))):
            raise Skipped(
                "a finished GOES-R product in NetCDF (NOAA's level 1b or 2), not a GRB recording; "
                "open it with satpy or xarray"
            )
        return None
    return None if hdf5.has_signature(head) else forms.stream_form(head, source.size)


def index(source: Source, form: str) -> Index:
    overlaps = cuts.overlaps(source, form)[0]
    capture = Capture(source, form, overlaps)
    link, collector = LinkAccount(), _PieceCollector()

    def is_own(start: int, stop: int) -> bool:
        if not isinstance(source, Bridge):
            return True
        return bool(source.answers_for(capture.origin(max(start - lead_in(form), 0)), capture.origin(stop - 1) + 1))

    with capture.stream() as stream:
        for payload in capture.payloads(stream, 0, stream.size, link=link):
            if is_own(payload.start, payload.stop):
                collector.add(payload)
    if isinstance(source, Bridge):
        damage = [
            replace(item, offset=capture.origin(item.offset))
            for item, stop in link.damage
            if source.answers_for(capture.origin(item.offset), capture.origin(stop - 1) + 1)
        ]
        is_cut = any(item.end and is_own(item.offset, stop) for item, stop in link.damage)
        is_cut |= any(item.end for item in damage)
        facts = FileFacts(overlaps=overlaps)
        return Index(pieces=collector.pieces(), damage=damage, facts=facts, is_self_contained=not is_cut)
    facts = FileFacts(
        link_quality=link.quality(), scenes=collector.scenes(), kept_raw=dict(collector.raw.most_common(50))
    )
    found = Index(
        pieces=collector.pieces(),
        decoded=link.decoded,
        filler=link.filler,
        duplicate=link.duplicate,
        damage=[*(item for item, _ in link.damage), *_framing_notice(link)],
        facts={name: fact for name, fact in facts.items() if fact},
        # A stretch of idle frames has no time, but it must still link the files on either side of it.
        ends=(link.sent[0][1], link.sent[1][1]) if link.sent else (0, 0),
    )
    if form == NETCDF3 and link.sent and (missing := link.sent[0][0] + _declared_bytes(source) - source.size) > 0:
        found = replace(found, facts={**found.facts, **FileFacts(missing_bytes=missing)})
    return _in_container(found, source, form, stream.size) if form in (NETCDF3, NETCDF4) else found


def _declared_bytes(source: Source) -> int:
    """Read the number of packet bytes from a classic netCDF header, where a dimension's length follows its name."""
    head = source.read(0, 4096)
    return int.from_bytes(head.partition(b"number_of_data_bytes")[2][: 8 if head[3] == 5 else 4])


def _framing_notice(link: LinkAccount) -> list[Damage]:
    """Bad reception comes and goes. A file that fails from end to end has more likely been wrapped in something."""
    lost = sum(item.size for item, _ in link.damage if not item.end)
    failures = sum(counts["frame_crc_failures"] + counts["packet_crc_failures"] for counts in link.channels.values())
    fails_throughout = failures >= _UNKNOWN_FRAMING_FAILURES and lost >= _UNKNOWN_FRAMING_SHARE * (lost + link.decoded)
    return [Damage(0, 0, _UNKNOWN_FRAMING)] if fails_throughout else []


def _in_container(found: Index, source: Source, form: str, stream_size: int) -> Index:
    """Account for a netCDF file. All that is not packets is the container, which counts as understood."""
    damage: list[Damage] = []
    for item in found.damage:
        is_container = "dropped" not in item.reason and (
            item.offset == 0 or item.offset + item.size >= stream_size - found.filler
        )
        if form == NETCDF4:
            share = min(source.size / stream_size, 1)
            reason = f"{item.reason} (byte {item.offset:,} of {PACKET_VARIABLE})"
            damage.append(Damage(int(item.offset * share), int(item.size * share), reason))
        elif not is_container:
            damage.append(replace(item, end=""))
    decoded = source.size - sum(item.size for item in damage)
    return Index(pieces=found.pieces, decoded=decoded, damage=damage, facts=found.facts)
