"""Finding the same record in two stores of one product, and telling which of the two holds more of it.

The guard against loss, the merging of stores and the xarray engine all go by this one rule:

- Along a coordinate dimension, and along a product's `scene_dimension`, a time names one record.
- A record that belongs to a scene, as a flash does to its 20 seconds of lightning, goes by the time of that scene.
- Where several records may share a time, as packets do, they are told apart by what was sent: their bytes if they have
  any, and otherwise their integers and their text.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access.rows import clock_of, observed_clocks, record_dims
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.registry import products
from satarc.readers.times import NO_TIME
from satarc.readers.variables import COMPLETENESS, INDEXES, RECEIVED, is_source
from satarc.writers.schema import ArraySchema, Schema

Rows = NDArray[np.int64]


def is_image(array: ArraySchema) -> bool:
    """Images are too large to hold, so they are compared and merged a chunk at a time."""
    return array.dims[1:] == ("y", "x") and array.chunks[0] == 1


def coverage_image(schema: Schema) -> str | None:
    """Name the image that has a value wherever a pixel came."""
    images = [name for name, array in schema.items() if is_image(array)]
    filled = sorted((n for n in images if "_FillValue" in schema[n].attrs), key=lambda n: schema[n].dtype.kind == "f")
    return RECEIVED if RECEIVED in images else next(iter(filled), None)


def ragged_dims(schema: Schema) -> dict[str, str]:
    """Give, for each dimension that holds the bytes or samples of records, the variable that counts them."""
    return {
        array.attrs["sample_dimension"]: name for name, array in schema.items() if "sample_dimension" in array.attrs
    }


def table_dims(schema: Schema) -> list[str]:
    """Return the dimensions that have one row for each record."""
    return [dim for dim in record_dims(schema) if dim not in ragged_dims(schema)]


def scene_dim(store: OpenStore) -> str:
    product = products().get(store.attrs["product"])
    return product.scene_dimension if product else "time"


def has_unique_times(store: OpenStore, dim: str) -> bool:
    return clock_of(store.schema, dim) is not None and (dim in store.schema or dim == scene_dim(store))


def record_times(store: OpenStore, dim: str) -> Rows:
    """Return the time that each record goes by, which is `NO_TIME` where it has none."""
    scenes, schema = scene_dim(store), store.schema
    if scenes in observed_clocks(schema) and not has_unique_times(store, dim):
        for name, array in schema.items():
            if array.dims == (dim,) and array.attrs.get(INDEXES) == scenes:
                return np.asarray(np.append(record_times(store, scenes), NO_TIME)[store.load(name)])
    clock = clock_of(schema, dim)
    return np.full(store.sizes.get(dim, 0), NO_TIME) if clock is None else store.load(clock).astype(np.int64)


def match_records(first: OpenStore, second: OpenStore, dim: str, *, by_content: bool = True) -> Rows:
    """Give, for each record of `first`, its row in `second` or -1. No row is given twice.

    Without `by_content`, records that share a time are paired in their order, so that corrected values still match.
    """
    keys = [record_times(store, dim) for store in (first, second)]
    shared = [np.flatnonzero(np.isin(own, other)) for own, other in (keys, keys[::-1])]
    columns = [np.concatenate([own[rows] for own, rows in zip(keys, shared, strict=True)])]
    if by_content and len(columns[0]) and not has_unique_times(first, dim):
        columns += [np.unique(column, return_inverse=True)[1] for column in _content(first, second, dim, shared)]
    identities = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
    pairs = _pair(identities[: len(shared[0])], identities[len(shared[0]) :])
    found = np.full(len(keys[0]), -1)
    found[shared[0]] = np.append(shared[1], -1)[pairs]
    return found


def _content(first: OpenStore, second: OpenStore, dim: str, rows: list[Rows]) -> Iterator[NDArray[Any]]:
    """Yield the columns that tell records apart, each over the given rows of one store and then of the other."""
    sides = list(zip((first, second), rows, strict=True))
    ragged = {samples: count for samples, count in ragged_dims(first.schema).items() if dim in first.schema[count].dims}
    for name, array in first.schema.items():
        if name not in second.schema or not array.dims:
            continue
        if count := ragged.get(array.dims[0]):
            runs = [run for store, own in sides for run in _runs(store.load(name), store.load(count), own)]
            yield np.array(runs, object)
        elif not ragged and array.dims == (dim,) and array.dtype.kind in "iuO" and _is_as_sent(name, array):
            yield np.concatenate([store.load(name)[own] for store, own in sides])


def _is_as_sent(name: str, array: ArraySchema) -> bool:
    return not (is_source(name) or INDEXES in array.attrs or "calendar" in array.attrs)


def _is_observed(name: str, array: ArraySchema) -> bool:
    """Flags are left out, as many of them depend on the records around theirs."""
    return "units" in array.attrs or (_is_as_sent(name, array) and "flag_meanings" not in array.attrs)


def _runs(values: NDArray[Any], counts: NDArray[Any], rows: Rows) -> Iterator[bytes]:
    stops = np.cumsum(counts, dtype=np.int64)
    return (values[stop - count : stop].tobytes() for stop, count in zip(stops[rows], counts[rows], strict=True))


def _pair(first: Rows, second: Rows) -> Rows:
    """Pair the nth occurrence of each value in `first` with its nth in `second`, or with -1."""
    own, order = np.argsort(first, kind="stable"), np.argsort(second, kind="stable")
    occurrence = np.empty(len(first), np.int64)
    occurrence[own] = np.arange(len(first)) - np.searchsorted(first[own], first[own])
    at = np.searchsorted(second[order], first) + occurrence
    return np.asarray(np.append(order, -1)[np.where(at < np.searchsorted(second[order], first, "right"), at, -1)])


def has_value(values: NDArray[Any], array: ArraySchema) -> NDArray[np.bool_]:
    """A variable without a fill value has a value everywhere, except that an image is zero where nothing came."""
    if array.dtype.kind == "f" and np.isnan(array.fill):
        return np.asarray(~np.isnan(values))
    if array.is_text or "_FillValue" in array.attrs or is_image(array):
        return np.asarray(values != array.fill)
    return np.ones(values.shape, bool)


class Comparison(NamedTuple):
    """Of pairs of records, leaving images aside."""

    first_has_more: NDArray[np.bool_]
    """Whether the first has a value where the second has none."""
    second_has_more: NDArray[np.bool_]
    differ: NDArray[np.bool_]
    """Whether both have a measured value in some place, and not the same one."""


def compare_records(first: OpenStore, second: OpenStore, dim: str, rows: Rows, other_rows: Rows) -> Comparison:
    result = Comparison(*np.zeros((3, len(rows)), bool))
    # Where the settings differ, a variable that only one of them has is one that the user chose.
    alike = first.provenance["settings"] | {"platform": ""} == second.provenance["settings"] | {"platform": ""}
    for name, array in {**second.schema, **first.schema}.items() if len(rows) else ():
        is_shared = name in first.schema and name in second.schema
        if array.dims[:1] != (dim,) or is_image(array) or is_source(name) or not (is_shared or alike):
            continue
        shape = [max(store.sizes.get(side, 0) for store in (first, second)) for side in array.dims[1:]]
        (one, has_one), (two, has_two) = _cells(first, name, rows, shape), _cells(second, name, other_rows, shape)
        result.first_has_more[:] |= (has_one & ~has_two).any(axis=1)
        result.second_has_more[:] |= (has_two & ~has_one).any(axis=1)
        if name == COMPLETENESS and is_shared:
            result.first_has_more[:] |= (one > two).any(axis=1)
            result.second_has_more[:] |= (two > one).any(axis=1)
        elif is_shared and _is_observed(name, array):
            result.differ[:] |= (has_one & has_two & (one != two)).any(axis=1)
    return result


def only_share_time(first: OpenStore, second: OpenStore, dim: str, rows: Rows, other_rows: Rows) -> NDArray[np.bool_]:
    """Say which pairs of records only share their time, and are two observations. See `Product.has_exact_copies`."""
    product, found = products().get(first.attrs["product"]), np.zeros(len(rows), bool)
    versions = {store.provenance["product_version"] for store in (first, second)}
    if not (len(rows) and product and product.has_exact_copies and dim == "time" and len(versions) == 1):
        return found
    for name, array in first.schema.items():
        other = second.schema.get(name)
        if other and array.dims[:1] == (dim,) and array.shape[1:] == other.shape[1:] and _is_as_sent(name, array):
            one, two = first.load(name)[rows], second.load(name)[other_rows]
            is_equal = np.isclose(one, two, 0, 0, equal_nan=True) if array.dtype.kind == "f" else one == two
            found |= ~is_equal.reshape(len(rows), -1).all(axis=1)
    return found


def _cells(store: OpenStore, name: str, rows: Rows, shape: list[int]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return some records' values, a row for each and padded to one shape, and where there is a value."""
    array = store.schema.get(name)
    values, present = np.zeros((len(rows), *shape), array.dtype if array else bool), np.zeros((len(rows), *shape), bool)
    if array and len(array.shape) == values.ndim and all(n <= m for n, m in zip(array.shape[1:], shape, strict=True)):
        inside = (slice(None), *map(slice, array.shape[1:]))
        values[inside] = store.load(name)[rows]
        present[inside] = has_value(values[inside], array)
    return values.reshape(len(rows), -1), present.reshape(len(rows), -1)


