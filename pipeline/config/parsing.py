"""Times, platform names and product globs, as people type them."""

import calendar
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from difflib import get_close_matches
from fnmatch import fnmatchcase

_TIME = re.compile(
    r"(?:(?P<year>\d{4})(?P<dash>-?)(?:(?P<month>\d\d)(?P=dash)(?P<day>\d\d)|(?P<ordinal>\d{3})))"
    r"(?:[T ](?P<clock>\d.*?))? ?(?:UTC)?",
    re.IGNORECASE | re.ASCII,
)
_AGO = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([sSmhHdDwW])", re.ASCII)
"""A capital M is refused, as it could mean months."""
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_ALIASES = {
    "m02": "metopa",
    "m2": "metopa",
    "m01": "metopb",
    "m1": "metopb",
    "m03": "metopc",
    "m3": "metopc",
    "npp": "snpp",
    "suominpp": "snpp",
    "j01": "noaa20",
    "jpss1": "noaa20",
    "j02": "noaa21",
    "jpss2": "noaa21",
    "j03": "jpss3",
    "j04": "jpss4",
    "jpss3": "jpss3",
    "jpss4": "jpss4",
    **{name: name for name in ("metopa", "metopb", "metopc", "snpp", "timed")},
}
_SERIES = {"n": "noaa", "noaa": "noaa", "g": "goes", "goes": "goes"}


def parse_time(value: str | date) -> datetime:
    """Read an ISO 8601 date or time, basic or extended, by month or by day of the year. No zone means UTC."""
    text = value.strip() if isinstance(value, str) else value.isoformat()
    match = _TIME.fullmatch(text)
    if match is None:
        raise ValueError(f'"{text}" is not a time in ISO 8601 form; write 2021-04-09, 2021-04-09T12:00 or 2021-099')
    year = int(match["year"])
    try:
        if not match["ordinal"]:
            day = date(year, int(match["month"]), int(match["day"]))
        elif 1 <= int(match["ordinal"]) <= 365 + calendar.isleap(year):
            day = date(year, 1, 1) + timedelta(days=int(match["ordinal"]) - 1)
        else:
            raise ValueError(f"{year} has no day {match['ordinal']}")
        if year < 1950:
            raise ValueError("the year must come first")
        time = datetime.fromisoformat(f"{day}T{(match['clock'] or '00').upper().replace(' ', '')}")
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError) as error:
        raise ValueError(f'"{text}" is not a time: {error}') from None


def parse_limit(value: str | date) -> datetime:
    """Read `since` or `until`: a time, or how long before now, as in `30d`."""
    if isinstance(value, str) and (match := _AGO.fullmatch(value.strip())):
        try:
            return datetime.now(UTC).replace(microsecond=0) - timedelta(**{_UNITS[match[2].lower()]: float(match[1])})
        except OverflowError:
            raise ValueError(f'"{value}" is not a time: it is too long ago') from None
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+ ?[A-Za-z ]+", value) and not _TIME.fullmatch(value):
        raise ValueError(f'"{value}" is not a time; for a time before now, write 90m, 12h, 30d or 2w')
    return parse_time(value)


def parse_platform(text: str) -> str:
    """Read `NOAA-19`, `n19` and `noaa19` alike. A name far from all known ones is kept, for the sake of plug-ins."""
    name = re.sub(r"[\s_.-]", "", text.lower())
    match = re.fullmatch(r"([a-z]+)(\d*)[a-z0-9]*", name, re.ASCII)
    if match is None:
        raise ValueError(f'"{text}" is not a platform name; use letters and digits, as in "goes16"')
    if name in _ALIASES:
        return _ALIASES[name]
    letters, number = match.groups()
    if letters in _SERIES and number and name == letters + number:
        return f"{_SERIES[letters]}{int(number)}"
    known = [*set(_ALIASES.values()), *(series + (number or "16") for series in ("goes", "noaa"))]
    if near := get_close_matches(name, sorted(known), n=1, cutoff=0.75):
        raise ValueError(f'unknown platform "{text}"; did you mean "{near[0]}"?')
    return name


def split_names(texts: Iterable[str]) -> list[str]:
    """Read names or globs that were given one by one or with commas between them, in any case."""
    return sorted({name.strip().lower() for text in texts for name in text.split(",")} - {""})


def matching_products(globs: Iterable[str], products: Iterable[str]) -> list[str]:
    """Return the products that match any of the globs, in order."""
    patterns = split_names(globs)
    return sorted(product for product in set(products) if any(fnmatchcase(product, glob) for glob in patterns))
