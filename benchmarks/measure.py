"""Measuring a command, with all the processes that it starts."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

# A process inherits its parent's peak memory, so the command is started from a small one, which also does the sums.
_STOPWATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([used.ru_utime + used.ru_stime, time.perf_counter() - start, peak]))
sys.exit(status)
"""
_LEFT_OUT = ("PYTHONDONTWRITEBYTECODE", "PREFECT_API_URL")


class Cost(NamedTuple):
    cpu: float
    """Seconds, of all processes."""
    wall: float
    peak: int
    """Resident bytes of the largest process."""


class Row(NamedTuple):
    job: str
    compared_with: str
    measured: float
    bound: Literal["<=", ">=", ""] = ""
    target: float = 0
    unit: str = "x"
    note: str = ""
    """The figures behind the ratio."""

    @property
    def verdict(self) -> str:
        holds = {"<=": self.measured <= self.target, ">=": self.measured >= self.target}
        return "" if not self.bound else "met" if holds[self.bound] else "missed"


def command(*words: object) -> Cost:
    environment = {name: value for name, value in os.environ.items() if name not in _LEFT_OUT}
    arguments = [sys.executable, "-c", _STOPWATCH, *map(str, words)]
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, words))} failed:\n{done.stderr[-4000:]}")
    return Cost(*json.loads(done.stdout))


def satarc(*words: object) -> Cost:
    return command(sys.executable, "-m", "satarc", *words)


def convert(source: Path, out: Path, *flags: object, workers: int = 1) -> Cost:
    return satarc("convert", source, "--out", out, "--workers", workers, *flags)


def call(function: Callable[..., object], *arguments: object) -> Cost:
    """Measure a function of a benchmark module in a process of its own. Its arguments arrive as text."""
    code = f"import sys; from {function.__module__} import {function.__name__} as f; f(*sys.argv[1:])"
    return command(sys.executable, "-c", code, *arguments)


def size_of(folder: Path) -> int:
    """Return the bytes in a folder, without satarc's working state."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file() and ".satarc" not in path.parts)


def reference() -> Path | None:
    """Return the folder of the formats' reference files, if they are here."""
    folder = Path(os.environ.get("SATARC_REFERENCE_DATA", Path(__file__).parents[2] / "shared"), "formats")
    return folder if folder.is_dir() else None
