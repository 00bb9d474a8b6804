"""Which run may change what, where several share an output. The leases of a run that has died block nobody for long.

Each run keeps one file that lists the subjects that it holds, such as the days of a format. To take a subject, it first
adds it to its own file and then reads the others'. If another lists it too, it backs off. Of two runs that try at once,
at least one sees the other, so never do both go on: this is Dekker's idea of flags, and it needs no more of the storage
than that a listing shows what has been written.

On a file system a run is alive while it holds a lock, which the kernel lets go however the process ends. On object
storage it is alive while it keeps renewing its file, by the storage's own clock.
"""

import fcntl
import json
import os
import random
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.paths import SHARED
from satarc.writers.storage import LocalPath, RemotePath, StorageError, StoragePath, storage_errors

LEASE_SECONDS = 120.0
_LONGEST_PAUSE = 5.0
_CLAIMS, _ALIVE = ".claims", ".alive"


def unwritable(out: StoragePath, error: OSError | StorageError) -> SatarcError:
    cause = error if isinstance(error, OSError) else error.__cause__ or error
    is_transient = error.transient if isinstance(error, StorageError) else False
    reason = getattr(cause, "strerror", None) or cause
    return (SatarcError if is_transient else UsageError)(f"{out}: cannot write the output here: {reason}")


def pauses(seconds: float) -> Iterator[None]:
    """Yield after ever longer pauses, until the time is up. They are uneven, so that two rivals do not keep in step."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while (left := deadline - time.monotonic()) > 0:
        time.sleep(min(pause * random.uniform(0.5, 1), left))
        pause = min(2 * pause, _LONGEST_PAUSE)
        yield


def try_to_lock(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
        return True
    return False


def has_ended(host: str, pid: int) -> bool:
    """Say whether a process is known to be gone, which only its own host can tell."""
    try:
        if host == socket.gethostname():
            with suppress(PermissionError):
                os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


class Leases:
    def __init__(self, out: StoragePath) -> None:
        self._out, self._folder, self._stack = out, out / SHARED, ExitStack()
        self._writing, self._renewed, self._has_lapsed = threading.Lock(), time.time(), False
        self.run = uuid4().hex
        self.held: set[str] = set()
        self.others: dict[str, dict[str, Any]] = {}
        """The host, the process and the subjects of each other live run, as of the last look."""
        self.names: list[str] = []
        """All that was in the shared folder then."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                if isinstance(self._folder, LocalPath):
                    stack.enter_context(self._alive(self._folder.path / f"{self.run}{_ALIVE}"))
                stack.callback(self._remove_files, self.run)
                self._announce(self.held)
            except StorageError as error:
                raise unwritable(self._out, error) from None
            if isinstance(self._folder, RemotePath):
                stack.enter_context(self._renewing())
            self.look()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @contextmanager
    def _alive(self, path: Path) -> Iterator[None]:
        with storage_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("wb")
        with file:
            with storage_errors(path):
                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    @contextmanager
    def _renewing(self) -> Iterator[None]:
        def keep_renewing() -> None:
            while not done.wait(LEASE_SECONDS / 6):
                with suppress(StorageError, SatarcError):
                    self._announce()

        done, renewer = threading.Event(), threading.Thread(target=keep_renewing, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()

    def _remove_files(self, run: str) -> None:
        with suppress(StorageError):
            if isinstance(self._folder, RemotePath):
                self._folder.remove_files([f"{run}{_CLAIMS}"])
            else:
                for suffix in (_CLAIMS, f"{_CLAIMS}.new", _ALIVE):
                    (self._folder / f"{run}{suffix}").remove()

    def _announce(self, subjects: set[str] | None = None) -> None:
        with self._writing:
            self.confirm()
            self.held, now = self.held if subjects is None else subjects, time.time()
            claims = json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "subjects": sorted(self.held)})
            file = self._folder / f"{self.run}{_CLAIMS}"
            if isinstance(file, LocalPath):
                # It need not outlast a power cut, so it is not flushed as `replace` would.
                (new := LocalPath(f"{file}.new")).write(claims.encode())
                with storage_errors(file):
                    new.path.replace(file.path)
            else:
                file.write(claims.encode())
            self._renewed = now

    def confirm(self) -> None:
        """Raise if the other runs may have taken this one for dead. Call it before changing a store."""
        self._has_lapsed |= isinstance(self._folder, RemotePath) and time.time() - self._renewed > LEASE_SECONDS * 0.75
        if self._has_lapsed:
            raise SatarcError(f"{self._out}: this run could not renew its lease, so it stops; run it again")

    def look(self) -> None:
        """Read the other runs' files, and remove those of the dead. Write something first, if it must be current."""
        listing = self._folder.listing() if isinstance(self._folder, RemotePath) else []
        self.names = sorted(item.name for item in listing) or self._folder.children()
        renewed = {item.name: item.file.modified for item in listing if item.file}
        self.others = {}
        for name in (name for name in self.names if name.endswith(_CLAIMS) and not name.startswith(self.run)):
            run = name.removesuffix(_CLAIMS)
            is_late = max(renewed.values(), default=0) - renewed.get(name, 0) > LEASE_SECONDS
            claims = None if is_late else self._read(name)
            if claims and self._is_alive(run, claims):
                self.others[run] = claims
            else:
                self._remove_files(run)

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self._folder / name).read()))
        except ValueError:  # A power cut can leave it empty.
            return None
        except StorageError as error:
            if isinstance(error.__cause__, FileNotFoundError):
                return None
            raise

    def _is_alive(self, run: str, claims: dict[str, Any]) -> bool:
        if not isinstance(self._folder, LocalPath):
            return not has_ended(claims["host"], claims["pid"])
        path = self._folder.path / f"{run}{_ALIVE}"
        with storage_errors(path), suppress(FileNotFoundError), path.open("rb") as file:
            return not try_to_lock(file.fileno(), fcntl.LOCK_SH)
        return False

    def _claimed(self) -> set[str]:
        return {subject for claims in self.others.values() for subject in claims["subjects"]}

    def take(self, subjects: Collection[str]) -> set[str]:
        """Take those of the subjects that are free, and return all of them that this run then holds."""
        if wanted := set(subjects) - self.held:
            self._announce(self.held | wanted)
            self.look()
            if taken := wanted & self._claimed():
                self._announce(self.held - taken)
        return self.held & set(subjects)

    def wait_for_any(self, subjects: Collection[str], seconds: float, tell: Callable[[str], object]) -> set[str]:
        """Like `take`, but wait for one at least. Return none if the time runs out."""
        if (taken := self.take(subjects)) or not subjects:
            return taken
        tell(f"waiting for another run ({self.holders(subjects)})")
        for _ in pauses(seconds):
            self._announce()
            self.look()
            if taken := self.take(set(subjects) - self._claimed()):
                break
        return taken

    def release(self, subjects: Collection[str]) -> None:
        if self.held & set(subjects):
            self._announce(self.held - set(subjects))

    def holders(self, subjects: Collection[str]) -> str:
        rivals = (claims for claims in self.others.values() if not set(subjects).isdisjoint(claims["subjects"]))
        return ", ".join(sorted(f"process {claims['pid']} on {claims['host']}" for claims in rivals)) or "just started"
