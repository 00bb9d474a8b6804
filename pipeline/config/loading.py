"""Gathering the settings: flags override the environment, which overrides the TOML file."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from satarc.pipeline.config.exclusions import ANCHORED
from satarc.pipeline.config.settings import NO_SOURCE, Cluster, Location, Settings
from satarc.pipeline.errors import UsageError, unknown

MAX_SIZE = 1 << 20

_WAYS_TO_RUN = {"workers", "scheduler", "cluster"}
_NOT_IN_ENVIRONMENT = {"cluster", "options"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NEEDED = {"sources": NO_SOURCE, "out": "no output is given; add --out FOLDER"}


def load_settings(config: str | os.PathLike[str] | None = None, **given: Any) -> Settings:
    """Validate and merge the three layers. In `given`, None means not given."""
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    layers = [
        (_read_file(Path(config)) if config is not None else {}, f"{config}: "),
        (_read_environment(os.environ), None),
        ({key: value for key, value in given.items() if value is not None}, ""),
    ]
    for layer, origin in layers:
        if layer.keys() & _WAYS_TO_RUN:
            values = {key: value for key, value in values.items() if key not in _WAYS_TO_RUN}
        values |= layer
        origins |= {key: f"SATARC_{key.upper()}: " if origin is None else origin for key in layer}
    return validated(values, origins)


def validated(values: Mapping[str, Any], origins: Mapping[str, str] | None = None) -> Settings:
    is_form_chosen = any(values.get(name) is not None for name in ("format", "shards", "delta"))
    problems = [] if is_form_chosen or values.get("sources") not in (None, [], ()) else [NO_SOURCE]
    try:
        settings = Settings(**values)
    except ValidationError as error:
        problems += [_explain(problem, origins or {}) for problem in error.errors()]
    if problems:
        raise UsageError("\n".join(problems))
    return settings


def checked_location(text: str) -> str:
    """Hold a path or URL that is not a setting to the same rules."""
    try:
        return TypeAdapter(Location).validate_python(text)
    except ValidationError as error:
        raise UsageError(_explain(error.errors()[0], {})) from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with _at_home(path).open("rb") as file:
            data = file.read(MAX_SIZE + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot read the settings: {error.strerror}") from None
    if len(data) > MAX_SIZE:
        raise UsageError(f"{path}: past the limit of {MAX_SIZE:,} bytes for settings; name a TOML file")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        values = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise UsageError(
            f"{path}: line {line} is not valid {encoding.removesuffix('-sig')}; save it as UTF-8"
        ) from None
    except RecursionError:
        raise UsageError(f"{path}: its brackets are nested too deeply for settings") from None
    except ValueError as error:
        raise UsageError(f"{path}: not valid TOML: {error}{_hint(text)}") from None
    folder = _at_home(path).absolute().parent
    if "exclude" in values:
        globs = values["exclude"] if isinstance(values["exclude"], list) else [values["exclude"]]
        values["exclude"] = [_anchor(glob, folder) if str(glob).startswith(ANCHORED) else glob for glob in globs]
    return values | {key: _anchor(values[key], folder) for key in values.keys() & {"sources", "out"}}


def _hint(text: str) -> str:
    code = "\n".join(line for line in text.splitlines() if not line.lstrip().startswith("#"))
    if any(quote in code for quote in "\u201c\u201d\u2018\u2019"):
        return '; it has curly quotes where TOML needs straight ones (")'
    if "\u00a0" in code:
        return "; it has a no-break space where TOML needs a plain one"
    return "; put a path with backslashes in single quotes, or use forward slashes" if "\\" in code else ""


def _anchor(value: Any, folder: Path) -> Any:
    """Take a relative path in a file from the file's own folder, as a scheduled run has no other."""
    if isinstance(value, list):
        return [_anchor(item, folder) for item in value]
    if not isinstance(value, str) or not value.strip() or "://" in value or value[1:2] == ":" or value[:2] == "\\\\":
        return value
    return str(folder / _at_home(Path(value.replace("\\", "/"))))


def _at_home(path: Path) -> Path:
    """As in a shell, a tilde before anything but a user's name is part of the file's name."""
    try:
        return path.expanduser()
    except (RuntimeError, ValueError):
        return path


def _read_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    names = Settings.model_fields.keys() - _NOT_IN_ENVIRONMENT
    values: dict[str, Any] = {name: text for name in names if (text := environment.get(f"SATARC_{name.upper()}"))}
    for name in values.keys() & {"sources", "exclude"}:
        values[name] = [item.strip() for item in values[name].split(",")]
    return values


def _explain(problem: ErrorDetails, origins: Mapping[str, str]) -> str:
    path = [part for part in problem["loc"] if isinstance(part, str)]
    name = ".".join(path)
    origin = origins.get(path[0], "") if path else ""
    if problem["type"] == "extra_forbidden":
        return origin + unknown("setting", path[-1], (Cluster if len(path) > 1 else Settings).model_fields)
    if name in _NEEDED and problem["type"] == "missing":
        return _NEEDED[name]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] not in ("value_error", "missing"):
        shown = "" if name in _NEEDED else f", not {problem['input']!r}"
        message = message[0].lower() + message[1:] + shown
    return f"{origin}{name}: {message}" if name else message
