"""What a header says of its file: the time span, the orbit and the version. Names add only what it lacks."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from satarc.readers.contract import BadInput
from satarc.readers.times import DAY, MINUTE, SECOND, from_day_of_year, instant, iso

ORBIT_PERIOD = 100 * MINUTE
"""A little more than an orbit."""
YEARS = range(2001, 2061)

_LAUNCH = instant("2001-12-07")
_STATED_PARTS = 5
_LONGEST_FILE = 32 * DAY
_LAST_ORBIT = 9_999_999


class Orbit(NamedTuple):
    start: int
    stop: int
    number: int | None = None
    last: int | None = None
    """The last orbit of a file that holds several."""
    version: tuple[int, ...] = ()
    """Sorts the later file last. The first `_STATED_PARTS` numbers are the header's, and the rest the file name's."""
    has_stop: bool = False
    """Whether the file states its `stop`. Otherwise that is an estimate."""

    @property
    def middle(self) -> int:
        return (self.start + self.stop) // 2

    @property
    def stated_version(self) -> tuple[int, ...]:
        return self.version[:_STATED_PARTS]

    def is_same_orbit(self, other: "Orbit") -> bool:
        """Say whether two files hold the same orbit, or one holds a part of the other."""
        if self.number and other.number and (self.number > (other.last or 0) or other.number > (self.last or 0)):
            return False
        return self.start <= other.middle <= self.stop or other.start <= self.middle <= other.stop

    def is_other_version(self, other: "Orbit") -> bool:
        """A copy that has lost the version in its name is still of the same version."""
        are_named = all(any(orbit.version[_STATED_PARTS:]) for orbit in (self, other))
        return self.stated_version != other.stated_version or (are_named and self.version != other.version)

    def is_revision_of(self, other: "Orbit") -> bool:
        return self.is_same_orbit(other) and self.is_other_version(other) and self.version > other.version


def describe(attrs: Mapping[str, Any], name: str) -> Orbit:
    """`attrs` are a file's global attributes, by their names in lower case."""
    own_name = str(attrs.get("filename", ""))
    named_stop = re.search(r"_\d{13}[-_](\d{13})_", f"{own_name} {name}", re.ASCII)
    stated_stop = _instant(attrs.get("stopping_time") or (named_stop and named_stop[1]))
    start, stop = _span(attrs, stated_stop, _named_day(attrs, name))
    number, last = (_integer(attrs.get(f"{end}_orbit_number")) for end in ("starting", "stopping"))
    if not number:
        named = re.findall(r"(?i)REV(\d{1,7})", own_name) or re.findall(r"(?i)REV(\d{1,7})", name)
        number, last = (int(named[0]), int(named[-1])) if named else (None, None)
    version = _version(attrs, own_name, name)
    return Orbit(start, stop, number, number and max(last or 0, number), version, stop == stated_stop)


def conflicts(attrs: Mapping[str, Any], name: str, orbit: Orbit) -> Iterator[str]:
    """Say where a file's header and names contradict each other."""
    if (named := _named_day(attrs, name)) and not _starts_on(orbit.start, named):
        yield f"its header starts at {iso(orbit.start)[:19]}, but its name says {iso(named)[:10]}; the header is used"
    for key, used in (("starting_time", orbit.start), ("stopping_time", orbit.stop)):
        if attrs.get(key, "") != "" and _instant(attrs[key]) != used:
            yield f"its {key.upper()}, {str(attrs[key])[:40]!r}, does not fit the file; {iso(used)[:19]} is used"
    if "SSUSI" in f"{attrs.get('filename', '')} {attrs.get('source', '')} {name}".upper():
        yield "it says that it is GUVI's, but its name or source says SSUSI; it is filed under TIMED, so check it"


def day_start(year: int, day: int) -> int | None:
    midnight = int(from_day_of_year(year, day)) if year in YEARS and 1 <= day <= 366 else 0
    return midnight if midnight >= _LAUNCH else None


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


def _named_day(attrs: Mapping[str, Any], name: str) -> int | None:
    return _date_in(str(attrs.get("filename", ""))) or _date_in(name)


def _starts_on(start: int, day: int) -> bool:
    return -ORBIT_PERIOD <= start - day < DAY + ORBIT_PERIOD


def _span(attrs: Mapping[str, Any], stop: int | None, named_day: int | None) -> tuple[int, int]:
    start = _instant(attrs.get("starting_time"))
    whole = [(start, stop)] if start and stop and 0 <= stop - start <= _LONGEST_FILE else []
    ends = [*([(start, start + ORBIT_PERIOD)] if start else []), *([(stop - ORBIT_PERIOD, stop)] if stop else [])]
    # Either time may be corrupt, and the date in the name says which.
    confirmed = [span for span in (*whole, *ends) if named_day and _starts_on(span[0], named_day)]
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
        f"its starting time, {str(attrs.get('starting_time', ''))[:40]!r}, is not a time of TIMED's mission in the "
        "form yyyydddhhmmss, and its records hold no year; fetch it again, or give it back its archive name"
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
