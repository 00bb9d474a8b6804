"""Filling the template. Every value is escaped, and the page's policy forbids other sites and injected scripts."""

import base64
import hashlib
import os
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup
from matplotlib import dates

from satarc.pipeline.access.rows import TimeRange
from satarc.pipeline.commands.report.coverage import COLUMNS, Runs, span_of_all, timeline
from satarc.pipeline.output.paths import StoreName
from satarc.readers.times import DAY, HOUR, MINUTE, SECOND, iso

_LONGEST_TEXT = 600
_DURATIONS = (("year", 365.25 * DAY), ("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", SECOND))


def render(**content: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_legible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(moment=_moment, period=_period, duration=_duration, of=_counted, path=_path, uri=_uri)
    environment.filters.update(span=span_of_all, timeline=timeline, ticks=_ticks, link=_link)
    script = files(__package__).joinpath("page.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    own = {"columns": COLUMNS, "script": Markup(script), "script_digest": digest}
    return environment.get_template("page.html").render(**own, **content).encode()


def _legible(value: object) -> object:
    """Spell out what would hide or reorder text, such as a right-to-left mark in a file's name."""
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    spelt = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in value[:_LONGEST_TEXT])
    return spelt + "…" * (len(value) > _LONGEST_TEXT)


def _moment(time: int) -> str:
    return iso(time)[:16].replace("T", " ")


def _period(store: StoreName) -> str:
    return _moment(store.start)[: 10 if store.stop - store.start == DAY else None]


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _duration(span: tuple[int, int]) -> str:
    length = span[1] - span[0]
    unit, size = next((named for named in _DURATIONS if length >= 2 * named[1] or length == named[1]), _DURATIONS[-1])
    return _counted(max(round(length / size), 1), unit) if length else "one instant"


def _ticks(axis: TimeRange) -> list[tuple[float, str]]:
    """Return round times, each with its place along the axis in percent."""
    first, last = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=int(end)) for end in axis)
    if last - first < timedelta(seconds=10):
        return []
    locator = dates.AutoDateLocator(tz=UTC, minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    days = locator.tick_values(first, last)  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(locator, UTC).format_ticks(days)  # type: ignore[no-untyped-call]
    places = (100 * ((time - first) / (last - first)) for time in dates.num2date(days))  # type: ignore[no-untyped-call]
    return [(round(place, 2), label) for place, label in zip(places, labels, strict=True) if 0 <= place <= 100]


def _link(name: str) -> Markup:
    return Markup(quote(os.fsencode(name), safe=""))


def _path(runs: Runs) -> Markup:
    return Markup("").join(f"M{first} 0h{width}v1h-{width}z" for first, width in runs)


def _uri(webp: bytes) -> Markup:
    return Markup("data:image/webp;base64,{}").format(base64.b64encode(webp).decode())
