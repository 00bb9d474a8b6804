"""The estimate of what a run writes, and the warning about a disk that is too small."""

import os
from types import SimpleNamespace

import pytest

from satarc import convert
from satarc.flows.cli import main
from tests.outputs import stores


def assert_is_near(foreseen, out):
    written = [path for store in stores(out, suffix=".zarr*") for path in (store, *store.rglob("*"))]
    assert 0.5 < foreseen.estimated_files / len(written) < 2
    assert 0.5 < foreseen.estimated_bytes / sum(path.stat().st_size for path in written if path.is_file()) < 2


@pytest.mark.parametrize("source", ["sem2/built", "grb/built/g17_meso_glm.cadu"])
def test_estimate_is_within_a_factor_of_two(reference, out, source):
    foreseen = convert(reference / source, out, dry_run=True, workers=1)
    convert(reference / source, out, workers=1)
    assert_is_near(foreseen, out)


def test_dry_run_counts_one_file_for_each_zip_and_measures_what_it_would_copy(archive, out, capsys):
    assert main(["convert", str(archive), "--out", str(out), "--format", "zip", "--dry-run"]) == 0
    assert " in 3 files and folders\n" in capsys.readouterr().out
    convert(archive, out, format="zip")
    foreseen = convert(out=out, format="zarr", dry_run=True)
    convert(out=out, format="zarr")
    assert_is_near(foreseen, out)
    assert convert(archive, out, dry_run=True).estimated_files == 0


@pytest.mark.parametrize(
    ("disk", "format", "expected"),
    [
        ({"f_bavail": 1}, "zip", ["its disk has 512 B free"]),
        ({"f_favail": 10}, "zarr", ["its disk has 10 inodes free"]),
        ({"f_favail": 10}, "zip", []),
        ({"f_favail": 0, "f_files": 0}, "zarr", []),
    ],
    ids=["bytes", "inodes", "zips fit", "no limit of inodes"],
)
def test_run_warns_of_a_disk_that_will_not_hold_it_and_goes_on(archive, out, monkeypatch, disk, format, expected):
    roomy = {"f_frsize": 512, "f_blocks": 10**9, "f_bavail": 10**9, "f_files": 10**9, "f_favail": 10**9}
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(**roomy | disk))
    summary = convert(archive, out, format=format, workers=1)
    assert [warning.message.partition(", and ")[2].partition(";")[0] for warning in summary.warnings] == expected
    assert len(summary.written) == 3
