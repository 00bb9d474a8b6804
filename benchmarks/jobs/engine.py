"""Opening one day out of a year of SEM-2 stores."""

from collections.abc import Iterator
from pathlib import Path
from timeit import repeat

import xarray as xr

from benchmarks.jobs.sem2 import write_dumps
from benchmarks.measure import Row, convert

_RECORDS_A_DAY = 43_200
_REPEATS = 9


def rows(scratch: Path) -> Iterator[Row]:
    # A short pass on each of 365 days, and the whole of the day that is opened.
    write_dumps(scratch / "archive/year", 365, records=512, step=_RECORDS_A_DAY)
    write_dumps(scratch / "archive/whole", 20)
    convert(scratch / "archive", out := scratch / "out", workers=2)
    store = out / "sem2/noaa19/2021/sem2_noaa19_20210410.zarr"
    day = {"product": "sem2", "platform": "noaa19", "time": slice("2021-04-10", "2021-04-10")}
    ours = min(repeat(lambda: xr.open_dataset(out, engine="satarc", **day), number=1, repeat=_REPEATS))
    plain = min(repeat(lambda: xr.open_zarr(store, chunks=None), number=1, repeat=_REPEATS))
    figures = f"wall time, best of {_REPEATS}: {1000 * ours:.0f} ms against {1000 * plain:.0f} ms"
    yield Row(
        "Opening one day of a year of SEM-2",
        "`open_zarr` of that store, without dask",
        ours / plain,
        "<=",
        2,
        note=figures,
    )
