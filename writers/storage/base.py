"""What every kind of storage offers."""

from __future__ import annotations

import hashlib
import re
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple, Self

from satarc.writers.storage.errors import StorageError, storage_errors

_MD5_STAMP = re.compile(r"\d+:(?!0{32})[0-9a-f]{32}")
UNVERSIONED = "unversioned"
"""Stands in a stamp for the version of a file whose server gives neither an ETag nor a modification time."""


class Stat(NamedTuple):
    size: int
    modified: float
    stamp: str
    """Changes whenever the content does, unless `is_versioned` says otherwise."""


def has_same_bytes(first: Stat, second: Stat | None) -> bool:
    """Only an ETag that is a checksum shows that two different objects hold the same bytes."""
    return second is not None and first.stamp == second.stamp and bool(_MD5_STAMP.fullmatch(first.stamp))


def is_versioned(stamp: str) -> bool:
    """Say whether an equal stamp shows that a file is unchanged. If not, only reading the file again can tell."""
    return not stamp.endswith(f":{UNVERSIONED}")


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
        """Describe the file here. Return None only if the storage says for certain that there is none."""

    @abstractmethod
    def exists(self) -> bool:
        """Say whether anything is here. Like `stat`, it raises if the storage cannot tell."""

    @abstractmethod
    def children(self) -> list[str]:
        """Return the sorted names in the folder here; none only if it is empty or there is certainly no folder."""

    @abstractmethod
    def read(self, offset: int = 0, size: int | None = None) -> bytes: ...

    @abstractmethod
    def open(self) -> IO[bytes]: ...

    def read_if_there(self) -> bytes | None:
        try:
            return self.read()
        except StorageError as error:
            if isinstance(error.__cause__, FileNotFoundError):
                return None
            raise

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

    def remove_folder(self) -> None:
        """Remove what is known not to be a file, which on object storage saves asking."""
        self.remove()

    @abstractmethod
    def flush(self) -> None:
        """Make everything here survive a power cut."""

    @abstractmethod
    def local_file(self) -> AbstractContextManager[Path]:
        """Give a context in which to write a local path; the file is here afterwards."""

    @abstractmethod
    def local_copy(self) -> AbstractContextManager[Path]:
        """Give a context in which to read the file at a local path."""
