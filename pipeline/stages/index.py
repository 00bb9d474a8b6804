"""Bringing the catalog up to date with the archive: the driver's side of scan and index."""

import os
import time
from collections.abc import Iterator
from functools import partial

from satarc.pipeline.compute.pool import Failure, Job, Pool, attempt_each, in_batches
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.registry import Readers, index_key, products
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.identify import SourceEntry, examine
from satarc.pipeline.stages.scan import Scanner, Unscanned
from satarc.pipeline.stages.stitch import RecoveredCuts
from satarc.pipeline.stages.unpack import SourceAddress, printable
from satarc.pipeline.summary import Notice, Summary, describe_damage
from satarc.writers.storage import Stat, StorageError, storage_path

_GROUP_FILES, _GROUP_BYTES = 32, 64 << 20
_HEAVY_FILES, _HEAVY_BYTES = 500, 256 << 20

Group = list[tuple[str, Stat]]


def _examine_group(files: Group, readers: Readers) -> list[list[SourceEntry] | Failure | None]:
    """Return each file's entries, or None for one that changed under the reader."""

    def one(url: str, stat: Stat) -> list[SourceEntry] | None:
        entries = examine(url, stat, readers)
        now = storage_path(url).stat()
        return entries if now and now.stamp == stat.stamp else None

    return attempt_each([partial(one, url, stat) for url, stat in files])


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

    def _key(self, formats: str) -> str:
        """A file that no reader took must be looked at again when any reader changes."""
        if formats not in self._joint_keys:
            keys = [self._keys.get(name) for name in formats.split(",")] if formats else list(self._keys.values())
            self._joint_keys[formats] = digest_of(keys)
        return self._joint_keys[formats]

    def scan(self, scanner: Scanner) -> None:
        catalog, summary = self._catalog, self._summary
        for found in scanner:
            if isinstance(found, Unscanned):
                (summary.failed if found.failed else summary.skipped).append(Notice(printable(found.url), found.reason))
            elif catalog.name(found[0]):
                summary.files += 1
                if (known := catalog.known(found[0])) is None or known.platform != self._settings.platform:
                    catalog.set_platform(found[0], self._settings.platform)
                self._consider(*found, force=self._settings.force and self._is_asked_for(found[0]))
        for url in catalog.urls("SELECT DISTINCT url FROM entries WHERE url NOT IN named"):
            if scanner.covers(url):
                catalog.name(url)
                catalog.forget_file(url)
        catalog.sql.commit()

    def _is_asked_for(self, url: str) -> bool:
        """Say whether a file may feed the products and times of this run, so that reprocessing a day reads no more."""
        known = products()
        pieces = [piece for piece in self._catalog.pieces_of(url) if piece.product in known]
        return not pieces or any(
            self._settings.selects(known[piece.product], piece.start, piece.stop + 1) for piece in pieces
        )

    def _consider(self, url: str, stat: Stat, *, force: bool = False) -> None:
        known = self._catalog.known(url)
        if known and not force and known.stamp == stat.stamp and known.index_key == self._key(known.formats):
            return
        # A time in the future says that a clock is wrong, not that the file is being written.
        if abs(time.time() - stat.modified) < (self._settings.settle_seconds or 0):
            self._hold_back(url)
        else:
            self._catalog.sql.execute("INSERT OR REPLACE INTO queue VALUES (?, ?, ?, ?)", [os.fsencode(url), *stat])

    def _hold_back(self, url: str) -> None:
        self._catalog.hold_back(url)
        self._summary.waiting.append(Notice(printable(url), "still being written; left for the next run"))

    def index(self) -> None:
        self._drain("index")
        # Files that earlier runs named may feed the same partitions, and may have changed or gone since.
        for url in self._catalog.urls(
            """WITH near AS (
                   SELECT pieces.format, day FROM pieces JOIN entries ON entry = id WHERE url IN named
                   UNION SELECT format, day FROM entries JOIN store_sources USING (digest) JOIN stores USING (path)
                         WHERE url IN named)
               SELECT url FROM near JOIN pieces ON pieces.format = near.format
                   AND pieces.day BETWEEN near.day - 1 AND near.day + 1 JOIN entries ON entry = id
               WHERE url NOT IN named
               UNION SELECT url FROM entries WHERE is_stream AND NOT gone AND url NOT IN named"""
        ):
            try:
                stat = storage_path(url).stat()
            except StorageError:
                self._catalog.hold_back(url)
                continue
            if stat:
                self._consider(url, stat)
            else:
                self._catalog.forget_file(url)
        self._drain("index neighbours")

    def _drain(self, stage: str) -> None:
        sql = self._catalog.sql
        files, size = sql.execute("SELECT count(*), total(size) FROM queue").fetchone()
        if files:
            self._pool.expect(heavy=files > _HEAVY_FILES or size > _HEAVY_BYTES)
            self._supervisor.progress.begin(stage, int(size), "bytes")
            in_batches(self._supervisor, self._pool, stage, self._groups(files), self._examine, self._give_up)
            self._supervisor.progress.end()
            sql.execute("DELETE FROM queue")
        sql.commit()

    def _groups(self, files: int) -> Iterator[Group]:
        """Send small files several at a time, as a call costs about as much as indexing one."""
        most = min(_GROUP_FILES, -(-files // self._pool.width))
        group: Group = []
        for url, *stat in self._catalog.sql.execute("SELECT * FROM queue ORDER BY url"):
            if group and (len(group) == most or sum(file.size for _, file in group) + stat[0] > _GROUP_BYTES):
                yield group
                group = []
            group.append((os.fsdecode(url), Stat(*stat)))
        yield group

    def _examine(self, group: Group) -> Job:
        """Index a group, leaving in it the files that should be tried again."""
        try:
            [results] = yield [partial(_examine_group, list(group), self._readers)]
        except Failure as failure:
            results = [failure]
            if len(group) > 1:
                results = []
                for file in group:
                    try:
                        results += (yield [partial(_examine_group, [file], self._readers)])[0]
                    except Failure as own:
                        results.append(own)
        transient = [result for result in results if isinstance(result, Failure) and result.transient]
        for file, result in zip(list(group), results, strict=True):
            if not (isinstance(result, Failure) and result.transient):
                group.remove(file)
                self._record(*file, result)
        self._catalog.sql.commit()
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
        stamp = stat.stamp
        if isinstance(result, Failure):
            # A file that cannot be read is tried on every run, but one that kills workers only once it has changed.
            stamp = stamp if result.kills_worker else ""
            cause = result.reason.removeprefix(f"{url}: ")
            reason = (
                f"quarantined: {cause}; --force tries it again" if result.kills_worker else f"cannot be read: {cause}"
            )
            result = [
                SourceEntry(
                    route=SourceAddress(url, stat.stamp, stat.size),
                    status="failed",
                    reason=reason,
                    detail=result.detail,
                )
            ]
        all_taken = all(entry.status == "recognised" for entry in result)
        formats = ",".join(sorted({entry.format for entry in result})) if all_taken else ""
        # A fault in satarc itself may be mended by the next release, so it is not remembered either.
        stamp = "" if any(entry.detail for entry in result) else stamp
        self._catalog.record_file(url, stamp, formats, self._key(formats), result)

    def report(self, mends: RecoveredCuts) -> None:
        """Add what is known of the run's files to the summary, whether or not this run had to read them."""
        summary, named = self._summary, "url IN named AND url NOT IN waiting"
        query = f"SELECT count(*) FROM entries WHERE NOT gone AND status = 'recognised' AND {named}"
        [summary.recognised] = self._catalog.sql.execute(query).fetchone()
        summary.failed += [Notice(entry.label, failure.reason, failure.detail) for entry, failure in mends.failures]
        for entry in self._catalog.entries(f"(is_notable OR is_stream) AND {named}"):
            if entry.status == "failed":
                summary.failed.append(Notice(entry.label, entry.reason, entry.detail))
            elif entry.status == "skipped" and entry.digest not in mends.joins:
                summary.skipped.append(Notice(entry.label, entry.reason))
            elif damage := mends.damage(entry):
                summary.damage.append(Notice(entry.label, describe_damage(damage)))
