"""Packed files with a header: which layout, header size and byte order a file has, and its fields as columns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Skipped
from satarc.readers.guvi import orbits
from satarc.readers.guvi.decode import vocabulary
from satarc.readers.guvi.decode.columns import PER_FILE, Column, FileColumns, text
from satarc.readers.guvi.framing.packed.checks import check_layout
from satarc.readers.guvi.framing.packed.records import FoundRecords, Interpretation, RecordRun, Records
from satarc.readers.guvi.layouts import level1, level2b, support
from satarc.readers.guvi.layouts.fields import ByteOrder, PackedLayout, end_to_end
from satarc.readers.guvi.layouts.level1 import HEADERS
from satarc.readers.guvi.layouts.support import HOUSEKEEPING, POINTING
from satarc.readers.layout import Field, bits
from satarc.readers.source import CHUNK, Source

PACKED_LAYOUTS = {
    layout.name: layout
    for layout in (
        level1.L1A_IMAGING,
        level1.L1A_STATIC,
        level1.L1A_SPECTROGRAPH,
        level1.L1B_DISK,
        level1.L1B_LIMB,
        level1.L1B_STATIC,
        level1.L1C_DISK,
        level1.L1C_LIMB,
        level1.L1C_SPECTROGRAPH,
        level2b.DAY_DISK,
        level2b.NIGHT_DISK,
        level2b.AURORA_DISK,
        level2b.DAY_LIMB,
        level2b.NIGHT_LIMB,
        HOUSEKEEPING,
        POINTING,
    )
}
NO_LAYOUT = "whose layout the GUVI file definitions do not give"

_BYTE_ORDERS: tuple[ByteOrder, ...] = (">", "<")
MISSION_AT, _START_AT = 545, 1497
_WAY_OUT = (
    "its framing may be one that satarc does not know; otherwise fetch it again, or check that its header names its "
    "level, mode and time span"
)
_MODES = {"im": "imaging", "si": "static imaging", "sp": "spectrograph"}
_SCANS = ("disk", "limb")
_REGIONS = {"day": "day", "nit": "night", "nht": "night", "aur": "aurora", "twi": "twilight", "unk": "unknown"}
_SPACECRAFT = "spacecraft housekeeping"
# In the order in which they are tried: a pointing file also names the level that it serves.
_KINDS = {
    _SPACECRAFT: r"sc_housekeep|spacecraft housekeeping",
    HOUSEKEEPING.name: r"\.ghskp|housekeeping",
    POINTING.name: r"_supportdata|pointing",
    **{f"l{level}": rf"(?<![a-z])(l|level[ _-]?){level}(?![a-z0-9])" for level in ("1a", "1b", "1c", "2b")},
}
_LIMITS = {
    "data_product_version": 999,
    "data_product_revision": 99,
    "product_format_version": 999,
    "starting_orbit_number": 400_000,
    "stopping_orbit_number": 400_000,
}


def has_header(head: bytes, *, must_be_dated: bool = False) -> bool:
    is_dated = re.fullmatch(rb"20\d{11}", head[_START_AT : _START_AT + 13])
    is_named = not must_be_dated and b"GUVI_" in head[:2030]
    return head[MISSION_AT : MISSION_AT + 6] in (b"TIMED\0", b"TIMED ") and bool(is_dated or is_named)


def read_header(data: bytes, size: int, byte_order: ByteOrder) -> dict[str, Any]:
    [header] = end_to_end(HEADERS[size], byte_order).read(data[:size].ljust(size, b"\0"))
    values = {field.name: header[field.name] for field in HEADERS[size]}
    return {name: text(value) if isinstance(value, bytes) else value for name, value in values.items()}


def _kind(*texts: str) -> str:
    found = (kind for said in texts for kind, pattern in _KINDS.items() if re.search(pattern, said.lower()))
    return next(found, "")


def _stated_kind(header: Mapping[str, Any]) -> str:
    return _kind(header["filename"], header["data_product_type"], header["title"])


def check_convertible(head: bytes, name: str) -> None:
    if (_stated_kind(read_header(head, min(HEADERS), ">")) or _kind(name)) == _SPACECRAFT:
        raise Skipped(f"a TIMED spacecraft housekeeping file, {NO_LAYOUT}")


def _plausibility(header: Mapping[str, Any]) -> tuple[int, int]:
    """Count the words that are in place, which shows the size, and the numbers in range, which shows the order."""
    words = [
        header["instrument_mode_name"].lower() in _MODES.values(),
        header["scan_type"].lower() in (*_SCANS, "none"),
        header["region_type"].lower() in (*_REGIONS.values(), "n/a"),
        *(header[name].lower() in ("estimated", "final") for name in ("f10_7_source", "kp_ap_source")),
    ]
    return sum(words), sum(int(header[name]) <= limit for name, limit in _LIMITS.items())


def _agrees(layout: PackedLayout, kind: str, mode: str, scan: str, region: str) -> bool:
    said = [
        (layout.mode, mode, _MODES.values()),
        (layout.scan, scan, _SCANS),
        (layout.region, region, _REGIONS.values()),
    ]
    return layout.name.startswith(kind) and all(
        not own or word not in known or word == own for own, word, known in said
    )


def _stated(header: Mapping[str, Any]) -> tuple[str, str, str]:
    return header["instrument_mode_name"].lower(), header["scan_type"].lower(), header["region_type"].lower()


def _named(name: str) -> tuple[str, str, str]:
    match = re.search(r"guvi_(im|si|sp)(?:_(disk|limb))?(?:_(day|nit|nht|aur|twi|unk))?_", name.lower())
    return (_MODES[match[1]], match[2] or "", _REGIONS.get(match[3], "")) if match else ("", "", "")


def _interpretations(source: Source) -> Iterator[Interpretation]:
    """Yield every interpretation that the header allows."""
    head = source.read(0, max(HEADERS))
    headers = {(size, order): read_header(head, size, order) for size in HEADERS for order in _BYTE_ORDERS}
    most_words = max(map(_plausibility, headers.values()))[0]
    for (size, order), header in headers.items():
        if _plausibility(header) == (most_words, max(_plausibility(headers[size, other])[1] for other in _BYTE_ORDERS)):
            orbit = orbits.describe(header, source.name)
            allowed = (p for p in PACKED_LAYOUTS.values() if _agrees(p, _stated_kind(header), *_stated(header)))
            yield from (Interpretation(layout, size, order, orbit) for layout in allowed)


def choose(source: Source) -> tuple[Interpretation, FoundRecords]:
    """Find the one interpretation under which the file is whole records with times in its span.

    A file of no such size is damaged. It is read only if its header, its name or its first records leave one layout.
    """
    interpretations = list(_interpretations(source))
    shares = [interpretation.share_dated(source) for interpretation in interpretations]
    dated = [interpretation for interpretation, share in zip(interpretations, shares, strict=True) if share > 0.5]
    fitting = _narrowed([interpretation for interpretation in dated if interpretation.fits(source)], source.name)
    if len(fitting) > 1:
        raise BadInput(f"its {source.size:,} bytes fit more than one layout: {_expected(fitting, source)}; {_WAY_OUT}")
    candidates = fitting or _narrowed(interpretations, source.name)
    if len({interpretation.layout.name for interpretation in candidates}) > 1:
        candidates = [
            interpretation
            for interpretation in dated
            if interpretation in candidates and interpretation.whole_records(source) > 2
        ]
    searches = [(interpretation, interpretation.find_records(source)) for interpretation in candidates]
    confirmed = [(interpretation, found) for interpretation, found in searches if _is_confirmed(found)]
    if len(confirmed) == 1:
        check_layout(source, confirmed[0][0], confirmed[0][1].runs)
        return confirmed[0]
    expected = _expected(interpretations, source) or "its header's level, mode, scan type and region match none"
    raise BadInput(f"its {source.size:,} bytes fit no layout: {expected}; {_WAY_OUT}")


def _is_confirmed(found: FoundRecords) -> bool:
    """One dated record proves no record size. It takes a second right behind it, or the file's end."""
    counts = [run.records for run in found.runs]
    return max(counts, default=0) > 1 or (bool(counts) and not found.damage)


