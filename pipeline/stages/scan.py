"""Scan: list the files that the sources name. A place that cannot be listed is never taken for empty."""

import os
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from glob import has_magic
from typing import NamedTuple, TypeVar

from satarc.pipeline.compute import progress
from satarc.pipeline.config.exclusions import Exclusions
from satarc.pipeline.config.settings import NO_SOURCE
from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.paths import STATE, list_stores
from satarc.pipeline.stages.globs import Glob, fixed_prefix
from satarc.pipeline.stages.unpack import SourceAddress, UnpackedFile, unwrap
from satarc.readers.contract import BadInput
from satarc.writers.storage import (
    Listed,
    LocalPath,
    RemotePath,
    Stat,
    StorageError,
    StoragePath,
    check_folder_location,
    storage_errors,
    storage_path,
)
from satarc.writers.storage.http import HttpPath
from satarc.writers.store_files import ZIP_SUFFIX

T = TypeVar("T")

DANGLING_LINK = "a link that leads to no file"
_OUTAGE = 3
"""After this many places in a row have failed every retry, the storage is down, and the rest are asked only once."""


class Unscanned(NamedTuple):
    """Something that the scan could not, or would not, look into."""

    url: str
    reason: str
    failed: bool = False


Found = tuple[str, Stat] | Unscanned


