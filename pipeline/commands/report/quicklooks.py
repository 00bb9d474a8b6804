"""One picture for each product and platform, from its latest store that has something to show."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import xarray as xr

from satarc.pipeline.access.joining import join
from satarc.pipeline.access.rows import ALL_TIME
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.report import drawing, plot_data
from satarc.pipeline.commands.report.coverage import Coverage
from satarc.pipeline.commands.report.plot_choice import NoQuicklook, fitted, look_for
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.errors import SatarcError, unexpected
from satarc.pipeline.output.paths import StoreName
from satarc.readers.quicklook import Quicklook
from satarc.writers.storage import StoragePath

MOST = 64


@dataclass(frozen=True)
class Picture:
    series: Coverage
    store: StoreName
    title: str
    notes: list[str]
    webp: bytes


@dataclass(frozen=True)
class Undrawn:
    series: Coverage
    reason: str
    failed: bool = False
    """Whether there should have been a picture."""


def quicklooks(out: StoragePath, coverages: Sequence[Coverage], progress: Progress) -> list[Picture | Undrawn]:
    results: list[Picture | Undrawn] = []
    drawn = 0
    progress.begin("draw", len(coverages), "products")
    for series in _in_turns(coverages):
        results.append(_quicklook(out, series, has_room=drawn < MOST))
        drawn += isinstance(results[-1], Picture)
        progress.advance(1)
    progress.end()
    return sorted(results, key=lambda result: (result.series.product, result.series.platform))


def _in_turns(coverages: Sequence[Coverage]) -> Iterator[Coverage]:
    """Let the instruments take turns, so that 64 ABI products do not crowd out the lightning."""
    taken: Counter[str] = Counter()
    turns = []
    for number, series in enumerate(coverages):
        turns.append((taken[series.family], number))
        taken[series.family] += 1
    return (coverages[number] for _, number in sorted(turns))


def _quicklook(out: StoragePath, series: Coverage, *, has_room: bool) -> Picture | Undrawn:
    try:
        look = look_for(series.product)
    except NoQuicklook as reason:
        return Undrawn(series, str(reason))
    if not has_room:
        return Undrawn(series, f"a report draws {MOST} at most; choose others with --product")
    misses = []
    for name in series.latest:
        result = _from_store(out, series, name, look)
        if isinstance(result, Picture) or result.failed:
            return result
        misses.append(result)
    return misses[0]


def _from_store(out: StoragePath, series: Coverage, name: StoreName, look: Quicklook | None) -> Picture | Undrawn:
    """No store, whatever a plug-in or a bad disk has put in it, may cost the user the rest of the report."""
    try:
        store = OpenStore(out / name.path)
        dataset = xr.decode_cf(join([store], ALL_TIME), decode_timedelta=False)
        look = fitted(look, dataset)
        sample = plot_data.read(look, dataset)
    except NoQuicklook as reason:
        return Undrawn(series, str(reason))
    except SatarcError as error:
        return Undrawn(series, str(error), failed=True)
    except Exception as error:
        return Undrawn(series, f"{name.path} cannot be read ({error}); `satarc verify` checks it", failed=True)
    try:
        return Picture(series, name, store.attrs["title"], sample.notes, drawing.webp(look, sample))
    except Exception as error:
        return Undrawn(series, unexpected(error), failed=True)
