"""Telling new failures from known ones, so that one bad file raises one alert.

Only runs with `fail_on = "new"` take part. A failure is known if such a run has reported it in the same words, and its
file or store has not changed since. It is forgotten when such a run looks at the same thing and no longer finds it.
"""

import json
import re
from contextlib import suppress
from typing import NamedTuple

from satarc.pipeline.config.settings import Settings
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.paths import STATE, StoreName
from satarc.pipeline.output.sharing import Session
from satarc.pipeline.serialise import digest_of, to_json
from satarc.pipeline.stages.unpack import printable
from satarc.pipeline.summary import Notice, Summary, name_some
from satarc.writers.storage import StorageError, storage_path

_KNOWN_FAILURES = f"{STATE}/known-failures.json"
_CHANGES_WITH_EACH_RUN = re.compile(r"(?<=/)[0-9a-f]{32}\b|(?<= at )0x[0-9a-f]{8,}")
"""The names of staging folders, and memory addresses."""


class _Reported(NamedTuple):
    subject: str
    message: str
    state: str
    """Changes whenever the file or the store does."""


class Alerts:
    def __init__(self, settings: Settings, catalog: Catalog) -> None:
        self._settings, self._catalog = settings, catalog
        self._file = storage_path(settings.out) / _KNOWN_FAILURES
        self._is_on = settings.fail_on == "new"
        # Several schedules may share an output. Each is known by what it asks for.
        self._schedule = digest_of([sorted(storage_path(one).url for one in settings.sources), settings.products])
        self._known = self._read() if self._is_on else {}
        self._solved: set[_Reported] = set()
        self._found: dict[_Reported, str] = {}

    def _read(self) -> dict[_Reported, str]:
        """Return the known failures, with the schedule that last reported each."""
        if self._file.stat():
            with suppress(ValueError, TypeError):  # If the file is corrupt, every failure is new.
                return {_Reported(*row): schedule for *row, schedule in json.loads(self._file.read())}
        return {}

    def is_known(self, failure: Notice) -> bool:
        return bool(self._known) and self._reported(failure) in self._known

    def review(self, summary: Summary) -> None:
        """Mark the known failures in the summary of a finished run, and take note of the new ones."""
        if not self._is_on:
            return
        if summary.exit_status and not summary.failed:
            sources = name_some(map(printable, self._settings.sources))
            summary.failed.append(Notice(sources, "no file is of a known format; `satarc formats` lists them"))
        reported = {failure: self._reported(failure) for failure in summary.failed}
        summary.known_failures = [failure for failure in summary.failed if reported[failure] in self._known]
        written = {notice.subject.partition(".")[0] for notice in summary.written}
        self._found = dict.fromkeys(reported.values(), self._schedule)
        looked_at = {old for old, by in self._known.items() if self._was_looked_at(old.subject, by, written)}
        self._solved = looked_at - self._found.keys()

    def save(self, session: Session) -> None:
        """Call this last, so that a run that is stopped before it can report a failure does not use up the alert."""
        if (self._solved or self._found.items() - self._known.items()) and not self._settings.dry_run:
            with session.alone_with("the known failures"):
                known = {old: by for old, by in self._read().items() if old not in self._solved} | self._found
                self._file.replace(to_json([[*failure, by] for failure, by in sorted(known.items())]).encode())

    def _was_looked_at(self, subject: str, schedule: str, written: set[str]) -> bool:
        is_own = schedule == self._schedule
        if store := _store_of(subject):
            return store.stem in written or (is_own and self._settings.overlaps(store.start, store.stop))
        return is_own or self._catalog.scope.is_named(self._file_of(subject))

    def _reported(self, failure: Notice) -> _Reported:
        message = _CHANGES_WITH_EACH_RUN.sub("", failure.message)
        return _Reported(failure.subject, message, self._state_of(failure.subject))

    def _state_of(self, subject: str) -> str:
        if store := _store_of(subject):
            twins = (self._catalog.stores.at(store.stem + suffix) for suffix in (".zarr", ".zarr.zip", ".nc"))
            return " ".join(sorted({twin.fingerprint for twin in twins if twin}))
        with suppress(StorageError):
            if (subject.startswith("/") or "://" in subject) and (file := storage_path(self._file_of(subject)).stat()):
                return file.stamp
        return ""

    def _file_of(self, subject: str) -> str:
        """A subject spells out the bytes that are not UTF-8, and may go on to a member of a bundle."""
        url = place = re.sub(r"\\x([89a-f][0-9a-f])", lambda byte: chr(0xDC00 + int(byte[1], 16)), subject)
        while place and not self._catalog.sources.file(place):
            place = place.rpartition("/")[0]
        return place or url


def _store_of(subject: str) -> StoreName | None:
    return StoreName.parse(subject) or StoreName.parse(f"{subject}.zarr")
