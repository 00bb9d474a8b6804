"""S3, through moto's server on loopback."""

import errno
import os
from uuid import uuid4

import fsspec
import pytest
import xarray as xr

from satarc import SatarcError, UsageError, convert
from satarc.pipeline.commands import status
from satarc.pipeline.commands.reproduce import reproduce_store
from satarc.pipeline.commands.verify import verify_output
from satarc.pipeline.compute import driver
from satarc.pipeline.compute.jobs import attempt
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.output import guard
from satarc.pipeline.output.integrity import read_back
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.scan import Scanner
from satarc.writers.storage import RemotePath, StorageError, storage_path
from tests.outputs import periods, published_bytes
from tests.processes import run

pytestmark = pytest.mark.slow

DAY_ONE = "toy-table/unknown/2021/toy-table_unknown_20210401.zarr"


@pytest.fixture
def uploaded(archive, bucket):
    fsspec.filesystem("s3").put(f"{archive}/", f"{bucket}/raw/", recursive=True)
    return f"{bucket}/raw"


def _download(url, folder):
    fsspec.filesystem("s3", use_listings_cache=False).get(f"{url}/", f"{folder}/", recursive=True)
    return folder


def test_s3_in_and_out_gives_the_bytes_of_a_local_run_and_leaks_no_credential(toy, archive, out, bucket, tmp_path):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    fsspec.filesystem("s3").put(f"{archive}/", f"{bucket}/raw/", recursive=True)
    convert(archive, out, format="both")
    done = run("satarc", "convert", f"{bucket}/raw", "--out", f"{bucket}/raw/out", "--format", "both", "--workers", 2)
    assert done.returncode == 0, done.stdout + done.stderr
    copy = _download(f"{bucket}/raw/out", tmp_path / "copy")
    assert published_bytes(copy) == published_bytes(out)
    assert sorted(path.name for path in (copy / ".satarc").iterdir()) == ["catalog.sqlite", "runs"]
    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    assert secret not in done.stdout + done.stderr
    assert not any(secret.encode() in path.read_bytes() for path in copy.rglob("*") if path.is_file())

    store = f"{bucket}/raw/out/{DAY_ONE}"
    xr.testing.assert_identical(xr.open_zarr(store).load(), xr.open_zarr(out / DAY_ONE).load())
    again = convert(f"{bucket}/raw/*.toy", f"{bucket}/raw/out", format="both")
    assert (again.indexed, again.written, again.unchanged) == (0, [], 4)
    assert verify_output(f"{bucket}/raw/out", Compute(), Supervisor()).is_intact
    assert reproduce_store(store).identical
    assert len(status.status(f"{bucket}/raw/out")["runs"]) == 2


def test_large_source_is_read_by_ranges(uploaded, out, monkeypatch):
    monkeypatch.setattr(unpack, "_FETCHED_WHOLE", 0)
    real, sizes = RemotePath.read, []
    monkeypatch.setattr(RemotePath, "read", lambda *arguments: sizes.append(arguments[2:]) or real(*arguments))
    assert periods(convert(f"{uploaded}/c.toy", out).written) == ["20210405"]
    assert (16,) in sizes and () not in sizes


@pytest.mark.parametrize("changes", [0, 1, 2])
def test_crash_while_publishing_leaves_a_whole_store_or_none(toy, archive, out, bucket, tmp_path, changes):
    import s3fs

    url = f"{bucket}/out"
    convert(archive / "a.toy", url)
    toy.write(archive / "a.toy", ["2021-04-01T01", "2021-04-01T02", "2021-04-01T03"], value=6)
    real, made = s3fs.S3FileSystem._call_s3, []

    async def dying(self, method, *args, **kwargs):
        if method in ("copy_object", "delete_objects") and ".satarc/" not in str(kwargs.get("Key") or kwargs["Delete"]):
            made.append(method)
        if len(made) > changes and method != "head_object":
            raise PermissionError("the process is gone")
        return await real(self, method, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SatarcError):
        patch.setattr(s3fs.S3FileSystem, "_call_s3", dying)
        convert(archive / "a.toy", url)
    store = storage_path(url) / DAY_ONE
    assert (store / "zarr.json").stat() is None or read_back(store).fault == ""
    for name in (shared := storage_path(url) / ".satarc/shared").children():
        if name.endswith(".claims"):  # They name this process, which lives on.
            (shared / name).remove()
    convert(archive / "a.toy", url)
    convert(archive / "a.toy", out)
    assert published_bytes(_download(url, tmp_path / "copy")) == published_bytes(out)
    assert (storage_path(url) / ".satarc/staging").children() == []


def test_bucket_that_does_not_exist_is_a_usage_error(archive, out, bucket):
    absent = f"s3://{uuid4().hex}"
    with pytest.raises(UsageError, match="no such file or folder"):
        convert(f"{absent}/raw", out)
    with pytest.raises(UsageError, match="cannot write the output here"):
        convert(archive, f"{absent}/out")


def _intercept(monkeypatch, change):
    """Let `change` alter or refuse the answer to each S3 request."""
    import s3fs

    async def call_s3(self, method, *args, real=s3fs.S3FileSystem._call_s3, **kwargs):
        return change(method, kwargs, await real(self, method, *args, **kwargs))

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call_s3)


def test_etags_that_are_quoted_only_in_head_hold_no_file_back(uploaded, out, monkeypatch):
    def unquote(method, request, answer):
        for item in answer.get("Contents", []):
            item["ETag"] = item["ETag"].strip('"')
        return answer

    _intercept(monkeypatch, unquote)
    summary = convert(uploaded, out)
    assert (len(summary.written), summary.waiting) == (3, [])


