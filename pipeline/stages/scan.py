"""Scan: list the files that the sources name."""

import glob
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.paths import STATE
from satarc.pipeline.stages.unpack import SourceAddress, UnpackedFile, unwrap
from satarc.readers.contract import BadInput
from satarc.writers.storage import LocalPath, RemotePath, Stat, StorageError, StoragePath, storage_errors, storage_path


class Unscanned(NamedTuple):
    """Something that the scan could not, or would not, look into."""

    url: str
    reason: str
    failed: bool = False


Found = tuple[str, Stat] | Unscanned


class Scanner:
    def __init__(self, sources: Sequence[str], out: StoragePath | None = None) -> None:
        self._out = out
        self._roots: list[StoragePath] = []
        self._patterns: list[re.Pattern[str]] = []
        for source in sources:
            self._add(source)
        self._urls = {root.url for root in self._roots}

    def _add(self, source: str) -> None:
        root = storage_path(source)
        try:
            # A path that exists is taken as it stands, even if it has brackets in it.
            if _exists(root):
                self._roots.append(root)
                return
            matches = _expand(root) if glob.has_magic(source) else []
        except StorageError as error:
            raise UsageError(str(error)) from None
        if not matches:
            raise UsageError(
                f"{source}: " + ("nothing matches" if glob.has_magic(source) else "no such file or folder")
            )
        from fsspec.utils import glob_translate

        self._roots += matches
        self._patterns.append(re.compile(glob_translate(root.url)))

    def covers(self, url: str) -> bool:
        """Say whether the scan would find a file at `url`, if there were one."""
        while url:
            if url in self._urls or any(pattern.match(url) for pattern in self._patterns):
                return True
            url = url.rpartition("/")[0]
        return False

    def __iter__(self) -> Iterator[Found]:
        visited: set[tuple[int, int]] = set()
        if isinstance(self._out, LocalPath) and self._out.url not in self._urls:
            with suppress(OSError):
                found = self._out.path.stat()
                visited.add((found.st_dev, found.st_ino))
        for root in self._roots:
            yield from self._walk_remote(root) if isinstance(root, RemotePath) else self._walk(root.url, visited)

    def _walk(self, path: str, visited: set[tuple[int, int]]) -> Iterator[Found]:
        try:
            found = os.stat(path)  # noqa: PTH116 (no Path is made for each of a million names)
            is_new_folder = stat.S_ISDIR(found.st_mode) and (found.st_dev, found.st_ino) not in visited
            names = sorted(os.listdir(path)) if is_new_folder else []  # noqa: PTH208
        except OSError as error:
            dangling = Path(path).is_symlink() and not isinstance(error, PermissionError)
            reason = "a link that leads to no file" if dangling else f"cannot be read: {error.strerror}"
            yield Unscanned(path, reason, failed=not dangling and not isinstance(error, FileNotFoundError))
            return
        if stat.S_ISREG(found.st_mode):
            yield path, LocalPath.describe(found)
        elif not stat.S_ISDIR(found.st_mode):
            yield Unscanned(path, "not a regular file")
        elif "zarr.json" in names:
            yield Unscanned(path, "a Zarr store, not a raw file")
        elif is_new_folder:
            visited.add((found.st_dev, found.st_ino))
            for name in names:
                if name != STATE:
                    yield from self._walk(f"{path.rstrip('/')}/{name}", visited)

    def _walk_remote(self, root: RemotePath) -> Iterator[Found]:
        filesystem, path = root.resolve()
        try:
            if found := root.stat():
                yield root.url, found
                return
            with storage_errors(root):
                listing = filesystem.ls(path, detail=True)
        except StorageError as error:
            yield Unscanned(root.url, f"cannot be listed: {error}", failed=True)
            return
        for info in sorted(listing, key=lambda info: info["name"]):
            name = info["name"].rstrip("/")
            if not name.startswith(f"{path.rstrip('/')}/"):
                continue
            child = root / name.removeprefix(path).lstrip("/")
            if info["type"] == "file" and info.get("size") is not None:
                yield child.url, RemotePath.describe(info)
            elif child != self._out and child.name != STATE and not child.name.endswith(".zarr"):
                yield from self._walk_remote(child)


def contents(sources: Sequence[str]) -> Iterator[UnpackedFile]:
    """Yield what the files hold, passing over those that cannot be unwrapped."""
    for found in Scanner(sources):
        if not isinstance(found, Unscanned):
            url, file = found
            with suppress(BadInput):
                yield from unwrap(SourceAddress(url, file.stamp, file.size), storage_path(url).name)


def _exists(root: StoragePath) -> bool:
    if not isinstance(root, RemotePath):
        return os.path.lexists(root.url)
    filesystem, path = root.resolve()
    with storage_errors(root), suppress(FileNotFoundError):
        return bool(filesystem.info(path))
    return False


def _expand(pattern: StoragePath) -> list[StoragePath]:
    if not isinstance(pattern, RemotePath):
        return [storage_path(path) for path in sorted(glob.glob(pattern.url, recursive=True))]  # noqa: PTH207 (absolute)
    filesystem, path = pattern.resolve()
    with storage_errors(pattern):
        return [storage_path(pattern.url.removesuffix(path) + match) for match in sorted(filesystem.glob(path))]
