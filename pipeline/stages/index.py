"""Index all files, from the driver: bring the catalog up to date with the archive.

A file is gone only when the storage says so. One that cannot be listed or read keeps all that is known of it, and
whatever depends on it waits.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from satarc.pipeline.compute.pool import Failure, Job, Pool, attempt_each, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.exclusions import Exclusions
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.registry import Readers, index_key, products
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.forms import Forms
from satarc.pipeline.stages.globs import fixed_prefix
from satarc.pipeline.stages.identify import EarlierContent, SourceEntry, examine
from satarc.pipeline.stages.scan import DANGLING_LINK, Scanner, Unscanned
from satarc.pipeline.stages.unpack import SourceAddress, printable
from satarc.pipeline.summary import Notice, Summary, describe_damage
from satarc.readers.contract import Damage
from satarc.writers.storage import Stat, StorageError, is_versioned, storage_path

_QUARANTINED = "quarantined"
_GROUP_FILES, _GROUP_BYTES = 32, 64 << 20
_HEAVY_FILES, _HEAVY_BYTES = 500, 256 << 20

Group = list[tuple[str, Stat]]


def _examine_group(
    files: Sequence[tuple[str, Stat, list[EarlierContent]]], readers: Readers
) -> list[list[SourceEntry] | Failure | None]:
    """Return each file's entries, or None for one that changed under the reader."""

    def one(url: str, stat: Stat, earlier: list[EarlierContent]) -> list[SourceEntry] | None:
        entries = examine(url, stat, readers, earlier)
        now = storage_path(url).stat()
        return entries if now and now.stamp == stat.stamp else None

    return attempt_each([partial(one, *file) for file in files])


