"""Looking through compression and into bundles. Nothing is ever unpacked under a name that a source gives."""

from __future__ import annotations

import hashlib
import io
import os
import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from tempfile import TemporaryFile
from typing import IO, NamedTuple
from uuid import uuid4

from satarc.pipeline.stages.wrappers import streams
from satarc.pipeline.stages.wrappers.search import summary
from satarc.pipeline.stages.wrappers.tar import is_tar, tar_members
from satarc.pipeline.stages.wrappers.zip import ZipBundle
from satarc.readers.contract import BadInput
from satarc.readers.source import CHUNK, Source
from satarc.writers.storage import LocalPath, RemotePath, is_versioned, storage_errors, storage_path, wrong_length

MAX_NESTING = 4
MAX_EXPANSION = 500
ALWAYS_EXPANDED = 256 << 20
MAX_MEMBERS = 1_000_000

_FETCHED_WHOLE = 16 << 20
_MAGIC = {
    **streams.MAGIC,
    "compress": re.compile(rb"\x1f\x9d[\x09-\x10\x89-\x90]"),
    "zip": re.compile(rb"PK\x03\x04"),
}


class Wrapper(NamedTuple):
    """One wrapper. For tar, `member` is the offset of the data; for zip, the member's number."""

    kind: str
    member: int = 0
    size: int = 0


@dataclass(frozen=True)
class SourceAddress:
    """The way to some bytes: a file as it was when scanned, then each wrapper in turn."""

    url: str
    stamp: str
    file_size: int
    steps: tuple[Wrapper, ...] = ()
    reading: str = ""
    """Tells the readings of a file apart where its stamp cannot, so that no worker uses its copy of an earlier one."""

    def then(self, step: Wrapper) -> SourceAddress:
        return replace(self, steps=(*self.steps, step))

    @property
    def limit(self) -> int:
        return max(ALWAYS_EXPANDED, self.file_size * MAX_EXPANSION)


class StoredSource(Source):
    def __init__(self, route: SourceAddress, name: str, size: int, digest: str = "") -> None:
        self.route, self.name, self.size, self.digest = route, name, size, digest

    def read(self, offset: int, size: int) -> bytes:
        size = min(size, self.size - offset)
        return _read(self.route, int(offset), int(size)) if size > 0 and offset >= 0 else b""

    def read_ranges(self, starts: Sequence[int], stops: Sequence[int]) -> bytes:
        """On a file system a read costs so little that the bytes between the ranges are better left alone."""
        steps = self.route.steps
        if self.route.url.startswith("/") and all(step.kind == "tar" for step in steps):
            data = LocalPath(self.route.url).read_ranges(starts, stops, sum(step.member for step in steps))
            if len(data) == sum(stops) - sum(starts):
                return data
        return super().read_ranges(starts, stops)


class HashingSource(StoredSource):
    """Hashes what is read in order as it goes by, so that indexing a file and hashing it take one pass."""

    def __init__(self, route: SourceAddress, name: str, size: int) -> None:
        super().__init__(route, name, size)
        self._hash, self._hashed = hashlib.sha256(), 0

    def read(self, offset: int, size: int) -> bytes:
        data = super().read(offset, size)
        if offset <= self._hashed < offset + len(data):
            self._hash.update(memoryview(data)[self._hashed - offset :])
            self._hashed = int(offset) + len(data)
        return data

    def sha256(self) -> str:
        for offset in range(self._hashed, self.size, CHUNK):
            self.read(offset, CHUNK)
        return self._hash.hexdigest()


class UnpackedFile(NamedTuple):
    stored: HashingSource
    """The file or bundle member, as a checksum tool would see it."""
    plain: HashingSource
    """The same, with its compression removed."""
    path: str
    """Where in its bundles it lies, for messages only."""
    fault: str = ""
    """Why `plain` may be incomplete."""


def unwrap(route: SourceAddress, name: str) -> Iterator[UnpackedFile]:
    if not is_versioned(route.stamp):
        route = replace(route, reading=uuid4().hex)
    file = HashingSource(route, printable(name), route.file_size)
    total = 0
    for count, content in enumerate(_unwrap(UnpackedFile(file, file, ""))):
        total += content.plain.size
        if total > route.limit or count >= MAX_MEMBERS:
            raise BadInput(f"its members pass the limit of {route.limit:,} bytes or {MAX_MEMBERS:,} files; unpack it")
        yield content


def _unwrap(content: UnpackedFile) -> Iterator[UnpackedFile]:
    source = content.plain
    head = source.read(0, 512)
    kind = next((kind for kind, magic in _MAGIC.items() if magic.match(head)), None)
    if kind is None and is_tar(source, head):
        kind = "tar"
    if kind is None:
        yield content
    elif len(source.route.steps) >= MAX_NESTING:
        raise BadInput(f"wrapped more than {MAX_NESTING} deep; unpack it")
    elif kind in ("tar", "zip"):
        faults: list[str] = []
        for member in (_tar_members if kind == "tar" else _zip_members)(content, faults):
            yield from _unwrap(member)
        own = f"the {kind} bundle is damaged or cut short ({summary(faults)})" if faults else ""
        if fault := _both(content.fault, own):
            nothing = HashingSource(source.route, source.name, 0)
            yield UnpackedFile(nothing, nothing, content.path, fault)
    else:
        route = source.route.then(Wrapper(kind))
        spool = _CACHES.spool(route)
        name = re.sub(r"(?i)\.(gz|bz2|xz|z)$", "", source.name)
        yield from _unwrap(
            content._replace(plain=HashingSource(route, name, spool.size), fault=_both(content.fault, spool.fault))
        )


def _both(outer_fault: str, inner_fault: str) -> str:
    return "; ".join(filter(None, (outer_fault, inner_fault)))


