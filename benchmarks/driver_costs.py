"""What an hour of the GRB broadcast costs the workers and the driver, call by call.

A few scenes of each sector, in one band of each resolution, are converted in this process. Their costs are then scaled
to the scenes and the bands of an hour in mode 6.
"""

import pickle
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from distributed.protocol.pickle import dumps

from benchmarks.captures import scene, write
from satarc import convert
from satarc.pipeline.compute.driver import Driver
from satarc.pipeline.compute.jobs import Call, Job, advance, attempt
from satarc.pipeline.compute.pool import Pool
from satarc.pipeline.config.settings import Compute
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import HOUR, SECOND

_BANDS = {2: 1, 3: 3, 16: 12}
"""How many bands have the resolution of each."""
_SECTORS = {"fd": (1, 6, 1), "conus": (1, 12, 1), "meso1": (6, 60, 2)}
"""The scenes that are converted, the scenes in an hour, and the number of such sectors."""
_FLASH_FILES = 30, 180
_FILES_AN_HOUR = 24
"""Five minutes each, of two polarisations."""
_SHIPMENT_SECONDS = 10
"""The work that travels together to one of 500 workers."""


class CallCost(NamedTuple):
    kind: str
    worker: float
    packing: float
    """The driver's seconds to pack the call and to unpack its result."""

    def times(self, factor: float) -> "CallCost":
        return CallCost(self.kind, factor * self.worker, factor * self.packing)


@dataclass
class JobCost:
    steps: list[list[CallCost]] = field(default_factory=list)
    resumes: list[float] = field(default_factory=list)
    """The driver's seconds before each step, and after the last."""

    @property
    def work(self) -> float:
        return sum(call.worker for step in self.steps for call in step)


class HourCost(NamedTuple):
    index: list[JobCost]
    build: list[JobCost]
    alone: float
    """The seconds in which only the driver works: scanning, planning and the STAC catalog."""


class _Stopwatch:
    """Wall time without the time spent waiting for a core, so that the disk counts and a busy machine does not."""

    def __init__(self) -> None:
        self._last = self._now()

    @staticmethod
    def _now() -> float:
        statistics = Path("/proc/thread-self/schedstat")
        return time.perf_counter() - (int(statistics.read_text().split()[1]) / 1e9 if statistics.exists() else 0)

    def lap(self) -> float:
        before, self._last = self._last, self._now()
        return max(self._last - before, 0)


def _make(calls: Sequence[Call]) -> tuple[list[CallCost], list[object]]:
    results, seconds = [], []
    for call in calls:
        copy, start = pickle.loads(dumps(call)), time.thread_time()
        results.append(attempt(copy))
        seconds.append(time.thread_time() - start)
    size, packing = max(int(_SHIPMENT_SECONDS * len(calls) / sum(seconds)), 1), 0.0
    for first in range(0, len(calls), size):
        answer, start = dumps(results[first : first + size]), time.thread_time()
        dumps(list(calls[first : first + size]))
        pickle.loads(answer)
        packing += time.thread_time() - start
    return [CallCost(calls[0].func.__name__, own, packing / len(calls)) for own in seconds], results


def _trace(archive: Path, out: Path) -> tuple[dict[str, JobCost], float]:
    """Return the cost of indexing and of each product's store, and the driver's seconds outside any job."""
    costs: dict[str, JobCost] = {}
    watch, alone = _Stopwatch(), 0.0

    def record(supervisor, pool, stage, items, job, fail) -> None:
        nonlocal alone
        alone += watch.lap()
        for item in items:
            cost = costs[item.subject.partition("/")[0] if stage == "build" else stage] = JobCost()
            step = advance(job(item))
            cost.resumes.append(watch.lap())
            while step:
                calls, results = _make(step.calls)
                cost.steps.append(calls)
                watch.lap()
                step = advance(step.job, step, results)
                cost.resumes.append(watch.lap())

    with patch("satarc.pipeline.convert.in_batches", record), patch("satarc.pipeline.stages.index.in_batches", record):
        summary = convert(archive, out, workers=1, prefect=False)
    if summary.exit_status:
        raise RuntimeError(f"the conversion failed: {summary.failed}")
    return costs, alone + watch.lap()


def _longer(cost: JobCost, factor: int) -> JobCost:
    """A store of more scenes has more tiles, and all else grows with them, except for publishing it."""
    steps = [step * factor if step[0].kind == "_write_tile" else [step[0].times(factor)] for step in cost.steps]
    return JobCost(steps, [*(seconds * factor for seconds in cost.resumes[:-1]), cost.resumes[-1]])


def hour_cost(scratch: Path) -> HourCost:
    start = broadcast.START // HOUR * HOUR

    def band(number: int) -> Iterator[object]:
        for sector, (converted, hourly, _) in _SECTORS.items():
            for count in range(converted):
                yield from scene(sector, number, start + count * HOUR // hourly)

    # What a run pays only once, such as its imports, is taken off.
    small = write(scratch / "small", [scene("meso1", 16, start)])
    _, fixed = [_trace(small, scratch / name) for name in ("cold", "warm")][-1]
    lightning = (broadcast.lightning(start + count * 20 * SECOND, 400) for count in range(_FLASH_FILES[0]))
    costs, alone = _trace(write(scratch / "capture", [*map(band, _BANDS), chain(*lightning)]), scratch / "out")
    index = costs.pop("index")
    build = [_longer(costs["glm"], _FLASH_FILES[1] // _FLASH_FILES[0])]
    for sector, (converted, hourly, sectors) in _SECTORS.items():
        for number, bands in _BANDS.items():
            build += [_longer(costs[f"abi-{sector}-c{number:02}"], hourly // converted)] * sectors * bands
    # A worker's indexing grows with the bytes, as building does. The driver's part grows with the number of scenes.
    by_bytes = sum(cost.work for cost in build) / sum(cost.work for cost in costs.values())
    scenes = _FLASH_FILES[1] + sum(hourly * sectors for _, hourly, sectors in _SECTORS.values()) * sum(_BANDS.values())
    by_scenes = scenes / (_FLASH_FILES[0] + sum(converted for converted, _, _ in _SECTORS.values()) * len(_BANDS))
    [[call]], share = index.steps, by_scenes / _FILES_AN_HOUR
    own = CallCost(call.kind, call.worker * by_bytes / _FILES_AN_HOUR, call.packing * share)
    file = JobCost([[own]], [seconds * share for seconds in index.resumes])
    return HourCost([file] * _FILES_AN_HOUR, build, max(alone - fixed, 0) * by_scenes)


def shipment_cost(count: int = 1500) -> float:
    """Return the CPU that the driver and its scheduler, which share a process, spend on an empty shipment."""

    def job() -> Job:
        yield [partial(int)]

    # Each call is to travel alone.
    with Pool(Compute(workers=2)) as workers, patch.object(Driver, "_shipment_seconds", return_value=0):
        workers.expect(heavy=True)
        workers.drive(job() for _ in range(50))
        start = time.process_time()
        workers.drive(job() for _ in range(count))
        return (time.process_time() - start) / count
