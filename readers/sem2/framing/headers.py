"""Recognising a SEM-2 file, and reading what precedes its data records."""

import re
from typing import Any, NamedTuple

import numpy as np

from satarc.readers.contract import Skipped
from satarc.readers.sem2.framing import records
from satarc.readers.sem2.layouts import (
    ARCHIVE_HEADER,
    ARCHIVE_SIGNATURE,
    DATA_RECORD,
    HEADER_RECORD,
    PLATFORMS,
    RECORD_SIZE,
)

_DATA_SET = re.compile(r"[A-Z]{3}\.([A-Z0-9]{4})\.(..)\.D\d{5}\.S\d{4}\.E\d{4}")
_NAME_CODES = dict(zip(("NK", "NL", "NM", "NN", "NP", "M2", "M1", "M3"), PLATFORMS.values(), strict=True))
_MOST_HEADER_RECORDS = 8


class Preamble(NamedTuple):
    size: int
    platform: str | None
    facts: dict[str, Any]


def form_of(head: bytes) -> str | None:
    """Go by the data records: no real header was available, and other level-1b types have garbled ones."""
    preamble = read_preamble(head)
    starts = records.find_starts(np.frombuffer(head, np.uint8))
    enough = 1 if preamble.size else max(2, len(head) // RECORD_SIZE // 8)
    name = _DATA_SET.search(head[: 2 * RECORD_SIZE].decode("ascii", "replace"))
    is_other_instrument = name is not None and not name[1].startswith("SEM")
    has_own_header = preamble.facts.get("spacecraft_id") in PLATFORMS and name and not is_other_instrument
    if len(starts) >= enough or has_own_header:
        if not preamble.size:
            return "records without a header"
        return "level 1b with an archive header" if preamble.facts["archive_header"] else "level 1b"
    if name and is_other_instrument and b"\0" in head[: 2 * RECORD_SIZE]:
        raise Skipped(f"a NOAA level-1b file of type {name[1]}, not SEM-2")
    return None


def read_preamble(head: bytes) -> Preamble:
    archive = ARCHIVE_HEADER.read(head[:RECORD_SIZE])
    size = RECORD_SIZE if len(archive) and archive["signature"][0] == ARCHIVE_SIGNATURE else 0
    facts: dict[str, Any] = {"archive_header": size > 0}
    stored = head[size : size + RECORD_SIZE]
    if len(stored) < RECORD_SIZE or records.is_plausible(DATA_RECORD.read(stored))[0]:
        return Preamble(size, None, facts)
    header = HEADER_RECORD.read(stored)[0]
    fields = {field.name: _plain(header[field.name].item()) for field in HEADER_RECORD.fields}
    name = _DATA_SET.match(str(fields["data_set_name"]))
    platform = PLATFORMS.get(int(header["spacecraft_id"])) or (_NAME_CODES.get(name[2]) if name else None)
    is_cut_record = len(records.find_starts(np.frombuffer(head[size : size + 2 * RECORD_SIZE - 1], np.uint8))) > 0
    if not name and (not platform or is_cut_record):
        return Preamble(size, None, facts)
    size += RECORD_SIZE
    further = min(max(int(header["header_records"]), 1), _MOST_HEADER_RECORDS) - 1
    is_data = records.is_plausible(DATA_RECORD.read(head[size : size + further * RECORD_SIZE]))
    return Preamble(size + RECORD_SIZE * int(np.append(is_data, True).argmax()), platform, facts | fields)


def _plain(value: bytes | int) -> str | int:
    if isinstance(value, int):
        return value
    is_ebcdic = sum(octet > 127 for octet in value) > len(value) // 2
    return value.decode("cp500" if is_ebcdic else "ascii", "replace").strip()
