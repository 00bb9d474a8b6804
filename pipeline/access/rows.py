"""Which records of which stores a joined dataset holds, and in what order.

Stores say how they join. A dimension runs along records if it has a `source` variable, or is the `sample_dimension` of
a count. A variable with `indexes_dimension` holds positions along that dimension, or -1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access.store import OpenStore, side_by_side
from satarc.readers.times import NO_TIME
from satarc.readers.variables import INDEXES, is_source
from satarc.writers.schema import Schema

TimeRange = tuple[int, int]
"""The first and the last instant."""
ALL_TIME: TimeRange = (NO_TIME + 1, -(NO_TIME + 1))
RowNumbers = range | NDArray[np.int64]
"""A range, whose step is 1, takes no memory however many years of records it stands for."""


def as_array(rows: RowNumbers) -> NDArray[np.int64]:
    return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows


def count_before(rows: RowNumbers, edges: NDArray[np.int64]) -> NDArray[np.int64]:
    """Count the rows, which must be ascending, that come before each edge."""
    if isinstance(rows, range):
        return np.minimum(np.maximum(edges - rows.start, 0), len(rows))
    return np.searchsorted(rows, edges)


@dataclass(frozen=True)
class Axis:
    """A record dimension. Rows are numbered through all the stores, one after another."""

    starts: NDArray[np.int64]
    """Each store's first row, then the number of rows."""
    rows: RowNumbers
    """Those that are shown."""
    repeats: Mapping[int, int] = field(default_factory=dict)
    """The rows that an earlier store holds too, each with the row that stands for it."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def is_ascending(self) -> bool:
        return isinstance(self.rows, range) or bool((np.diff(self.rows) > 0).all())

    @cached_property
    def positions(self) -> NDArray[np.int64]:
        """Where each row is shown, or -1. One more -1 at the end maps -1 to itself."""
        positions = np.full(self.starts[-1] + 1, -1)
        positions[as_array(self.rows)] = np.arange(len(self))
        positions[list(self.repeats)] = positions[list(self.repeats.values())]
        return positions

    @property
    def is_whole(self) -> bool:
        """Whether all rows are shown, as they come."""
        return isinstance(self.rows, range) and len(self) == self.starts[-1]

    @property
    def is_cut(self) -> bool:
        return len(self) + len(self.repeats) < int(self.starts[-1])


def record_dims(schema: Schema) -> list[str]:
    """Return them with the main one first."""
    dims = [array.dims[0] for name, array in schema.items() if is_source(name) and array.dims]
    dims += [array.attrs["sample_dimension"] for array in schema.values() if "sample_dimension" in array.attrs]
    dims += [array.attrs[INDEXES] for array in schema.values() if INDEXES in array.attrs]
    return sorted(dict.fromkeys(dims), key=lambda dim: dim != "time")


def clock_of(schema: Schema, dim: str) -> str | None:
    """Name the variable that says when each record of a dimension was observed."""
    coordinates = {dim, *(name for array in schema.values() for name in array.attrs.get("coordinates", "").split())}
    times = [name for name, array in schema.items() if array.dims == (dim,) and "calendar" in array.attrs]
    return min(
        times,
        key=lambda name: (name != dim, name not in coordinates, "standard_name" not in schema[name].attrs),
        default=None,
    )


def observed_clocks(schema: Schema) -> dict[str, str]:
    """Give the clock of each dimension that holds observations. The others, as orbits or granules, describe those."""
    clocks = {dim: clock for dim in record_dims(schema) if (clock := clock_of(schema, dim))}
    return {dim: name for dim, name in clocks.items() if schema[name].attrs.get("standard_name") == "time"} or clocks


def has_records_in(store: OpenStore, span: TimeRange) -> bool:
    clocks = observed_clocks(store.schema).values()
    return not clocks or any(within(store.load(clock), span).any() for clock in clocks)


def within(times: NDArray[np.int64], span: TimeRange) -> NDArray[np.bool_]:
    """A record of unknown time is shown only when no time is asked for."""
    return np.ones(times.shape, bool) if span == ALL_TIME else (times >= span[0]) & (times <= span[1])


def load_times(stores: Sequence[OpenStore], schema: Schema) -> dict[str, NDArray[np.int64]]:
    """Give the time of every row, for each record dimension that has a clock."""
    return {
        dim: _column(stores, clock, dim, NO_TIME) for dim in record_dims(schema) if (clock := clock_of(schema, dim))
    }


def choose_rows(
    stores: Sequence[OpenStore],
    schema: Schema,
    times: Mapping[str, NDArray[np.int64]],
    span: TimeRange,
    copies: Mapping[str, Mapping[int, int]],
    inside: Mapping[str, NDArray[np.bool_]],
) -> dict[str, Axis]:
    """Keep the records in the span and all that they point to, each once and each dimension in time order.

    `copies` are the rows that a sibling store holds too, by dimension, each with the row that stands for it.
    `inside` says which records lie in the region that was asked for, along the dimensions that have positions.
    """
    starts = {dim: np.cumsum([0, *(store.sizes.get(dim, 0) for store in stores)]) for dim in record_dims(schema)}
    observed = observed_clocks(schema)
    kept = {dim: within(times[dim], span) for dim in times}
    kept |= {dim: kept[dim] & inside[dim] for dim in kept.keys() & inside.keys()}
    if span != ALL_TIME or not all(mask.all() for mask in inside.values()):
        kept |= {dim: np.zeros_like(kept[dim]) for dim in times.keys() - observed.keys()}
    if not all(mask.all() for mask in kept.values()):
        _keep_targets(stores, schema, starts, kept)
        for dim in times.keys() - observed.keys() - {array.attrs.get(INDEXES) for array in schema.values()}:
            used = [_files(stores, schema, other)[kept[other]] for other in observed]
            kept[dim] = np.isin(_files(stores, schema, dim), np.concatenate(used))
    axes = {dim: Axis(starts[dim], range(starts[dim][-1])) for dim in starts}
    for dim, mask in kept.items():
        rows, repeats = _in_time_order(mask, times[dim]), dict(copies.get(dim, {}))
        if dim != "time":
            repeats |= _repeats(stores, schema, dim, Axis(starts[dim], _without(rows, repeats)), times[dim])
        axes[dim] = Axis(starts[dim], _without(rows, repeats), repeats)
    for name, array in schema.items():
        if (samples := array.attrs.get("sample_dimension")) and not (owners := axes[array.dims[0]]).is_whole:
            counts, rows = _column(stores, name, array.dims[0], 0), as_array(owners.rows)
            first, taken = (np.cumsum(counts) - counts)[rows], counts[rows]
            axes[samples] = Axis(
                starts[samples], np.arange(taken.sum()) + np.repeat(first - np.cumsum(taken) + taken, taken)
            )
    return axes


def _in_time_order(kept: NDArray[np.bool_], times: NDArray[np.int64]) -> RowNumbers:
    first = int(kept.argmax()) if len(kept) else 0
    run = range(first, first + np.count_nonzero(kept))
    own = times[run.start : run.stop]
    if kept[run.start : run.stop].all() and (own[1:] >= own[:-1]).all():
        return run
    rows = np.flatnonzero(kept)
    return rows[np.argsort(times[rows], kind="stable")]


def _without(rows: RowNumbers, repeats: Mapping[int, int]) -> RowNumbers:
    return (listed := as_array(rows))[~np.isin(listed, list(repeats))] if repeats else rows


def _column(stores: Sequence[OpenStore], name: str, dim: str, absent: int) -> NDArray[np.int64]:
    starts = np.cumsum([0, *(store.sizes.get(dim, 0) for store in stores)])
    column = np.empty(starts[-1], np.int64)

    def fill(store: OpenStore, start: int, stop: int) -> None:
        column[start:stop] = store.load(name) if name in store.schema else absent

    list(side_by_side(fill, stores, starts, starts[1:]))
    return column


def source_tables(stores: Sequence[OpenStore]) -> tuple[list[dict[str, Any]], list[NDArray[np.int64]]]:
    """List the source files of all stores, and give each store's places in that list, with a last one for -1."""
    own = [{file["sha256"] + file["name"]: file for file in store.provenance["sources"]} for store in stores]
    files = {key: file for found in own for key, file in found.items()}
    numbers = {key: number for number, key in enumerate(files)}
    return list(files.values()), [np.array([*(numbers[key] for key in found), -1]) for found in own]


