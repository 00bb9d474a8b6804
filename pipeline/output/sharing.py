"""One run's share of an output that others may be using: its leases, its staging folder and its view of the catalog.

A run that finds itself alone on a file system changes the catalog in place, which costs nothing however large that is.
Any other run works on a copy, and passes its changes on through the journal. The last one to leave folds the journal
into the catalog.
"""

import os
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from satarc.pipeline.errors import SatarcError
from satarc.pipeline.output import journal
from satarc.pipeline.output.catalog import (
    Catalog,
    CorruptCatalog,
    connect,
    connect_to_copy,
    copy_of_catalog,
    is_corruption,
)
from satarc.pipeline.output.guard import backups, recover_store
from satarc.pipeline.output.leases import Leases, pauses, try_to_lock, unwritable
from satarc.pipeline.output.paths import CATALOG, LOCK, REPLACED, RUNS, SHARED, STAGING, StoreName
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.registry import format_of
from satarc.readers.times import DAY
from satarc.writers.storage import LocalPath, RemotePath, StorageError, StoragePath, storage_errors

_JOURNAL_SECONDS = 20.0
"""A run that is killed loses at most this much of its index."""
_LONGEST_JOURNAL = 16
"""On object storage, the whole catalog is written only once this many files of changes have gathered."""
_MUTEX_SECONDS = 600.0
_IS_SHARED = b"shared"


