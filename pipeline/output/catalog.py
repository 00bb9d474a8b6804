"""The catalog: an SQLite file of what is known of the sources and the stores, so that nothing unchanged is read twice.

It is a cache. All of it can be rebuilt from the sources and the stores, so a catalog that is corrupt, or of an unknown
layout, is dropped. Only the driver opens it, and only the modules of this package hold SQL. That SQL keeps to what
SQLite 3.26 offers without extensions, as clusters run old systems.
"""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from satarc.pipeline.errors import SatarcError
from satarc.pipeline.output import catalog_layout
from satarc.pipeline.output.journal import RecordingConnection, catch_up
from satarc.pipeline.output.known_cuts import KnownCuts
from satarc.pipeline.output.known_sources import KnownSources
from satarc.pipeline.output.paths import CATALOG, SHARED
from satarc.pipeline.output.published import PublishedStores
from satarc.pipeline.output.run_scope import RunScope
from satarc.pipeline.output.stac_items import StacItems
from satarc.pipeline.serialise import to_json
from satarc.writers.storage import LocalPath, StorageError, StoragePath, storage_errors

_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class CorruptCatalog(SatarcError):
    """The catalog proved corrupt while it was in use. It has been dropped, so the same work can simply be repeated."""


class Catalog:
    def __init__(self, out: StoragePath, database: sqlite3.Connection, commit: Callable[[], None]) -> None:
        self._sql, self.commit = database, commit
        self.sources = KnownSources(database)
        self.cuts = KnownCuts(database)
        self.scope = RunScope(database)
        self.stores = PublishedStores(out, database)
        self.stac_items = StacItems(database)

    def recall(self, subject: str, key: str) -> Any:
        """Return what was remembered of a subject, or None unless that was under the same key."""
        row = self._sql.execute("SELECT value FROM memos WHERE subject = ? AND key = ?", [subject, key]).fetchone()
        return row and json.loads(row[0])

    def remember(self, subject: str, key: str, value: object) -> None:
        """Keep a result that took work to find. The key is a digest of all that it depends on."""
        self._sql.execute("INSERT OR REPLACE INTO memos VALUES (?, ?, ?)", [subject, key, to_json(value)])


@contextmanager
def copy_of_catalog(out: StoragePath) -> Iterator[Catalog]:
    """Give a private copy, for those who leave the output untouched. `sharing.join_output` gives one to change."""

    def commit() -> None:
        database.commit()
        database.changes.clear()

    with TemporaryDirectory(prefix="satarc-") as folder:
        path = Path(folder, "catalog.sqlite")
        with closing(database := connect_to_copy(out, path, (out / SHARED).children())):
            yield Catalog(out, database, commit)


def connect_to_copy(out: StoragePath, path: Path, shared: Sequence[str]) -> RecordingConnection:
    """Copy the catalog to `path`, and apply the journal among the files `shared`, which were listed beforehand."""
    for suffix in ("", "-journal") if isinstance(out, LocalPath) else ("",):
        LocalPath(f"{path}{suffix}").remove()
        with _unless_missing():
            LocalPath(f"{path}{suffix}").write((out / f"{CATALOG}{suffix}").read())
    # Checking every page takes as long as the archive is large, so it is left to those who read them all anyway.
    database = connect(path, check_pages=True)
    with _unless_missing():
        catch_up(database, out / SHARED, shared)
        database.commit()
        return database
    database.close()  # Another run has just folded the journal into a new catalog.
    return connect_to_copy(out, path, (out / SHARED).children())


@contextmanager
def _unless_missing() -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        if not isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
            raise


def is_corruption(error: sqlite3.DatabaseError) -> bool:
    """A lock or an I/O error says nothing of the file's content, so it is no reason to drop the file."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _CORRUPT


def connect(path: Path, *, check_pages: bool) -> RecordingConnection:
    with storage_errors(path):
        # SQLite would create the file as 0644 whatever the umask, which locks out the rest of a group.
        if not path.exists():
            os.close(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666))
    # Prefect may run each stage on a thread of its own, but only one at a time.
    database = sqlite3.connect(path, check_same_thread=False, factory=RecordingConnection)
    with ExitStack() as on_failure:
        on_failure.callback(database.close)
        try:
            is_intact = not check_pages or database.execute("PRAGMA quick_check").fetchone()[0] == "ok"
            if is_intact and catalog_layout.prepare(database):
                on_failure.pop_all()
                database.changes.clear()
                return database
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise
    with storage_errors(path):
        path.unlink()
    return connect(path, check_pages=False)


@contextmanager
def fatal_errors(out: str) -> Iterator[None]:
    """Word a failure of the output or of the working state, which no run can go on without."""
    try:
        yield
    except (StorageError, OSError) as error:
        raise SatarcError(f"{error}; fix that and run again, which will finish the job") from error
    except sqlite3.OperationalError as error:
        raise SatarcError(f"{out}: cannot keep the catalog: {error}; fix that and run again") from error
