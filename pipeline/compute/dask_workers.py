"""Shipping calls to dask's workers, and noticing when there are none."""

import asyncio
import pickle
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from distributed import Event, KilledWorker
from distributed.protocol.pickle import dumps

from satarc.pipeline.compute import clusters
from satarc.pipeline.compute.batch_jobs import BatchJobs
from satarc.pipeline.compute.driver import Lost, Shipment, Timed, make_calls
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.errors import SatarcError
from satarc.pipeline.output.provenance import software

_CHECK_SECONDS = 2.0


class _Turns:
    """Lets the threads of one worker make calls side by side, but a suspect only alone."""

    def __init__(self) -> None:
        self._door, self._change, self._inside = threading.Lock(), threading.Condition(), 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._door, self._change:
            self._inside += 1
        try:
            yield
        finally:
            with self._change:
                self._inside -= 1
                self._change.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._door:
            with self._change:
                self._change.wait_for(lambda: not self._inside)
            yield


_TURNS = _Turns()


def work_on(packed: bytes, expected_software: Mapping[str, str], flag: str = "") -> bytes | SatarcError:
    """Run on a worker. The calls travel as bytes, as the scheduler would otherwise unpack and pack them again.

    For a suspect, the scheduler holds a `flag` that is set for as long as it is being made.
    """
    if difference := clusters.mismatch(expected_software, software()):
        return SatarcError(f"a worker that joined the cluster {difference}")
    with _TURNS.alone() if flag else _TURNS.shared():
        if flag:
            Event(flag).set()
        results: bytes = dumps(make_calls(*pickle.loads(packed)))
        if flag:
            Event(flag).clear()
    return results


class DaskWorkers:
    def __init__(self, client: Any, settings: Compute, batch_jobs: BatchJobs | None, progress: Progress) -> None:
        self._client, self._settings, self._batch_jobs, self._progress = client, settings, batch_jobs, progress
        self._returned: SimpleQueue[tuple[Shipment, str, Any]] = SimpleQueue()
        self._threads = sum(client.nthreads().values())
        self._checked = time.monotonic()
        self._none_since: float | None = None

    @property
    def width(self) -> int:
        """A batch cluster grows with what it is sent, and so may somebody else's."""
        if cluster := self._settings.cluster:
            return 2 * cluster.cores * cluster.max_jobs
        return max(2 * self._threads, 32 if self._settings.scheduler else 2)

    def send(self, shipment: Shipment) -> None:
        flag = f"satarc-{uuid4().hex}" if shipment.is_suspect else ""
        future = self._client.submit(
            work_on,
            dumps((shipment.calls, shipment.seconds)),
            software(),
            flag,
            pure=False,
            priority=int(shipment.is_urgent),
        )
        self._client.loop.add_callback(self._fetch, future, shipment, flag)

    async def _fetch(self, future: Any, shipment: Shipment, flag: str) -> None:
        """Run on the client's own thread, so that the driver never waits for one worker in particular."""
        try:
            outcome = await future
        except (Exception, asyncio.CancelledError) as error:
            outcome = error
        future.release()
        self._returned.put((shipment, flag, outcome))

    def receive(self) -> tuple[Shipment, Timed | Lost]:
        try:
            shipment, flag, outcome = self._wait()
            if isinstance(outcome, KilledWorker):
                return shipment, Lost(outcome.allowed_failures + 1, bool(flag) and self._take_down(flag))
        except OSError as error:
            outcome = error
        if isinstance(outcome, SatarcError):
            raise outcome
        if isinstance(outcome, BaseException):
            raise SatarcError(f"the cluster failed ({outcome}); run again to finish the job") from outcome
        return shipment, pickle.loads(outcome)

    def _take_down(self, flag: str) -> bool:
        event = Event(flag, client=self._client)
        was_set = bool(event.is_set())
        event.clear()
        return was_set

    def _wait(self) -> tuple[Shipment, str, Any]:
        while True:
            if time.monotonic() - self._checked > _CHECK_SECONDS and self._client.status == "running":
                self._check()
                self._checked = time.monotonic()
            with suppress(Empty):
                return self._returned.get(timeout=_CHECK_SECONDS)

    def _check(self) -> None:
        if self._batch_jobs:
            self._batch_jobs.check(self._progress)
            return
        self._threads, limit = sum(self._client.nthreads().values()), self._settings.worker_wait_seconds
        if self._threads:
            self._none_since = None
        elif self._none_since is None:
            self._none_since = time.monotonic()
            if self._settings.scheduler:
                self._progress.note(f"the scheduler has no workers; waiting up to {limit:g} s for one")
        elif time.monotonic() - self._none_since > limit:
            raise SatarcError(
                f"{self._client.scheduler.address}: the scheduler has had no workers for {limit:g} s; "
                "start some and run again, or raise the setting worker_wait_seconds"
            )
