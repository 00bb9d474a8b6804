"""Putting a finished store in place, so that at every instant its path holds the old store, the new one or none."""

from contextlib import suppress

from satarc.writers.storage import LocalPath, RemotePath, StoragePath, storage_errors, sync
from satarc.writers.zarr_store import METADATA


def publish(staged: StoragePath, target: StoragePath) -> None:
    """`staged` must have been flushed. An old store ends up beside it, to be removed with the staging folder."""
    if isinstance(staged, LocalPath) and isinstance(target, LocalPath):
        _rename(staged, target)
    elif isinstance(staged, RemotePath) and isinstance(target, RemotePath):
        _copy(staged, target)
    else:
        raise TypeError(f"{staged} and {target} are on different storage")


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
        (target / METADATA).remove()
        target.remove()


def _rename(staged: LocalPath, target: LocalPath) -> None:
    with storage_errors(target):
        target.path.parent.mkdir(parents=True, exist_ok=True)
        if target.path.is_dir() or (staged.path.is_dir() and target.path.exists()):
            target.path.rename(f"{staged}.old")
        staged.path.replace(target.path)
        sync(target.path.parent)


def _copy(staged: RemotePath, target: RemotePath) -> None:
    """Object storage has no rename. A store exists once its root metadata does, so that goes first and comes last."""
    filesystem, old = staged.resolve()
    new = target.resolve()[1]
    if staged.stat() is not None:
        with storage_errors(target):
            filesystem.cp_file(old, new)
        return
    withdraw(target, staged)
    with storage_errors(target):
        keys = [key for path in filesystem.find(old) if (key := path.removeprefix(old)) != f"/{METADATA}"]
        filesystem.copy([old + key for key in keys], [new + key for key in keys])
        filesystem.cp_file(f"{old}/{METADATA}", f"{new}/{METADATA}")
