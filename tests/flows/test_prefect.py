"""The flows, against a real Prefect server on loopback."""

import json
import logging
import os
import shutil
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

import satarc
from satarc.flows.api import prefect_api
from tests.outputs import published_bytes, stores
from tests.processes import free_port, is_listening, run, running, wait_for

pytestmark = pytest.mark.slow


class _Server:
    def __init__(self, log):
        self._port, self._log, self._stack = free_port(), log, ExitStack()
        self.url, self.stop = f"http://127.0.0.1:{self._port}/api", self._stack.close

    def start(self):
        words = ["server", "start", "--host", "127.0.0.1", "--port", self._port, "--no-ui", "--analytics-off"]
        self._stack.enter_context(running("prefect", *words, log=self._log))
        wait_for(lambda: is_listening(self._port))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = _Server(tmp_path_factory.mktemp("server") / "log")
    try:
        server.start()
        yield server
    finally:
        server.stop()


@pytest.fixture
def api(server, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", server.url)
    with httpx.Client(base_url=server.url, timeout=60, trust_env=False) as client:

        def post(path, **body):
            # The server asks for another try while its database is locked, as Prefect's own client knows.
            answers = (client.post(path, json=body) for _ in range(10))
            return next(answer for answer in answers if answer.status_code != 503).raise_for_status().json()

        yield post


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
sys.argv[3:3] = [f'{sys.argv[2]}/{"./" * 40}a.toy'] * 7000  # More than Prefect takes as parameters.
faults = [OSError(5, "Input/output error")]
def flaky(event, arguments):
    if event == "open" and str(arguments[0]).endswith("/c.toy") and faults:
        raise faults.pop()
sys.addaudithook(flaky)
sys.exit(main())
"""


def test_run_shows_its_stages_retries_only_the_transient_error_and_fails_for_a_bad_input(api, toy, archive, out):
    toy.write(archive / "bad```.toy", ["2021"], "refused")
    toy.write(archive / "buggy.toy", ["2022"], "buggy")
    done = run("python", "-c", FLAKY, "convert", archive, "--out", out, "--json")
    assert (done.returncode, len(json.loads(done.stdout)["written"]), "Traceback" in done.stderr) == (1, 3, False)
    flow_run = _latest_run(api)
    assert (flow_run["state_type"], flow_run["state"]["message"].split(" (")[0]) == (
        "FAILED",
        "5 files: 3 stores written, 2 failed",
    )

    def tasks():
        ended = (task for task in _of(api, "task_runs", flow_run) if task["state_type"] in ("COMPLETED", "FAILED"))
        return {task["name"]: (task["run_count"], task["state_type"]) for task in ended}

    wait_for(lambda: len(tasks()) == 8)
    fine = dict.fromkeys(
        ["scan", "list stores", "join cut files", "plan", "share the index", "record"], (1, "COMPLETED")
    )
    assert tasks() == fine | {"index 1": (2, "FAILED"), "build 1": (1, "FAILED")}
    logs = api("/logs/filter", logs={"flow_run_id": {"any_": [flow_run["id"]]}})
    assert [log["level"] for log in logs if log["message"].startswith("failed: ")] == [logging.ERROR] * 2
    artifacts = {item["key"] or item["description"]: item["data"] for item in _of(api, "artifacts", flow_run)}
    assert (artifacts["index"], artifacts["build"]) == (100, 100)
    assert artifacts["satarc-summary"].startswith("````\n") and "this toy is broken" in artifacts["satarc-summary"]


def test_schedule_outlasts_its_server_leaves_a_growing_file_and_alerts_once(api, server, toy, out, tmp_path):
    (incoming := tmp_path / "incoming").mkdir()
    (config := tmp_path / "site.toml").write_text('sources = ["incoming"]\nout = "out"\n')
    for name, behaviour in (("arrived", ""), ("bad", "refused")):
        os.utime(toy.write(incoming / f"{name}.toy", ["2021-04-01"], behaviour), (0, time.time() - 600))
    growing = toy.write(incoming / "growing.toy", ["2021-04-02"])
    # With these, Prefect's runner gives up on its server within seconds, and not minutes.
    impatient = os.environ | {"PREFECT_CLIENT_MAX_RETRIES": "0", "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    words, log = ["serve", "--config", config, "--cron", "* * * * *"], tmp_path / "log"

    def served():
        found = api("/deployments/filter", deployments={"name": {"any_": ["site"]}})
        return {item["entrypoint"].rpartition(".")[2]: item for item in found}

    def ended():
        growing.touch()
        return sorted(_ended(api, served()["convert"]), key=lambda run: run["end_time"])

    with running("satarc", *words, log=log, cwd=tmp_path, env=impatient) as process:
        wait_for(lambda: len(served()) == 3)
        assert served()["convert"]["parameters"] == {"config": str(config)}
        [first, *_] = wait_for(ended)
        assert (first["auto_scheduled"], first["state_type"]) == (True, "FAILED")
        assert "1 store written, 1 waiting, 1 failed" in first["state"]["message"]
        assert [store.stem[-8:] for store in stores(out)] == ["20210401"]

        server.stop()
        try:
            wait_for(lambda: "keeps trying" in log.read_text() and "not being served" in log.read_text(), 60)
        finally:
            server.start()
        earlier = len(ended())
        api(f"/deployments/{served()['convert']['id']}/create_flow_run")
        [later, *_] = wait_for(lambda: ended()[earlier:])
        assert (later["state_type"], "1 known failure" in later["state"]["message"]) == ("COMPLETED", True)
        assert "answers again" in log.read_text()
        process.send_signal(signal.SIGTERM)
        assert (process.wait(60), served()["convert"]["paused"]) == (0, True)


FLOWS = """
import pathlib, sys
from satarc.flows.prefect_flows import reprocess, verify
config, chunk = sys.argv[1:]
pathlib.Path(chunk).unlink()
for state in (verify(config, return_state=True), reprocess(config, until="2021-04-03", return_state=True),
              verify(config, return_state=True), reprocess(config, since="soon", return_state=True)):
    print(state.name, state.message.split(" (")[0])
"""


def test_verify_flow_fails_on_corruption_and_reprocessing_fixes_it(api, archive, out, tmp_path):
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
    refused = _latest_run(api)
    wait_for(lambda: [task["state_type"] for task in _of(api, "task_runs", refused)] == ["FAILED"], 60)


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
