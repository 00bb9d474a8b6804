"""Files and folders on a local disk, or on a network file system that is mounted like one."""

import errno
import os
import re
import shutil
import stat
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from satarc.writers.storage.base import Stat, StoragePath
from satarc.writers.storage.errors import StorageError, storage_errors

_FLUSHES_AT_ONCE = 16
_BYTES_IN_ONE_WRITE = 1 << 20
"""For more, Linux takes huge pages into its cache, which cost several times as much to get in a virtual machine."""
_REFUSALS = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM, errno.EISDIR}
_DELETED_BUT_OPEN = (".nfs", ".fuse_hidden")
_UNUSABLE = re.compile(r"[\\\udc80-\udcff]")


class LocalPath(StoragePath):
    @property
    def path(self) -> Path:
        return Path(self.url)

    @staticmethod
    def describe(found: os.stat_result) -> Stat:
        # The change time gives away a file that was rewritten with its modification time put back.
        return Stat(found.st_size, found.st_mtime, f"{found.st_size}:{found.st_mtime_ns}:{found.st_ctime_ns}")

    def stat(self) -> Stat | None:
        with self._unless_absent():
            found = self.path.stat()
            return self.describe(found) if stat.S_ISREG(found.st_mode) else None
        return None

    def exists(self) -> bool:
        with self._unless_absent():
            return bool(self.path.lstat())
        return False

    def children(self) -> list[str]:
        with self._unless_absent():
            return sorted(os.listdir(self.url))  # noqa: PTH208 (no Path is made for each of a million names)
        return []

    @contextmanager
    def _unless_absent(self) -> Iterator[None]:
        """Pass over "no such file", except behind a dangling link, whose disk may just not be mounted."""
        with storage_errors(self), suppress(NotADirectoryError):
            try:
                yield
            except FileNotFoundError:
                nearest = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
                if nearest.is_symlink() and not nearest.exists():
                    raise StorageError(f"{self}: the link {nearest} leads to no file; is its disk mounted?") from None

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

    def read_ranges(self, starts: Sequence[int], stops: Sequence[int], origin: int = 0) -> bytes:
        """Return ranges, which count from `origin`, end to end. A short read is left for the caller to notice."""
        with storage_errors(self), self.path.open("rb", buffering=0) as file:
            descriptor, ranges = file.fileno(), zip(starts, stops, strict=True)
            return b"".join([os.pread(descriptor, stop - start, origin + start) for start, stop in ranges])

    def open(self) -> IO[bytes]:
        with storage_errors(self):
            return self.path.open("rb")

    def write(self, data: bytes) -> None:
        with storage_errors(self):
            try:
                _write(self.url, data)
            except FileNotFoundError:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                _write(self.url, data)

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
                _remove_folder(self.path)
            elif not self.name.startswith(_DELETED_BUT_OPEN):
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
        with _plain_name(self.path) as path:
            yield path

    def local_copy(self) -> AbstractContextManager[Path]:
        return _plain_name(self.path)


def _write(path: str, data: bytes) -> None:
    rest = memoryview(data)
    with open(path, "wb", buffering=0) as file:  # noqa: PTH123 (a store has hundreds of tiny files)
        while rest:
            rest = rest[file.write(rest[:_BYTES_IN_ONE_WRITE]) :]


def sync(path: str | Path) -> None:
    """Flush a file or a folder. Some network file systems cannot flush a folder, and then nothing more can be done."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _REFUSALS or not Path(path).is_dir():
            raise


def _remove_folder(folder: Path) -> None:
    """Remove a folder, except for files that are already deleted and will go when their last reader closes them."""
    try:
        shutil.rmtree(folder)
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
        left = [name for _, _, names in os.walk(folder) for name in names]
        if folder.exists() and not (left and all(name.startswith(_DELETED_BUT_OPEN) for name in left)):
            raise


@contextmanager
def _plain_name(path: Path) -> Iterator[Path]:
    """Give the same file under a name that the NetCDF library accepts: UTF-8, and without a backslash."""
    if not _UNUSABLE.search(str(path)):
        yield path
        return
    with TemporaryDirectory(prefix="satarc-") as folder:
        link = Path(folder, "link")
        # A link to the folder also leads to the files that a library keeps beside this one.
        is_name_usable = not _UNUSABLE.search(path.name)
        with storage_errors(path):
            link.symlink_to(path.parent if is_name_usable else path)
        yield link / path.name if is_name_usable else link
