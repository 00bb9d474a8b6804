"""One run at a time on an output. The lock of a dead run never blocks for long."""

import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.paths import STATE
from satarc.writers.storage import LocalPath, RemotePath, StorageError, StoragePath, storage_errors

LEASE_SECONDS = 120.0


@contextmanager
def locked(out: StoragePath) -> Iterator[Callable[[], None]]:
    """Hold the output. The function given raises if it is no longer held; call it before changing a store."""
    lock = out / STATE / "lock"
    if isinstance(lock, RemotePath):
        with _Lease(out, lock).held() as confirm:
            yield confirm
    elif isinstance(lock, LocalPath):
        with _file_lock(out, lock):
            yield lambda: None


def _busy(out: StoragePath, holder: str) -> SatarcError:
    return SatarcError(f"{out}: another run is writing here ({holder}); wait for it to end, then run again")


@contextmanager
def _file_lock(out: StoragePath, lock: LocalPath) -> Iterator[None]:
    """The kernel lets go of this lock when its process ends, however it ends."""
    try:
        lock.path.parent.mkdir(parents=True, exist_ok=True)
        file = lock.path.open("ab+", buffering=0)
    except OSError as error:
        raise UsageError(f"{out}: cannot write the output here: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            file.truncate(0)
            file.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
        except BlockingIOError:
            raise _busy(out, lock.read().decode(errors="replace")) from None
        except OSError as error:
            raise SatarcError(f"{lock}: cannot lock the output: {error.strerror}") from None
        yield


class _Lease:
    """Object storage has no locks. This is an object, created only if there is none, that its holder keeps renewing."""

    def __init__(self, out: StoragePath, lock: RemotePath) -> None:
        self._out, self._lock = out, lock
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid4().hex}

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        try:
            is_created = self._create()
        except StorageError as fault:
            raise UsageError(f"{self._out}: cannot write the output here: {fault.__cause__}") from None
        if not is_created:
            rival = self._read()
            if rival and not self._is_dead(rival):
                raise _busy(self._out, f"process {rival['pid']} on {rival['host']}")
            self._lock.remove()
            if not self._create():
                raise _busy(self._out, "it has just started")
        done = threading.Event()
        renewer = threading.Thread(target=self._keep_renewing, args=[done], daemon=True)
        renewer.start()
        try:
            yield self._confirm
        finally:
            done.set()
            renewer.join()
            with suppress(StorageError):
                if self._is_mine():
                    self._lock.remove()

    def _document(self) -> bytes:
        return json.dumps(self._holder | {"renewed": time.time()}).encode()

    def _create(self) -> bool:
        if self._lock.stat():
            return False
        filesystem, path = self._lock.resolve()
        with storage_errors(self._lock), suppress(FileExistsError):
            filesystem.pipe_file(path, self._document(), mode="create")
            return True
        return False

    def _read(self) -> dict[str, Any]:
        with suppress(ValueError):
            return dict(json.loads(self._lock.read())) if self._lock.stat() else {}
        return {}

    def _is_mine(self) -> bool:
        return self._read().get("token") == self._holder["token"]

    def _is_dead(self, rival: dict[str, Any]) -> bool:
        if rival["host"] == self._holder["host"]:
            try:
                os.kill(rival["pid"], 0)
            except OSError as error:
                if isinstance(error, ProcessLookupError):
                    return True
        return bool(time.time() - rival["renewed"] > LEASE_SECONDS)

    def _keep_renewing(self, done: threading.Event) -> None:
        while not done.wait(LEASE_SECONDS / 6):
            with suppress(StorageError):
                if self._is_mine():
                    self._lock.write(self._document())

    def _confirm(self) -> None:
        if not self._is_mine():
            raise SatarcError(f"{self._out}: another run has taken over the output, so this one stops")