def _tar_members(bundle: UnpackedFile, faults: list[str]) -> Iterator[UnpackedFile]:
    route = bundle.plain.route
    breaks = _CACHES.spool(route).breaks if route.steps and route.steps[-1].kind in streams.MAGIC else ()
    for path, offset, size, available in tar_members(bundle.plain, breaks, faults):
        fault = f"the tar bundle holds only {available:,} of its {size:,} bytes" if available < size else ""
        yield _member(bundle, route.then(Wrapper("tar", offset, available)), path, available, fault)


def _zip_members(bundle: UnpackedFile, faults: list[str]) -> Iterator[UnpackedFile]:
    for number, path in _CACHES.zip(bundle.plain.route).members(faults):
        route = bundle.plain.route.then(Wrapper("zip", number))
        yield _member(bundle, route, path, _CACHES.spool(route).size, _CACHES.spool(route).fault)


def _member(bundle: UnpackedFile, route: SourceAddress, path: str, size: int, fault: str) -> UnpackedFile:
    path = printable(path)
    member = HashingSource(route, re.split(r"[/\\]", path)[-1], size)
    return UnpackedFile(member, member, f"{bundle.path}/{path}", fault)


def printable(text: str) -> str:
    """Spell out the bytes of a name that are not UTF-8."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def forget() -> None:
    """Let go of this thread's temporary files."""
    _CACHES.zip.cache_clear()
    _CACHES.spool.cache_clear()


def _read(route: SourceAddress, offset: int, size: int) -> bytes:
    if route.steps and route.steps[-1].kind == "tar":
        return _read(_outer(route), route.steps[-1].member + offset, size)
    if route.steps:
        return _CACHES.spool(route).read(offset, size)
    file = LocalPath(route.url) if route.url.startswith("/") else storage_path(route.url)
    if isinstance(file, RemotePath) and (route.file_size <= _FETCHED_WHOLE or not file.serves_ranges):
        return _CACHES.spool(route).read(offset, size)
    data = file.read(offset, size)
    if len(data) != size:
        _blame_storage(route, offset, len(data), size)
    return data


def _blame_storage(route: SourceAddress, offset: int, received: int, expected: int) -> None:
    """Raise for a read of the wrong length, unless the file has changed, which the stages check for themselves."""
    if (now := storage_path(route.url).stat()) and now.stamp == route.stamp:
        raise wrong_length(route.url, offset, received, expected)


def _outer(route: SourceAddress) -> SourceAddress:
    return replace(route, steps=route.steps[:-1])


def _size(route: SourceAddress) -> int:
    if not route.steps:
        return route.file_size
    return route.steps[-1].size if route.steps[-1].kind == "tar" else _CACHES.spool(route).size


def _open(route: SourceAddress, size: int) -> IO[bytes]:
    return io.BufferedReader(StoredSource(route, "", size).open().detach(), 1 << 20)


class _Spool:
    """Expanded bytes, in a temporary file that has no name and so cannot be left behind."""

    def __init__(self, limit: int) -> None:
        with storage_errors("the temporary folder"):
            self._file = TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
        weakref.finalize(self, self._file.close)
        self._limit, self.size, self.fault = limit, 0, ""
        self.breaks: Sequence[int] = ()

    def write(self, data: bytes) -> int:
        self.size += len(data)
        if self.size > self._limit:
            raise BadInput(f"it expands past the limit of {self._limit:,} bytes; if it is intact, unpack it")
        with storage_errors("the temporary folder"):
            self._file.write(data)
            self._file.flush()
        return len(data)

    def read(self, offset: int, size: int) -> bytes:
        try:
            return os.pread(self._file.fileno(), size, offset)
        except OSError:
            with storage_errors("the temporary folder"):
                raise


def _open_zip(route: SourceAddress) -> ZipBundle:
    return ZipBundle(partial(_open, route), _size(route))


def _fill_spool(route: SourceAddress) -> _Spool:
    spool = _Spool(route.limit)
    if not route.steps:
        _fetch(route, spool)
        return spool
    step, outer = route.steps[-1], _outer(route)
    try:
        if step.kind == "zip":
            spool.fault = _CACHES.zip(outer).expand(step.member, spool.write)
        elif step.kind == "compress":
            _expand_compress(outer, spool)
        else:
            packed = streams.CompressedStreams(step.kind, _open(outer, _size(outer)), _size(outer), route.limit)
            packed.expand(spool.write)
            spool.fault, spool.breaks = packed.fault, packed.breaks
    except MemoryError:
        raise BadInput(f"its {step.kind} stream needs more memory than there is; if it is intact, unpack it") from None
    return spool


def _fetch(route: SourceAddress, spool: _Spool) -> None:
    file = storage_path(route.url)
    if isinstance(file, RemotePath) and route.file_size > _FETCHED_WHOLE:
        file.download(spool.write)
    else:
        spool.write(file.read())
    if spool.size != route.file_size:
        _blame_storage(route, 0, spool.size, route.file_size)


def _expand_compress(route: SourceAddress, spool: _Spool) -> None:
    """Unix `compress` has neither a checksum nor an end marker, so most damage to it cannot be seen here."""
    import ncompress

    try:
        ncompress.decompress(_open(route, _size(route)), spool)
    except (ValueError, RuntimeError, OSError) as error:
        spool.fault = f"the compress stream is damaged ({error}); {spool.size:,} bytes came out of it"


class _Caches(threading.local):
    """Each thread has its own. An open zip has one position, and many threads would evict each other's spools."""

    def __init__(self) -> None:
        self.zip, self.spool = lru_cache(maxsize=2)(_open_zip), lru_cache(maxsize=8)(_fill_spool)


_CACHES = _Caches()
