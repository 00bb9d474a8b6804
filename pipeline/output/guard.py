"""The guard against loss. Every store that is published, replaced or removed passes through here, and nowhere else.

A store may be the only copy left of its data, so it gives way in three cases only:

1. All of its sources are available with the same bytes, or have merely grown, and every new store of its period was
   built. The rebuild is then authoritative.
2. The stores that will stand in its period afterwards are shown to hold every observation that it holds.
3. The user has passed `--allow-shrink`, and every source could be listed and read.

The stores of one period change together or not at all, as data moves between them when a late file names the platform
or brings another grid.
"""

import re
from collections.abc import Callable, Container, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

from satarc.pipeline.compute.pool import Call, Failure, Job
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.loss import find_loss
from satarc.pipeline.output.paths import REPLACED, StoreName, list_stores, reuse_record_of
from satarc.pipeline.output.published import STORE_FORMAT, PublishedStore
from satarc.pipeline.output.remote_copy import publish_through_workers
from satarc.pipeline.output.staging import StagedStore
from satarc.writers.publish import publish, recover, withdraw
from satarc.writers.storage import RemotePath, StorageError, StoragePath

IN_THE_WAY = "something that satarc cannot read as a store of its own is in the way; move it away, and run again"
LATER_FORMAT = "it was written by a later satarc; upgrade, or remove the store"

_KEY_OF_A_STORE = re.compile(r"\w+/(zarr\.json|c(\.\d+)*)")


@dataclass(frozen=True, kw_only=True)
class Change:
    """What is to become of the stores of one product and period. Stores are named by their paths within the output."""

    period: Sequence[str]
    """All that are published."""
    staged: Sequence[StagedStore]
    removed: Sequence[str]
    is_complete: bool
    """False if a store of the period could not be built."""
    may_shrink: bool


@dataclass(frozen=True)
class Review:
    """Only `Guard.review` makes these, and `Guard.apply` takes nothing else."""

    change: Change
    losses: dict[str, str]
    """What each store would lose."""

    @property
    def is_allowed(self) -> bool:
        return not self.losses or (self.change.may_shrink and self.change.is_complete)


def backups(out: StoragePath) -> list[StoreName]:
    """List the stores that a run is replacing, or was replacing when it crashed."""
    return list(list_stores(out / REPLACED))


def recover_store(out: StoragePath, name: StoreName) -> None:
    recover(out / name.path, out / REPLACED / name.path)


def is_obstacle(out: StoragePath, catalog: Catalog, name: StoreName) -> bool:
    """Say whether something unreadable under a store's name may be anything but satarc's own leftover."""
    path = out / name.path
    if catalog.stores.at(name.path):
        return False
    if isinstance(path, RemotePath) and not path.stat():
        # A first upload that was killed has no root metadata, and so has never been a store.
        return not all(map(_KEY_OF_A_STORE.fullmatch, path.files()))
    return bool(path.stat() or path.children())


class Guard:
    def __init__(
        self,
        out: StoragePath,
        trash: StoragePath,
        catalog: Catalog,
        obstacles: Container[str],
        confirm_lease: Callable[[], None],
    ) -> None:
        self._out, self._trash, self._catalog = out, trash, catalog
        self._obstacles, self._confirm_lease = obstacles, confirm_lease

    def review(self, change: Change) -> Generator[Sequence[Call], list[Any], Review]:
        """Find out what a change would lose. Nothing is changed yet."""
        targets = [name.path for store in change.staged for name in store.names]
        if any(path in self._obstacles for path in targets):
            raise Failure(IN_THE_WAY)
        published = list(filter(None, map(self._catalog.stores.at, {*change.period, *targets, *change.removed})))
        going = [store for store in published if store.name.path in (*targets, *change.removed)]
        if any(store.format > STORE_FORMAT for store in going):
            raise Failure(LATER_FORMAT)
        staying = [store for store in published if store not in going and not store.fault]
        successors = [*(store.path for store in change.staged), *(self._out / store.name.path for store in staying)]
        doubtful = [store for store in going if not (change.is_complete and self._can_be_rebuilt(store))]
        # A store in two formats is compared once, in a format that is intact if there is one.
        by_content = {
            _identity(store): store for store in sorted(published, key=lambda s: (not s.fault, s.name.suffix))
        }
        compared = {by_content[_identity(store)].name.path for store in doubtful}
        found = yield [partial(find_loss, self._out / path, successors) for path in sorted(compared)]
        losses = dict(zip(sorted(compared), found, strict=True))
        each = {store.name.path: losses[by_content[_identity(store)].name.path] for store in doubtful}
        return Review(change, {path: each[path] for path in sorted(each) if each[path]})

    def _can_be_rebuilt(self, store: PublishedStore) -> bool:
        return all(map(self._catalog.sources.is_available, store.contents))

    def apply(self, review: Review, done: Callable[[str], None]) -> Job:
        """Carry out a change that was allowed, telling `done` of each store as it is written or removed."""
        if not review.is_allowed:
            raise ValueError("a change that loses data must not be applied")
        stores, change = self._catalog.stores, review.change
        # Data moves to new paths and to later variants, so those go first. A crash then leaves it in two stores.
        for staged in sorted(change.staged, key=lambda s: (s.names[0].path not in change.period, s.stem), reverse=True):
            for name in staged.names:
                yield from self._publish(staged.path_of(name.suffix), name)
                stores.record(name, staged.attrs, staged.stretches)
                self._catalog.commit()
                done(name.path)
            with suppress(StorageError):  # The record only saves work, and is checked against the store when used.
                if staged.reuse_record:
                    reuse_record_of(self._out, staged.stem).write(staged.reuse_record)
        for path in change.removed:
            self._confirm_lease()
            withdraw(self._out / path, self._trash / uuid4().hex)
            stores.forget(path)
            self._catalog.commit()
            done(path)
            with suppress(StorageError):
                if not stores.readable_paths(f"{(stem := path.partition('.')[0])}."):
                    reuse_record_of(self._out, stem).remove()

    def _publish(self, staged: StoragePath, name: StoreName) -> Job:
        """A rename, or the copy of a single object, takes one request, and stays with the holder of the lease."""
        self._confirm_lease()
        target, backup = self._out / name.path, self._out / REPLACED / name.path
        if name.suffix == ".zarr" and isinstance(staged, RemotePath):
            assert isinstance(target, RemotePath) and isinstance(backup, RemotePath)
            yield from publish_through_workers(
                staged, target, backup, self._confirm_lease, partial(recover, target, backup)
            )
        else:
            publish(staged, target, backup)


def _identity(store: PublishedStore) -> tuple[str, str, str]:
    return store.name.stem, store.fingerprint, store.digest
