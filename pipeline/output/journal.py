"""How runs that work at the same time tell each other what they have learnt.

No two processes ever open one SQLite file, as its locking cannot be trusted across hosts. A run that does not have the
catalog to itself works on a copy, and writes the statements with which it changed that copy to the shared folder. The
others repeat them on their own copies. The files are numbered in the manner of Lamport's clock, so that each comes
after all that its writer had seen.
"""

import base64
import json
import re
import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from satarc.writers.storage import StoragePath

Changes = list[tuple[str, Sequence[Any]]]
"""Statements, each with its rows of parameters."""

_NAME = re.compile(r"(\d{10})-\w+\.changes-3")
"""The 3 is the layout of the catalog that the statements are for."""
_SHARED = re.compile(r"\s*(INSERT( OR \w+)? INTO|UPDATE|DELETE FROM) (?!named|waiting|queue|applied)")


class RecordingConnection(sqlite3.Connection):
    """Notes each statement that changes a row of the catalog proper."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.changes: Changes = []

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        return self._noted(super().execute(sql, parameters), sql, [parameters])

    def executemany(self, sql: str, parameters: Iterable[Any], /) -> sqlite3.Cursor:
        return self._noted(super().executemany(sql, rows := list(parameters)), sql, rows)

    def _noted(self, cursor: sqlite3.Cursor, sql: str, rows: Sequence[Any]) -> sqlite3.Cursor:
        if cursor.rowcount > 0 and _SHARED.match(sql):
            self.changes.append((sql, rows))
        return cursor


def journal_files(names: Iterable[str]) -> list[str]:
    return sorted(filter(_NAME.fullmatch, names))


def catch_up(database: sqlite3.Connection, folder: StoragePath, names: Iterable[str]) -> bool:
    """Repeat what the files among `names` hold, unless that has been done. Return whether any was new."""
    new = [name for name in journal_files(names) if not is_applied(database, name)]
    for name in new:
        # The catalog is a cache, so changes that are corrupt or no longer fit are merely passed over.
        with suppress(zlib.error, ValueError):
            _repeat(database, json.loads(zlib.decompress((folder / name).read()), object_hook=_to_bytes))
        mark_applied(database, name)
    return bool(new)


def _repeat(database: sqlite3.Connection, changes: Changes) -> None:
    for sql, rows in changes:
        with suppress(sqlite3.IntegrityError):
            if _SHARED.match(sql):
                sqlite3.Connection.executemany(database, sql, rows)


def write_changes(folder: StoragePath, names: Iterable[str], run: str, changes: Changes) -> str:
    """Write a file that comes after all of `names`, and return its name."""
    name = f"{max((int(name[:10]) for name in journal_files(names)), default=0) + 1:010}-{run}.changes-3"
    (folder / name).replace(zlib.compress(json.dumps(changes, default=_from_bytes).encode(), 1))
    return name


def is_applied(database: sqlite3.Connection, name: str) -> bool:
    return database.execute("SELECT 1 FROM applied WHERE name = ?", [name]).fetchone() is not None


def mark_applied(database: sqlite3.Connection, name: str) -> None:
    database.execute("INSERT OR IGNORE INTO applied VALUES (?)", [name])


def forget_all_but(database: sqlite3.Connection, names: Iterable[str]) -> None:
    """Drop the marks of the files that have been removed."""
    marked = journal_files(name for (name,) in database.execute("SELECT name FROM applied"))
    database.executemany("DELETE FROM applied WHERE name = ?", zip(set(marked) - set(names)))


def _from_bytes(value: bytes) -> dict[str, str]:
    return {"base64": base64.b64encode(value).decode()}


def _to_bytes(value: dict[str, str]) -> bytes:
    return base64.b64decode(value["base64"])
