import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.snapshot import convert_sample

REFERENCE = Path(os.environ.get("SATARC_REFERENCE_DATA", Path(__file__).parents[2] / "shared")).resolve()

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("reference") and not (REFERENCE / "formats").is_dir():
        reason = f"no reference files in {REFERENCE}; set SATARC_REFERENCE_DATA"
        (pytest.fail if item.config.getoption("--require-reference") else pytest.skip)(reason)


def pytest_addoption(parser):
    parser.addoption("--require-reference", action="store_true", help="fail, not skip, without the reference files")


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keep the developer's own settings, and their Prefect server, out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("SATARC_", "PREFECT_"))]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        yield


@pytest.fixture(scope="session")
def reference():
    """The folder that holds each format's reference files."""
    return REFERENCE / "formats"


@pytest.fixture(scope="session")
def converted_sample(tmp_path_factory):
    """Give, for a format's name, its sample archive and the output made from it. Neither may be changed."""
    return cache(lambda name: convert_sample(name, tmp_path_factory.mktemp(name)))
