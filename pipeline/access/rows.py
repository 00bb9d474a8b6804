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

from satarc.pipeline.access.store import OpenStore
from satarc.readers.times import NO_TIME
from satarc.readers.variables import INDEXES, is_source
from satarc.writers.schema import Schema

TimeRange = tuple[int, int]
"""The first and the last instant."""
ALL_TIME: TimeRange = (NO_TIME + 1, -(NO_TIME + 1))


@dataclass(frozen=True)
class Axis:
    """A record dimension. Rows are numbered through all the stores, one after another."""

    starts: NDArray[np.int64]
    """Each store's first row, then the number of rows."""
    rows: NDArray[np.int64] | None = None
    """Those that are shown; None for all of them as they come."""
    repeats: Mapping[int, int] = field(default_factory=dict)
    """The rows that an earlier store holds too, each with the row that stands for it."""

    def __len__(self) -> int:
        return int(self.starts[-1]) if self.rows is None else len(self.rows)

    @cached_property
    def is_ascending(self) -> bool:
        return self.rows is None or bool((np.diff(self.rows) > 0).all())

    @cached_property
    def positions(self) -> NDArray[np.int64]:
        """Where each row is shown, or -1. One more -1 at the end maps -1 to itself."""
        positions = np.full(self.starts[-1] + 1, -1)
        positions[slice(-1) if self.rows is None else self.rows] = np.arange(len(self))
        positions[list(self.repeats)] = positions[list(self.repeats.values())]
        return positions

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
    return (times >= span[0]) & (times <= span[1]) | (span == ALL_TIME)


def choose_rows(
    stores: Sequence[OpenStore],
    schema: Schema,
    span: TimeRange,
    copies: Mapping[str, Mapping[int, int]],
    inside: Mapping[str, NDArray[np.bool_]],
) -> dict[str, Axis]:
    """Keep the records in the span and all that they point to, each once and each dimension in time order.

    `copies` are the rows that a sibling store holds too, by dimension, each with the row that stands for it.
    `inside` says which records lie in the region that was asked for, along the dimensions that have positions.
    """
    starts = {dim: np.cumsum([0, *(store.sizes.get(dim, 0) for store in stores)]) for dim in record_dims(schema)}
    times = {dim: _column(stores, clock, dim, NO_TIME) for dim in starts if (clock := clock_of(schema, dim))}
    observed = observed_clocks(schema)
    kept = {dim: within(times[dim], span) & inside.get(dim, True) for dim in times}
    if span != ALL_TIME or not all(mask.all() for mask in inside.values()):
        kept |= {dim: np.zeros_like(kept[dim]) for dim in times.keys() - observed.keys()}
    if not all(mask.all() for mask in kept.values()):
        _keep_targets(stores, schema, starts, kept)
        for dim in times.keys() - observed.keys() - {array.attrs.get(INDEXES) for array in schema.values()}:
            used = [_files(stores, schema, other)[kept[other]] for other in observed]
            kept[dim] = np.isin(_files(stores, schema, dim), np.concatenate(used))
    axes = {dim: Axis(starts[dim]) for dim in starts}
    for dim, mask in kept.items():
        rows = np.flatnonzero(mask)
        is_sorted = (times[dim][1:] >= times[dim][:-1]).all()
        rows = rows if is_sorted else rows[np.argsort(times[dim][rows], kind="stable")]
        repeats = dict(copies.get(dim, {}))
        rest = Axis(starts[dim], rows[~np.isin(rows, list(repeats))] if repeats else rows)
        repeats |= _repeats(stores, schema, dim, rest, times[dim]) if dim != "time" else {}
        if repeats or not (mask.all() and is_sorted):
            axes[dim] = Axis(starts[dim], rows[~np.isin(rows, list(repeats))], repeats)
    for name, array in schema.items():
        if (samples := array.attrs.get("sample_dimension")) and (owners := axes[array.dims[0]].rows) is not None:
            counts = _column(stores, name, array.dims[0], 0)
            first, taken = (np.cumsum(counts) - counts)[owners], counts[owners]
            axes[samples] = Axis(
                starts[samples], np.arange(taken.sum()) + np.repeat(first - np.cumsum(taken) + taken, taken)
            )
    return axes


def _column(stores: Sequence[OpenStore], name: str, dim: str, absent: int) -> NDArray[np.int64]:
    columns = (m.load(name) if name in m.schema else np.full(m.sizes.get(dim, 0), absent) for m in stores)
    return np.concatenate(list(columns)).astype(np.int64, copy=False)


def source_tables(stores: Sequence[OpenStore]) -> tuple[list[dict[str, Any]], list[NDArray[np.int64]]]:
    """List the source files of all stores, and give each store's places in that list, with a last one for -1."""
    own = [{file["sha256"] + file["name"]: file for file in store.provenance["sources"]} for store in stores]
    files = {key: file for found in own for key, file in found.items()}
    numbers = {key: number for number, key in enumerate(files)}
    return list(files.values()), [np.array([*(numbers[key] for key in found), -1]) for found in own]


def _files(stores: Sequence[OpenStore], schema: Schema, dim: str) -> NDArray[np.int64]:
    """Give each row's place in the joined list of sources, or -1."""
    name = next((name for name, array in schema.items() if is_source(name) and array.dims == (dim,)), "")
    tables = zip(stores, source_tables(stores)[1], strict=True)
    return np.concatenate([table[_column([store], name, dim, -1)] for store, table in tables])


def _repeats(
    stores: Sequence[OpenStore], schema: Schema, dim: str, axis: Axis, times: NDArray[np.int64]
) -> dict[int, int]:
    """Find the orbits, granules or products that cross midnight, and so are in two stores.

    Two rows are one if they agree in time, in source file and in every variable that is named after the dimension.
    """
    if len(stores) == 1 or axis.rows is None:
        return {}
    shown, owners = times[axis.rows], np.searchsorted(axis.starts, axis.rows, "right") - 1
    suspects = np.isin(shown, shown[1:][(shown[1:] == shown[:-1]) & (owners[1:] != owners[:-1])]) & (shown != NO_TIME)
    if not suspects.any():
        return {}
    names = [
        name
        for name, array in schema.items()
        if name.startswith(f"{dim}_") and array.dims == (dim,) and not is_source(name) and INDEXES not in array.attrs
    ]
    files, firsts, repeats = _files(stores, schema, dim), dict[str, int](), dict[int, int]()
    for owner in np.unique(owners[suspects]).tolist():
        store, rows = stores[owner], axis.rows[suspects & (owners == owner)]
        columns = [store.load(name)[rows - axis.starts[owner]] for name in names if name in store.schema]
        # As text, NaN equals NaN.
        keys = [repr(key) for key in zip(*(c.tolist() for c in (times[rows], files[rows], *columns)), strict=True)]
        repeats |= {row: firsts[key] for row, key in zip(rows.tolist(), keys, strict=True) if key in firsts}
        firsts = dict(zip(keys, rows.tolist(), strict=True)) | firsts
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
