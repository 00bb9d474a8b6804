"""Joining stores that fit together into one dataset that is still CF-encoded."""

import json
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core.indexing import LazilyIndexedArray

from satarc.pipeline.access.arrays import Conversion, JoinedArray
from satarc.pipeline.access.matching import copies_among_siblings
from satarc.pipeline.access.regions import Region
from satarc.pipeline.access.rows import Axis, TimeRange, choose_rows, count_before, load_times, source_tables
from satarc.pipeline.access.store import PACKING, OpenStore, packing_of, unpacked
from satarc.readers.variables import INDEXES, is_source
from satarc.writers.schema import ArraySchema
from satarc.writers.zarr_store import plain

_OF_THE_COUNTS = (*PACKING, "valid_range", "valid_min", "valid_max")
_EVERYWHERE = Region()


def join(stores: Sequence[OpenStore], span: TimeRange, region: Region = _EVERYWHERE) -> xr.Dataset:
    """The stores must be of one group. Only their times, and the variables that link their tables, are read."""
    schema: dict[str, ArraySchema] = {}
    for store in reversed(stores):
        schema |= store.schema
    times = load_times(stores, schema)
    axes = choose_rows(stores, schema, times, span, copies_among_siblings(stores), region.records)
    sources, renumbering = source_tables(stores)
    joiner = _Joiner(stores, axes, times, renumbering)
    variables = {name: _cut(joiner.variable(name, schema[name]), region.window) for name in sorted(schema)}
    attrs = _shared([store.attrs for store in stores])
    if len(stores) > 1:
        joined = [{"id": store.attrs["id"], "digest": store.provenance["digest"]} for store in stores]
        attrs["provenance"] = json.dumps({"stores": joined, "sources": sources})
    is_cut = any(axis.is_cut for axis in axes.values())
    if is_cut := is_cut or any(len(run) < stores[0].sizes[dim] for dim, run in region.window.items()):
        attrs = {key: value for key, value in attrs.items() if not key.startswith(("time_coverage_", "geospatial_"))}
    if len(stores) > 1 or is_cut:
        attrs.pop("id", None)
    # Indexes are made after decoding; making them here as well would read each coordinate twice.
    coordinates = {name: variables.pop(name) for name in list(variables) if variables[name].dims == (name,)}
    return xr.Dataset(variables, xr.Coordinates(coordinates, indexes={}), attrs)