class Indexer:
    def __init__(
        self,
        settings: Settings,
        readers: Readers,
        catalog: Catalog,
        pool: Pool,
        supervisor: Supervisor,
        summary: Summary,
    ) -> None:
        self._settings, self._readers, self._catalog = settings, readers, catalog
        self._pool, self._supervisor, self._summary = pool, supervisor, summary
        self._keys = {name: index_key(reader) for name, reader in readers.items()}
        self._joint_keys: dict[str, str] = {}
        self._checked: set[str] = set()
        self._excluded = Exclusions(settings.exclude, settings.sources)
        self._unreadable: list[str] = []

    def _key(self, formats: str) -> str:
        """A file that no reader took must be looked at again when any reader changes."""
        if formats not in self._joint_keys:
            keys = [self._keys.get(name) for name in formats.split(",")] if formats else list(self._keys.values())
            self._joint_keys[formats] = digest_of(keys)
        return self._joint_keys[formats]

    def scan(self, scanner: Scanner) -> None:
        """Queue the named files that are new or changed, and forget those that are gone."""
        sources, scope, summary = self._catalog.sources, self._catalog.scope, self._summary
        for found in scanner:
            if isinstance(found, Unscanned):
                (summary.failed if found.failed else summary.skipped).append(Notice(printable(found.url), found.reason))
                self._unreadable += [printable(found.url)] if found.failed or found.reason == DANGLING_LINK else []
            elif scope.name(found[0], found[1].stamp):
                summary.files += 1
                if self._settings.platform:
                    sources.update_file(found[0], platform=self._settings.platform)
                self._consider(*found, force=self._settings.force and self._is_asked_for(found[0]))
        for prefix in set(map(fixed_prefix, self._settings.sources)):
            unnamed = scope.unnamed_files(prefix)
            for url in (url for url in unnamed if url in self._excluded):
                sources.exclude_file(url)
            for url in filter(scanner.covers, unnamed):
                scope.name(url)
                sources.forget_file(url)
                summary.was_converted |= sources.has_fed_a_store(url)
            # Files that went long ago cost a run nothing, unless it is to drop their data or to copy their stores.
            deleted = filter(scanner.covers, scope.deleted_files(prefix))
            if first := next(deleted, None):
                summary.was_converted = True
                if self._settings.allow_shrink or Forms(self._settings, self._catalog.stores).days_to_change():
                    for url in [first, *deleted]:
                        scope.name(url)
        summary.was_converted |= not self._settings.sources
        self._catalog.commit()

    def check(self, urls: Iterable[str]) -> bool:
        """Queue or forget files of earlier runs, which feed the same partitions and may have changed or gone since.

        Return whether any had not been looked at before.
        """
        unchecked = sorted(url for url in set(urls) - self._checked if not self._catalog.scope.is_named(url))
        self._checked.update(unchecked)
        self._look_at(unchecked)
        return bool(unchecked)

    def check_named_again(self) -> None:
        """Another run may have seen a file at another time, and what it has passed on may be the older news."""
        self._checked.clear()
        self._look_at(self._catalog.scope.named_but_known_otherwise())

    def _look_at(self, urls: Iterable[str]) -> None:
        for url in urls:
            if url in self._excluded:
                self._catalog.sources.exclude_file(url)
                continue
            try:
                stat = storage_path(url).stat()
            except StorageError:
                self.mark_unreadable(url)
                continue
            if stat:
                self._consider(url, stat)
            else:
                self._catalog.sources.forget_file(url)

    def mark_unreadable(self, url: str) -> None:
        self._catalog.scope.hold_back(url, "cannot be read")
        self._unreadable.append(printable(url))

    def unreadable(self) -> set[str]:
        """Name the files and folders of which nobody can say what they hold."""
        failed = (entry for entry in self._catalog.scope.notable_entries() if entry.status == "failed")
        return {*self._unreadable, *(one.label for one in failed if one.detail or one.reason.startswith(_QUARANTINED))}

    def _is_asked_for(self, url: str) -> bool:
        """Say whether a file may feed the products and times of this run, so that reprocessing a day reads no more."""
        known = products()
        pieces = [piece for piece in self._catalog.sources.pieces_of(url) if piece.product in known]
        return not pieces or any(
            self._settings.selects(known[piece.product], piece.start, piece.stop + 1) for piece in pieces
        )

    def _consider(self, url: str, stat: Stat, *, force: bool = False) -> None:
        known = self._catalog.sources.file(url)
        # Where the storage gives neither a time nor a checksum, only reading a file shows whether it has changed.
        is_unchanged = known and known.stamp == stat.stamp and is_versioned(stat.stamp)
        if known and is_unchanged and not force and known.index_key == self._key(known.formats):
            return
        # A time in the future says that a clock is wrong, not that the file is being written.
        if abs(time.time() - stat.modified) < (self._settings.settle_seconds or 0):
            self._hold_back(url)
        else:
            self._catalog.scope.enqueue(url, stat)

    def _hold_back(self, url: str) -> None:
        self._catalog.scope.hold_back(url, "is still being written")
        self._summary.waiting.append(Notice(printable(url), "still being written; left for the next run"))

    def index(self, stage: str) -> None:
        """Read the files in the queue."""
        files, size = self._catalog.scope.queue_size()
        if files:
            self._pool.expect(heavy=files > _HEAVY_FILES or size > _HEAVY_BYTES)
            self._supervisor.progress.begin(stage, size, "bytes")
            in_batches(self._supervisor, self._pool, stage, self._groups(files), self._examine, self._give_up)
            self._supervisor.progress.end()
            self._catalog.scope.clear_queue()
        self._catalog.cuts.drop_those_of_gone_files()
        self._catalog.commit()

    def _groups(self, files: int) -> Iterator[Group]:
        """Send small files several at a time, as a call costs about as much as indexing one."""
        most = min(_GROUP_FILES, -(-files // self._pool.width))
        group: Group = []
        for url, stat in self._catalog.scope.queued():
            if group and (len(group) == most or sum(file.size for _, file in group) + stat.size > _GROUP_BYTES):
                yield group
                group = []
            group.append((url, stat))
        yield group

    def _earlier_contents(self, url: str) -> list[EarlierContent]:
        known = self._catalog.sources.file(url)
        may_resume = known is not None and known.index_key == self._key(known.formats) and not self._settings.force
        return self._catalog.sources.earlier_contents(url, with_indexes=may_resume)

    def _examine(self, group: Group) -> Job:
        """Index a group, leaving in it the files that should be tried again."""
        files = [(url, stat, self._earlier_contents(url)) for url, stat in group]
        try:
            [results] = yield [partial(_examine_group, files, self._readers)]
        except Failure as failure:
            results = [failure]
            if len(group) > 1:
                results = []
                for file in files:
                    try:
                        results += (yield [partial(_examine_group, [file], self._readers)])[0]
                    except Failure as own:
                        results.append(own)
        transient = [result for result in results if isinstance(result, Failure) and result.transient]
        for (url, stat, _), result in zip(files, results, strict=True):
            if not (isinstance(result, Failure) and result.transient):
                group.remove((url, stat))
                self._record(url, stat, result)
        self._catalog.commit()
        if transient:
            raise transient[0]

    def _give_up(self, group: Group, failure: Failure) -> None:
        for url, stat in group:
            self._record(url, stat, failure)

    def _record(self, url: str, stat: Stat, result: list[SourceEntry] | Failure | None) -> None:
        self._supervisor.progress.advance(stat.size)
        if result is None:
            self._hold_back(url)
            return
        self._summary.indexed += 1
        if isinstance(result, Failure):
            cause = result.reason.removeprefix(f"{url}: ")
            if not (result.kills_worker or result.detail):
                self.mark_unreadable(url)
                self._summary.failed.append(Notice(printable(url), f"cannot be read: {cause}"))
                return
            reason = f"{_QUARANTINED}: {cause}; --force tries it again" if result.kills_worker else cause
            route = SourceAddress(url, stat.stamp, stat.size)
            result = [SourceEntry(route=route, status="failed", reason=reason, detail=result.detail)]
        all_taken = all(entry.status == "recognised" for entry in result)
        formats = ",".join(sorted({entry.format for entry in result})) if all_taken else ""
        # A bug in satarc may be fixed by the next release, so a file that met one is read again on every run.
        stamp = "" if any(entry.detail for entry in result) else stat.stamp
        sources = self._catalog.sources
        sources.update_file(url, stamp=stamp, formats=formats, index_key=self._key(formats), modified=stat.modified)
        sources.replace_entries(url, result)
        # `report` would list these too, but only now can the supervisor tell which batch met them.
        failed = (entry for entry in result if entry.status == "failed" and self._catalog.scope.is_named(url))
        self._summary.failed += [Notice(entry.label, entry.reason, entry.detail) for entry in failed]

    def report(self) -> None:
        """Add what is known of the run's files to the summary, whether or not this run had to read them."""
        summary = self._summary
        summary.recognised = self._catalog.scope.recognised_count()
        for entry in self._catalog.scope.notable_entries():
            if entry.status == "failed":
                summary.failed.append(Notice(entry.label, entry.reason, entry.detail))
            elif entry.status == "skipped":
                summary.skipped.append(Notice(entry.label, entry.reason))
            elif damage := self._damage_of(entry):
                summary.damage.append(Notice(entry.label, describe_damage(damage)))

    def _damage_of(self, entry: SourceEntry) -> list[Damage]:
        """The open end of a file that has just been written is no damage, as the next file will complete it."""
        damage = self._catalog.cuts.stitching(entry.digest).remaining_damage(entry)
        file = self._catalog.sources.file(entry.route.url)
        is_open = file is not None and self._settings.is_recent(file.modified)
        return [item for item in damage if not (is_open and item.end == "tail")]
