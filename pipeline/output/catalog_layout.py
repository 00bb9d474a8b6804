"""The tables of the catalog, and the way from the layout of an earlier release to this one."""

import json
import os
import sqlite3

from satarc.pipeline.output.known_sources import KnownSources
from satarc.pipeline.stages.identify import ENTRY
from satarc.readers.contract import Piece

VERSION = 3

_TABLES = """
CREATE TABLE files (url BLOB PRIMARY KEY, stamp TEXT, formats TEXT, index_key TEXT, platform TEXT, modified REAL);

-- An entry is a file or a member of a bundle. It outlives its file for as long as a store is made from it: `gone` is 1
-- when it has just gone, and 2 once that has been reported. `first` and `last` are the instants that its pieces span.
CREATE TABLE entries (
    id INTEGER PRIMARY KEY, url BLOB, path TEXT, name TEXT, name_order TEXT, digest TEXT, size INT, format TEXT,
    status TEXT, first INT, last INT, is_stream INT, is_notable INT, has_inner_damage INT, stitching TEXT,
    gone INT DEFAULT 0, body TEXT);
CREATE INDEX entries_by_url ON entries (url);
CREATE INDEX entries_by_digest ON entries (digest);
CREATE INDEX entries_just_gone ON entries (gone) WHERE gone = 1;
CREATE INDEX entries_by_name_order ON entries (name_order) WHERE is_stream AND gone = 0;

-- Earlier contents that an entry begins with, because its file has grown.
CREATE TABLE beginnings (entry INT REFERENCES entries ON DELETE CASCADE, digest TEXT);
CREATE INDEX beginnings_by_entry ON beginnings (entry);
CREATE INDEX beginnings_by_digest ON beginnings (digest);

-- What was found out about a cut between files, by a key made of the files' digests.
CREATE TABLE cuts (key TEXT PRIMARY KEY, body TEXT);
CREATE TABLE cut_files (cut TEXT REFERENCES cuts ON DELETE CASCADE, digest TEXT);
CREATE INDEX cut_files_by_cut ON cut_files (cut);
CREATE INDEX cut_files_by_digest ON cut_files (digest);

-- A piece lies in an entry or across a cut. It has a row for each day that it touches.
CREATE TABLE pieces (
    entry INT REFERENCES entries ON DELETE CASCADE, cut TEXT REFERENCES cuts ON DELETE CASCADE,
    number INT, format TEXT, day INT, start INT, stop INT, body TEXT);
CREATE INDEX pieces_by_day ON pieces (format, day);
CREATE INDEX pieces_by_entry ON pieces (entry);
CREATE INDEX pieces_by_cut ON pieces (cut);

-- The same, with one row for each entry or cut and day, as a file may hold hundreds of pieces.
CREATE TABLE days (
    entry INT REFERENCES entries ON DELETE CASCADE, cut TEXT REFERENCES cuts ON DELETE CASCADE, format TEXT, day INT);
CREATE INDEX days_by_day ON days (format, day);
CREATE INDEX days_by_entry ON days (entry);
CREATE INDEX days_by_cut ON days (cut);

CREATE TABLE stores (
    path TEXT PRIMARY KEY, product TEXT, day INT, stamp TEXT, fault TEXT, is_damaged INT, stretches TEXT, body TEXT);
CREATE INDEX stores_by_day ON stores (day);
CREATE TABLE store_sources (path TEXT REFERENCES stores ON DELETE CASCADE, name TEXT, digest TEXT);
CREATE INDEX store_sources_by_path ON store_sources (path);
CREATE INDEX store_sources_by_name ON store_sources (name);
CREATE INDEX store_sources_by_digest ON store_sources (digest);

-- The STAC items that are written, and the partitions whose items are out of date.
CREATE TABLE items (
    collection TEXT, id TEXT, start TEXT, stop TEXT, west REAL, south REAL, east REAL, north REAL, title TEXT,
    summary TEXT, PRIMARY KEY (collection, id));
CREATE TABLE items_due (stem TEXT PRIMARY KEY);

CREATE TABLE memos (subject TEXT PRIMARY KEY, key TEXT, value TEXT);

-- What has been done to this very file: the journal files that it has taken in. It is never passed on to other runs.
CREATE TABLE applied (name TEXT PRIMARY KEY);
"""

