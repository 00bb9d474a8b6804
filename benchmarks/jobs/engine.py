"""Opening years of SEM-2 and a day of imagery, and reading one variable, against a bare loop over the stores."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from resource import RUSAGE_SELF, getrusage
from time import process_time

import psutil
import xarray as xr
import zarr

from benchmarks import captures
from benchmarks.jobs.sem2 import write_dumps
from benchmarks.measure import ROUNDS, Cost, Rounds, Row, call, convert, in_turn, timed_here
from benchmarks.shifted_stores import write_shifted
from satarc.pipeline.output.integrity import read_back
from satarc.readers.times import MINUTE, instant
from satarc.writers.storage import storage_path

_SHORT_ROUNDS = 9
_BARE_LOOP = "a bare loop of `zarr.open_array`"
_FLUX = "mep_pro_tel0_flux_p1"
_INDEXES = {_FLUX: (), "Rad": (slice(None), 250, 250)}


def _with_engine(stores: Sequence[Path], variable: str) -> int:
    first, last = (store.stem.rpartition("_")[2] for store in (stores[0], stores[-1]))
    span = slice(*(f"{period[:4]}-{period[4:6]}-{period[6:]}" for period in (first, last)))
    dataset = xr.open_dataset(stores[0].parents[3], engine="satarc", time=span)
    return dataset.time.values.nbytes + dataset[variable][_INDEXES[variable]].values.nbytes


def _with_zarr(stores: Sequence[Path], variable: str) -> int:
    """It keeps nothing, and neither joins nor decodes."""
    arrays = ((zarr.open_array(store / name, mode="r") for name in ("time", variable)) for store in stores)
    return sum(time[:].nbytes + values[_INDEXES[variable]].nbytes for time, values in arrays)


def read(way: str, out: str, count: str, variable: str, report: str) -> None:
    """Measure from within, and after one store has been read, so that imports count on neither side."""
    stores, function = (
        sorted(Path(out).glob("*/*/*/*.zarr"))[: int(count)],
        {"engine": _with_engine, "zarr": _with_zarr},
    )
    function[way](stores[:1], variable)
    before, start = psutil.Process().memory_info().rss, process_time()
    size = function[way](stores, variable)
    seconds, peak = process_time() - start, getrusage(RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    Path(report).write_text(json.dumps([seconds, peak - before, size]))


def _compared(job: str, out: Path, count: int, variable: str) -> Iterator[Row]:
    sizes = {}

    def cost(way: str) -> Cost:
        whole = call(read, way, out, count, variable, report := out.with_suffix(".json"))
        seconds, growth, sizes[way] = json.loads(report.read_text())
        return whole._replace(cpu=seconds, peak=growth)

    both = Rounds([(cost("engine"), cost("zarr")) for _ in range(ROUNDS)], "cpu")
    yield Row(job, _BARE_LOOP, both.ratio, "<=", 2, note=f"{count:,} stores: {both.figures}")
    figures = f"{both.peak / 1e6:,.1f} MB against {sizes['engine'] / 1e6:,.2f} MB"
    yield Row(f"{job}, growth of memory", "the result", both.peak / sizes["engine"], "<=", 2, note=figures)


def _copies(original: Path, out: Path, count: int) -> list[Path]:
    stores = write_shifted(original, out, range(count))
    if fault := read_back(storage_path(str(stores[-1]))).fault:
        raise RuntimeError(f"{stores[-1]} is not a valid store: {fault}")
    return stores


def rows(scratch: Path) -> Iterator[Row]:
    convert(write_dumps(scratch / "dumps", 20), scratch / "day")
    store, *_ = _copies(scratch / "day/sem2/noaa19/2021/sem2_noaa19_20210410.zarr", out := scratch / "years", 3652)
    day = {"product": "sem2", "platform": "noaa19", "time": "2021-04-10"}
    opening = in_turn(
        lambda: timed_here(lambda: xr.open_dataset(out, engine="satarc", **day)),
        lambda: timed_here(lambda: xr.open_zarr(store, chunks=None)),
        _SHORT_ROUNDS,
    )
    yardstick = "`open_zarr` of that store, without dask"
    yield Row("Opening one day of ten years of SEM-2", yardstick, opening.ratio, "<=", 2, note=opening.figures)
    yield from _compared("One variable of a year of SEM-2", out, 365, _FLUX)

    times = range(instant("2024-06-01T00:00:20"), instant("2024-06-01T01:00"), MINUTE)
    scenes = (message for time in times for message in captures.scene("meso1", 13, time))
    convert(captures.write(scratch / "capture", [scenes]), scratch / "hour")
    [hour] = (scratch / "hour").glob("abi-*/*/*/*.zarr")
    _copies(hour, out := scratch / "imagery", 24)
    yield from _compared("One pixel through 1,440 mesoscale scenes", out, 24, "Rad")