def _files(stores: Sequence[OpenStore], schema: Schema, dim: str) -> NDArray[np.int64]:
    """Give each row's place in the joined list of sources, or -1."""
    name = next((name for name, array in schema.items() if is_source(name) and array.dims == (dim,)), "")
    files = side_by_side(lambda store, table: table[_column([store], name, dim, -1)], stores, source_tables(stores)[1])
    return np.concatenate(list(files))


def _repeats(
    stores: Sequence[OpenStore], schema: Schema, dim: str, axis: Axis, times: NDArray[np.int64]
) -> dict[int, int]:
    """Find the orbits, granules or products that cross midnight, and so are in two stores.

    Two rows are one if they agree in time, in source file and in every variable that is named after the dimension.
    """
    if len(stores) == 1:
        return {}
    listed = as_array(axis.rows)
    shown, owners = times[listed], np.searchsorted(axis.starts, listed, "right") - 1
    suspects = np.isin(shown, shown[1:][(shown[1:] == shown[:-1]) & (owners[1:] != owners[:-1])]) & (shown != NO_TIME)
    if not suspects.any():
        return {}
    names = [
        name
        for name, array in schema.items()
        if name.startswith(f"{dim}_") and array.dims == (dim,) and not is_source(name) and INDEXES not in array.attrs
    ]
    files, order = _files(stores, schema, dim), np.argsort(owners[suspects], kind="stable")
    numbers, cuts = np.unique(owners[suspects][order], return_index=True)
    shares = np.split(listed[suspects][order], cuts[1:])

    def identities(store: OpenStore, start: int, rows: NDArray[np.int64]) -> list[str]:
        columns = [store.load(name)[rows - start] for name in names if name in store.schema]
        # As text, NaN equals NaN.
        return [repr(key) for key in zip(*(c.tolist() for c in (times[rows], files[rows], *columns)), strict=True)]

    firsts, repeats = dict[str, int](), dict[int, int]()
    found = side_by_side(identities, [stores[number] for number in numbers], axis.starts[numbers], shares)
    for keys, rows in zip(found, shares, strict=True):
        repeats |= {row: firsts[key] for row, key in zip(rows.tolist(), keys, strict=True) if key in firsts}
        firsts |= {key: row for row, key in zip(rows.tolist(), keys, strict=True) if key not in firsts}
    return repeats


def _keep_targets(
    stores: Sequence[OpenStore],
    schema: Schema,
    starts: Mapping[str, NDArray[np.int64]],
    kept: dict[str, NDArray[np.bool_]],
) -> None:
    """A flash that began before the span stays, if one of its events lies in it."""
    links = []
    for name, array in schema.items():
        if array.attrs.get(INDEXES) in kept and len(array.dims) == 1 and array.dims[0] in kept:
            dim, target = array.dims[0], array.attrs[INDEXES]
            local = _column(stores, name, dim, -1)
            links.append(
                (dim, target, np.where(local < 0, -1, local + np.repeat(starts[target][:-1], np.diff(starts[dim]))))
            )
    for _ in kept:  # No chain of links is longer than there are tables.
        for dim, target, rows in links:
            kept[target][rows[kept[dim] & (rows >= 0)]] = True