def _shared(groups: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Keep the attributes that hold for all."""
    first, *others = groups
    return {key: value for key, value in first.items() if all(_same(value, other.get(key)) for other in others)}


def _same(one: Any, other: Any) -> bool:
    return bool(one == other if isinstance(one, str) and isinstance(other, str) else plain(one) == plain(other))


def _widest_flags(arrays: Sequence[ArraySchema]) -> dict[str, Any]:
    """Return the flag attributes that name every flag of the others, as when a later version has added one."""

    def meanings(array: ArraySchema) -> set[tuple[Any, ...]]:
        names = array.attrs.get("flag_meanings", "").split()
        numbers = (np.ravel(array.attrs.get(key, [None] * len(names))) for key in ("flag_masks", "flag_values"))
        return set(zip(names, *numbers, strict=False))

    widest = max(arrays, key=lambda array: len(meanings(array)))
    names_all = all(meanings(array) <= meanings(widest) for array in arrays)
    return {key: value for key, value in widest.attrs.items() if key.startswith("flag_") and names_all}


class _Joiner:
    def __init__(
        self,
        stores: Sequence[OpenStore],
        axes: Mapping[str, Axis],
        times: Mapping[str, NDArray[np.int64]],
        renumbering: Sequence[NDArray[np.int64]],
    ) -> None:
        self._stores, self._axes, self._times, self._renumbering = stores, axes, times, renumbering
        self._sizes = {dim: max(m.sizes.get(dim, 0) for m in stores) for dim in {d for m in stores for d in m.sizes}}
        self._sizes |= {dim: len(axis) for dim, axis in axes.items()}
        # One store stands for all that have its form and its sizes, apart from how many records they have.
        unlike: dict[object, OpenStore] = {}
        for store in stores:
            sizes = (min(size, 1) if dim in axes else size for dim, size in store.sizes.items())
            unlike.setdefault((store.form, *sizes), store)
        self._unlike = list(unlike.values())
        self._chunk_sizes: dict[object, int | tuple[int, ...]] = {}

    def variable(self, name: str, first: ArraySchema) -> xr.Variable:
        arrays = [store.schema[name] for store in self._unlike if name in store.schema]
        is_repacked = len(set(map(packing_of, arrays))) > 1
        dims, is_coordinate = first.dims, first.dims == (name,)
        is_fixed = not self._axes.keys() & set(dims)
        if is_fixed and "grid_mapping_name" not in first.attrs and (is_repacked or self._values_differ(name)):
            dims = (next(iter(self._axes)), *dims)  # What differs from store to store is given for each record.
        has_gaps = not is_coordinate and any(self._leaves_gap(store, name, dims) for store in self._unlike)
        attrs, dtype = deepcopy(_shared([array.attrs for array in arrays])), first.dtype
        if any(key.startswith("flag_") and key not in attrs for array in arrays for key in array.attrs):
            attrs = {key: value for key, value in attrs.items() if not key.startswith("flag_")}  # Half is no use.
            attrs |= deepcopy(_widest_flags(arrays))
        if named := {word for array in arrays for word in array.attrs.get("coordinates", "").split()}:
            attrs["coordinates"] = " ".join(sorted(named))
        convert: Conversion | None = None
        fill = first.fill
        if is_source(name):
            convert, fill = partial(_renumber, self._renumbering), -1
        elif INDEXES in attrs:
            convert, fill, dtype = partial(_repoint, self._axes[attrs[INDEXES]]), -1, np.dtype(np.int64)
        elif is_repacked or (has_gaps and not first.is_text and "_FillValue" not in attrs):
            convert, fill, dtype = (
                partial(_unpack, [m.schema.get(name) for m in self._stores]),
                np.nan,
                np.dtype(float),
            )
            attrs = {key: value for key, value in attrs.items() if key not in _OF_THE_COUNTS}
        sizes = {dim: self._sizes[dim] for dim in dims}
        encoding = {"preferred_chunks": {dim: self._chunks(name, dim) for dim in first.dims}}
        if name in self._times and dims == (name,) and "calendar" in attrs and dtype == np.int64:
            rows = self._axes[name].rows  # These times have been read already.
            index = slice(rows.start, rows.stop) if isinstance(rows, range) else rows
            return xr.Variable(dims, self._times[name][index], attrs, encoding)
        array = JoinedArray(name, self._stores, sizes, self._axes, np.array(fill, dtype), convert)
        return xr.Variable(dims, LazilyIndexedArray(array), attrs, encoding)

    def _values_differ(self, name: str) -> bool:
        holders = [store for store in self._stores if name in store.schema]
        return any(store.digest(name) != holders[0].digest(name) for store in holders[1:])

    def _leaves_gap(self, store: OpenStore, name: str, dims: Sequence[str]) -> bool:
        along = [dim for dim in dims if dim in self._axes]
        if not along or not all(store.sizes.get(dim) for dim in along):
            return False
        return name not in store.schema or any(store.sizes[dim] < self._sizes[dim] for dim in dims if dim not in along)

    def _chunks(self, name: str, dim: str) -> int | tuple[int, ...]:
        arrays = (store.schema.get(name) for store in self._stores)
        steps = tuple(array.chunks[array.dims.index(dim)] if array else 1 << 60 for array in arrays)
        if (dim, steps) not in self._chunk_sizes:
            self._chunk_sizes[dim, steps] = _chunk_sizes(self._axes.get(dim), steps)
        return self._chunk_sizes[dim, steps]


def _chunk_sizes(axis: Axis | None, steps: Sequence[int]) -> int | tuple[int, ...]:
    """Follow the stores' own chunks, as far as the rows still lie in their order."""
    if axis is None or len(steps) == 1 or not len(axis) or not axis.is_ascending:
        return min(steps)
    bounds = zip(axis.starts[:-1].tolist(), axis.starts[1:].tolist(), steps, strict=True)
    edges = np.array([*(edge for bound in bounds for edge in range(*bound)), axis.starts[-1]])
    return tuple(np.diff(np.unique(count_before(axis.rows, edges))).tolist())


def _renumber(tables: Sequence[NDArray[np.int64]], number: int, values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(tables[number][values])


def _repoint(target: Axis, number: int, values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(target.positions[np.where(values < 0, -1, values + target.starts[number])])


def _unpack(arrays: Sequence[Any], number: int, values: NDArray[Any]) -> NDArray[Any]:
    return unpacked(values, arrays[number])


def _cut(variable: xr.Variable, window: Mapping[str, range]) -> xr.Variable:
    """Take a window of an image, whose preferred chunks still end where the stored ones do."""
    own = {dim: run for dim, run in window.items() if dim in variable.dims}
    if not own:
        return variable
    chunks = dict(variable.encoding["preferred_chunks"])
    for dim, run in own.items():
        edges = range(run.start - run.start % chunks[dim] + chunks[dim], run.stop, chunks[dim])
        chunks[dim] = tuple(np.diff([run.start, *edges, run.stop]).tolist())
    part = variable.isel({dim: slice(run.start, run.stop) for dim, run in own.items()})
    part.encoding = {"preferred_chunks": chunks}
    return part
