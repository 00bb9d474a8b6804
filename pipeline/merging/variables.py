"""Writing the variables of a merged store, one at a time and images a chunk at a time.

All that is read is checked against the digests in its store's provenance, so that corruption is never sealed into a
new store as if it were data.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access import matching
from satarc.pipeline.access.matching import Rows
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.merging.rows import MergedRows
from satarc.pipeline.output.integrity import is_storage_failure
from satarc.pipeline.output.staging import StoreWriter, Written
from satarc.readers.variables import COMPLETENESS, INDEXES, is_source
from satarc.writers import zarr_store
from satarc.writers.backends import NETCDF, backend_of
from satarc.writers.schema import ChunkReader, Position
from satarc.writers.store_files import StoreFiles, open_files


class CorruptStore(Exception):
    """A store does not match its own digests. The message says which variable does not."""


class _CheckedVariable:
    def __init__(self, store: OpenStore, name: str, read: ChunkReader) -> None:
        self.store, self.array, self._read = store, store.schema[name], read
        self.digests: zarr_store.ChunkDigests = {}

    @cached_property
    def files(self) -> StoreFiles:
        return open_files(self.store.path)

    def chunk(self, position: Position) -> NDArray[Any] | None:
        try:
            block = self._read(position)
        except Exception as error:  # A corrupt chunk can make the codecs raise anything.
            if is_storage_failure(error):
                raise
            return None
        if block is None or (digest := zarr_store.chunk_digest(block, self.array)) is None:
            return None
        self.digests[position] = digest
        return block


@contextmanager
def _checked(store: OpenStore, name: str) -> Iterator[_CheckedVariable]:
    """Give a variable of which every chunk must be read."""
    with store.chunks(name) as read:
        yield (variable := _CheckedVariable(store, name, read))
    if zarr_store.variable_digest(variable.array, variable.digests) != store.provenance["variable_digests"][name]:
        raise CorruptStore(f"the values of {name} do not match their digests")


def _load(store: OpenStore, name: str) -> NDArray[Any]:
    with _checked(store, name) as variable:
        values = np.full(variable.array.shape, variable.array.fill, variable.array.dtype)
        for position in variable.array.grid():
            if (block := variable.chunk(position)) is not None:
                values[variable.array.region(position)] = block
    return values


def copy_variable(store: OpenStore, name: str, writer: StoreWriter, written: Written) -> None:
    with _checked(store, name) as variable:
        for position in variable.array.grid():
            if (block := variable.chunk(position)) is not None:
                _carry(variable, name, position, block, position, writer, written)


def _carry(
    variable: _CheckedVariable,
    name: str,
    position: Position,
    block: NDArray[Any],
    target: Position,
    writer: StoreWriter,
    written: Written,
) -> None:
    """Give the new store a chunk as it is, without compressing it again if its encoding stays."""
    if backend_of(variable.store.path) is NETCDF or variable.array.encoding != writer.schema[name].encoding:
        _write_chunk(name, target, block, writer, written)
        return
    writer.take_over(written, name, variable.files, position, target)
    written.chunks.setdefault(name, {})[target] = variable.digests[position]
    writer.note_extremes(written, name, block)


def _write_chunk(name: str, position: Position, block: NDArray[Any], writer: StoreWriter, written: Written) -> None:
    written.add(writer.write({name: block}, writer.schema[name].origin(position)))


class VariableMerger:
    def __init__(
        self,
        stores: tuple[OpenStore, OpenStore],
        rows: Mapping[str, MergedRows],
        source_numbers: Sequence[Rows],
        writer: StoreWriter,
    ) -> None:
        """`source_numbers` gives, for each store, the merged number of each of its sources, and then -1."""
        self._stores, self._rows, self._source_numbers, self._writer = stores, rows, source_numbers, writer
        self._written = Written()
        self._ragged = matching.ragged_dims(writer.schema)
        self._lines: dict[tuple[str, int], NDArray[np.bool_]] = {}
        """Of each scene that both stores hold: which lines the chosen copy has, and which the other copy has."""
        self._gained: dict[tuple[str, int], float] = {}
        """The share of each such scene's pixels that only the other copy has."""
        self.overruled = {dim: set(own.overruled.tolist()) for dim, own in rows.items()}
        """As in `MergedRows`. Writing adds the scenes whose pixels differ."""

    def write(self) -> Written:
        schema = self._writer.schema
        images = [name for name, array in schema.items() if matching.is_image(array) and array.dims[0] in self._rows]
        for name in images:
            self._merge_image(name)
        for name in (name for name in schema if name not in images):
            dim = next(iter(schema[name].dims), "")
            if dim in self._rows or dim in self._ragged:
                values = self._table(name, dim) if dim in self._rows else self._samples(name, self._ragged[dim])
                self._written.add(self._writer.write({name: values}, {}))
            else:
                holder = next(store for store in self._stores if name in store.schema)
                copy_variable(holder, name, self._writer, self._written)
        return self._written

    def _merge_image(self, name: str) -> None:
        array = self._writer.schema[name]
        rows = self._rows[array.dims[0]]
        with _checked(self._stores[0], name) as old, _checked(self._stores[1], name) as new:

            def find(row: int, place: Position) -> tuple[_CheckedVariable, Position]:
                return (old, (row, *place)) if row < rows.old_count else (new, (row - rows.old_count, *place))

            for (scene, row), place in product(enumerate(rows.taken.tolist()), product(*array.chunk_ranges()[1:])):
                (variable, position), target = find(row, place), (scene, *place)
                block = kept = variable.chunk(position)
                if (other := int(rows.passed_over[scene])) >= 0:
                    second, second_position = find(other, place)
                    block = self._fill_holes(name, target, kept, second.chunk(second_position))
                if block is not None and block is kept:
                    _carry(variable, name, position, block, target, self._writer, self._written)
                elif block is not None:
                    _write_chunk(name, target, block, self._writer, self._written)

    def _fill_holes(
        self, name: str, position: Position, kept: NDArray[Any] | None, other: NDArray[Any] | None
    ) -> NDArray[Any] | None:
        """Complete one copy of a chunk from the other. Return `kept` itself if the other adds nothing."""
        array = self._writer.schema[name]
        region = array.region(position)
        empty = np.zeros([side.stop - side.start for side in region], bool)
        has_kept, has_other = (empty if block is None else matching.has_value(block, array) for block in (kept, other))
        holes = has_other & ~has_kept
        if name == matching.coverage_image(self._writer.schema):
            scene = array.dims[0], position[0]
            lines = self._lines.setdefault(scene, np.zeros((2, array.shape[1]), bool))
            lines[:, region[1]] |= np.concatenate([has_kept, has_other]).any(axis=2)
            self._gained[scene] = self._gained.get(scene, 0) + holes.sum() / (array.shape[1] * array.shape[2])
        rows = self._rows[array.dims[0]]
        new_row = int(rows.passed_over[position[0]]) - rows.old_count
        if new_row >= 0 and array.dtype.kind in "iu" and (has_kept & has_other & (kept != other)).any():
            self.overruled[array.dims[0]].add(new_row)
        if other is None or not holes.any():
            return kept
        return other if kept is None else np.where(holes, other, kept)

    def _table(self, name: str, dim: str) -> NDArray[Any]:
        rows, array = self._rows[dim], self._writer.schema[name]
        both = np.concatenate([self._renumbered(name, side) for side in (0, 1)])
        values = both[rows.taken]
        for (own, scene), (has_kept, has_other) in self._lines.items():
            if own == dim and array.dims[1:2] == ("y",):
                lines = has_other & ~has_kept
                values[scene, lines] = both[rows.passed_over[scene], lines]
            elif own == dim and name == COMPLETENESS:
                values[scene] = min(values[scene] + self._gained[own, scene], 1)
        return np.asarray(values)

    def _renumbered(self, name: str, side: int) -> NDArray[Any]:
        """Return one store's values in the merged shape, with sources and indexes as the merged store counts them."""
        store, array = self._stores[side], self._writer.schema[name]
        target = self._rows.get(array.attrs.get(INDEXES, ""))
        fill = -1 if target or is_source(name) else array.fill
        padded = np.full((store.sizes.get(array.dims[0], 0), *array.shape[1:]), fill, array.dtype)
        if name in store.schema:
            values = _load(store, name)
            if is_source(name):
                values = np.where(values < 0, values, self._source_numbers[side][np.maximum(values, -1)])
            elif target:
                shifted = values.astype(np.int64) + side * target.old_count
                values = target.positions()[np.where(values < 0, -1, shifted)]
            padded[tuple(map(slice, values.shape))] = values
        return padded

    def _samples(self, name: str, count: str) -> NDArray[Any]:
        """Put the bytes or samples of ragged records in the order of those records, a run of records at a time."""
        taken = self._rows[self._writer.schema[count].dims[0]].taken
        edges = np.cumsum(np.concatenate([[0], *(self._renumbered(count, side) for side in (0, 1))]), dtype=np.int64)
        samples = np.concatenate([self._renumbered(name, side) for side in (0, 1)])
        runs = np.split(taken, np.flatnonzero(np.diff(taken) != 1) + 1)
        return np.concatenate([samples[:0], *(samples[edges[run[0]] : edges[run[-1] + 1]] for run in runs if len(run))])
