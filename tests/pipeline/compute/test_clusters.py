"""Real dask clusters on loopback."""

import gzip
import os
import shutil
import signal
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import dask
import pytest
from distributed import Client, LocalCluster

from satarc import SatarcError, UsageError, convert
from satarc.pipeline.commands.sample import write_samples
from satarc.pipeline.compute import clusters
from satarc.pipeline.compute.dask_workers import _Turns, work_on
from satarc.pipeline.compute.pool import Pool
from satarc.pipeline.config.settings import Compute
from tests.outputs import open_only, published_bytes
from tests.processes import free_port, run, running, wait_for

pytestmark = pytest.mark.slow


def test_workers_folders_and_time_zone_change_no_byte(tmp_path):
    list(write_samples(tmp_path / "first"))
    renamed = shutil.copytree(tmp_path / "first", tmp_path / "a folder/of another name")
    convert(tmp_path / "first", tmp_path / "one", workers=1)
    done = run(
        "satarc", "convert", renamed, "--out", tmp_path / "two", "--workers", 2, env=os.environ | {"TZ": "NZST-12"}
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert published_bytes(tmp_path / "two") == published_bytes(tmp_path / "one") != {}


def test_lethal_input_is_quarantined_and_the_rest_finishes(toy, archive, out, tmp_path):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    lethal = toy.write(archive / "b-lethal.toy", ["2021-04-09"], "lethal")
    script = tmp_path / "unguarded.py"
    script.write_text(f"import satarc\nprint(*satarc.convert({str(archive)!r}, {str(out)!r}, workers=2).failed)")
    done = run("python", script)
    assert done.stdout.startswith(f"{lethal}: quarantined: it killed its worker"), done.stderr
    assert "Traceback" not in done.stderr
    again = convert(archive, out)
    assert (again.indexed, again.unchanged, len(again.failed)) == (0, 4, 1)
    assert open_only(out, "toy-image", mask_and_scale=False).image[::16, 0].values.tolist() == [1, 17, 33, 49, -1]


def test_tiles_of_one_image_decode_on_several_workers(toy, out, tmp_path, monkeypatch):
    (tiles := tmp_path / "tiles").mkdir()
    monkeypatch.setenv("TOY_TILE_LOG", str(tiles))
    convert(toy.write(tmp_path / "picture.toy", ["2021-04-07T03"], "image"), out, workers=2)
    assert len({tile.name.split("-")[0] for tile in tiles.iterdir()} - {str(os.getpid())}) == 2


def test_only_a_window_of_calls_is_submitted_and_both_workers_get_some():
    started, finished, ahead = [], [], []

    def job(number):
        started.append(number)
        ahead.append(len(started) - len(finished))
        finished.extend((yield [os.getpid]))

    with Pool(Compute(workers=2)) as pool:
        pool.expect(heavy=False)
        pool.drive(map(job, range(200)))
        # A shipment starts up to four jobs.
        assert pool.width <= max(ahead) <= 4 * pool.width < 40
    assert (len(finished), len(set(finished) - {os.getpid()})) == (200, 2)


@contextmanager
def _separate_cluster(folder, protocol="tcp", count=2, threads=1):
    address, log = f"{protocol}://127.0.0.1:{(port := free_port())}", folder / "cluster.log"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--protocol", protocol]
    with ExitStack() as stack:
        stack.enter_context(running("dask", "scheduler", "--port", port, *quiet, log=log))
        worker = ["dask", "worker", address, "--nthreads", threads, "--no-nanny", *quiet]
        workers = [stack.enter_context(running(*worker, log=log)) for _ in range(count)]
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        yield address, workers


def test_worker_with_several_threads_writes_the_netcdf_of_a_local_run_from_one_zip(toy, out, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as bundle:
        for day in range(1, 25):
            file = toy.write(tmp_path / f"{day}.toy", [f"2021-04-{day:02}T03"], "image" * (day % 2), value=day)
            bundle.writestr(f"{file.name}.gz", gzip.compress(file.read_bytes()))
    convert(tmp_path / "all.zip", tmp_path / "local", format="netcdf")
    with _separate_cluster(tmp_path, count=1, threads=8) as (address, [worker]), ThreadPoolExecutor() as threads:
        conversion = threads.submit(convert, tmp_path / "all.zip", out, format="netcdf", scheduler=address)
        wait_for(lambda: conversion.done() or worker.poll() is not None)
        assert worker.poll() is None
        assert (len(conversion.result().written), conversion.result().failed) == (24, [])
    assert published_bytes(out) == published_bytes(tmp_path / "local")


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """Make dask, here and in any process started, refuse whatever is not encrypted with a throw-away certificate."""
    from distributed import Security

    made = Security.temporary()
    (pem := tmp_path / "tls.pem").write_text(made.tls_client_key + made.tls_client_cert)
    settings = {"require-encryption": True, "tls.ca-file": str(pem)}
    settings |= {f"tls.{role}.cert": str(pem) for role in ("client", "scheduler", "worker")}
    for key, value in settings.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__{key.replace('.', '__').replace('-', '_').upper()}", str(value))
    with dask.config.set({f"distributed.comm.{key}": value for key, value in settings.items()}):
        yield


def test_separate_tls_cluster_that_loses_a_worker_gives_the_bytes_of_a_local_run(
    toy, archive, out, tmp_path, monkeypatch, tls
):
    for hour in range(4):
        toy.write(archive / f"{hour}.toy", [f"2021-04-07T0{hour}"], "image", value=hour)
    convert(archive, tmp_path / "local", format="both")
    (tiles := tmp_path / "tiles").mkdir()
    monkeypatch.setenv("TOY_TILE_LOG", str(tiles))
    with _separate_cluster(tmp_path, "tls") as (address, (victim, survivor)), ThreadPoolExecutor() as threads:
        conversion = threads.submit(convert, archive, out, format="both", scheduler=address)
        wait_for(lambda: conversion.done() or any(tiles.glob(f"{victim.pid}-*")))
        assert not conversion.done(), conversion.result()
        victim.send_signal(signal.SIGKILL)
        assert conversion.result().failed == []
        assert any(tiles.glob(f"{survivor.pid}-*"))
        assert published_bytes(out) == published_bytes(tmp_path / "local")

        monkeypatch.setattr(
            clusters,
            "mismatch",
            lambda driver, worker, real=clusters.mismatch: real(driver | {"imagecodecs": "1.0"}, worker),
        )
        with pytest.raises(UsageError, match=r"worker tls://.* has imagecodecs \S+ where the driver has 1.0"):
            convert(archive, tmp_path / "refused", scheduler=address)
    assert not (tmp_path / "refused").exists()


def test_worker_that_joins_later_with_other_versions_is_refused():
    assert "has satarc" in str(work_on(b"", {"satarc": "0.0"}))


def test_scheduler_that_is_not_there_is_a_usage_error(archive, out):
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}), pytest.raises(UsageError, match="cannot reach"):
        convert(archive, out, scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_scheduler_without_workers_ends_the_run_and_lets_go_of_the_output(archive, out, tmp_path, monkeypatch):
    monkeypatch.setenv("SATARC_WORKER_WAIT_SECONDS", "0.1")
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, pytest.raises(SatarcError, match="the scheduler has had no workers"):
        convert(archive, out, scheduler=cluster.scheduler_address)
    assert convert(archive, out).exit_status == 0


def test_suspect_waits_for_the_other_threads_of_its_worker_and_keeps_them_out():
    turns, events = _Turns(), []

    def take(turn, name):
        with turn():
            events.append(name)
            time.sleep(0.05)
            events.append(name)

    with ThreadPoolExecutor(9) as threads:
        list(threads.map(take, [turns.shared] * 4 + [turns.alone] + [turns.shared] * 4, "aaaaSbbbb"))
    before, between, _ = "".join(events).split("S")
    assert (between, len(before) % 2) == ("", 0)


@pytest.mark.parametrize("own", [None, "131072"])
def test_local_workers_get_no_trim_threshold_but_the_users_own(monkeypatch, own):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", own or "")
    if own is None:
        monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_")
    with clusters.connect(Compute(workers=1)) as client:
        assert list(client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()) == [own]
