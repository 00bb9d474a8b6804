"""satarc's JPEG 2000 decoder against OpenJPEG, on the radiances of real fragments, in turn in one process."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from imagecodecs import jpeg2k_decode

from benchmarks.captures import texture
from benchmarks.measure import Cost, Row, compile_decoder, in_turn, reference, timed_here
from satarc.readers.grb.jpeg2000.choice import ReadAhead
from satarc.readers.grb.jpeg2000.machine_code import host_target

ROUNDS, REPEATS = 9, 5


def _cost(decode: Callable[[], object]) -> Cost:
    return timed_here(lambda: [decode() for _ in range(REPEATS)])


def rows(scratch: Path) -> Iterator[Row]:
    if not (target := host_target()):
        return
    compile_decoder()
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