def _narrowed(interpretations: Sequence[Interpretation], name: str) -> Sequence[Interpretation]:
    return [
        interpretation
        for interpretation in interpretations
        if _agrees(interpretation.layout, _kind(name), *_named(name))
    ] or interpretations


def _expected(interpretations: Sequence[Interpretation], source: Source) -> str:
    def describe(interpretation: Interpretation) -> str:
        count, rest = divmod(max(source.size - interpretation.start, 0), interpretation.size)
        found = f"{count:,} records and {rest:,} bytes over" if rest or not count else f"{count:,} records"
        if interpretation.fits(source) and interpretation.share_dated(source) <= 0.5:
            found += ", whose times are not in the header's span"
        sizes = f"{interpretation.start:,} bytes and records of {interpretation.size:,}"
        return f"{interpretation.layout.name} is {sizes} ({found})"

    described = list(dict.fromkeys(map(describe, interpretations)))
    return "; ".join(described) + (", in both byte orders" if len(described) == 1 < len(interpretations) else "")


def variant(interpretation: Interpretation, source: Source) -> str:
    """An orbit has a pointing file for each of eight products, and they must not displace each other."""
    if interpretation.layout is not POINTING:
        return ""
    header = read_header(
        source.read(0, interpretation.header_size), interpretation.header_size, interpretation.byte_order
    )
    said = f"{header['filename']} {header['data_product_type']} {header['title']} {source.name}".lower()
    level = re.search(r"(?:l|level[ _-]?)(1c|2b)", said)
    known = (_MODES.values(), _SCANS, _REGIONS.values())
    choices = zip(known, _stated(header), _named(header["filename"]), _named(source.name), strict=True)
    mode, scan, region = (next((word for word in words if word in allowed), "") for allowed, *words in choices)
    mode = {"static imaging": "static", "spectrograph": "spect"}.get(mode, "")
    return "-".join(filter(None, (level and f"l{level[1]}", mode, region, scan)))


