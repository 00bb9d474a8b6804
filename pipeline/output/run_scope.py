"""The catalog's view of one run: the files that it was asked for, and the days and other files that those touch.

Every query here starts from the named files or from one day, so that its cost does not grow with the archive.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from satarc.pipeline.output.known_sources import parse_entry
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.identify import SourceEntry
from satarc.readers.times import DAY, iso
from satarc.writers.storage import Stat

_LARGE_FILE = 256 << 20
"""Bytes. They take a second or two to index."""
_READY = "gone = 0 AND url IN named AND url NOT IN (SELECT url FROM waiting)"
# A store's source is matched by name only if the catalog has been lost, and so knows nothing of its content.
_STORES_IN_SCOPE = """
    SELECT path FROM store_sources WHERE digest IN (SELECT digest FROM scope)
    UNION SELECT path FROM store_sources AS source WHERE name IN (SELECT name FROM scope)
          AND NOT EXISTS (SELECT 1 FROM entries WHERE digest = source.digest)"""


class FormatDay(NamedTuple):
    """The unit of planning."""

    format: str
    day: int
    """Counted from 1970."""

    def __str__(self) -> str:
        return f"{self.format} on {iso(self.day * DAY)[:10]}"


class RunScope:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._sql = database

    def name(self, url: str, stamp: str = "") -> bool:
        """Count a file as asked for, whether or not it is still there. Return False if it already was."""
        self._sql.execute("INSERT OR IGNORE INTO named_stamps VALUES (?, ?)", [os.fsencode(url), stamp])
        return self._sql.execute("INSERT OR IGNORE INTO named VALUES (?)", [os.fsencode(url)]).rowcount > 0

    def named_but_known_otherwise(self) -> list[str]:
        """Return the named files that the catalog has in another state than the scan found them in."""
        query = """SELECT url FROM named_stamps AS named LEFT JOIN files USING (url)
                   WHERE coalesce(files.stamp, '') != named.stamp AND url NOT IN (SELECT url FROM waiting)"""
        return [os.fsdecode(url) for (url,) in self._sql.execute(query)]

    def hold_back(self, url: str, reason: str) -> None:
        """Keep what is known of a file, and let all that depends on it wait. `reason` follows the file's name."""
        self._sql.execute("INSERT OR REPLACE INTO waiting VALUES (?, ?)", [os.fsencode(url), reason])

    def enqueue(self, url: str, stat: Stat) -> None:
        row = [os.fsencode(url), stat.size, stat.modified, stat.stamp]
        self._sql.execute("INSERT OR REPLACE INTO queue VALUES (?, ?, ?, ?)", row)

    def queue_size(self) -> tuple[int, int]:
        """Return the number of files that wait to be indexed, and their bytes."""
        files, size = self._sql.execute("SELECT count(*), total(size) FROM queue").fetchone()
        return files, int(size)

    def queued(self) -> Iterator[tuple[str, Stat]]:
        """Yield the files that take long first, so that the other workers have the rest to do meanwhile."""
        rows = self._sql.execute("SELECT * FROM queue ORDER BY size / ? DESC, url", (_LARGE_FILE,))
        return ((os.fsdecode(url), Stat(*stat)) for url, *stat in rows)

    def clear_queue(self) -> None:
        self._sql.execute("DELETE FROM queue")

    def unnamed_files(self, prefix: str) -> list[str]:
        """Return the files that were there last time, whose URLs start so, and that the scan has not found."""
        return list(self._starting_with("files", "1", prefix))

    def deleted_files(self, prefix: str) -> Iterator[str]:
        """Yield the converted files that were already gone last time, and whose URLs start so."""
        return self._starting_with("entries", "gone", prefix)

    def _starting_with(self, table: str, condition: str, prefix: str) -> Iterator[str]:
        query = f"SELECT DISTINCT url FROM {table} WHERE url >= ? AND url < ? AND {condition} AND url NOT IN named"
        start = os.fsencode(prefix)
        return (os.fsdecode(url) for (url,) in self._sql.execute(query, [start, start + b"\xff\xff"]))

    def days_of_pieces(self) -> set[FormatDay]:
        rows = self._sql.execute(
            """SELECT format, day FROM days
               WHERE entry IN (SELECT id FROM entries WHERE digest IN (SELECT digest FROM scope))
               UNION SELECT format, day FROM days
               WHERE cut IN (SELECT cut FROM cut_files WHERE digest IN (SELECT digest FROM scope))"""
        )
        return {FormatDay(*row) for row in rows}

    def days_of_stores(self) -> list[tuple[str, int]]:
        """Return the product and the day of the stores that were made from the named files."""
        return self._sql.execute(
            f"SELECT DISTINCT product, day FROM stores WHERE path IN ({_STORES_IN_SCOPE})"
        ).fetchall()

    def includes(self, name: str, digest: str) -> bool:
        """Say whether a named file holds, or held, some source."""
        urls = self._sql.execute("SELECT url IN named FROM entries WHERE digest = ?", [digest]).fetchall()
        if urls:
            return any(is_named for (is_named,) in urls)
        return self._sql.execute("SELECT 1 FROM scope WHERE name = ?", [name]).fetchone() is not None

    def has_empty_namesake(self, name: str) -> bool:
        """Say whether a named file has this name, and no observation in it."""
        query = "SELECT 1 FROM entries WHERE url IN named AND gone = 0 AND name = ? AND first ISNULL"
        return self._sql.execute(query, [name]).fetchone() is not None

    def unnamed_files_near(self, days: Iterable[FormatDay]) -> set[str]:
        """Return the files of earlier runs that may feed these days."""
        query = """SELECT url FROM days JOIN entries ON entry = id
                   WHERE days.format = ?1 AND day BETWEEN ?2 - 1 AND ?2 + 1 AND url NOT IN named"""
        return {os.fsdecode(url) for day in days for (url,) in self._sql.execute(query, day)}

    def is_named(self, url: str) -> bool:
        return self._sql.execute("SELECT 1 FROM named WHERE url = ?", [os.fsencode(url)]).fetchone() is not None

    def state_of(self, day: FormatDay) -> str:
        """Digest all that the catalog knows of a day's sources and stores, so that any change to them shows."""
        near = "days.format = ?1 AND day BETWEEN ?2 - 1 AND ?2 + 1"
        queries = {
            f"""SELECT DISTINCT digest, name, size, stamp, platform, url IN named, url IN (SELECT url FROM waiting)
                FROM days JOIN entries ON entry = id JOIN files USING (url) WHERE {near} ORDER BY url, id""": day,
            f"SELECT DISTINCT cut FROM days WHERE {near} AND cut NOTNULL ORDER BY cut": day,
            "SELECT path, stamp, fault FROM stores WHERE day = ? ORDER BY path": [day.day],
        }
        return digest_of([self._sql.execute(query, values).fetchall() for query, values in queries.items()])

    def recognised_count(self) -> int:
        query = f"SELECT count(*) FROM entries WHERE status = 'recognised' AND {_READY}"
        return int(self._sql.execute(query).fetchone()[0])

    def notable_entries(self) -> Iterator[SourceEntry]:
        """Yield the named entries that failed, were skipped or are damaged."""
        query = f"SELECT body FROM entries WHERE is_notable AND {_READY} ORDER BY url, id"
        return (parse_entry(body) for (body,) in self._sql.execute(query))
