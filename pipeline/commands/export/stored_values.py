"""A published store, as a format's exporter sees it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access.store import OpenStore
from satarc.readers.export import ChunkedValues


class StoreReader:
    """Implements `readers.export.StoredValues`, because a reader may not import the pipeline or the writers."""

    def __init__(self, store: OpenStore, variant: str) -> None:
        self._store, self.variant = store, variant

    def __contains__(self, name: str) -> bool:
        return name in self._store.schema

    def load(self, name: str) -> NDArray[Any]:
        return self._store.load(name)

    def image(self, name: str, number: int) -> ChunkedValues:
        array = self._store.schema[name]
        return ChunkedValues(array.shape[1:], array.chunks[1:], partial(self._blocks, name, number))

    def _blocks(self, name: str, number: int) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        array = self._store.schema[name]
        step, within = divmod(number, array.chunks[0])
        with self._store.chunks(name) as read:
            for position in (position for position in array.grid() if position[0] == step):
                region, block = array.region(position)[1:], read(position)
                shape = [side.stop - side.start for side in region]
                yield region, np.full(shape, array.fill) if block is None else block[within]
