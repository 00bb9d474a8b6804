"""Whether one driver can keep 500 workers busy on a month of GRB, by simulation from measured costs.

The real `in_batches` and `Driver` hand jobs with the costs of `driver_costs` to simulated workers, on a clock that also
counts their own logic. The network takes no time, and the storage is as fast as this disk.
"""

import heapq
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from pathlib import Path
from types import SimpleNamespace

from benchmarks.driver_costs import CallCost, HourCost, JobCost, hour_cost, shipment_cost
from benchmarks.measure import Row, compile_decoder
from satarc.pipeline.compute import driver, pool
from satarc.pipeline.compute.jobs import Job
from satarc.pipeline.compute.progress import Supervisor

WORKERS, HOURS = (500, 250), 30 * 24


class _Cluster:
    """Workers that take shipments in the order sent. The driver does one thing at a time, and `now` is its clock."""

    def __init__(self, workers: int, dask_seconds: float) -> None:
        self.width, self._dask_seconds = 2 * workers, dask_seconds
        self.now = self.busy = self.waited = 0.0
        self._free = [0.0] * workers
        self._out: list[tuple[float, int, driver.Shipment, driver.Timed]] = []
        self._sent, self._cpu = 0, time.thread_time()

    def _count_own_logic(self) -> None:
        before, self._cpu = self._cpu, time.thread_time()
        self.now += self._cpu - before

    def send(self, shipment: driver.Shipment) -> None:
        self._count_own_logic()
        calls = [call.args[0] for call in shipment.calls]
        self.now += self._dask_seconds + sum(call.packing for call in calls)
        made = 1 + bisect_left(list(accumulate(call.worker for call in calls)), shipment.seconds)
        timed = [(None, call.worker) for call in calls[:made]]
        seconds = sum(own for _, own in timed)
        end = max(self._free[0], self.now) + seconds
        heapq.heapreplace(self._free, end)
        self.busy, self._sent = self.busy + seconds, self._sent + 1
        heapq.heappush(self._out, (end, self._sent, shipment, timed))

    def receive(self) -> tuple[driver.Shipment, driver.Timed]:
        self._count_own_logic()
        end, _, shipment, timed = heapq.heappop(self._out)
        self.waited, self.now = self.waited + max(end - self.now, 0), max(self.now, end)
        return shipment, timed


def _simulate(costs: list[JobCost], workers: int, hours: int, dask_seconds: float) -> _Cluster:
    def job(cost: JobCost, steps: list[list[partial]]) -> Job:
        cluster.now += cost.resumes[0]
        for step, seconds in zip(steps, cost.resumes[1:], strict=True):
            yield step
            cluster.now += seconds

    hour = [(cost, [[partial(_named(call.kind), call) for call in step] for step in cost.steps]) for cost in costs]
    cluster = _Cluster(workers, dask_seconds)
    stand_in = SimpleNamespace(workers=cluster, width=cluster.width)
    pool.in_batches(Supervisor(), stand_in, "simulated", hour * hours, lambda item: job(*item), print)
    return cluster


def _named(kind: str) -> Callable[[CallCost], None]:
    """The driver tells kinds of calls apart by the names of their functions."""

    def function(call: CallCost) -> None: ...

    function.__qualname__ = kind
    return function


def simulated_rows(hour: HourCost, dask_seconds: float, workers: int, hours: int = HOURS) -> Iterator[Row]:
    index, build = (_simulate(costs, workers, hours, dask_seconds) for costs in (hour.index, hour.build))
    job = f"{workers} simulated workers on {hours // 24} days of GRB, busy"
    note = f"{build.now:,.0f} s, of which the driver is busy {1 - build.waited / build.now:.0%}"
    yield Row(f"{job} while building", "", 100 * build.busy / build.now / workers, ">=", 90, " %", note)
    busy = (index.busy + build.busy) / (index.now + build.now + hours * hour.alone) / workers
    note = f"{index.now:,.0f} s of indexing, and {hours * hour.alone:,.0f} s in which only the driver works"
    yield Row(f"{job} over the whole run", "", 100 * busy, ">=", 90, " %", note)


def cost_rows(hour: HourCost, dask_seconds: float) -> Iterator[Row]:
    calls = [call for cost in hour.build for step in cost.steps for call in step]
    yield Row("Driver, dask's cost of a shipment", "", 1e3 * dask_seconds, unit=" ms")
    note = f"an hour has {len(calls):,} calls, which take the workers {sum(call.worker for call in calls):,.0f} s"
    yield Row("Driver, packing a GRB call", "", 1e3 * sum(c.packing for c in calls) / len(calls), unit=" ms", note=note)
    own, note = sum(sum(cost.resumes) for cost in hour.build), f"an hour has {len(hour.build)} stores"
    yield Row("Driver, preparing and publishing a GRB store", "", 1e3 * own / len(hour.build), unit=" ms", note=note)
    yield Row("Driver, planning and recording an hour of GRB", "", hour.alone, unit=" s")


def rows(scratch: Path) -> Iterator[Row]:
    compile_decoder()
    costs = hour_cost(scratch), shipment_cost()
    yield from cost_rows(*costs)
    for workers in WORKERS:
        yield from simulated_rows(*costs, workers)
