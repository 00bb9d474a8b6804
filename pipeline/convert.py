"""A conversion from end to end: scan, index, plan, build, publish, record."""

import pickle
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from tempfile import TemporaryFile
from typing import IO, Any
from uuid import uuid4

from satarc.pipeline.compute.pool import Failure, Job, Pool, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.output import stac
from satarc.pipeline.output.catalog import Catalog, CorruptCatalog, fatal_errors, open_catalog
from satarc.pipeline.output.lock import locked
from satarc.pipeline.output.paths import REPLACED, RUNS, STAGING, StoreName
from satarc.pipeline.output.provenance import software
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.registry import make_readers
from satarc.pipeline.serialise import to_json
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.build import HEAVY_BYTES, build, staged
from satarc.pipeline.stages.days import TouchedDays
from satarc.pipeline.stages.index import Indexer
from satarc.pipeline.stages.plan import BuildTask, PlanDecision, Planner
from satarc.pipeline.stages.scan import Scanner
from satarc.pipeline.stages.stitch import RecoveredCuts, Streams, gather_streams, stitch
from satarc.pipeline.summary import Notice, Summary
from satarc.writers.publish import publish, recover_all, withdraw
from satarc.writers.storage import StorageError, StoragePath, storage_path

_HEAVY_ORDERS = 200


def convert(settings: Settings, supervisor: Supervisor | None = None) -> Summary:
    try:
        return _convert(settings, supervisor or Supervisor())
    except CorruptCatalog:
        return _convert(settings, supervisor or Supervisor())


def _convert(settings: Settings, supervisor: Supervisor) -> Summary:
    started, clock = datetime.now(UTC), time.monotonic()
    out = storage_path(settings.out)
    scanner = Scanner(settings.sources, out)
    with fatal_errors(settings.out), ExitStack() as stack:
        stack.callback(unpack.forget)
        # The pool opens first, so that a bad scheduler address leaves no output behind; and it closes before the
        # output is let go, so that no worker is still writing there.
        workers = stack.enter_context(ExitStack())
        pool = workers.enter_context(Pool(settings))
        confirm = stack.enter_context(nullcontext(lambda: None) if settings.dry_run else _held(out))
        stack.callback(workers.close)
        catalog = stack.enter_context(open_catalog(out, keep_changes=not settings.dry_run))
        run = _Run(settings, supervisor, pool, catalog, stack.enter_context(TemporaryFile()), confirm)
        summary = run.run(scanner)
        summary.seconds = round(time.monotonic() - clock, 3)
        if not settings.dry_run:
            record = {"started": started.isoformat(), "host": socket.gethostname(), "software": software()}
            document = record | {"settings": settings.model_dump(mode="json"), "summary": summary.as_dict()}
            (out / RUNS / f"{started:%Y%m%dT%H%M%S.%fZ}.json").replace(to_json(document).encode())
    return summary


@contextmanager
def _held(out: StoragePath) -> Iterator[Callable[[], None]]:
    """Lock the output, and clear away what a run that crashed left in it."""
    with locked(out) as confirm:
        recover_all(out, out / REPLACED)
        (out / STAGING).remove()
        for name in (out / RUNS).children():
            if not name.endswith(".json"):
                (out / RUNS / name).remove()
        try:
            yield confirm
        finally:
            _tidy((out / STAGING).remove)


def _tidy(remove: Callable[[], None]) -> None:
    with suppress(StorageError):
        remove()


