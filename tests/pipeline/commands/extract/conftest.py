import json
import os
import shutil
import subprocess

import pytest

from satarc.flows.cli import main


@pytest.fixture
def extract(tmp_path, capsys):
    """Run the command. Give the file's path, or the error if a status other than 0 is expected."""

    def run(out, name, flags, status=0):
        to = name if "://" in str(name) else tmp_path / name
        capsys.readouterr()
        found = main(["extract", str(out), "--to", str(to), "--json", *flags.split()])
        printed = capsys.readouterr()
        assert found == status, printed.err
        run.result = None if status else json.loads(printed.out)
        return printed.err if status else to

    return run


@pytest.fixture
def tool():
    """Run a program of another project, and give what it prints."""

    def run(program, *arguments, text=None):
        if shutil.which(program) is None:
            refuse = pytest.fail if os.environ.get("CI") else pytest.skip
            refuse(f"{program} is not on PATH; Debian has it in cdo, nco or gdal-bin")
        done = subprocess.run([program, *map(str, arguments)], input=text, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
