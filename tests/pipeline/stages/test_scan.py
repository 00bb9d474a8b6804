"""The scan never takes a place that it could not list for an empty one."""

import errno
import glob
import os

import pytest

from satarc import UsageError
from satarc.pipeline.stages.scan import Scanner, Unscanned
from satarc.writers.storage import storage_path
from tests.bundles import zip_of
from tests.servers import http_server

pytestmark = pytest.mark.usefixtures("no_retry_delay")


@pytest.fixture
def raw(tmp_path):
    for name in ("a/1.dat", "a/deep/2.dat", "a/.hidden.dat", "b/3.dat", "b/4.txt", "5.dat"):
        storage_path(tmp_path / "raw" / name).write(b"bytes")
    return tmp_path / "raw"


def scan(*sources, out=None):
    """Return the scanner, the names of the files that it found, and the places that failed."""
    scanner = Scanner(list(map(str, sources)), out)
    found = list(scanner)
    names = sorted(item[0].rpartition("/")[2] for item in found if not isinstance(item, Unscanned))
    return scanner, names, [item.url for item in found if isinstance(item, Unscanned) and item.failed]


def refuse(monkeypatch, call, path, code, times=1000):
    """Permissions would not stop root, who runs the tests in many containers."""
    real, left = getattr(os, call), [code] * times

    def refusing(given, *arguments, **options):
        if str(given) == str(path) and left:
            raise OSError(left.pop(), os.strerror(code))
        return real(given, *arguments, **options)

    monkeypatch.setattr(os, call, refusing)


@pytest.mark.parametrize("source", ["", "*", "*/*.dat", "**/*.dat"])
@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO])
def test_folder_that_cannot_be_listed_fails_and_is_not_covered(raw, monkeypatch, source, code):
    refuse(monkeypatch, "listdir", raw / "a", code)
    scanner, names, failed = scan(raw / source)
    assert (failed, "3.dat" in names, "1.dat" in names) == ([f"{raw}/a"], True, False)
    assert (scanner.covers(f"{raw}/a/1.dat"), scanner.covers(f"{raw}/b/gone.dat")) == (False, True)


@pytest.mark.parametrize("source", ["", "*/*.dat"])
def test_transient_listing_error_is_retried(raw, monkeypatch, source):
    refuse(monkeypatch, "listdir", raw / "a", errno.ESTALE, times=3)
    _, names, failed = scan(raw / source)
    assert ("1.dat" in names, failed) == (True, [])


def test_file_whose_stat_fails_is_not_covered(raw, monkeypatch):
    refuse(monkeypatch, "stat", raw / "5.dat", errno.EIO)
    scanner, _, failed = scan(raw)
    assert (failed, scanner.covers(f"{raw}/5.dat")) == ([f"{raw}/5.dat"], False)


def test_source_under_an_unreadable_parent_is_not_called_missing(raw, monkeypatch):
    for call in ("stat", "lstat"):
        refuse(monkeypatch, call, raw / "a/1.dat", errno.EACCES)
    with pytest.raises(UsageError, match="Permission denied"):
        scan(raw / "a/1.dat")


@pytest.mark.parametrize("source", ["", "*/*.dat", "**/*.dat"])
def test_dangling_link_is_not_covered(raw, source):
    (raw / "disk").symlink_to(raw.parent / "unmounted")
    assert not scan(raw / source)[0].covers(f"{raw}/disk/6.dat")


def test_places_that_the_scan_leaves_out_are_not_covered(raw):
    for name in ("out/x", ".satarc/x", "store/zarr.json"):
        storage_path(raw / name).write(b"")
    (raw / "link").symlink_to(raw / "a")
    scanner = scan(raw, raw / "b", out=storage_path(raw / "out"))[0]
    covered = [name for name in ("out", ".satarc", "store", "link", "a", "b") if scanner.covers(f"{raw}/{name}/x")]
    assert covered == ["a", "b"]


@pytest.mark.parametrize("pattern", ["*.dat", "*/*.dat", "**/*.dat", "[ab]/?.*", "a/.*", "*/deep/2.dat", "**/deep/*"])
def test_glob_finds_and_covers_what_pythons_finds(raw, pattern):
    expected = sorted(glob.glob(f"{raw}/{pattern}", recursive=True))  # noqa: PTH207
    (raw / "a/loop").symlink_to(raw)
    scanner = Scanner([f"{raw}/{pattern}"])
    assert [url for url, _ in scanner] == expected
    files = [f"{folder}/{name}" for folder, _, names in os.walk(raw) for name in names]
    assert sorted(filter(scanner.covers, files)) == expected
    assert sorted(url for url in files if scanner._globs[0].reaches(url)) == expected


@pytest.mark.parametrize("source", ["", "/*/*.dat"])
@pytest.mark.parametrize(("errors", "is_listed"), [(2, True), (100, False)])
def test_web_folder_that_gets_a_503_is_retried_and_then_not_covered(raw, source, errors, is_listed):
    with http_server(raw) as server:
        server.refusals["/a/"] = [503] * errors
        scanner, names, failed = scan(server.url + source)
        assert ("1.dat" in names, scanner.covers(f"{server.url}/a/gone.dat")) == (is_listed, is_listed)
        assert failed == ([] if is_listed else [f"{server.url}/a"])


def test_web_source_that_gets_a_503_is_a_failure_and_not_a_mistyped_name(raw):
    with http_server(raw) as server:
        server.refusals["/5.dat"] = [503] * 100
        scanner, names, failed = scan(f"{server.url}/5.dat", f"{server.url}/b/3.dat")
        assert (names, failed, scanner.covers(f"{server.url}/5.dat")) == (["3.dat"], [f"{server.url}/5.dat"], False)


def test_file_that_an_index_page_does_not_link_to_is_not_taken_for_deleted(raw):
    (raw / "b/index.html").write_text("<html>Down for maintenance</html>")
    with http_server(raw) as server:
        assert not scan(f"{server.url}/b")[0].covers(f"{server.url}/b/3.dat")


def test_folder_in_a_zip_url_is_refused_by_name_and_a_file_is_read(tmp_path):
    (tmp_path / "a.zip").write_bytes(zip_of({"raw/1.dat": b"bytes"}))
    assert [file.size for _, file in Scanner([f"zip://raw/1.dat::{tmp_path}/a.zip"])] == [5]
    with pytest.raises(UsageError, match="give the zip file itself"):
        scan(f"zip://raw::{tmp_path}/a.zip")
