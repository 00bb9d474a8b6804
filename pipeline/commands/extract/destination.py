"""Where an extract may go, and putting it there whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from satarc.pipeline import registry
from satarc.pipeline.commands.extract.subset import is_extract
from satarc.pipeline.errors import UsageError
from satarc.pipeline.output.paths import STATE, StoreName
from satarc.writers.backends import NETCDF, ZARR
from satarc.writers.storage import LocalPath, RemotePath, StorageError, StoragePath, storage_errors, sync
from satarc.writers.zarr_store import METADATA


def check(out: StoragePath, to: StoragePath) -> None:
    """Refuse a place where writing could harm a store or a raw file, or anything else that fills a folder."""
    target, root = _real(to).url, _real(out).url
    *parents, name = target.split("/")
    inside = target.removeprefix(f"{root}/").partition("/")[0] if target.startswith(f"{root}/") else None
    if (
        inside in registry.products()
        or StoreName.parse("/".join([*parents[-3:], name]))
        or any(parent == STATE or parent.endswith(ZARR.suffix) for parent in parents)
    ):
        raise UsageError(f"{to} lies among an output's stores, or inside one; give --to another place")
    if not to.exists():
        return
    is_file, suffix = bool(to.stat()), Path(to.name).suffix.lower()
    if is_file and suffix not in (NETCDF.suffix, ZARR.suffix):
        return
    if is_file == (suffix == ZARR.suffix) or not _is_earlier_extract(to, is_file):
        raise UsageError(f"{to} exists and is not an earlier extract; remove it, or give --to another name")
    if isinstance(to, RemotePath) and not is_file:
        raise UsageError(f"{to} exists, and object storage cannot replace a folder in one step; remove it first")


def _real(path: StoragePath) -> StoragePath:
    return LocalPath(os.path.realpath(path.url)) if isinstance(path, LocalPath) else path


def _is_earlier_extract(path: StoragePath, is_file: bool) -> bool:
    with suppress(StorageError, OSError, ValueError, KeyError, TypeError):
        return is_extract((NETCDF if is_file else ZARR).read_attrs(path))
    return False


@contextmanager
def staged(to: StoragePath) -> Iterator[Path]:
    """Give a path in a scratch folder. What is written there, and to `<path>.json`, moves to `to` if all goes well."""
    to = _real(to)
    beside = to.path.parent if isinstance(to, LocalPath) else None
    with storage_errors(to):
        if beside:
            beside.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".satarc-extract-", dir=beside)
    with scratch:
        path = Path(scratch.name, "extract")
        yield path
        with storage_errors(to):
            for suffix in ".json", "":
                if (new := path.with_suffix(suffix)).exists():
                    target = type(to)(to.url + suffix)
                    _rename(new, target.path) if isinstance(target, LocalPath) else _upload(new, target)


def _rename(new: Path, target: Path) -> None:
    LocalPath(str(new)).flush()
    old = new.with_name("replaced")
    try:
        if new.is_dir() and target.exists():
            target.rename(old)
        new.replace(target)
    except BaseException:
        if old.exists() and not target.exists():
            old.rename(target)
        raise
    sync(target.parent)


def _upload(new: Path, target: StoragePath) -> None:
    if new.is_file():
        with target.local_file() as path:
            path.symlink_to(new)
        return
    # A Zarr store opens only once it has its root metadata, so that goes last.
    try:
        for file in sorted(filter(Path.is_file, new.rglob("*")), key=lambda file: file == new / METADATA):
            (target / file.relative_to(new).as_posix()).write(file.read_bytes())
    except BaseException:
        with suppress(StorageError):
            target.remove()
        raise