@pytest.mark.parametrize("source", ["", "/*/*.toy"])
def test_listing_that_gets_a_503_is_not_an_empty_folder(bucket, monkeypatch, no_retry_delay, source):
    for name in ("0600/a.toy", "1800/b.toy"):
        (storage_path(bucket) / "raw" / name).write(b"bytes")

    def refuse(method, request, answer):
        if request.get("Prefix") == "raw/0600/":
            raise OSError(errno.EBUSY, "Service Unavailable")
        return answer

    _intercept(monkeypatch, refuse)
    scanner = Scanner([f"{bucket}/raw{source}"])
    assert [found[0].removeprefix(bucket) for found in scanner] == ["/raw/0600", "/raw/1800/b.toy"]
    assert (scanner.covers(f"{bucket}/raw/0600/a.toy"), scanner.covers(f"{bucket}/raw/1800/c.toy")) == (False, True)


def test_object_that_is_replaced_while_it_is_open_is_a_storage_error(bucket):
    file = storage_path(bucket) / "day.nc"
    file.write(bytes(3 << 20))
    with pytest.raises(StorageError), file.open() as opened:
        opened.read(10)
        file.write(b"\1" * (3 << 20))
        opened.read()


def test_output_with_brackets_leaves_its_namesake_alone(archive, bucket):
    (theirs := storage_path(bucket) / "run1/.satarc/staging/theirs").write(b"kept")
    assert convert(archive / "c.toy", f"{bucket}/run[1]", format="both").exit_status == 0
    assert verify_output(f"{bucket}/run[1]", Compute(), Supervisor()).is_intact
    assert theirs.read() == b"kept"


def test_netcdf_file_that_gets_a_503_is_unchecked_and_not_corrupt(archive, bucket, monkeypatch, no_retry_delay):
    def refuse(method, request, answer):
        if method == "get_object" and request["Key"].endswith(".nc"):
            raise OSError(errno.EBUSY, "Service Unavailable")
        return answer

    convert(archive / "c.toy", f"{bucket}/out", format="netcdf")
    with monkeypatch.context() as patch:
        _intercept(patch, refuse)
        result = verify_output(f"{bucket}/out", Compute(), Supervisor())
    assert (result.corrupt, len(result.unchecked)) == ([], 1)
    assert convert(archive / "c.toy", f"{bucket}/out", format="netcdf").written == []


@pytest.fixture
def shipped(monkeypatch):
    """The calls that were given to workers. `hook` may raise in place of any."""
    calls = []

    def make_calls(own, seconds, real=driver.make_calls):
        for call in own:
            calls.append(call)
            make_calls.hook(call)
        return real(own, seconds)

    make_calls.hook, make_calls.calls = lambda call: None, calls
    monkeypatch.setattr(driver, "make_calls", make_calls)
    return make_calls


def _is_copy(call):
    return getattr(getattr(call, "func", None), "__name__", "") == "copy_files"


def _values(store):
    assert read_back(store).fault == ""
    return xr.open_zarr(store.url).value.values.tolist()


def test_driver_copies_only_root_metadata_and_no_late_worker_can_change_a_store(
    toy, archive, bucket, shipped, monkeypatch
):
    url, real, by_driver = f"{bucket}/out", RemotePath.copy_to, set()
    monkeypatch.setattr(
        RemotePath, "copy_to", lambda source, target: by_driver.add(target.name) or real(source, target)
    )
    for value in (1, 6, 7):
        toy.write(archive / "a.toy", ["2021-04-01T01"], value=value)
        assert convert(archive / "a.toy", url).exit_status == 0
    copies = list(filter(_is_copy, shipped.calls))
    assert (by_driver, len(copies)) == ({"zarr.json"}, 7)
    for call in reversed(copies):  # A copy is sent only once the one that it reads from has been made.
        attempt(call)
    assert (_values(storage_path(url) / DAY_ONE), (storage_path(url) / ".satarc/replaced").files()) == ([7], {})


@pytest.mark.parametrize("ending", ["interrupted", "killed"])
def test_worker_of_a_run_that_ended_while_replacing_a_store_cannot_spoil_the_old_one(
    toy, archive, bucket, shipped, ending
):
    url = f"{bucket}/out"
    store = storage_path(url) / DAY_ONE
    convert(archive / "a.toy", url)
    toy.write(archive / "a.toy", ["2021-04-01T01", "2021-04-01T02"], value=6)

    def refuse(*arguments):
        raise StorageError("the process is gone")

    def stop(call):
        if _is_copy(call) and call.args[1] == store:
            if ending == "killed":
                for method in ("remove", "remove_files", "copy_to", "copy_files"):
                    patch.setattr(RemotePath, method, refuse)
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shipped, "hook", stop)
        convert(archive / "a.toy", url)
    late = shipped.calls[-1]
    if ending == "killed":
        assert (store / "zarr.json").stat() is None
        shared = storage_path(url) / ".satarc/shared"
        shared.remove_files([name for name in shared.children() if name.endswith(".claims")])
        with pytest.MonkeyPatch.context() as patch:
            # The worker comes just as the next run has put the old store back.
            patch.setattr(guard, "recover", lambda *places, real=guard.recover: (real(*places), attempt(late)))
            convert(archive / "c.toy", url)
    attempt(late)
    assert _values(store) == [1, 1]
