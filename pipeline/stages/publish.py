"""Publish: build the stores of one period side by side, and hand them to the guard together."""

from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, TypeVar
from uuid import uuid4

from satarc.pipeline.access.gaps import Stretch
from satarc.pipeline.compute.pool import Call, Failure, Job, side_by_side
from satarc.pipeline.merging import deriving
from satarc.pipeline.merging import stores as merging
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.guard import Change, Guard, Review
from satarc.pipeline.output.integrity import is_storage_failure, read_back
from satarc.pipeline.output.published import PublishedStore, grid_of
from satarc.pipeline.output.staging import StagedStore
from satarc.pipeline.stages.build import build
from satarc.pipeline.stages.decide import kept_stores, refusal_memo
from satarc.pipeline.stages.forms import best_twin, copy_reason, lacking_formats
from satarc.pipeline.stages.tasks import BuildTask, PeriodTask
from satarc.pipeline.summary import Notice, Summary, name_some
from satarc.writers.storage import RemotePath, StorageError, StoragePath
from satarc.writers.store_files import fetched

OBSOLETE = "its sources no longer give this partition"

_Made = TypeVar("_Made")
Steps = Generator[Sequence[Call], list[Any], list[tuple[StagedStore, str]]]
"""A job that gives staged stores, each with the reason for it."""