_THIS_RUN = """
PRAGMA foreign_keys = ON;
PRAGMA synchronous = NORMAL;
-- The file must change only within a commit, as another run may copy it at any other time.
PRAGMA cache_spill = OFF;
-- The files that this run was asked for, those that it must leave for later, and those that it has yet to index.
CREATE TEMP TABLE named (url BLOB PRIMARY KEY);
CREATE TEMP TABLE named_stamps (url BLOB PRIMARY KEY, stamp TEXT);
CREATE TEMP TABLE waiting (url BLOB PRIMARY KEY, reason TEXT);
CREATE TEMP TABLE queue (url BLOB PRIMARY KEY, size INT, modified REAL, stamp TEXT);
-- All that the named files hold or have held.
CREATE TEMP VIEW scope AS SELECT name, digest FROM entries WHERE url IN named AND digest != '';
"""

_LAYOUT_2_TABLES = ("files", "entries", "pieces", "seams", "stores", "store_sources", "items")


def prepare(database: sqlite3.Connection) -> bool:
    """Make a new or older catalog ready for use. Return False if its layout is unknown."""
    [version] = database.execute("PRAGMA user_version").fetchone()
    if version != VERSION:
        is_empty = database.execute("SELECT 1 FROM sqlite_master").fetchone() is None
        if version != 2 and not is_empty:
            return False
        database.executescript(f"BEGIN; {'' if is_empty else _set_layout_2_aside(database)} {_TABLES}")
        if not is_empty:
            _copy_layout_2(database)
        database.execute(f"PRAGMA user_version = {VERSION}")
        database.commit()
    database.executescript(_THIS_RUN)
    return True


def _set_layout_2_aside(database: sqlite3.Connection) -> str:
    indexes = database.execute("SELECT name FROM sqlite_master WHERE type = 'index' AND sql NOTNULL")
    dropped = "".join(f"DROP INDEX {name};" for (name,) in indexes)
    return dropped + "".join(f"ALTER TABLE {table} RENAME TO old_{table};" for table in _LAYOUT_2_TABLES)


def _copy_layout_2(database: sqlite3.Connection) -> None:
    """Keep what cannot be had again without naming every source: where the files are, and what `verify` found.

    Each file is read again when a run next needs it, because that release missed parts of some wrappers.
    """
    sources = KnownSources(database)
    database.execute("INSERT INTO files SELECT url, '', formats, index_key, platform, 0 FROM old_files")
    for number, url, gone, body in database.execute("SELECT id, url, gone, body FROM old_entries ORDER BY id"):
        rows = database.execute("SELECT DISTINCT number, body FROM old_pieces WHERE entry = ? ORDER BY 1", [number])
        pieces = [Piece(**json.loads(piece)) for _, piece in rows]
        sources.add_entry(os.fsdecode(url), ENTRY.validate_python(json.loads(body)), pieces, gone=gone)
    for path, *known, body in database.execute("SELECT path, product, day, stamp, fault, body FROM old_stores"):
        row = [path, *known, json.loads(body)["damaged"], body]
        database.execute("INSERT INTO stores VALUES (?, ?, ?, ?, ?, ?, NULL, ?)", row)
        database.execute("INSERT OR IGNORE INTO items_due VALUES (?)", [path.rpartition(".")[0]])
    database.execute("INSERT INTO store_sources SELECT * FROM old_store_sources")
    for table in _LAYOUT_2_TABLES:
        database.execute(f"DROP TABLE old_{table}")
