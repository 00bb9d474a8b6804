"""Leaving files and folders out."""

import os

import fsspec
import pytest
import xarray as xr

from satarc import convert
from satarc.flows.cli import main
from satarc.pipeline.commands.safe_to_delete import safe_to_delete
from satarc.pipeline.commands.status import status
from satarc.pipeline.config.exclusions import Exclusions
from satarc.pipeline.config.loading import load_settings
from tests.outputs import published_bytes, stores


@pytest.mark.parametrize(
    ("glob", "is_excluded"),
    [("*.part", True), ("*.PART", False), ("a[1].part", True), ("old", True), ("old/", True), ("ol", False),
     ("2021/old", True), ("021/old", False), ("*/old/*", True), ("2021/**/old", True), ("/tmp/raw/2021", True),
     ("/raw/2021", False), ("tmp*", False), ("raw", True), ("/tmp", True)],
)  # fmt: skip
def test_glob_matches_a_name_the_end_of_a_path_or_a_whole_path(glob, is_excluded):
    assert ("/tmp/raw/2021/old/a[1].part" in Exclusions([glob], ["/tmp/raw"])) == is_excluded


def test_globs_come_from_the_file_and_the_environment(tmp_path, monkeypatch):
    (config := tmp_path / "site.toml").write_text('sources = "raw"\nout = "out"\nexclude = ["./raw/old", "*.Part"]')
    assert load_settings(config).exclude == (f"{tmp_path}/raw/old", "*.Part")
    monkeypatch.setenv("SATARC_EXCLUDE", "a, B")
    assert load_settings(config).exclude == ("a", "B")


@pytest.mark.parametrize("source", ["", "/**/*.toy", "/*"])
def test_excluded_folder_is_not_listed(archive, out, monkeypatch, source):
    def listdir(path, real=os.listdir):
        if str(path).endswith("lost+found"):
            raise PermissionError(13, "Permission denied")
        return real(path)

    (archive / "lost+found").mkdir()
    monkeypatch.setattr(os, "listdir", listdir)
    words = ["convert", f"{archive}{source}", "--out", str(out)]
    assert (main([*words, "--exclude", "lost+found", "--exclude", "c.*"]), len(stores(out))) == (0, 2)
    assert main(words) == 1


def test_files_behind_a_url_are_excluded_too(archive, out, tmp_path):
    for path in ("a.toy", "b.toy", "old/c.toy"):
        fsspec.filesystem("memory").pipe(f"/{tmp_path.name}/{path}", (archive / path[-5:]).read_bytes())
    assert convert(f"memory://{tmp_path.name}", out, exclude=["old", "b.toy"]).files == 1


@pytest.mark.parametrize("named", ["", "late.toy"])
def test_converted_file_that_is_excluded_is_not_read_nor_called_deleted_and_its_data_stays(
    toy, archive, out, tmp_path, named
):
    convert(archive, out)
    original = (archive / "b.toy").read_bytes()
    toy.write(archive / "b.toy", ["2021-04-01T22", "2021-04-01T23", "2021-04-02T00"], value=9)
    toy.write(archive / "late.toy", ["2021-04-01T09"], value=5)
    for settings in ({}, {"allow_shrink": True}, {"force": True}):
        summary = convert(archive / named, out, exclude="b.toy", **settings)
        assert (summary.exit_status, summary.gone, summary.removed, status(str(out))["gone"]) == (0, [], [], [])
        assert [xr.open_zarr(store).value.values.tolist() for store in stores(out)] == [[1, 1, 5, 2], [2], [3]]
    assert str(archive / "b.toy") not in safe_to_delete(str(out))
    (archive / "b.toy").write_bytes(original)
    convert(archive, out)
    convert(archive, tmp_path / "fresh")
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")
