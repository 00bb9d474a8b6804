"""Keeping as many batch jobs as the work needs, and ending the run when they cannot be had.

dask's own adaptive scaling counts workers, so it cancels a job of several before they have all arrived, and it never
asks what became of a job. Here the unit is the whole job:

- Jobs are submitted until their cores match the calls that wait, within `min_jobs` and `max_jobs`.
- A job waits in the queue for as long as it takes. One that ends, for whatever reason, is replaced.
- A job is cancelled only when it has been spare for `_SPARE_SECONDS`, and none of its workers is busy.
- After `_TRIES` refusals or jobs without a worker in a row, no more are submitted until a job that worked has ended.
  If there is no such job, the run ends with what the batch system said.
"""

import os
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from satarc.pipeline.compute import batch_system
from satarc.pipeline.compute.batch_system import JobState, Refused
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.settings import Cluster
from satarc.pipeline.errors import SatarcError, unexpected

_TICK_SECONDS, _SPARE_SECONDS = 1.0, 120.0
_LISTING_SECONDS = 2.0, 30.0
"""The least and the most time between two listings of the queue. It grows while nothing changes."""
_SILENCE_SECONDS = 600.0
"""How long the batch system may fail to answer while there are no workers."""
_TRIES, _LOG_LINES = 3, 8


@dataclass
class _Job:
    name: str
    log: Path
    state: JobState = JobState("PENDING")  # noqa: RUF009 (immutable)
    has_had_workers: bool = False


class _Load(NamedTuple):
    shipments: int
    workers: Counter[str]
    """By the name of their job."""
    busy: set[str]


class BatchJobs:
    """It works on a thread of its own, as a busy batch system can take minutes to answer."""

    def __init__(self, client: Any, cluster: Cluster, folder: Path) -> None:
        self._client, self._cluster, self._folder = client, cluster, folder
        self._jobs: dict[str, _Job] = {}
        self._numbers = count(1)
        self._failures: list[str] = []
        self._needed_at = self._answered_at = time.monotonic()
        self._listed_at, self._listing_seconds = 0.0, _LISTING_SECONDS[0]
        self._news = self._told = ""
        self._error: SatarcError | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_jobs, daemon=True)

    def __enter__(self) -> Self:
        batch_system.check_can_submit(self._cluster)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()
        batch_system.cancel(self._cluster, list(self._jobs))

    def check(self, progress: Progress) -> None:
        """Say what has changed, and raise if no workers can be had."""
        if self._error:
            raise self._error
        if self._news != self._told:
            self._told = self._news
            progress.note(self._told)

    def _keep_jobs(self) -> None:
        try:
            while not self._stop.wait(_TICK_SECONDS):
                load = self._client.sync(self._load)
                self._follow(load)
                self._scale(load)
                self._news = self._describe(load)
        except Exception as error:
            self._error = error if isinstance(error, SatarcError) else SatarcError(unexpected(error))

    async def _load(self) -> _Load:
        scheduler = self._client.cluster.scheduler
        jobs = {worker: str(worker.name).partition("-")[0] for worker in scheduler.workers.values()}
        busy = {job for worker, job in jobs.items() if worker.processing or worker.has_what}
        return _Load(len(scheduler.tasks), Counter(jobs.values()), busy)

    def _follow(self, load: _Load) -> None:
        """Ask the batch system about the jobs, if any of them has no worker."""
        now = time.monotonic()
        for job in self._jobs.values():
            if load.workers[job.name]:
                if not job.has_had_workers:
                    self._failures.clear()
                job.has_had_workers, job.state = True, JobState("RUNNING")
        silent = [number for number, job in self._jobs.items() if not load.workers[job.name]]
        if not silent:
            self._answered_at, self._listing_seconds = now, _LISTING_SECONDS[0]
        if not silent or now - self._listed_at < self._listing_seconds:
            return
        self._listed_at, self._listing_seconds = now, min(1.5 * self._listing_seconds, _LISTING_SECONDS[1])
        try:
            states = batch_system.states(self._cluster, silent)
        except Refused as refusal:
            if not load.workers and now - self._answered_at > _SILENCE_SECONDS:
                raise SatarcError(f"the batch system does not say what became of the jobs: {refusal}") from None
            return
        self._answered_at = now
        for number, state in states.items():
            self._note(number, state)

    def _note(self, number: str, state: JobState) -> None:
        job = self._jobs[number]
        job.state = state
        if state.never_starts:
            batch_system.cancel(self._cluster, [number])
            self._failures += [f"job {number} can never start ({state})"] * _TRIES
        elif not state.has_ended:
            return
        elif job.has_had_workers:
            self._failures.clear()
        else:
            self._failures.append(f"job {number} ended before a worker joined ({state}){_end_of(job.log)}")
        del self._jobs[number]
        self._listing_seconds = _LISTING_SECONDS[0]

    def _scale(self, load: _Load) -> None:
        cluster, now = self._cluster, time.monotonic()
        wanted = min(max(-(-load.shipments // cluster.cores), cluster.min_jobs), cluster.max_jobs)
        if len(self._jobs) <= wanted:
            self._needed_at = now
        elif now - self._needed_at > _SPARE_SECONDS:
            idle = [number for number, job in reversed(self._jobs.items()) if job.name not in load.busy]
            spare = sorted(idle, key=lambda number: not self._jobs[number].state.is_queued)[: len(self._jobs) - wanted]
            batch_system.cancel(cluster, spare)
            self._jobs = {number: job for number, job in self._jobs.items() if number not in spare}
        while len(self._jobs) < wanted and len(self._failures) < _TRIES and not self._stop.is_set():
            try:
                self._submit()
            except Refused as refusal:
                self._failures.append(f"the job was refused: {refusal}")
                self._stop.wait(len(self._failures) * _TICK_SECONDS)
        # A job that is still on its way may yet work, as when a limit on submissions refused only the others.
        if len(self._failures) >= _TRIES and not self._jobs:
            raise SatarcError(
                f"{self._failures[-1]}\nNo workers can be had; check [cluster] and the scripts in {self._folder}"
            )

    def _submit(self) -> None:
        name = f"job{next(self._numbers)}"
        script, log = (self._folder / f"{name}{suffix}" for suffix in (".sh", ".log"))
        text = batch_system.job_script(self._cluster, self._client.scheduler.address, name, log)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            script.write_bytes(os.fsencode(text))
        except OSError as error:
            raise SatarcError(f"{script}: cannot write the job's script: {error.strerror}") from None
        self._jobs[batch_system.submit(self._cluster, script)] = _Job(name, log)

    def _describe(self, load: _Load) -> str:
        queued = [job.state for job in self._jobs.values() if job.state.is_queued]
        reasons = ", ".join(sorted({state.reason for state in queued} - {"", "None"}))
        text = f"batch jobs: {len(self._jobs) - len(queued)} running, {len(queued)} queued" + f" ({reasons})" * bool(
            reasons
        )
        text += f"; workers: {load.workers.total()}"
        return f"{text}; {self._failures[-1].splitlines()[0]}" if self._failures else text


def _end_of(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4096, 0))
        lines = file.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
        return "\n  ".join([f"; {log} ends with:", *lines]) if lines else f"; {log} is empty"
    return f"; it left no log at {log}, so check that the nodes can write there"
