"""Batch jobs on a real SLURM."""

import json
import os
from contextlib import suppress

import psutil
import pytest

from satarc import SatarcError, UsageError, convert
from satarc.pipeline.compute import batch_jobs
from satarc.pipeline.compute.pool import Pool
from satarc.pipeline.config.loading import load_settings
from tests.outputs import published_bytes
from tests.processes import running, wait_for

CLUSTER = {"kind": "slurm", "cores": 4, "memory": "4GB", "interface": "lo", "max_jobs": 2}


def _listening(pids):
    hosts = set()
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            hosts |= {item.laddr.ip for item in psutil.Process(pid).net_connections() if item.status == "LISTEN"}
    return hosts


def test_jobs_of_four_cores_one_cancelled_and_one_at_its_time_limit_give_the_bytes_of_a_local_run(
    slurm, toy, archive, tmp_path, monkeypatch
):
    # So many periods repay a cluster, and the tiles wait at a gate for as long as the test needs.
    toy.write(archive / "days.toy", [f"2020-{month:02}-{day:02}" for month in range(1, 9) for day in range(1, 27)])
    toy.write(archive / "picture.toy", [f"2019-04-07T{hour:02}" for hour in range(4)], "image")
    convert(archive, tmp_path / "local", workers=1)
    (tiles := tmp_path / "tiles").mkdir()
    (here := tmp_path / "here").mkdir()
    monkeypatch.setenv("TOY_TILE_LOG", str(tiles))
    monkeypatch.setenv("TOY_TILE_GATE", str(gate := tmp_path / "gate"))
    out, config, log = tmp_path / "my out", tmp_path / "site.toml", tmp_path / "log"
    config.write_text("[cluster]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in CLUSTER.items()))

    def workers():
        assert driver.poll() is None, log.read_text()
        return {int(tile.name.split("-")[0]) for tile in tiles.iterdir()}

    slurm("scontrol", "update", "PartitionName=batch", "State=DOWN")
    with running("satarc", "convert", archive, "--out", out, "--config", config, log=log, cwd=here) as driver:
        try:
            wait_for(lambda: workers() or "0 running, 2 queued (PartitionDown)" in log.read_text())
        finally:
            slurm("scontrol", "update", "PartitionName=batch", "State=UP")
        cancelled, timed_out = slurm.jobs()
        wait_for(lambda: len(workers()) == 8)
        nannies = {psutil.Process(pid).ppid() for pid in workers()}
        assert _listening({driver.pid, *workers(), *nannies}) == {"127.0.0.1"}
        slurm("scancel", cancelled)
        slurm("scontrol", "update", f"JobId={timed_out}", "TimeLimit=0:01", "EndTime=now")
        wait_for(lambda: timed_out in slurm.jobs("TIMEOUT"), 120)
        gate.touch()
        assert driver.wait(200) == 0, log.read_text()
    ended = slurm.jobs("all")
    assert (ended[cancelled], ended[timed_out], len(ended) <= 4) == ("CANCELLED", "TIMEOUT", True)
    assert published_bytes(out) == published_bytes(tmp_path / "local")
    assert (list(here.iterdir()), "Traceback" in log.read_text()) == ([], False)
    assert "TIME LIMIT" in "".join(path.read_text() for path in out.glob(".satarc/jobs/*/*.log"))
    wait_for(lambda: not slurm.jobs(), 60)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"queue": "nowhere"}, "refused: .*[Ii]nvalid partition"),
        ({"prologue": ["echo no module named $((6 * 7)) >&2", "exit 3"]}, r"(?s)\(FAILED.*no module named 42"),
        ({"walltime": "10:00:00"}, "can never start .PENDING, Partition(TimeLimit|Config)"),
    ],
)
def test_jobs_that_cannot_work_end_the_run_in_the_words_of_slurm(slurm, out, monkeypatch, settings, words):
    def job():
        yield [os.getpid]

    monkeypatch.setattr(batch_jobs, "_TICK_SECONDS", 0.1)
    cluster = CLUSTER | {"min_jobs": 2} | settings
    with pytest.raises(SatarcError, match=words), Pool(load_settings(sources="raw", out=out, cluster=cluster)) as pool:
        pool.expect(heavy=True)
        pool.drive([job()])
    wait_for(lambda: not slurm.jobs(), 60)


def test_more_memory_than_any_node_has_is_a_usage_error(slurm, archive, out, tmp_path):
    (config := tmp_path / "site.toml").write_text(
        '[cluster]\nkind = "slurm"\ncores = 4\nmemory = "2TB"\ninterface = "lo"'
    )
    with pytest.raises(
        UsageError, match=r"cluster.memory: SLURM has no node .*(Memory specification|node configuration)"
    ):
        convert(archive, out, config=config)
    assert not out.exists()
