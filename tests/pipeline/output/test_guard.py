"""A run takes nothing away."""

import dataclasses
import errno
import os
import shutil

import numpy as np
import pytest
import xarray as xr

from satarc import convert
from tests.outputs import periods, published_bytes, stores

HOURS = [f"2021-04-01T{hour:02}" for hour in range(8)]


@pytest.fixture(params=["kept", "lost"])
def catalog(request, out):
    """Call it between runs: it leaves the catalog alone in one case, and loses it in the other."""
    return lambda: shutil.rmtree(out / ".satarc") if request.param == "lost" else None


@pytest.fixture
def day(toy, tmp_path, out):
    """A converted file of eight records."""
    file = toy.write(tmp_path / "archive/pass.toy", HOURS)
    convert(file.parent, out, format="both")
    return file


def values(out, number=0):
    return xr.open_zarr(stores(out)[number]).value.values.tolist()


@pytest.mark.parametrize("size", [16 + 2 * 16, 16 + 7 * 16 + 5, 16, 3, 0])
def test_source_cut_short_leaves_its_store_as_it_is(day, out, catalog, size):
    before = published_bytes(out)
    os.truncate(day, size)
    catalog()
    for _ in range(2):
        summary = convert(day.parent, out)
        assert (summary.exit_status, summary.written, summary.removed) == (1, [], [])
    assert published_bytes(out) == before


def test_refusal_says_which_file_changed_and_what_would_be_lost(day, out):
    os.truncate(day, 16 + 2 * 16)
    for _ in range(2):
        [failure] = convert(day.parent, out).failed
        assert "pass.toy has changed" in failure.message
        assert "6 of its 8 records, from 2021-04-01T02:00:00 to 2021-04-01T07:00:00" in failure.message


def test_refusal_is_not_decoded_again_on_every_run(toy, day, out, monkeypatch):
    os.truncate(day, 16 + 2 * 16)
    convert(day.parent, out)
    monkeypatch.setattr(toy.ToyReader, "decode", None)
    assert "kept as it is" in convert(day.parent, out).failed[0].message


def test_as_many_records_at_other_times_do_not_replace_a_store(toy, day, out):
    toy.write(day, [*HOURS[:7], "2021-04-01T09", "2021-04-01T10"], value=2)
    assert periods(convert(day.parent, out).failed) == ["20210401"]
    assert values(out) == [1] * 8


@pytest.mark.parametrize(
    ("hours", "value"), [([*HOURS, "2021-04-01T09"], 1), (HOURS, 5), (["2021-04-01T00:30", *HOURS], 5)]
)
def test_source_that_grew_or_was_corrected_gives_the_store_of_a_fresh_run(
    toy, day, out, catalog, tmp_path, hours, value
):
    toy.write(day, hours, value=value)
    catalog()
    assert convert(day.parent, out).exit_status == 0
    convert(day.parent, tmp_path / "fresh", format="both")
    assert (published_bytes(out), values(out)) == (published_bytes(tmp_path / "fresh"), [value] * len(hours))


def test_download_that_is_finished_under_another_name_gives_the_store_of_a_fresh_run(toy, day, out, tmp_path):
    day.unlink()
    toy.write(day.with_name("whole.toy"), [*HOURS, "2021-04-01T09"])
    assert convert(day.parent, out).gone == []
    convert(day.parent, tmp_path / "fresh", format="both")
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")


def test_other_files_are_still_added_while_one_is_cut_short(toy, day, out):
    os.truncate(day, 16 + 2 * 16)
    toy.write(day.with_name("later.toy"), ["2021-04-01T20"], value=2)
    for _ in range(2):
        assert periods(convert(day.parent, out).failed) == ["20210401"]
        assert values(out) == [1] * 8 + [2]


def test_namesake_in_another_folder_is_added_and_replaces_nothing(toy, tmp_path, out, catalog):
    first = toy.write(tmp_path / "archive/0600/pass.toy", ["2021-04-01T06", "2021-04-01T07"])
    convert(tmp_path / "archive", out)
    first.unlink()
    toy.write(tmp_path / "archive/1800/pass.toy", ["2021-04-01T18"], value=2)
    catalog()
    assert (convert(tmp_path / "archive", out).exit_status, values(out)) == (0, [1, 1, 2])


def test_allow_shrink_says_what_it_drops_and_so_does_its_dry_run(archive, out):
    convert(archive, out)
    before = published_bytes(out)
    (archive / "a.toy").unlink()
    (archive / "c.toy").write_text("<html>404</html>")
    for dry_run, verb in ((True, "would drop"), (False, "dropped")):
        assert published_bytes(out) == before
        summary = convert(archive, out, allow_shrink=True, dry_run=dry_run)
        assert (periods(summary.written), periods(summary.removed)) == (["20210401"], ["20210405"])
        assert [notice.message for notice in summary.warnings] == [
            f"--allow-shrink {verb} all or part of {records} records, from {first} to {last}, for want of {name}"
            for records, first, last, name in (
                ("2 of its 3", "2021-04-01T01:00:00", "2021-04-01T02:00:00", "a.toy"),
                ("1 of its 1", "2021-04-05T12:00:00", "2021-04-05T12:00:00", "c.toy"),
            )
        ]
    assert (values(out), len(stores(out)), convert(archive, out).exit_status) == ([2], 2, 0)


