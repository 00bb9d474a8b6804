"""NetCDF files written with the NetCDF library, after NASA's SPASE records and the real version 13 files."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import netCDF4
import numpy as np


def netcdf(attrs, variables, model="NETCDF3_CLASSIC", unlimited=None):
    """`variables` maps a name to (dimensions, values) or (dimensions, values, attributes)."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "file.nc")
        with netCDF4.Dataset(path, "w", format=model) as file:
            file.setncatts(attrs)
            for name, (dims, values, *more) in variables.items():
                values, own = np.asarray(values), dict(*more)
                for dim, size in zip(dims.split(), values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, None if dim == unlimited else size)
                options = {"fill_value": own.pop("_FillValue", None), "zlib": bool(dims) and "4" in model[:7]}
                variable = file.createVariable(name, values.dtype, dims.split(), **options)
                variable.set_auto_maskandscale(False)
                variable.setncatts(own)
                variable[:] = values
        return path.read_bytes()


def ramp(*shape, kind="f4", start=1):
    return (np.arange(np.prod(shape)).reshape(shape) % 80 + start).astype(kind)


def l1b(scan="disk", *, count=4, steps=6, start="2002107010000", day=107, ms=3_600_000, attrs=(), more=(), **options):
    pixels, point = "NumScans NumAcrossTrackPixels NumAlongTrackPixels", {"disk": "Pierce", "limb": "Tangent"}[scan]
    variables = {
        "DOY": ("NumScans", np.broadcast_to(np.int16(day), count)),
        "Time": ("NumScans", np.int32(ms + 15_000 * np.arange(count) if np.isscalar(ms) else ms)),
        "Slit": ("NumScans", np.full(count, 2, "i1")),
        "DQI": (f"{pixels} NumColors", np.zeros((count, steps, 14, 5), "i1")),
        f"{point}PointLatitude": (pixels, ramp(count, steps, 14)),
        f"{point}PointLongitude": (pixels, -ramp(count, steps, 14)),
        "CountError": (f"{pixels} NumColors", ramp(count, steps, 14, 5, kind="i2")),
        "RadianceData": (f"{pixels} NumColors", ramp(count, steps, 14, 5, start=100)),
    }
    return netcdf({"Starting_Time": start} | dict(attrs), variables | dict(more), unlimited="NumScans", **options)


def binned(orbit, start, stop, grids, *, cross=0, version="13-01r001", level="L1C-2", attrs=(), more=(), offset=0):
    """`grids` maps a suffix to (dimension suffix, seconds of the day)."""
    variables = {}
    for grid, (dim, seconds) in grids.items():
        dims, shape = f"nCross{dim} " * bool(cross) + f"nAlong{dim}", (*[cross] * bool(cross), len(seconds))
        point = "PIERCEPOINT_DAY_{}_AURORAL" if grid == "DAY_AURORAL" else f"PIERCEPOINT_{grid}_{{}}"
        variables |= {
            f"TIME_{grid}": (f"nAlong{dim}", np.float64(seconds)),
            f"LATITUDE_{grid}": (f"nAlong{dim}", ramp(len(seconds)), {"UNITS": "degrees"}),
            point.format("LATITUDE"): (dims, ramp(*shape), {"UNITS": "degrees"}),
            point.format("LONGITUDE"): (dims, ramp(*shape, start=270), {"UNITS": "degrees"}),
            f"DISK_INTENSITY_{grid}": (
                f"{dims} nchan",
                ramp(*shape, 5 if cross else 6) + offset,
                {"UNITS": "Rayleighs"},
            ),
        }
    name = f"TIMED_GUVI_{level}-disk-{'IMG' if cross else 'SPECT'}_{start}-{stop}_REV{orbit:06}_Av{version}.nc"
    stated = {
        "MISSION": "TIMED",
        "STARTING_TIME": start,
        "STOPPING_TIME": stop,
        "STARTING_ORBIT_NUMBER": np.int32(orbit),
    }
    return netcdf(stated | {"FILENAME": name} | dict(attrs), variables | dict(more), "NETCDF4_CLASSIC")


def spectrograph(orbit=85_000, **options):
    """Ten bins of six seconds, from 01:00 on 7 September 2017."""
    seconds = 3603 + 6 * np.arange(10)
    return binned(orbit, "2017250010000", "2017250010100", {"DAY": ("Day", seconds)}, **options)


def edited(data, change):
    stream = io.BytesIO(data)
    with h5py.File(stream, "r+") as file:
        change(file)
    return stream.getvalue()


def with_damaged_chunk(data, variable):
    damaged = bytearray(data)
    with h5py.File(io.BytesIO(data)) as file:
        chunk = file[variable].id.get_chunk_info(0)
    damaged[chunk.byte_offset + chunk.size // 2] ^= 0xFF
    return bytes(damaged)
