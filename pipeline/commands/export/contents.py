"""Where in a store the values of each of NOAA's variables lie."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.export.noaa_file import Bulk
from satarc.readers.grb.layouts import GLM_RECORDS
from satarc.readers.grb.ncml import NcmlDocument


class Scenes:
    """An hour of one ABI band. A scene is copied a chunk at a time."""

    clock, parts = "time", "pixels"

    def __init__(self, member: OpenStore) -> None:
        self._member = member

    def bulk(self, number: int, document: NcmlDocument) -> dict[str, Bulk]:
        if "Rad" not in document.variables:
            raise ValueError("its metadata does not declare Rad")
        schema = self._member.schema
        images = {
            name: Bulk(schema[name].shape[1:], schema[name].chunks[1:], partial(self._blocks, name, number))
            for name in ("Rad", "DQF")
        }
        return images | {dim: Bulk.of(np.arange(self._member.sizes[dim])) for dim in ("y", "x")}

    def _blocks(self, name: str, number: int) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        array = self._member.schema[name]
        with self._member.chunks(name) as read:
            for position in (position for position in array.grid() if position[0] == number):
                region, block = array.region(position)[1:], read(position)
                shape = [side.stop - side.start for side in region]
                yield region, np.full(shape, array.fill) if block is None else block[0]


class Lightning:
    """An hour of GLM. Its columns are read once, and each product is a run of their rows."""

    clock, parts = "product_start", "records"

    def __init__(self, member: OpenStore) -> None:
        self._schema, self._load = member.schema, cache(member.load)

    def bulk(self, number: int, document: NcmlDocument) -> dict[str, Bulk]:
        columns = {}
        for table, (layout, *_) in GLM_RECORDS.items():
            owners = self._load(f"{table}_product_index")
            rows = slice(*np.searchsorted(owners, np.array([number, number + 1], owners.dtype)))
            for name in (field.name for field in layout.fields):
                as_sent = f"{name}_counts" if f"{name}_counts" in self._schema else name
                columns[name] = Bulk.of(self._load(as_sent)[rows])
        if not columns.keys() & document.variables.keys():
            raise ValueError("its metadata declares no event, group or flash")
        return columns
