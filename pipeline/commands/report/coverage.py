"""When each product has data, reduced to a timeline whose size does not depend on the number of stores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from satarc.pipeline.access.rows import TimeRange, clock_of, record_dims
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.published import PublishedStore
from satarc.readers.times import MINUTE, NO_TIME, instant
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
    """Whole periods without a store, as `status` counts them, in time order."""
    latest: list[StoreName]
    """One store of each of the last few partitions, newest first."""

    @property
    def family(self) -> str:
        return self.product.partition("-")[0]


class _Extent(NamedTuple):
    """The little that is kept of a store, as there may be a million."""

    name: StoreName
    span: TimeRange
    damaged: bool


def coverages(out: StoragePath, stores: Iterable[PublishedStore]) -> list[Coverage]:
    """Describe each product and platform. The stores come in the order of their paths."""
    series = groupby(stores, lambda store: (store.name.product, store.name.platform))
    found = (_coverage(out, *key, list(map(_extent, own))) for key, own in series)
    return sorted(found, key=lambda one: (one.product, one.platform))


def _extent(store: PublishedStore) -> _Extent:
    start, stop = store.coverage
    if not (start and stop):
        return _Extent(store.name, (store.name.start, store.name.stop), store.damaged)
    return _Extent(store.name, (instant(start.removesuffix("Z")), instant(stop.removesuffix("Z"))), store.damaged)


def _coverage(out: StoragePath, product: str, platform: str, stores: Sequence[_Extent]) -> Coverage:
    # Of a partition in both formats this keeps the Zarr store, which sorts last and is quicker to read.
    partitions = list({store.name.stem: store for store in stores}.values())
    stretches = [_stretches(out, store) if len(partitions) <= _FEW_STORES else [store.span] for store in partitions]
    periods = sorted({(store.name.start, store.name.stop) for store in partitions})
    gaps = [(left[1], right[0]) for left, right in pairwise(periods) if left[1] < right[0]]
    span = min(store.span[0] for store in partitions), max(store.span[1] for store in partitions)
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


def _stretches(out: StoragePath, store: _Extent) -> list[TimeRange]:
    """Split a store where it has no record for ten minutes, and for ten times its usual step."""
    if store.span[1] - store.span[0] <= 10 * MINUTE:
        return [store.span]
    try:
        member = OpenStore(out / store.name.path)
        times = np.unique(member.load(clock_of(member.schema, record_dims(member.schema)[0]) or "time"))
    except Exception:  # Whether it is corrupt or has no clock, its attributes still say what it spans.
        return [store.span]
    times = times[times != NO_TIME]
    if len(times) < 2:
        return [store.span]
    steps = np.diff(times)
    pauses = np.flatnonzero(steps > max(10 * MINUTE, 10 * float(np.median(steps))))
    return list(
        zip([store.span[0], *times[pauses + 1].tolist()], [*times[pauses].tolist(), store.span[1]], strict=True)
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
