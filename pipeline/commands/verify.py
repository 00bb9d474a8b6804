"""Verify: name the stores that are corrupt, missing or stale, and mark them for the next conversion."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from satarc.pipeline.compute.pool import Failure, Job, Pool, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.catalog import Catalog, fatal_errors
from satarc.pipeline.output.integrity import read_back
from satarc.pipeline.output.paths import StoreName, existing_output
from satarc.pipeline.output.published import (
    MISSING,
    STORE_FORMAT,
    UNREADABLE,
    PublishedStore,
)
from satarc.pipeline.output.sharing import Session, day_of, join_output, look_at_output
from satarc.pipeline.registry import products
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.scan import contents
from satarc.pipeline.summary import Notice
from satarc.readers.times import DAY
from satarc.writers.storage import StorageError, StoragePath, is_versioned, storage_path

_HEAVY_STORES = 200
_WAIT_SECONDS = 600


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
            session = stack.enter_context(join_output(out))
        except UsageError:
            session, result.recorded = stack.enter_context(look_at_output(out)), False
        _Verifier(out, session.catalog, result, supervisor, stack.enter_context(Pool(compute))).run(session)
    for notices in (result.corrupt, result.missing, result.stale, result.unchecked, result.orphaned):
        notices.sort(key=lambda notice: notice.subject)
    return result


class _Verifier:
    """It reads the stores without any lease, so that conversions go on meanwhile.

    A store that is being replaced can look corrupt or missing, so each that does is looked at again under its lease.
    """

    def __init__(
        self, out: StoragePath, catalog: Catalog, result: Verification, supervisor: Supervisor, pool: Pool
    ) -> None:
        self._out, self._catalog, self._result, self._supervisor, self._pool = out, catalog, result, supervisor, pool
        self._stores = catalog.stores
        self._states: dict[str, str] = {}
        self._suspects: list[str] | None = []
        """None once a finding is final."""

    def run(self, session: Session) -> None:
        unreadable = self._stores.refresh(mark_faults=False)
        paths = sorted({*self._stores.paths(), *(name.path for name in unreadable)})
        self._result.stores = len(paths)
        self._check_all("verify", paths)
        suspects, self._suspects = list(filter(None, map(StoreName.parse, self._suspects or ()))), None
        while suspects:
            days = session.take({day_of(name) for name in suspects}, _WAIT_SECONDS, self._supervisor.progress.note)
            own, suspects = (
                [name for name in suspects if (day_of(name) in days) == is_own] for is_own in (True, False)
            )
            if not own:
                self._result.unchecked += [Notice(name.path, "another run is changing it") for name in suspects]
                return
            self._check_again(own)
            session.release_all()

    def _check_again(self, names: Sequence[StoreName]) -> None:
        unreadable = self._stores.refresh({name.product for name in names}, {name.start // DAY for name in names})
        self._result.corrupt += [Notice(name.path, UNREADABLE) for name in unreadable if name in names]
        stores = list(filter(None, (self._stores.at(name.path) for name in names if name not in unreadable)))
        self._result.missing += [
            Notice(store.name.path, "it was removed") for store in stores if store.fault == MISSING
        ]
        self._check_all("verify again", [store.name.path for store in stores if store.fault != MISSING])

    def _check_all(self, stage: str, paths: Sequence[str]) -> None:
        if paths:
            self._pool.expect(heavy=len(paths) > _HEAVY_STORES)
            self._supervisor.progress.begin(stage, len(paths), "stores")
            in_batches(self._supervisor, self._pool, stage, paths, self._check, self._give_up)
            self._supervisor.progress.end()

    def _check(self, path: str) -> Job:
        store = self._stores.at(path)
        if store and store.format > STORE_FORMAT:
            raise Failure("it was written by a later satarc")
        [reading] = yield [partial(read_back, self._out / path)]
        self._supervisor.progress.advance(1)
        if self._suspects is not None and (reading.fault or store is None or store.fault):
            self._suspects.append(path)
        elif store:
            self._stores.mark_corrupt(path, reading.fault)
            self._judge(store, reading.fault)

    def _judge(self, store: PublishedStore, fault: str) -> None:
        path, states = store.name.path, {name: self._state(digest) for digest, name in store.contents.items()}
        if fault:
            self._result.corrupt.append(Notice(path, fault))
        elif reason := self._staleness(store, states):
            self._result.stale.append(Notice(path, reason))
        if gone := sorted(name for name, state in states.items() if state == "gone"):
            self._result.orphaned.append(Notice(path, f"its source {gone[0]} is no longer where it was"))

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
