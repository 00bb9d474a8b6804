"""Talking to SLURM or PBS: the script of a job, and the commands that submit, list and cancel jobs."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from satarc.pipeline.config.settings import Cluster, Compute, Settings
from satarc.pipeline.errors import SatarcError, UsageError, unknown
from satarc.pipeline.output.paths import STATE
from satarc.writers.storage import LocalPath, storage_path

_LEAST_MEMORY = 100e6
"""Bytes a core. A worker needs more than this merely to start."""
_COMMAND_SECONDS = 120
_LOGS_KEPT_SECONDS = 30 * 86400
_SUBMIT, _CANCEL = {"slurm": "sbatch", "pbs": "qsub"}, {"slurm": "scancel", "pbs": "qdel"}
_QUEUED = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "Q", "H", "W", "T"}
_ACTIVE = {"RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING", "R", "S", "U", "B"}
_NEVER_STARTS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid|NeverSatisfied|Max\w*PerJob"
)
"""From "Job reason codes" in the manual of squeue: those for which waiting does not help."""
_JOB_IS_GONE = re.compile(r"Invalid job id|Unknown Job Id|Job has finished", re.IGNORECASE)


class Refused(SatarcError):
    """A command of the batch system failed. The message has its own words."""


class JobState(NamedTuple):
    state: str
    reason: str = ""

    @property
    def is_queued(self) -> bool:
        return self.state in _QUEUED

    @property
    def has_ended(self) -> bool:
        return self.state not in _QUEUED | _ACTIVE

    @property
    def never_starts(self) -> bool:
        return self.is_queued and bool(_NEVER_STARTS.search(self.reason))

    def __str__(self) -> str:
        return self.state if self.reason in ("", "None") else f"{self.state}, {self.reason}"


def check_settings(cluster: Cluster) -> None:
    """Find what is wrong with the settings now, as the first job may be submitted only after much other work."""
    from dask.utils import parse_bytes

    try:
        memory = parse_bytes(cluster.memory)
    except (ValueError, OverflowError):
        raise UsageError(f'cluster.memory: "{cluster.memory}" is not an amount of memory; write "20GB"') from None
    if memory < _LEAST_MEMORY * cluster.cores:
        raise UsageError(
            f'cluster.memory: "{cluster.memory}" is too little for a whole job; allow 1 GB a core, "{cluster.cores}GB"'
        )
    if cluster.interface is not None:
        listening_host(cluster)
    if cluster.kind == "slurm" and shutil.which("sbatch"):
        try:
            _call("sbatch", "--test-only", stdin=job_script(cluster, "tcp://scheduler", "satarc", Path("log")))
        except Refused as refusal:
            # Any other refusal may have passed by the time a job is needed, and a small run needs none.
            if re.search("memory|node configuration", str(refusal), re.IGNORECASE):
                job = f'{cluster.cores} cores and "{cluster.memory}"'
                raise UsageError(f"cluster.memory: SLURM has no node for a job of {job}: {refusal}") from None


def check_can_submit(cluster: Cluster) -> None:
    if shutil.which(_SUBMIT[cluster.kind]) is None:
        raise UsageError(f"{_SUBMIT[cluster.kind]} is not on the PATH; run satarc where jobs can be submitted")


def listening_host(cluster: Cluster) -> str:
    """Return the one address on which the scheduler listens."""
    import psutil
    from distributed.utils import get_ip, get_ip_interface

    if cluster.interface is None:
        return str(get_ip())  # That of the default route, as dask would choose.
    if cluster.interface not in (interfaces := psutil.net_if_addrs()):
        raise UsageError(f"cluster.interface: {unknown('network interface', cluster.interface, interfaces)}")
    try:
        return str(get_ip_interface(cluster.interface))
    except ValueError:
        raise UsageError(f'cluster.interface: "{cluster.interface}" has no IPv4 address on this machine') from None


def log_folder(settings: Compute) -> Path:
    """Name a new folder for the scripts and logs of a run's jobs, and remove those of long ago.

    A batch system cannot write to object storage, and a dry run writes nothing to its output.
    """
    out = storage_path(settings.out) if isinstance(settings, Settings) and not settings.dry_run else None
    home = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "satarc").expanduser()
    top = (out.path / STATE if isinstance(out, LocalPath) else home) / "jobs"
    with suppress(OSError):
        for folder in top.glob("*Z-*"):
            if time.time() - folder.stat().st_mtime > _LOGS_KEPT_SECONDS:
                shutil.rmtree(folder)
    return top / f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{os.getpid()}"


def job_script(cluster: Cluster, scheduler: str, name: str, log: Path) -> str:
    """Return the script of one job of single-threaded workers, whose names start with `name`."""
    try:
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob
    except ImportError:
        raise UsageError('a batch cluster needs dask-jobqueue; install satarc with the extra "jobqueue"') from None
    kinds: dict[str, Any] = {"slurm": SLURMJob, "pbs": PBSJob}
    to_log = [f'-o "{str(log).replace("%", "%%")}"'] if cluster.kind == "slurm" else [f'-o "{log}"', "-j oe"]
    job = kinds[cluster.kind](
        scheduler,
        name=name,
        job_name="satarc",
        cores=cluster.cores,
        processes=cluster.cores,
        memory=cluster.memory,
        walltime=cluster.walltime,
        queue=cluster.queue,
        account=cluster.account,
        interface=cluster.interface,
        job_extra_directives=[*to_log, *cluster.directives],
        job_script_prologue=list(cluster.prologue),
        worker_extra_args=[
            # The batch system limits the job as a whole. dask would pause a worker at 80 % of an equal share.
            "--memory-limit 0",
            # Even without a dashboard a worker serves HTTP, by default on every interface.
            "--no-dashboard --dashboard-address 127.0.0.1:0",
            "--preload satarc.pipeline.compute.clusters",
        ],
    )
    return str(job.job_script())


def submit(cluster: Cluster, script: Path) -> str:
    """Return the job's id."""
    answer = _call(_SUBMIT[cluster.kind], str(script))
    match = re.search(r"(?:job |^)(\d+)", answer, re.MULTILINE)
    if match is None:
        raise Refused(f"{_SUBMIT[cluster.kind]} gave no job id: {answer.strip()}")
    return match[1]


