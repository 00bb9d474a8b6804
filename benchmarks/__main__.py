"""Run the named jobs, or all of them, and print one table."""

import importlib
import pkgutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import jobs


def main(names: list[str]) -> None:
    print("| Job | Compared with | Measured | Target | | Figures |\n|---|---|---|---|---|---|")
    for name in names or [module.name for module in pkgutil.iter_modules(jobs.__path__)]:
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


if __name__ == "__main__":
    main(sys.argv[1:])
