"""Job scripts, their settings, and scaling, without a real batch system."""

import os
import sys
from pathlib import Path

import pytest

from satarc import UsageError, convert
from satarc.pipeline.compute import batch_jobs, batch_system
from satarc.pipeline.compute.pool import Pool
from satarc.pipeline.config.loading import load_settings
from tests.processes import wait_for

LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p batch", "#SBATCH --cpus-per-task=16", "#SBATCH -t 04:00:00", "#SBATCH --mem=15G"]),
        ("pbs", ["#PBS -q batch", "#PBS -l select=1:ncpus=16:mem=15GB", "#PBS -l walltime=04:00:00"]),
    ],
)
def test_job_script_asks_for_the_settings_resources_and_single_threaded_workers(kind, lines):
    cluster = load_settings(Path(__file__).parents[3] / "conf/cluster.toml").cluster
    cluster = cluster.model_copy(update={"kind": kind, "prologue": ("module load python",)})
    script = batch_system.job_script(cluster, "tcp://127.0.0.1:1", "job1", Path("/logs/job1.log"))
    assert {*lines, "module load python"} <= set(script.splitlines())
    assert all(words in script for words in ("--nthreads 1 ", "--nworkers 16 ", "--interface ib0"))


@pytest.mark.parametrize(
    ("memory", "interface", "message"),
    [
        ("lots", LOOPBACK, "not an amount"),
        ("20", LOOPBACK, "too little"),
        ("8GB", "nonesuch7", "unknown network interface"),
    ],
)
def test_wrong_memory_or_interface_is_refused_before_anything_is_done(
    archive, out, tmp_path, memory, interface, message
):
    config = tmp_path / "site.toml"
    config.write_text(f'[cluster]\nkind = "pbs"\ncores = 4\nmemory = "{memory}"\ninterface = "{interface}"')
    with pytest.raises(UsageError, match=message):
        convert(archive, out, config=config)
    assert not out.exists()


STAND_INS = {
    "qsub": 'sh "$1" >>"$(dirname "$0")/jobs.log" 2>&1 &\necho "$!.server"',
    "qstat": 'echo "Job id  Name  User  Time Use S Queue"\necho "$1.server  satarc  me  00:00:01 R batch"',
    "qdel": 'echo "$@" >>"$(dirname "$0")/cancelled"\nkill "$@"',
}


def test_pbs_job_is_submitted_for_work_has_no_memory_limit_and_is_cancelled_once_it_is_spare(
    tmp_path, out, monkeypatch
):
    """The stand-in for qsub runs the job script here. Its worker leaves when the scheduler closes."""
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(batch_jobs, "_SPARE_SECONDS", 0)
    results = []

    def job():
        from distributed import get_worker

        results.extend((yield [lambda: get_worker().memory_manager.memory_limit or "no limit"]))

    cluster = {"kind": "pbs", "cores": 1, "memory": "2GB", "max_jobs": 3, "interface": LOOPBACK}
    with Pool(load_settings(sources="raw", out=out, cluster=cluster)) as pool:
        pool.expect(heavy=True)
        pool.drive([job()])
        wait_for((tmp_path / "cancelled").exists, 60)
    assert (results, len(list(out.glob(".satarc/jobs/*/*.sh")))) == (["no limit"], 1)