class _Run:
    def __init__(
        self,
        settings: Settings,
        supervisor: Supervisor,
        pool: Pool,
        catalog: Catalog,
        orders: IO[bytes],
        confirm_lock: Callable[[], None],
    ) -> None:
        self._settings, self._supervisor, self._pool, self._catalog = settings, supervisor, pool, catalog
        self._confirm_lock = confirm_lock
        self._out = storage_path(settings.out)
        self._staging = self._out / STAGING / uuid4().hex
        self._readers = make_readers(settings.options)
        self._days = TouchedDays(settings, self._readers, catalog)
        self._touched: set[FormatDay] = set()
        self._summary = Summary(out=unpack.printable(self._out.url), dry_run=settings.dry_run)
        self._cuts = RecoveredCuts()
        # The plan waits on disk, so that the driver's memory does not grow with the archive.
        self._orders, self._order_count, self._order_bytes = orders, 0, 0
        self._obsolete: list[PlanDecision] = []
        self._unfinished: set[tuple[str, int]] = set()

    def run(self, scanner: Scanner) -> Summary:
        stage = self._supervisor.stage
        indexer = Indexer(self._settings, self._readers, self._catalog, self._pool, self._supervisor, self._summary)
        stage("scan", partial(self._scan, indexer, scanner))
        indexer.index("index")
        days = self._gather(indexer)
        indexer.report()
        stage("plan", partial(self._plan, days))
        if self._order_count:
            self._pool.expect(heavy=self._order_count > _HEAVY_ORDERS or self._order_bytes > HEAVY_BYTES)
            self._supervisor.progress.begin("build", self._order_count, "partitions")
            in_batches(self._supervisor, self._pool, "build", self._planned(), self._build, self._give_up)
            self._supervisor.progress.end()
        stage("record", self._record)
        for notices in (self._summary.written, self._summary.warnings, self._summary.failed, self._summary.damage):
            notices.sort(key=lambda notice: notice.subject)
        return self._summary

    def _scan(self, indexer: Indexer, scanner: Scanner) -> None:
        self._catalog.stores.refresh_if_new()
        indexer.scan(scanner)

    def _gather(self, indexer: Indexer) -> set[FormatDay]:
        """Catch up with the stores and the other files of the touched days, stitch them, and return the days to plan.

        What is found across a cut may touch one more day, so this goes on until no day is added.
        """
        stitched: set[FormatDay] | None = None
        while True:
            new = self._days.find() - self._touched
            self._touched |= new
            self._supervisor.stage("list stores", partial(self._days.refresh_stores, new))
            indexer.check(self._catalog.scope.unnamed_files_near(new))
            indexer.index("index neighbours")
            counts = {day: self._days.settled_count(day) for day in self._touched}
            days = {day for day, count in counts.items() if count is None}
            if stitched is not None and days <= stitched:
                self._summary.unchanged = sum(filter(None, counts.values()))
                return days
            stitched = days
            streams = gather_streams(self._catalog, self._readers, days)
            if indexer.check(entry.route.url for entry in (*streams.wanted, *streams.nearby)):
                indexer.index("index neighbours")
                streams = gather_streams(self._catalog, self._readers, days)
            self._supervisor.stage("join cut files", partial(self._stitch, streams))

    def _stitch(self, streams: Streams) -> None:
        self._cuts = stitch(self._catalog, self._readers, self._pool, streams)

    def _plan(self, days: set[FormatDay]) -> None:
        summary = self._summary
        summary.failed += [Notice(entry.label, why.reason, why.detail) for entry, why in self._cuts.failures]
        planner = Planner(self._settings, self._readers, self._catalog, self._cuts)
        for item in (item for day in sorted(days) for item in planner.plan(day)):
            if isinstance(item, BuildTask) and self._settings.dry_run:
                summary.written += [Notice(item.stem + suffix, item.reason) for suffix in sorted(item.suffixes)]
            elif isinstance(item, BuildTask):
                pickle.dump(item, self._orders)
                self._order_count += 1
                self._order_bytes += item.source_bytes
            elif item.kind == "unchanged":
                summary.unchanged += 1
            elif item.kind == "obsolete":
                self._obsolete.append(item)
            else:
                (summary.failed if item.kind == "refused" else summary.waiting).append(
                    Notice(item.subject, item.reason)
                )
                self._unfinished.add(item.period)
        self._catalog.commit()

    def _planned(self) -> Iterator[BuildTask]:
        self._orders.seek(0)
        return (pickle.load(self._orders) for _ in range(self._order_count))

    def _build(self, order: BuildTask) -> Job:
        staging = self._staging / uuid4().hex
        try:
            attrs = yield from build(order, staging)
            self._confirm_lock()
            for name in filter(None, (StoreName.parse(order.stem + suffix) for suffix in sorted(order.suffixes))):
                publish(staged(staging, name.suffix), self._out / name.path, self._out / REPLACED / name.path)
                self._catalog.stores.record(name, attrs)
                self._catalog.commit()
                self._summary.written.append(Notice(name.path, order.reason))
        finally:
            _tidy(staging.remove)
        self._tell(order, attrs["provenance"])
        self._supervisor.progress.advance(1)

    def _tell(self, order: BuildTask, provenance: dict[str, Any]) -> None:
        """Pass on what only decoding could find."""
        self._summary.warnings += [Notice(order.stem, warning) for warning in provenance["warnings"]]
        indexed = {
            (number, item.offset, item.reason) for number, items in enumerate(order.recipe.damage) for item in items
        }
        found = [
            item for item in provenance["damage"] if (item["source"], item["offset"], item["reason"]) not in indexed
        ]
        if found:
            first, others = found[0], f", and {len(found) - 1:,} more" if len(found) > 1 else ""
            where = f"{provenance['sources'][first['source']]['name']} at byte {first['offset']:,}"
            self._summary.damage.append(Notice(order.stem, f"{where}: {first['reason']}{others}"))

    def _give_up(self, order: BuildTask, failure: Failure) -> None:
        self._summary.failed.append(Notice(order.stem, failure.reason, failure.detail))
        self._unfinished.add((order.partition.product.name, order.partition.start))
        self._supervisor.progress.advance(1)

    def _record(self) -> None:
        self._retire()
        self._catalog.sources.settle_gone()
        if not self._settings.dry_run:
            stac.update(self._out, self._catalog, self._pool, self._days.products(self._touched), self._summary)

    def _retire(self) -> None:
        """Remove stores whose data has moved to a sibling, once that sibling is published."""
        while self._obsolete:
            store = self._obsolete[-1]
            if store.period not in self._unfinished:
                if not self._settings.dry_run:
                    self._confirm_lock()
                    withdraw(self._out / store.subject, self._staging / uuid4().hex)
                self._catalog.stores.forget(store.subject)
                self._summary.removed.insert(0, Notice(store.subject, store.reason))
            self._obsolete.pop()
