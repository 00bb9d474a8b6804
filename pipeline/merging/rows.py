"""Which records a merged store holds. Rows are numbered through the old store and then through the new one.

Of a record that both hold, the published one stays, unless the new one has all that it has and more, or comes from a
corrected version of its source.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access import matching
from satarc.pipeline.access.matching import Rows
from satarc.pipeline.access.store import OpenStore
from satarc.readers.variables import is_source


@dataclass(frozen=True)
class MergedRows:
    """One record dimension of the merged store."""

    old_count: int
    taken: Rows
    """For each merged row, the row that it is."""
    passed_over: Rows
    """For each merged row, the other copy of its record, or -1."""
    times: Rows
    overruled: Rows
    """The new store's rows that are passed over, although they have values that the published record does not."""
    is_lossless: bool
    """False if a record was passed over that is no copy, but another observation of the same time."""

    @property
    def copies(self) -> int:
        return int((self.passed_over >= 0).sum())

    def positions(self) -> Rows:
        """Return the merged row that stands for each row. One more -1 at the end maps -1 to itself."""
        positions = np.full(len(self.taken) + self.copies + 1, -1)
        positions[self.passed_over] = positions[self.taken] = np.arange(len(self.taken))
        positions[-1] = -1
        return positions


def merge_rows(old: OpenStore, new: OpenStore, dim: str, corrected: Collection[int]) -> MergedRows:
    """`corrected` are the numbers of the old store's sources of which the new store has a later version."""
    found = matching.match_records(old, new, dim)
    count, paired = len(found), np.flatnonzero(found >= 0)
    both = matching.compare_records(old, new, dim, paired, found[paired])
    is_corrected = np.isin(sources_of_rows(old, dim)[paired], list(corrected))
    new_wins = ~both.first_has_more & (both.second_has_more | is_corrected)
    added = np.setdiff1d(np.arange(new.sizes.get(dim, 0)), found)
    taken, passed_over = np.concatenate([np.arange(count), count + added]), np.full(count + len(added), -1)
    passed_over[paired] = np.where(new_wins, paired, count + found[paired])
    taken[paired[new_wins]] = count + found[paired[new_wins]]
    times = np.concatenate([matching.record_times(store, dim) for store in (old, new)])[taken]
    order = np.argsort(times, kind="stable")
    is_lost = matching.only_share_time(old, new, dim, paired, found[paired]) & ~is_corrected
    # What only the new copy of a scene has is not lost, as it fills the holes of the published one.
    has_images = any(matching.is_image(array) and array.dims[0] == dim for array in new.schema.values())
    overruled = found[paired[~new_wins & (both.differ | both.second_has_more & (not has_images))]]
    return MergedRows(count, taken[order], passed_over[order], times[order], overruled, not is_lost.any())


def source_variables(store: OpenStore, dim: str) -> list[str]:
    return [name for name, array in store.schema.items() if is_source(name) and array.dims[:1] == (dim,)]


def sources_of_rows(store: OpenStore, dim: str) -> NDArray[np.int64]:
    names = [name for name in source_variables(store, dim) if len(store.schema[name].dims) == 1]
    return store.load(names[0]) if names else np.full(store.sizes.get(dim, 0), -1)
