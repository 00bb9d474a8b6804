"""Finding the observations of a store that its successors do not hold. This runs on a worker.

A record is held if a successor has a record of the same time with a value wherever it has one. The values themselves
may differ, since a corrected source is meant to change them.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access import matching
from satarc.pipeline.access.rows import clock_of, observed_clocks
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.output.integrity import is_storage_failure
from satarc.readers.contract import UNKNOWN_PLATFORM
from satarc.readers.times import NO_TIME, iso
from satarc.writers.storage import StoragePath


class _Lost(NamedTuple):
    dim: str
    times: NDArray[np.int64]
    total: int

    def __str__(self) -> str:
        known = self.times[self.times != NO_TIME]
        span = f", from {iso(known.min())[:19]} to {iso(known.max())[:19]}" if len(known) else ""
        kind = "records" if self.dim == "time" else f"records along {self.dim}"
        return f"all or part of {len(self.times):,} of its {self.total:,} {kind}{span}"


def find_loss(store: StoragePath, successors: Sequence[StoragePath]) -> str:
    """Say what would be lost with the store, or return "" if nothing would."""
    try:
        old = OpenStore(store)
        others = [new for new in map(OpenStore, successors) if _may_move_to(old, new.attrs["platform"])]
        dims = [dim for dim in matching.table_dims(old.schema) if _holds_observations(old, dim)]
        losses = [lost for dim in dims if len((lost := _lost_records(old, others, dim)).times)]
        return str(losses[0]) if losses else _lost_variable(old, others, dims)
    except Exception as error:  # A corrupt store can make the libraries raise anything.
        if is_storage_failure(error):
            raise
        return f"whatever it holds, which cannot be compared ({error})"


def _may_move_to(store: OpenStore, platform: str) -> bool:
    """Two satellites observe at the same instants, so data changes its platform only if that was never certain."""
    return store.attrs["platform"] in (platform, UNKNOWN_PLATFORM) or "platform" in store.provenance["settings"]


def _holds_observations(store: OpenStore, dim: str) -> bool:
    """The other dimensions describe files, orbits or granules, which a successor may well divide differently."""
    observed = observed_clocks(store.schema)
    return not observed or dim in observed or dim == matching.scene_dim(store)


def _lost_records(old: OpenStore, others: Sequence[OpenStore], dim: str) -> _Lost:
    times = matching.record_times(old, dim)
    held = np.zeros(len(times), bool)
    for new in others:
        found = matching.match_records(old, new, dim, by_content=clock_of(old.schema, dim) is None)
        rows = np.flatnonzero((found >= 0) & ~held)
        if matching.has_unique_times(old, dim):
            rows = rows[~matching.compare_records(old, new, dim, rows, found[rows]).first_has_more]
        image = matching.coverage_image(old.schema)
        if image and old.schema[image].dims[0] == dim:
            rows = rows[np.array([_holds_image(old, new, image, row, found[row]) for row in rows.tolist()], bool)]
        held[rows] = True
    return _Lost(dim, times[~held], len(times))


def _holds_image(old: OpenStore, new: OpenStore, name: str, row: int, new_row: int) -> bool:
    array, other = old.schema[name], new.schema.get(name)
    if other is None or (other.shape[1:], other.chunks) != (array.shape[1:], array.chunks):
        return False
    with old.chunks(name) as read, new.chunks(name) as read_new:
        for position in product(*array.chunk_ranges()[1:]):
            if (block := read((row, *position))) is None:
                continue
            successor = read_new((int(new_row), *position))
            if successor is None or (matching.has_value(block, array) & ~matching.has_value(successor, other)).any():
                return False
    return True


def _lost_variable(old: OpenStore, others: Sequence[OpenStore], compared: Sequence[str]) -> str:
    """Large variables that do not run along records, as a plug-in may have, are compared by their number of values."""
    records = {*matching.table_dims(old.schema), *matching.ragged_dims(old.schema)}
    for name, array in old.schema.items():
        is_coordinate = array.attrs.get("standard_name") in ("latitude", "longitude") or len(array.dims) < 2
        if records.isdisjoint(array.dims) and not (compared and is_coordinate):
            digest = old.provenance["variable_digests"][name]
            holders = [new for new in others if name in new.schema]
            if all(new.provenance["variable_digests"][name] != digest for new in holders):
                count = _count_values(old, name)
                if all(_count_values(new, name) < count for new in holders) and count:
                    return f"values of {name}"
    return ""


def _count_values(store: OpenStore, name: str) -> int:
    array = store.schema[name]
    with store.chunks(name) as read:
        blocks = (read(position) for position in array.grid())
        return sum(int(matching.has_value(block, array).sum()) for block in blocks if block is not None)
