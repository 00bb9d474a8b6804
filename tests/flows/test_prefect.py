"""The flows, against a real Prefect server on loopback."""

import json
import os
import shutil
import time
from pathlib import Path

import httpx
import pytest

import satarc
from satarc.flows.api import prefect_api
from tests.outputs import published_bytes, stores
from tests.processes import free_port, is_listening, run, running, wait_for


@pytest.fixture(scope="module")
def _server(tmp_path_factory):
    port = free_port()
    words = ["server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", "--analytics-off"]
    with running("prefect", *words, log=tmp_path_factory.mktemp("server") / "log"):
        wait_for(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}/api"


@pytest.fixture
def api(_server, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", _server)
    with httpx.Client(base_url=_server, timeout=60, trust_env=False) as client:
        yield lambda path, **body: client.post(path, json=body).raise_for_status().json()


def _latest_run(api):
    return api("/flow_runs/filter", sort="START_TIME_DESC", flow_runs={"start_time": {"is_null_": False}})[0]


def _of(api, path, flow_run):
    return api(f"/{path}/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})


def _ended(api, deployment):
    final = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
    return api("/flow_runs/filter", deployments={"id": {"any_": [deployment["id"]]}}, flow_runs=final)


FLAKY = """
import sys
from satarc.flows.cli import main
faults = [OSError(5, "Input/output error")]
def flaky(event, arguments):
    if event == "open" and str(arguments[0]).endswith("/c.toy") and faults:
        raise faults.pop()
sys.addaudithook(flaky)
sys.exit(main())
"""


def test_run_shows_its_stages_retries_only_the_passing_fault_and_fails_for_a_bad_input(api, toy, archive, out):
    toy.write(archive / "bad```.toy", ["2021"], "refused")
    toy.write(archive / "buggy.toy", ["2022"], "buggy")
    done = run("python", "-c", FLAKY, "convert", archive, "--out", out, "--json")
    assert (done.returncode, len(json.loads(done.stdout)["written"]), "Traceback" in done.stderr) == (1, 3, False)
    flow_run = _latest_run(api)
    assert (flow_run["state_type"], flow_run["state"]["message"].split(" (")[0]) == (
        "FAILED",
        "5 files: 3 stores written, 2 failed",
    )

    def tries():
        return {
            task["name"]: task["run_count"]
            for task in _of(api, "task_runs", flow_run)
            if task["state_type"] == "COMPLETED"
        }

    wait_for(lambda: len(tries()) == 6)
    assert tries() == {"scan": 1, "index 1": 2, "join cut files": 1, "plan": 1, "build 1": 1, "record": 1}
    artifacts = {item["key"] or item["description"]: item["data"] for item in _of(api, "artifacts", flow_run)}
    assert (artifacts["index"], artifacts["build"]) == (100, 100)
    assert artifacts["satarc-summary"].startswith("````\n") and "this toy is broken" in artifacts["satarc-summary"]


def test_cron_run_converts_a_newly_arrived_file_and_leaves_one_that_is_being_written(api, toy, out, tmp_path):
    (incoming := tmp_path / "incoming").mkdir()
    (config := tmp_path / "site.toml").write_text('sources = ["incoming"]\nout = "out"\n')
    with running("satarc", "serve", "--config", config, "--cron", "* * * * *", log=tmp_path / "log", cwd=tmp_path):
        os.utime(toy.write(incoming / "arrived.toy", ["2021-04-01"]), (0, time.time() - 600))
        growing = toy.write(incoming / "growing.toy", ["2021-04-02"])

        def served():
            return api("/deployments/filter", deployments={"name": {"any_": ["site"]}})

        wait_for(lambda: len(served()) == 3)
        deployments = {item["entrypoint"].rpartition(".")[2]: item for item in served()}
        assert deployments["convert"]["parameters"] == {"config": str(config)}
        [first, *_] = wait_for(lambda: growing.touch() or _ended(api, deployments["convert"]))
        assert (first["auto_scheduled"], first["state_type"]) == (True, "COMPLETED")
        assert "1 store written, 1 waiting" in first["state"]["message"]
        assert [store.stem[-8:] for store in stores(out)] == ["20210401"]


FLOWS = """
import pathlib, sys
from satarc.flows.prefect_flows import reprocess, verify
config, chunk = sys.argv[1:]
pathlib.Path(chunk).unlink()
for state in (verify(config, return_state=True), reprocess(config, until="2021-04-03", return_state=True),
              verify(config, return_state=True), reprocess(config, since="soon", return_state=True)):
    print(state.name, state.message.split(" (")[0])
"""


def test_verify_flow_fails_on_corruption_and_reprocessing_mends_it(api, archive, out, tmp_path):
    (config := tmp_path / "site.toml").write_text('sources = ["archive"]\nout = "out"\n')
    satarc.convert(config=config, prefect=False)
    before = published_bytes(out)
    lines = run("python", "-c", FLOWS, config, stores(out)[0] / "value/c.0").stdout.splitlines()
    assert lines[:3] == [
        "Failed 3 stores: 1 corrupt",
        "Completed 3 files: 2 stores written",
        "Completed 3 stores: all intact",
    ]
    assert lines[3].startswith('Failed since: "soon" is not a time')
    assert published_bytes(out) == before


def test_work_pool_runs_the_deployments_of_the_example(api, archive, out, tmp_path):
    example = (Path(__file__).parents[2] / "conf/prefect.yaml").read_text()
    (tmp_path / "prefect.yaml").write_text(example.replace("/etc/satarc", str(tmp_path)))
    (tmp_path / "schedule.toml").write_text('sources = ["archive"]\nout = "out"\nsettle_seconds = 0\n')
    worker = ["worker", "start", "--pool", "satarc", "--type", "process", "--install-policy", "never"]
    with running("prefect", *worker, log=tmp_path / "log"):
        wait_for(lambda: any(pool["name"] == "satarc" for pool in api("/work_pools/filter")))
        done = run("prefect", "--no-prompt", "deploy", "--all", cwd=tmp_path)
        deployments = {
            item["name"]: item for item in api("/deployments/filter", work_pools={"name": {"any_": ["satarc"]}})
        }
        assert set(deployments) == {"scheduled", "on-demand", "weekly"}, done.stdout + done.stderr
        api(f"/deployments/{deployments['scheduled']['id']}/create_flow_run")
        assert wait_for(lambda: _ended(api, deployments["scheduled"]))[0]["state_type"] == "COMPLETED"
    assert len(stores(out)) == 3


def test_temporary_server_and_local_cluster_give_the_bytes_of_a_direct_run(archive, out, tmp_path):
    done = run(
        "satarc",
        "convert",
        archive,
        "--out",
        out,
        "--prefect",
        "--workers",
        2,
        env=os.environ | {"PREFECT_HOME": str(tmp_path / "home")},
    )
    assert (done.returncode, "temporary Prefect server" in done.stderr, "Traceback" in done.stderr) == (0, True, False)
    satarc.convert(archive, tmp_path / "direct")
    assert published_bytes(out) == published_bytes(tmp_path / "direct")


def test_server_that_is_down_gives_a_message_and_no_traceback(archive, out, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    done = run("satarc", "convert", archive, "--out", out)
    assert (done.returncode, "unset PREFECT_API_URL" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


@pytest.mark.parametrize(
    ("cron", "message"), [("hourly", "not a cron expression"), ("0 * * * *", "needs a Prefect server")]
)
def test_serve_names_what_it_lacks(tmp_path, cron, message):
    config = shutil.copy(Path(__file__).parents[2] / "conf/schedule.toml", tmp_path)
    done = run("satarc", "serve", "--config", config, "--cron", cron)
    assert (done.returncode, message in done.stderr) == (2, True)


def test_api_of_the_active_profile_counts_as_configured(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    assert prefect_api() is None
    (tmp_path / "profiles.toml").write_text(
        'active = "site"\n[profiles.site]\nPREFECT_API_URL = "http://127.0.0.1:1/api"'
    )
    assert prefect_api() == "http://127.0.0.1:1/api"
