"""CF encoding, done once so that Zarr and NetCDF hold the same values and attributes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.writers.schema import ArraySchema, Schema, default_chunks, fitted_chunks, typed_attrs

TIME_ATTRS = {
    "units": "microseconds since 1970-01-01 00:00:00",
    # The same as "standard" since 1582, but with that xarray cannot save a variable whose times are all missing.
    "calendar": "proleptic_gregorian",
}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


@dataclass(frozen=True)
class Encoded:
    schema: Schema
    values: Mapping[str, NDArray[Any]]
    """Of every variable that does not come from tiles."""
    attrs: Mapping[str, Any]


def encode(dataset: xr.Dataset) -> Encoded:
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    if unsafe := [name for name in map(str, (*variables, *dataset.dims)) if not _NAME.fullmatch(name)]:
        raise ValueError(f"names that CF does not allow: {unsafe}")
    bounds = {variable.attrs["bounds"] for variable in variables.values() if "bounds" in variable.attrs}
    auxiliary = sorted(str(name) for name in dataset.coords if name not in dataset.dims and name not in bounds)
    schema, values = {}, {}
    for name in sorted(variables):
        variable = variables[name]
        attrs, stored = dict(variable.attrs), _stored(variable)
        may_have_gaps = name not in dataset.dims and name not in bounds
        if variable.dtype.kind == "M" and name not in bounds:
            attrs |= TIME_ATTRS | ({"_FillValue": np.datetime64("NaT", "us").astype(np.int64)} if may_have_gaps else {})
        if stored.dtype.kind == "f" and may_have_gaps:
            attrs.setdefault("_FillValue", np.nan)
        if name in dataset.data_vars and name not in bounds and "grid_mapping_name" not in attrs:
            spanned = [other for other in auxiliary if set(variables[other].dims) <= set(variable.dims)]
            attrs.setdefault("coordinates", " ".join(spanned))
        chunks = variable.encoding.get("chunks") or default_chunks(stored.shape, stored.itemsize)
        schema[name] = ArraySchema(
            dims=tuple(map(str, variable.dims)),
            shape=stored.shape,
            chunks=fitted_chunks(chunks, stored.shape),
            dtype=stored.dtype,
            attrs=typed_attrs(attrs, stored.dtype),
        )
        if not variable.encoding.get("tiled"):
            values[name] = stored
    named = {name for array in schema.values() for name in array.attrs.get("coordinates", "").split()}
    unattached = " ".join(name for name in auxiliary if name not in named)
    return Encoded(schema, values, dataset.attrs | ({"coordinates": unattached} if unattached else {}))


def _stored(variable: xr.Variable) -> NDArray[Any]:
    values = variable.to_numpy()
    match values.dtype.kind:
        case "M":
            return values.astype("<M8[us]", copy=False).view("<i8")
        case "b":
            return values.astype(np.int8)
        case "U" | "O" | "T":
            return values.astype(object)
        case "i" | "u" | "f":
            return values.astype(values.dtype.newbyteorder("<"), copy=False)
    raise TypeError(f"values of type {values.dtype} cannot be stored")
