"""Run the named jobs, or all of them, and print one table."""

import importlib
import pkgutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import jobs


def main(names: list[str]) -> None:
    start = time.monotonic()
    print("| Job | Compared with | Measured | Target | | Figures |\n|---|---|---|---|---|---|")
    for name in names or [module.name for module in pkgutil.iter_modules(jobs.__path__)]:
        print(f"{time.monotonic() - start:.0f} s: {name}", file=sys.stderr, flush=True)
        with TemporaryDirectory(prefix="satarc-bench-") as scratch:
            for row in importlib.import_module(f"{jobs.__name__}.{name}").rows(Path(scratch)):
                measured, target = (
                    f"{row.measured:.3g}{row.unit}",
                    row.bound and f"{row.bound} {row.target:g}{row.unit}",
                )
                print(
                    f"| {' | '.join((row.job, row.compared_with, measured, target, row.verdict, row.note))} |",
                    flush=True,
                )
    print(f"{time.monotonic() - start:.0f} s in all", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])
