"""Where the kernels' machine code is kept, so that one process compiles it and all the others only load it.

numba's own cache would make every worker import numba, which takes a second and 100 MB, and it does not notice a
change in any file but a function's own. So an object file is kept instead, under a digest of all that goes into it.
"""

import fcntl
import hashlib
import os
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from satarc.readers.grb.jpeg2000.machine_code import Target

_DIGEST_SIZE = 32
_builders: list["subprocess.Popen[bytes]"] = []
"""Python warns of a process that is forgotten while it runs."""


@cache
def name_for(target: Target) -> str:
    digest = hashlib.sha256(repr([target, sys.platform, version("numba"), version("llvmlite")]).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"jpeg2000-{digest.hexdigest()[:24]}"


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("SATARC_CACHE_DIR"):
        yield Path(chosen)
        return
    if (caches := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
        yield caches / "satarc"
    elif os.path.isdir(home := os.path.expanduser("~")):  # noqa: PTH111, PTH112 (pathlib raises where these do not)
        yield Path(home, ".cache", "satarc")
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"satarc-cache-{os.getuid()}")


def _is_trusted(folder: Path) -> bool:
    """What lies in the folder gets run, so no other user may be able to put anything there."""
    status = folder.lstat()
    return stat.S_ISDIR(status.st_mode) and status.st_uid in (os.getuid(), 0) and not status.st_mode & 0o022


def read(name: str) -> bytes | None:
    """A folder need not be writable for this. A file that does not match its digest counts as missing."""
    for folder in _candidates():
        with suppress(OSError):
            if _is_trusted(folder):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[_DIGEST_SIZE:]).digest() == content[:_DIGEST_SIZE]:
                    return content[_DIGEST_SIZE:]
    return None


def write(path: Path, code: bytes) -> None:
    """The caller holds the lock."""
    partial = path.with_suffix(".partial")
    partial.write_bytes(hashlib.sha256(code).digest() + code)
    partial.chmod(0o644)
    partial.replace(path)


def writable_folder() -> Path | None:
    """Return the first folder in which a file can be made and locked."""
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_trusted(folder):
                with tempfile.TemporaryFile(dir=folder) as probe:
                    fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return folder
    return None


def build_in_background(target: Target) -> None:
    """Start a process that compiles, unless one is at work or has failed before. It may outlive this one."""
    if not (folder := writable_folder()) or (path := folder / name_for(target)).with_suffix(".failed").exists():
        return
    with suppress(OSError), path.with_suffix(".lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The child inherits the lock, and so holds it for exactly as long as it lives.
        code = f"from {__package__}.build import Path, Target, build; build({target!r}, Path({str(path)!r}))"
        builder = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[lock.fileno()],
        )
        _builders.append(builder)
