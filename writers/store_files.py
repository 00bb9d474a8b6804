"""The files of a Zarr store, which lie in a folder or are the members of one zip. Only this module tells them apart."""

import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from satarc.writers.storage import LocalPath, RemotePath, Stat, StoragePath, storage_errors
from satarc.writers.storage.remote_file import RemoteFile

ZIP_SUFFIX = ".zarr.zip"

_TAIL = 128 << 10
"""The directory of most zips lies within so many bytes of their end, and then takes one request."""
_SHORTEST_ZIP = 100
"""One empty member with a name of one letter."""
_ZIP_ERRORS = (zipfile.BadZipFile, NotImplementedError, OSError, EOFError, OverflowError, struct.error)


class StoreFiles:
    """Those in a folder. A file that is not there gives None."""

    def __init__(self, store: StoragePath) -> None:
        self.store = store
        self.shard_indexes: dict[str, Any] = {}
        """Kept here for as long as the store is open."""

    def size(self, key: str) -> int | None:
        found = (self.store / key).stat()
        return found and found.size

    def read(self, key: str) -> bytes | None:
        return (self.store / key).read_if_there()

    def read_range(self, key: str, offset: int, size: int) -> bytes:
        """Only shards are read in part, and each part of them has a checksum of its own."""
        return (self.store / key).read(offset, size)

    def require(self, key: str) -> bytes:
        return (self.store / key).read()

    def share(self, key: str, new: StoragePath) -> None:
        """Give a new store a file of this one. No store is ever written in place, so the two may share it."""
        old = self.store / key
        if isinstance(old, RemotePath) and isinstance(new, RemotePath):
            old.copy_to(new)
        elif not (isinstance(old, LocalPath) and isinstance(new, LocalPath) and _link(old.path, new.path)):
            new.write(old.read())


def _link(old: Path, new: Path) -> bool:
    with storage_errors(new):
        new.parent.mkdir(parents=True, exist_ok=True)
        new.unlink(missing_ok=True)  # A task that is tried again must not write through its earlier link.
    try:
        new.hardlink_to(old)
    except OSError:  # Some file systems have no hard links.
        return False
    return True


class _Member(NamedTuple):
    offset: int
    size: int
    crc: int


class _ZipMembers(StoreFiles):
    def __init__(self, store: StoragePath) -> None:
        super().__init__(store)
        with storage_errors(store):
            if (found := store.stat()) is None:
                raise FileNotFoundError(store.url)
        self._members = _directory(store, found)

    def size(self, key: str) -> int | None:
        return self._members[key].size if key in self._members else None

    def read(self, key: str) -> bytes | None:
        return self.require(key) if key in self._members else None

    def read_range(self, key: str, offset: int, size: int) -> bytes:
        member = self._members[key]
        return self.store.read(member.offset + offset, max(min(size, member.size - offset), 0))

    def require(self, key: str) -> bytes:
        if (member := self._members.get(key)) is None:
            raise ValueError(f"{self.store} has no member {key}")
        data = self.store.read(member.offset, member.size)
        if zlib.crc32(data) != member.crc:
            raise ValueError(f"{key} in {self.store} does not match its CRC")
        return data

    def share(self, key: str, new: StoragePath) -> None:
        new.write(self.require(key))


def open_files(store: StoragePath) -> StoreFiles:
    return _ZipMembers(store) if store.name.endswith(ZIP_SUFFIX) else StoreFiles(store)


@lru_cache(maxsize=64)
def _directory(store: StoragePath, found: Stat) -> Mapping[str, _Member]:
    """Say where each member's bytes lie. They end where the next header starts, so no header needs to be read."""
    if found.size < _SHORTEST_ZIP:
        raise ValueError(f"{store} is not a whole zip")
    start = max(found.size - _TAIL, 0)
    tail = store.read(start, found.size - start)

    def read(offset: int, size: int) -> bytes:
        return tail[offset - start : offset - start + size] if offset >= start else store.read(offset, size)

    try:
        with zipfile.ZipFile(RemoteFile(store.url, found.size, read)) as archive:
            listed = sorted(archive.infolist(), key=lambda info: info.header_offset)
            ends = [*(info.header_offset for info in listed[1:]), archive.start_dir]
    except _ZIP_ERRORS as error:
        raise ValueError(f"{store} is not a whole zip ({error})") from None
    members = {}
    for info, end in zip(listed, ends, strict=False):
        if info.compress_type != zipfile.ZIP_STORED or not 0 <= info.header_offset < end - info.file_size <= found.size:
            raise ValueError(f"{info.filename} in {store} is not stored as satarc stores it")
        members[info.filename] = _Member(end - info.file_size, info.file_size, info.CRC)
    return members


def check_zip(store: StoragePath) -> None:
    """Raise ValueError unless other programs, which go by each member's header and CRC, can read all of a zip."""
    if store.name.endswith(ZIP_SUFFIX):
        with store.open() as file:
            try:
                damaged = zipfile.ZipFile(file).testzip()
            except OSError:
                with storage_errors(store):
                    raise
        if damaged:
            raise ValueError(f"its member {damaged} does not match its header or its CRC")


@contextmanager
def fetched(store: StoragePath) -> Iterator[StoragePath]:
    """Give a local copy of a remote zip that is to be read as a whole, and any other store as it is."""
    if not (isinstance(store, RemotePath) and store.name.endswith(ZIP_SUFFIX)):
        yield store
        return
    with TemporaryDirectory(prefix="satarc-") as folder:
        copy = Path(folder, store.name)
        store.save_as(copy)
        yield LocalPath(str(copy))


def write_zip(target: StoragePath, members: Iterable[tuple[str, bytes]]) -> None:
    """Nothing of the clock or the machine gets in. The members are compressed already, so they are only stored."""
    with target.local_file() as path, storage_errors(target), zipfile.ZipFile(path, "w") as archive:
        for key, data in members:
            info = zipfile.ZipInfo(key, date_time=(1980, 1, 1, 0, 0, 0))
            info.create_system, info.external_attr = 3, 0o100644 << 16  # Unix; a regular file that all may read.
            archive.writestr(info, data)
