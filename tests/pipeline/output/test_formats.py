"""Zips, and changing the format of an output."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr

from satarc import UsageError, convert
from satarc.flows.cli import main
from satarc.pipeline.commands.reproduce import reproduce_store
from satarc.pipeline.commands.status import status
from satarc.pipeline.output import guard
from satarc.writers.storage import StorageError
from tests.outputs import published_bytes, stores

ZIP = ".zarr.zip"


def suffixes(out):
    return sorted(path.name.partition(".")[2] for path in stores(out, "toy-*", ""))


def table(out):
    return xr.open_dataset(out, engine="satarc", product="toy-table").load()


def delete_sources(archive, out):
    for file in archive.iterdir():
        file.unlink()
    assert len(convert(archive, out).gone) == 3


def test_every_command_takes_zips(archive, out, tmp_path):
    convert(archive, tmp_path / "folders")
    assert main(["convert", str(archive), "--out", str(out), "--format", "zip"]) == 0
    assert suffixes(out) == ["zarr.zip"] * 3
    first = stores(out, suffix=ZIP)[0]
    with zarr.storage.ZipStore(first) as opened:
        xr.testing.assert_identical(xr.open_zarr(opened).load(), xr.open_zarr(stores(tmp_path / "folders")[0]).load())
    xr.testing.assert_identical(table(out), table(tmp_path / "folders"))
    assert reproduce_store(str(first)).identical
    assert status(str(out))["products"] == status(str(tmp_path / "folders"))["products"]
    [asset] = json.loads(next(out.glob("stac/*/*20210401.json")).read_text())["assets"].values()
    assert (asset["href"], asset["type"]) == (f"../../{first.relative_to(out)}", "application/zip")
    assert asset["file:checksum"] == "1220" + published_bytes(out)[str(first.relative_to(out))]
    assert (main(["verify", str(out)]), main(["report", str(out)])) == (0, 0)
    shutil.rmtree(out / ".satarc")
    again = convert([archive, out / "toy-table"], tmp_path / "elsewhere")
    assert [notice.message for notice in again.skipped] == ["a Zarr store, not a raw file"] * 3
    assert (convert(archive, out).unchanged, suffixes(out)) == (3, ["zarr.zip"] * 3)


@pytest.mark.parametrize("place", [0, 31, 60, -30, -10, "cut"], ids=str)
def test_damaged_zip_is_found_and_rebuilt(archive, out, place):
    convert(archive, out, format="zip")
    before, store = published_bytes(out), stores(out, suffix=ZIP)[0]
    data = bytearray(store.read_bytes())
    if place == "cut":
        del data[-100:]
    else:
        data[place] ^= 0x10
    store.write_bytes(data)
    assert main(["verify", str(out)]) == 1
    assert (convert(archive, out).exit_status, published_bytes(out)) == (0, before)


@pytest.mark.parametrize(("old", "new"), [("zarr", "zip"), ("zip", "zarr"), ("zarr", "both"), ("zip", "both")])
@pytest.mark.parametrize("sources", ["there", "deleted", "not named"])
def test_changing_the_format_copies_and_gives_the_bytes_of_a_fresh_run(
    toy, archive, out, tmp_path, monkeypatch, old, new, sources
):
    convert(archive, tmp_path / "fresh", format=new)
    convert(archive, out, format=old)
    if sources == "deleted":
        delete_sources(archive, out)
    elif sources == "not named":
        shutil.rmtree(archive)
        shutil.rmtree(out / ".satarc")
    if (new, sources) != ("both", "there"):
        monkeypatch.setattr(toy.ToyReader, "decode", None)
    named = None if sources == "not named" else archive
    foreseen, summary = (convert(named, out, format=new, dry_run=dry_run) for dry_run in (True, False))
    assert (summary.exit_status, summary.written, summary.removed) == (0, foreseen.written, foreseen.removed)
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")
    assert convert(named, out, format=new).written == []


def test_netcdf_whose_sources_are_gone_becomes_a_zip_and_stays(archive, out):
    convert(archive, out, format="netcdf")
    before = table(out)
    delete_sources(archive, out)
    assert convert(out=out, format="zip", until="2021-04-03").exit_status == 0
    assert suffixes(out) == ["nc"] * 3 + ["zarr.zip"] * 2
    xr.testing.assert_equal(table(out), before)
    assert main(["verify", str(out)]) == 0


def test_format_without_sources_or_stores_is_a_usage_error(out):
    with pytest.raises(UsageError, match="no source is given"):
        convert(out=out, format="zip")
    assert not out.exists()


@pytest.mark.parametrize("are_gone", [False, True])
def test_run_without_a_format_keeps_to_zips(toy, archive, out, are_gone):
    convert(archive, out, format="zip")
    if are_gone:
        delete_sources(archive, out)
    toy.write(archive / "late.toy", ["2021-04-01T05", "2021-04-09T05"], value=8)
    assert (len(convert(archive, out).written), suffixes(out)) == (2, ["zarr.zip"] * 4)
    assert table(out).time.dt.hour.values.tolist() == [1, 2, 5, 23, 0, 12, 5]


def test_new_data_for_a_folder_whose_sources_are_gone_is_merged_into_a_zip(toy, archive, out):
    convert(archive, out)
    delete_sources(archive, out)
    toy.write(archive / "late.toy", ["2021-04-01T05"], value=8)
    assert (convert(archive, out, format="zip").exit_status, suffixes(out)) == (0, ["zarr.zip"] * 3)
    assert table(out).time.dt.hour.values.tolist() == [1, 2, 5, 23, 0, 12]


@pytest.mark.parametrize("are_gone", [False, True])
def test_corrupt_store_is_neither_copied_nor_removed(archive, out, are_gone):
    convert(archive, out)
    if are_gone:
        delete_sources(archive, out)
    (stores(out)[0] / "value/c.0").unlink()
    [failure] = convert(archive, out, format="zip").failed
    assert "it is corrupt" in failure.message
    assert suffixes(out) == ["zarr", "zarr.zip", "zarr.zip"]


@pytest.mark.parametrize("step", ["publish", "withdraw"])
def test_change_that_is_interrupted_loses_nothing_and_is_finished_by_the_next_run(archive, out, monkeypatch, step):
    def refuse(*_):
        raise StorageError("the disk is gone")

    convert(archive, out)
    before = table(out)
    delete_sources(archive, out)
    with monkeypatch.context() as patch:
        patch.setattr(guard, step, refuse)
        assert convert(archive, out, format="zip").exit_status == 1
    assert len(stores(out)) == 3
    assert (convert(archive, out, format="zip").exit_status, suffixes(out)) == (0, ["zarr.zip"] * 3)
    xr.testing.assert_identical(table(out), before)


def test_folder_is_kept_if_the_zip_that_an_interrupted_run_left_is_damaged(archive, out, tmp_path):
    convert(archive, tmp_path / "zips", format="zip")
    convert(archive, out)
    delete_sources(archive, out)
    source = stores(tmp_path / "zips", suffix=ZIP)[0]
    data = bytearray(source.read_bytes())
    data[data.index(b"value/c.0") + 20] ^= 1
    Path(f"{stores(out)[0]}.zip").write_bytes(data)
    assert convert(archive, out, format="zip").exit_status == 1
    assert [store.name[-13:] for store in stores(out)] == ["20210401.zarr"]


@pytest.mark.parametrize(("format", "count"), [(None, 3), ("netcdf", 2)])
def test_removed_folder_comes_back_beside_its_netcdf_file_unless_only_that_is_asked_for(archive, out, format, count):
    convert(archive, out, format="both")
    shutil.rmtree(stores(out)[0])
    assert (convert(archive, out, format=format).exit_status, len(stores(out))) == (0, count)
