"""Storage that does not behave: local file systems, web servers and FTP servers."""

import errno
import os
import random
import stat

import h5py
import pytest
import xarray as xr

from satarc import UsageError, convert
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.scan import contents
from satarc.writers import netcdf
from satarc.writers.storage import RemotePath, StorageError, http, is_versioned, storage_path, sync
from tests.outputs import published_bytes, stores
from tests.servers import ftp_server, http_server

DATA = random.Random(0).randbytes(300_000)
SERVERS = {"http": http_server, "ftp": ftp_server, "old ftp": lambda folder: ftp_server(folder, without=["MLSD"])}


@pytest.fixture
def served(tmp_path, monkeypatch):
    monkeypatch.setattr(http, "_hosts_without_ranges", set())
    (tmp_path / "served").mkdir()
    (tmp_path / "served/file").write_bytes(DATA)
    return tmp_path / "served"


@pytest.fixture
def web(served):
    with http_server(served) as server:
        yield server


@pytest.fixture(params=SERVERS)
def server(request, served):
    with SERVERS[request.param](served) as server:
        yield server


def test_every_way_of_reading_gives_the_bytes_of_the_file(server):
    file = storage_path(f"{server.url}/file")
    assert (file.read(), file.read(5, 10), file.read(299_990, 50)) == (DATA, DATA[5:15], DATA[299_990:])
    with file.local_copy() as path, file.open() as opened:
        opened.seek(1000)
        assert (path.read_bytes(), opened.read()) == (DATA, DATA[1000:])
    assert (storage_path(f"{server.url}/absent/file").stat(), storage_path(server.url).children()) == (None, ["file"])


def test_sources_on_a_server_give_the_bytes_of_a_local_run(server, served, archive, out, tmp_path):
    convert(archive, tmp_path / "local")
    archive.rename(served / "raw")
    assert convert(f"{server.url}/raw", out).exit_status == 0
    assert published_bytes(out) == published_bytes(tmp_path / "local")
    again = convert(f"{server.url}/r*/*.toy", out)
    assert (again.files, again.indexed, again.waiting) == (3, 0, [])


def test_change_of_equal_size_changes_the_stamp(server, served):
    file = storage_path(f"{server.url}/file")
    before = file.stat()
    os.utime(served / "file", (0, 1_600_000_000))
    assert (file.stat().modified, is_versioned(before.stamp)) == (1_600_000_000, True)
    assert file.stat().stamp != before.stamp


def test_file_without_a_time_or_etag_says_so_and_is_never_read_from_an_old_copy(web, served):
    web.gives_times = web.gives_lengths = False
    found = storage_path(f"{web.url}/file").stat()
    assert (found.size, is_versioned(found.stamp)) == (len(DATA), False)
    for data in (DATA, DATA[::-1]):
        (served / "file").write_bytes(data)
        assert [content.plain.read(0, 100) for content in contents([f"{web.url}/file"])] == [data[:100]]


def test_server_that_ignores_ranges_gives_the_right_bytes_and_sends_a_large_file_once(web, monkeypatch):
    monkeypatch.setattr(unpack, "_FETCHED_WHOLE", 0)
    web.ranges = "ignored"
    [content] = contents([f"{web.url}/file"])
    assert b"".join(data for _, data in content.plain.chunks(size=10_000)) == DATA
    assert web.requests.count(("GET", "/file")) == 2
    assert storage_path(f"{web.url}/file").read(200_000, 7) == DATA[200_000:200_007]


@pytest.mark.parametrize("ranges", ["short", "shifted"])
def test_wrong_answer_to_a_range_is_a_transient_error(web, ranges):
    web.ranges = ranges
    with pytest.raises(StorageError) as raised:
        storage_path(f"{web.url}/file").read(100, 50)
    assert raised.value.transient


def test_download_that_ends_early_is_a_transient_error_and_not_a_short_file(web, monkeypatch):
    monkeypatch.setattr(http.HttpPath, "_fetch", lambda *_: DATA[:1000])
    with pytest.raises(StorageError, match="gave 1,000 bytes, not 300,000") as raised:
        list(contents([f"{web.url}/file"]))
    assert raised.value.transient


@pytest.mark.parametrize(("status", "transient"), [(503, True), (429, True), (403, False)])
@pytest.mark.parametrize("operation", ["stat", "read", "open"])
def test_http_error_is_never_no_such_file(web, status, transient, operation):
    web.refusals["/file"] = [status] * 2
    with pytest.raises(StorageError, match=f"HTTP {status}") as raised:
        getattr(storage_path(f"{web.url}/file"), operation)()
    assert raised.value.transient == transient


