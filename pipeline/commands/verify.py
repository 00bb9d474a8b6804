"""Verify: name the stores that are corrupt, missing or stale, and mark them for the next conversion."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from satarc.pipeline.compute.pool import Failure, Job, Pool, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.catalog import Catalog, fatal_errors, open_catalog
from satarc.pipeline.output.integrity import read_back
from satarc.pipeline.output.lock import locked
from satarc.pipeline.output.paths import existing_output
from satarc.pipeline.output.published import (
    MISSING,
    STORE_FORMAT,
    UNREADABLE,
    PublishedStore,
    content_of,
)
from satarc.pipeline.registry import products
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.scan import contents
from satarc.pipeline.summary import Notice
from satarc.writers.storage import StorageError, StoragePath, is_versioned, storage_path

_HEAVY_STORES = 200


@dataclass
class Verification:
    stores: int = 0
    corrupt: list[Notice] = field(default_factory=list)
    missing: list[Notice] = field(default_factory=list)
    stale: list[Notice] = field(default_factory=list)
    unchecked: list[Notice] = field(default_factory=list)
    orphaned: list[Notice] = field(default_factory=list)
    """Intact stores whose sources are gone. That is no fault of theirs."""
    recorded: bool = True
    """False if the output is read-only, so that the next conversion will not hear of the findings."""

    @property
    def is_intact(self) -> bool:
        return not (self.corrupt or self.missing or self.stale or self.unchecked)


def verify_output(location: str, compute: Compute, supervisor: Supervisor) -> Verification:
    out, result = existing_output(location), Verification()
    with fatal_errors(location), ExitStack() as stack:
        stack.callback(unpack.forget)
        try:
            stack.enter_context(locked(out))
        except UsageError:
            result.recorded = False
        catalog = stack.enter_context(open_catalog(out, keep_changes=result.recorded))
        _Verifier(out, catalog, result, supervisor).run(stack.enter_context(Pool(compute)))
    for notices in (result.corrupt, result.stale, result.unchecked, result.orphaned):
        notices.sort(key=lambda notice: notice.subject)
    return result


class _Verifier:
    def __init__(self, out: StoragePath, catalog: Catalog, result: Verification, supervisor: Supervisor) -> None:
        self._out, self._catalog, self._result, self._supervisor = out, catalog, result, supervisor
        self._stores = catalog.stores
        self._states: dict[str, str] = {}

    def run(self, pool: Pool) -> None:
        result = self._result
        result.corrupt += [Notice(name.path, UNREADABLE) for name in self._stores.refresh()]
        result.missing += [
            Notice(store.name.path, "it was removed") for store in self._stores.faulty() if store.fault == MISSING
        ]
        paths = self._stores.readable_paths()
        result.stores = len(result.corrupt) + len(result.missing) + len(paths)
        pool.expect(heavy=len(paths) > _HEAVY_STORES)
        self._supervisor.progress.begin("verify", len(paths), "stores")
        in_batches(self._supervisor, pool, "verify", paths, self._check, self._give_up)
        self._supervisor.progress.end()

    def _check(self, path: str) -> Job:
        store = self._stores.at(path)
        if store is None or store.format > STORE_FORMAT:
            raise Failure("it was written by a later satarc")
        [reading] = yield [partial(read_back, self._out / path)]
        self._stores.mark_corrupt(path, reading.fault)
        states = {source["name"]: self._state(content_of(source)) for source in store.sources}
        if reading.fault:
            self._result.corrupt.append(Notice(path, reading.fault))
        elif reason := self._staleness(store, states):
            self._result.stale.append(Notice(path, reason))
        if gone := sorted(name for name, state in states.items() if state == "gone"):
            self._result.orphaned.append(Notice(path, f"its source {gone[0]} is no longer where it was"))
        self._supervisor.progress.advance(1)

    def _give_up(self, path: str, failure: Failure) -> None:
        if failure.kills_worker:
            self._stores.mark_corrupt(path, "reading it crashes")
        (self._result.corrupt if failure.kills_worker else self._result.unchecked).append(Notice(path, failure.reason))
        self._supervisor.progress.advance(1)

    def _staleness(self, store: PublishedStore, states: dict[str, str]) -> str:
        """A store that has lost a source cannot be rebuilt, so it is as good as it will ever be."""
        if "gone" in states.values():
            return ""
        product = products().get(store.name.product)
        if product and product.version != store.version:
            return f"it has product version {store.version}, and this satarc makes version {product.version}"
        changed = sorted(name for name, state in states.items() if state == "changed")
        return f"its source {changed[0]} has changed" if changed else ""

    def _state(self, digest: str) -> str:
        """Say whether some content is "there" where the catalog last saw it, or "changed", "gone" or "unknown"."""
        if digest not in self._states:
            states = {self._state_at(url, stamp, digest) for url, stamp in self._catalog.sources.whereabouts(digest)}
            self._states[digest] = next((state for state in ("there", "changed", "gone") if state in states), "unknown")
        return self._states[digest]

    def _state_at(self, url: str, stamp: str, digest: str) -> str:
        try:
            now = storage_path(url).stat()
            is_unchanged = now and now.stamp == stamp and is_versioned(stamp)
            if now and (is_unchanged or any(content.plain.sha256() == digest for content in contents([url]))):
                return "there"
        except (StorageError, UsageError):
            return "unknown"
        return "changed" if now else "gone"
