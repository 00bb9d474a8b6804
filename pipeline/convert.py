"""A conversion from end to end: scan, index, stitch, plan, build, publish and record. Start reading here."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from itertools import chain

from satarc.pipeline.compute.pool import Failure, Job, Pool, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute, Settings
from satarc.pipeline.output import stac
from satarc.pipeline.output.alerts import Alerts
from satarc.pipeline.output.catalog import CorruptCatalog, copy_of_catalog, fatal_errors
from satarc.pipeline.output.guard import Guard
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.output.runs import recorded
from satarc.pipeline.output.sharing import Session, join_output, look_at_output
from satarc.pipeline.registry import make_readers
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.build import HEAVY_BYTES
from satarc.pipeline.stages.days import TouchedDays
from satarc.pipeline.stages.estimate import Estimate
from satarc.pipeline.stages.index import Indexer
from satarc.pipeline.stages.plan import Planner
from satarc.pipeline.stages.publish import Publisher, foresee
from satarc.pipeline.stages.scan import Scanner
from satarc.pipeline.stages.stitch import RecoveredCuts, Streams, gather_streams, stitch
from satarc.pipeline.stages.tasks import PeriodTask, PlanDecision, TaskQueue
from satarc.pipeline.summary import Notice, Summary, name_some
from satarc.writers.storage import LocalPath, storage_path

_HEAVY_TASKS = 200


def convert(settings: Settings, supervisor: Supervisor | None = None) -> Summary:
    try:
        return _convert(settings, supervisor or Supervisor())
    except CorruptCatalog:
        return _convert(settings, supervisor or Supervisor())


def _convert(settings: Settings, supervisor: Supervisor) -> Summary:
    started, clock = datetime.now(UTC), time.monotonic()
    out = storage_path(settings.out)
    summary = Summary(out=unpack.printable(out.url), dry_run=settings.dry_run)
    with fatal_errors(settings.out), ExitStack() as stack:
        scanner = Scanner(settings.sources, out, settings.exclude, partial(_was_converted, settings))
        stack.callback(unpack.forget)
        # The pool opens first, so that a bad scheduler address leaves no output behind; and it closes before the
        # leases are let go, so that no worker is still writing in the output.
        workers = stack.enter_context(ExitStack())
        pool = workers.enter_context(Pool(settings, supervisor.progress))
        session = stack.enter_context(look_at_output(out) if settings.dry_run else join_output(out))
        if not settings.dry_run:
            stack.enter_context(recorded(out, settings, summary, started))
        stack.callback(workers.close)
        alerts = Alerts(settings, session.catalog)
        supervisor.watch(summary.failed, alerts.is_known)
        with fatal_errors(settings.out):
            _Run(settings, supervisor, pool, session, summary).run(scanner)
        alerts.review(summary)
        alerts.save(session)
        summary.seconds = round(time.monotonic() - clock, 3)
    return summary


def _was_converted(settings: Settings, prefix: str, matches: Callable[[str], bool]) -> bool:
    """With `allow_shrink`, a source that names no file stays an error, as it would drop all that it ever held."""
    if settings.allow_shrink:
        return False
    with copy_of_catalog(storage_path(settings.out)) as catalog:
        known = chain(catalog.scope.deleted_files(prefix), catalog.scope.unnamed_files(prefix))
        return any(map(catalog.sources.has_fed_a_store, filter(matches, known)))


class _Run:
    """It works in rounds, each on the days that no other run holds. A run that is alone has one round."""

    def __init__(
        self, settings: Settings, supervisor: Supervisor, pool: Pool, session: Session, summary: Summary
    ) -> None:
        self._settings, self._supervisor, self._pool, self._summary = settings, supervisor, pool, summary
        self._out, self._session, self._catalog = storage_path(settings.out), session, session.catalog
        self._readers = make_readers(settings.options)
        self._indexer = Indexer(settings, self._readers, self._catalog, pool, supervisor, summary)
        self._days = TouchedDays(settings, self._readers, self._catalog)
        self._guard = Guard(self._out, session.staging, self._catalog, self._days.obstacles, session.confirm)
        self._cuts = RecoveredCuts()
        self._estimate = Estimate(self._out)
        self._done: set[FormatDay] = set()

    def run(self, scanner: Scanner) -> None:
        summary, wait = self._summary, self._settings.wait_seconds
        self._supervisor.stage("scan", partial(self._scan, scanner))
        self._indexer.index("index")
        self._round()
        while left := self._days.find() - self._done:
            if not self._session.take(left, wait, self._supervisor.progress.note):
                reason = f"another run ({self._session.holders(left)}) still held it after {wait:g} seconds"
                summary.failed += [Notice(str(day), f"{reason}; run again, or raise wait_seconds") for day in left]
                break
            self._round()
        self._indexer.report()
        for notices in (summary.written, summary.removed, summary.warnings, summary.failed, summary.damage):
            # A stage that was tried again has said some things twice.
            notices[:] = sorted(dict.fromkeys(notices), key=lambda notice: notice.subject)

    def _scan(self, scanner: Scanner) -> None:
        self._catalog.stores.refresh_if_new()
        self._indexer.scan(scanner)

    def _round(self) -> None:
        stage, leased = self._supervisor.stage, set[FormatDay]()
        days = sorted(self._gather(leased), reverse=True)
        for entry, failure in self._cuts.failures:
            self._summary.failed.append(Notice(entry.label, failure.reason, failure.detail))
            self._indexer.mark_unreadable(entry.route.url)
        planner = Planner(self._safe_settings(), self._readers, self._catalog, self._cuts, self._days.obstacles)
        with TaskQueue() as tasks:
            stage("plan", partial(self._plan, planner, days, tasks))
            # This also tells the other runs of the sources, before any store is made from them.
            stage("share the index", partial(self._session.release, leased - tasks.days))
            self._weigh_plan()
            if tasks.count:
                self._build(tasks)
        for (name, product), size in tasks.product_bytes.items():
            if advice := self._readers[name].advice(product, size):
                self._summary.warnings.append(Notice(name, advice))
        stage("record", partial(self._record, leased))
        self._done |= leased

    def _gather(self, leased: set[FormatDay]) -> set[FormatDay]:
        """Lease the touched days, catch up with their stores and other files, stitch them, and return those to plan.

        What is found across a cut may touch one more day, so this goes on until no day is added.
        """
        stitched: set[FormatDay] | None = None
        while True:
            new = self._session.take(self._days.find() - self._done) - leased
            leased |= new
            self._supervisor.stage("list stores", partial(self._days.refresh_stores, new))
            if self._session.has_heard_news():
                self._indexer.check_named_again()
                stitched = None
            self._indexer.check(self._catalog.scope.unnamed_files_near(leased if stitched is None else new))
            self._indexer.index("index neighbours")
            counts = {day: self._days.settled_count(day) for day in leased}
            days = {day for day, count in counts.items() if count is None}
            if stitched is not None and days <= stitched:
                self._summary.unchanged += sum(filter(None, counts.values()))
                return days
            stitched = days
            streams = gather_streams(self._catalog, self._readers, days)
            if self._indexer.check(entry.route.url for entry in (*streams.wanted, *streams.nearby)):
                self._indexer.index("index neighbours")
                streams = gather_streams(self._catalog, self._readers, days)
            self._supervisor.stage("join cut files", partial(self._stitch, streams))

    def _stitch(self, streams: Streams) -> None:
        self._cuts = stitch(self._catalog, self._readers, self._pool, streams)

    def _safe_settings(self) -> Settings:
        """A source that seems to be gone may lie in a place that could not be read, so nothing shrinks then."""
        if not (self._settings.allow_shrink and (unreadable := self._indexer.unreadable())):
            return self._settings
        message = f"it has no effect in this run, because {name_some(unreadable)} could not be read"
        self._summary.failed.append(Notice("--allow-shrink", message))
        return self._settings.model_copy(update={"allow_shrink": False})

    def _plan(self, planner: Planner, days: list[FormatDay], tasks: TaskQueue) -> None:
        """Each day leaves the list once it is planned, so that this stage can be tried again."""
        while days:
            work = list(planner.plan(days[-1]))
            day = days.pop()
            for item in work:
                if isinstance(item, PeriodTask) and (self._settings.dry_run or isinstance(self._out, LocalPath)):
                    self._estimate.add(item)
                if isinstance(item, PeriodTask) and (item.may_lose_data or not self._settings.dry_run):
                    tasks.add(day, item)
                else:
                    self._report(item)
            if all(isinstance(item, PlanDecision) and item.kind == "unchanged" for item in work):
                self._days.settle(day, len(work))
        self._catalog.commit()

    def _weigh_plan(self) -> None:
        """Warn before the building starts, while there is still time to stop the run."""
        estimate, self._estimate = self._estimate, Estimate(self._out)
        for shortage in estimate.shortages():
            self._summary.warnings.append(shortage)
            if not self._settings.dry_run:
                self._supervisor.progress.note(f"warning: {shortage}")
        if self._settings.dry_run:
            self._summary.estimated_bytes += estimate.bytes
            self._summary.estimated_files += estimate.files

    def _report(self, item: PeriodTask | PlanDecision) -> None:
        summary = self._summary
        if isinstance(item, PlanDecision):
            summary.unchanged += item.kind == "unchanged"
            if item.kind != "unchanged":
                (summary.failed if item.kind == "refused" else summary.waiting).append(
                    Notice(item.subject, item.reason)
                )
        else:
            foresee(item, summary)

    def _build(self, tasks: TaskQueue) -> None:
        """A dry run comes here only with periods that lack a source, and builds those on this machine."""
        progress = self._supervisor.progress
        with ExitStack() as stack:
            pool = self._pool
            if self._settings.dry_run:
                pool = stack.enter_context(Pool(Compute(workers=self._settings.workers)))
            publisher = Publisher(self._out, self._session.staging, self._catalog, self._guard, self._summary)

            def job(task: PeriodTask) -> Job:
                yield from publisher.run(task)
                progress.advance(1)

            def give_up(task: PeriodTask, failure: Failure) -> None:
                self._summary.failed.append(Notice(task.subject, failure.reason, failure.detail))
                progress.advance(1)

            pool.expect(heavy=tasks.count > _HEAVY_TASKS or tasks.product_bytes.total() > HEAVY_BYTES)
            progress.begin("build", tasks.count, "partitions")
            in_batches(self._supervisor, pool, "build", tasks, job, give_up)
            progress.end()

    def _record(self, days: set[FormatDay]) -> None:
        told = "it was converted and has been deleted; its data stays in the stores"
        self._summary.gone += [Notice(unpack.printable(url), told) for url in self._catalog.sources.settle_gone()]
        if not self._settings.dry_run:
            stac.update(self._out, self._session, self._pool, self._days.products(days), self._summary)
        self._session.release_all()
