"""Recognising GUVI files, placing them in days, and choosing among the versions of an orbit."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from satarc.readers.contract import (
    BadInput,
    Damage,
    Decoded,
    Index,
    Part,
    Partition,
    Piece,
    Reader,
    SampleFile,
    SampleSize,
    Skipped,
)
from satarc.readers.guvi import netcdf, overlay, packed
from satarc.readers.guvi.clocks import Clock
from satarc.readers.guvi.generations import LEVEL_3
from satarc.readers.guvi.granule import Granule
from satarc.readers.guvi.join import Member, join
from satarc.readers.guvi.orbits import PERIOD, Orbit
from satarc.readers.guvi.products import PRODUCTS, assumptions
from satarc.readers.source import Source
from satarc.readers.times import DAY, iso

_PACKED, _OVERLAY, _NETCDF = "packed", "overlay", "NetCDF, "
_BYTE_ORDERS = {">": "big-endian", "<": "little-endian"}
# Nothing is known of what these hold, so only their names can tell.
_UNDEFINED = {
    r"mdc_\w+\.pos": "position, velocity, attitude and time (PVAT)",
    r"mdc_\w+\.gst": "telemetry status",
    r"mdc_\w+\.ind": "solar and geomagnetic index",
    r"guvi_\w+\.sc_housekeep": "spacecraft housekeeping",
}
_OTHER_CONTAINERS = {b"\xcd\xf3\x00\x01": "NASA CDF", b"SR\x00": "an IDL save set"}


class GuviReader(Reader):
    name = "guvi"
    title = "TIMED GUVI NetCDF and packed files"
    products = PRODUCTS
    context = PERIOD

    def recognise(self, source: Source, head: bytes) -> str | None:
        if netcdf.is_netcdf(head):
            if kind := netcdf.recognise(source, head):
                return _NETCDF + kind
        elif packed.has_header(head):
            packed.check_convertible(head, source.name)
            return _PACKED
        elif overlay.is_named(source.name, head) or overlay.looks_like(source, head):
            return _OVERLAY
        name = source.name.lower()
        for pattern, kind in _UNDEFINED.items():
            if re.fullmatch(pattern, name):
                raise Skipped(f"a TIMED {kind} file, {packed.NO_LAYOUT}")
        for signature, kind in _OTHER_CONTAINERS.items():
            if head.startswith(signature) and "guvi" in name:
                raise Skipped(f"GUVI data as {kind}, which satarc does not read; fetch the NetCDF file instead")
        return None

    def index(self, source: Source, form: str) -> Index:
        if form == _PACKED:
            return _index_packed(source)
        if form == _OVERLAY:
            return _index_overlay(source)
        with netcdf.opened(source, form.removeprefix(_NETCDF)) as file:
            found = file.clocks()
            damage = [*file.container.damage, *file.undated(found)]
            return _index(source, file.product, file.orbit, found, file.container.filler, damage)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        """Keep a superseded file only beside its successor, where `decode` will name it and leave it out."""
        for partition in super().plan(parts):
            kept = [
                part for part in partition.parts if _successor(part, partition.parts) or not _successor(part, parts)
            ]
            if kept:
                yield replace(partition, parts=tuple(kept))

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        superseded = [(part, newer) for part in partition.parts if (newer := _successor(part, partition.parts))]
        current = [part for part in partition.parts if all(part is not old for old, _ in superseded)]
        current.sort(key=lambda part: (_orbit(part).version, -part.piece.detail["faults"], part.source.digest))
        members = [Member(part.source, _orbit(part), partial(_open, part)) for part in reversed(current)]
        is_level_3 = current[0].form == _NETCDF + LEVEL_3
        packing = packed.PACKINGS.get(current[0].facts.get("layout", ""))
        shift_ties = is_level_3 or (packing is not None and packing.records == "profiles")
        decoded = join(partition, members, "file" if is_level_3 else "orbit", shift_ties=shift_ties)
        notices = [f"{old.source.name} is left out: {new.source.name} is a later version" for old, new in superseded]
        return replace(
            decoded,
            assumptions=list(assumptions(partition.product, set(map(str, decoded.dataset.dims)))),
            warnings=[*decoded.warnings, *notices],
            duplicates=decoded.duplicates + sum(old.piece.detail["records"] for old, _ in superseded),
        )

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.guvi.sample import sample_files

        return sample_files(size)


def _index_packed(source: Source) -> Index:
    reading, survey = packed.choose(source)
    found = {"time": reading.clock(source, survey.runs)}
    index = _index(source, reading.packing.product, reading.orbit, found, survey.filler, survey.damage)
    variant = packed.variant(reading, source)
    where = {"byte_order": reading.byte_order, "runs": survey.runs}
    facts = {"layout": reading.packing.name, "header": reading.header_size, "order": _BYTE_ORDERS[reading.byte_order]}
    pieces = [replace(piece, variant=variant, detail={**piece.detail, **where}) for piece in index.pieces]
    return replace(index, pieces=pieces, facts={**index.facts, **facts})


def _index_overlay(source: Source) -> Index:
    shape = overlay.choose(source)
    file = overlay.Overlay(source, shape)
    undated = int((~file.clock.is_sound).sum())
    reason = f"{undated:,} points are left out: their times are not in the orbit"
    damage = [Damage(0, undated * overlay.POINT_SIZE, reason)] if undated else []
    index = _index(source, overlay.PRODUCT, file.orbit, {"time": file.clock}, source.size - shape.size, damage)
    return replace(index, pieces=[replace(piece, detail={**piece.detail, "shape": shape}) for piece in index.pieces])


def _index(
    source: Source, product: str, orbit: Orbit, found: Mapping[str, Clock], filler: int, damage: Sequence[Damage]
) -> Index:
    dated = {axis: clock.time[clock.is_sound] for axis, clock in found.items()}
    times = np.concatenate([np.zeros(0, np.int64), *dated.values()])
    span = f"{iso(orbit.start)[:19]} to {iso(orbit.stop)[:19]}"
    if not times.size:
        cause = f" ({damage[0].reason})" if damage else ""
        raise BadInput(f"it holds no record with a time in its span, {span}{cause}; fetch it again")
    main = dated.get("time", times)
    pieces = []
    for day in np.unique(times // DAY).tolist():
        own = times[times // DAY == day]
        detail = {"orbit": orbit, "records": int((main // DAY == day).sum()), "faults": len(damage)}
        pieces.append(Piece(product, "timed", int(own.min()), int(own.max()), detail=detail))
    facts: dict[str, Any] = {"orbit": orbit.number, "span": span, "records": len(main)}
    if any(clock.is_compressed for clock in found.values()):
        facts["time_axis"] = "compressed"
    decoded = source.size - filler - sum(item.size for item in damage)
    return Index(pieces=pieces, decoded=decoded, filler=filler, damage=damage, facts=facts)


def _orbit(part: Part) -> Orbit:
    start, stop, number, last, version = part.piece.detail["orbit"]
    return Orbit(start, stop, number, last, tuple(version))


def _successor(part: Part, parts: Sequence[Part]) -> Part | None:
    kind, orbit = (part.piece.product, part.piece.variant), _orbit(part)
    newer = [p for p in parts if (p.piece.product, p.piece.variant) == kind and _orbit(p).supersedes(orbit)]
    return max(newer, key=lambda other: (_orbit(other).version, other.source.digest), default=None)


@contextmanager
def _open(part: Part) -> Iterator[Granule]:
    source, detail = part.source, part.piece.detail
    if part.form == _PACKED:
        yield packed.granule(source, part.facts["layout"], part.facts["header"], detail["byte_order"], detail["runs"])
    elif part.form == _OVERLAY:
        yield overlay.Overlay(source, overlay.Shape(*detail["shape"])).granule()
    else:
        with netcdf.opened(source, part.form.removeprefix(_NETCDF)) as file:
            yield file.granule()
