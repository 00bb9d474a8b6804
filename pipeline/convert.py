"""A conversion from end to end: scan, index, stitch, plan, build, publish and record. Start reading here."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO
from uuid import uuid4

from satarc.pipeline.compute.pool import Failure, Job, Pool, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute, Settings
from satarc.pipeline.output import stac
from satarc.pipeline.output.alerts import Alerts
from satarc.pipeline.output.catalog import Catalog, CorruptCatalog, fatal_errors, open_catalog
from satarc.pipeline.output.guard import Guard, recover_stores
from satarc.pipeline.output.lock import locked
from satarc.pipeline.output.paths import RUNS, STAGING
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.output.runs import recorded
from satarc.pipeline.registry import make_readers
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.build import HEAVY_BYTES
from satarc.pipeline.stages.days import TouchedDays
from satarc.pipeline.stages.index import Indexer
from satarc.pipeline.stages.plan import Planner
from satarc.pipeline.stages.publish import OBSOLETE, Publisher
from satarc.pipeline.stages.scan import Scanner
from satarc.pipeline.stages.stitch import RecoveredCuts, Streams, gather_streams, stitch
from satarc.pipeline.stages.tasks import PeriodTask, PlanDecision
from satarc.pipeline.summary import Notice, Summary, name_some
from satarc.writers.storage import StorageError, StoragePath, storage_path

_HEAVY_TASKS = 200


def convert(settings: Settings, supervisor: Supervisor | None = None) -> Summary:
    try:
        return _convert(settings, supervisor or Supervisor())
    except CorruptCatalog:
        return _convert(settings, supervisor or Supervisor())


def _convert(settings: Settings, supervisor: Supervisor) -> Summary:
    started, clock = datetime.now(UTC), time.monotonic()
    out = storage_path(settings.out)
    scanner = Scanner(settings.sources, out, settings.exclude)
    summary = Summary(out=unpack.printable(out.url), dry_run=settings.dry_run)
    with fatal_errors(settings.out), ExitStack() as stack:
        stack.callback(unpack.forget)
        # The pool opens first, so that a bad scheduler address leaves no output behind; and it closes before the
        # output is let go, so that no worker is still writing there.
        workers = stack.enter_context(ExitStack())
        pool = workers.enter_context(Pool(settings))
        confirm = stack.enter_context(nullcontext(lambda: None) if settings.dry_run else _held(out))
        if not settings.dry_run:
            stack.enter_context(recorded(out, settings, summary, started))
        stack.callback(workers.close)
        with fatal_errors(settings.out), open_catalog(out, keep_changes=not settings.dry_run) as catalog:
            alerts = Alerts(settings, catalog)
            supervisor.watch(summary.failed, alerts.is_known)
            _Run(settings, supervisor, pool, catalog, stack.enter_context(TemporaryFile()), confirm, summary).run(
                scanner
            )
            alerts.review(summary)
        alerts.save()
        summary.seconds = round(time.monotonic() - clock, 3)
    return summary


@contextmanager
def _held(out: StoragePath) -> Iterator[Callable[[], None]]:
    """Lock the output, and clear away what a run that crashed left in it."""
    with locked(out) as confirm:
        recover_stores(out)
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
        tasks: IO[bytes],
        confirm_lock: Callable[[], None],
        summary: Summary,
    ) -> None:
        self._settings, self._supervisor, self._pool, self._catalog = settings, supervisor, pool, catalog
        self._out = storage_path(settings.out)
        self._readers = make_readers(settings.options)
        self._days = TouchedDays(settings, self._readers, catalog)
        self._guard = Guard(self._out, catalog, self._days.obstacles, confirm_lock)
        self._touched: set[FormatDay] = set()
        self._summary = summary
        self._cuts = RecoveredCuts()
        # The plan waits on disk, so that the driver's memory does not grow with the archive.
        self._tasks, self._task_count, self._task_bytes = tasks, 0, 0

    def run(self, scanner: Scanner) -> None:
        stage, summary = self._supervisor.stage, self._summary
        indexer = Indexer(self._settings, self._readers, self._catalog, self._pool, self._supervisor, summary)
        stage("scan", partial(self._scan, indexer, scanner))
        indexer.index("index")
        days = sorted(self._gather(indexer), reverse=True)
        for entry, failure in self._cuts.failures:
            summary.failed.append(Notice(entry.label, failure.reason, failure.detail))
            indexer.mark_unreadable(entry.route.url)
        indexer.report()
        planner = Planner(self._safe_settings(indexer), self._readers, self._catalog, self._cuts, self._days.obstacles)
        stage("plan", partial(self._plan, planner, days))
        if self._task_count:
            self._build()
        stage("record", self._record)
        for notices in (summary.written, summary.removed, summary.warnings, summary.failed, summary.damage):
            # A stage that was tried again has said some things twice.
            notices[:] = sorted(dict.fromkeys(notices), key=lambda notice: notice.subject)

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

    def _safe_settings(self, indexer: Indexer) -> Settings:
        """A source that seems to be gone may lie in a place that could not be read, so nothing shrinks then."""
        if not (self._settings.allow_shrink and indexer.unreadable):
            return self._settings
        message = f"it has no effect in this run, because {name_some(set(indexer.unreadable))} could not be read"
        self._summary.failed.append(Notice("--allow-shrink", message))
        return self._settings.model_copy(update={"allow_shrink": False})

    def _plan(self, planner: Planner, days: list[FormatDay]) -> None:
        """Each day leaves the list once it is planned, so that this stage can be tried again."""
        while days:
            work = list(planner.plan(days[-1]))
            day = days.pop()
            for item in work:
                self._take(item)
            if all(isinstance(item, PlanDecision) and item.kind == "unchanged" for item in work):
                self._days.settle(day, len(work))
        self._catalog.commit()

    def _take(self, item: PeriodTask | PlanDecision) -> None:
        summary = self._summary
        if isinstance(item, PlanDecision):
            summary.unchanged += item.kind == "unchanged"
            if item.kind != "unchanged":
                (summary.failed if item.kind == "refused" else summary.waiting).append(
                    Notice(item.subject, item.reason)
                )
        elif self._settings.dry_run and not item.missing:
            summary.written += [Notice(own.stem + suffix, own.reason) for own in item.builds for suffix in own.suffixes]
            summary.removed += [Notice(path, OBSOLETE) for path in item.obsolete]
        else:
            pickle.dump(item, self._tasks)
            self._task_count += 1
            self._task_bytes += sum(own.source_bytes for own in item.builds)

    def _build(self) -> None:
        """A dry run comes here only with periods that lack a source, and builds those on this machine."""
        progress = self._supervisor.progress
        with ExitStack() as stack:
            pool, staging = self._pool, self._out / STAGING / uuid4().hex
            if self._settings.dry_run:
                staging = storage_path(stack.enter_context(TemporaryDirectory(prefix="satarc-")))
                pool = stack.enter_context(Pool(Compute(workers=self._settings.workers)))
            publisher = Publisher(self._out, staging, self._catalog, self._guard, self._summary)

            def job(task: PeriodTask) -> Job:
                yield from publisher.run(task)
                progress.advance(1)

            def give_up(task: PeriodTask, failure: Failure) -> None:
                self._summary.failed.append(Notice(task.subject, failure.reason, failure.detail))
                progress.advance(1)

            self._tasks.seek(0)
            tasks = (pickle.load(self._tasks) for _ in range(self._task_count))
            pool.expect(heavy=self._task_count > _HEAVY_TASKS or self._task_bytes > HEAVY_BYTES)
            progress.begin("build", self._task_count, "partitions")
            in_batches(self._supervisor, pool, "build", tasks, job, give_up)
            progress.end()

    def _record(self) -> None:
        told = "it was converted and has been deleted; its data stays in the stores"
        self._summary.gone += [Notice(unpack.printable(url), told) for url in self._catalog.sources.settle_gone()]
        if not self._settings.dry_run:
            stac.update(self._out, self._catalog, self._pool, self._days.products(self._touched), self._summary)
