"""Files and folders, on a local disk or behind an fsspec URL, with the few operations that satarc needs."""

from __future__ import annotations

import errno
import hashlib
import os
import shutil
import stat
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, NamedTuple, Self

_FLUSHES_AT_ONCE = 16
_REQUESTS_AT_ONCE = 16
_KEYS_PER_DELETE = 1000
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG, errno.ELOOP, errno.ENAMETOOLONG, errno.EINVAL}
_LASTING_TYPES = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)


class StorageError(Exception):
    """The storage failed, not the data. It is no OSError, so that no reader mistakes it for a corrupt file."""

    def __init__(self, message: str, transient: bool = False) -> None:
        super().__init__(message, transient)
        self.transient = transient
        """Whether trying again may help."""

    def __str__(self) -> str:
        return str(self.args[0])


class Stat(NamedTuple):
    size: int
    modified: float
    stamp: str
    """Changes whenever the content does."""


@dataclass(frozen=True)
class StoragePath(ABC):
    url: str
    """An absolute path, or a URL."""

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.url.rstrip('/')}/{name}")

    def __str__(self) -> str:
        return self.url

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @abstractmethod
    def stat(self) -> Stat | None:
        """Describe the file here, or return None if there is none."""

    @abstractmethod
    def children(self) -> list[str]:
        """Return the sorted names in the folder here; none if there is no folder."""

    @abstractmethod
    def read(self, offset: int = 0, size: int | None = None) -> bytes: ...

    @abstractmethod
    def open(self) -> IO[bytes]: ...

    def sha256(self) -> str:
        digest = hashlib.sha256()
        with storage_errors(self), self.open() as file:
            while data := file.read(1 << 20):
                digest.update(data)
        return digest.hexdigest()

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Write a file, and any folder that it needs."""

    @abstractmethod
    def replace(self, data: bytes) -> None:
        """Write a file so that nobody sees a part of it."""

    @abstractmethod
    def remove(self) -> None:
        """Remove the file or the whole folder, if there is one."""

    @abstractmethod
    def flush(self) -> None:
        """Make everything here survive a power cut."""

    @abstractmethod
    def local_file(self) -> AbstractContextManager[Path]:
        """Give a context in which to write a local path; the file is here afterwards."""

    @abstractmethod
    def local_copy(self) -> AbstractContextManager[Path]:
        """Give a context in which to read the file at a local path."""


def storage_path(location: str | os.PathLike[str]) -> StoragePath:
    text = os.fspath(location).removeprefix("file://")
    if "://" in text:
        return RemotePath(text.rstrip("/"))
    return LocalPath(os.path.abspath(os.path.expanduser(text)))  # noqa: PTH100, PTH111 (these keep a link's name, and "~$draft")


@contextmanager
def storage_errors(where: object) -> Iterator[None]:
    """Turn the errors of a file system, or of a storage client, into `StorageError`."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        lasting = isinstance(error, _LASTING_TYPES) or error.errno in _LASTING
        cause = "No such file" if isinstance(error, FileNotFoundError) else error.strerror or str(error)
        raise StorageError(f"{where}: {cause}", transient=not lasting) from error
    except Exception as error:
        transient = any(word in type(error).__name__ for word in ("Connect", "Timeout", "Payload", "Incomplete"))
        raise StorageError(f"{where}: {error}", transient=transient) from error


class LocalPath(StoragePath):
    @property
    def path(self) -> Path:
        return Path(self.url)

    @staticmethod
    def describe(found: os.stat_result) -> Stat:
        # The change time gives away a file that was rewritten with its modification time put back.
        return Stat(found.st_size, found.st_mtime, f"{found.st_size}:{found.st_mtime_ns}:{found.st_ctime_ns}")

    def stat(self) -> Stat | None:
        with storage_errors(self), suppress(FileNotFoundError, NotADirectoryError):
            found = self.path.stat()
            return self.describe(found) if stat.S_ISREG(found.st_mode) else None
        return None

    def children(self) -> list[str]:
        with storage_errors(self), suppress(FileNotFoundError, NotADirectoryError):
            return sorted(os.listdir(self.url))  # noqa: PTH208 (no Path is made for each of a million names)
        return []

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        # Readers make many small reads. A Path, a file object or `storage_errors` would each cost more than the read.
        try:
            descriptor = os.open(self.url, os.O_RDONLY)
            try:
                size = max(os.fstat(descriptor).st_size - offset, 0) if size is None else size
                data = os.pread(descriptor, size, offset)
                while len(data) < size and (more := os.pread(descriptor, size - len(data), offset + len(data))):
                    data += more
                return data
            finally:
                os.close(descriptor)
        except Exception:
            with storage_errors(self):
                raise

    def open(self) -> IO[bytes]:
        with storage_errors(self):
            return self.path.open("rb")

    def write(self, data: bytes) -> None:
        with storage_errors(self):
            try:
                self.path.write_bytes(data)
            except FileNotFoundError:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.write_bytes(data)

    def replace(self, data: bytes) -> None:
        partial = LocalPath(f"{self.url}.partial")
        try:
            partial.write(data)
            partial.flush()
            with storage_errors(self):
                partial.path.replace(self.path)
        finally:
            partial.remove()

    def remove(self) -> None:
        with storage_errors(self), suppress(FileNotFoundError, NotADirectoryError):
            if self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path)
            else:
                self.path.unlink()

    def flush(self) -> None:
        with storage_errors(self):
            inside = [f"{folder}/{name}" for folder, inner, files in os.walk(self.url) for name in (*files, *inner)]
            # Requests that wait together share a commit of the file system's journal.
            shares = [inside[first::_FLUSHES_AT_ONCE] for first in range(min(len(inside), _FLUSHES_AT_ONCE))]
            with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as threads:
                list(threads.map(lambda share: list(map(sync, share)), shares))
            sync(self.url)

    @contextmanager
    def local_file(self) -> Iterator[Path]:
        with storage_errors(self):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        yield self.path

    def local_copy(self) -> AbstractContextManager[Path]:
        return nullcontext(self.path)


