"""One of NOAA's NetCDF files, declared as its NcML says and filled with values from a store."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.export import ChunkedValues
from satarc.readers.grb import ncml

_TYPED_ATTRIBUTES = ("valid_range", "valid_min", "valid_max", "flag_values", "flag_masks")
_PACKING = ("scale_factor", "add_offset")


def write(path: Path, document: ncml.NcmlDocument, bulk: Mapping[str, ChunkedValues]) -> None:
    """Raise ValueError if the document cannot be a NetCDF file, or does not fit the values."""
    import netCDF4

    with netCDF4.Dataset(path, "w", format="NETCDF4") as file:
        for dim, length in document.lengths.items():
            file.createDimension(dim, length)
        _set_attrs(file, document.attrs)
        for name, declared in document.variables.items():
            variable = _declare(file, name, declared, bulk.get(name))
            if name in bulk:
                for region, block in bulk[name].blocks():
                    variable[region] = block.astype(variable.dtype, copy=False)
            elif declared.values is not None:
                variable[...] = _as_declared(declared.values, variable)


def _declare(file: Any, name: str, declared: ncml.NcmlVariable, bulk: ChunkedValues | None) -> Any:
    if "/" in name:  # The library would make groups of it.
        raise ValueError(f"its metadata names a variable {name!r}")
    kind, dims = declared.element.get("type", "").strip(), declared.element.get("shape", "").split()
    for dim in dims:
        if dim not in file.dimensions:
            file.createDimension(dim, None)
    attrs, storage = dict(declared.attrs), {}
    if bulk is not None:
        lengths = [declared.lengths.get(dim) for dim in dims]
        fits = len(dims) == len(bulk.shape) and all(n in (None, m) for n, m in zip(lengths, bulk.shape, strict=True))
        if not fits or kind not in ncml.TYPES:
            raise ValueError(f"its metadata declares {name} as {kind} {lengths}, but {list(bulk.shape)} numbers came")
        # With a small cache each chunk is compressed as it comes, and no image is ever held whole.
        storage = {"compression": "zlib", "complevel": 1, "chunksizes": bulk.chunks, "chunk_cache": 1 << 16}
    if kind in ncml.TYPES:
        dtype = np.dtype(ncml.TYPES[kind])
        # An attribute may come without a type, which NcML reads as text.
        for key in [key for key, value in attrs.items() if isinstance(value, str)]:
            if key in (*_TYPED_ATTRIBUTES, *_PACKING):
                numbers = declared.attribute_as(key, np.dtype("f4") if key in _PACKING else dtype)
                attrs[key] = attrs[key] if numbers is None else numbers
        fill = declared.attribute_as("_FillValue", dtype)
        variable = file.createVariable(name, dtype, dims, fill_value=None if fill is None else fill[0], **storage)
    else:
        variable = file.createVariable(name, "S1" if kind == "char" else str, dims)
    variable.set_auto_maskandscale(False)
    _set_attrs(variable, attrs)
    return variable


def _set_attrs(item: Any, attrs: Mapping[str, Any]) -> None:
    """Names with a leading underscore belong to the library, which refuses many of them."""
    try:
        item.setncatts({key: value for key, value in attrs.items() if key == "_Unsigned" or not key.startswith("_")})
    except AttributeError as error:
        raise ValueError(f"its metadata has an attribute that NetCDF refuses ({error})") from None


def _as_declared(values: NDArray[Any], variable: Any) -> NDArray[Any]:
    if variable.dtype is str:
        return values
    if variable.dtype.kind != "S":
        return values.astype(variable.dtype)
    words = np.array([word.encode() for word in values.flat])
    width = (variable.shape[-1] if variable.shape else 1) or words.itemsize
    if width > ncml.MAX_VALUES:
        raise ValueError(f"its metadata declares words of {width:,} letters for {variable.name}")
    return words.astype(f"S{width}").view("S1").reshape((*values.shape, width) if variable.shape else ())
