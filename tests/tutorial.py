"""Runs the commands in the `console` and `pycon` blocks of docs/tutorial.md, and fills in what they print."""

import io
import os
import re
import shlex
import subprocess
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from satarc.flows.cli import main

_BLOCK = re.compile(r"^```(console|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# Durations and the clock differ from run to run, so the page shows fixed ones.
_STAND_INS = {
    r"\([\d.]+ s\)": "(0.5 s)",
    r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(  laptop .*  )[\d.]+$": r"2026-01-01 12:00:00\g<1>0.5",
}


def with_output(text):
    """Return the page with each command followed by what it prints now."""
    names = {}

    def fill(block):
        prompt, run = ("$ ", _shell) if block[1] == "console" else (">>> ", lambda code: _python(code, names))
        commands = [line for line in block[2].splitlines() if line.startswith(prompt)]
        return f"```{block[1]}\n" + "".join(f"{line}\n{run(line.removeprefix(prompt))}" for line in commands) + "```"

    environment = {name: value for name, value in os.environ.items() if not name.startswith("SATARC_")}
    with (
        TemporaryDirectory() as folder,
        chdir(folder),
        patch.dict(os.environ, environment, clear=True),
        patch("socket.gethostname", lambda: "laptop"),
        patch("satarc.flows.api.prefect_api", lambda: None),
    ):
        text = _BLOCK.sub(fill, text).replace(str(Path(folder).resolve()), "/home/you/tutorial")
    for pattern, stand_in in _STAND_INS.items():
        text = re.sub(pattern, stand_in, text, flags=re.MULTILINE)
    return text


def _shell(command):
    if not command.startswith("satarc "):
        return subprocess.check_output(command, shell=True, text=True)
    # In this process, as starting a new one would take longer than most of the commands do.
    command, _, count = command.partition(" | head -n ")
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as logged:
        status = main(shlex.split(command)[1:])
    assert status == 0, f"{command}\n{printed.getvalue()}{logged.getvalue()}"
    return "".join(printed.getvalue().splitlines(keepends=True)[: int(count) if count else None])


def _python(code, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()
