"""What a small job costs, and a run that has nothing to do."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.jobs.sem2 import write_dumps
from benchmarks.measure import Row, command, convert, satarc

_REPEATS = 5
_FILES = 10_000


def rows(scratch: Path) -> Iterator[Row]:
    one = write_dumps(scratch / "one", 1)
    imports = min(command(sys.executable, "-c", "import xarray, zarr").cpu for _ in range(_REPEATS))
    costs = {
        "`convert` of one SEM-2 dump": (
            3,
            min(satarc("convert", one, "--out", scratch / str(n)).cpu for n in range(_REPEATS)),
        ),
        "`--help`": (0.5, min(satarc("--help").cpu for _ in range(_REPEATS))),
    }
    for job, (target, cpu) in costs.items():
        figures = f"best of {_REPEATS}: {cpu:.2f} s against {imports:.2f} s"
        yield Row(job, '`python -c "import xarray, zarr"`', cpu / imports, "<=", target, note=figures)

    # Passes of 17 minutes over a few ground stations, which see half of each orbit.
    many = write_dumps(scratch / "many", _FILES, records=512, step=1024)
    first, again = convert(many, scratch / "out"), satarc("convert", many, "--out", scratch / "out", "--workers", 1)
    figures = f"SEM-2 passes of 263 kB: {again.cpu:.1f} s against {first.cpu:.0f} s"
    yield Row(
        f"Rerun over {_FILES:,} unchanged files", "the first run", 100 * again.cpu / first.cpu, "<=", 3, " %", figures
    )