def _column(axis: str, field: Field, outer: Mapping[str, int], read: Callable[[int, int], NDArray[np.void]]) -> Column:
    dtype = np.dtype(field.kind)
    dims, attrs = {**outer, **field.dims}, vocabulary.field_attrs(field)
    return Column(axis, dims, dtype, attrs, lambda first, stop: read(first, stop)[field.name].astype(dtype))


def columns(
    source: Source, name: str, header_size: int, byte_order: ByteOrder, found: Sequence[Sequence[int]]
) -> FileColumns:
    layout, runs = PACKED_LAYOUTS[name], [RecordRun(*run) for run in found]
    header = read_header(source.read(0, header_size), header_size, byte_order)
    interpretation = Interpretation(layout, header_size, byte_order, orbits.describe(header, source.name))
    records, axis = Records(source, interpretation.dtype, runs), "pixel" if layout.records == "pixels" else "time"
    columns = {f.name: _column(axis, f, {}, lambda *rows: records.read(*rows)["record"]) for f in layout.per_record}
    for field in layout.per_cell:
        columns[field.name] = _column(axis, field, layout.cells, lambda *rows: records.read(*rows)["cell"])
    warnings = list(orbits.conflicts(header, source.name, interpretation.orbit))
    if layout.per_file and runs[0].offset != interpretation.start:
        warnings.append("its per-file tables are left out: no intact record follows them, so they may be misread")
    elif layout.per_file:
        table = end_to_end(layout.per_file, byte_order)
        once = table.read(source.read(header_size, table.size))
        columns |= {f.name: _column(PER_FILE, f, {}, lambda *_: once) for f in layout.per_file}
    if layout is HOUSEKEEPING:
        if byte_order == "<":
            columns |= {word: columns[word].then(np.ndarray.byteswap) for word in support.WORDS}
        columns["instrument_mode"] = columns["system_status"].then(
            lambda word: bits(word, 0, 4).astype(np.uint8), dtype=np.dtype(np.uint8), attrs=support.MODE
        )
    return FileColumns(
        vocabulary.complete(columns, header),
        lambda: {axis: interpretation.time_axis(source, runs)},
        max(CHUNK // interpretation.size, 1),
        records.release,
        warnings,
    )
