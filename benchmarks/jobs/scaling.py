"""Two workers against the most that two processes gain on this machine, and ten times the input against one."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from shutil import rmtree

from benchmarks.captures import mode_6, scene, write
from benchmarks.floors import bare_loop
from benchmarks.jobs.sem2 import write_dumps
from benchmarks.measure import ROUNDS, Cost, Rounds, Row, call, compile_decoder, convert, size_of
from satarc.readers.grb.sample.broadcast import START

MINUTES, DUMPS = 6, 1320


def _two_bare_loops(codestreams: Path) -> Cost:
    """Return the wall time for each."""
    with ThreadPoolExecutor(2) as threads:
        cost = max(threads.map(call, [bare_loop] * 2, [codestreams] * 2), key=lambda cost: cost.wall)
    return cost._replace(wall=cost.wall / 2)


def _compared(what: str, archive: Path, tenth: Path, codestreams: Path) -> Iterator[Row]:
    out = archive.with_suffix(".out")
    measures = (
        lambda: convert(archive, out),
        lambda: convert(archive, out, workers=2),
        lambda: call(bare_loop, codestreams),
        lambda: _two_bare_loops(codestreams),
        lambda: convert(tenth, out),
    )
    one, two, loop, loops, small = zip(*([measure() for measure in measures] for _ in range(ROUNDS)), strict=True)
    ours, best = Rounds(list(zip(one, two, strict=True)), "wall"), Rounds(list(zip(loop, loops, strict=True)), "wall")
    note = f"{size_of(archive) / 1e6:,.0f} MB; one worker against two: {ours.figures}; the loops: {best.figures}"
    yield Row(f"2 workers, {what}", "the gain of two bare loops", 100 * ours.ratio / best.ratio, ">=", 95, " %", note)
    growth, job = Rounds(list(zip(one, small, strict=True)), "cpu"), f"10 times the input, {what}"
    yield Row(job, "the time for 1 times", growth.ratio, "<=", 11, note=growth.figures)
    large, little = growth.middle
    note = f"{large.peak / 1e6:.0f} MB against {little.peak / 1e6:.0f} MB"
    yield Row(job, "the peak memory for 1 times", large.peak / little.peak, "<=", 1.2, note=note)
    for folder in (archive, tenth, out):
        rmtree(folder)


def rows(scratch: Path) -> Iterator[Row]:
    compile_decoder()
    disks = write(scratch / "disks", [scene("fd", band, START) for band in (15, 16)]).with_suffix(".codestreams")
    dumps = write_dumps(scratch / "many", DUMPS), write_dumps(scratch / "few", DUMPS // 10)
    yield from _compared("many SEM-2 dumps", *dumps, disks)
    captures = write(scratch / "long", mode_6(MINUTES)), write(scratch / "short", mode_6(MINUTES / 10))
    yield from _compared("one GRB capture", *captures, disks)
