"""An extract as a NetCDF-4 file that CDO and NCO understand.

It differs from a store in three ways. Times are in seconds, as CDO 2.1 reads microseconds as the year 0; every file has
the same epoch, so that ncrcat can join them. Record dimensions are unlimited, which is how ncrcat finds them. And no
variable names a coordinate that changes from record to record, because CDO has only fixed grids: it refuses a track,
and would put every scene where the first one was. The global attribute `coordinates` names those for xarray instead.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.commands.extract.subset import Subset, item_bytes, named_in, naming_only
from satarc.pipeline.commands.extract.values import OF_THE_ENCODING, instants, is_time
from satarc.pipeline.compute.progress import Progress
from satarc.readers.times import NO_TIME, SECOND
from satarc.writers.schema import ArraySchema, default_chunks, typed_attrs
from satarc.writers.storage import LocalPath

_TIME_UNITS = "seconds since 1970-01-01 00:00:00"


def write(subset: Subset, path: Path, progress: Progress) -> None:
    import netCDF4

    schema, records = subset.schema, set(subset.record_dims)
    fixed = [name for name, array in schema.items() if records.isdisjoint(array.dims)]
    coordinates = {name for array in schema.values() for name in named_in(array.attrs, "coordinates")}
    moving = sorted({*named_in(subset.attrs, "coordinates"), *coordinates.difference(fixed)} & schema.keys())
    # The bounds of a time have no units of their own.
    times = {name: array.attrs for name, array in schema.items() if is_time(array.attrs)}
    times |= {name: attrs for attrs in times.values() for name in named_in(attrs, "bounds") if name not in times}
    with LocalPath(str(path)).local_file() as usable, netCDF4.Dataset(usable, "w", format="NETCDF4") as file:
        file.setncatts({**subset.attrs, **({"coordinates": " ".join(moving)} if moving else {})})
        # CDO takes the first unlimited dimension for time.
        for dim in sorted(subset.sizes, key=[*subset.record_dims, *sorted(subset.sizes)].index):
            file.createDimension(dim, None if dim in records else subset.sizes[dim])
        progress.begin("extract", subset.nbytes, "bytes")
        for name, stored in schema.items():
            chunks = default_chunks(stored.shape, item_bytes(stored))
            array = replace(stored, chunks=chunks, attrs=naming_only(stored.attrs, "coordinates", fixed))
            variable = _create(file, name, _in_seconds(array) if name in times else _unmasked(subset, name, array))
            for region, values in subset.blocks(name, chunks):
                block = _seconds(instants(values, times[name])) if name in times else values
                variable[region or ...] = block[()] if array.is_text else block
                progress.advance(values.nbytes)


def _create(file: Any, name: str, array: ArraySchema) -> Any:
    attrs, options = dict(array.attrs), dict[str, Any](chunksizes=array.chunks or None)
    if not array.is_text:
        options["fill_value"] = attrs.pop("_FillValue", False)
        # With a small cache, memory stays flat over many variables.
        options |= {"compression": "zlib", "complevel": 1, "chunk_cache": 1 << 16} if array.dims else {}
    variable = file.createVariable(name, str if array.is_text else array.dtype, array.dims, **options)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    return variable


def _unmasked(subset: Subset, name: str, array: ArraySchema) -> ArraySchema:
    """Widen an integer without a fill value if it holds NetCDF's default one, which tools would take for missing."""
    from netCDF4 import default_fillvals

    kind = array.dtype.str[1:]
    if "_FillValue" in array.attrs or kind not in ("i2", "u2", "i4", "u4"):
        return array
    if not any((values == default_fillvals[kind]).any() for _, values in subset.blocks(name, array.chunks)):
        return array
    wider = np.dtype(f"i{2 * array.dtype.itemsize}")
    return replace(array, dtype=wider, attrs=typed_attrs(array.attrs, wider))


def _in_seconds(array: ArraySchema) -> ArraySchema:
    attrs = {key: value for key, value in array.attrs.items() if key not in OF_THE_ENCODING}
    attrs |= {"units": _TIME_UNITS} if "units" in attrs else {}
    attrs |= {"_FillValue": np.nan} if "_FillValue" in array.attrs else {}
    return replace(array, dtype=np.dtype(float), attrs=attrs)


def _seconds(times: NDArray[np.int64]) -> NDArray[Any]:
    """A double tells microseconds apart until the year 2242."""
    return np.where(times == NO_TIME, np.nan, times / SECOND)
