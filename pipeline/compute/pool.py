"""Running work in this process or on dask, through one code path.

A job is a generator that runs on the driver. It yields a list of calls to be made anywhere, and gets back their
results or has a `Failure` thrown in. So a job reads from top to bottom like a function, while the driver interleaves
many of them; this is the coroutine scheduler of PEP 342, with dask futures as its events.

Only a window of calls is submitted at a time, so no large graph is ever built. When a worker dies, dask cannot say
which of its calls was to blame. Each of them is then tried again with nothing else in flight, and one that kills its
worker `_TRIES_ALONE` more times is given up.

Items are grouped into batches, and a batch is one task to Prefect, because a task costs far more than a dask call.
"""

from __future__ import annotations

import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice
from typing import TYPE_CHECKING, Any, Self, TypeVar

from satarc.pipeline.compute import clusters
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.errors import SatarcError, unexpected
from satarc.pipeline.output.provenance import software
from satarc.readers.contract import BadInput
from satarc.writers.storage import StorageError

if TYPE_CHECKING:
    from distributed import Client

Call = Callable[[], Any]
Job = Generator[Sequence[Call], list[Any], None]

Item = TypeVar("Item")

BATCH = 256
_TRIES_ALONE = 2


@dataclass
class Failure(Exception):
    reason: str
    transient: bool = False
    """The storage failed in a way that may not last."""
    kills_worker: bool = False
    """The call killed its worker again and again."""
    detail: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.reason, self.transient, self.kills_worker, self.detail)


def attempt(call: Call, expected_software: Mapping[str, str] | None = None) -> Any:
    """Make a call, returning a failure rather than raising it."""
    if expected_software and (difference := clusters.mismatch(expected_software, software())):
        return SatarcError(f"a worker that joined the cluster {difference}")
    try:
        return call()
    except StorageError as fault:
        return Failure(str(fault), transient=fault.transient)
    except (BadInput, SatarcError) as error:
        return Failure(str(error), transient=isinstance(error.__cause__, StorageError) and error.__cause__.transient)
    except Exception as error:
        return Failure(unexpected(error), detail=traceback.format_exc())


def attempt_each(calls: Sequence[Call]) -> list[Any]:
    """Make several small calls as one, in which each may fail alone."""
    return [attempt(call) for call in calls]


@dataclass
class _Step:
    """The calls that a job is waiting for."""

    job: Generator[Sequence[Call], list[Any], Any]
    calls: Sequence[Call]
    results: dict[int, Any] = field(default_factory=dict)


class _Independent(list[Call]):
    """Calls of which each may fail alone: the job gets a `Failure` among the results, and has none thrown in."""


def _resume(job: Generator[Sequence[Call], list[Any], Any], step: _Step | None, results: list[Any]) -> Sequence[Call]:
    """Run a job up to its next calls. It ends by raising StopIteration."""
    failure = next((result for result in results if isinstance(result, Failure)), None)
    if step is None:
        calls = next(job)
    else:
        calls = job.throw(failure) if failure and not isinstance(step.calls, _Independent) else job.send(results)
    while not calls:
        calls = job.send([])
    return calls


def _advance(job: Job, step: _Step | None = None, results: Sequence[Any] = ()) -> _Step | None:
    try:
        return _Step(job, _resume(job, step, list(results)))
    except StopIteration:
        return None


def side_by_side(
    jobs: Sequence[Generator[Sequence[Call], list[Any], Item]],
) -> Generator[Sequence[Call], list[Any], list[Item | Failure]]:
    """Run several jobs within one, a step of each at a time. Return the result or the failure of each."""
    outcomes: dict[int, Item | Failure] = {}
    steps: dict[int, _Step] = {}
    results: Iterator[Any] = iter(())
    while len(outcomes) < len(jobs):
        for number, job in ((number, job) for number, job in enumerate(jobs) if number not in outcomes):
            step = steps.pop(number, None)
            try:
                steps[number] = _Step(job, _resume(job, step, list(islice(results, len(step.calls) if step else 0))))
            except StopIteration as stop:
                outcomes[number] = stop.value
            except Failure as failure:
                outcomes[number] = failure
        results = iter((yield _Independent(call for _, step in sorted(steps.items()) for call in step.calls)))
    return [outcomes[number] for number in range(len(jobs))]


