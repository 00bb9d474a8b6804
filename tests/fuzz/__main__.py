"""Fuzz some targets in turn, or replay a finding. What is found, and what led further, is kept in build/fuzz."""

import argparse
import faulthandler
import hashlib
import os
import random
import re
import resource
import sys
import traceback
from pathlib import Path

import atheris

FOLDER = Path("build/fuzz")
MEMORY = 2 << 30
PATIENCE = 60
"""Seconds after which one input counts as a hang."""
_BRIEFLY = 10
_EDGES = [b"\0" * 8, b"\xff" * 8, b"\x7f" + b"\xff" * 7, b"\x80" + b"\0" * 7]
_WORDS = [b"0", b"-1", b"1e999", b"nan", b"99999999999", b"x", b"y x", b"time", b"char", b"double", b"byte", b""]


def mutate(data, max_size, seed):
    """Change a few short stretches, most often near the front and in place: headers are small, and offsets matter."""
    chance, body = random.Random(seed), bytearray(data[1:])
    for _ in range(chance.choice((1, 2, 4, 8, 16, 32))):
        at = int(chance.random() * len(body) ** chance.choice((1, 1, 0.85, 0.7, 0.5)))
        size, kind = chance.choice((1, 2, 4, 8, 32)), chance.random()
        if kind < 0.3 and (quoted := re.compile(rb'(?<==")[ -!#-~]*(?=")|(?<=>)[-\d. ]+(?=<)').search(body, at)):
            body[quoted.start() : quoted.end()] = chance.choice(_WORDS)
        elif kind < 0.5:
            body[at : at + min(size, 8)] = chance.choice(_EDGES)[:size]
        elif kind < 0.98:
            old = bytes(body[at : at + size]) or b"\0"
            new = atheris.Mutate(old, 2 * size)
            body[at : at + size] = new if kind > 0.92 else (new + old[len(new) :])[:size]
        else:
            del body[at:]
    return (data[:1] + body)[:max_size]


def check(cases, data):
    """The first byte of an input chooses its case."""
    return data and cases[data[0] % len(cases)].check(data[1:])


def fuzz(cases, folder, seconds):
    """Go on after an exception, keeping one input for each place that raises. This never returns."""
    places = set()

    def one(data):
        try:
            check(cases, data)
        except Exception as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/lib/" not in frame.filename]
            place = f"{type(error).__name__}-{Path(frames[-1].filename).stem}-{frames[-1].lineno}"
            if place not in places:
                places.add(place)
                (folder / f"finding-{place}").write_bytes(data)
                traceback.print_exc()

    for case in (case._replace(seed=bytes([number]) + case.seed) for number, case in enumerate(cases)):
        (folder / "corpus" / hashlib.sha1(case.seed).hexdigest()).write_bytes(case.seed)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    flags = {"max_total_time": seconds, "timeout": PATIENCE, "artifact_prefix": f"{folder}/finding-"}
    flags |= {"max_len": max(len(case.seed) for case in cases) + 4096, "print_final_stats": 1, "cross_over": 0}
    # Intact seeds take the same path, and libFuzzer would keep only one of them.
    flags |= {"keep_seed": 1, "reduce_inputs": 0, "report_slow_units": PATIENCE}
    arguments = ["fuzz", str(folder / "corpus"), *(f"-{name}={value}" for name, value in flags.items())]
    atheris.Setup(arguments, one, custom_mutator=mutate)
    atheris.Fuzz()


def run(name, make_cases, seconds):
    """Fuzz in a child, since libFuzzer ends its process. Return whether nothing was found."""
    folder = FOLDER / name
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    earlier = {path: path.stat().st_mtime_ns for path in folder.glob("finding-*")}
    log = folder / "log"
    if not (child := os.fork()):
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644), sys.stderr.fileno())
        faulthandler.enable()
        fuzz(make_cases(), folder, seconds)
    _, status, usage = os.wait4(child, 0)
    runs = re.search(r"number_of_executed_units: (\d+)", log.read_text(errors="replace"))
    found = sorted(path for path in folder.glob("finding-*") if earlier.get(path) != path.stat().st_mtime_ns)
    ending = f"; stopped early, see {log}" if status else ""
    effort = f"{int(runs[1]) if runs else 0:,} executions in {usage.ru_utime + usage.ru_stime:.0f} s of processor time"
    print(f"{name}: {effort}, {len(found)} found{ending}", *found, sep="\n  ", flush=True)
    return not status and not found


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("words", nargs="*", metavar="TARGET|SECONDS|FINDING")
    words = parser.parse_args().words
    findings = [Path(word) for word in words if Path(word).is_file()]
    with atheris.instrument_imports(include=["nothing" if findings else "satarc"], enable_loader_override=False):
        from tests.fuzz.targets import TARGETS
    for path in findings:
        check(TARGETS[path.parent.name](), path.read_bytes())
        print(f"{path}: passes")
    if findings:
        return 0
    seconds = next((int(word) for word in words if word.isdigit()), _BRIEFLY)
    names = [word for word in words if not word.isdigit()] or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        parser.error(f"no target {unknown[0]}; there are {', '.join(TARGETS)}")
    outcomes = [run(name, TARGETS[name], max(seconds, 1)) for name in names]
    return int(not all(outcomes))


sys.exit(main())
