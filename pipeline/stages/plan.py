"""Plan: group the pieces of all known files into partitions, a day at a time, and keep those that are out of date."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from satarc.pipeline.config.settings import Settings
from satarc.pipeline.errors import unexpected
from satarc.pipeline.output import provenance
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.known_sources import KnownSource
from satarc.pipeline.output.paths import stem_of
from satarc.pipeline.output.published import MISSING, STORE_FORMAT, PublishedStore, content_of
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.registry import Readers
from satarc.pipeline.stages.stitch import RecoveredCuts
from satarc.pipeline.stages.unpack import SourceAddress
from satarc.pipeline.summary import name_some
from satarc.readers.contract import UNKNOWN_PLATFORM, Part, Partition, Reader
from satarc.readers.times import DAY, iso


@dataclass(frozen=True)
class BuildTask:
    """A partition to build."""

    stem: str
    suffixes: frozenset[str]
    reason: str
    reader: Reader
    partition: Partition
    recipe: provenance.Recipe
    routes: tuple[SourceAddress, ...]

    @property
    def source_bytes(self) -> int:
        return sum(file.size for file in self.partition.files)


@dataclass(frozen=True)
class PlanDecision:
    """A partition, or a store that has lost its partition, that is not to be built."""

    kind: Literal["unchanged", "postponed", "refused", "obsolete"]
    subject: str
    reason: str = ""
    period: tuple[str, int] = ("", 0)
    """The product and the period's start, which an obsolete store shares with its successors."""


