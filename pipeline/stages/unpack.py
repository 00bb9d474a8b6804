"""Looking through compression and into bundles. Nothing is ever unpacked under a name that a source gives."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import tarfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from tempfile import TemporaryFile
from typing import IO, NamedTuple, cast

from satarc.readers.contract import BadInput
from satarc.readers.source import CHUNK, Source
from satarc.writers.storage import LocalPath, storage_errors, storage_path

MAX_NESTING = 4
MAX_EXPANSION = 500
ALWAYS_EXPANDED = 256 << 20
MAX_MEMBERS = 1_000_000
MAX_TAR_HEADER = 1 << 20

_FETCHED_WHOLE = 16 << 20
_READ_SIZE = 1 << 18
_MAGIC = {
    "gzip": re.compile(rb"\x1f\x8b\x08[\x00-\x1f]"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "compress": re.compile(rb"\x1f\x9d[\x09-\x10\x89-\x90]"),
    "zip": re.compile(rb"PK\x03\x04"),
    "tar": re.compile(rb".{257}ustar", re.DOTALL),
}
_OPENERS: dict[str, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    "gzip": lambda file: gzip.GzipFile(fileobj=file),
    "bzip2": bz2.BZ2File,
    "xz": lzma.LZMAFile,
}
_CORRUPT = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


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
    if kind is None:
        yield content
    elif len(source.route.steps) >= MAX_NESTING:
        raise BadInput(f"wrapped more than {MAX_NESTING} deep; unpack it")
    elif kind in ("tar", "zip"):
        fault = content.fault
        try:
            for step, path in (_tar_members if kind == "tar" else _zip_members)(source):
                yield from _unwrap(_member(content, step, printable(path)))
        except (tarfile.TarError, *_CORRUPT) as error:
            fault = f"the {kind} bundle is damaged or cut short ({error})"
        if fault:
            nothing = HashingSource(source.route, source.name, 0)
            yield UnpackedFile(nothing, nothing, content.path, fault)
    else:
        route = source.route.then(Wrapper(kind))
        spool = _spool(route)
        name = re.sub(r"(?i)\.(gz|bz2|xz|z)$", "", source.name)
        yield from _unwrap(
            content._replace(plain=HashingSource(route, name, spool.size), fault=content.fault or spool.fault)
        )


def _member(bundle: UnpackedFile, step: Wrapper, path: str) -> UnpackedFile:
    route = bundle.plain.route.then(step)
    if step.kind == "zip":
        size, fault = _spool(route).size, _spool(route).fault
    else:
        size = min(step.size, bundle.plain.size - step.member)
        fault = f"the tar bundle ends after {size:,} of its {step.size:,} bytes" if size < step.size else ""
    member = HashingSource(route, re.split(r"[/\\]", path)[-1], size)
    return UnpackedFile(member, member, f"{bundle.path}/{path}", fault)


class _TarHeaders(io.BufferedReader):
    """tarfile reads a long name or an extended header in one piece, whatever size it claims."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= MAX_TAR_HEADER:
            raise tarfile.ReadError(f"a header passes the limit of {MAX_TAR_HEADER:,} bytes")
        return super().read(size)


def _tar_members(source: StoredSource) -> Iterator[tuple[Wrapper, str]]:
    with tarfile.open(fileobj=_TarHeaders(source.open().detach()), mode="r:") as bundle:
        for member in bundle:
            # Older Pythons step back by a negative size, and go round for ever.
            if member.size < 0 or bundle.offset <= member.offset:
                raise tarfile.ReadError(f"a negative size at byte {member.offset:,}")
            if member.issparse():
                raise BadInput(f"its member {printable(member.name)} is stored sparse; unpack the bundle")
            if member.isreg():
                yield Wrapper("tar", member.offset_data, member.size), member.name
        # tarfile takes a damaged header for the end of the bundle.
        if source.read(bundle.offset, tarfile.BLOCKSIZE).strip(b"\0"):
            raise tarfile.ReadError(f"no valid header at byte {bundle.offset:,}")


