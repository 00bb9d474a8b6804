"""Finding and reading the headers that precede the data records of a dump.

Headers are looked for in all bytes that lie outside the data records, because files get joined with `cat`, and archives
put labels of their own before them. A header record is known by its creation site or by its data set name, as either
may be garbled. The layouts are those of the NOAA KLM User's Guide, sections 8.3.1.2 and 8.3.1.8.2.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from satarc.readers.sem2.layouts import ARCHIVE_HEADER, ARCHIVE_SIGNATURE, HEADER_RECORD, PLATFORMS, RECORD_SIZE
from satarc.readers.times import DAY, MILLISECOND, MINUTE, from_day_of_year, instant

_DATA_SET = re.compile(r"[A-Z]{3}\.([A-Z0-9]{4})\.(..)\.D(\d\d)(\d{3})\.S(\d\d)(\d\d)\.E(\d\d)(\d\d)", re.ASCII)
_SITE = re.compile(rb"(NSS|CMS|DSS|UKM)[ \0]\0")
_NAME_TIMES = re.compile(rb"\.D\d{5}\.S\d{4}\.E\d{4}")
_NAME_AT, _NAME_TIMES_AT, _SIGNATURE_AT = 18, 29, 161
_SHORTEST_HEADER = 70
"""Up to and including the spacecraft id."""
_MOST_HEADER_RECORDS = 8
_FROM_EBCDIC = bytes(range(256)).decode("cp500").encode("latin-1")


class DataSetName(NamedTuple):
    """The parts of a name such as NSS.SEMX.NP.D21099.S1200.E1342.B6270405.WI."""

    data_type: str
    spacecraft_code: str
    start: int
    stop: int


def parse_name(text: str) -> DataSetName | None:
    if not (match := _DATA_SET.search(text.upper())):
        return None
    year, day, *clocks = map(int, match.groups()[2:])
    midnight = int(from_day_of_year(year + (1900 if year >= 70 else 2000), day))
    start, stop = ((hour * 60 + minute) * MINUTE for hour, minute in (clocks[:2], clocks[2:]))
    return DataSetName(match[1], match[2], midnight + start, midnight + start + (stop - start) % DAY)


@dataclass(frozen=True)
class Preamble:
    """The archive (ARS) header and the header records of one dump. Either may be absent."""

    offset: int
    size: int
    archive_name: str | None
    fields: dict[str, str | int]

    @property
    def name(self) -> str:
        return str(self.fields.get("data_set_name", ""))

    @property
    def spacecraft_id(self) -> int:
        return int(self.fields.get("spacecraft_id", 0))

    @property
    def stop(self) -> int | None:
        """The end time in the header record. Its octets are not documented, so its two dates must agree."""
        year, day, days, msec = (int(self.fields.get(f"end_{key}", 0)) for key in ("year", "day", "days", "msec"))
        midnight = int(from_day_of_year(year, day))
        return midnight + msec * MILLISECOND if midnight == instant("1950-01-01") + days * DAY else None


def find_preamble(data: bytes, offset: int) -> Preamble | None:
    """Return the last preamble in bytes that hold no data record and that start at `offset` in their file."""
    archive_at = data.rfind(ARCHIVE_SIGNATURE) - _SIGNATURE_AT
    has_archive = 0 <= archive_at <= len(data) - RECORD_SIZE
    after = archive_at + RECORD_SIZE if has_archive else 0
    header_at = _header_start(data, after, is_expected=has_archive or offset == 0)
    archive_name = _plain(ARCHIVE_HEADER.read(data[archive_at:after])["data_set_name"][0]) if has_archive else None
    if header_at is None:
        return Preamble(offset + archive_at, RECORD_SIZE, archive_name, {}) if has_archive else None
    header = HEADER_RECORD.read(data[header_at : header_at + RECORD_SIZE].ljust(RECORD_SIZE, b"\0"))[0]
    values = {field.name: header[field.name].item() for field in HEADER_RECORD.fields}
    fields = {name: _plain(value) if isinstance(value, bytes) else value for name, value in values.items()}
    count = min(max(int(header["header_records"]), 1), _MOST_HEADER_RECORDS)
    start, stop = archive_at if has_archive else header_at, min(header_at + count * RECORD_SIZE, len(data))
    return Preamble(offset + start, stop - start, archive_name, fields)


def _header_start(data: bytes, after: int, *, is_expected: bool) -> int | None:
    """Where a header `is_expected`, a known spacecraft id is enough, unless the bytes look like a data record."""
    texts = data, data.translate(_FROM_EBCDIC)
    starts = [match.start() - _NAME_TIMES_AT for text in texts for match in _NAME_TIMES.finditer(text, after)]
    # A header has binary zeros before its name, which a label in plain text has not.
    starts = [start for start in starts if start >= after and b"\0" in data[start : start + _NAME_AT]]
    starts += [match.start() for match in _SITE.finditer(data, after)]
    if starts := [start for start in starts if start + _SHORTEST_HEADER <= len(data)]:
        return max(starts)
    first = HEADER_RECORD.read(data[after : after + RECORD_SIZE])
    has_id = len(first) > 0 and first["spacecraft_id"][0] in PLATFORMS
    return after if is_expected and has_id and any(data[after + _NAME_AT :][:10]) else None


def _plain(value: bytes) -> str:
    is_ebcdic = sum(octet > 127 for octet in value) > len(value) // 2
    return value.decode("cp500" if is_ebcdic else "ascii", "replace").strip()
