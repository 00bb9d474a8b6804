"""What two processes can gain on this machine at best, to read the rows on 2 workers by."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.jobs.grb import _scene, _write, bare_loop
from benchmarks.measure import Row, call
from satarc.readers.grb.sample import START


def rows(scratch: Path) -> Iterator[Row]:
    scenes = [_scene("fd", band, START) for band in (13, 14, 15, 16)]
    codestreams = _write(scratch / "disks", scenes).with_suffix(".codestreams")
    alone = call(bare_loop, codestreams).wall
    with ThreadPoolExecutor(2) as threads:
        together = max(cost.wall for cost in threads.map(call, [bare_loop] * 2, [codestreams] * 2))
    figures = f"wall time: {together:.1f} s for two against {alone:.1f} s for one"
    yield Row("Two bare loops of jpeg2k_decode at once", "one, as speed", 2 * alone / together, note=figures)
