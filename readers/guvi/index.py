"""Recognising GUVI files, and finding the days that each has records of."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from satarc.readers.contract import BadInput, Damage, Index, Part, Piece, Skipped
from satarc.readers.guvi.framing import segments
from satarc.readers.guvi.framing.netcdf import netcdf_file
from satarc.readers.guvi.framing.packed import overlay, packed_file
from satarc.readers.guvi.layouts.fields import ByteOrder
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.source import Source
from satarc.readers.times import DAY, iso

PACKED, OVERLAY, NETCDF = "packed", "overlay", "NetCDF, "
_HEAD = 256 << 10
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

    form: str
    segment: tuple[int, int, bool]
    """The arguments of `segments.segment` that give the piece's file within its source."""
    orbit: Sequence[Any]
    """An `Orbit`."""
    records: int
    """How many records of the main time axis lie in the piece's day."""
    file_records: int
    first: int
    last: int
    """The same count, and the first and last time, for the whole file."""
    faults: int
    """How many items of damage the index found in the file."""
    layout: NotRequired[str]
    header: NotRequired[int]
    byte_order: NotRequired[ByteOrder]
    runs: NotRequired[Sequence[Sequence[int]]]
    """Of a packed file, each `RecordRun`."""
    shape: NotRequired[Sequence[Any]]
    """An `OverlayShape`."""


class Facts(TypedDict, total=False):
    """What `inspect` prints of a file. Of several files joined end to end, it describes the first."""

    prefix: int
    files: int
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
    start, stop, number, last, version, has_stop = detail_of(part)["orbit"]
    return Orbit(start, stop, number, last, tuple(version), has_stop)


def recognise(source: Source, head: bytes) -> str | None:
    if form := _form(source, head):
        return form
    # Searching behind a header is worth the time only where something speaks of GUVI.
    if "guvi" in source.name.lower() or any(word in head for word in (b"GUVI", b"TIMED", b"PointLatitude")):
        for start in segments.starts_in(head)[:1]:
            if start:
                return _form(inner := segments.segment(source, start, source.size), inner.read(0, len(head)))
    return None


def _form(source: Source, head: bytes) -> str | None:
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
    """Take the source for one file. Only if that leaves damage is it searched for the starts of several."""
    whole: Index | BadInput
    try:
        whole = _index_segment(source, form, 0, source.size, is_first=True)
    except BadInput as error:
        whole = error
    if isinstance(whole, BadInput) or whole.damage:
        head = source.read(0, _HEAD)
        is_at_start = netcdf_file.is_netcdf(head) or packed_file.has_header(head) or form == OVERLAY
        starts = sorted({*segments.starts(source), *[0] * is_at_start})
        if any(starts) and (several := _index_segments(source, starts)).pieces:
            return several
    if isinstance(whole, BadInput):
        raise whole
    return whole


def _index_segments(source: Source, starts: Sequence[int]) -> Index:
    found = []
    for start, stop in zip(starts, [*starts[1:], source.size], strict=True):
        file = segments.segment(source, start, stop, start == starts[0])
        try:
            if not (form := _form(file, file.read(0, _HEAD))):
                raise Skipped("it is not a GUVI file")
            found.append(_index_segment(source, form, start, stop, start == starts[0]))
        except (BadInput, Skipped) as error:
            found.append(Index(damage=[Damage(start, stop - start, f"a file that starts here is left out: {error}")]))
    facts: Facts = {"prefix": starts[0], "files": len(starts)}
    return Index(
        pieces=[piece for one in found for piece in one.pieces],
        decoded=sum(one.decoded for one in found),
        filler=starts[0] + sum(one.filler for one in found),
        damage=[item for one in found for item in one.damage],
        facts={**found[0].facts, **facts},
    )


def _index_segment(source: Source, form: str, start: int, stop: int, is_first: bool) -> Index:
    found = _index_file(segments.segment(source, start, stop, is_first), form)
    where = {"form": form, "segment": (start, stop, is_first)}
    pieces = [replace(piece, detail={**piece.detail, **where}) for piece in found.pieces]
    return replace(found, pieces=pieces, damage=[replace(item, offset=item.offset + start) for item in found.damage])


def _index_file(source: Source, form: str) -> Index:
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
    where = {
        "layout": interpretation.layout.name,
        "header": interpretation.header_size,
        "byte_order": interpretation.byte_order,
        "runs": found.runs,
    }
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
    whole_file = {"file_records": len(main), "first": int(instants.min()), "last": int(instants.max())}
    pieces = []
    for day in np.unique(instants // DAY).tolist():
        own = instants[instants // DAY == day]
        detail = {"orbit": orbit, "records": int((main // DAY == day).sum()), "faults": len(damage), **whole_file}
        pieces.append(Piece(product, "timed", int(own.min()), int(own.max()), detail=detail))
    facts: Facts = {"orbit": orbit.number, "span": span, "records": len(main)}
    if any(time_axis.is_compressed for time_axis in found.values()):
        facts["time_axis"] = "compressed"
    decoded = source.size - filler - sum(item.size for item in damage)
    return Index(pieces=pieces, decoded=decoded, filler=filler, damage=damage, facts=facts)
