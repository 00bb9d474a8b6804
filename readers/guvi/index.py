"""Recognising GUVI files, and finding the days that each has records of."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from satarc.readers.contract import BadInput, Damage, Index, Part, Piece, Skipped
from satarc.readers.guvi.framing.netcdf import netcdf_file
from satarc.readers.guvi.framing.packed import overlay, packed_file
from satarc.readers.guvi.layouts.fields import ByteOrder
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.source import Source
from satarc.readers.times import DAY, iso

PACKED, OVERLAY, NETCDF = "packed", "overlay", "NetCDF, "
_BYTE_ORDERS = {">": "big-endian", "<": "little-endian"}
# Nothing is known of what these hold, so only their names can tell.
_UNDEFINED = {
    r"mdc_\w+\.pos": "position, velocity, attitude and time (PVAT)",
    r"mdc_\w+\.gst": "telemetry status",
    r"mdc_\w+\.ind": "solar and geomagnetic index",
    r"guvi_\w+\.sc_housekeep": "spacecraft housekeeping",
}
_OTHER_CONTAINERS = {b"\xcd\xf3\x00\x01": "NASA CDF", b"SR\x00": "an IDL save set"}


class Detail(TypedDict):
    """What a piece remembers of its file. Named tuples come back from JSON as lists."""

    orbit: Sequence[Any]
    """An `Orbit`."""
    records: int
    """How many records of the main time axis lie in the piece's day."""
    faults: int
    """How many items of damage the index found in the file."""
    byte_order: NotRequired[ByteOrder]
    runs: NotRequired[Sequence[Sequence[int]]]
    """Of a packed file, each `RecordRun`."""
    shape: NotRequired[Sequence[Any]]
    """An `OverlayShape`."""


class Facts(TypedDict, total=False):
    """What `inspect` prints of a file. The last three are a packed file's."""

    orbit: int | None
    span: str
    records: int
    time_axis: str
    layout: str
    header: int
    order: str


def detail_of(part: Part) -> Detail:
    return cast(Detail, part.piece.detail)


def facts_of(part: Part) -> Facts:
    return cast(Facts, part.facts)


def orbit_of(part: Part) -> Orbit:
    start, stop, number, last, version = detail_of(part)["orbit"]
    return Orbit(start, stop, number, last, tuple(version))


def recognise(source: Source, head: bytes) -> str | None:
    if netcdf_file.is_netcdf(head):
        if kind := netcdf_file.recognise(source, head):
            return NETCDF + kind
    elif packed_file.has_header(head):
        packed_file.check_convertible(head, source.name)
        return PACKED
    elif overlay.is_named(source.name, head) or overlay.looks_like(source, head):
        return OVERLAY
    name = source.name.lower()
    for pattern, kind in _UNDEFINED.items():
        if re.fullmatch(pattern, name):
            raise Skipped(f"a TIMED {kind} file, {packed_file.NO_LAYOUT}")
    for signature, kind in _OTHER_CONTAINERS.items():
        if head.startswith(signature) and "guvi" in name:
            raise Skipped(f"GUVI data as {kind}, which satarc does not read; fetch the NetCDF file instead")
    return None


def index(source: Source, form: str) -> Index:
    if form == PACKED:
        return _index_packed(source)
    if form == OVERLAY:
        return _index_overlay(source)
    with netcdf_file.opened(source, form.removeprefix(NETCDF)) as file:
        found = file.time_axes()
        damage = [*file.container.damage, *file.undated(found)]
        return _index(source, file.product, file.orbit, found, file.container.filler, damage)


def _index_packed(source: Source) -> Index:
    interpretation, found = packed_file.choose(source)
    axes = {"time": interpretation.time_axis(source, found.runs)}
    index = _index(source, interpretation.layout.product, interpretation.orbit, axes, found.filler, found.damage)
    variant = packed_file.variant(interpretation, source)
    where = {"byte_order": interpretation.byte_order, "runs": found.runs}
    facts: Facts = {
        "layout": interpretation.layout.name,
        "header": interpretation.header_size,
        "order": _BYTE_ORDERS[interpretation.byte_order],
    }
    pieces = [replace(piece, variant=variant, detail={**piece.detail, **where}) for piece in index.pieces]
    return replace(index, pieces=pieces, facts={**index.facts, **facts})


def _index_overlay(source: Source) -> Index:
    shape = overlay.choose(source)
    file = overlay.Overlay(source, shape)
    undated = int((~file.time_axis.is_dated).sum())
    reason = f"{undated:,} points are left out: their times are not in the orbit"
    damage = [Damage(0, undated * overlay.POINT_SIZE, reason)] if undated else []
    index = _index(source, overlay.PRODUCT, file.orbit, {"time": file.time_axis}, source.size - shape.size, damage)
    return replace(index, pieces=[replace(piece, detail={**piece.detail, "shape": shape}) for piece in index.pieces])


def _index(
    source: Source, product: str, orbit: Orbit, found: Mapping[str, TimeAxis], filler: int, damage: Sequence[Damage]
) -> Index:
    dated = {axis: time_axis.time[time_axis.is_dated] for axis, time_axis in found.items()}
    instants = np.concatenate([np.zeros(0, np.int64), *dated.values()])
    span = f"{iso(orbit.start)[:19]} to {iso(orbit.stop)[:19]}"
    if not instants.size:
        cause = f" ({damage[0].reason})" if damage else ""
        raise BadInput(f"it holds no record with a time in its span, {span}{cause}; fetch it again")
    main = dated.get("time", instants)
    pieces = []
    for day in np.unique(instants // DAY).tolist():
        own = instants[instants // DAY == day]
        detail = Detail(orbit=orbit, records=int((main // DAY == day).sum()), faults=len(damage))
        pieces.append(Piece(product, "timed", int(own.min()), int(own.max()), detail=detail))
    facts: Facts = {"orbit": orbit.number, "span": span, "records": len(main)}
    if any(time_axis.is_compressed for time_axis in found.values()):
        facts["time_axis"] = "compressed"
    decoded = source.size - filler - sum(item.size for item in damage)
    return Index(pieces=pieces, decoded=decoded, filler=filler, damage=damage, facts=facts)
