"""The least work that gives each result. Each function returns its own CPU time, so no import or set-up is in it."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from time import process_time
from typing import Any

from imagecodecs import jpeg2k_decode, packints_decode
from numcodecs import blosc

from benchmarks.measure import Cost, Rounds, Row, convert, emptied, in_turn, memory_row, size_of, timed

_READ = 5 << 20
"""A whole number of GVAR's ten-bit words."""


def _records(path: str) -> Iterator[Any]:
    with Path(path).open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)


def _seconds(items: Iterator[Any], work: Callable[[int, Any], object]) -> float:
    """Time the work on each item, but not the loading of the items."""
    seconds = 0.0
    for number, item in enumerate(items):
        start = process_time()
        work(number, item)
        seconds += process_time() - start
    return seconds


def bare_loop(codestreams: str) -> float:
    return _seconds(_records(codestreams), lambda _, data: jpeg2k_decode(data, numthreads=1))


def _keep_arrays(out: Path, variables: str, path: Path) -> None:
    """Save the chunks of the variables that match a pattern, from all the stores in an output, for `copying`."""
    from satarc.writers import zarr_store
    from satarc.writers.storage import storage_path

    with path.open("wb") as file:
        for store in sorted(out.glob("*/*/*/*.zarr")):
            with zarr_store.reopen(storage_path(str(store))) as opened:
                for name, array in opened.schema.items():
                    for position in array.grid() if fnmatch(name, variables) and not array.is_text else ():
                        if (values := opened.read(name, position)) is not None:
                            pickle.dump(values.ravel(), file)


def copying(sources: str, arrays: str, out: str, packed_bits: str = "") -> float:
    """Read and hash the sources, and unpack their words if those are packed. Then compress and write the arrays."""

    def read(_: int, path: Path) -> None:
        digest = hashlib.sha256()
        with path.open("rb", buffering=0) as file:
            while data := file.read(_READ):
                digest.update(data)
                if packed_bits:
                    packints_decode(data[: len(data) // 5 * 5], "u2", int(packed_bits))

    def write(number: int, values: Any) -> None:
        with open(f"{out}/{number}", "wb", buffering=0) as file:  # noqa: PTH123 (a Path would add to the time)
            file.write(blosc.compress(values, b"zstd", 1, blosc.SHUFFLE))

    blosc.use_threads = False
    Path(out).mkdir()
    return _seconds(filter(Path.is_file, Path(sources).rglob("*")), read) + _seconds(_records(arrays), write)


def against_copying(archive: Path, out: Path, *flags: object, variables: str = "*", packed_bits: str = "") -> Rounds:
    """Convert an archive, in turn with `copying` it and those of its arrays that match `variables`."""
    arrays = out.with_suffix(".arrays")

    def floor() -> Cost:
        if not arrays.exists():
            _keep_arrays(out, variables, arrays)
        return timed(copying, archive, arrays, emptied(out.with_suffix(".floor")), packed_bits)

    return in_turn(lambda: convert(archive, out, *flags), floor)


def usual_rows(job: str, rounds: Rounds, archive: Path, out: Path) -> Iterator[Row]:
    """Give the throughput, the memory and the size that go with a ratio."""
    read, written = size_of(archive), size_of(out)
    yield Row(f"{job}, on one core", "", read / 1e6 / rounds.middle[0].cpu, unit=" MB/s")
    yield memory_row(job, rounds.peak)
    yield Row(
        f"{job}, output size", "the sources", written / read, note=f"{written / 1e6:.0f} MB from {read / 1e6:.0f} MB"
    )
