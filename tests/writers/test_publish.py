"""Publishing, with an error or a crash at every step, on a local disk and on S3."""

import errno
import itertools
import os
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
import s3fs

from satarc.pipeline.compute.pool import Failure, Pool
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.output.remote_copy import publish_through_workers
from satarc.writers import publish as publishing
from satarc.writers.publish import recover, withdraw
from satarc.writers.storage import LocalPath, StorageError, storage_path

STORE = "product/2021/day.zarr"
OLD = {"zarr.json": b"old root", "x/c.0": b"unchanged", "x/c.1": b"old", "x/c.2": b"stale"}
NEW = {"zarr.json": b"new root", "x/c.0": b"unchanged", "x/c.1": b"new"}
S3_CHANGES = ("copy_object", "delete_object", "delete_objects")


def publish(staged, target, backup):
    """Publish as the guard does: a folder on object storage through a job, and all else directly."""
    if isinstance(staged, LocalPath) or not staged.name.endswith(".zarr"):
        publishing.publish(staged, target, backup)
        return
    job = publish_through_workers(staged, target, backup, lambda: None, partial(recover, target, backup))
    try:
        Pool(Compute(workers=1)).drive([job])
    except Failure as failure:
        raise StorageError(failure.reason) from failure


def fill(folder, files):
    for key, data in files.items():
        (folder / key).write(data)


def held(folder):
    if isinstance(folder, LocalPath):
        files = filter(Path.is_file, folder.path.rglob("*"))
        return {str(file.relative_to(folder.path)): file.read_bytes() for file in files}
    filesystem, path = folder.resolve()
    return {key.removeprefix(f"{path}/"): filesystem.cat_file(key, start=0) for key in filesystem.find(path)}


def prepare(out, old=OLD):
    staged, target, backup = out / "staging/store.zarr", out / STORE, out / "replaced" / STORE
    fill(staged, NEW)
    fill(target, old)
    return staged, target, backup


@contextmanager
def failing(step, *, for_good):
    """Fail one change to the storage. With `for_good` all later ones fail too, which is what a crash leaves."""
    counter, failed = itertools.count(), []

    def count():
        if (number := next(counter)) == step or (for_good and number > step):
            failed.append(number)
            raise OSError(errno.EIO, "Input/output error")

    def counted(real):
        return lambda *args, **kwargs: count() or real(*args, **kwargs)

    async def call_s3(self, method, *args, real=s3fs.S3FileSystem._call_s3, **kwargs):
        if method in S3_CHANGES:
            count()
        return await real(self, method, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace", "mkdir", "rmdir", "unlink", "fsync"):
            patch.setattr(os, name, counted(getattr(os, name)))
        patch.setattr(publishing, "_exchange", counted(publishing._exchange))
        patch.setattr(s3fs.S3FileSystem, "_call_s3", call_s3)
        yield failed


@pytest.fixture(params=["exchange", "renames", "s3"])
def root(request, tmp_path, monkeypatch):
    if request.param == "renames":
        monkeypatch.setattr(publishing, "_exchange", lambda first, second: False)
    return storage_path(request.getfixturevalue("bucket") if request.param == "s3" else tmp_path)


def test_error_at_any_step_puts_the_old_store_back(root):
    for step in itertools.count():
        staged, target, backup = prepare(root / str(step))
        expected = OLD
        with failing(step, for_good=False) as failed, suppress(StorageError):
            publish(staged, target, backup)
            expected = NEW
        assert held(target) == expected
        if not failed:
            break
    assert (step > 1, expected, held(backup)) == (True, NEW, {})


def test_crash_at_any_step_is_recovered_to_a_whole_store(root):
    for step in itertools.count():
        out = root / str(step)
        staged, target, backup = prepare(out)
        with failing(step, for_good=True) as failed, suppress(StorageError):
            publish(staged, target, backup)
        seen = held(target)
        assert seen in (OLD, NEW) or "zarr.json" not in seen
        (out / "staging").remove()
        recover(target, backup)
        assert held(target) == (NEW if seen == NEW else OLD)
        assert held(backup) == {}
        if not failed:
            break
    assert step > 1


def test_recovery_that_crashes_at_any_step_can_be_repeated(root):
    for step in itertools.count():
        target, backup = root / f"{step}/{STORE}", root / f"{step}/replaced/{STORE}"
        fill(backup, OLD)
        fill(target, {"x/c.1": b"new", "x/c.3": b"new"})
        with failing(step, for_good=True) as failed, suppress(StorageError):
            recover(target, backup)
        recover(target, backup)
        assert (held(target), held(backup)) == (OLD, {})
        if not failed:
            break
    assert step > 1


def test_part_of_a_backup_is_never_put_back(root):
    fill(root / "replaced" / STORE, {"x/c.0": b"left over"})
    recover(root / STORE, root / "replaced" / STORE)
    assert held(root) == {}


def test_single_file_is_replaced(root):
    fill(root, {"staged.nc": b"new", "day.nc": b"old"})
    publish(root / "staged.nc", root / "day.nc", root / "replaced/day.nc")
    assert (root / "day.nc").read() == b"new"


@pytest.mark.parametrize("old", [{}, OLD])
@pytest.mark.parametrize("root", ["exchange", "renames"], indirect=True)
def test_folders_are_synced_once_the_new_store_is_in_them(root, old, monkeypatch):
    staged, target, backup = prepare(root, old)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, held(target))))
    publish(staged, target, backup)
    assert (target.path.parent.stat().st_ino, NEW) in synced
    if not old:
        assert {root.path.stat().st_ino, (root.path / "product").stat().st_ino} <= {inode for inode, _ in synced}


def test_only_keys_that_differ_are_copied_while_the_store_has_no_root(bucket, monkeypatch):
    staged, target, backup = prepare(storage_path(bucket))
    real, changes = s3fs.S3FileSystem._call_s3, []

    async def call_s3(self, method, *args, **kwargs):
        if method in S3_CHANGES:
            keys = [item["Key"] for item in kwargs.get("Delete", {"Objects": [kwargs]})["Objects"]]
            changes.extend(f"{method[:4]} {key.removeprefix(STORE)}" for key in keys if key.startswith(STORE))
        return await real(self, method, *args, **kwargs)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call_s3)
    publish(staged, target, backup)
    assert changes == ["dele /zarr.json", "dele /x/c.2", "copy /x/c.1", "copy /zarr.json"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [({"Errors": [{"Key": "x/c.2", "Code": "InternalError"}]}, "cannot delete x/c.2"), ({}, "x/c.2 is not as it is")],
)
def test_stale_chunk_that_is_not_deleted_never_shows_in_the_new_store(bucket, monkeypatch, answer, message):
    staged, target, backup = prepare(storage_path(bucket))
    real = s3fs.S3FileSystem._call_s3

    async def call_s3(self, method, *args, **kwargs):
        if method == "delete_objects" and kwargs["Delete"]["Objects"] == [{"Key": f"{STORE}/x/c.2"}]:
            return answer
        return await real(self, method, *args, **kwargs)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call_s3)
    with pytest.raises(StorageError, match=message):
        publish(staged, target, backup)
    assert held(target) == OLD


def test_brackets_in_a_path_are_no_glob(root):
    neighbour = prepare(root / "run1")[1]
    staged, target, backup = prepare(root / "run[1]")
    publish(staged, target, backup)
    assert held(target) == NEW
    withdraw(target, root / "run[1]/trash")
    (root / "run[1]").remove()
    assert (root.children(), held(neighbour)) == (["run1"], OLD)
