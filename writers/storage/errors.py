"""The one error that storage raises, and whether trying again may help."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

_PERMANENT = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG, errno.ELOOP, errno.ENAMETOOLONG, errno.EINVAL}
_PERMANENT_TYPES = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
# The clients' exceptions share no base class, and importing every client to name them would be slow.
_TRANSIENT_NAMES = ("connect", "timeout", "payload", "incomplete", "streaming", "eoferror", "error_temp", "error_reply")


class StorageError(Exception):
    """The storage failed, not the data. It is no OSError, so that no reader mistakes it for a corrupt file."""

    def __init__(self, message: str, transient: bool = False) -> None:
        super().__init__(message, transient)
        self.transient = transient
        """Whether trying again may help."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def storage_errors(where: object) -> Iterator[None]:
    """Turn the errors of a file system, or of a storage client, into `StorageError`."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        permanent = isinstance(error, _PERMANENT_TYPES) or error.errno in _PERMANENT
        cause = "No such file" if isinstance(error, FileNotFoundError) else error.strerror or _describe(error)
        raise StorageError(f"{where}: {cause}", transient=not permanent) from error
    except Exception as error:
        if isinstance(status := getattr(error, "status", None), int):
            transient = status >= 500 or status in (408, 429)
            raise StorageError(f"{where}: the server answers HTTP {status}", transient) from error
        transient = any(word in type(error).__name__.lower() for word in _TRANSIENT_NAMES)
        raise StorageError(f"{where}: {_describe(error)}", transient) from error


def wrong_length(where: object, offset: int, received: int, expected: int) -> StorageError:
    return StorageError(f"{where}: a read at byte {offset:,} gave {received:,} bytes, not {expected:,}", transient=True)


def _describe(error: Exception) -> str:
    return str(error) or type(error).__name__
