"""What a header says of its file: the time span, the orbit and the version. Names add only what it lacks."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from satarc.readers.contract import BadInput
from satarc.readers.times import DAY, MINUTE, SECOND, from_day_of_year, iso

ORBIT_PERIOD = 100 * MINUTE
"""A little more than an orbit."""
YEARS = range(2001, 2061)

_LONGEST_FILE = 32 * DAY
_LAST_ORBIT = 9_999_999


class Orbit(NamedTuple):
    start: int
    stop: int
    number: int | None = None
    last: int | None = None
    """The last orbit of a file that holds several."""
    version: tuple[int, ...] = ()
    """Sorts the better file last."""

    @property
    def middle(self) -> int:
        return (self.start + self.stop) // 2

    def supersedes(self, other: "Orbit") -> bool:
        if self.number is None or other.number is None:
            is_same = self.start == other.start
        else:
            is_same = (self.number, self.last) == (other.number, other.last)
        return is_same and self.start <= other.stop and other.start <= self.stop and self.version > other.version


def describe(attrs: Mapping[str, Any], name: str) -> Orbit:
    """`attrs` are a file's global attributes, by their names in lower case."""
    own_name = str(attrs.get("filename", ""))
    start, stop = _span(attrs, _date_in(own_name) or _date_in(name))
    number, last = (_integer(attrs.get(f"{end}_orbit_number")) for end in ("starting", "stopping"))
    if not number:
        named = re.findall(r"(?i)REV(\d{1,7})", own_name) or re.findall(r"(?i)REV(\d{1,7})", name)
        number, last = (int(named[0]), int(named[-1])) if named else (None, None)
    return Orbit(start, stop, number, last or number, _version(attrs, own_name, name))


def day_start(year: int, day: int) -> int | None:
    return int(from_day_of_year(year, day)) if year in YEARS and 1 <= day <= 366 else None


def _instant(value: object) -> int | None:
    """Read yyyydddhhmmss as a sum of durations, because level 3 files count up to second 60."""
    if not (match := re.match(r"\s*(\d{4})(\d{3})([0-2]\d)([0-6]\d)([0-6]\d)", str(value), re.ASCII)):
        return None
    year, day, hour, minute, second = map(int, match.groups())
    midnight = day_start(year, day)
    return midnight and midnight + ((hour * 60 + minute) * 60 + second) * SECOND


def _date_in(name: str) -> int | None:
    match = re.search(r"_(20\d\d)_?(\d{3})", name, re.ASCII)
    return day_start(int(match[1]), int(match[2])) if match else None


def _span(attrs: Mapping[str, Any], named_day: int | None) -> tuple[int, int]:
    start, stop = _instant(attrs.get("starting_time")), _instant(attrs.get("stopping_time"))
    whole = [(start, stop)] if start and stop and 0 <= stop - start <= _LONGEST_FILE else []
    ends = [*([(start, start + ORBIT_PERIOD)] if start else []), *([(stop - ORBIT_PERIOD, stop)] if stop else [])]
    # Either time may be corrupt, and the date in the name says which.
    confirmed = [
        span for span in (*whole, *ends) if named_day and -ORBIT_PERIOD <= span[0] - named_day < DAY + ORBIT_PERIOD
    ]
    if confirmed or whole or len(ends) == 1:
        return (confirmed or whole or ends)[0]
    if start and stop:
        raise BadInput(
            f"its header starts at {iso(start)[:19]} but stops at {iso(stop)[:19]}, and nothing shows which is right; "
            "fetch it again, or give it back its archive name"
        )
    if named_day:
        return named_day, named_day + DAY + ORBIT_PERIOD
    raise BadInput(
        f"its starting time, {str(attrs.get('starting_time', ''))[:40]!r}, is not of the form yyyydddhhmmss, and its "
        "records hold no year; fetch it again, or give it back its archive name"
    )


def _integer(value: object) -> int | None:
    try:
        number = int(float(str(value)))
    except (ValueError, OverflowError):
        return None
    return number if 0 <= number <= _LAST_ORBIT else None


def _version_in(name: str) -> tuple[int, int, int] | None:
    """Read v008r01, Av0107r001 and Av13-01r001 as (major, minor, revision)."""
    match = re.search(r"(?i)_A?v(?:(\d\d)-?(\d\d)|(\d{1,3}))r(\d{1,4})", name, re.ASCII)
    return (int(match[1] or match[3]), int(match[2] or 0), int(match[4])) if match else None


def _version(attrs: Mapping[str, Any], own_name: str, name: str) -> tuple[int, ...]:
    """Version 13 states its version in FILENAME alone: DATA_PRODUCT_VERSION counts something else there."""
    version, revision = _integer(attrs.get("data_product_version")), _integer(attrs.get("data_product_revision"))
    outer = _version_in(name) or (0, 0, 0)
    major, minor, named_revision = _version_in(own_name) or ((version, 0, 0) if version else outer)
    return major, minor, version or 0, revision or named_revision, named_revision, *outer
