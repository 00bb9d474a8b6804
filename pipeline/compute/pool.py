"""Running jobs in this process or on dask, through one code path.

Items are counted off in batches, and a batch is one task to Prefect, because a task costs far more than a dask call.
A batch is no barrier: it ends when so many items have, and the workers carry on with the next meanwhile.
"""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial
from itertools import count
from typing import Generic, Self, TypeVar

from satarc.pipeline.compute import batch_system, clusters
from satarc.pipeline.compute.batch_jobs import BatchJobs
from satarc.pipeline.compute.driver import Driver, InProcess, Workers
from satarc.pipeline.compute.jobs import Call, Failure, Job, attempt, attempt_each, side_by_side
from satarc.pipeline.compute.progress import Progress, Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.writers.storage import StorageError

__all__ = ["Call", "Failure", "Job", "Pool", "attempt", "attempt_each", "in_batches", "side_by_side"]

Item = TypeVar("Item")

BATCH = 256


class Pool:
    """Starts a cluster only when there is work that is worth one."""

    def __init__(self, settings: Compute, progress: Progress | None = None) -> None:
        self._settings, self._progress = settings, progress or Progress()
        self._stack = ExitStack()
        self._on_dask: Workers | None = None

    def __enter__(self) -> Self:
        if self._settings.cluster:
            batch_system.check_settings(self._settings.cluster)
        if self._settings.scheduler:
            self._connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _connect(self) -> None:
        settings, batch_jobs = self._settings, None
        client = self._stack.enter_context(clusters.connect(settings))

        from satarc.pipeline.compute.dask_workers import DaskWorkers

        if settings.cluster:
            batch_jobs = self._stack.enter_context(
                BatchJobs(client, settings.cluster, batch_system.log_folder(settings))
            )
        self._on_dask = DaskWorkers(client, settings, batch_jobs, self._progress)

    def expect(self, *, heavy: bool) -> None:
        """Announce that there is work, and whether it is enough to repay the seconds that a cluster takes to start."""
        workers = self._settings.workers or (clusters.cores() if heavy else 1)
        if not self._on_dask and (workers > 1 or (heavy and self._settings.cluster)):
            self._connect()

    @property
    def workers(self) -> Workers:
        return self._on_dask or InProcess()

    @property
    def width(self) -> int:
        """How many calls are submitted at once, at least."""
        return self.workers.width

    def drive(self, jobs: Iterable[Job]) -> None:
        with closing(Driver(self.workers, jobs)) as driver:
            driver.run()


class _Unfinished(StorageError):
    """Some items of a batch met a transient error."""


def in_batches(
    supervisor: Supervisor,
    pool: Pool,
    stage: str,
    items: Iterable[Item],
    job: Callable[[Item], Job],
    fail: Callable[[Item, Failure], None],
) -> None:
    """Run a job for each item. When a batch is retried, only the items that met a transient error are done again."""
    first_tries: _Tries[Item] = _Tries(job, fail)

    def work(left: list[tuple[Item, Failure]]) -> None:
        if left:
            tries, goal = _Tries(job, fail), len(left)
            driver.add([tries.run(item) for item, _ in left])
        else:
            tries, goal = first_tries, first_tries.ended + max(BATCH, 16 * pool.width)
        driver.run(until=lambda: tries.ended >= goal)
        left[:], tries.left = tries.left, []
        if left:
            raise _Unfinished(left[0][1].reason, transient=True)

    with closing(Driver(pool.workers, map(first_tries.run, items))) as driver:
        for number in count(1):
            if not (driver.has_work or first_tries.left):
                return
            left: list[tuple[Item, Failure]] = []
            try:
                supervisor.stage(f"{stage} {number}", partial(work, left))
            except _Unfinished:
                for item, failure in left:
                    fail(item, failure)


class _Tries(Generic[Item]):
    """Counts the items that end, and keeps those that met a transient error."""

    def __init__(self, job: Callable[[Item], Job], fail: Callable[[Item, Failure], None]) -> None:
        self._job, self._fail = job, fail
        self.ended = 0
        self.left: list[tuple[Item, Failure]] = []

    def run(self, item: Item) -> Job:
        try:
            try:
                yield from self._job(item)
            except StorageError as fault:
                raise Failure(str(fault), transient=fault.transient) from fault
        except Failure as failure:
            if failure.transient:
                self.left.append((item, failure))
            else:
                self._fail(item, failure)
        self.ended += 1
