"""What `status` says of runs that did not finish."""

import json
import signal
import time

import pytest

from satarc import SatarcError, convert
from satarc.flows import messages
from satarc.pipeline.commands.status import status
from satarc.pipeline.output import runs, stac
from satarc.writers.storage import StorageError
from tests.processes import running, wait_for

RELEASED_KEYS = {"started", "host", "files", "unchanged", "seconds", "exit_status", "written", "failed"}


@pytest.mark.parametrize(
    ("stop", "outcome", "exit_status"), [(signal.SIGTERM, "interrupted", 130), (signal.SIGKILL, "killed", None)]
)
def test_stopped_run_is_shown_and_hides_no_failure(
    toy, archive, out, tmp_path, monkeypatch, stop, outcome, exit_status
):
    toy.write(archive / "bad.toy", ["2021"], "refused")
    convert(archive, out)
    toy.write(archive / "picture.toy", [f"2021-04-07T{hour:02}" for hour in range(24)], "image")
    (tiles := tmp_path / "tiles").mkdir()
    monkeypatch.setenv("TOY_TILE_LOG", str(tiles))
    with running("satarc", "convert", archive, "--out", out, log=tmp_path / "log") as process:
        wait_for(lambda: any(tiles.iterdir()))
        assert status(str(out))["runs"][-1]["outcome"] == "running"
        process.send_signal(stop)
        process.wait(60)
    document = status(str(out))
    assert [(run["outcome"], run["exit_status"]) for run in document["runs"]] == [
        ("finished", 1),
        (outcome, exit_status),
    ]
    assert (len(document["failed"]), document["runs"][-1].keys() >= RELEASED_KEYS) == (1, True)
    assert outcome in list(messages.status(document))[-1].split()


@pytest.mark.parametrize(
    ("error", "raised", "ending"),
    [
        (StorageError("no space"), SatarcError, "could not go on: no space"),
        (KeyboardInterrupt(), KeyboardInterrupt, "interrupted"),
    ],
)
def test_run_that_cannot_go_on_records_why_and_what_it_wrote(archive, out, monkeypatch, error, raised, ending):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(stac, "update", fail)
    with pytest.raises(raised):
        convert(archive, out)
    document = status(str(out))
    assert (document["runs"][0]["written"], ending in list(messages.status(document))[-1]) == (3, True)


@pytest.mark.parametrize(("age", "outcome"), [(90, "running"), (400, "killed")])
def test_run_on_another_host_is_killed_once_its_renewals_stop(archive, out, age, outcome):
    convert(archive, out)
    [file] = (out / ".satarc/runs").iterdir()
    elsewhere = {"host": "elsewhere", "outcome": "running", "renewed": time.time() - age}
    file.write_text(json.dumps(json.loads(file.read_text()) | elsewhere))
    assert status(str(out))["runs"][0]["outcome"] == outcome


def test_long_run_renews_its_record(archive, out, monkeypatch):
    def wait_for_renewal(*arguments):
        [file], now = (out / ".satarc/runs").glob("*.json"), time.time()
        wait_for(lambda: json.loads(file.read_text())["renewed"] > now, 30)

    monkeypatch.setattr(runs, "RENEWAL_SECONDS", 0.05)
    monkeypatch.setattr(stac, "update", wait_for_renewal)
    assert convert(archive, out).exit_status == 0


def test_record_of_an_earlier_release_is_of_a_finished_run(archive, out):
    convert(archive, out)
    [file] = (out / ".satarc/runs").iterdir()
    record = json.loads(file.read_text())
    file.write_text(json.dumps({key: record[key] for key in ("started", "host", "software", "settings", "summary")}))
    assert [(run["outcome"], run["written"]) for run in status(str(out))["runs"]] == [("finished", 3)]
