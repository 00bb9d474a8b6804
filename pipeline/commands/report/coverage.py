"""When each product has data, reduced to timelines on one axis, whose size does not depend on the number of stores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from satarc.pipeline.access.gaps import missing_periods, stretches_in
from satarc.pipeline.access.rows import TimeRange
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.published import PublishedStore
from satarc.pipeline.registry import products
from satarc.readers.times import instant
from satarc.writers.storage import StoragePath

COLUMNS = 600
GAPS_LISTED = 8
_FEW_STORES = 16
"""On a timeline of no more, a pause within a store is wide enough to be worth reading the store's times."""

Runs = list[tuple[int, int]]
"""The first column and the width of each stretch of a timeline."""


class Timeline(NamedTuple):
    observed: Runs
    damaged: Runs
    missing: Runs


@dataclass(frozen=True, kw_only=True, eq=False)
class Coverage:
    """Of one product and platform."""

    product: str
    platform: str
    instrument: str
    stores: int
    span: TimeRange
    """The first and the last observation."""
    observed: list[TimeRange]
    damaged: list[TimeRange]
    gaps: list[TimeRange]
    """Whole periods without a store, in time order."""
    digests: dict[StoreName, str]
    """Of one store of each partition, in time order."""

    @property
    def name(self) -> str:
        return f"{self.product}_{self.platform}"

    @property
    def longest_gaps(self) -> list[TimeRange]:
        return sorted(sorted(self.gaps, key=lambda gap: gap[0] - gap[1])[:GAPS_LISTED])


class Instrument(NamedTuple):
    """The bands and other products of one instrument on one platform."""

    name: str
    platform: str
    series: list[Coverage]


def coverages(out: StoragePath, stores: Iterable[PublishedStore]) -> list[Coverage]:
    """Describe each product and platform. The stores come in the order of their paths."""
    series = groupby(stores, lambda store: (store.name.product, store.name.platform))
    found = (_coverage(out, *key, list(own)) for key, own in series)
    return sorted(found, key=lambda one: (one.product, one.platform))


def by_instrument(series: Iterable[Coverage]) -> list[Instrument]:
    ordered = sorted(series, key=lambda one: (one.instrument.lower(), one.platform))
    return [Instrument(*key, list(own)) for key, own in groupby(ordered, lambda one: (one.instrument, one.platform))]


def span_of_all(series: Sequence[Coverage]) -> TimeRange:
    return min(one.span[0] for one in series), max(one.span[1] for one in series)


def timeline(series: Sequence[Coverage], axis: TimeRange) -> Timeline:
    """Lay one or more products over each other."""
    return Timeline(
        _runs([stretch for one in series for stretch in one.observed], axis),
        _runs([stretch for one in series for stretch in one.damaged], axis),
        _runs([gap for one in series for gap in one.gaps], axis),
    )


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
    return Coverage(
        product=product,
        platform=platform,
        instrument=products()[product].instrument if product in products() else product.partition("-")[0],
        stores=len(stores),
        span=(min(own[0][0] for own in stretches), max(own[-1][1] for own in stretches)),
        observed=[one for own in stretches for one in own],
        damaged=[one for store, own in zip(partitions, stretches, strict=True) if store.damaged for one in own],
        gaps=missing_periods(partitions),
        digests={store.name: store.digest for store in partitions},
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