def test_allow_shrink_also_drops_the_data_of_files_that_went_long_ago(archive, out):
    convert(archive, out)
    (archive / "c.toy").unlink()
    convert(archive, out)
    assert periods(convert(archive, out, allow_shrink=True).removed) == ["20210405"]


@pytest.mark.parametrize("unreadable", ["folder", "file"])
def test_allow_shrink_never_takes_unreadable_for_gone(toy, archive, out, catalog, monkeypatch, unreadable):
    file = toy.write(archive / "inner/d.toy", ["2021-04-01T09", "2021-04-09T09"])
    convert(archive, out)
    before = published_bytes(out)
    file.touch()
    catalog()

    def refusing(real):
        def call(path=".", *arguments, **keywords):
            if str(path).startswith(str(file.parent if unreadable == "folder" else file)):
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(path, *arguments, **keywords)

        return call

    for name in ("listdir", "scandir", "open") if unreadable == "folder" else ("open",):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    summary = convert(archive, out, allow_shrink=True)
    assert (summary.exit_status, summary.removed, summary.gone, published_bytes(out)) == (1, [], [], before)
    assert "could not be read" in summary.failed[0].message


def test_old_store_stays_when_its_successor_fails(toy, archive, out, monkeypatch):
    convert(archive, out)
    before = published_bytes(out)
    with monkeypatch.context() as patch:
        patch.setattr(toy.ToyReader, "decode", None)
        summary = convert(archive, out, platform="g16")
    assert (len(summary.failed), summary.removed, published_bytes(out)) == (3, [], before)
    assert len(convert(archive, out).removed) == 3


def test_store_is_not_replaced_while_the_sibling_that_takes_its_data_fails(toy, archive, out, monkeypatch):
    convert(archive, out)
    before, plan, decode = published_bytes(out), toy.ToyReader.plan, toy.ToyReader.decode

    def first_file_apart(reader, parts):
        def moved(part):
            return dataclasses.replace(part, piece=dataclasses.replace(part.piece, variant="grid2"))

        return plan(reader, [moved(part) if part.source.name == "a.toy" else part for part in parts])

    monkeypatch.setattr(toy.ToyReader, "plan", first_file_apart)
    monkeypatch.setattr(toy.ToyReader, "decode", lambda *given: 1 / 0 if given[1].variant else decode(*given))
    summary = convert(archive, out, force=True, until="2021-04-02")
    assert (periods(summary.failed), published_bytes(out)) == (["20210401", "20210401_grid2"], before)


def test_rerun_without_platform_keeps_the_name_and_another_platform_changes_it(archive, out, catalog):
    convert(archive, out, platform="g16")
    before = published_bytes(out)
    catalog()
    assert (convert(archive, out).unchanged, published_bytes(out)) == (3, before)
    convert(archive, out, platform="g17")
    assert {store.parts[-3] for store in stores(out)} == {"goes17"}


def test_renamed_file_keeps_its_platform(archive, out):
    convert(archive, out, platform="g16")
    (archive / "c.toy").rename(archive / "d.toy")
    convert(archive, out)
    assert [store.parts[-3] for store in stores(out)] == ["goes16"] * 3


def test_derived_variables_and_options_stay_until_the_user_says_otherwise(toy, archive, out, catalog):
    convert(archive, out, derive="double", options={"toy": {"gain": 10}})
    catalog()
    assert convert(archive, out).written == []
    toy.write(archive / "late.toy", ["2021-04-05T13"], value=4)
    convert(archive, out)
    assert xr.open_zarr(stores(out)[2]).double.values.tolist() == [60, 80]
    convert(archive, out, derive="none", options={"toy": {"gain": 1}})
    assert ("double" in xr.open_zarr(stores(out)[2]), values(out, 2)) == (False, [3, 4])


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_users_own_file_under_a_stores_name_is_not_overwritten(archive, out, suffix):
    path = out / f"toy-table/unknown/2021/toy-table_unknown_20210405{suffix}"
    path.parent.mkdir(parents=True)
    mine = xr.Dataset({"mine": ("x", np.arange(3))})
    mine.to_netcdf(path) if suffix == ".nc" else mine.to_zarr(path, consolidated=False)
    before = published_bytes(out)
    summary = convert(archive, out, format="both", allow_shrink=True)
    assert (periods(summary.failed), len(summary.written)) == (["20210405"], 4)
    assert before.items() <= published_bytes(out).items()


def test_image_that_has_lost_pixels_does_not_replace_a_whole_one(toy, tmp_path, out, monkeypatch):
    file = toy.write(tmp_path / "archive/picture.toy", ["2021-04-07T03"], "image")
    convert(file, out)
    toy.write(file, ["2021-04-07T03"], "image", value=2)
    with monkeypatch.context() as patch:
        patch.setattr(toy, "_tile", lambda row, value: toy.TileData({}))
        assert "values of image" in convert(file, out).failed[0].message
    assert len(convert(file, out, force=True).written) == 1


def test_allow_shrink_drops_nothing_that_may_lie_behind_a_dangling_link(toy, archive, out, tmp_path, catalog):
    toy.write(tmp_path / "disk/d.toy", ["2021-04-01T09"])
    (archive / "disk").symlink_to(tmp_path / "disk")
    convert(archive, out)
    before = published_bytes(out)
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    catalog()
    assert (convert(archive, out, allow_shrink=True).exit_status, published_bytes(out)) == (1, before)
