"""The catalog's record of the source files: what each holds, where it is, and what it held before it changed."""

import json
import os
import re
import secrets
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from satarc.pipeline.serialise import to_json
from satarc.pipeline.stages.identify import ENTRY, EarlierContent, SourceEntry
from satarc.readers.contract import Piece
from satarc.readers.times import DAY

Problem = Literal["failed", "skipped", "damaged", "cut"]
"""A file is "cut" if its only damage is a unit at its start or end, which a neighbour may have completed."""

_EXCLUDED = "excluded"
_PROBLEMS: dict[Problem, str] = {
    "failed": "status = 'failed'",
    # A file that no reader knows by itself was not skipped if it became part of a stream.
    "skipped": "status = 'skipped' AND digest NOT IN (SELECT digest FROM store_sources)",
    "damaged": "status = 'recognised' AND has_inner_damage",
    "cut": "status = 'recognised' AND is_notable AND NOT has_inner_damage",
}


class KnownFile(NamedTuple):
    stamp: str
    formats: str
    index_key: str
    platform: str | None
    modified: float


class KnownSource(NamedTuple):
    """The entry that stands for all copies of some content."""

    number: int
    entry: SourceEntry
    platform: str | None
    """What `--platform` said of it."""
    modified: float
    waiting: str
    """Why the file cannot be used in this run, if it cannot."""


def name_order(name: str) -> str:
    """Return text that sorts as a person would sort the names: "9" before "10"."""
    return re.sub(r"[0-9]+", lambda digits: "\x01" + digits[0].lstrip("0").rjust(40, "0"), name)


def parse_entry(body: str) -> SourceEntry:
    return ENTRY.validate_python(json.loads(body))


