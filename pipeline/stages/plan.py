"""Plan: group the pieces of all known files into partitions, a day at a time, and find the work for each period."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import cache

from satarc.pipeline.config.settings import Settings
from satarc.pipeline.errors import unexpected
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.known_sources import KnownSource
from satarc.pipeline.output.published import PublishedStore
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.registry import Readers
from satarc.pipeline.stages.decide import Decider, Period
from satarc.pipeline.stages.scenes import LiveEdge, PublishedScenes
from satarc.pipeline.stages.stitch import RecoveredCuts
from satarc.pipeline.stages.tasks import PeriodTask, PlanDecision
from satarc.pipeline.summary import count
from satarc.readers.contract import UNKNOWN_PLATFORM, Part, Partition, Reader
from satarc.readers.times import DAY
from satarc.writers.storage import StorageError, storage_path


class Planner:
    """Plans only what the run's own sources touch, so that a run leaves the work of other runs alone."""

    def __init__(
        self,
        settings: Settings,
        readers: Readers,
        catalog: Catalog,
        cuts: RecoveredCuts,
        obstacles: Container[str] = (),
    ) -> None:
        self._settings, self._readers, self._catalog, self._cuts = settings, readers, catalog, cuts
        self._holder = cache(catalog.sources.holder)
        self.scenes = PublishedScenes(storage_path(settings.out))
        self._decider = Decider(settings, catalog, cuts, self._holder, self.scenes, obstacles)

    def plan(self, day: FormatDay) -> Iterator[PeriodTask | PlanDecision]:
        reader, label = self._readers[day.format], str(day)
        stores = self.stores(day)
        if not self._settings.sources:
            for period in _periods(reader, (), stores):
                if self._settings.selects(replace(period.product, on_request=False), *_span(period)):
                    yield from self._decider.change_form(period)
            return
        try:
            parts = self.parts(day, stores)
            arriving = self._still_arriving(day, parts, stores)
            left = {id(part) for scene in arriving for part in scene}
            periods = list(_periods(reader, self.partitions(day, [p for p in parts if id(p) not in left]), stores))
        except StorageError:
            raise
        except Exception as error:
            yield PlanDecision("refused", label, unexpected(error))
            return
        if own := sum(scene[0].piece.start // DAY == day.day for scene in arriving):
            yield PlanDecision("postponed", label, f"{count(own, 'scene')} still arriving; left for the next run")
        for period in filter(self._is_asked_for, periods):
            yield from self._decider.decide(reader, period)

    def stores(self, day: FormatDay) -> list[PublishedStore]:
        """Return a day's stores. What was kept in memory of the day before is let go."""
        self._holder.cache_clear()
        self.scenes.clear()
        products = {product.name for product in self._readers[day.format].products}
        return [store for store in self._catalog.stores.of_day(day.day) if store.name.product in products]

    def parts(self, day: FormatDay, stores: Sequence[PublishedStore]) -> list[Part]:
        """Return the parts of a day and of its context, with one copy of each file."""
        given = self._given_platforms(stores)

        def platform(source: KnownSource) -> str:
            keys = (source.entry.digest, *source.entry.grew_from, source.entry.name)
            return source.platform or next((given[key] for key in keys if key in given), UNKNOWN_PLATFORM)

        parts = []
        for number, cut, digest, piece in self._catalog.sources.pieces(*day, self._readers[day.format].context):
            if cut in self._cuts.bridges:
                bridge, entry, index = self._cuts.bridges[cut]
                if holder := self._holder(entry.digest):
                    parts.append(Part(bridge, entry.form, index.facts, piece, platform(holder)))
            elif cut is None and (holder := self._holder(digest)) and holder.number == number:
                entry = holder.entry
                parts.append(Part(entry.source, entry.form, entry.index.facts, piece, platform(holder)))
        return sorted(parts, key=lambda part: (part.piece.start, part.source.digest))

    def _given_platforms(self, stores: Sequence[PublishedStore]) -> dict[str, str]:
        """Say what `--platform` once named each source, by its digest, so that a lost catalog renames no store.

        A source of which the catalog knows nothing at all goes by its name too, as it may have changed since.
        """
        nameless = {digest for store in stores if store.name.platform == UNKNOWN_PLATFORM for digest in store.contents}
        given: dict[str, str] = {}
        for store in (store for store in stores if "platform" in store.settings):
            for digest, name in store.contents.items():
                keys = (digest,) if self._catalog.sources.is_known(digest) else (digest, name)
                given |= dict.fromkeys(() if digest in nameless else keys, store.settings["platform"])
        return given

    def partitions(self, day: FormatDay, parts: Sequence[Part]) -> list[Partition]:
        planned = self._readers[day.format].plan(parts) if parts else ()
        return [partition for partition in planned if partition.start // DAY == day.day]

    def live_edge(self, day: FormatDay, parts: Sequence[Part]) -> LiveEdge:
        reader, reached = self._readers[day.format], self._catalog.sources.reached_after(*day)
        later = reached if reached >= (day.day + 1) * DAY + reader.context else 0
        return LiveEdge(reader, parts, later, self._settings.scene_wait)

    def _still_arriving(
        self, day: FormatDay, parts: Sequence[Part], stores: Sequence[PublishedStore]
    ) -> list[Sequence[Part]]:
        """Return the scenes to leave for a later run. One that is already published is never taken back."""

        def is_recent(part: Part) -> bool:
            holders = filter(None, (self._holder(file.digest) for file in part.source.files))
            return any(self._settings.is_recent(holder.modified) for holder in holders)

        if not self._settings.scene_wait:
            return []
        return [
            scene.parts
            for scene in self.live_edge(day, parts).unfinished_scenes()
            if any(map(is_recent, scene.parts)) and not any(self.scenes.has_time(store, scene) for store in stores)
        ]

    def _is_asked_for(self, period: Period) -> bool:
        if not self._settings.selects(period.product, *_span(period)):
            return False
        holders = filter(None, (self._holder(file.digest) for own in period.partitions for file in own.files))
        current = ((holder.entry.name, holder.entry.digest) for holder in holders)
        former = ((name, digest) for store in period.stores for digest, name in store.contents.items())
        return any(self._catalog.scope.includes(*pair) for pairs in (current, former) for pair in pairs)


def _span(period: Period) -> tuple[int, int]:
    return period.start, period.start + period.product.period


def _periods(reader: Reader, partitions: Sequence[Partition], stores: Sequence[PublishedStore]) -> Iterator[Period]:
    """Group by product, period and platform. Platforms that share a source go together, as data may move among them."""
    groups: dict[tuple[str, int], list[tuple[set[str], Period]]] = defaultdict(list)

    def add(product: str, start: int, keys: set[str], period: Period) -> None:
        own = groups[product, start]
        for other in [other for other in own if other[0] & keys]:
            own.remove(other)
            keys |= other[0]
            period.partitions[:0], period.stores[:0] = other[1].partitions, other[1].stores
        own.append((keys, period))

    for partition in partitions:
        keys = {partition.platform, *(key for file in partition.files for key in (file.digest, f"/{file.name}"))}
        add(partition.product.name, partition.start, keys, Period(partition.product, partition.start, [partition], []))
    for store in stores:
        name = store.name
        names = (f"/{source.get('content_name', source['name'])}" for source in store.sources)
        # A file that has grown or was corrected is found by its name, where its platform may yet change.
        is_uncertain = name.platform == UNKNOWN_PLATFORM or "platform" in store.settings
        keys = {name.platform, *store.contents, *(names if is_uncertain else ())}
        add(name.product, name.start, keys, Period(reader.product(name.product), name.start, [], [store]))
    return (period for _, own in sorted(groups.items()) for _, period in own)