def states(cluster: Cluster, jobs: Collection[str]) -> dict[str, JobState]:
    if cluster.kind == "slurm":
        answer = _call("squeue", "--noheader", "--states=all", "--format=%i|%T|%r", f"--jobs={','.join(jobs)}")
        rows = re.findall(r"^(\d+)\|(\w+)\|(.*)", answer, re.MULTILINE)
    else:  # The columns are the id, the name, the user, the time used, the state and the queue.
        rows = re.findall(r"^(\d+)\S* +\S+ +\S+ +\S+ +([A-Z])() ", _call("qstat", *jobs), re.MULTILINE)
    listed = {job: JobState(*state) for job, *state in rows}
    return {job: listed.get(job, JobState("no longer listed")) for job in jobs}


def cancel(cluster: Cluster, jobs: Collection[str]) -> None:
    with suppress(Refused):  # Workers leave by themselves once their scheduler is gone.
        if jobs:
            _call(_CANCEL[cluster.kind], *jobs)


def _call(*words: str, stdin: str = "") -> str:
    try:
        done = subprocess.run(
            words, input=os.fsencode(stdin), capture_output=True, timeout=_COMMAND_SECONDS, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Refused(f"{words[0]}: {error}") from None
    output, errors = (stream.decode(errors="replace") for stream in (done.stdout, done.stderr))
    if done.returncode and not (words[0] in ("squeue", "qstat") and _JOB_IS_GONE.search(errors)):
        raise Refused(
            "; ".join((errors or output).strip().splitlines()) or f"{words[0]} ended with status {done.returncode}"
        )
    return output