def copies_among_siblings(stores: Sequence[OpenStore]) -> dict[str, dict[int, int]]:
    """Find the records that two stores of one period both hold, because they could not be merged.

    Give, by dimension, the row that stands for each such row. Rows are numbered through all the stores. The copy with
    more values stands, and otherwise that of the later product version.
    """
    periods = defaultdict(list)
    for number, store in sorted(enumerate(stores), key=lambda item: -item[1].provenance["product_version"]):
        periods[store.attrs["period"]].append(number)
    copies: dict[str, dict[int, int]] = defaultdict(dict)
    first_rows = cache(lambda dim: np.cumsum([0, *(store.sizes.get(dim, 0) for store in stores)]))
    for one, two in (pair for numbers in periods.values() for pair in combinations(numbers, 2)):
        for dim in set(table_dims(stores[one].schema)) & set(table_dims(stores[two].schema)):
            found = match_records(stores[one], stores[two], dim)
            rows = np.flatnonzero(found >= 0)
            rows = rows[~only_share_time(stores[one], stores[two], dim, rows, found[rows])]
            both = compare_records(stores[one], stores[two], dim, rows, found[rows])
            starts = first_rows(dim)[[one, two]]
            pairs = np.array([rows + starts[0], found[rows] + starts[1]])
            stands, goes = np.where(both.second_has_more & ~both.first_has_more, pairs[::-1], pairs).tolist()
            copies[dim] |= dict(zip(goes, stands, strict=True))
    return copies