def record_pieces(
    sql: sqlite3.Connection, entry: int | None, cut: str | None, format: str, pieces: Sequence[Piece]
) -> None:
    rows = [
        (entry, cut, number, format, day, piece.start, piece.stop, to_json(piece))
        for number, piece in enumerate(pieces)
        for day in range(piece.start // DAY, piece.stop // DAY + 1)
    ]
    sql.executemany("INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
    sql.executemany("INSERT INTO days VALUES (?, ?, ?, ?)", {(entry, cut, format, row[4]) for row in rows})


class KnownSources:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._sql = database
        self._last_id = 0

    def _new_id(self) -> int:
        """Ids grow with time, and differ between runs that share an output: 52 bits of clock and 11 of chance."""
        self._last_id = max(self._last_id + 1, time.time_ns() // 1000 << 11 | secrets.randbits(11))
        return self._last_id

    def file(self, url: str) -> KnownFile | None:
        query = "SELECT stamp, formats, index_key, platform, modified FROM files WHERE url = ?"
        row = self._sql.execute(query, [os.fsencode(url)]).fetchone()
        return row and KnownFile(*row)

    def update_file(self, url: str, **columns: object) -> None:
        """Set some of the fields of `KnownFile`."""
        self._sql.execute("INSERT OR IGNORE INTO files VALUES (?, '', '', '', NULL, 0)", [os.fsencode(url)])
        changes = ", ".join(f"{column} = ?" for column in columns)
        self._sql.execute(f"UPDATE files SET {changes} WHERE url = ?", [*columns.values(), os.fsencode(url)])

    def replace_entries(self, url: str, entries: Iterable[SourceEntry]) -> None:
        self._retire_entries(url)
        for entry in entries:
            self.add_entry(url, entry, entry.index.pieces)

    def add_entry(self, url: str, entry: SourceEntry, pieces: Sequence[Piece], *, gone: int = 0) -> None:
        columns = {
            "id": (number := self._new_id()),
            "url": os.fsencode(url),
            "path": entry.path,
            "name": entry.name,
            "name_order": name_order(entry.plain_name),
            "digest": entry.digest,
            "size": entry.plain_size,
            "format": entry.format,
            "status": entry.status,
            "first": min((piece.start for piece in pieces), default=None),
            "last": max((piece.stop for piece in pieces), default=None),
            "is_stream": entry.index.ends is not None or (entry.status == "skipped" and entry.digest != ""),
            "is_notable": entry.status != "recognised" or bool(entry.index.damage),
            "has_inner_damage": any(not item.end for item in entry.index.damage),
            "gone": gone,
            "body": to_json(replace(entry, index=replace(entry.index, pieces=()))),
        }
        query = f"INSERT OR REPLACE INTO entries ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
        self._sql.execute(query, list(columns.values()))
        record_pieces(self._sql, number, None, entry.format, pieces)
        # A stream belongs to the days on which it was sent, even if it holds no whole unit by itself.
        sent = {(number, entry.format, end // DAY) for end in entry.index.ends or () if end and not gone}
        self._sql.executemany("INSERT INTO days VALUES (?, NULL, ?, ?)", sent)
        self._sql.executemany("INSERT INTO beginnings VALUES (?, ?)", [(number, old) for old in entry.grew_from])

    def forget_file(self, url: str) -> None:
        self._retire_entries(url)
        self._sql.execute("DELETE FROM files WHERE url = ?", [os.fsencode(url)])

    def exclude_file(self, url: str) -> None:
        """Let go of what a file holds, as if it were gone, but not of the file, so that nobody calls it deleted."""
        if (known := self.file(url)) and known.index_key != _EXCLUDED:
            self._retire_entries(url)
            self.update_file(url, stamp="", index_key=_EXCLUDED)

    def is_excluded(self, digest: str) -> bool:
        """Say whether some content was last seen in a file that has been excluded since."""
        query = "SELECT 1 FROM entries JOIN files USING (url) WHERE digest = ? AND index_key = ?"
        return self._sql.execute(query, [digest, _EXCLUDED]).fetchone() is not None

    def _retire_entries(self, url: str) -> None:
        key = os.fsencode(url)
        for table in ("pieces", "days", "beginnings"):
            self._sql.execute(f"DELETE FROM {table} WHERE entry IN (SELECT id FROM entries WHERE url = ?)", [key])
        self._sql.execute("UPDATE entries SET gone = 1 WHERE url = ? AND gone = 0", [key])

    def settle_gone(self) -> list[str]:
        """Drop the gone entries that no longer matter. Return the converted files that went since the last call."""
        self._sql.execute(
            """DELETE FROM entries AS old
               WHERE id IN (SELECT id FROM entries WHERE gone = 1
                            UNION SELECT id FROM entries WHERE gone = 2 AND digest IN (SELECT digest FROM scope))
               AND (NOT EXISTS (SELECT 1 FROM store_sources WHERE digest = old.digest)
                    OR EXISTS (SELECT 1 FROM entries WHERE digest = old.digest AND gone = 0))"""
        )
        urls = self._sql.execute(
            """SELECT DISTINCT url FROM entries AS old WHERE gone = 1 AND url NOT IN (SELECT url FROM files)
               AND NOT EXISTS (SELECT 1 FROM beginnings WHERE digest = old.digest)"""
        )
        deleted = sorted(os.fsdecode(url) for (url,) in urls)
        self._sql.execute("UPDATE entries SET gone = 2 WHERE gone = 1")
        return deleted

    def holder(self, digest: str) -> KnownSource | None:
        """Return the one entry that stands for all copies of some content: the first by name."""
        rows = self._sql.execute(
            """SELECT id, body, platform, modified, coalesce(reason, ''), url NOT IN named, url
               FROM entries JOIN files USING (url) LEFT JOIN waiting USING (url) WHERE digest = ? AND gone = 0""",
            [digest],
        ).fetchall()
        copies = [(KnownSource(number, parse_entry(body), *rest[:3]), rest[3:]) for number, body, *rest in rows]
        if not copies:
            return None
        first, _ = min(copies, key=lambda copy: (copy[0].entry.name, copy[0].entry.sha256, copy[1]))
        return first._replace(platform=min((copy.platform for copy, _ in copies if copy.platform), default=None))

    def grown_from(self, digest: str) -> str | None:
        """Return the digest of a file that begins with all of some earlier content."""
        query = "SELECT min(entries.digest) FROM beginnings JOIN entries ON entry = id WHERE beginnings.digest = ?"
        grown: str | None = self._sql.execute(query, [digest]).fetchone()[0]
        return grown

    def earlier_contents(self, url: str, *, with_indexes: bool = False) -> list[EarlierContent]:
        """Return what a file may have grown from: what it held, and a few files that have just left its folder."""
        key = os.fsencode(url)
        folder, query = key.rpartition(b"/")[0], "SELECT path, size, digest FROM entries WHERE digest != '' AND "
        own = self._sql.execute(query + "url = ?", [key]).fetchall()
        renamed = self._sql.execute(
            query + "gone = 1 AND +url > ? AND +url < ? LIMIT 16", [folder + b"/", folder + b"0"]
        )
        return [*(self._resumable(key) if with_indexes else ()), *(EarlierContent(*row) for row in (*own, *renamed))]

    def _resumable(self, url: bytes) -> Iterator[EarlierContent]:
        """Yield what a file holds, with its whole index, where that has a checkpoint."""
        for number, body in self._sql.execute("SELECT id, body FROM entries WHERE url = ? AND gone = 0", [url]):
            if (entry := parse_entry(body)).index.checkpoint:
                query = "SELECT DISTINCT number, body FROM pieces WHERE entry = ? ORDER BY number"
                pieces = [Piece(**json.loads(piece)) for _, piece in self._sql.execute(query, [number])]
                index = replace(entry.index, pieces=pieces)
                yield EarlierContent(entry.path, entry.plain_size, entry.digest, entry.format, entry.form, index)

    def is_known(self, digest: str) -> bool:
        return self._sql.execute("SELECT 1 FROM entries WHERE digest = ?", [digest]).fetchone() is not None

    def has_fed_a_store(self, url: str) -> bool:
        query = "SELECT 1 FROM entries JOIN store_sources USING (digest) WHERE url = ?"
        return self._sql.execute(query, [os.fsencode(url)]).fetchone() is not None

    def is_available(self, digest: str) -> bool:
        """Say whether some content is in a file that is there, as all of it or as its beginning."""
        held = self._sql.execute("SELECT 1 FROM entries WHERE digest = ? AND gone = 0", [digest]).fetchone()
        return bool(held or self.grown_from(digest))

    def rewrite_of(self, digest: str) -> list[str] | None:
        """Return the digests of the usable contents that were written in place of another, or None if it just went.

        A file of the same name that spans another time is no rewrite. It is another file, and the old one is gone.
        """
        rows = self._sql.execute(
            """SELECT new.status, new.digest FROM entries AS old JOIN entries AS new USING (url)
               WHERE old.digest = ? AND old.gone AND new.gone = 0 AND (new.path = old.path OR new.status = 'failed')
               AND coalesce(new.first <= old.last AND old.first <= new.last, 1) ORDER BY 2""",
            [digest],
        ).fetchall()
        return [new for status, new in rows if status == "recognised"] if rows else None

    def whereabouts(self, digest: str) -> list[tuple[str, str]]:
        """Return the URL, and the stamp at the time, of each file that has held some content."""
        rows = self._sql.execute("SELECT url, body FROM entries WHERE digest = ?", [digest])
        return sorted({(os.fsdecode(url), json.loads(body)["route"]["stamp"]) for url, body in rows})

    def pieces(self, format: str, day: int, context: int) -> Iterator[tuple[int | None, str | None, str, Piece]]:
        """Yield (entry, cut, the entry's digest, piece) for a day and its context."""
        rows = self._sql.execute(
            """SELECT DISTINCT entry, cut, digest, number, pieces.body FROM pieces LEFT JOIN entries ON entry = id
               WHERE pieces.format = ? AND day BETWEEN ? AND ? AND stop >= ? AND start < ? ORDER BY number""",
            [format, day - bool(context), day + bool(context), day * DAY - context, (day + 1) * DAY + context],
        )
        return ((entry, cut, digest, Piece(**json.loads(body))) for entry, cut, digest, _, body in rows)

    def pieces_of(self, url: str) -> list[Piece]:
        query = "SELECT pieces.body FROM pieces JOIN entries ON entry = id WHERE url = ?"
        return [Piece(**json.loads(body)) for (body,) in self._sql.execute(query, [os.fsencode(url)])]

    def reached_after(self, format: str, day: int) -> int:
        """Return the last instant in the sources of the next day that has any, or 0."""
        query = """SELECT max(last) FROM days JOIN entries ON entry = id
                   WHERE days.format = ?1 AND day = (SELECT min(day) FROM days WHERE format = ?1 AND day > ?2)"""
        return int(self._sql.execute(query, [format, day]).fetchone()[0] or 0)

    def urls(self) -> list[str]:
        """Return every file that is known to be there."""
        return [os.fsdecode(url) for (url,) in self._sql.execute("SELECT url FROM files ORDER BY url")]

    def deleted(self) -> list[str]:
        """Return the files that stores were made from, and that have been deleted since."""
        rows = self._sql.execute(
            """SELECT DISTINCT url FROM entries WHERE gone AND url NOT IN (SELECT url FROM files)
               AND digest IN (SELECT digest FROM store_sources) ORDER BY url"""
        )
        return [os.fsdecode(url) for (url,) in rows]

    def entries_of(self, url: str) -> list[SourceEntry]:
        rows = self._sql.execute("SELECT body FROM entries WHERE url = ? AND gone = 0", [os.fsencode(url)])
        return [parse_entry(body) for (body,) in rows]

    def entries(self, numbers: Iterable[int]) -> list[SourceEntry]:
        query = "SELECT url, id, body FROM entries WHERE id = ?"
        return [parse_entry(row[2]) for row in sorted(self._sql.execute(query, [one]).fetchone() for one in numbers)]

    def labels_with(self, problem: Problem) -> dict[str, int]:
        """Give the number of each such entry by its label, the last indexed first, without parsing any entry whole."""
        return self._labels(_PROBLEMS[problem])

    def labels_of(self, digest: str) -> dict[str, int]:
        return self._labels("digest = ?", digest)

    def _labels(self, condition: str, *values: str) -> dict[str, int]:
        query = f"SELECT url, path, id FROM entries WHERE gone = 0 AND {condition} ORDER BY id DESC"
        rows = self._sql.execute(query, values)
        return {url.decode("utf-8", "backslashreplace") + path: number for url, path, number in rows}
