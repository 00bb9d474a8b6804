"""Working through many items in batches, each of which is one task to the supervisor."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import count, islice
from typing import TypeVar

from satarc.pipeline.compute.pool import Failure, Job, Pool
from satarc.pipeline.compute.progress import Supervisor
from satarc.writers.storage import StorageError

Item = TypeVar("Item")

BATCH = 256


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
