"""GUVI: two days of version 13 orbits against pysatNASA, and the memory that the largest files take."""

import os
import shutil
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.floors import usual_rows
from benchmarks.measure import Row, call, convert, in_turn, memory_row, reference, write_files

ORBITS = 30
_RESOLUTIONS = {"L1C-disk": "high_res", "L1C-2-disk": "low_res"}
_REAL_ORBIT, _PERIOD = 106_118, 5808


def write_orbits(folder: Path, count: int) -> Path:
    """Repeat one real orbit at both resolutions, moved on in time; without the reference files, use the sample's."""
    import h5py

    from satarc.readers.guvi.sample.netcdf import spectrograph_files
    from satarc.readers.guvi.sample.scene import stamp
    from satarc.readers.times import SECOND, instant, to_day_of_year

    real = sorted((reference() or folder).glob(f"guvi/data/*REV{_REAL_ORBIT}*"))
    if not real:
        return write_files(folder, spectrograph_files(count, both_resolutions=True))
    folder.mkdir(parents=True)
    midnight, first = instant("2021-07-03"), instant("2021-07-03T01:43:55")
    for path in real:
        for number in range(count):
            start, stop = (stamp(first + (number + n) * _PERIOD * SECOND) for n in (0, 1))
            orbit = _REAL_ORBIT + number
            name = f"{path.name.split('_2021')[0]}_{start}-{stop}_REV{orbit}_Av13-01r001.nc"
            with h5py.File(shutil.copyfile(path, folder / name), "r+") as file:
                for key, text in {"STARTING_TIME": start, "STOPPING_TIME": stop, "FILENAME": name}.items():
                    file.attrs[key] = np.bytes_(text)
                file.attrs["STARTING_ORBIT_NUMBER"] = file.attrs["STOPPING_ORBIT_NUMBER"] = np.int32([orbit])
                for grid in (key[4:] for key in file if key.startswith("DOY_")):
                    time = midnight + np.rint((file[f"TIME_{grid}"][:] + number * _PERIOD) * SECOND).astype(np.int64)
                    _, day, of_day = to_day_of_year(time)
                    file[f"DOY_{grid}"][:], file[f"TIME_{grid}"][:], file[f"ORBIT_{grid}"][:] = (
                        day,
                        of_day / SECOND,
                        orbit,
                    )
                    if "GAIM" not in grid:
                        file[f"TIME_EPOCH_{grid}"][:] += number * _PERIOD * 1000
    return folder


def load_with_pysat(archive: str, home: str) -> None:
    """Load the local files a day at a time, as an `Instrument` would. pysat keeps its settings in the home folder."""
    os.environ["HOME"] = home
    import pysat

    pysat.params["data_dirs"] = home
    from pysatNASA.instruments import timed_guvi

    for product, resolution in _RESOLUTIONS.items():
        files = sorted(Path(archive).glob(f"*_{product}-SPECT_*"))
        for _, day in groupby(files, lambda path: path.name.split("_")[3][:7]):
            data, _ = timed_guvi.load([str(path) for path in day], "sdr-spectrograph", resolution)
            data.load()


def rows(scratch: Path) -> Iterator[Row]:
    from satarc.readers.guvi.layouts.level1 import L1B_DISK
    from satarc.readers.guvi.sample.files import packed_file
    from satarc.readers.guvi.sample.netcdf import legacy_file
    from satarc.readers.guvi.sample.scene import FIRST_IMAGING_ORBIT

    archive = write_orbits(scratch / "archive", ORBITS)
    out, home, job = scratch / "out", scratch / "home", "GUVI version 13"
    home.mkdir()
    rounds = in_turn(lambda: convert(archive, out), lambda: call(load_with_pysat, archive, home))
    yield Row(
        job, "pysatNASA loading the files", rounds.ratio, "<=", 0.33, note=f"{2 * ORBITS} files: {rounds.figures}"
    )
    yield from usual_rows(job, rounds, archive, out)

    orbits = range(FIRST_IMAGING_ORBIT, FIRST_IMAGING_ORBIT + 10)
    inputs = {
        "one orbit": [packed_file(L1B_DISK, orbits[0], 387, ">", 2030)],
        "ten in one file": [packed_file(L1B_DISK, orbits[0], 3870, ">", 2030)],
        "ten as NetCDF": (legacy_file(L1B_DISK, orbit, 387) for orbit in orbits),
    }
    costs = {}
    for name, files in inputs.items():
        costs[name] = convert(write_files(scratch / "disk", files), scratch / "disk-out")
        shutil.rmtree(scratch / "disk")
    one, ten, netcdf = costs.values()
    figures = f"42 MB: {one.cpu:.1f} s, {one.peak / 1e6:.0f} MB; 422 MB: {ten.cpu:.1f} s, {ten.peak / 1e6:.0f} MB"
    yield Row("GUVI packed level 1B, memory for 10 orbits", "1 orbit", ten.peak / one.peak, "<=", 1.2, note=figures)
    figures = f"10 orbits in {netcdf.cpu:.1f} s"
    yield memory_row("GUVI NetCDF level 1B", netcdf.peak, figures)
