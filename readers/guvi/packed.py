"""Packed files with a header: which layout, header size and byte order a file has, and its fields as columns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Skipped
from satarc.readers.guvi import layouts, layouts_l2b, layouts_support, orbits, vocabulary
from satarc.readers.guvi.granule import PER_FILE, Column, Granule, text
from satarc.readers.guvi.layouts import HEADERS, ByteOrder, Packing, end_to_end
from satarc.readers.guvi.layouts_support import HOUSEKEEPING, POINTING
from satarc.readers.guvi.records import Reading, Records, Run, Survey
from satarc.readers.layout import Field, bits
from satarc.readers.source import CHUNK, Source

PACKINGS = {
    packing.name: packing
    for packing in (
        layouts.L1A_IMAGING,
        layouts.L1A_STATIC,
        layouts.L1A_SPECTROGRAPH,
        layouts.L1B_DISK,
        layouts.L1B_LIMB,
        layouts.L1B_STATIC,
        layouts.L1C_DISK,
        layouts.L1C_LIMB,
        layouts.L1C_SPECTROGRAPH,
        layouts_l2b.DAY_DISK,
        layouts_l2b.NIGHT_DISK,
        layouts_l2b.AURORA_DISK,
        layouts_l2b.DAY_LIMB,
        layouts_l2b.NIGHT_LIMB,
        HOUSEKEEPING,
        POINTING,
    )
}
NO_LAYOUT = "whose layout the GUVI file definitions do not give"

_BYTE_ORDERS: tuple[ByteOrder, ...] = (">", "<")
_MISSION_AT, _START_AT = 545, 1497
_WAY_OUT = "fetch it again, or check that its header names its level, mode and time span"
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


def has_header(head: bytes) -> bool:
    is_dated = re.fullmatch(rb"20\d{11}", head[_START_AT : _START_AT + 13])
    return head[_MISSION_AT : _MISSION_AT + 6] in (b"TIMED\0", b"TIMED ") and bool(is_dated or b"GUVI_" in head[:2030])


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


def _sense(header: Mapping[str, Any]) -> tuple[int, int]:
    """Count the words that are in place, which shows the size, and the numbers in range, which shows the order."""
    words = [
        header["instrument_mode_name"].lower() in _MODES.values(),
        header["scan_type"].lower() in (*_SCANS, "none"),
        header["region_type"].lower() in (*_REGIONS.values(), "n/a"),
        *(header[name].lower() in ("estimated", "final") for name in ("f10_7_source", "kp_ap_source")),
    ]
    return sum(words), sum(int(header[name]) <= limit for name, limit in _LIMITS.items())


def _agrees(packing: Packing, kind: str, mode: str, scan: str, region: str) -> bool:
    said = [
        (packing.mode, mode, _MODES.values()),
        (packing.scan, scan, _SCANS),
        (packing.region, region, _REGIONS.values()),
    ]
    return packing.name.startswith(kind) and all(
        not own or word not in known or word == own for own, word, known in said
    )


def _stated(header: Mapping[str, Any]) -> tuple[str, str, str]:
    return header["instrument_mode_name"].lower(), header["scan_type"].lower(), header["region_type"].lower()


def _named(name: str) -> tuple[str, str, str]:
    match = re.search(r"guvi_(im|si|sp)(?:_(disk|limb))?(?:_(day|nit|nht|aur|twi|unk))?_", name.lower())
    return (_MODES[match[1]], match[2] or "", _REGIONS.get(match[3], "")) if match else ("", "", "")


def _readings(source: Source) -> Iterator[Reading]:
    """Yield every reading that the header allows."""
    head = source.read(0, max(HEADERS))
    headers = {(size, order): read_header(head, size, order) for size in HEADERS for order in _BYTE_ORDERS}
    most_words = max(map(_sense, headers.values()))[0]
    for (size, order), header in headers.items():
        if _sense(header) == (most_words, max(_sense(headers[size, other])[1] for other in _BYTE_ORDERS)):
            orbit = orbits.describe(header, source.name)
            allowed = (p for p in PACKINGS.values() if _agrees(p, _stated_kind(header), *_stated(header)))
            yield from (Reading(packing, size, order, orbit) for packing in allowed)


def choose(source: Source) -> tuple[Reading, Survey]:
    """Find the one reading under which the file is whole records with times in its span.

    A file of no such size is damaged. It is read only if its header, its name or its first records leave one layout.
    """
    readings = list(_readings(source))
    shares = [reading.share_dated(source) for reading in readings]
    dated = [reading for reading, share in zip(readings, shares, strict=True) if share > 0.5]
    fitting = _narrowed([reading for reading in dated if reading.fits(source)], source.name)
    if len(fitting) > 1:
        raise BadInput(f"its {source.size:,} bytes fit more than one layout: {_expected(fitting, source)}; {_WAY_OUT}")
    hopeful = fitting or _narrowed(readings, source.name)
    if len({reading.packing.name for reading in hopeful}) > 1:
        hopeful = [reading for reading in dated if reading in hopeful and reading.whole_records(source) > 2]
    surveys = [(reading, reading.survey(source)) for reading in hopeful]
    confirmed = [(reading, survey) for reading, survey in surveys if _is_confirmed(survey)]
    if len(confirmed) == 1:
        return confirmed[0]
    expected = _expected(readings, source) or "its header's level, mode, scan type and region match none"
    raise BadInput(f"its {source.size:,} bytes fit no layout: {expected}; {_WAY_OUT}")


def _is_confirmed(survey: Survey) -> bool:
    """One dated record proves no record size. It takes a second right behind it, or the file's end."""
    counts = [run.records for run in survey.runs]
    return max(counts, default=0) > 1 or (bool(counts) and not survey.damage)


