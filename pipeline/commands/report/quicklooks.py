"""Drawing the stores that have no quicklooks yet, and choosing each product's picture for the first page."""

import hashlib
import re
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field

from satarc.pipeline.access.rows import ALL_TIME
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.report import drawing, scenes
from satarc.pipeline.commands.report.album import Album, SceneRecord, StoreRecord
from satarc.pipeline.commands.report.coverage import Coverage
from satarc.pipeline.commands.report.plot_choice import NoQuicklook, appeal, fitted, look_for
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.errors import SatarcError, unexpected
from satarc.pipeline.output.paths import StoreName
from satarc.readers.quicklook import Quicklook
from satarc.readers.times import iso
from satarc.writers.storage import StoragePath

MOST = 64
"""Pictures within the first page."""
_TRIES = 3
"""Whatever the limit, this many of a product's latest stores are tried until one gives a picture."""
_EDITION = 1
"""Raise it when pictures should be drawn again because the drawing has changed."""


@dataclass(frozen=True)
class Picture:
    series: Coverage
    store: StoreName
    title: str
    notes: list[str]
    webp: bytes

    @property
    def appeal(self) -> tuple[int, int]:
        """Of two pictures of a kind, the one that compresses worse has more to show."""
        return appeal(self.series.product), len(self.webp)


@dataclass(frozen=True)
class Undrawn:
    series: Coverage
    reason: str
    failed: bool = False
    """Whether there should have been a picture."""


@dataclass
class Gallery:
    latest: list[Picture] = field(default_factory=list)
    undrawn: list[Undrawn] = field(default_factory=list)
    browsable: set[str] = field(default_factory=set)
    """The names of the series that have pictures."""
    drawn: int = 0
    """The number of new pictures."""
    waiting: int = 0
    """The number of stores that the limit left for a later run."""


class _Unreadable(Exception):
    """A store that should have pictures gave none. The message says why."""


class _Series:
    """A product and platform, with its album."""

    def __init__(self, coverage: Coverage, look: Quicklook | None, folder: StoragePath) -> None:
        self.coverage, self.look, self.album = coverage, look, Album(folder / coverage.name)
        self.stores = {
            hashlib.sha256(f"{_EDITION} {look} {name.stem} {digest}".encode()).hexdigest()[:20]: name
            for name, digest in reversed(coverage.digests.items())
        }
        """By their keys, the latest first."""
        self.failures: list[str] = []
        self.album.keep_only(self.stores)

    def draw(self, out: StoragePath, key: str) -> int:
        """Return the number of pictures."""
        name, day = self.stores[key], _day(self.stores[key])
        record = StoreRecord(key=key, title="", variant=name.variant, scenes=[], reason="")
        try:
            for title, scene, webp in _pictures(out, name, self.look):
                record["title"] = title
                file, time = self.album.add_picture(day, webp), scene.time or iso(name.start)[:19]
                record["scenes"].append(
                    SceneRecord(time=time, file=file, notes=scene.sample.notes, completeness=scene.completeness)
                )
        except NoQuicklook as reason:
            record["reason"] = str(reason)
        except _Unreadable as error:
            self.failures.append(str(error))
            return 0
        self.album.add(day, record)
        return len(record["scenes"])

    def latest(self) -> Picture | Undrawn | None:
        """Take the last of the most complete scenes of the latest store that has any."""
        day = max(self.album.days, default=_day(next(iter(self.stores.values()))))
        records = [record for record in self.album.records(day) if record["key"] in self.stores]
        found = [(self.stores[one["key"]], scene, one["title"]) for one in records for scene in one["scenes"]]
        if not found:
            return Undrawn(self.coverage, records[0]["reason"]) if records else None
        name, scene, title = max(found, key=lambda it: (it[0].start, it[1]["completeness"], it[1]["time"]))
        return Picture(self.coverage, name, title, scene["notes"], self.album.picture(day, scene["file"]))


def quicklooks(
    out: StoragePath, folder: StoragePath, coverages: Sequence[Coverage], limit: int | None, progress: Progress
) -> Gallery:
    """Bring the albums in `folder` up to date. No further store is begun once `limit` pictures have been drawn."""
    gallery, every = Gallery(), []
    for coverage in _in_turns(coverages):
        try:
            every.append(_Series(coverage, look_for(coverage.product), folder))
        except NoQuicklook as reason:
            gallery.undrawn.append(Undrawn(coverage, str(reason)))
    due = [(age, one, key) for one in every for age, key in enumerate(one.stores) if key not in one.album.keys]
    progress.begin("draw", len(due), "stores")
    spent = 0
    for age, series, key in sorted(due, key=lambda item: item[0]):
        if limit is None or spent < limit or age == 0 or (age < _TRIES and not series.album.days):
            drawn = series.draw(out, key)
            gallery.drawn += drawn
            spent += max(drawn, 1)
        else:
            gallery.waiting += 1
        progress.advance(1)
    progress.end()
    for series in every:
        _conclude(series, gallery)
    gallery.latest.sort(key=lambda picture: (picture.series.product, picture.series.platform))
    gallery.undrawn.sort(key=lambda undrawn: (undrawn.series.product, undrawn.series.platform))
    return gallery


def remove_others(folder: StoragePath, kept: Container[str]) -> None:
    """Empty the albums of every product and platform but those that are named."""
    for name in folder.children():
        if name not in kept and re.fullmatch(r"[a-z0-9-]+_[a-z0-9-]+", name):
            album = Album(folder / name)
            album.keep_only(())
            album.finish()


def _conclude(series: _Series, gallery: Gallery) -> None:
    series.album.finish()
    if series.failures:
        others = len(series.failures) - 1
        reason = series.failures[0] + f" ({others:,} more of this product's stores failed)" * bool(others)
        gallery.undrawn.append(Undrawn(series.coverage, reason, failed=True))
    latest = series.latest()
    if isinstance(latest, Picture):
        gallery.browsable.add(series.coverage.name)
        if len(gallery.latest) < MOST:
            gallery.latest.append(latest)
        else:
            gallery.undrawn.append(Undrawn(series.coverage, f"this page holds {MOST} at most; see these under Browse"))
    elif latest:
        gallery.undrawn.append(latest)


def _day(name: StoreName) -> str:
    return iso(name.start)[:10]


def _in_turns(coverages: Sequence[Coverage]) -> Iterator[Coverage]:
    """Let the instruments take turns, so that 64 ABI products do not crowd out the lightning."""
    taken: Counter[str] = Counter()
    turns = []
    for number, series in enumerate(coverages):
        turns.append((taken[series.instrument], number))
        taken[series.instrument] += 1
    return (coverages[number] for _, number in sorted(turns))


def _pictures(out: StoragePath, name: StoreName, look: Quicklook | None) -> Iterator[tuple[str, scenes.Scene, bytes]]:
    """No store, whatever a plug-in or a bad disk has put in it, may cost the user the rest of the report."""
    try:
        store = OpenStore(out / name.path)
        dataset = scenes.decoded([store], ALL_TIME)
        look = fitted(look, dataset)
        for scene in scenes.each_scene(look, dataset):
            try:
                webp = drawing.webp(look, scene.sample)
            except Exception as error:
                raise SatarcError(f"{name.path}: {unexpected(error)}") from error
            yield store.attrs["title"], scene, webp
    except NoQuicklook:
        raise
    except SatarcError as error:
        raise _Unreadable(error) from error
    except Exception as error:
        raise _Unreadable(f"{name.path} cannot be read ({error}); `satarc verify` checks it") from error