class Planner:
    """Plans only what the run's own sources touch, so that a run leaves the work of other runs alone."""

    def __init__(self, settings: Settings, readers: Readers, catalog: Catalog, cuts: RecoveredCuts) -> None:
        self._settings, self._readers, self._catalog, self._cuts = settings, readers, catalog, cuts
        self._holder = cache(catalog.sources.holder)

    def plan(self, day: FormatDay) -> Iterator[BuildTask | PlanDecision]:
        self._holder.cache_clear()
        try:
            partitions = {stem_of(partition): partition for partition in self.partitions(*day)}
        except Exception as error:
            yield PlanDecision("refused", f"{day.format} on {iso(day.day * DAY)[:10]}", unexpected(error))
        else:
            yield from self._judge_day(self._readers[day.format], day.day, partitions)

    def _source(self, digest: str) -> KnownSource:
        holder = self._holder(digest)
        if holder is None:
            raise LookupError(f"the catalog has lost the source {digest}")
        return holder

    def partitions(self, name: str, day: int) -> list[Partition]:
        reader = self._readers[name]
        parts = []
        for number, cut, digest, piece in self._catalog.sources.pieces(name, day, reader.context):
            if cut in self._cuts.bridges:
                bridge, entry, index = self._cuts.bridges[cut]
                platform = self._source(entry.digest).platform
                parts.append(Part(bridge, entry.form, index.facts, piece, platform or UNKNOWN_PLATFORM))
            elif cut is None and (holder := self._holder(digest)) and holder[0] == number:
                entry, platform = holder.entry, holder.platform
                parts.append(Part(entry.source, entry.form, entry.index.facts, piece, platform or UNKNOWN_PLATFORM))
        parts.sort(key=lambda part: (part.piece.start, part.source.digest))
        return [partition for partition in reader.plan(parts) if partition.start // DAY == day] if parts else []

    def _judge_day(
        self, reader: Reader, day: int, partitions: dict[str, Partition]
    ) -> Iterator[BuildTask | PlanDecision]:
        products = {product.name: product for product in reader.products}
        published: dict[str, list[PublishedStore]] = defaultdict(list)
        for store in self._catalog.stores.of_day(day):
            if store.name.product in products:
                published[store.name.stem].append(store)
        siblings: dict[tuple[str, int], list[KnownSource]] = defaultdict(list)
        for partition in partitions.values():
            siblings[partition.product.name, partition.start] += [self._source(file.digest) for file in partition.files]
        for stem in sorted(partitions.keys() | published.keys()):
            planned, stores = partitions.get(stem), published[stem]
            period = (
                (planned.product.name, planned.start) if planned else (stores[0].name.product, stores[0].name.start)
            )
            sources = [self._source(file.digest) for file in planned.files] if planned else []
            product, start = products[period[0]], period[1]
            if not self._settings.selects(product, start, start + product.period) or not self._in_scope(
                sources, stores
            ):
                continue
            # A store that somebody removed has nothing left to lose, and comes back only if it is asked for.
            for store in [store for store in stores if store.fault == MISSING]:
                stores.remove(store)
                self._catalog.stores.forget(store.name.path)
            if not planned and not stores:
                continue
            if waiting := next((source for source in siblings[period] if source.waiting), None):
                yield PlanDecision("postponed", stem, f"{waiting.entry.name} {waiting.waiting}", period)
            elif refusal := self._refusal(stores, siblings[period]):
                yield PlanDecision("refused", stem, refusal, period)
            elif planned:
                yield self._judge(reader, stem, planned, sources, stores)
            else:
                reason = "its sources no longer give this partition"
                yield from (PlanDecision("obsolete", store.name.path, reason, period) for store in stores)

    def _in_scope(self, sources: Sequence[KnownSource], stores: Sequence[PublishedStore]) -> bool:
        current = [(source.entry.name, source.entry.digest) for source in sources]
        former = [(source["name"], content_of(source)) for store in stores for source in store.sources]
        return any(self._catalog.scope.includes(*pair) for pair in (*current, *former))

    def _refusal(self, stores: Sequence[PublishedStore], siblings: Sequence[KnownSource]) -> str:
        if any(store.format > STORE_FORMAT for store in stores):
            return "it was written by a later satarc; upgrade, or remove the store"
        former = {content_of(source): source["name"] for store in stores for source in store.sources}
        changed = {source.entry.name for source in siblings if source.entry.digest not in former}
        missing = sorted(name for digest, name in former.items() if name not in changed and not self._holder(digest))
        if not missing or self._settings.allow_shrink:
            return ""
        return (
            f"kept as it is, because it would lose the data of {name_some(missing)}; restore it, or pass --allow-shrink"
        )

    def _judge(
        self,
        reader: Reader,
        stem: str,
        partition: Partition,
        sources: Sequence[KnownSource],
        stores: Sequence[PublishedStore],
    ) -> BuildTask | PlanDecision:
        entries = [source.entry for source in sources]
        own = {entry.digest for entry in entries}
        damage = [self._cuts.stitching(entry, own).remaining_damage(entry) for entry in entries]
        recipe = provenance.recipe(partition, reader, self._settings.derive, entries, damage)
        # A store in a format that was not asked for is kept in step, so that it never disagrees with its sibling.
        reasons = dict.fromkeys(self._settings.suffixes, "new")
        reasons |= {store.name.suffix: "forced" if self._settings.force else _change(store, recipe) for store in stores}
        stale = {suffix: reason for suffix, reason in sorted(reasons.items()) if reason}
        if not stale:
            return PlanDecision("unchanged", stem)
        routes = tuple(entry.route for entry in entries)
        return BuildTask(
            stem, frozenset(stale), "; ".join(dict.fromkeys(stale.values())), reader, partition, recipe, routes
        )


def _change(store: PublishedStore, recipe: provenance.Recipe) -> str:
    """Say why a store is out of date, if it is."""
    if store.fault or store.fingerprint == recipe.fingerprint:
        return store.fault
    old, new = ({(source["name"], source["sha256"]) for source in side.sources} for side in (store, recipe))
    left, came = {name for name, _ in old - new}, {name for name, _ in new - old}
    settings = {
        key for key in {*store.settings, *recipe.settings} if store.settings.get(key) != recipe.settings.get(key)
    }
    changes = {
        "new source": came - left,
        "changed source": came & left,
        "without": left - came,
        "changed setting": settings,
    }
    reasons = [f"{kind} {name_some(names)}" for kind, names in changes.items() if names]
    if store.version != recipe.product_version:
        reasons.append(f"product version {store.version} became {recipe.product_version}")
    return "; ".join(reasons) or "a neighbouring file changed what its sources give"