@pytest.mark.parametrize(
    ("command", "status", "operation"),
    [("SIZE", 450, "stat"), ("SIZE", 550, "stat"), ("MLSD", 421, "children"), ("RETR", 451, "read")],
)
def test_ftp_error_is_never_no_such_file(served, command, status, operation):
    with ftp_server(served) as server:
        place = storage_path(server.url if operation == "children" else f"{server.url}/file")
        server.refusals[command] = [status]
        with pytest.raises(StorageError) as raised:
            getattr(place, operation)()
        assert raised.value.transient == (status < 500)
        assert getattr(place, operation)()


@pytest.mark.parametrize("good_requests", [1, 2])
def test_503_in_the_middle_of_a_netcdf_file_is_a_storage_error(web, served, good_requests):
    with h5py.File(served / "day.nc", "w") as file:
        file["padding"] = bytearray(3 << 20)
        file.attrs.update({f"attribute {number}": "text" for number in range(30)})
    web.refusals["/day.nc"] = [None] * good_requests + [503] * 20
    with pytest.raises(StorageError, match="HTTP 503"):
        netcdf.read_attrs(storage_path(f"{web.url}/day.nc"))
    with pytest.raises(StorageError, match="HTTP 503"):
        netcdf.read_schema(storage_path(f"{web.url}/day.nc"))


@pytest.mark.parametrize(("in_head", "in_listing"), [('"abc"', "abc"), ("", None)])
def test_head_and_listing_give_one_stamp(in_head, in_listing):
    head = {"size": 5, "ETag": in_head, "LastModified": "2021-04-01T00:00:07+00:00"}
    listed = {"size": 5, "ETag": in_listing, "LastModified": "2021-04-01T00:00:07.654+00:00"}
    assert RemotePath.describe(head) == RemotePath.describe(listed)


@pytest.mark.parametrize(
    ("location", "named"),
    [
        ("ftp://127.0.0.1:1/out", "ftp://"),
        ("http://127.0.0.1:1/o", "http://"),
        ("zip://out::memory://a", "a chained URL"),
    ],
)
def test_output_that_cannot_be_published_to_is_refused_by_name(archive, location, named):
    with pytest.raises(UsageError, match=f"{named} cannot hold an output"):
        convert(archive, location)


@pytest.mark.parametrize(("code", "is_ignored"), [(errno.EINVAL, True), (errno.ENOTSUP, True), (errno.EIO, False)])
def test_file_system_may_refuse_to_sync_a_folder_but_not_fail_at_it(archive, out, monkeypatch, code, is_ignored):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    if is_ignored:
        assert len(convert(archive, out).written) == 3
    else:
        with pytest.raises(OSError, match="Input/output"):
            sync(archive)


@pytest.mark.parametrize("name", [".nfs0000000000a1", "chunk"])
def test_only_an_nfs_file_may_outlast_the_removal_of_its_folder(archive, out, monkeypatch, name):
    staging = storage_path(out) / ".satarc/staging"
    for file in (name, "other"):
        (staging / "old" / file).write(b"")

    def unlink(path, real=os.unlink, **options):
        if os.fspath(path).endswith(name):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        real(path, **options)

    monkeypatch.setattr(os, "unlink", unlink)
    if name == "chunk":
        with pytest.raises(StorageError, match="busy"):
            staging.remove()
    else:
        assert convert(archive, out).exit_status == 0
    assert (staging / "old").children() == [name]


@pytest.mark.parametrize("operation", ["stat", "children"])
def test_nothing_behind_a_dangling_link_is_known_to_be_gone(tmp_path, operation):
    (tmp_path / "disk").symlink_to(tmp_path / "unmounted")
    with pytest.raises(StorageError, match="is its disk mounted"):
        getattr(storage_path(tmp_path / "disk/2021/file"), operation)()
    (tmp_path / "unmounted").mkdir()
    assert not getattr(storage_path(tmp_path / "disk/2021/file"), operation)()


@pytest.mark.parametrize("name", [os.fsdecode(b"donn\xe9es"), "back\\slash"], ids=["latin-1", "backslash"])
def test_netcdf_is_written_and_read_in_a_folder_of_any_name(archive, out, tmp_path, name):
    convert(archive / "c.toy", out, format="netcdf")
    assert convert(archive / "c.toy", tmp_path / name, format="netcdf").exit_status == 0
    assert published_bytes(tmp_path / name) == published_bytes(out)
    [file] = stores(tmp_path / name, suffix=".nc")
    for path in (file, file.with_name(name)):
        file.rename(path)
        with storage_path(path).local_copy() as usable, xr.open_dataset(usable, engine="netcdf4") as dataset:
            assert dataset.sizes["time"] == 1


def test_stores_and_their_folders_follow_the_umask(archive, out):
    before = os.umask(0o002)
    try:
        convert(archive, out, format="both")
    finally:
        os.umask(before)
    paths = [path for path in (out, *out.rglob("*")) if path.name != "catalog.sqlite"]
    assert {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in paths} == {(True, 0o775), (False, 0o664)}