def sync(path: str | Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class RemotePath(StoragePath):
    """Credentials and endpoints come from fsspec's own configuration and the environment, never from satarc."""

    def resolve(self) -> tuple[Any, str]:
        import fsspec

        with storage_errors(self):
            filesystem, path = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        return filesystem, path

    @staticmethod
    def describe(info: Mapping[str, Any]) -> Stat:
        changed = next((info[key] for key in ("LastModified", "mtime", "updated", "created") if info.get(key)), 0)
        if isinstance(changed, str):
            changed = datetime.fromisoformat(changed)
        modified = changed.timestamp() if isinstance(changed, datetime) else float(changed)
        size = int(info.get("size") or 0)
        # Some servers quote an ETag in the answer to HEAD but not in a listing.
        etag = str(info.get("ETag") or info.get("etag") or "").strip('"')
        return Stat(size, modified, f"{size}:{etag or modified}")

    def stat(self) -> Stat | None:
        filesystem, path = self.resolve()
        with storage_errors(self), suppress(FileNotFoundError):
            info = filesystem.info(path)
            return self.describe(info) if info["type"] == "file" else None
        return None

    def children(self) -> list[str]:
        filesystem, path = self.resolve()
        with storage_errors(self), suppress(FileNotFoundError):
            found = {name.rstrip("/") for name in filesystem.ls(path, detail=False)} - {path}
            return sorted(name.rpartition("/")[2] for name in found)
        return []

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        filesystem, path = self.resolve()
        with storage_errors(self):
            return bytes(filesystem.cat_file(path, start=offset or None, end=None if size is None else offset + size))

    def open(self) -> IO[bytes]:
        filesystem, path = self.resolve()
        with storage_errors(self):
            file: IO[bytes] = filesystem.open(path, "rb", block_size=1 << 20)
        return file

    def write(self, data: bytes) -> None:
        filesystem, path = self.resolve()
        with storage_errors(self):
            filesystem.pipe_file(path, data)

    def replace(self, data: bytes) -> None:
        self.write(data)

    def remove(self) -> None:
        filesystem, path = self.resolve()
        if self.stat():
            with storage_errors(self), suppress(FileNotFoundError):
                filesystem.rm_file(path)
        else:
            self.remove_files(self.files())

    # fsspec's `rm`, `copy` and `get` take every path for a glob, so nothing here uses them.

    def files(self) -> dict[str, Stat]:
        """Describe every file at any depth in the folder here, by its path within the folder."""
        filesystem, path = self.resolve()
        with storage_errors(self):
            found = filesystem.find(path, detail=True)
        inside = f"{path}/"
        return {key.removeprefix(inside): self.describe(info) for key, info in found.items() if key.startswith(inside)}

    def remove_files(self, keys: Collection[str]) -> None:
        """Remove files of the folder here, given by their paths within it."""
        from fsspec.asyn import sync as wait_for

        filesystem, path = self.resolve()
        paths = [f"{path}/{key}" for key in sorted(keys)]
        with storage_errors(self):
            if "s3" not in filesystem.protocol:
                with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
                    list(threads.map(filesystem.rm_file, paths))
                return
            # S3 answers a bulk delete with success and a list of the keys that failed, which s3fs does not look at.
            bucket = filesystem.split_path(path)[0]
            for first in range(0, len(paths), _KEYS_PER_DELETE):
                batch = [{"Key": filesystem.split_path(file)[1]} for file in paths[first : first + _KEYS_PER_DELETE]]
                request = {"Bucket": bucket, "Delete": {"Objects": batch, "Quiet": True}}
                answer = wait_for(filesystem.loop, filesystem._call_s3, "delete_objects", **request)
                if failed := [error for error in answer.get("Errors", []) if error.get("Code") != "NoSuchKey"]:
                    key, code = failed[0].get("Key"), failed[0].get("Code")
                    raise StorageError(f"{self}: cannot delete {key}: {code}", transient=code != "AccessDenied")

    def copy_to(self, target: RemotePath) -> None:
        """Copy the file here within its storage."""
        filesystem, path = self.resolve()
        with storage_errors(target):
            filesystem.cp_file(path, target.resolve()[1])

    def copy_files(self, keys: Collection[str], target: RemotePath) -> None:
        """Copy files of the folder here to another. No copy is still under way when this returns or raises."""
        filesystem, path = self.resolve()
        target_path = target.resolve()[1]
        with storage_errors(target), ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            list(threads.map(lambda key: filesystem.cp_file(f"{path}/{key}", f"{target_path}/{key}"), keys))

    def flush(self) -> None:
        """An object is durable once its upload is acknowledged."""

    @contextmanager
    def local_file(self) -> Iterator[Path]:
        filesystem, path = self.resolve()
        with TemporaryDirectory(prefix="satarc-") as folder:
            yield Path(folder, self.name)
            with storage_errors(self):
                filesystem.put_file(str(Path(folder, self.name)), path)

    @contextmanager
    def local_copy(self) -> Iterator[Path]:
        filesystem, path = self.resolve()
        with TemporaryDirectory(prefix="satarc-") as folder:
            with storage_errors(self):
                filesystem.get_file(path, str(Path(folder, "copy")))
            yield Path(folder, "copy")