def day_of(name: StoreName) -> FormatDay:
    return FormatDay(format_of(name.product), name.start // DAY)


class Session:
    """The view of a run that changes nothing, and so waits for nobody. `SharedSession` explains the methods."""

    def __init__(self, catalog: Catalog, staging: StoragePath) -> None:
        self.catalog, self.staging = catalog, staging

    def take(
        self, days: Collection[FormatDay], seconds: float = 0, tell: Callable[[str], object] = str
    ) -> set[FormatDay]:
        return set(days)

    def holders(self, days: Collection[FormatDay]) -> str:
        return ""

    def has_heard_news(self) -> bool:
        return False

    def confirm(self) -> None: ...

    def release(self, days: Collection[FormatDay]) -> None: ...

    def release_all(self) -> None: ...

    @contextmanager
    def alone_with(self, subject: str) -> Iterator[None]:
        yield


@contextmanager
def look_at_output(out: StoragePath) -> Iterator[Session]:
    """What such a run builds stays on this machine."""
    with copy_of_catalog(out) as catalog, TemporaryDirectory(prefix="satarc-") as staging:
        yield Session(catalog, LocalPath(staging))


class SharedSession(Session):
    """Use `join_output` to get one."""

    def __init__(self, out: StoragePath, leases: Leases, path: Path, database: journal.RecordingConnection) -> None:
        self._out, self._leases, self._path, self._database = out, leases, path, database
        self._is_in_place = str(path) == (out / CATALOG).url
        self._unshared: journal.Changes = []
        self._last_shared = time.monotonic()
        self._has_news = False
        super().__init__(Catalog(out, database, self._commit), out / STAGING / leases.run)

    def take(
        self, days: Collection[FormatDay], seconds: float = 0, tell: Callable[[str], object] = str
    ) -> set[FormatDay]:
        """Lease those of the days that are free, waiting up to `seconds` for one at least, and return them.

        The catalog then knows all that other runs have done there, and any store that a crash left half replaced is
        whole again.
        """
        before = self._leases.held
        subjects = self._leases.wait_for_any({*map(str, days)}, seconds, tell)
        if subjects - before:
            if isinstance(self._out, RemotePath):
                self._remove_staging_of_dead_runs()  # This stops any of their workers that is still copying.
            self._catch_up()
            for name in backups(self._out):
                if str(day_of(name)) in subjects - before:
                    recover_store(self._out, name)
        return {day for day in days if str(day) in subjects}

    def holders(self, days: Collection[FormatDay]) -> str:
        return self._leases.holders({*map(str, days)})

    def has_heard_news(self) -> bool:
        """Say whether other runs have changed the catalog since the last call."""
        has_news, self._has_news = self._has_news, False
        return has_news

    def confirm(self) -> None:
        self._leases.confirm()

    def release(self, days: Collection[FormatDay]) -> None:
        """Tell the other runs all that this one knows, and let them have some days."""
        self._share()
        self._leases.release({*map(str, days)})

    def release_all(self) -> None:
        self._share()
        self._leases.release(self._leases.held)

    @contextmanager
    def alone_with(self, subject: str) -> Iterator[None]:
        """Hold something that every run needs for a moment."""
        self._share()
        if not self._leases.wait_for_any([subject], _MUTEX_SECONDS, str):
            raise SatarcError(
                f"{self._out}: another run ({self._leases.holders([subject])}) holds {subject}; run again"
            )
        try:
            self._catch_up()
            yield
        finally:
            self._leases.release([subject])

    def _catch_up(self) -> None:
        self._has_news |= journal.catch_up(self._database, self._out / SHARED, self._leases.names)
        self._commit()

    def _commit(self) -> None:
        changes, self._database.changes = self._database.changes, []
        if self._is_in_place:
            with _mutex(self._out) as lock:
                self._database.commit()
                # A run that joins later copies the catalog with these changes in it.
                changes = changes if os.pread(lock, len(_IS_SHARED), 0) == _IS_SHARED else []
        else:
            self._database.commit()
        self._unshared += changes
        if time.monotonic() - self._last_shared > _JOURNAL_SECONDS:
            with suppress(StorageError):
                self._write_journal()

    def _share(self) -> None:
        self._commit()
        self._write_journal()

    def _write_journal(self) -> None:
        self._last_shared = time.monotonic()
        if self._unshared:
            name = journal.write_changes(self._out / SHARED, self._leases.names, self._leases.run, self._unshared)
            self._unshared = []
            self._leases.names.append(name)
            journal.mark_applied(self._database, name)

    def clear_leftovers(self) -> None:
        """Put back the stores that dead runs were replacing, and remove their staging folders."""
        if days := {day_of(name) for name in backups(self._out)}:
            self.take(days)
            self.release_all()
        self._remove_staging_of_dead_runs()

    def _remove_staging_of_dead_runs(self) -> None:
        if staged := (self._out / STAGING).children():
            self._leases.look()
            for name in set(staged) - {self._leases.run, *self._leases.others}:
                (self._out / STAGING / name).remove()

    def stop(self) -> None:
        """Keep what has been committed of the index, although the run ends with an error."""
        with suppress(StorageError, sqlite3.Error):
            self._database.rollback()
            self._write_journal()

    def leave(self) -> None:
        self._share()
        home, is_remote = self._out / CATALOG, isinstance(self._out, RemotePath)
        files = journal.journal_files(self._leases.names)
        if is_remote and len(files) < _LONGEST_JOURNAL and (not files or home.stat()):
            return
        with _mutex(self._out):
            self._leases.look()
            if self._leases.others:
                return
            files = journal.journal_files(self._leases.names)
            journal.catch_up(self._database, self._out / SHARED, files)
            journal.forget_all_but(self._database, files)
            self._database.commit()
            if not self._is_in_place:
                if not is_remote:  # SQLite would apply the rollback journal of a killed run to the new file.
                    (self._out / f"{CATALOG}-journal").remove()
                home.replace(self._path.read_bytes())
            for name in [*files, *(name for name in self._leases.names if name.endswith(".partial"))]:
                (self._out / SHARED / name).remove()


@contextmanager
def join_output(out: StoragePath) -> Iterator[Session]:
    with ExitStack() as stack:
        stack.callback(_tidy, out)
        with _mutex(out) as lock:
            leases = stack.enter_context(Leases(out))
            is_alone = not leases.others and isinstance(out, LocalPath)
            if isinstance(out, LocalPath):
                with storage_errors(out / LOCK):
                    os.pwrite(lock, bytes(len(_IS_SHARED)) if is_alone else _IS_SHARED, 0)
            if is_alone:
                path = Path((out / CATALOG).url)
                database = stack.enter_context(closing(connect(path, check_pages=False)))
            else:
                path = Path(stack.enter_context(TemporaryDirectory(prefix="satarc-")), "catalog.sqlite")
                database = stack.enter_context(closing(connect_to_copy(out, path, leases.names)))
        session = SharedSession(out, leases, path, database)
        stack.callback(_remove_quietly, session.staging)
        try:
            journal.catch_up(database, out / SHARED, leases.names if is_alone else ())
            session.clear_leftovers()
            yield session
            session.leave()
        except BaseException as error:
            if not (isinstance(error, sqlite3.DatabaseError) and is_corruption(error)):
                session.stop()
                raise
            (out / CATALOG).remove()
            raise CorruptCatalog(f"{out / CATALOG} was corrupt, and has been dropped; run again") from error


@contextmanager
def _mutex(out: StoragePath) -> Iterator[int]:
    """Keep a catalog that is changed in place from being copied meanwhile. On object storage none is.

    The locked file also tells the run that changes it whether any other has joined.
    """
    if not isinstance(out, LocalPath):
        yield -1
        return
    path = out.path / LOCK
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise unwritable(out, error) from None
    try:
        with storage_errors(path):
            is_locked = try_to_lock(descriptor) or any(try_to_lock(descriptor) for _ in pauses(_MUTEX_SECONDS))
        if not is_locked:
            raise SatarcError(f"{out}: a run of an earlier satarc, or one that hangs, holds {LOCK}; wait for it to end")
        yield descriptor
    finally:
        os.close(descriptor)


def _remove_quietly(place: StoragePath) -> None:
    with suppress(StorageError):
        place.remove()


def _tidy(out: StoragePath) -> None:
    """The last run to leave a file system removes the empty folders, and what killed runs left half written."""
    if isinstance(out, LocalPath) and os.path.isdir(f"{out}/{SHARED}"):  # noqa: PTH112 (it never raises)
        with suppress(StorageError, SatarcError), _mutex(out):
            names = (out / SHARED).children()
            if not any(name.endswith(".claims") for name in names):
                for name in set(names) - set(journal.journal_files(names)):
                    (out / SHARED / name).remove()
                for name in (out / RUNS).children():
                    if not name.endswith(".json"):
                        (out / RUNS / name).remove()
                for top in (SHARED, STAGING, REPLACED):
                    for folder, _, _ in os.walk(out.path / top, topdown=False):
                        with suppress(OSError):
                            Path(folder).rmdir()
