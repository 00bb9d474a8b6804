"""A remote file for libraries that want a file object. Whatever goes wrong in a read is a `StorageError`."""

import io
from collections.abc import Callable
from typing import Any

from satarc.writers.storage.errors import StorageError, storage_errors, wrong_length

_READ_AHEAD = 1 << 20


class RemoteFile(io.BufferedReader):
    def __init__(self, url: str, size: int, read: Callable[[int, int], bytes]) -> None:
        self._reads = _CheckedReads(url, size, read)
        super().__init__(self._reads, _READ_AHEAD)

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, traceback: object) -> None:
        self.close()
        # HDF5 may report a failed read as damage to the file, in an exception of its own.
        if self._reads.error and isinstance(error, Exception) and not isinstance(error, StorageError):
            raise self._reads.error


class _CheckedReads(io.RawIOBase):
    def __init__(self, url: str, size: int, read: Callable[[int, int], bytes]) -> None:
        self._url, self._size, self._read, self._position = url, size, read, 0
        self.error: StorageError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readall(self) -> bytes:
        return self._take(self._size)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self._take(len(view))
        view[: len(data)] = data
        return len(data)

    def _take(self, most: int) -> bytes:
        if (size := min(most, self._size - self._position)) <= 0:
            return b""
        try:
            with storage_errors(self._url):
                data = self._read(self._position, size)
            if len(data) != size:
                raise wrong_length(self._url, self._position, len(data), size)
        except StorageError as error:
            self.error = error
            raise
        self._position += size
        return data
