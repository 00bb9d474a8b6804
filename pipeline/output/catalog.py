"""The catalog: what is known of the sources and the stores, so that nothing unchanged is read twice.

It is a cache. All of it can be rebuilt from the sources and the stores, so a catalog that is unreadable, or of
another layout, is dropped. Only the driver opens it.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from satarc.pipeline.errors import SatarcError
from satarc.pipeline.output.paths import STATE
from satarc.pipeline.serialise import to_json
from satarc.pipeline.stages.identify import ENTRY, SourceEntry
from satarc.readers.contract import Piece
from satarc.readers.times import DAY
from satarc.writers.storage import LocalPath, StorageError, StoragePath, storage_errors

_LAYOUT_VERSION = 2
_LAYOUT = """
CREATE TABLE files (url BLOB PRIMARY KEY, stamp TEXT, formats TEXT, index_key TEXT, platform TEXT);
-- An entry outlives its file, as gone, for as long as a store may have been made from it.
CREATE TABLE entries (
    id INTEGER PRIMARY KEY, url BLOB, name TEXT, digest TEXT, format TEXT, status TEXT,
    is_stream INT, is_notable INT, gone INT DEFAULT 0, body TEXT);
CREATE INDEX entries_by_url ON entries (url);
CREATE INDEX entries_by_digest ON entries (digest);
-- What was found out about the cuts between files, by a key made of the files' digests.
CREATE TABLE seams (key TEXT PRIMARY KEY, body TEXT);
CREATE TABLE pieces (
    entry INT REFERENCES entries ON DELETE CASCADE, seam TEXT REFERENCES seams ON DELETE CASCADE,
    number INT, format TEXT, day INT, start INT, stop INT, body TEXT);