class Pool:
    """Starts a cluster only when there is work that is worth one."""

    def __init__(self, settings: Compute) -> None:
        self._settings = settings
        self._stack = ExitStack()
        self._client: Client | None = None

    def __enter__(self) -> Self:
        if self._settings.scheduler:
            self._connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _connect(self) -> None:
        self._client = self._client or self._stack.enter_context(clusters.connect(self._settings))

    def expect(self, *, heavy: bool) -> None:
        """Announce that there is work, and whether it is enough to repay the seconds that a cluster takes to start."""
        workers = self._settings.workers or (clusters.cores() if heavy else 1)
        if workers > 1 or (heavy and self._settings.cluster):
            self._connect()

    @property
    def width(self) -> int:
        """How many calls are submitted at once."""
        return clusters.window(self._client, self._settings) if self._client else 1

    def drive(self, jobs: Iterable[Job]) -> None:
        if self._client is not None:
            _Driver(self._client, self.width, iter(jobs)).run()
            return
        for job in jobs:
            step = _advance(job)
            while step:
                step = _advance(job, step, attempt_each(step.calls))


class _Driver:
    def __init__(self, client: Client, window: int, jobs: Iterator[Job]) -> None:
        from distributed import as_completed

        self._client, self._window, self._jobs = client, window, jobs
        self._completed = as_completed(loop=client.loop)
        self._flying: dict[Any, tuple[_Step, int, int]] = {}
        self._ready: deque[tuple[_Step, int]] = deque()
        # A dying worker takes innocent calls with it, so each is tried again with nothing else in flight.
        self._suspects: deque[tuple[_Step, int, int]] = deque()

    def run(self) -> None:
        self._top_up()
        while self._flying:
            self._collect(next(self._completed))
            self._top_up()

    def _top_up(self) -> None:
        if self._suspects:
            if not self._flying:
                self._submit(*self._suspects.popleft())
            return
        while len(self._flying) < self._window:
            if self._ready:
                self._submit(*self._ready.popleft(), 0)
            elif job := next(self._jobs, None):
                self._queue(_advance(job))
            else:
                return

    def _queue(self, step: _Step | None) -> None:
        if step:
            self._ready.extend((step, number) for number in range(len(step.calls)))

    def _submit(self, step: _Step, number: int, deaths: int) -> None:
        future = self._client.submit(attempt, step.calls[number], software(), pure=False)
        self._flying[future] = step, number, deaths
        self._completed.add(future)

    def _collect(self, future: Any) -> None:
        from distributed import KilledWorker

        step, number, deaths = self._flying.pop(future)
        try:
            result = future.result()
        except KilledWorker:
            if deaths < _TRIES_ALONE:
                self._suspects.append((step, number, deaths + 1))
                return
            result = Failure("it killed its worker each time, by a crash or for want of memory", kills_worker=True)
        except Exception as error:
            raise SatarcError(f"the cluster failed ({error}); run again to finish the job") from error
        finally:
            future.release()
        if isinstance(result, SatarcError):
            raise result
        step.results[number] = result
        if len(step.results) == len(step.calls):
            self._queue(_advance(step.job, step, [step.results[number] for number in range(len(step.calls))]))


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

    def guarded(item: Item, left: list[tuple[Item, Failure]]) -> Job:
        try:
            try:
                yield from job(item)
            except StorageError as fault:
                raise Failure(str(fault), transient=fault.transient) from fault
        except Failure as failure:
            if failure.transient:
                left.append((item, failure))
            else:
                fail(item, failure)

    def work(pending: list[tuple[Item, Failure]]) -> None:
        left: list[tuple[Item, Failure]] = []
        pool.drive(guarded(item, left) for item, _ in pending)
        pending[:] = left
        if left:
            raise _Unfinished(left[0][1].reason, transient=True)

    remaining = iter(items)
    for number in count(1):
        pending = [(item, Failure("not tried")) for item in islice(remaining, max(BATCH, 16 * pool.width))]
        if not pending:
            return
        try:
            supervisor.stage(f"{stage} {number}", partial(work, pending))
        except _Unfinished:
            for item, failure in pending:
                fail(item, failure)
