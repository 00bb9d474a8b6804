"""satarc's JPEG 2000 decoder against OpenJPEG, on the radiances of real fragments, in turn in one process."""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from imagecodecs import jpeg2k_decode

from benchmarks.captures import texture
from benchmarks.measure import Cost, Row, command, in_turn, reference
from satarc.readers.grb.jpeg2000.choice import ReadAhead
from satarc.readers.grb.jpeg2000.machine_code import host_target

ROUNDS, REPEATS = 9, 5


def _cost(decode: Callable[[], object]) -> Cost:
    cpu, wall = time.process_time(), time.perf_counter()
    for _ in range(REPEATS):
        decode()
    return Cost(time.process_time() - cpu, time.perf_counter() - wall, 0, 0)


def rows(scratch: Path) -> Iterator[Row]:
    if not (target := host_target()):
        return
    command(sys.executable, "-m", "satarc.readers.grb.jpeg2000.build")
    codestreams = [counts for counts, _ in texture()]

    def by_openjpeg() -> list:
        return [jpeg2k_decode(data, numthreads=1) for data in codestreams]

    def by_kernels() -> list:
        return list(map(ReadAhead(codestreams).get, codestreams))

    if not all(map(np.array_equal, by_kernels(), by_openjpeg())):
        raise RuntimeError("the kernels did not give OpenJPEG's values")
    rounds = in_turn(lambda: _cost(by_openjpeg), lambda: _cost(by_kernels), count=ROUNDS)
    job = f"JPEG 2000, {len(codestreams)} {'real' if reference() else 'made-up'} fragments, for {target.cpu}"
    yield Row(job, "jpeg2k_decode, as speed", rounds.ratio, ">=", 2.3, note=rounds.figures)
