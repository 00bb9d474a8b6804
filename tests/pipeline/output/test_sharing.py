"""Several runs on one output, on a file system and on S3."""

import json
import os
import socket
import threading
import time
from contextlib import ExitStack

import fsspec
import pytest

from satarc import SatarcError, convert
from satarc.flows import cli
from satarc.pipeline.compute.progress import Progress, Supervisor
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.convert import convert as run_pipeline
from satarc.pipeline.output import leases
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.output.sharing import join_output
from satarc.readers.times import DAY, instant
from satarc.writers.storage import storage_path
from tests.outputs import open_only, periods, published_bytes, stores
from tests.processes import run, running

FIFTH = FormatDay("toy", instant("2021-04-05") // DAY)


@pytest.fixture(params=["disk", "s3"])
def shared(request, tmp_path):
    return str(tmp_path / "shared") if request.param == "disk" else f"{request.getfixturevalue('bucket')}/out"


def on_disk(location, folder):
    if "://" not in location:
        return location
    fsspec.filesystem("s3", use_listings_cache=False).get(f"{location}/", f"{folder}/", recursive=True)
    return folder


class Before(Supervisor):
    """Do something once, just before a stage."""

    def __init__(self, stage, action):
        super().__init__()
        self._actions = {stage: action}

    def stage(self, name, work):
        self._actions.pop(name.split()[0], lambda: None)()
        super().stage(name, work)


def test_processes_side_by_side_give_the_bytes_of_one_run(toy, shared, out, tmp_path):
    raw = tmp_path / "raw"
    for year in (2019, 2020, 2021):  # Each year's last file runs on into the next year's first day.
        toy.write(raw / f"{year}/first.toy", [f"{year}-01-01T05", f"{year}-06-01T05"], value=year)
        toy.write(raw / f"{year}/last.toy", [f"{year}-12-31T23", f"{year + 1}-01-01T00"], value=year)
    with ExitStack() as stack:
        jobs = [
            stack.enter_context(running("satarc", "convert", year, "--out", shared, log=tmp_path / "log"))
            for year in raw.iterdir()
        ]
        assert [job.wait(300) for job in jobs] == [0, 0, 0], (tmp_path / "log").read_text()
    convert(raw, out)
    assert published_bytes(on_disk(shared, tmp_path / "copy")) == published_bytes(out)
    again = convert(raw, shared)
    assert (again.indexed, again.written) == (0, [])


@pytest.mark.parametrize("stage", ["scan", "index", "list", "plan", "build", "record"])
def test_run_of_other_days_within_any_stage_of_another_gives_the_bytes_of_one_run(archive, out, tmp_path, stage):
    inner = []
    supervisor = Before(stage, lambda: inner.append(convert(archive / "c.toy", tmp_path / "shared")))
    outer = run_pipeline(load_settings(None, sources=archive / "[ab].toy", out=tmp_path / "shared"), supervisor)
    assert (periods(outer.written), periods(inner[0].written)) == (["20210401", "20210402"], ["20210405"])
    convert(archive, out)
    assert published_bytes(tmp_path / "shared") == published_bytes(out)
    assert convert(archive, tmp_path / "shared").indexed == 0


def test_run_learns_of_the_sources_that_another_brought_for_its_day_meanwhile(archive, shared, out, tmp_path):
    supervisor = Before("index", lambda: convert(archive / "b.toy", shared))
    run_pipeline(load_settings(None, sources=archive / "a.toy", out=shared), supervisor)
    convert(archive / "[ab].toy", out)
    assert published_bytes(on_disk(shared, tmp_path / "copy")) == published_bytes(out)


def test_older_news_of_a_file_from_another_run_does_not_win(toy, out, tmp_path):
    file = toy.write(tmp_path / "raw/a.toy", ["2021-04-01T01"])

    def rival_indexes_it_and_it_grows():
        convert(file, out)
        toy.write(file, ["2021-04-01T01", "2021-04-01T02"])

    run_pipeline(load_settings(None, sources=file, out=out), Before("scan", rival_indexes_it_and_it_grows))
    assert open_only(out).sizes["time"] == 2


def test_free_days_are_built_while_a_held_one_waits_its_turn(archive, shared):
    class LetGo(Progress):
        def note(self, text):
            if text.startswith(f"waiting for another run (process {os.getpid()} on "):
                seen.extend((storage_path(shared) / "toy-table/unknown/2021").children())
                threading.Timer(0.05, rival.release_all).start()

    seen = []
    with join_output(storage_path(shared)) as rival:
        assert rival.take([FIFTH]) == {FIFTH}
        summary = run_pipeline(load_settings(None, sources=archive, out=shared), Supervisor(LetGo()))
    assert seen == ["toy-table_unknown_20210401.zarr", "toy-table_unknown_20210402.zarr"]
    assert (periods(summary.written), summary.failed) == (["20210401", "20210402", "20210405"], [])


def test_wait_has_a_limit_and_the_failure_names_the_day_and_its_holder(archive, shared, monkeypatch):
    monkeypatch.setenv("SATARC_WAIT_SECONDS", "0.05")
    with join_output(storage_path(shared)) as rival:
        rival.take([FIFTH])
        summary = convert(archive, shared)
    [failure] = summary.failed
    assert (failure.subject, periods(summary.written)) == ("toy on 2021-04-05", ["20210401", "20210402"])
    assert failure.message.startswith(f"another run (process {os.getpid()} on {socket.gethostname()}) still held it")
    assert periods(convert(archive, shared).written) == ["20210405"]


def test_days_with_nothing_to_build_are_let_go_before_the_build(toy, archive, out):
    convert(archive, out)
    toy.write(archive / "late.toy", ["2021-04-01T09"])
    first, taken = FIFTH._replace(day=FIFTH.day - 4), []

    def rival_tries():
        with join_output(storage_path(out)) as rival:
            taken.extend(rival.take([first, FIFTH]))

    run_pipeline(load_settings(None, sources=archive, out=out), Before("build", rival_tries))
    assert taken == [FIFTH]


def test_verify_runs_beside_a_conversion(archive, out):
    convert(archive, out)
    with join_output(storage_path(out)) as rival:
        rival.take([FIFTH])
        assert cli.main(["verify", str(out)]) == 0


def test_finding_of_verify_beside_another_run_reaches_the_next_conversion(archive, out):
    convert(archive, out)
    with join_output(storage_path(out)):
        next((stores(out)[0] / "time").glob("c*")).write_bytes(b"rot")
        assert cli.main(["verify", str(out)]) == 1
    assert periods(convert(archive, out).written) == ["20210401"]


def test_index_is_kept_when_a_run_is_stopped(archive, shared):
    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_pipeline(load_settings(None, sources=archive, out=shared), Before("list", stop))
    summary = convert(archive, shared)
    assert (summary.indexed, len(summary.written)) == (0, 3)


def test_lease_on_s3_ends_with_its_process_or_when_it_is_not_renewed(archive, bucket, monkeypatch):
    monkeypatch.setenv("SATARC_WAIT_SECONDS", "0")
    url, ended = f"{bucket}/out", int(run("python", "-c", "import os; print(os.getpid())").stdout)

    def status_beside(host):
        claims = json.dumps({"host": host, "pid": ended, "subjects": [str(FIFTH)]})
        (storage_path(url) / ".satarc/shared/other.claims").write(claims.encode())
        return convert(archive / "c.toy", url).exit_status

    assert (status_beside(socket.gethostname()), status_beside("far")) == (0, 1)
    monkeypatch.setattr(leases, "LEASE_SECONDS", 1.5)
    time.sleep(3)  # S3 gives times in whole seconds.
    with leases.Leases(storage_path(url)) as own:
        assert own.others == {}


def test_run_that_could_not_renew_its_lease_changes_no_store(archive, bucket, monkeypatch):
    lapse = Before("build", lambda: monkeypatch.setattr(leases, "LEASE_SECONDS", 0))
    with pytest.raises(SatarcError, match="could not renew its lease"):
        run_pipeline(load_settings(None, sources=archive, out=f"{bucket}/out"), lapse)
    assert (storage_path(bucket) / "out/toy-table").children() == []


def test_schedules_side_by_side_keep_each_others_known_failures(toy, out, tmp_path):
    one, two = (toy.write(tmp_path / f"{name}/bad.toy", ["2021-04-01"], "refused") for name in ("one", "two"))
    rival = Before("record", lambda: convert(two, out, fail_on="new"))
    assert run_pipeline(load_settings(None, sources=one, out=out, fail_on="new"), rival).exit_status == 1
    assert [convert(file, out, fail_on="new").exit_status for file in (one, two)] == [0, 0]
