"""Made-up GUVI NetCDF files, with the names, shapes and oddities of the archive's."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import SampleFile
from satarc.readers.guvi.layouts import level1
from satarc.readers.guvi.layouts.fields import PackedLayout
from satarc.readers.guvi.sample.scene import (
    FIRST_IMAGING_ORBIT,
    FIRST_SPECTROGRAPH_ORBIT,
    ORBIT_PERIOD,
    MadeUpSky,
    orbit_start,
    stamp,
    value_of,
)
from satarc.readers.times import DAY, MILLISECOND, SECOND, to_day_of_year

_CDF_EPOCH_OF_1970 = 62_167_219_200_000
_LEGACY_DIMS = {
    "step": "NumAcrossTrackPixels",
    "pixel": "NumAlongTrackPixels",
    "color": "NumColors",
    "dark_pixel": "NumDarkCountPixels",
    "background_pixel": "NumBackgroundCountPixels",
    "cross_track": "NumThetaBins",
    "rectification": "NumRectificationTypes",
}
_RADIANCES = {
    "DISKCOUNTSDATA": ("Decompressed counts", "Uncorrected decompressed counts."),
    "DISK_INTENSITY": ("Disk radiance", "Rayleighs"),
    "DISK_RECTIFIED_INTENSITY": ("Rectified disk radiance", "Rayleighs"),
    "DISK_RADIANCE_UNCERTAINTY": ("Statistical uncertainty of the radiance", "Rayleighs"),
    "DISK_CALIBRATION_UNCERTAINTY": ("Calibration uncertainty of the radiance", "Rayleighs"),
}


class _File:
    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset

    def put(self, name: str, kind: str, dims: Mapping[str, int], values: Any, title: str = "", units: str = "") -> None:
        for dim in dims:
            if dim not in self.dataset.dimensions:
                self.dataset.createDimension(dim, None if dim == "NumScans" else dims[dim])
        is_deflated = self.dataset.data_model.startswith("NETCDF4") and bool(dims)
        variable = self.dataset.createVariable(name, kind, tuple(dims), zlib=is_deflated)
        variable.setncatts({key: text for key, text in (("TITLE", title), ("UNITS", units)) if text})
        variable[:] = np.broadcast_to(values, tuple(dims.values())).astype(kind)


def _file(name: str, model: str, attrs: Mapping[str, Any], write: Callable[[_File], None]) -> SampleFile:
    def content() -> Iterator[bytes]:
        import netCDF4

        with TemporaryDirectory() as folder:
            path = Path(folder, "sample.nc")
            with netCDF4.Dataset(path, "w", format=model) as dataset:  # type: ignore[call-overload,arg-type,unused-ignore]
                dataset.setncatts(dict(attrs))
                write(_File(dataset))
            yield path.read_bytes()

    return SampleFile(name, content())


def _version_13(product: str, orbit: int, write: Callable[[_File], None]) -> SampleFile:
    start, stop = stamp(orbit_start(orbit)), stamp(orbit_start(orbit + 1))
    name = f"TIMED_GUVI_{product}_{start}-{stop}_REV{orbit:06}_Av13-01r001.nc"
    attrs = {
        "MISSION": "TIMED",
        "STARTING_TIME": start,
        "STOPPING_TIME": stop,
        "STARTING_ORBIT_NUMBER": np.int32(orbit),
        "NO_DATA_IN_BIN_VALUE": np.float32(0 if "aur" in product else np.nan),
        "F10_7_81_DAY": "350000.",
        "F10_7_DAILY": "83.0000",
        "KP_3_HOUR": "83.0000",
        "FILENAME": name,
    }
    return _file(name, "NETCDF4_CLASSIC", attrs, write)


def _grid(file: _File, grid: str, dim: str, time: NDArray[np.int64], cross: Mapping[str, int]) -> None:
    along, swath = {f"nAlong{dim}": len(time)}, {**cross, f"nAlong{dim}": len(time)}
    year, day, of_day = to_day_of_year(time)
    file.put(f"TIME_{grid}", "f8", along, of_day / SECOND, "Time of the bin", "Seconds since the start of the day")
    if "GAIM" not in grid:
        epoch = time // MILLISECOND + _CDF_EPOCH_OF_1970
        file.put(f"TIME_EPOCH_{grid}", "f8", along, epoch, "Time of the bin, as a CDF epoch", "Epoch miliseconds")
    file.put(f"YEAR_{grid}", "i2", along, year, "Year")
    file.put(f"DOY_{grid}", "i2", along, day, "Day of the year")
    scene = MadeUpSky(time, (len(time), *cross.values()))
    for part in ("LATITUDE", "LONGITUDE"):
        track = value_of(part.lower(), MadeUpSky(time, time.shape))
        file.put(f"{part}_{grid}", "f4", along, track, f"Spacecraft {part.lower()}", "degrees")
    for part, title in (("LATITUDE", "Latitude"), ("LONGITUDE", "Longitude"), ("SZA", "Solar zenith angle")):
        name = f"PIERCEPOINT_DAY_{part}_AURORAL" if grid == "DAY_AURORAL" else f"PIERCEPOINT_{grid}_{part}"
        file.put(name, "f4", swath, value_of(part.lower(), scene).T, f"{title} at the pierce point", "degrees")
    channels = {"nchan": 5 if cross else 6}
    scene = MadeUpSky(time, (*scene.shape, *channels.values()), has_colors=True)
    for name, described in _RADIANCES.items():
        values = np.moveaxis(value_of(name.lower(), scene), 0, len(cross))
        file.put(f"{name}_{grid}", "f4", swath | channels, values, *described)
    if cross:
        file.put(f"DQI_{grid}", "i2", swath, 0, "Data quality indicator")


def _binned(orbit: int, bins: int, grids: Mapping[str, str], cross: int, file: _File) -> None:
    # One orbit in four has its time axis compressed, about as many as in the archive.
    span = ORBIT_PERIOD - 90 * SECOND * (orbit % 4 == 1)
    for grid, dim in grids.items():
        count = bins // 3 if "GAIM" in grid else bins - 2 * (grid == "DAY_AURORAL")
        time = orbit_start(orbit) + (2 * np.arange(count) + 1) * span // (2 * count)
        _grid(file, grid, dim, time, {f"nCross{dim}": cross} if cross else {})
    file.put("PIERCEPOINT_DAY_ALTITUDE", "f4", {"single_var": 1}, 150, "Height of the day grid", "km")


def spectrograph_files(count: int, *, both_resolutions: bool) -> Iterator[SampleFile]:
    grids = {"DAY": "Day", "NIGHT": "Night"}
    coarse = grids | {"GAIM_DAY": "GAIMDay", "GAIM_NIGHT": "GAIMNight"}
    for orbit in range(FIRST_SPECTROGRAPH_ORBIT, FIRST_SPECTROGRAPH_ORBIT + count):
        yield _version_13("L1C-disk-SPECT", orbit, partial(_binned, orbit, 1632, grids, 0))
        if both_resolutions or orbit == FIRST_SPECTROGRAPH_ORBIT:
            yield _version_13("L1C-2-disk-SPECT", orbit, partial(_binned, orbit, 408, coarse, 0))


def _aurora(orbit: int, file: _File) -> None:
    year, day, of_day = to_day_of_year(orbit_start(orbit) + ORBIT_PERIOD // 2)
    file.put("TIME", "f8", {}, of_day / SECOND, "Mean time of the scans", "Seconds since the start of the day")
    file.put("YEAR", "f8", {}, year, "Year")
    file.put("DOY", "f8", {}, day, "Day of the year")
    grid = {"N_GEOMAGNETIC_LONGITUDE": 61, "N_GEOMAGNETIC_LATITUDE": 61}
    x, y = np.mgrid[-30:31, -30:31]
    latitude = 90 - np.sqrt(x * x + y * y)
    oval = np.where(np.abs(x - y) < 24, np.maximum(5 - np.abs(latitude - 68), 0.1), 0)
    file.put("LATITUDE_GEOMAGNETIC_GRID_MAP", "f4", grid, latitude, "Magnetic latitude", "degrees")
    for side in ("NORTH", "SOUTH"):
        file.put(f"ENERGY_FLUX_{side}_MAP", "f4", grid, oval, f"Electron energy flux, {side.lower()}", "ergs/s/cm2")
        file.put(f"HEMISPHERE_POWER_{side}", "f4", {}, 18, f"Hemispheric power, {side.lower()}", "GW")
        radiance = (f"Radiance, {side.lower()}", "rayleighs")
        file.put(f"DISK_RADIANCEDATA_INTENSITY_{side}", "f4", {"nImColors": 5} | grid, 400 * oval, *radiance)
        boundary = (f"Latitude of the auroral boundary, {side.lower()}", "degrees")
        file.put(f"{side}_GEOMAGNETIC_LATITUDE", "f4", {f"N_{side}_BOUND": 24}, 63, *boundary)


def _classic(name: str, time: NDArray[np.int64], write: Callable[[_File], None]) -> SampleFile:
    attrs = {"Starting_Time": stamp(int(time[0])), "Stopping_Time": stamp(int(time[-1]) + SECOND)}
    return _file(name, "NETCDF3_CLASSIC", attrs, write)


def legacy_file(layout: PackedLayout, orbit: int, count: int) -> SampleFile:
    time = orbit_start(orbit) + np.arange(count) * 15 * SECOND

    def write(file: _File) -> None:
        file.put("DOY", "i2", {"NumScans": count}, to_day_of_year(time)[1])
        file.put("Time", "i4", {"NumScans": count}, time % DAY // MILLISECOND)
        for fields, outer in ((layout.per_record[2:], {}), (layout.per_cell, layout.cells)):
            for field in fields:
                is_per_color = field.name == "dqi" and "step" in outer
                own = {**outer, **field.dims, **({"color": 5} if is_per_color else {})}
                dims = {"NumScans": count} | {_LEGACY_DIMS[dim]: size for dim, size in own.items()}
                scene = MadeUpSky(time, tuple(dims.values()), has_colors="color" in own)
                values = 0 if field.name == "dqi" else value_of(field.name, scene)
                file.put(field.name.title(), field.kind.replace("u", "i"), dims, values)

    name = f"GUVI_im_{layout.scan}_v008r01_{stamp(int(time[0]))[:7]}_REV{orbit:05}.{layout.name[:3].upper()}"
    return _classic(name, time, write)


def _spectra(time: NDArray[np.int64], file: _File) -> None:
    pixels, bins = {"NumScans": len(time), "NumAlongTrackPixels": 14}, {"NumSpectralBins": 176}
    file.put("TIME", "i4", {"NumScans": len(time)}, time % DAY // MILLISECOND)
    for name, dims in (("PIXELLATITUDE", pixels), ("PIXELLONGITUDE", pixels), ("PIXELSPECTRA", pixels | bins)):
        file.put(name, "f4", dims, value_of(name.lower(), MadeUpSky(time, tuple(dims.values()))))
    file.put("WAVELENGTHS", "f4", {"NumAlongTrackPixels": 14} | bins, 1150 + 4 * np.arange(176))


def _on2(time: NDArray[np.int64], file: _File) -> None:
    track, scene = {"length_default": len(time)}, MadeUpSky(time, time.shape)
    file.put("FRACTIONAL_DOY", "f8", track, to_day_of_year(time)[1] + time % DAY / DAY)
    file.put("ORBIT", "i4", track, FIRST_IMAGING_ORBIT + (time - time[0]) // ORBIT_PERIOD)
    for name in ("ON2", "LATITUDE", "LONGITUDE", "SOLAR ZENITH ANGLE"):
        file.put(name, "f4", track, value_of(name.lower(), scene))
    latitude, longitude = np.arange(-85, 90, 10), np.arange(-175, 180, 10)
    file.put("GRID_LATITUDE", "f4", {"nlat": 18}, latitude)
    file.put("GRID_LONGITUDE", "f4", {"nlon": 36}, longitude)
    file.put("ON2_GRID", "f4", {"nlat": 18, "nlon": 36}, np.where(latitude < -60, 1e30, 0.7 + latitude / 400)[:, None])


def short_files() -> Iterator[SampleFile]:
    orbit = FIRST_IMAGING_ORBIT
    start, grids = orbit_start(orbit), {"DAY": "Day", "NIGHT": "Night", "DAY_AURORAL": "DayAur"}
    yield _version_13("L1C-2-disk-IMG", orbit, partial(_binned, orbit, 96, grids, 13))
    yield _version_13("L2B-edr-aur-IMG", orbit, partial(_aurora, orbit))
    yield from (legacy_file(layout, orbit, 3) for layout in (level1.L1B_DISK, level1.L1B_LIMB, level1.L1C_DISK))
    date, scans, points = stamp(start)[:7], start + np.arange(4) * 3 * SECOND, start + np.arange(600) * 120 * SECOND
    yield _classic(f"GUVI_sp_v010r00_{date}_REV{orbit}.L1B", scans, partial(_spectra, scans))
    yield _classic(f"timed_guvi_l3-on2_{date}_Av0100r000.nc", points, partial(_on2, points))
