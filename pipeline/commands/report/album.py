"""The folder of quicklooks beside a report's page, which is both what the page loads and the record of what is drawn.

    <product>_<platform>/days.js                  the days that have pictures
    <product>_<platform>/<day>/scenes.js          each store that was drawn, and its scenes
    <product>_<platform>/<day>/<digest>.webp      a scene

The lists are scripts because a page that was opened as a file may load scripts, but may not fetch data. Each is one
call with JSON as its argument. Other files may lie among ours, so a file is replaced or removed only if it shows that
it is ours: a script by its first line, and a picture by being named after the digest of its bytes.
"""

import hashlib
import json
import re
from collections.abc import Container, Iterable
from contextlib import suppress
from typing import Any, TypedDict

from satarc.pipeline.errors import SatarcError
from satarc.writers.storage import LocalPath, StoragePath

_OPENING, _CLOSING = b"// Written by satarc report.\nsatarcLoaded(", b");\n"
_DAYS, _SCENES = "days.js", "scenes.js"


class SceneRecord(TypedDict):
    time: str
    file: str
    notes: list[str]
    completeness: float


class StoreRecord(TypedDict):
    key: str
    """Changes whenever the store's pictures would."""
    title: str
    variant: str
    scenes: list[SceneRecord]
    reason: str
    """Why there is no scene, if there is none."""


def not_ours(file: StoragePath) -> SatarcError:
    return SatarcError(f"{file} was not written by satarc, so it is left alone; choose another place with --to")


class Album:
    """The quicklooks of one product and platform."""

    def __init__(self, folder: StoragePath) -> None:
        self._folder = folder
        self.keys: set[str] = set()
        """Of the stores that are drawn."""
        self.days: set[str] = set()
        """Those that have a picture."""

    def keep_only(self, keys: Container[str]) -> None:
        """Learn what is drawn. Drop the stores that are gone or changed, and those that have lost a picture."""
        for day in self._folder.children():
            if re.fullmatch(r"\d{4}-\d\d-\d\d", day):
                files = set((self._folder / day).children())
                kept = [one for one in self.records(day) if one["key"] in keys and _pictures([one]) <= files]
                self._save(day, kept)
                for name in files - _pictures(kept):
                    _remove_picture(self._folder / day / name)
                _remove_if_empty(self._folder / day)

    def records(self, day: str) -> list[StoreRecord]:
        file = self._folder / day / _SCENES
        if file.stat() and (script := file.read()).startswith(_OPENING):
            with suppress(ValueError):  # What a damaged list named is drawn again.
                return list(json.loads(script[len(_OPENING) : -len(_CLOSING)]))
        return []

    def picture(self, day: str, name: str) -> bytes:
        return (self._folder / day / name).read()

    def add_picture(self, day: str, webp: bytes) -> str:
        """Return the name of its file."""
        file = self._folder / day / _picture_name(webp)
        if not file.exists():
            file.replace(webp)
        return file.name

    def add(self, day: str, record: StoreRecord) -> None:
        self._save(day, sorted([*self.records(day), record], key=lambda one: one["key"]))

    def finish(self) -> None:
        _write_script(self._folder / _DAYS, sorted(self.days))
        _remove_if_empty(self._folder)

    def _save(self, day: str, records: list[StoreRecord]) -> None:
        _write_script(self._folder / day / _SCENES, records)
        self.keys.update(record["key"] for record in records)
        if _pictures(records):
            self.days.add(day)


def _pictures(records: Iterable[StoreRecord]) -> set[str]:
    return {scene["file"] for record in records for scene in record["scenes"]}


def _picture_name(webp: bytes) -> str:
    return f"{hashlib.sha256(webp).hexdigest()[:20]}.webp"


def _remove_picture(file: StoragePath) -> None:
    if re.fullmatch(r"[0-9a-f]{20}\.webp", file.name) and file.stat() and _picture_name(file.read()) == file.name:
        file.remove()


def _write_script(file: StoragePath, items: list[Any]) -> None:
    """An empty list has no file."""
    before = file.read() if file.stat() else None
    script = _OPENING + json.dumps(items, separators=(",", ":")).encode() + _CLOSING
    if before is not None and not before.startswith(_OPENING):
        if items:
            raise not_ours(file)
    elif items and script != before:
        file.replace(script)
    elif before and not items:
        file.remove()


def _remove_if_empty(folder: StoragePath) -> None:
    if isinstance(folder, LocalPath):
        with suppress(OSError):
            folder.path.rmdir()
