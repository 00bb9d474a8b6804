"""Jobs, and the calls that they are made of.

A job is a generator that runs on the driver. It yields a list of calls to be made anywhere, and gets back their
results or has a `Failure` thrown in. So a job reads from top to bottom like a function, while the driver interleaves
many of them; this is the coroutine scheduler of PEP 342. A call may be made twice if a worker is lost.
"""

import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from satarc.pipeline.errors import SatarcError, unexpected
from satarc.readers.contract import BadInput
from satarc.writers.storage import StorageError

Call = Callable[[], Any]
Job = Generator[Sequence[Call], list[Any], None]

Item = TypeVar("Item")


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


def attempt(call: Call) -> Any:
    """Make a call, returning a failure rather than raising it."""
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
class Step:
    """The calls that a job is waiting for."""

    job: Generator[Sequence[Call], list[Any], Any]
    calls: Sequence[Call]
    results: dict[int, Any] = field(default_factory=dict)
    seconds: float | None = None
    """How long the last of them to come back took."""


class _Independent(list[Call]):
    """Calls of which each may fail alone: the job gets a `Failure` among the results, and has none thrown in."""


class Urgent(list[Call]):
    """Calls that go ahead of all others, because a store is absent until they are done."""


def _resume(job: Generator[Sequence[Call], list[Any], Any], step: Step | None, results: list[Any]) -> Sequence[Call]:
    """Run a job up to its next calls. It ends by raising StopIteration."""
    failure = next((result for result in results if isinstance(result, Failure)), None)
    if step is None:
        calls = next(job)
    else:
        calls = job.throw(failure) if failure and not isinstance(step.calls, _Independent) else job.send(results)
    while not calls:
        calls = job.send([])
    return calls


def advance(job: Job, step: Step | None = None, results: Sequence[Any] = ()) -> Step | None:
    """Give a job the results of its last step. Return its next step, or None if it has ended."""
    try:
        return Step(job, _resume(job, step, list(results)))
    except StopIteration:
        return None


def side_by_side(
    jobs: Sequence[Generator[Sequence[Call], list[Any], Item]],
) -> Generator[Sequence[Call], list[Any], list[Item | Failure]]:
    """Run several jobs within one, a step of each at a time. Return the result or the failure of each."""
    outcomes: dict[int, Item | Failure] = {}
    steps: dict[int, Step] = {}
    results: Iterator[Any] = iter(())
    while len(outcomes) < len(jobs):
        for number, job in ((number, job) for number, job in enumerate(jobs) if number not in outcomes):
            step = steps.pop(number, None)
            try:
                steps[number] = Step(job, _resume(job, step, list(islice(results, len(step.calls) if step else 0))))
            except StopIteration as stop:
                outcomes[number] = stop.value
            except Failure as failure:
                outcomes[number] = failure
        results = iter((yield _Independent(call for _, step in sorted(steps.items()) for call in step.calls)))
    return [outcomes[number] for number in range(len(jobs))]