def _narrowed(readings: Sequence[Reading], name: str) -> Sequence[Reading]:
    return [reading for reading in readings if _agrees(reading.packing, _kind(name), *_named(name))] or readings


def _expected(readings: Sequence[Reading], source: Source) -> str:
    def describe(reading: Reading) -> str:
        count, rest = divmod(max(source.size - reading.start, 0), reading.size)
        found = f"{count:,} records and {rest:,} bytes over" if rest or not count else f"{count:,} records"
        if reading.fits(source) and reading.share_dated(source) <= 0.5:
            found += ", whose times are not in the header's span"
        return f"{reading.packing.name} is {reading.start:,} bytes and records of {reading.size:,} ({found})"

    described = list(dict.fromkeys(map(describe, readings)))
    return "; ".join(described) + (", in both byte orders" if len(described) == 1 < len(readings) else "")


def variant(reading: Reading, source: Source) -> str:
    """An orbit has a pointing file for each of eight products, and they must not displace each other."""
    if reading.packing is not POINTING:
        return ""
    header = read_header(source.read(0, reading.header_size), reading.header_size, reading.byte_order)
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


def granule(
    source: Source, name: str, header_size: int, byte_order: ByteOrder, found: Sequence[Sequence[int]]
) -> Granule:
    packing, runs = PACKINGS[name], [Run(*run) for run in found]
    header = read_header(source.read(0, header_size), header_size, byte_order)
    reading = Reading(packing, header_size, byte_order, orbits.describe(header, source.name))
    records, axis = Records(source, reading.dtype, runs), "pixel" if packing.records == "pixels" else "time"
    columns = {f.name: _column(axis, f, {}, lambda *rows: records.read(*rows)["record"]) for f in packing.per_record}
    for field in packing.per_cell:
        columns[field.name] = _column(axis, field, packing.cells, lambda *rows: records.read(*rows)["cell"])
    if packing.per_file:
        layout = end_to_end(packing.per_file, byte_order)
        once = layout.read(source.read(header_size, layout.size))
        columns |= {f.name: _column(PER_FILE, f, {}, lambda *_: once) for f in packing.per_file}
    if packing is HOUSEKEEPING:
        if byte_order == "<":
            columns |= {word: columns[word].then(np.ndarray.byteswap) for word in layouts_support.WORDS}
        columns["instrument_mode"] = columns["system_status"].then(
            lambda word: bits(word, 0, 4).astype(np.uint8), dtype=np.dtype(np.uint8), attrs=layouts_support.MODE
        )
    return Granule(
        vocabulary.complete(columns, header),
        lambda: {axis: reading.clock(source, runs)},
        max(CHUNK // reading.size, 1),
        records.release,
    )
