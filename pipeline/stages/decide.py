"""Deciding what to do about one product in one period, given the sources that are there and the stores that are.

- While every source of its stores is available, the stores that are out of date are built again.
- If a source was written anew, they are built again too, but the guard must find that nothing is lost.
- If a source is gone, its stores are irreplaceable. They stay, whatever the settings and the product's version, and
  what the other files bring is added to them, as are variables that can be derived from them.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from satarc.pipeline.config.settings import NO_DERIVATION, Settings
from satarc.pipeline.merging.stores import Successors
from satarc.pipeline.output import provenance
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.guard import IN_THE_WAY, LATER_FORMAT
from satarc.pipeline.output.known_sources import KnownSource
from satarc.pipeline.output.paths import stem_of
from satarc.pipeline.output.published import MISSING, STORE_FORMAT, PublishedStore
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.forms import Forms, best_twin, lacking_formats, layout_change
from satarc.pipeline.stages.scenes import PublishedScenes
from satarc.pipeline.stages.stitch import RecoveredCuts
from satarc.pipeline.stages.tasks import BuildTask, PeriodTask, PlanDecision, Suffixes
from satarc.pipeline.summary import name_some
from satarc.readers.contract import Partition, Product, Reader
from satarc.readers.times import iso
from satarc.writers.backends import NETCDF

Work = Iterator[PeriodTask | PlanDecision]

_NO_INTACT_COPY = "it is corrupt, so it cannot be copied; convert its sources again"


class Period(NamedTuple):
    product: Product
    start: int
    partitions: list[Partition]
    """What the available sources give."""
    stores: list[PublishedStore]
    removed: Sequence[PublishedStore] = ()
    """The stores that the catalog knew, and that are no longer there."""


def refusal_memo(task: PeriodTask) -> tuple[str, str]:
    """Return the subject and the key under which the catalog remembers that the guard refused a task."""
    stores = [(store.name.path, store.fingerprint, store.fault) for store in task.published]
    return f"refused {task.subject}", digest_of([stores, [build.recipe.fingerprint for build in task.builds]])


def kept_stores(task: PeriodTask, stores: Sequence[PublishedStore], losses: Mapping[str, str]) -> dict[str, str]:
    """Word, by stem, why stores still hold what a source had before it was written anew."""
    return {
        store.name.stem: f"kept as it is, because {name_some(names)} has changed, and a rebuild would lose "
        f"{losses.get(store.name.path, 'data')}; restore the file, or pass --allow-shrink"
        for store in stores
        if (names := {task.missing[digest] for digest in task.rewritten.intersection(store.contents)})
    }


class Decider:
    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        cuts: RecoveredCuts,
        holder: Callable[[str], KnownSource | None],
        scenes: PublishedScenes,
        obstacles: Container[str],
    ) -> None:
        self._settings, self._catalog, self._cuts = settings, catalog, cuts
        self._holder, self._scenes, self._obstacles = holder, scenes, obstacles
        self._forms = Forms(settings, catalog.stores)

    def decide(self, reader: Reader, period: Period) -> Work:
        removed = list(filter(self._forget_if_removed, period.stores))
        period = period._replace(stores=[store for store in period.stores if store not in removed], removed=removed)
        stems = sorted({*map(stem_of, period.partitions), *(store.name.stem for store in period.stores)})
        former = {digest: name for store in period.stores for digest, name in store.contents.items()}
        current = {file.digest for partition in period.partitions for file in partition.files}
        grown = {d: later for d in former if not self._holder(d) and (later := self._catalog.sources.grown_from(d))}
        holders = filter(None, map(self._holder, sorted({*current, *former, *grown.values()})))
        if waiting := next((holder for holder in holders if holder.waiting), None):
            yield from (PlanDecision("postponed", stem, f"{waiting.entry.name} {waiting.waiting}") for stem in stems)
            return
        if any(store.format > STORE_FORMAT for store in period.stores):
            yield from (PlanDecision("refused", stem, LATER_FORMAT) for stem in stems)
            return
        missing = {digest: name for digest, name in former.items() if not self._holder(digest) and digest not in grown}
        rewrites = {d: found for d in missing if (found := self._rewrite(d, missing[d], period)) is not None}
        task = replace(
            self._task(period.stores),
            successors=Successors(grown, {digest: later[0] for digest, later in rewrites.items() if later}),
            missing=missing,
            rewritten=frozenset(rewrites),
            may_shrink=bool(missing)
            and self._settings.allow_shrink
            and not any(map(self._catalog.sources.is_excluded, missing)),
        )
        if not missing or task.may_shrink:
            yield from self._rebuild(reader, period, task)
        elif len(rewrites) < len(missing):
            yield from self._extend(reader, period, task)
        else:
            has_news = bool(current - former.keys() - {digest for later in rewrites.values() for digest in later})
            yield from self._try_to_replace(reader, period, task, has_news=has_news)

    def _forget_if_removed(self, store: PublishedStore) -> bool:
        """A store that somebody removed has nothing left to lose. `status` lists it if it cannot come back."""
        if store.fault == MISSING and (
            self._settings.allow_shrink or all(map(self._catalog.sources.is_available, store.contents))
        ):
            self._catalog.stores.forget(store.name.path)
        return store.fault == MISSING

    def _rewrite(self, digest: str, name: str, period: Period) -> list[str] | None:
        """Return the usable contents that were written in place of a source, or None if it was deleted."""
        if self._catalog.sources.is_known(digest):
            return self._catalog.sources.rewrite_of(digest)
        # The catalog was lost. A file of the same name, that reaches into the same time, is taken for the same file.
        spans = [store.coverage for store in period.stores if digest in store.contents]
        namesakes = {
            file.digest
            for part in (part for partition in period.partitions for part in partition.parts)
            for file in part.source.files
            if (holder := self._holder(file.digest)) and holder.entry.name == name
            if all(file.digest not in store.contents for store in period.stores)
            if any(iso(part.piece.start) <= stop and start <= iso(part.piece.stop) for start, stop in spans)
        }
        return sorted(namesakes) if namesakes or self._catalog.scope.has_empty_namesake(name) else None

    def change_form(self, period: Period) -> Work:
        """Give the stores the formats and the layout that are asked for, without looking at any source."""
        stores = [store for store in period.stores if store.fault != MISSING]
        stems = sorted({store.name.stem for store in stores})
        if any(store.format > STORE_FORMAT for store in stores):
            yield from (PlanDecision("refused", stem, LATER_FORMAT) for stem in stems)
            return
        yield from (PlanDecision("refused", stem, _NO_INTACT_COPY) for stem in stems if not best_twin(stem, stores))
        copying = self._copying(period._replace(stores=stores), self._task(stores))
        yield from (
            [copying] if copying else (PlanDecision("unchanged", stem) for stem in stems if best_twin(stem, stores))
        )

    def _task(self, stores: Sequence[PublishedStore]) -> PeriodTask:
        superseded = self._forms.superseded(stores)
        return PeriodTask(published=tuple(stores), superseded=superseded, layout_choices=self._forms.layout_choices)

    def _copying(self, period: Period, task: PeriodTask) -> PeriodTask | None:
        """Return the task that brings every store to the formats that it is to have by copying, if any lacks one."""
        task = replace(task, irreplaceable=self._suffixes_by_stem(period, {s.name.stem for s in period.stores}))
        is_lacking = any(lacking_formats(task, stem, period.stores) for stem in task.irreplaceable)
        return task if is_lacking or task.superseded else None

    def _suffixes_by_stem(self, period: Period, stems: Iterable[str]) -> dict[str, Suffixes]:
        own = {stem: [store for store in period.stores if store.name.stem == stem] for stem in sorted(stems)}
        return {stem: self._forms.suffixes(period.product, stores, period.removed) for stem, stores in own.items()}

    def _rebuild(self, reader: Reader, period: Period, task: PeriodTask) -> Work:
        builds, can_copy = [], not task.missing
        for partition in period.partitions:
            build = self._build_task(reader, partition, period, task)
            own = [store for store in period.stores if store.name.stem == build.stem]
            changes = {s.name.suffix: "forced" if self._settings.force else _change(s, build.recipe) for s in own}
            layouts = {store.name.suffix: layout_change(store, task.layout_choices) for store in own}
            # A store in a format that was not asked for is kept in step, so that it never disagrees with its twin.
            stale = {
                suffix: reason
                for suffix in sorted(self._forms.suffixes(period.product, own or period.stores, period.removed))
                if (reason := changes.get(suffix, "new") or layouts[suffix])
            }
            if any(build.stem + suffix in self._obstacles for suffix in stale):
                yield PlanDecision("refused", build.stem, IN_THE_WAY)
                return
            if stale:
                builds.append(
                    replace(build, suffixes=frozenset(stale), reason="; ".join(dict.fromkeys(stale.values())))
                )
                # Zarr loses the types of attributes and NetCDF their order, so a copy from one to the other would not
                # have the bytes of a fresh run.
                is_within_zarr = NETCDF.suffix not in stale and bool(changes.keys() - {NETCDF.suffix})
                can_copy &= is_within_zarr and not any(changes.values())
            else:
                yield PlanDecision("unchanged", build.stem)
        planned = set(map(stem_of, period.partitions))
        obsolete = tuple(store.name.path for store in period.stores if store.name.stem not in planned)
        if builds and can_copy and not obsolete:
            yield replace(task, irreplaceable=self._suffixes_by_stem(period, (build.stem for build in builds)))
        elif builds or obsolete or task.superseded:
            yield replace(task, builds=tuple(builds), obsolete=obsolete)

    def _try_to_replace(self, reader: Reader, period: Period, task: PeriodTask, *, has_news: bool) -> Work:
        """Rebuild, but if that would lose data, do no more than add what other files have brought."""
        others = self._extend(reader, period, task) if has_news else ()
        fallback = next((item for item in others if isinstance(item, PeriodTask)), None)
        for item in self._rebuild(reader, period, task):
            if isinstance(item, PlanDecision):
                yield item
            elif self._settings.force or (losses := self._catalog.recall(*refusal_memo(item))) is None:
                yield replace(item, fallback=fallback)
            elif fallback:
                yield fallback
            else:
                yield from (PlanDecision("refused", *kept) for kept in kept_stores(task, period.stores, losses).items())

    def _extend(self, reader: Reader, period: Period, task: PeriodTask) -> Work:
        stems = {store.name.stem for store in period.stores if task.missing.keys() & store.contents.keys()}
        intact = [store for store in period.stores if not store.fault]
        kept = [store for store in intact if store.name.stem in stems]
        others = [store for store in period.stores if store.name.stem not in stems]
        are_others_current = all(not store.fault and store.version == period.product.version for store in others)
        holders = intact if are_others_current and not self._settings.force else kept
        task = replace(task, irreplaceable=self._suffixes_by_stem(period, stems))
        task = replace(task, to_derive=self._to_derive(reader, period.product, kept), options=self._settings.options)
        if any(self._scenes.not_yet_in(holders, reader, partition) for partition in period.partitions):
            additions = filter(None, (self._scenes.not_yet_in(kept, reader, own) for own in period.partitions))
            builds = tuple(self._addition(reader, addition, period, task) for addition in additions)
            yield replace(task, builds=builds, obsolete=tuple(store.name.path for store in others))
        elif to_derive := self._to_derive(reader, period.product, intact):
            # Their siblings cannot be built again without them, so they get the variables in the same way.
            every = self._suffixes_by_stem(period, {store.name.stem for store in period.stores})
            yield replace(task, irreplaceable=every, to_derive=to_derive)
        elif copying := self._copying(period, task):
            yield copying
        else:
            refusals = kept_stores(task, period.stores, {})
            for stem in sorted({store.name.stem for store in period.stores}):
                yield (
                    PlanDecision("refused", stem, refusals[stem])
                    if stem in refusals
                    else PlanDecision("unchanged", stem)
                )

    def _to_derive(
        self, reader: Reader, product: Product, stores: Sequence[PublishedStore]
    ) -> dict[str, frozenset[str]]:
        if type(reader).derive is Reader.derive:
            return {}
        asked = frozenset(self._settings.derive).intersection(product.derivable)
        return {s.name.stem: names for s in stores if (names := asked.difference(s.settings.get("derive", ())))}

    def _addition(self, reader: Reader, partition: Partition, period: Period, task: PeriodTask) -> BuildTask:
        build = self._build_task(reader, partition, period, task)
        known = {digest for store in period.stores for digest in store.contents}
        new = {
            source["name"]
            for source, file in zip(build.recipe.sources, partition.files, strict=True)
            if file.digest not in known
        }
        reason = f"added {'the data of ' + name_some(new) if new else 'scenes that have been completed'}"
        return replace(build, reason=reason, is_addition=True)

    def _build_task(self, reader: Reader, partition: Partition, period: Period, task: PeriodTask) -> BuildTask:
        """Derived variables and options that the stores have are kept, unless the user has said otherwise."""
        stem, derive = stem_of(partition), set(self._settings.derive)
        own = [store for store in period.stores if store.name.stem == stem] or period.stores
        if NO_DERIVATION not in derive:
            derive.update(name for store in own for name in store.settings.get("derive", ()))
        recorded = {
            key: value
            for store in own
            for key, value in store.settings.get("options", {}).get(reader.name, {}).items()
            if key in partition.product.options
        }
        if recorded:
            reader = type(reader)(reader.options_type(**recorded | self._settings.options.get(reader.name, {})))
        entries = [holder.entry for file in partition.files if (holder := self._holder(file.digest))]
        digests = {entry.digest for entry in entries}
        damage = [self._cuts.stitching(entry, digests).remaining_damage(entry) for entry in entries]
        # Sorted by suffix, so that of a store in two formats the Zarr store is taken.
        by_stem = {store.name.stem: store.name.path for store in sorted(period.stores, key=lambda s: s.name.suffix)}
        return BuildTask(
            stem=stem,
            suffixes=self._forms.suffixes(period.product, period.stores, period.removed),
            reason="",
            reader=reader,
            partition=partition,
            recipe=provenance.recipe(partition, reader, sorted(derive), entries, damage),
            routes=tuple(entry.route for entry in entries),
            layout=self._forms.layout(period.product, own),
            reusable=() if self._settings.force else tuple(by_stem.values()),
            grown=task.successors.grown,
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
    return "; ".join(reasons) or "its sources give other scenes than they did"
