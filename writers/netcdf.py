"""NetCDF-4 files, copied chunk by chunk from a finished Zarr store so that the two cannot differ."""

import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.writers.schema import ArraySchema, ChunkReader, Position, Reopened, Schema, typed_attrs
from satarc.writers.storage import StorageError, StoragePath, storage_errors
from satarc.writers.zarr_store import chunk_reader as zarr_chunk_reader

_LIBRARY = threading.RLock()
"""The NetCDF library crashes when two threads use it, even on different files."""
_STORED_TYPE = "satarc_type"
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
"""From the NetCDF User's Guide, appendix B. Tools mask these values in a variable that has no `_FillValue`."""


def write_netcdf(
    target: StoragePath,
    store: StoragePath,
    schema: Schema,
    attrs: Mapping[str, Any],
    written: Mapping[str, Collection[Position]],
) -> None:
    """Write in one fixed order from one thread, which makes the file's bytes repeatable."""
    import netCDF4

    with (
        target.local_file() as path,
        storage_errors(target),
        _LIBRARY,
        netCDF4.Dataset(path, "w", format="NETCDF4") as file,
    ):
        file.setncatts(dict(attrs))
        sizes = {dim: size for array in schema.values() for dim, size in zip(array.dims, array.shape, strict=True)}
        for dim in sorted(sizes):
            file.createDimension(dim, sizes[dim])
        for name, array in schema.items():
            with zarr_chunk_reader(store, name, array) as read:
                _copy_variable(file, name, array, read, written[name])


def _copy_variable(file: Any, name: str, array: ArraySchema, read: ChunkReader, written: Collection[Position]) -> None:
    def staged(position: Position) -> NDArray[Any]:
        if (block := read(position)) is None:
            raise StorageError(f"a chunk of {name} was written, but is not there", transient=True)
        return block

    variable = _create(file, name, _unmasked(array, map(staged, written)))
    for position in array.grid():
        region = array.region(position)
        if position in written:
            variable[region or ...] = staged(position)[()] if array.is_text else staged(position)
        elif "_FillValue" not in array.attrs and not array.is_text:
            variable[region or ...] = np.zeros([side.stop - side.start for side in region], array.dtype)


def _unmasked(array: ArraySchema, blocks: Iterable[NDArray[Any]]) -> ArraySchema:
    """Give a variable a wider type if one of its values is the default fill of its own, and note the true type."""
    default = None if "_FillValue" in array.attrs else _DEFAULT_FILLS.get(array.dtype.name)
    if default is None or not any((block == default).any() for block in blocks):
        return array
    wider = np.dtype(f"i{2 * array.dtype.itemsize}")
    return replace(array, dtype=wider, attrs=typed_attrs({**array.attrs, _STORED_TYPE: array.dtype.name}, wider))


def _create(file: Any, name: str, array: ArraySchema) -> Any:
    attrs = dict(array.attrs)
    if array.is_text:
        variable = file.createVariable(name, str, array.dims, chunksizes=array.chunks or None)
    else:
        # zlib is the one codec that every NetCDF library has. The small cache keeps memory flat over many variables.
        storage = {"compression": "zlib", "complevel": 1, "chunksizes": array.chunks, "chunk_cache": 1 << 16}
        fill = attrs.pop("_FillValue", False)
        variable = file.createVariable(
            name, array.dtype.name, array.dims, fill_value=fill, **storage if array.dims else {}
        )
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    return variable


@contextmanager
def reopen(file: StoragePath) -> Iterator[Reopened]:
    import netCDF4

    with file.local_copy() as path, _LIBRARY, netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        schema = {name: _array_schema(variable) for name, variable in dataset.variables.items()}

        def read(name: str, position: Position) -> NDArray[Any]:
            if schema[name].dims:
                dataset[name].set_var_chunk_cache(size=1 << 16)
            return np.asarray(dataset[name][schema[name].region(position) or ...], schema[name].dtype)

        yield Reopened(_attrs(dataset), schema, read)


def read_schema(file: StoragePath) -> tuple[dict[str, Any], Schema]:
    """Return the global attributes and the schema."""
    with reopen(file) as opened:
        return dict(opened.attrs), opened.schema


def _attrs(item: Any) -> dict[str, Any]:
    return {key: item.getncattr(key) for key in item.ncattrs()}


def _array_schema(variable: Any) -> ArraySchema:
    attrs = _attrs(variable)
    dtype = np.dtype(attrs.pop(_STORED_TYPE, object if variable.dtype is str else variable.dtype))
    chunks = tuple(variable.chunking()) if variable.dimensions else ()
    return ArraySchema(variable.dimensions, variable.shape, chunks, dtype, attrs)


@contextmanager
def chunk_reader(file: StoragePath, name: str, array: ArraySchema) -> Iterator[ChunkReader]:
    """Read through h5py, which is safe with threads and needs no local copy."""
    import h5py

    with file.open() as opened, h5py.File(opened, "r") as hdf:
        variable = hdf[name].asstr() if array.is_text else hdf[name]
        yield lambda position, part=(): np.asarray(variable[array.region(position)], array.dtype)


def read_attrs(file: StoragePath) -> dict[str, Any]:
    import h5py

    with file.open() as opened, h5py.File(opened, "r") as hdf:
        return {key: _native(value) for key, value in hdf.attrs.items()}


def _native(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode() if isinstance(value, bytes) else value