class Publisher:
    """In a dry run it builds and reviews all the same, to say exactly what would be lost, but publishes nothing."""

    def __init__(
        self, out: StoragePath, staging: StoragePath, catalog: Catalog, guard: Guard, summary: Summary
    ) -> None:
        self._out, self._staging, self._catalog, self._guard, self._summary = out, staging, catalog, guard, summary

    def run(self, task: PeriodTask) -> Job:
        folder = self._staging / uuid4().hex
        try:
            review = yield from self._attempt(task, folder)
            if not review.is_allowed and review.change.is_complete:
                self._catalog.remember(*refusal_memo(task), review.losses)
                if task.fallback:
                    task = task.fallback
                    review = yield from self._attempt(task, folder)
        except BaseException:
            _discard(folder)
            raise
        if isinstance(folder, RemotePath):
            with suppress(Failure):
                yield [partial(_discard, folder)]
        else:
            _discard(folder)
        self._report_kept(task, review)

    def _attempt(self, task: PeriodTask, folder: StoragePath) -> Generator[Sequence[Call], list[Any], Review]:
        outcomes = yield from side_by_side([build(own, folder / uuid4().hex, self._out) for own in task.builds])
        if failure := next((one for one in outcomes if isinstance(one, Failure) and one.transient), None):
            raise failure
        built = [(own, one) for own, one in zip(task.builds, outcomes, strict=True) if isinstance(one, StagedStore)]
        staged = [(one, own.reason) for own, one in built]
        if task.irreplaceable:
            staged = yield from self._add_to_published(task, built, folder)
        is_complete, targets = len(built) == len(outcomes), {name.path for one, _ in staged for name in one.names}
        review = yield from self._guard.review(
            Change(
                period=[store.name.path for store in task.published],
                staged=[one for one, _ in staged],
                removed=_removed(task, targets, self._current(task)) if is_complete else [],
                is_complete=is_complete,
                may_shrink=task.may_shrink,
            )
        )
        if review.is_allowed:
            yield from self._apply(task, review, {name.path: reason for one, reason in staged for name in one.names})
            for own, one in built:
                self._report_decoding(own, one)
            self._summary.warnings += _overruled_files(task.builds, review.change.staged)
        for own, outcome in zip(task.builds, outcomes, strict=True):
            if isinstance(outcome, Failure):
                self._summary.failed.append(Notice(own.stem, outcome.reason, outcome.detail))
        return review

    def _add_to_published(
        self, task: PeriodTask, additions: Sequence[tuple[BuildTask, StagedStore]], folder: StoragePath
    ) -> Steps:
        """Merge each addition with the irreplaceable store that it fits. One that fits none is a store of its own."""
        done: dict[str, tuple[StagedStore, str]] = {}
        for stem, names in task.to_derive.items():
            target = merging.Target(stem, task.irreplaceable[stem], folder / uuid4().hex)
            derive = partial(
                deriving.without_sources, names=names, options=task.options, choices=task.layout_choices, target=target
            )
            if isinstance(derived := (yield from self._from_store(task, stem, derive)), deriving.Refusal):
                self._summary.failed.append(Notice(stem, f"some of its sources are gone, and {derived.reason}"))
            elif derived:
                done[stem] = derived, f"derived {name_some(names)} from the store"
        for own, addition in additions:
            for stem in sorted(task.irreplaceable, key=lambda stem: stem != own.stem):
                base = done[stem][0].path if stem in done else None
                target = merging.Target(stem, task.irreplaceable[stem], folder / uuid4().hex)
                merge = partial(merging.merge, addition=addition, successors=task.successors, target=target)
                if merged := (yield from self._from_store(task, stem, merge, base)):
                    done[stem] = merged, own.reason
                    break
            else:
                stem = next(
                    name for name in _names_for(own.stem) if name not in done and name not in task.irreplaceable
                )
                target = merging.Target(stem, own.suffixes, folder / uuid4().hex)
                [copy] = yield [partial(merging.copy_store, addition.path, target)]
                done[stem] = replace(copy, stretches=addition.stretches), own.reason
        for stem in (stem for stem in task.irreplaceable if stem not in done):
            twin = best_twin(stem, self._current(task))
            if twin and (lacking := lacking_formats(task, stem, self._current(task))):
                target = merging.Target(stem, lacking, folder / uuid4().hex)
                copy = partial(merging.copy_store, target=target, choices=task.layout_choices)
                if copied := (yield from self._from_store(task, stem, copy)):
                    is_same = copied.attrs["provenance"]["digest"] == twin.digest
                    stretches = [Stretch(*own) for own in twin.stretches or ()] if is_same else None
                    done[stem] = replace(copied, stretches=stretches or None), copy_reason(task, twin)
        return list(done.values())

    def _from_store(
        self,
        task: PeriodTask,
        stem: str,
        work: Callable[[StoragePath], _Made],
        staged: StoragePath | None = None,
    ) -> Generator[Sequence[Call], list[Any], _Made | None]:
        """Make a store from a published one. If that proves corrupt, it is marked so, and its twin is tried."""
        while twin := best_twin(stem, self._current(task)):
            [result] = yield [partial(_or_corruption, work, staged or self._out / twin.name.path)]
            if not isinstance(result, str):
                made: _Made = result
                return made
            self._catalog.stores.mark_corrupt(twin.name.path, result)
            outlook = "its sources are gone" if task.missing else "the next conversion of its sources will rebuild it"
            self._summary.failed.append(Notice(twin.name.path, f"it is corrupt, and {outlook}: {result}"))
        return None

    def _current(self, task: PeriodTask) -> list[PublishedStore]:
        return list(filter(None, (self._catalog.stores.at(store.name.path) for store in task.published)))

    def _apply(self, task: PeriodTask, review: Review, reasons: dict[str, str]) -> Job:
        def done(path: str) -> None:
            notices = self._summary.written if path in reasons else self._summary.removed
            notices.append(Notice(path, reasons.get(path) or _removal_reason(task, path)))

        if self._summary.dry_run:
            for path in (*reasons, *review.change.removed):
                done(path)
        else:
            yield from self._guard.apply(review, done)
        for store in (store for store in task.published if store.name.path in review.losses):
            gone = name_some({task.missing[digest] for digest in task.missing.keys() & store.contents.keys()})
            verb = "would drop" if self._summary.dry_run else "dropped"
            message = f"--allow-shrink {verb} {review.losses[store.name.path]}, for want of {gone}"
            self._summary.warnings.append(Notice(store.name.path, message))
        self._summary.warnings += _moved_grids(task.published, review.change.staged)

    def _report_decoding(self, task: BuildTask, staged: StagedStore) -> None:
        """Pass on what only decoding could find."""
        provenance = staged.attrs["provenance"]
        self._summary.warnings += [Notice(task.stem, warning) for warning in provenance["warnings"]]
        indexed = {(n, item.offset, item.reason) for n, items in enumerate(task.recipe.damage) for item in items}
        found = [
            item for item in provenance["damage"] if (item["source"], item["offset"], item["reason"]) not in indexed
        ]
        if found:
            first, others = found[0], f", and {len(found) - 1:,} more" if len(found) > 1 else ""
            where = f"{provenance['sources'][first['source']]['name']} at byte {first['offset']:,}"
            self._summary.damage.append(Notice(task.stem, f"{where}: {first['reason']}{others}"))

    def _report_kept(self, task: PeriodTask, review: Review) -> None:
        if review.is_allowed and not task.irreplaceable:
            return
        kept = kept_stores(task, self._current(task), review.losses)
        for path, loss in () if review.is_allowed else review.losses.items():
            kept.setdefault(path.partition(".")[0], f"kept as it is, because the stores that were built lack {loss}")
        self._summary.failed += [Notice(*item) for item in kept.items()]


