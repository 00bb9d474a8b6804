"""When each product has data, reduced to a timeline whose size does not depend on the number of stores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from satarc.pipeline.access.gaps import missing_periods, stretches_in
from satarc.pipeline.access.rows import TimeRange
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.published import PublishedStore
from satarc.readers.times import instant
from satarc.writers.storage import StoragePath

COLUMNS = 600
GAPS_LISTED = 8
_LATEST_KEPT = 3
_FEW_STORES = 16
"""On a timeline of no more, a pause within a store is wide enough to be worth reading the store's times."""

Runs = list[tuple[int, int]]
"""The first column and the width of each stretch of a timeline."""


@dataclass(frozen=True, kw_only=True)
class Coverage:
    product: str
    platform: str
    stores: int
    span: TimeRange
    """The first and the last observation, which are the ends of the timeline."""
    observed: Runs
    damaged: Runs
    missing: Runs
    gap_count: int
    longest_gaps: list[TimeRange]
    """Whole periods without a store, in time order."""
    latest: list[StoreName]
    """One store of each of the last few partitions, newest first."""

    @property
    def family(self) -> str:
        return self.product.partition("-")[0]


def coverages(out: StoragePath, stores: Iterable[PublishedStore]) -> list[Coverage]:
    """Describe each product and platform. The stores come in the order of their paths."""
    series = groupby(stores, lambda store: (store.name.product, store.name.platform))
    found = (_coverage(out, *key, list(own)) for key, own in series)
    return sorted(found, key=lambda one: (one.product, one.platform))


def _span(store: PublishedStore) -> TimeRange:
    start, stop = store.coverage
    if not (start and stop):
        return store.name.start, store.name.stop
    return instant(start.removesuffix("Z")), instant(stop.removesuffix("Z"))


def _observed(out: StoragePath, store: PublishedStore) -> list[TimeRange]:
    """Split a store's span at its gaps."""
    start, stop = _span(store)
    pauses = [(left.stop, right.start) for left, right in pairwise(stretches_in(out, store))]
    return list(zip([start, *(end for _, end in pauses)], [*(begin for begin, _ in pauses), stop], strict=True))


def _coverage(out: StoragePath, product: str, platform: str, stores: Sequence[PublishedStore]) -> Coverage:
    # Of a partition in both formats this keeps the Zarr store, which sorts last and is quicker to read.
    partitions = list({store.name.stem: store for store in stores}.values())
    stretches = [_observed(out, store) if len(partitions) <= _FEW_STORES else [_span(store)] for store in partitions]
    gaps = missing_periods(partitions)
    span = min(own[0][0] for own in stretches), max(own[-1][1] for own in stretches)
    return Coverage(
        product=product,
        platform=platform,
        stores=len(stores),
        span=span,
        observed=_runs([one for own in stretches for one in own], span),
        damaged=_runs(
            [one for store, own in zip(partitions, stretches, strict=True) if store.damaged for one in own], span
        ),
        missing=_runs(gaps, span),
        gap_count=len(gaps),
        longest_gaps=sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:GAPS_LISTED]),
        latest=[store.name for store in partitions[::-1][:_LATEST_KEPT]],
    )


def _runs(stretches: Sequence[TimeRange], whole: TimeRange) -> Runs:
    """Round outwards, so that one hour in ten years still fills a column."""
    if not stretches or whole[0] == whole[1]:
        return [(0, COLUMNS)] if stretches else []
    starts, stops = (np.array(stretches).T - whole[0]) / (whole[1] - whole[0]) * COLUMNS
    first = np.clip(np.floor(starts), 0, COLUMNS - 1).astype(int)
    after = np.clip(np.ceil(stops), first + 1, COLUMNS).astype(int)
    depth = np.cumsum(np.bincount(first, minlength=COLUMNS + 1) - np.bincount(after, minlength=COLUMNS + 1))
    edges = np.flatnonzero(np.diff(depth > 0, prepend=False)).reshape(-1, 2)
    return [(left, right - left) for left, right in edges.tolist()]
