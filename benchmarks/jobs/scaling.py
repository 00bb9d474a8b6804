"""More workers, and more input: on many small files, and on one large capture."""

from collections.abc import Callable, Iterator
from pathlib import Path
from shutil import rmtree

from benchmarks.jobs.grb import _scene, _write
from benchmarks.jobs.sem2 import write_dumps
from benchmarks.measure import Row, convert, size_of
from satarc.readers.grb.sample import START
from satarc.readers.times import MINUTE


def _disks(folder: Path, count: int) -> Path:
    return _write(folder, [(sent for n in range(count) for sent in _scene("fd", 16, START + 10 * n * MINUTE))])


def _compared(what: str, write: Callable[[Path, int], Path], count: int, scratch: Path) -> Iterator[Row]:
    small = convert(write(scratch / "small", count), scratch / "a")
    archive = write(scratch / "large", 10 * count)
    one, two = convert(archive, scratch / "b"), convert(archive, scratch / "c", workers=2)
    figures = f"wall time, {size_of(archive) / 1e6:,.0f} MB: {two.wall:.1f} s against {one.wall:.1f} s"
    yield Row(f"2 workers, {what}", "1 worker, as speed", one.wall / two.wall, ">=", 1.7, note=figures)
    job, figures = f"10 times the input, {what}", f"{one.cpu:.1f} s against {small.cpu:.1f} s"
    yield Row(job, "the time for 1 times", one.cpu / small.cpu, "<=", 11, note=figures)
    figures = f"{one.peak / 1e6:.0f} MB against {small.peak / 1e6:.0f} MB"
    yield Row(job, "the peak memory for 1 times", one.peak / small.peak, "<=", 1.2, note=figures)
    rmtree(scratch)


def rows(scratch: Path) -> Iterator[Row]:
    yield from _compared("many SEM-2 dumps", write_dumps, 200, scratch / "many")
    yield from _compared("one GRB capture", _disks, 3, scratch / "one")
