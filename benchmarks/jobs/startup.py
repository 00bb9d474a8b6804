"""What a small job costs, and a run that has nothing to do."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.jobs.sem2 import write_dumps
from benchmarks.measure import Row, command, convert, in_turn, satarc

FILES = 10_000


def rows(scratch: Path) -> Iterator[Row]:
    one, out, imports = write_dumps(scratch / "one", 1), scratch / "out", "import xarray, zarr"
    jobs = {"`convert` of one SEM-2 dump": (3, lambda: convert(one, out)), "`--help`": (0.5, lambda: satarc("--help"))}
    for job, (target, measure) in jobs.items():
        rounds = in_turn(measure, lambda: command(sys.executable, "-c", imports))
        yield Row(job, f'`python -c "{imports}"`', rounds.ratio, "<=", target, note=rounds.figures)

    # Passes of 17 minutes over a few ground stations, which see half of each orbit.
    many = write_dumps(scratch / "many", FILES, records=512, step=1024)
    rounds = in_turn(lambda: convert(many, out), lambda: satarc("convert", many, "--out", out, "--workers", 1))
    job, note = (
        f"Rerun over {FILES:,} unchanged files",
        f"SEM-2 passes of 263 kB, first run against rerun: {rounds.figures}",
    )
    yield Row(job, "the first run", 100 / rounds.ratio, "<=", 3, " %", note)
