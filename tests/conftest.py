import importlib
import os
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from uuid import uuid4

import fsspec
import pytest
from hypothesis import HealthCheck, settings

from satarc.flows import prefect_env
from satarc.pipeline import registry
from satarc.pipeline.compute import progress
from tests import slurm as loopback_slurm
from tests.processes import free_port, is_listening, running, wait_for
from tests.snapshot import convert_sample

REFERENCE = Path(os.environ.get("SATARC_REFERENCE_DATA", Path(__file__).parents[2] / "shared")).resolve()
PLUGIN = Path(__file__).with_name("plugin")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    """The tests write and flush hundreds of thousands of small files, so they use memory where there is plenty."""
    if "TMPDIR" not in os.environ and os.access("/dev/shm", os.W_OK):
        memory = os.statvfs("/dev/shm")
        if memory.f_bavail * memory.f_frsize > 8 << 30 and not memory.f_flag & os.ST_NOEXEC:
            os.environ["TMPDIR"] = tempfile.tempdir = "/dev/shm"


def _needs_reference(item):
    return item.get_closest_marker("reference") or "reference" in item.fixturenames


def pytest_runtest_setup(item):
    if _needs_reference(item) and not REFERENCE.is_dir():
        pytest.skip(f"no reference files in {REFERENCE}; set SATARC_REFERENCE_DATA")


def _skip_reason(report):
    return report.longrepr[2].removeprefix("Skipped: ")


def _forbid_skip(report):
    if report.skipped and not hasattr(report, "wasxfail") and REFERENCE.is_dir():
        report.longrepr = f"this may not be skipped, because the reference files exist: {_skip_reason(report)}"
        report.outcome = "failed"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    return _forbid_skip(report) if _needs_reference(item) else report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A module that skips as a whole could hide reference tests."""
    return _forbid_skip((yield))


def pytest_terminal_summary(terminalreporter):
    if reasons := Counter(map(_skip_reason, terminalreporter.stats.get("skipped", []))):
        terminalreporter.line("Skipped: " + ", ".join(f"{count} ({reason})" for reason, count in reasons.most_common()))


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keep the developer's own settings, and their Prefect server, out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("SATARC_", "PREFECT_"))]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        # The processes of one test run share a cache, so that the JPEG 2000 kernels are compiled once.
        own = tmp_path_factory.getbasetemp()
        patch.setenv("SATARC_CACHE_DIR", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"))
        for name, value in prefect_env.DEFAULTS.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="session")
def reference():
    """The folder that holds each format's reference files."""
    return REFERENCE / "formats"


@pytest.fixture(scope="session")
def converted_sample(tmp_path_factory):
    """Give, for a format's name, its sample archive and the output made from it. Neither may be changed."""
    return cache(lambda name: convert_sample(name, tmp_path_factory.mktemp(name)))


@pytest.fixture
def toy(monkeypatch):
    """Install the toy format as a plug-in, here and in any process that the test starts."""
    monkeypatch.syspath_prepend(PLUGIN)
    monkeypatch.setenv("PYTHONPATH", str(PLUGIN))
    registry.reader_types.cache_clear()
    yield importlib.import_module("toy_format")
    registry.reader_types.cache_clear()


@pytest.fixture
def archive(toy, tmp_path):
    """Three toy files. The first two share 1 April, and the second runs on into the next day."""
    toy.write(tmp_path / "archive/a.toy", ["2021-04-01T01", "2021-04-01T02"])
    toy.write(tmp_path / "archive/b.toy", ["2021-04-01T23", "2021-04-02T00"], value=2)
    toy.write(tmp_path / "archive/c.toy", ["2021-04-05T12"], value=3)
    return tmp_path / "archive"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def no_retry_delay(monkeypatch):
    monkeypatch.setattr(progress, "RETRY_DELAYS", (0, 0, 0))


@pytest.fixture(scope="session")
def _s3_server(tmp_path_factory):
    port = free_port()
    with running("moto_server", "--host", "127.0.0.1", "--port", port, log=tmp_path_factory.mktemp("moto") / "log"):
        wait_for(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def bucket(_s3_server, monkeypatch):
    """The URL of a new S3 bucket on loopback. The keys are made up, and no other source of them is consulted."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", _s3_server)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "testing")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-made-up-secret-key")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    url = f"s3://{uuid4().hex}"
    fsspec.filesystem("s3").mkdir(url)
    return url


@pytest.fixture(scope="module")
def _slurm():
    if not loopback_slurm.is_installed():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no SLURM; install Debian's slurm-wlm and munge")
    with loopback_slurm.real_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(_slurm, monkeypatch):
    """A real SLURM on loopback, to which `sbatch` submits, here and in any process that the test starts."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", _slurm.environment["SLURM_CONF"])
    yield _slurm
    _slurm.cancel_all()
