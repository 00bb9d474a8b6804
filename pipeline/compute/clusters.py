"""Starting a dask cluster, or connecting to one."""

from __future__ import annotations

import logging
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any

from satarc.pipeline.compute import forking
from satarc.pipeline.compute.batch_system import listening_host
from satarc.pipeline.compute.tuning import tune_process
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.provenance import software

if TYPE_CHECKING:
    from distributed import Client

# Without an address dask serves its dashboard on every interface, and even with the dashboard off it serves HTTP.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_TUNING = {
    # The driver retries lost calls itself, and the profiler costs time in every worker.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.worker.profile.enabled": False,
    # dask would give up a worker that takes more than 15 s to restart, as it may on a busy machine.
    "distributed.deploy.lost-worker-timeout": "1h",
    # These clocks feed a dashboard and a memory manager that are not in use, and take a tenth of a core.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "1h",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # Left in, dask's value would pass for the user's own in `tune_process`.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def connect(settings: Compute) -> Iterator[Client]:
    # This comes first, so that the server and the driver do their imports at the same time.
    start_method = {} if settings.scheduler or settings.cluster else forking.start_server()

    import dask
    from distributed import Client

    with ExitStack() as stack:
        if settings.scheduler:
            try:
                client = stack.enter_context(Client(settings.scheduler, set_as_default=False))
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise UsageError(f"{settings.scheduler}: cannot reach a dask scheduler there: {error}") from None
            _check_workers(client)
        else:
            stack.enter_context(dask.config.set(_TUNING | start_method))
            if settings.cluster:
                start = _local_cluster(0, listening_host(settings.cluster))
            else:
                start = _local_cluster(settings.workers or cores(), "127.0.0.1")
            client = stack.enter_context(Client(stack.enter_context(start), set_as_default=False))
        yield client


def mismatch(driver: Mapping[str, str], worker: Mapping[str, str]) -> str:
    """Word the difference between two sets of versions, which would give stores different bytes."""
    names = [name for name in driver if worker.get(name) != driver[name]]
    pairs = ", ".join(f"{name} {worker.get(name)} where the driver has {driver[name]}" for name in names)
    return pairs and f"has {pairs}; install the same versions on both"


def _check_workers(client: Client) -> None:
    try:
        found = client.run(software)
    except Exception as error:
        raise UsageError(f"the cluster's workers cannot run satarc ({error}); install it on each of them") from None
    for address, versions in found.items():
        if difference := mismatch(software(), versions):
            raise UsageError(f"worker {address} {difference}")


def dask_setup(worker: object) -> None:
    """Run as each worker of satarc's starts. Ctrl-C reaches the process group, and is the driver's to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_process()


@contextmanager
def _local_cluster(workers: int, host: str) -> Iterator[Any]:
    """With no workers, this is a scheduler for those of batch jobs to join."""
    from distributed import LocalCluster

    # A spawned process imports its parent's main module, which would run a user's unguarded script again.
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        with LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=host,
            memory_limit=0,
            dashboard_address=None,
            scheduler_kwargs=dict(_NO_DASHBOARD),
            silence_logs=logging.CRITICAL,
            preload=[__name__],
        ) as cluster:
            yield cluster
    finally:
        sys.modules["__main__"] = main
