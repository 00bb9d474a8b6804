"""Globs over any storage. Those of Python and fsspec pass over a folder that they cannot list, as if it were empty."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from glob import has_magic
from typing import Protocol, TypeVar

from satarc.writers.storage import LocalPath, RemotePath, StoragePath, storage_path

T = TypeVar("T")


class Asker(Protocol):
    def __call__(self, place: StoragePath, question: Callable[[], T]) -> T | None:
        """Put a question to the storage. If it cannot answer, note that of the place and return None."""


def fixed_prefix(source: str) -> str:
    """Return what the URL of every file of a source starts with."""
    return re.split(r"[*?[]", storage_path(source).url)[0]


class Glob:
    """`*`, `?` and `[...]` match within a name, and `**` matches any number of folders."""

    def __init__(self, pattern: StoragePath) -> None:
        self._is_local = isinstance(pattern, LocalPath)
        protocol, _, rest = ("", "", pattern.url) if self._is_local else pattern.url.partition("://")
        host, _, path = rest.partition("/")
        self._top = type(pattern)("/" if self._is_local else f"{protocol}://{host}")
        self._parts = [part for part in path.split("/") if part]

    def expand(self, ask: Asker) -> list[StoragePath]:
        return sorted(set(self._expand(self._top, self._parts, ask)), key=str)

    def reaches(self, url: str) -> bool:
        """Say whether the pattern matches `url` or a folder above it."""
        top = f"{self._top.url.rstrip('/')}/"
        return url.startswith(top) and self._reaches(url.removeprefix(top).split("/"), self._parts)

    def _reaches(self, names: Sequence[str], parts: Sequence[str]) -> bool:
        if not parts or not names:
            return not parts
        if parts[0] == "**" and self._reaches(names, parts[1:]):
            return True
        return self._matches(names[0], parts[0]) and self._reaches(names[1:], parts if parts[0] == "**" else parts[1:])

    def _matches(self, name: str, part: str) -> bool:
        # As in a shell, a wildcard does not match a hidden file on a local disk.
        is_hidden = self._is_local and name.startswith(".") and not part.startswith(".")
        return name == part or (not is_hidden and fnmatchcase(name, part))

    def _expand(self, place: StoragePath, parts: Sequence[str], ask: Asker) -> Iterator[StoragePath]:
        if not parts or list(parts) == ["**"]:
            if ask(place, place.exists):
                yield place
        elif not has_magic(parts[0]):
            yield from self._expand(place / parts[0], parts[1:], ask)
        else:
            part, rest = parts[0], parts[1:]
            if part == "**":
                yield from self._expand(place, rest, ask)
            for name in ask(place, partial(_names, place, only_folders=bool(rest))) or ():
                if not self._matches(name, part):
                    continue
                if not rest:
                    yield place / name
                elif part != "**":
                    yield from self._expand(place / name, rest, ask)
                elif not _leads_back(place / name):
                    yield from self._expand(place / name, parts, ask)


def _names(folder: StoragePath, *, only_folders: bool) -> list[str]:
    """List a folder. With `only_folders`, leave out what is known to be a file."""
    if isinstance(folder, RemotePath):
        return [item.name for item in folder.listing() if not (only_folders and item.file)]
    return [name for name in folder.children() if not (only_folders and os.path.isfile(f"{folder}/{name}"))]  # noqa: PTH113


def _leads_back(place: StoragePath) -> bool:
    """Say whether this is a link to a folder on the way to it, which `**` would follow round and round."""
    if not isinstance(place, LocalPath) or not os.path.islink(place.url):  # noqa: PTH114 (it never raises)
        return False
    return os.path.realpath(place.url) in map(os.path.realpath, place.path.parents)