def _discard(folder: StoragePath) -> None:
    with suppress(StorageError):
        folder.remove_folder()


def foresee(task: PeriodTask, summary: Summary) -> None:
    """List what a task would write and remove, without doing any of it."""
    reasons = {own.stem + suffix: own.reason for own in task.builds for suffix in own.suffixes}
    for stem in task.irreplaceable:
        if twin := best_twin(stem, task.published):
            paths = (stem + suffix for suffix in lacking_formats(task, stem, task.published))
            reasons |= dict.fromkeys(paths, copy_reason(task, twin))
    summary.written += [Notice(*item) for item in reasons.items()]
    summary.removed += [Notice(path, _removal_reason(task, path)) for path in _removed(task, reasons, task.published)]


def _removed(task: PeriodTask, targets: Collection[str], published: Sequence[PublishedStore]) -> list[str]:
    standing = {*targets, *(store.name.path for store in published if not store.fault)}
    superseded = (path for path, successor in task.superseded.items() if successor in standing)
    return [path for path in dict.fromkeys([*task.obsolete, *superseded]) if path not in targets]


def _removal_reason(task: PeriodTask, path: str) -> str:
    if path in task.superseded and path not in task.obsolete:
        return f"replaced by {task.superseded[path].rpartition('/')[2]}"
    return OBSOLETE


def _or_corruption(work: Callable[[StoragePath], _Made], store: StoragePath) -> _Made | str:
    try:
        with fetched(store) as copy:
            return work(copy)
    except Exception as error:  # A corrupt store can make the libraries raise anything.
        if not is_storage_failure(error) and (fault := read_back(store).fault):
            return fault
        raise


def _names_for(stem: str) -> Iterator[str]:
    has_variant = stem.rpartition("/")[2].count("_") > 2
    yield stem
    yield from (f"{stem}{'-' if has_variant else '_'}part{number}" for number in count(2))


def _overruled_files(builds: Sequence[BuildTask], staged: Sequence[StagedStore]) -> Iterator[Notice]:
    """Tell of the run's own files, and not again of those that an earlier merge named."""
    names = {file.digest: file.name for own in builds if own.is_addition for file in own.partition.files}
    for store in staged:
        if own := names.keys() & store.attrs["provenance"].get("overruled", ()):
            files = name_some({names[digest] for digest in own})
            yield Notice(store.stem, f"it keeps its own values of some records, and lacks those in {files}")


def _moved_grids(published: Sequence[PublishedStore], staged: Sequence[StagedStore]) -> list[Notice]:
    """An hour's first grid has the plain name, so a late file can change what a path means."""
    grids = {one.stem: grid_of(one.attrs) for one in staged}
    notices = {}
    for store in published:
        stem = store.name.stem
        if store.grid and grids.get(stem, store.grid) != store.grid:
            homes = [other.rpartition("/")[2] for other, grid in sorted(grids.items()) if grid == store.grid]
            moved = f"; the grid that it held is now in {homes[0]}" if homes else ""
            notices[stem] = Notice(stem, f"this path now holds another grid{moved}")
    return list(notices.values())
