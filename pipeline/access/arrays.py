"""A variable of many stores as one lazy array, which reads only the chunks that are indexed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from satarc.pipeline.access.rows import Axis, RowNumbers, as_array, count_before
from satarc.pipeline.access.store import OpenStore, side_by_side

Conversion = Callable[[int, NDArray[Any]], NDArray[Any]]
"""From a store's number and some of its values to the joined variable's."""


class _Share(NamedTuple):
    """Along one dimension: some places in the result, and the rows that fill them."""

    places: RowNumbers
    rows: RowNumbers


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
        wanted = {
            dim: _take(self._axes[dim].rows if dim in self._axes else range(size), part)
            for dim, size, part in zip(self._dims, self.shape, key, strict=True)
        }
        values = np.full([len(rows) for rows in wanted.values()], self._fill)
        shares = dict(self._shares({dim: _Share(range(len(rows)), rows) for dim, rows in wanted.items()}))
        stores = [self._stores[number] for number in shares]
        list(side_by_side(lambda _, number: self._copy(number, shares[number], values), stores, shares))
        return values.reshape(
            [size for size, part in zip(values.shape, key, strict=True) if np.ndim(part) or isinstance(part, slice)]
        )

    def _shares(self, wanted: Mapping[str, _Share]) -> Iterator[tuple[int, Mapping[str, _Share]]]:
        """Yield the number of each store that is needed, and what is wanted of it, by its own row numbers."""
        if not self._axes:
            yield next(number for number, store in enumerate(self._stores) if self._name in store.schema), wanted
            return
        split = {dim: dict(_split(wanted[dim], axis.starts)) for dim, axis in self._axes.items()}
        for number in next(iter(split.values())):
            if self._name in self._stores[number].schema and all(number in shares for shares in split.values()):
                yield number, {**wanted, **{dim: shares[number] for dim, shares in split.items()}}

    def _copy(self, number: int, wanted: Mapping[str, _Share], values: NDArray[Any]) -> None:
        store = self._stores[number]
        array = store.schema[self._name]
        extra = len(self._dims) - len(array.dims)
        sides = [[(0, wanted[dim])] for dim in self._dims[:extra]]
        for dim, size, chunk in zip(array.dims, array.shape, array.chunks, strict=True):
            sides.append(list(_split(wanted[dim], np.array([*range(0, size, chunk), size]))))
        with store.chunks(self._name) as read:
            for pieces in product(*sides):
                part = [slice(share.rows[0], share.rows[-1] + 1) for _, share in pieces[extra:]]
                if (block := read(tuple(position for position, _ in pieces[extra:]), part)) is None:
                    block = np.broadcast_to(np.array(array.fill, array.dtype), array.chunks)
                block = np.asarray(block[_mesh([share.rows for _, share in pieces[extra:]])], array.dtype)
                converted = self._convert(number, block) if self._convert else block
                values[_mesh([share.places for _, share in pieces])] = converted if converted.ndim else converted[()]


def _take(rows: RowNumbers, part: Any) -> RowNumbers:
    if not isinstance(part, slice):
        return np.atleast_1d(part % np.int64(len(rows) or 1) + rows.start if isinstance(rows, range) else rows[part])
    taken = rows[part]
    return as_array(taken) if isinstance(taken, range) and taken.step != 1 else taken


def _split(share: _Share, edges: NDArray[np.int64]) -> Iterator[tuple[int, _Share]]:
    """Divide among the stores or chunks that lie between the edges. Rows then count from the start of each."""
    places, rows = share
    if not isinstance(rows, range) and (rows[1:] < rows[:-1]).any():
        order = np.argsort(rows, kind="stable")
        places, rows = _take(places, order), rows[order]
    cuts = count_before(rows, edges)
    for number in np.flatnonzero(cuts[1:] > cuts[:-1]).tolist():
        part, edge = slice(cuts[number], cuts[number + 1]), int(edges[number])
        own = rows[part]
        own = range(own.start - edge, own.stop - edge) if isinstance(own, range) else own - edge
        yield number, _Share(_as_run(places[part]), _as_run(own))


def _as_run(numbers: RowNumbers) -> RowNumbers:
    is_run = isinstance(numbers, range) or (np.diff(numbers) == 1).all()
    return range(numbers[0], numbers[-1] + 1) if is_run else numbers


def _mesh(sides: Sequence[RowNumbers]) -> Any:
    """Index each dimension on its own, with slices where they will do, as those copy far faster."""
    if all(isinstance(side, range) for side in sides):
        return tuple(slice(side[0], side[-1] + 1) for side in sides)
    return np.ix_(*map(as_array, sides))
