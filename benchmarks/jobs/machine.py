"""What two processes can gain on this machine at best, to read the rows on 2 workers by."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.captures import bare_loop, scene, write
from benchmarks.measure import Cost, Row, call, in_turn
from satarc.readers.grb.sample.broadcast import START


def rows(scratch: Path) -> Iterator[Row]:
    scenes = [scene("fd", band, START) for band in (13, 14, 15, 16)]
    codestreams = write(scratch / "disks", scenes).with_suffix(".codestreams")

    def together() -> Cost:
        with ThreadPoolExecutor(2) as threads:
            cost = max(threads.map(call, [bare_loop] * 2, [codestreams] * 2), key=lambda cost: cost.wall)
        return cost._replace(wall=cost.wall / 2)

    rounds = in_turn(lambda: call(bare_loop, codestreams), together, "wall")
    figures = f"wall time a loop: {rounds.figures}"
    yield Row("Two bare loops of jpeg2k_decode at once", "one, as speed", rounds.ratio, note=figures)
