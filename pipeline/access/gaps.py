"""Where the records of a store pause, for `status` and the report."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access.rows import TimeRange, observed_clocks
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.output.published import PublishedStore
from satarc.pipeline.registry import products
from satarc.readers.times import DAY, MINUTE, NO_TIME
from satarc.writers.schema import Schema
from satarc.writers.storage import StoragePath

_USUAL_STEPS = 10
"""A pause is a gap if it lasts longer than this many of the store's median steps, and longer than a minute."""


class Stretch(NamedTuple):
    """Records that follow each other without a gap."""

    start: int
    stop: int
    longest_pause: int
    """The longest that is no gap in its store."""


def main_clock(schema: Schema, product: str) -> str | None:
    """Name the variable whose times show best when a product was observed."""
    clocks = observed_clocks(schema)
    scenes = products()[product].scene_dimension if product in products() else "time"
    return clocks.get(scenes) or next(iter(clocks.values()), None)


def stretches_of(times: NDArray[np.int64]) -> list[Stretch]:
    times = np.sort(times[times != NO_TIME], kind="stable")
    steps = np.diff(times)
    if not len(times):
        return []
    usual = steps[steps > 0]
    # One record says nothing of how often they come.
    longest = max(MINUTE, int(_USUAL_STEPS * np.median(usual))) if len(usual) else DAY
    pauses = np.flatnonzero(steps > longest)
    starts, stops = times[np.append(0, pauses + 1)].tolist(), times[np.append(pauses, -1)].tolist()
    return [Stretch(start, stop, longest) for start, stop in zip(starts, stops, strict=True)]


def stretches_in(out: StoragePath, store: PublishedStore) -> list[Stretch]:
    """Read the store's times, unless the catalog has its stretches. Give none if it cannot be read or has no times."""
    if store.stretches is not None:
        return [Stretch(*stretch) for stretch in store.stretches]
    try:
        opened = OpenStore(out / store.name.path)
        clock = main_clock(opened.schema, store.name.product)
        return stretches_of(opened.load(clock)) if clock else []
    except Exception:  # A corrupt store can make the libraries raise anything, and finding those is `verify`'s job.
        return []


def missing_periods(stores: Iterable[PublishedStore]) -> list[TimeRange]:
    periods = sorted({(store.name.start, store.name.stop) for store in stores})
    return [(left[1], right[0]) for left, right in pairwise(periods) if left[1] < right[0]]


def find_gaps(out: StoragePath, stores: Sequence[PublishedStore]) -> list[TimeRange]:
    """Return the gaps of one product and platform: the runs of periods without a store, and the pauses elsewhere."""
    found = missing_periods(stores)
    starts, latest = [start for start, _ in found], None
    partitions = {store.name.stem: store for store in stores}.values()
    for stretch in sorted(stretch for store in partitions for stretch in stretches_in(out, store)):
        is_long = latest and stretch.start - latest.stop > max(stretch.longest_pause, latest.longest_pause)
        if latest and is_long and bisect(starts, latest.stop) == bisect(starts, stretch.start):
            found.append((latest.stop, stretch.start))
        latest = stretch if latest is None or stretch.stop > latest.stop else latest
    return sorted(found)
