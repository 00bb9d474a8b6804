"""Filling the template. Every value is escaped, and the page's own policy forbids scripts and the network."""

import base64
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from satarc.pipeline.commands.report.coverage import COLUMNS, Runs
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
    return environment.get_template("page.html").render(columns=COLUMNS, **content).encode()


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
    return _counted(round(length / size), unit) if length else "one instant"


def _path(runs: Runs) -> Markup:
    return Markup("").join(f"M{first} 0h{width}v1h-{width}z" for first, width in runs)


def _uri(webp: bytes) -> Markup:
    return Markup("data:image/webp;base64,{}").format(base64.b64encode(webp).decode())
