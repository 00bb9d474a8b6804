"""The guard's way of publishing a Zarr store on object storage, where every chunk must be copied.

The steps are those of `writers.publish`: back up the old store, remove its root metadata, copy the chunks, and write
the new root metadata last. The workers copy and list. Every deletion, and every write of root metadata, is the
driver's, which first confirms its lease.

A worker may outlive that lease. So whatever it writes elsewhere, it reads from its run's staging folder, which is why
the backup goes by way of staging too. Removing that folder then stops it, however late it comes, and nobody may touch
a store that a dead run was replacing before that is done.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from satarc.pipeline.compute.jobs import Call, Job, Urgent
from satarc.pipeline.errors import SatarcError
from satarc.writers.storage import RemotePath, Stat, StorageError, has_same_bytes
from satarc.writers.zarr_store import METADATA

_KEYS_PER_CALL = 256

Files = Mapping[str, Stat]


def publish_through_workers(
    staged: RemotePath,
    target: RemotePath,
    backup: RemotePath,
    confirm_lease: Callable[[], None],
    recover: Callable[[], None],
) -> Job:
    """`recover` puts the backup back unless the target is whole, and then removes it."""
    relay = type(staged)(f"{staged.url}.old")
    new, old, leftover = yield [staged.files, target.files, backup.files]
    if METADATA not in new:
        raise StorageError(f"{staged}: the listing of the store has no {METADATA}", transient=True)
    if leftover:
        confirm_lease()
        recover()
        old = target.files()
    try:
        if METADATA in old:
            yield _copies(target, list(old), relay)
            yield from _copy_chunks(relay, old, backup, {}, list)
            confirm_lease()
            (relay / METADATA).copy_to(backup / METADATA)
            target.remove_files([METADATA])
            if (target / METADATA).stat():
                raise StorageError(f"{target}: {METADATA} is still there after it was deleted", transient=True)
        if stale := old.keys() - new.keys():
            confirm_lease()
            target.remove_files(stale)
        yield from _copy_chunks(staged, new, target, old, Urgent if METADATA in old else list)
        confirm_lease()
        (staged / METADATA).copy_to(target / METADATA)
    except BaseException:
        # The first error is the one to report. If undoing fails too, the next run recovers the store.
        with suppress(StorageError, SatarcError):
            staged.remove()
            relay.remove()
            confirm_lease()
            recover()
            if not old and not (target / METADATA).stat():
                target.remove()
        raise
    if METADATA in old:
        with suppress(StorageError):
            recover()


def _copies(source: RemotePath, keys: Sequence[str], target: RemotePath) -> list[Call]:
    shares = (keys[first : first + _KEYS_PER_CALL] for first in range(0, len(keys), _KEYS_PER_CALL))
    return [partial(source.copy_files, share, target) for share in shares]


def _copy_chunks(
    source: RemotePath, wanted: Files, target: RemotePath, present: Files, priority: type[list[Call]]
) -> Generator[Sequence[Call], list[Any], None]:
    """Copy all but the root metadata, and check that the target then holds exactly that."""
    sizes = {key: file.size for key, file in wanted.items() if key != METADATA}
    yield priority(_copies(source, [key for key in sizes if not has_same_bytes(wanted[key], present.get(key))], target))
    [copied] = yield priority([target.files])
    if wrong := sizes.items() ^ {key: file.size for key, file in copied.items()}.items():
        raise StorageError(f"{target}: after copying, {min(wrong)[0]} is not as it is in {source}", transient=True)
