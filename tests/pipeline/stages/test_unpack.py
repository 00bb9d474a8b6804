"""Archives as they are found: wrapped, bundled, linked and littered."""

import bz2
import gzip
import hashlib
import lzma
import os
import shutil

import ncompress
import numpy as np
import pytest

from satarc import UsageError, convert
from satarc.pipeline.stages import unpack
from tests.bundles import tar_of, zip_of
from tests.outputs import array_digests, open_only, provenance, published_bytes, stores


@pytest.fixture
def clean(archive, tmp_path):
    convert(archive, tmp_path / "clean")
    return array_digests(tmp_path / "clean")


@pytest.mark.parametrize(
    "wrap",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        # pytest may keep its parameters until exit, when nanobind would report the function itself as leaked.
        lambda data: ncompress.compress(data),
        lambda data: gzip.compress(data) + bytes(512),
    ],
    ids=["gzip", "bzip2", "xz", "compress", "padded gzip"],
)
def test_compressed_files_give_the_same_arrays_whatever_their_names(archive, out, clean, wrap):
    for file in archive.iterdir():
        file.write_bytes(wrap(file.read_bytes()))
    assert convert(archive, out).damage == []
    assert array_digests(out) == clean
    [source] = provenance(stores(out)[2])["sources"]
    assert source["sha256"] == hashlib.sha256((archive / "c.toy").read_bytes()).hexdigest()


@pytest.mark.parametrize(
    "bundle",
    [
        tar_of,
        zip_of,
        lambda members: gzip.compress(tar_of({name: lzma.compress(data) for name, data in members.items()})),
    ],
    ids=["tar", "zip", "xz in tar in gzip"],
)
def test_bundles_are_read_without_unpacking(archive, out, clean, tmp_path, bundle):
    members = {f"../../stray/{file.name}": file.read_bytes() for file in archive.iterdir()}
    (tmp_path / "bundle").write_bytes(bundle(members))
    assert convert(tmp_path / "bundle", out).recognised == 3
    assert array_digests(out) == clean
    assert provenance(stores(out)[2])["sources"][0]["name"] == "c.toy"
    assert not list(tmp_path.parent.rglob("stray"))


def test_cut_off_gzip_keeps_its_good_part(toy, tmp_path, out):
    times = np.datetime64("2021-04-01") + np.arange(5000).astype("m8[s]")
    file = toy.write(tmp_path / "day.gz", times.astype(str))
    packed = gzip.compress(file.read_bytes())
    file.write_bytes(packed[: len(packed) // 2])
    assert convert(file, out).exit_status == 0
    assert 2000 < open_only(out).sizes["time"] < 3000
    assert any("gzip stream is cut short" in item["reason"] for item in provenance(stores(out)[0])["damage"])


@pytest.mark.parametrize("keep", [1024 + 100, 1024 + 512 + 40])
def test_cut_off_tar_keeps_its_whole_members_and_says_so(archive, tmp_path, out, keep):
    bundle = tar_of({name: (archive / name).read_bytes() for name in ("c.toy", "a.toy")})
    (tmp_path / "cut.tar").write_bytes(bundle[:keep])
    summary = convert(tmp_path / "cut.tar", out)
    assert stores(out)[-1].stem.endswith("20210405")
    assert "tar bundle is damaged or cut short" in summary.failed[0].message


def test_expansion_and_nesting_past_the_limits_are_refused(archive, out, monkeypatch):
    monkeypatch.setattr(unpack, "ALWAYS_EXPANDED", 1 << 20)
    (archive / "bomb").write_bytes(bz2.compress(bytes(8 << 20)))
    (archive / "many").write_bytes(lzma.compress(zip_of({str(number): bytes(1 << 19) for number in range(8)})))
    nested = (archive / "a.toy").read_bytes()
    for _ in range(unpack.MAX_NESTING + 1):
        nested = gzip.compress(nested)
    (archive / "onion").write_bytes(nested)
    summary = convert(archive, out)
    reasons = [notice.message for notice in summary.failed]
    assert [reason.split(" the limit")[0] for reason in reasons] == ["it expands past", "its members pass", reasons[2]]
    assert ("wrapped more than 4 deep" in reasons[2], len(summary.written)) == (True, 3)


def test_odd_names_copies_and_link_loops_change_no_array(archive, out, clean, tmp_path):
    odd = archive.rename(tmp_path / "my [old] données")
    (odd / "a.toy").rename(odd / "ÅÄ (1).TXT")
    (odd / "b.toy").rename(odd / os.fsdecode(b"latin\xe9\x1b[2J"))
    (odd / "sub").mkdir()
    shutil.copy(odd / "c.toy", odd / "sub/copy of c")
    (odd / "sub/loop").symlink_to(odd)
    (odd / "sub/link").symlink_to(odd / "c.toy")
    (odd / "self").symlink_to(odd / "self")
    os.mkfifo(odd / "pipe")
    summary = convert([odd, odd / "c.toy"], out)
    assert (summary.files, summary.failed, array_digests(out)) == (5, [], clean)
    assert sorted(notice.message for notice in summary.skipped) == [
        "a link that leads to no file",
        "not a regular file",
    ]
    assert convert(odd, out).written == []


@pytest.mark.parametrize("inside", ["out", "."])
def test_output_inside_the_archive_is_not_read_back(archive, inside):
    convert(archive, archive / inside, format="both")
    again = convert(archive, archive / inside, format="both")
    assert (again.recognised, again.written, again.failed) == (3, [], [])


def test_own_output_is_named_as_such(archive, out, tmp_path):
    convert(archive, out, format="both")
    summary = convert(out, tmp_path / "second")
    assert {"satarc's own output", "a Zarr store, not a raw file"} <= {notice.message for notice in summary.skipped}
    assert (summary.recognised, summary.exit_status) == (0, 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "an empty file"),
        (b"\n<!DOCTYPE html><title>403</title>", "error page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"),
        (b"\0\0\0\1Bud1" + bytes(100), "Finder"),
        (b"\0\5\x16\7" + bytes(100), "Finder"),
        (b"d41d8cd98f00b204e9800998ecf8427e  a.toy\n", "text"),
        (np.random.default_rng(1).bytes(300_000), "not a known format"),
        (bytes(300_000), "not a known format"),
    ],
    ids=range(8),
)
def test_near_miss_is_named_with_its_cause(archive, out, content, words):
    (archive / "stray").write_bytes(content)
    summary = convert(archive, out)
    assert (words in summary.skipped[0].message, summary.exit_status) == (True, 0)


def test_glob_chooses_files_and_notices_one_that_goes(archive, out):
    assert convert(archive / "[ab].*", out).files == 2
    (archive / "a.toy").unlink()
    assert "a.toy" in convert(archive / "[ab].*", out).gone[0].subject
    with pytest.raises(UsageError, match="nothing matches"):
        convert(archive / "*.h5", out)


def test_sources_are_only_read(archive, out):
    before = published_bytes(archive), [path.stat().st_ctime_ns for path in (archive, *archive.iterdir())]
    convert(archive, out)
    assert (published_bytes(archive), [path.stat().st_ctime_ns for path in (archive, *archive.iterdir())]) == before
