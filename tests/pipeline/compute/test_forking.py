"""The command's local workers, which are copies of one process."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, sys
from satarc.pipeline.compute import clusters, tuning
from satarc.pipeline.config.settings import Compute

if sys.argv[1] == "command":
    tuning.tune_process()
with clusters.connect(Compute(workers=2)) as client:
    facts = client.run(lambda: (os.getppid(), "xarray" in __import__("sys").modules, os.environ["OMP_NUM_THREADS"]))
[(parent, has_imports, threads)] = set(facts.values())
print(parent != os.getpid(), has_imports, threads, "PYTHONSAFEPATH" in os.environ, parent)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the fork server is used on Linux only")
@pytest.mark.parametrize(
    ("caller", "folder", "is_forked"), [("command", "", True), ("command", "long" * 30, False), ("program", "", False)]
)
def test_only_the_command_forks_its_workers_and_it_leaves_no_server_behind(tmp_path, caller, folder, is_forked):
    (tmp_path / "numpy.py").write_text("raise SystemExit('a module in the current folder was imported')")
    (tmp_path / folder).mkdir(exist_ok=True)
    environment = os.environ | {"TMPDIR": str(tmp_path / folder) if folder else "/tmp"}
    command = [sys.executable, "-P", "-c", SCRIPT, caller]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    *facts, parent = done.stdout.split() or [done.stderr]
    assert facts == [str(is_forked), str(is_forked), "1", "False"], done.stderr
    with pytest.raises(ProcessLookupError):
        os.kill(int(parent), 0)
