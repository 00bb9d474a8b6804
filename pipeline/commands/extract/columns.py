"""An extract as a table: a row for each position along some dimensions, and a column for each variable."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.commands.extract.subset import BLOCK_BYTES, Slices, Subset, item_bytes
from satarc.pipeline.commands.extract.values import OF_THE_ENCODING, instants, is_missing, is_time, unpacked
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.errors import UsageError
from satarc.readers.times import NO_TIME
from satarc.readers.variables import is_source
from satarc.writers.zarr_store import plain


class TableColumn(NamedTuple):
    values: NDArray[Any]
    """Numbers in their units, datetime64, or text."""
    missing: NDArray[np.bool_]


def as_table(subset: Subset) -> Subset:
    """Keep the variables that make one table.

    Unless the user names them, those are the variables that have the dimensions of the product's main one, and the
    flags and sources that apply to them.
    """
    schema = subset.schema
    if subset.asked:
        dims = _widest(subset)
        if apart := [name for name in subset.asked if not set(schema[name].dims) <= set(dims)]:
            widest = next(name for name in subset.asked if schema[name].dims == dims)
            both = " and ".join(f"{name}({', '.join(schema[name].dims)})" for name in (widest, apart[0]))
            raise UsageError(f"{both} do not fit in one table; extract them to two files, or to .nc or .zarr")
    else:
        main = subset.main_variable()
        dims = schema[main].dims if main else tuple(subset.record_dims[:1])
        subset = subset.only(
            [
                name
                for name, array in schema.items()
                if array.dims == dims
                or (set(array.dims) < set(dims) and ("flag_meanings" in array.attrs or is_source(name)))
            ]
        )
    columns = {name: array for name, array in subset.schema.items() if array.dims and set(array.dims) <= set(dims)}
    if not columns:
        raise UsageError("a table needs a variable that has a dimension; name one with --variables")
    return replace(subset, schema=columns)


def _widest(subset: Subset) -> tuple[str, ...]:
    return max((subset.schema[name].dims for name in subset.asked or subset.schema), key=len)


def column_names(table: Subset) -> list[str]:
    """A record dimension without a coordinate gets a column too, since other tables' indexes point into it."""
    return list(dict.fromkeys([*_widest(table), *filter(table.schema.__contains__, table.asked), *table.schema]))


def description(table: Subset) -> dict[str, Any]:
    """Give the attributes of the table and of its columns, as JSON."""
    columns = {}
    for name in column_names(table):
        attrs = table.schema[name].attrs if name in table.schema else {"long_name": f"position along {name}, from 0"}
        untrue = (*OF_THE_ENCODING, "coordinates", *(("units", "calendar") if is_time(attrs) else ()))
        columns[name] = {key: value for key, value in attrs.items() if key not in untrue}
    return dict(plain({"attributes": table.attrs, "columns": columns}))


def batches(table: Subset, progress: Progress) -> Iterator[dict[str, TableColumn]]:
    """Yield the rows in order, in at least one batch."""
    dims, names = _widest(table), column_names(table)
    shape = [table.sizes[dim] for dim in dims]
    most = BLOCK_BYTES // sum(max(item_bytes(array), 8) for array in table.schema.values())
    sides = [max(most // max(math.prod(shape[axis + 1 :]), 1), 1) for axis in range(len(dims))]
    whole = replace(next(array for array in table.schema.values() if array.dims == dims), chunks=tuple(sides))
    progress.begin("extract", math.prod(shape), "rows")
    for region in map(whole.region, whole.grid()) if all(shape) else [tuple(map(slice, [0] * len(dims), shape))]:
        yield {name: _column(table, name, dims, region) for name in names}
        progress.advance(math.prod(side.stop - side.start for side in region))


def _column(table: Subset, name: str, dims: tuple[str, ...], region: Slices) -> TableColumn:
    sides = dict(zip(dims, region, strict=True))
    if array := table.schema.get(name):
        own, attrs = array.dims, array.attrs
        stored = table.read(name, tuple(sides[dim] for dim in own))
    else:
        own, attrs, stored = (name,), {}, np.arange(sides[name].start, sides[name].stop)
    if is_time(attrs):
        times = instants(stored, attrs)
        column = TableColumn(times.view("M8[us]"), times == NO_TIME)
    else:
        column = TableColumn(unpacked(stored, attrs), is_missing(stored, attrs))

    def for_each_row(values: NDArray[Any]) -> NDArray[Any]:
        ordered = values.transpose([own.index(dim) for dim in dims if dim in own])
        spread = np.expand_dims(ordered, [axis for axis, dim in enumerate(dims) if dim not in own])
        return np.broadcast_to(spread, [side.stop - side.start for side in region]).ravel()

    return TableColumn(*map(for_each_row, column))