CREATE INDEX pieces_by_day ON pieces (format, day);
CREATE INDEX pieces_by_entry ON pieces (entry);
CREATE INDEX pieces_by_seam ON pieces (seam);
CREATE TABLE stores (path TEXT PRIMARY KEY, product TEXT, day INT, stamp TEXT, fault TEXT DEFAULT '', body TEXT);
CREATE INDEX stores_by_day ON stores (day);
CREATE TABLE store_sources (path TEXT REFERENCES stores ON DELETE CASCADE, name TEXT, digest TEXT);
CREATE INDEX store_sources_by_path ON store_sources (path);
CREATE INDEX store_sources_by_digest ON store_sources (digest);
-- The STAC items that are written, with the stamps of the stores that they describe.
CREATE TABLE items (collection TEXT, id TEXT, stamps TEXT, body TEXT, PRIMARY KEY (collection, id));
"""
_THIS_RUN = """
PRAGMA foreign_keys = ON;
PRAGMA synchronous = NORMAL;
CREATE TEMP TABLE named (url BLOB PRIMARY KEY);
CREATE TEMP TABLE waiting (url BLOB PRIMARY KEY);
CREATE TEMP TABLE queue (url BLOB PRIMARY KEY, size INT, modified REAL, stamp TEXT);
"""


class KnownFile(NamedTuple):
    stamp: str
    formats: str
    index_key: str
    platform: str | None


class KnownSource(NamedTuple):
    """An entry as the plan sees it."""

    entry: SourceEntry
    platform: str | None
    is_waiting: bool


class Catalog:
    """`named` holds the files that this run was asked for, whether or not they are still there."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.sql = database

    def known(self, url: str) -> KnownFile | None:
        query = "SELECT stamp, formats, index_key, platform FROM files WHERE url = ?"
        row = self.sql.execute(query, [os.fsencode(url)]).fetchone()
        return row and KnownFile(*row)

    def name(self, url: str) -> bool:
        """Count a file as asked for. Return False if it already was."""
        return self.sql.execute("INSERT OR IGNORE INTO named VALUES (?)", [os.fsencode(url)]).rowcount > 0

    def hold_back(self, url: str) -> None:
        self.sql.execute("INSERT OR IGNORE INTO waiting VALUES (?)", [os.fsencode(url)])

    def set_platform(self, url: str, platform: str | None) -> None:
        query = "INSERT INTO files (url, platform) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET platform = ?2"
        self.sql.execute(query, [os.fsencode(url), platform])

    def record_file(self, url: str, stamp: str, formats: str, index_key: str, entries: Iterable[SourceEntry]) -> None:
        key = os.fsencode(url)
        self._retire_entries(key)
        query = "UPDATE files SET stamp = ?, formats = ?, index_key = ? WHERE url = ?"
        self.sql.execute(query, [stamp, formats, index_key, key])
        for entry in entries:
            is_stream = entry.index.ends is not None or (entry.status == "skipped" and entry.digest != "")
            is_notable = entry.status != "recognised" or bool(entry.index.damage)
            body = to_json(replace(entry, index=replace(entry.index, pieces=())))
            row = [key, entry.name, entry.digest, entry.format, entry.status, is_stream, is_notable, body]
            number = self.sql.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0, ?)", row).lastrowid
            self._record_pieces(number, None, entry.format, entry.index.pieces)

    def forget_file(self, url: str) -> None:
        self._retire_entries(os.fsencode(url))
        self.sql.execute("DELETE FROM files WHERE url = ?", [os.fsencode(url)])

    def _retire_entries(self, url: bytes) -> None:
        self.sql.execute("DELETE FROM pieces WHERE entry IN (SELECT id FROM entries WHERE url = ?)", [url])
        self.sql.execute("UPDATE entries SET gone = 1 WHERE url = ?", [url])

    def purge(self) -> None:
        """Drop gone entries that no store was made from, or whose content has turned up elsewhere."""
        self.sql.execute(
            """DELETE FROM entries WHERE gone AND (
                   digest NOT IN (SELECT digest FROM store_sources)
                   OR digest IN (SELECT digest FROM entries WHERE NOT gone))"""
        )

    def _record_pieces(self, entry: int | None, seam: str | None, format: str, pieces: Sequence[Piece]) -> None:
        rows = (
            (entry, seam, number, format, day, piece.start, piece.stop, to_json(piece))
            for number, piece in enumerate(pieces)
            for day in range(piece.start // DAY, piece.stop // DAY + 1)
        )
        self.sql.executemany("INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def urls(self, query: str) -> list[str]:
        return [os.fsdecode(url) for (url,) in self.sql.execute(query)]

    def entries(self, condition: str) -> Iterator[SourceEntry]:
        query = f"SELECT body FROM entries WHERE NOT gone AND {condition} ORDER BY url, id"
        return (ENTRY.validate_python(json.loads(body)) for (body,) in self.sql.execute(query))

    def holder(self, digest: str) -> tuple[int, KnownSource] | None:
        """Return the one entry that stands for all copies of some content: the first by name."""
        rows = self.sql.execute(
            """SELECT id, body, platform, url IN waiting FROM entries JOIN files USING (url)
               WHERE digest = ? AND NOT gone ORDER BY name, json_extract(body, '$.sha256'), url NOT IN named, url""",
            [digest],
        ).fetchall()
        if not rows:
            return None
        platform = min((row[2] for row in rows if row[2]), default=None)
        return rows[0][0], KnownSource(ENTRY.validate_python(json.loads(rows[0][1])), platform, rows[0][3])

    def whereabouts(self, digest: str) -> list[tuple[str, str]]:
        """Return the URL, and the stamp at the time, of each file that has held some content."""
        query = "SELECT DISTINCT url, json_extract(body, '$.route.stamp') FROM entries WHERE digest = ?"
        return [(os.fsdecode(url), stamp) for url, stamp in self.sql.execute(query, [digest])]

    def pieces(self, format: str, day: int, context: int) -> Iterator[tuple[int | None, str | None, str, Piece]]:
        """Yield (entry, seam, the entry's digest, piece) for a day and its context."""
        rows = self.sql.execute(
            """SELECT DISTINCT entry, seam, digest, number, pieces.body FROM pieces LEFT JOIN entries ON entry = id
               WHERE pieces.format = ? AND day BETWEEN ? AND ? AND stop >= ? AND start < ? ORDER BY number""",
            [format, day - bool(context), day + bool(context), day * DAY - context, (day + 1) * DAY + context],
        )
        return ((entry, seam, digest, Piece(**json.loads(body))) for entry, seam, digest, _, body in rows)

    def pieces_of(self, url: str) -> list[Piece]:
        query = "SELECT pieces.body FROM pieces JOIN entries ON entry = id WHERE url = ?"
        return [Piece(**json.loads(body)) for (body,) in self.sql.execute(query, [os.fsencode(url)])]

    def seam(self, key: str) -> Any:
        row = self.sql.execute("SELECT body FROM seams WHERE key = ?", [key]).fetchone()
        return row and json.loads(row[0])

    def record_seam(self, key: str, body: object, format: str = "", pieces: Sequence[Piece] = ()) -> None:
        self.sql.execute("DELETE FROM seams WHERE key = ?", [key])
        self.sql.execute("INSERT INTO seams VALUES (?, ?)", [key, to_json(body)])
        self._record_pieces(None, key, format, pieces)

    def keep_seams(self, keys: set[str]) -> None:
        stale = [row for row in self.sql.execute("SELECT key FROM seams") if row[0] not in keys]
        self.sql.executemany("DELETE FROM seams WHERE key = ?", stale)


@contextmanager
def open_catalog(out: StoragePath, *, keep_changes: bool) -> Iterator[Catalog]:
    """Open the catalog in place, or a copy of it where the output is remote or must stay untouched."""
    home = out / STATE / "catalog.sqlite"
    with ExitStack() as stack:
        if keep_changes and isinstance(home, LocalPath):
            path = stack.enter_context(home.local_file())
        else:
            path = Path(stack.enter_context(TemporaryDirectory(prefix="satarc-")), home.name)
            for name in (home.name, f"{home.name}-journal"):
                if (file := out / STATE / name).stat():
                    LocalPath(str(path.with_name(name))).write(file.read())
        with closing(_connect(path)) as database:
            yield Catalog(database)
            database.commit()
        if keep_changes and not isinstance(home, LocalPath):
            home.replace(path.read_bytes())


def _connect(path: Path) -> sqlite3.Connection:
    # Prefect may run each stage on a thread of its own, but only one at a time.
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        version = database.execute("PRAGMA user_version").fetchone()[0]
        is_intact = version == _LAYOUT_VERSION and database.execute("PRAGMA quick_check").fetchone()[0] == "ok"
    except sqlite3.DatabaseError:
        is_intact = False
    if not is_intact:
        database.close()
        with storage_errors(path):
            path.unlink(missing_ok=True)
        database = sqlite3.connect(path, check_same_thread=False)
        database.executescript(f"BEGIN; {_LAYOUT} PRAGMA user_version = {_LAYOUT_VERSION}; COMMIT;")
    database.executescript(_THIS_RUN)
    return database


@contextmanager
def fatal_errors(out: str) -> Iterator[None]:
    """Word a failure of the output or of the working state, which no run can go on without."""
    try:
        yield
    except (StorageError, OSError) as error:
        raise SatarcError(f"{error}; fix that and run again, which will finish the job") from error
    except sqlite3.OperationalError as error:
        raise SatarcError(f"{out}: cannot keep the catalog: {error}; fix that and run again") from error
