import subprocess
import sys

import pytest

from satarc.readers.grb import contents
from satarc.readers.grb.jpeg2000 import cache, choice
from satarc.readers.grb.jpeg2000.machine_code import Kernels, host_target
from tests.readers.grb.captures import payloads


@pytest.fixture(scope="session")
def machine_code():
    """Compiled by the documented command, into the test run's own cache."""
    if not (target := host_target()):
        pytest.skip("the kernels are not used on this processor")
    subprocess.run([sys.executable, "-m", "satarc.readers.grb.jpeg2000.build"], check=True)
    return cache.read(cache.name_for(target))


@pytest.fixture(scope="session")
def kernels(machine_code):
    return Kernels.from_object_file(machine_code, host_target())


@pytest.fixture
def new_process(monkeypatch):
    """Forget what this process has loaded and seen."""
    monkeypatch.setattr(choice, "_loader", choice._Loader())


@pytest.fixture(scope="session")
def real_capture(reference):
    return (reference / "grb/data/abi_fd_c16_20220222T1930.ccsds").read_bytes()


@pytest.fixture(scope="session")
def real_codestreams(real_capture):
    fragments = map(contents.read, payloads(real_capture, "packets"))
    return [plane for fragment in fragments for plane in (fragment.counts, fragment.flags)]
