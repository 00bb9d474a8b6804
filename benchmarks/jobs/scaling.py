"""More workers, and more input: on many small files, and on one large capture."""

from collections.abc import Callable, Iterator
from pathlib import Path
from shutil import rmtree

from benchmarks.captures import scene, write
from benchmarks.jobs.sem2 import DUMPS, write_dumps
from benchmarks.measure import Row, convert, in_turn, size_of
from satarc.readers.grb.sample.broadcast import START
from satarc.readers.times import MINUTE


def _disks(folder: Path, count: int) -> Path:
    return write(folder, [(sent for n in range(count) for sent in scene("fd", 16, START + 10 * n * MINUTE))])


def _compared(what: str, make: Callable[[Path, int], Path], count: int, scratch: Path) -> Iterator[Row]:
    archive, out = make(scratch / "large", 10 * count), scratch / "out"
    rounds = in_turn(lambda: convert(archive, out), lambda: convert(archive, out, workers=2), "wall")
    figures = f"{size_of(archive) / 1e6:,.0f} MB; wall time of one against two: {rounds.figures}"
    yield Row(f"2 workers, {what}", "1 worker, as speed", rounds.ratio, ">=", 1.7, note=figures)
    one, small = rounds.middle[0], convert(make(scratch / "small", count), out)
    job, figures = f"10 times the input, {what}", f"{one.cpu:.1f} s against {small.cpu:.1f} s"
    yield Row(job, "the time for 1 times", one.cpu / small.cpu, "<=", 11, note=figures)
    figures = f"{one.peak / 1e6:.0f} MB against {small.peak / 1e6:.0f} MB"
    yield Row(job, "the peak memory for 1 times", one.peak / small.peak, "<=", 1.2, note=figures)
    rmtree(scratch)


def rows(scratch: Path) -> Iterator[Row]:
    # Even the smaller inputs dwarf start-up, which would otherwise flatter the ratios of ten times to one.
    yield from _compared("many SEM-2 dumps", write_dumps, DUMPS, scratch / "many")
    yield from _compared("one GRB capture", _disks, 6, scratch / "one")
