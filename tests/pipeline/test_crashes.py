"""Kills, interrupts, a full disk and rival runs."""

import os
import random
import signal
from pathlib import Path

import pytest
import xarray as xr

from satarc import convert
from satarc.pipeline.output.integrity import read_back
from satarc.writers.storage import local, storage_path
from tests.outputs import published_bytes, stores
from tests.processes import run, running, wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "count", "statuses"),
    [("SIGKILL", 20, {-signal.SIGKILL}), ("SIGINT", 4, {130}), ("SIGTERM", 2, {130}), ("full", 6, {1})],
)
def test_disaster_at_seeded_points_loses_nothing(toy, archive, out, tmp_path, kind, count, statuses):
    convert(archive, out, format="both")
    toy.write(archive / "late.toy", ["2021-04-01T09", "2021-04-02T09", "2021-04-03T09"], value=5)
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    chance, results = random.Random(7), tmp_path / "results"
    disasters = [f"{kind}:{(number + chance.random()) / count * 0.95}" for number in range(count)]
    if kind == "SIGKILL":
        disasters[-1] = "SIGKILL:0.985"  # while the run record is being written
    done = run("python", Path(__file__).with_name("crash.py"), archive, out, results, *disasters)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert {int(path.read_text()) for path in results.glob("*.status")} == statuses
    old, new = published_bytes(out), published_bytes(results / "undisturbed")
    for crashed in (results / str(number) for number in range(count)):
        for store in (*stores(crashed), *stores(crashed, suffix=".nc")):
            assert read_back(storage_path(store)).fault == ""
        assert all(
            digest in (old.get(path), new.get(path))
            for path, digest in published_bytes(crashed).items()
            if ".zarr" in path
        )
        assert convert(archive, crashed, format="both").exit_status == 0
        assert published_bytes(crashed) == new
        assert sorted(path.name for path in (crashed / ".satarc").iterdir()) == ["catalog.sqlite", "lock", "runs"]
        assert not list(crashed.rglob("*.partial"))


def test_every_file_is_flushed_before_its_store_is_published(archive, out, monkeypatch):
    flushed, real = set(), local.sync

    def record(path):
        if "staging" in str(path):
            flushed.add(Path(path).stat().st_ino)
        real(path)

    monkeypatch.setattr(local, "sync", record)
    convert(archive / "c.toy", out, format="both")
    assert {path.stat().st_ino for path in (out / "toy-table/unknown/2021").rglob("*")} <= flushed


def test_second_run_names_the_holder_of_its_day_and_a_killed_run_blocks_nobody(
    toy, archive, out, tmp_path, monkeypatch
):
    toy.write(archive / "picture.toy", [f"2021-04-07T{hour:02}" for hour in range(24)], "image")
    (tiles := tmp_path / "tiles").mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("TOY_TILE_LOG", str(tiles))
        with running("satarc", "convert", archive, "--out", out, log=tmp_path / "log") as rival:
            wait_for(lambda: any(tiles.iterdir()))
            patch.setenv("SATARC_WAIT_SECONDS", "0")
            failures = {notice.subject: notice.message for notice in convert(archive, out).failed}
            assert failures["toy on 2021-04-07"].startswith(f"another run (process {rival.pid} on ")
    monkeypatch.setenv("SATARC_WAIT_SECONDS", "0")
    assert convert(archive, out).exit_status == 0
    assert xr.open_zarr(stores(out, "toy-image")[23]).image[48, 0] == 49


def test_ctrl_c_ends_a_local_cluster_without_a_traceback(toy, archive, out, tmp_path, monkeypatch):
    toy.write(archive / "picture.toy", [f"2021-04-07T{hour:02}" for hour in range(24)], "image")
    (tiles := tmp_path / "tiles").mkdir()
    monkeypatch.setenv("TOY_TILE_LOG", str(tiles))
    as_on_a_terminal = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with running(
        "satarc", "convert", archive, "--out", out, "--workers", 2, log=tmp_path / "log", **as_on_a_terminal
    ) as job:
        wait_for(lambda: len({tile.name.split("-")[0] for tile in tiles.iterdir()}) == 2)
        os.killpg(job.pid, signal.SIGINT)
        assert job.wait(120) == 130
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert not (out / ".satarc/staging").exists()
