"""Files and folders behind an fsspec URL, above all on object storage."""

from __future__ import annotations

import io
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, NamedTuple

from satarc.writers.storage.base import UNVERSIONED, Stat, StoragePath
from satarc.writers.storage.errors import StorageError, storage_errors, wrong_length
from satarc.writers.storage.remote_file import RemoteFile

_REQUESTS_AT_ONCE = 16
_KEYS_PER_DELETE = 1000
_DOWNLOAD_PIECE = 32 << 20
_TIME_KEYS = ("LastModified", "last_modified", "mtime", "updated", "created")


class Listed(NamedTuple):
    """One name in a folder. If the listing says neither that it is a file nor that it is a folder, `stat` will."""

    name: str
    file: Stat | None = None
    is_folder: bool = False


class RemotePath(StoragePath):
    """Credentials and endpoints come from fsspec's own configuration and the environment, never from satarc."""

    @property
    def serves_ranges(self) -> bool:
        """Whether a part of the file can be read without fetching all that comes before it."""
        return True

    def resolve(self) -> tuple[Any, str]:
        import fsspec

        with storage_errors(self):
            filesystem, path = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        return filesystem, path

    @staticmethod
    def describe(info: Mapping[str, Any]) -> Stat:
        """A listing and a HEAD request must give one stamp, though they differ in quotes and in parts of a second."""
        changed = next((info[key] for key in _TIME_KEYS if info.get(key)), 0)
        if isinstance(changed, str):
            changed = datetime.fromisoformat(changed)
        modified = float(int(changed.timestamp() if isinstance(changed, datetime) else changed))
        size = int(info.get("size") or 0)
        etag = str(info.get("ETag") or info.get("etag") or "").removeprefix("W/").strip('"')
        return Stat(size, modified, f"{size}:{etag or modified or UNVERSIONED}")

    def _info(self) -> Mapping[str, Any] | None:
        """Describe the file or folder here as fsspec does, or return None if there certainly is none."""
        filesystem, path = self.resolve()
        with storage_errors(self), suppress(FileNotFoundError):
            return dict(filesystem.info(path))
        return None

    def stat(self) -> Stat | None:
        info = self._info()
        return self.describe(info) if info and info["type"] == "file" else None

    def exists(self) -> bool:
        return self._info() is not None

    def listing(self) -> list[Listed]:
        """List the folder here in any order; nothing if there certainly is no folder."""
        filesystem, path = self.resolve()
        inside, listed = f"{path.rstrip('/')}/", []
        with storage_errors(self), suppress(FileNotFoundError, NotADirectoryError):
            for info in filesystem.ls(path, detail=True):
                if (name := info["name"].rstrip("/")).startswith(inside):
                    is_described = info["type"] == "file" and info.get("size") is not None
                    file = self.describe(info) if is_described else None
                    listed.append(Listed(name.removeprefix(inside), file, info["type"] == "directory"))
        return listed

    def children(self) -> list[str]:
        return sorted({item.name for item in self.listing()})

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        if size == 0:
            return b""
        with storage_errors(self):
            data = self._fetch(offset, size)
        # Each client checks a whole file against the length that the server announces.
        if len(data) == size or (offset, size) == (0, None):
            return data
        whole = self._size()
        expected = max(0, whole - offset if size is None else min(size, whole - offset))
        if len(data) == whole:  # The server ignored the range.
            return data[offset : offset + expected]
        if len(data) != expected:
            raise wrong_length(self, offset, len(data), expected)
        return data

    def read_if_there(self) -> bytes | None:
        """Left to itself, s3fs first asks for the size, to see whether to fetch the file in several parts."""
        filesystem, path = self.resolve()
        if "s3" not in filesystem.protocol or "max_concurrency" not in signature(filesystem._cat_file).parameters:
            return super().read_if_there()
        with storage_errors(self), suppress(FileNotFoundError):
            return bytes(filesystem.cat_file(path, max_concurrency=1))
        return None

    def _fetch(self, offset: int, size: int | None) -> bytes:
        filesystem, path = self.resolve()
        return bytes(filesystem.cat_file(path, start=offset or None, end=None if size is None else offset + size))

    def _size(self) -> int:
        with storage_errors(self):
            if (found := self.stat()) is None:
                raise FileNotFoundError(self.url)
        return found.size

    def open(self) -> IO[bytes]:
        # fsspec's own file is used because on S3 it notices an object that is replaced between two reads.
        filesystem, path = self.resolve()
        with storage_errors(self):
            file = filesystem.open(path, "rb", cache_type="none")
            whole = file.seek(0, io.SEEK_END)

        def read(offset: int, size: int) -> bytes:
            file.seek(offset)
            data = bytes(file.read(size))
            return data[offset : offset + size] if len(data) == whole else data

        return RemoteFile(self.url, whole, read)

    def download(self, write: Callable[[bytes], object]) -> None:
        """Hand the whole file to `write`, piece by piece."""
        with self.open() as file:
            while data := file.read(_DOWNLOAD_PIECE):
                write(data)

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
            self.remove_folder()

    def remove_folder(self) -> None:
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

    def save_as(self, local: Path) -> None:
        """Download the whole file, from S3 in one request."""
        filesystem, path = self.resolve()
        with storage_errors(self):
            if "s3" in filesystem.protocol:
                filesystem.get_file(path, str(local))
                return
            with local.open("wb") as file:
                self.download(file.write)

    def upload(self, local: str) -> None:
        filesystem, path = self.resolve()
        with storage_errors(self):
            filesystem.put_file(local, path)

    @contextmanager
    def local_file(self) -> Iterator[Path]:
        with TemporaryDirectory(prefix="satarc-") as folder:
            yield Path(folder, self.name)
            self.upload(str(Path(folder, self.name)))

    @contextmanager
    def local_copy(self) -> Iterator[Path]:
        with TemporaryDirectory(prefix="satarc-") as folder:
            copy = Path(folder, "copy")
            with storage_errors(copy), copy.open("wb") as file:
                self.download(file.write)
            yield copy
