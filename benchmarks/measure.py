"""Measuring a command, with all the processes that it starts."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from shutil import rmtree
from statistics import median_low
from tempfile import NamedTemporaryFile
from typing import Literal, NamedTuple

import psutil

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
ROUNDS = 3
_MOST_STOLEN = 0.03
_LEFT_OUT = ("PYTHONDONTWRITEBYTECODE", "PREFECT_API_URL")


class Cost(NamedTuple):
    cpu: float
    """Seconds, of all processes."""
    wall: float
    peak: int
    """Resident bytes of the largest process."""
    stolen: float
    """The share of the machine's time that its host gave to others meanwhile."""


class Rounds(NamedTuple):
    """A job and its yardstick, run in turn so that a machine whose speed drifts is the same for both."""

    pairs: list[tuple[Cost, Cost]]
    clock: Literal["cpu", "wall"]

    @property
    def ratios(self) -> list[float]:
        return [getattr(first, self.clock) / getattr(second, self.clock) for first, second in self.pairs]

    @property
    def ratio(self) -> float:
        return median_low(self.ratios)

    @property
    def middle(self) -> tuple[Cost, Cost]:
        return self.pairs[self.ratios.index(self.ratio)]

    @property
    def peak(self) -> int:
        return max(first.peak for first, _ in self.pairs)

    @property
    def figures(self) -> str:
        first, second = (getattr(cost, self.clock) for cost in self.middle)
        text = f"{first:.3g} s against {second:.3g} s; rounds {', '.join(f'{ratio:.3g}' for ratio in self.ratios)}"
        stolen = max(cost.stolen for pair in self.pairs for cost in pair)
        return text + f"; the host took up to {stolen:.0%} of the time" * (stolen > _MOST_STOLEN)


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


def memory_row(job: str, peak: int, note: str = "") -> Row:
    return Row(f"{job}, peak memory", "", peak / 1e6, "<=", 1000, " MB", note)


def in_turn(first: Callable[[], Cost], second: Callable[[], Cost], count: int = ROUNDS) -> Rounds:
    return Rounds([(first(), second()) for _ in range(count)], "cpu")


def _stolen_seconds() -> float:
    return getattr(psutil.cpu_times(), "steal", 0) / psutil.cpu_count()


def command(*words: object) -> Cost:
    environment = {name: value for name, value in os.environ.items() if name not in _LEFT_OUT}
    arguments = [sys.executable, "-c", _STOPWATCH, *map(str, words)]
    os.sync()
    before = _stolen_seconds()
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, words))} failed:\n{done.stderr[-4000:]}")
    cpu, wall, peak = json.loads(done.stdout)
    return Cost(cpu, wall, peak, (_stolen_seconds() - before) / wall)


def satarc(*words: object) -> Cost:
    return command(sys.executable, "-m", "satarc", *words)


def convert(source: Path, out: Path, *flags: object, workers: int = 1) -> Cost:
    return satarc("convert", source, "--out", emptied(out), "--workers", workers, *flags)


def compile_decoder() -> None:
    """A machine does that once, so it is in no measurement."""
    command(sys.executable, "-m", "satarc.readers.grb.jpeg2000.build")


def emptied(folder: Path) -> Path:
    rmtree(folder, ignore_errors=True)
    return folder


def call(function: Callable[..., object], *arguments: object) -> Cost:
    """Measure a function of a benchmark module in a process of its own. Its arguments arrive as text."""
    code = f"import sys; from {function.__module__} import {function.__name__} as f; f(*sys.argv[1:])"
    return command(sys.executable, "-c", code, *arguments)


def timed(function: Callable[..., float], *arguments: object) -> Cost:
    """Like `call`, for a function that returns the CPU time that is to count."""
    with NamedTemporaryFile("r") as report:
        code = f"import sys; from {function.__module__} import {function.__name__} as f; "
        code += "print(f(*sys.argv[2:]), file=open(sys.argv[1], 'w'))"
        return command(sys.executable, "-c", code, report.name, *arguments)._replace(cpu=float(report.read()))


def timed_here(work: Callable[[], object]) -> Cost:
    cpu, wall = time.process_time(), time.perf_counter()
    work()
    return Cost(time.process_time() - cpu, time.perf_counter() - wall, 0, 0)


def write_files(folder: Path, files: Iterable) -> Path:
    from satarc.pipeline.commands.sample import write_each

    list(write_each(folder, files))
    return folder


def size_of(folder: Path) -> int:
    """Return the bytes in a folder, without satarc's working state."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file() and ".satarc" not in path.parts)


def reference() -> Path | None:
    """Return the folder of the formats' reference files, if they are here."""
    folder = Path(os.environ.get("SATARC_REFERENCE_DATA", Path(__file__).parents[2] / "shared"), "formats")
    return folder if folder.is_dir() else None
