"""A variable of many stores as one lazy array, which reads only the chunks that are indexed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from satarc.pipeline.access.rows import Axis
from satarc.pipeline.access.store import OpenStore

Positions = NDArray[np.int64]
Conversion = Callable[[int, NDArray[Any]], NDArray[Any]]
"""From a store's number and some of its values to the joined variable's."""


class JoinedArray(BackendArray):
    """Where a store lacks the variable, or is smaller along a fixed dimension, there is fill.

    If the stores' variable has one dimension less than `sizes`, it is repeated along the first.
    """

    def __init__(
        self,
        name: str,
        stores: Sequence[OpenStore],
        sizes: Mapping[str, int],
        axes: Mapping[str, Axis],
        fill: NDArray[Any],
        convert: Conversion | None,
    ) -> None:
        self.shape, self.dtype = tuple(sizes.values()), fill.dtype
        self._name, self._stores, self._dims, self._fill, self._convert = name, stores, tuple(sizes), fill, convert
        self._axes = {dim: axes[dim] for dim in sizes if dim in axes}

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._gather)

    def _gather(self, key: tuple[Any, ...]) -> NDArray[Any]:
        wanted = {}
        for dim, size, part in zip(self._dims, self.shape, key, strict=True):
            shown = np.arange(*part.indices(size)) if isinstance(part, slice) else np.atleast_1d(part)
            rows = self._axes[dim].rows if dim in self._axes else None
            wanted[dim] = shown if rows is None else rows[shown]
        values = np.full([len(rows) for rows in wanted.values()], self._fill)
        for number in self._touched(wanted):
            self._copy(number, wanted, values)
        return values.reshape(
            [size for size, part in zip(values.shape, key, strict=True) if np.ndim(part) or isinstance(part, slice)]
        )

    def _touched(self, wanted: Mapping[str, Positions]) -> list[int]:
        holders = [number for number, store in enumerate(self._stores) if self._name in store.schema]
        for dim, axis in self._axes.items():
            return sorted({*holders} & {*np.unique(np.searchsorted(axis.starts, wanted[dim], "right") - 1).tolist()})
        return holders[:1]

    def _copy(self, number: int, wanted: Mapping[str, Positions], values: NDArray[Any]) -> None:
        store = self._stores[number]
        array = store.schema[self._name]
        extra = len(self._dims) - len(array.dims)
        sides = []
        for dim, chunk in zip(self._dims, (np.iinfo(np.int64).max,) * extra + array.chunks, strict=True):
            local = wanted[dim] - (self._axes[dim].starts[number] if dim in self._axes else 0)
            sides.append(list(_by_chunk(local, store.sizes.get(dim, 0), chunk)))
        with store.chunks(self._name) as read:
            for pieces in product(*sides):
                position = tuple(piece[0] for piece in pieces[extra:])
                if (block := read(position)) is None:
                    block = np.broadcast_to(np.array(array.fill, array.dtype), array.chunks)
                block = np.asarray(block[_mesh([piece[2] for piece in pieces[extra:]])], array.dtype)
                converted = self._convert(number, block) if self._convert else block
                values[_mesh([piece[1] for piece in pieces])] = converted if converted.ndim else converted[()]


def _by_chunk(local: Positions, size: int, chunk: int) -> Iterator[tuple[int, Positions, Positions]]:
    """Yield each chunk's number, the places in the result that it fills, and the places in it that they come from."""
    places = np.flatnonzero((local >= 0) & (local < size))
    places = places[np.argsort(local[places] // chunk, kind="stable")]
    numbers, firsts = np.unique(local[places] // chunk, return_index=True)
    for number, group in zip(numbers.tolist(), np.split(places, firsts[1:]), strict=False):
        yield number, group, local[group] - number * chunk


def _mesh(sides: Sequence[Positions]) -> Any:
    """Index each dimension on its own, with slices where they will do, as those copy far faster."""
    if all((np.diff(side) == 1).all() for side in sides):
        return tuple(slice(side[0], side[-1] + 1) for side in sides)
    return np.ix_(*sides)