class Scanner:
    def __init__(
        self,
        sources: Sequence[str],
        out: StoragePath | None = None,
        exclude: Sequence[str] = (),
        was_converted: Callable[[str, Callable[[str], bool]], bool] = lambda prefix, matches: False,
    ) -> None:
        """A source that names no file is a mistake, unless `was_converted` knows of one that it used to name."""
        if out and not sources and next(list_stores(out), None) is None:
            raise UsageError(f"{NO_SOURCE}, or an output that has stores to change")
        self._was_converted, self._urls = was_converted, set[str]()
        self._out, self._excluded = out, Exclusions(exclude, sources)
        self._roots: list[StoragePath] = []
        self._globs: list[Glob] = []
        self._unreachable: list[Unscanned] = []
        """What could not be looked into on the way to the roots."""
        self._passed_over: set[str] = set()
        self._found_on_web: set[str] = set()
        self._failures_in_a_row = 0
        for source in sources:
            self._add(source)
        self._urls |= {root.url for root in self._roots}

    def _add(self, source: str) -> None:
        root = storage_path(source)
        if root.url in self._excluded:
            return
        try:
            check_folder_location(source)
        except ValueError as refusal:
            with suppress(StorageError):
                if root.stat():
                    self._roots.append(root)
                    return
            raise UsageError(str(refusal)) from None
        try:
            # A path that exists is taken as it stands, even if it has brackets in it.
            if self._retried(root.exists):
                self._roots.append(root)
                return
        except StorageError as error:
            if error.transient:
                self._unreachable.append(_unscanned(root.url, error))
                return
            # A web server may refuse a URL just for the wildcards in it.
            if not (isinstance(root, HttpPath) and "*" in source):
                raise UsageError(str(error)) from None
        if not has_magic(source):
            if not self._has_been_emptied(root.url, root.url.__eq__):
                raise UsageError(f"{source}: no such file or folder")
            self._urls.add(root.url)
            return
        known = len(self._unreachable)
        self._globs.append(Glob(root))
        matches = self._globs[-1].expand(self._ask_for_glob)
        is_empty = not matches and not any(place.failed for place in self._unreachable[known:])
        if is_empty and not self._has_been_emptied(fixed_prefix(source), self._globs[-1].reaches):
            raise UsageError(f"{source}: nothing matches")
        self._roots += [match for match in matches if match.url not in self._excluded]

    def _has_been_emptied(self, prefix: str, matches: Callable[[str], bool]) -> bool:
        """Without the folder that held the files, it is more likely that their disk is not mounted."""
        folder = storage_path(prefix.rpartition("/")[0] or "/")
        return (isinstance(folder, RemotePath) or folder.exists()) and self._was_converted(prefix, matches)

    def _ask_for_glob(self, place: StoragePath, question: Callable[[], T]) -> T | None:
        if place.url in self._excluded:
            return None
        try:
            return self._retried(question)
        except StorageError as error:
            self._unreachable.append(_unscanned(place.url, error))
            return None

    def _retried(self, question: Callable[[], T]) -> T:
        delays = list(progress.RETRY_DELAYS) if self._failures_in_a_row < _OUTAGE else []
        while True:
            try:
                answer = question()
            except StorageError as error:
                if not (error.transient and delays):
                    self._failures_in_a_row += error.transient
                    raise
                time.sleep(delays.pop(0))
            else:
                self._failures_in_a_row = 0
                return answer

    def covers(self, url: str) -> bool:
        """Say, once the scan is done, whether it looked at `url` and would have found a file if there were one."""
        if url in self._excluded:
            return False
        place = url
        while place and place not in self._passed_over and place not in self._urls:
            place = place.rpartition("/")[0]
        if place in self._passed_over or not (place or any(glob.reaches(url) for glob in self._globs)):
            return False
        if url in self._found_on_web or not url.startswith("http"):
            return True
        # An index page need not link to every file, and a notice of maintenance looks like one that links to none.
        with suppress(StorageError):
            return self._retried(storage_path(url).stat) is None
        return False

    def __iter__(self) -> Iterator[Found]:
        self._passed_over = {place.url for place in self._unreachable}
        yield from dict.fromkeys(self._unreachable)
        visited: dict[tuple[int, int], str] = {}
        if isinstance(self._out, LocalPath) and self._out.url not in self._urls:
            with suppress(OSError):
                status = self._out.path.stat()
                visited[status.st_dev, status.st_ino] = ""
        for root in self._roots:
            for found in self._walk_remote(root) if isinstance(root, RemotePath) else self._walk(root.url, visited):
                if isinstance(found, Unscanned):
                    self._passed_over.add(found.url)
                elif isinstance(root, HttpPath):
                    self._found_on_web.add(found[0])
                yield found

    def _walk(self, path: str, visited: dict[tuple[int, int], str]) -> Iterator[Found]:
        """`visited` gives the path under which each folder was listed, so that links lead into it only once."""
        try:
            status = self._retried(partial(_local, os.stat, path))
            identity = status.st_dev, status.st_ino
            is_new_folder = stat.S_ISDIR(status.st_mode) and identity not in visited
            names = sorted(self._retried(partial(_local, os.listdir, path))) if is_new_folder else []
        except StorageError as error:
            yield _unscanned(path, error)
            return
        if path.endswith(ZIP_SUFFIX):
            yield Unscanned(path, "a Zarr store, not a raw file")
        elif stat.S_ISREG(status.st_mode):
            yield path, LocalPath.describe(status)
        elif not stat.S_ISDIR(status.st_mode):
            yield Unscanned(path, "not a regular file")
        elif "zarr.json" in names:
            yield Unscanned(path, "a Zarr store, not a raw file")
        elif is_new_folder:
            visited[identity] = path
            for name in names:
                child = f"{path.rstrip('/')}/{name}"
                if name == STATE:
                    self._passed_over.add(child)
                elif child not in self._excluded:
                    yield from self._walk(child, visited)
        elif visited[identity] != path:
            self._passed_over.add(path)

    def _walk_remote(self, place: RemotePath, *, is_folder: bool = False) -> Iterator[Found]:
        try:
            file = None if is_folder else self._retried(place.stat)
            listing: list[Listed] = [] if file else self._retried(place.listing)
        except StorageError as error:
            yield _unscanned(place.url, error)
            return
        if file:
            yield place.url, file
        for item in sorted(listing, key=lambda item: item.name):
            child = place / item.name
            if child.url in self._excluded:
                continue
            if item.name.endswith(ZIP_SUFFIX):
                self._passed_over.add(child.url)
            elif item.file:
                yield child.url, item.file
            elif child == self._out or item.name == STATE or item.name.endswith(".zarr"):
                self._passed_over.add(child.url)
            else:
                yield from self._walk_remote(child, is_folder=item.is_folder)


def contents(sources: Sequence[str]) -> Iterator[UnpackedFile]:
    """Yield what the files hold, passing over those that cannot be unwrapped."""
    for found in Scanner(sources):
        if not isinstance(found, Unscanned):
            url, file = found
            with suppress(BadInput):
                yield from unwrap(SourceAddress(url, file.stamp, file.size), storage_path(url).name)


def _local(call: Callable[[str], T], path: str) -> T:
    try:
        return call(path)
    except OSError:
        with storage_errors(path):  # Entering this costs more than the call, which is made for every file.
            raise


def _unscanned(url: str, error: StorageError) -> Unscanned:
    cause = str(error).removeprefix(f"{url}: ")
    if not url.startswith("/"):
        return Unscanned(url, f"cannot be listed: {cause}", failed=True)
    if error.transient or isinstance(error.__cause__, PermissionError):
        return Unscanned(url, f"cannot be read: {cause}", failed=True)
    if os.path.islink(url):  # noqa: PTH114 (it never raises)
        return Unscanned(url, DANGLING_LINK)
    return Unscanned(url, f"cannot be read: {cause}", failed=not isinstance(error.__cause__, FileNotFoundError))