def _zip_members(source: StoredSource) -> Iterator[tuple[Wrapper, str]]:
    for number, member in enumerate(_zip(source.route).infolist()):
        if not member.filename.endswith("/"):
            yield Wrapper("zip", number), member.filename


def printable(text: str) -> str:
    """Spell out the bytes of a name that are not UTF-8."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def forget() -> None:
    """Let go of the temporary files."""
    _zip.cache_clear()
    _spool.cache_clear()


def _read(route: SourceAddress, offset: int, size: int) -> bytes:
    if route.steps and route.steps[-1].kind == "tar":
        return _read(_outer(route), route.steps[-1].member + offset, size)
    file = LocalPath(route.url) if route.url.startswith("/") else storage_path(route.url)
    if not route.steps and (isinstance(file, LocalPath) or route.file_size > _FETCHED_WHOLE):
        return file.read(offset, size)
    return _spool(route).read(offset, size)


def _outer(route: SourceAddress) -> SourceAddress:
    return replace(route, steps=route.steps[:-1])


def _open(route: SourceAddress) -> IO[bytes]:
    size = route.file_size
    if route.steps:
        size = route.steps[-1].size if route.steps[-1].kind == "tar" else _spool(route).size
    return io.BufferedReader(StoredSource(route, "", size).open().detach(), 1 << 20)


class _Spool:
    """Expanded bytes, in a temporary file that has no name and so cannot be left behind."""

    def __init__(self, limit: int) -> None:
        with storage_errors("the temporary folder"):
            self._file = TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
        weakref.finalize(self, self._file.close)
        self._limit, self.size, self.fault = limit, 0, ""

    def write(self, data: bytes) -> int:
        self.size += len(data)
        if self.size > self._limit:
            raise BadInput(f"it expands past the limit of {self._limit:,} bytes; if it is sound, unpack it")
        with storage_errors("the temporary folder"):
            self._file.write(data)
            self._file.flush()
        return len(data)

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)


@lru_cache(maxsize=2)
def _zip(route: SourceAddress) -> zipfile.ZipFile:
    return zipfile.ZipFile(_open(route))


def _open_member(bundle: zipfile.ZipFile, number: int) -> tuple[io.BufferedIOBase, int]:
    """Return a member and how much to read at once. Of bzip2 and LZMA, zipfile expands all that it reads, unbounded."""
    member = copy(bundle.infolist()[number])
    if member.compress_type == zipfile.ZIP_BZIP2:
        # Four kB of it can hold gigabytes, so it is taken out as it is stored. It has CRCs of its own.
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC
        return bz2.BZ2File(bundle.open(member)), _READ_SIZE
    is_bounded = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    return cast("io.BufferedIOBase", bundle.open(member)), _READ_SIZE if is_bounded else 4096


@lru_cache(maxsize=8)
def _spool(route: SourceAddress) -> _Spool:
    spool = _Spool(route.limit)
    if not route.steps:
        spool.write(storage_path(route.url).read())
        return spool
    step, outer = route.steps[-1], _outer(route)
    try:
        if step.kind == "compress":
            import ncompress

            ncompress.decompress(_open(outer), spool)
            return spool
        if step.kind == "zip":
            stream, read_size = _open_member(_zip(outer), step.member)
        else:
            stream, read_size = _OPENERS[step.kind](_open(outer)), _READ_SIZE
        # read1 hands over all that was expanded before a fault, where read would drop it.
        while data := stream.read1(read_size):
            spool.write(data)
    except MemoryError:
        raise BadInput(f"its {step.kind} stream needs more memory than there is; if it is sound, unpack it") from None
    except _CORRUPT as error:
        cause = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
        spool.fault = f"the {step.kind} stream {cause}; {spool.size:,} bytes came out of it"
    return spool
