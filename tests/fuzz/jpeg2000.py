"""Fuzz the JPEG 2000 kernels against OpenJPEG, with numba's bounds checks on. Findings are kept in build/fuzz.

libFuzzer cannot see inside compiled kernels, so this makes its own inputs: encoded images, valid headers around
arbitrary bytes, and damaged copies of those and of any codestreams that are named.
"""

import argparse
import os
import time
import traceback
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np

from satarc.readers.grb.jpeg2000 import codestream, machine_code
from tests.readers.grb.jpeg2000 import codestreams

FOLDER = Path("build/fuzz/jpeg2000-kernels")
TARGETS = {name.lower(): getattr(machine_code, name) for name in ("AVX512", "AVX2", "NEON", "GENERIC")}


def checked_kernels(target):
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CPU_NAME=target.cpu, NUMBA_CPU_FEATURES=target.features)
    from satarc.readers.grb.jpeg2000.kernels.entries import compile_functions

    functions = compile_functions()
    return machine_code.Kernels(lambda name: functions[name].address)


def inputs(chance, given):
    streams = []
    for _ in range(chance.choice([1, 4, 16, 32])):
        if given and chance.random() < 0.1:
            intact = given[chance.integers(len(given))]
        else:
            intact = codestreams.made_up(chance) if chance.random() < 0.5 else codestreams.any_encoded(chance)
        streams += [intact, *(codestreams.damaged(chance, intact) for _ in range(3))]
    return streams


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz.jpeg2000", description=__doc__)
    parser.add_argument("target", choices=TARGETS, help="a kind of processor that this machine can run")
    parser.add_argument("seconds", type=float, help="of processor time, after compiling")
    parser.add_argument("codestreams", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the first batch; each batch has the next")
    arguments = parser.parse_args()
    kernels, given = checked_kernels(TARGETS[arguments.target]), [path.read_bytes() for path in arguments.codestreams]
    tally, start, minutes = Counter(found=0), time.process_time(), 0
    for seed in count(arguments.seed):
        streams = inputs(np.random.default_rng(seed), given)
        tally.update({"inputs": len(streams), "in the profile": sum(map(bool, map(codestream.parse, streams)))})
        try:
            tally["decoded by the kernels"] += codestreams.compare(kernels, streams)
        except Exception:
            tally["found"] += 1
            print(f"seed {seed}: {traceback.format_exc()}", flush=True)
            FOLDER.mkdir(parents=True, exist_ok=True)
            for number, data in enumerate(streams):
                (FOLDER / f"finding-{seed}-{number}.j2k").write_bytes(data)
        seconds = time.process_time() - start
        if seconds > arguments.seconds or seconds // 60 > minutes:
            minutes, figures = seconds // 60, ", ".join(f"{number:,} {what}" for what, number in tally.items())
            print(f"{seconds:.0f} s of processor time: {figures}", flush=True)
        if seconds > arguments.seconds:
            break
    return bool(tally["found"])


if __name__ == "__main__":
    raise SystemExit(main())
