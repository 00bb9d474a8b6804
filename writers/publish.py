"""Putting a finished store in place. The old store may be the only copy of its data, so it is kept until then.

A Zarr store is whole exactly when it has its root metadata: that file is removed before anything else of a store, and
written after everything else. The same holds for a backup, so after a crash `recover` can tell which one to keep.
"""

import ctypes
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from satarc.writers.storage import (
    LocalPath,
    RemotePath,
    Stat,
    StorageError,
    StoragePath,
    has_same_bytes,
    storage_errors,
    sync,
)
from satarc.writers.zarr_store import METADATA

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # From Linux's <fcntl.h> and <linux/fs.h>.


def publish(staged: StoragePath, target: StoragePath, backup: StoragePath) -> None:
    """Put `staged`, which must have been flushed, at `target`. The caller removes whatever is left at `staged`.

    An old store stays at `target` or at `backup` until the new one is whole. After an error it is put back if the
    storage allows that; otherwise, and after a crash, `recover` does it. On object storage, `staged` is one
    object; the pipeline has its workers copy a folder, by the same rules.
    """
    if isinstance(staged, RemotePath) and isinstance(target, RemotePath):
        staged.copy_to(target)  # One object is replaced in one step, and so never has a backup.
    elif isinstance(staged, LocalPath) and isinstance(target, LocalPath) and isinstance(backup, LocalPath):
        recover(target, backup)
        with storage_errors(target):
            _publish_by_renaming(staged.path, target.path, backup.path)
    else:
        raise TypeError(f"{staged}, {target} and {backup} are not on the same storage")


def recover(target: StoragePath, backup: StoragePath) -> None:
    """Finish or undo an interrupted `publish`, and remove the backup. It may be interrupted and repeated itself."""
    if not backup.children() and not (isinstance(backup, LocalPath) and backup.stat()):
        return
    if _is_whole(backup) and not _is_whole(target):
        if isinstance(backup, RemotePath) and isinstance(target, RemotePath):
            _copy_store(backup, backup.files(), target, target.files())
        else:
            target.remove()
            with storage_errors(target):
                _rename(Path(backup.url), Path(target.url))
    _remove_store(backup)


def withdraw(target: StoragePath, trash: StoragePath) -> None:
    """Remove a published store in such a way that no part of it can be taken for the whole."""
    if isinstance(target, LocalPath) and isinstance(trash, LocalPath):
        with storage_errors(target), suppress(FileNotFoundError):
            trash.path.parent.mkdir(parents=True, exist_ok=True)
            target.path.rename(trash.path)
        trash.remove()
        with suppress(OSError):
            for folder in target.path.parents[:3]:
                folder.rmdir()
    else:
        _remove_store(target)


def _is_whole(store: StoragePath) -> bool:
    return bool((store / METADATA).stat() or store.stat())


def _remove_store(store: StoragePath) -> None:
    (store / METADATA).remove()
    store.remove()


@contextmanager
def _undone_on_error(undo: Callable[[], object]) -> Iterator[None]:
    """The first error is the one to report. If undoing fails too, the next run's `recover` takes over."""
    try:
        yield
    except BaseException:
        with suppress(StorageError, OSError):
            undo()
        raise


def _publish_by_renaming(staged: Path, target: Path, backup: Path) -> None:
    if not os.path.lexists(target):
        _rename(staged, target)
    elif _exchange(staged, target):
        with _undone_on_error(partial(_exchange, staged, target)):
            sync(target.parent)
    elif staged.is_file() and target.is_file():
        _rename(staged, target)
    else:

        def put_back() -> None:
            if not staged.exists():
                target.rename(staged)
            _rename(backup, target)

        with _undone_on_error(put_back):
            _rename(target, backup)
            _rename(staged, target)
        with suppress(OSError):
            backup.rename(staged)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, and say whether that worked. Only Linux can do it, and not on NFS."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    return renameat2 is not None and not renameat2(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)


def _rename(source: Path, target: Path) -> None:
    """Rename so that the new name survives a power cut, along with any folder that had to be made for it."""
    missing = [folder for folder in target.parents if not folder.exists()]
    target.parent.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        sync(folder.parent)
    source.replace(target)
    sync(target.parent)


def _copy_store(
    source: RemotePath, wanted: Mapping[str, Stat], target: RemotePath, present: Mapping[str, Stat]
) -> None:
    """Make `target`, which holds the files `present`, equal to `source`, which holds the files `wanted`."""
    if METADATA not in wanted:
        raise StorageError(f"{source}: the listing of the store has no {METADATA}", transient=True)
    sizes = {key: file.size for key, file in wanted.items() if key != METADATA}
    if METADATA in present:
        target.remove_files([METADATA])
        if (target / METADATA).stat():
            raise StorageError(f"{target}: {METADATA} is still there after it was deleted", transient=True)
    target.remove_files(present.keys() - wanted.keys())
    source.copy_files([key for key in sizes if not has_same_bytes(wanted[key], present.get(key))], target)
    copied = {key: file.size for key, file in target.files().items()}
    if wrong := sizes.items() ^ copied.items():
        raise StorageError(f"{target}: after copying, {min(wrong)[0]} is not as it is in {source}", transient=True)
    (source / METADATA).copy_to(target / METADATA)
