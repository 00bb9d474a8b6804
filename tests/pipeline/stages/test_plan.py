"""Which partitions a run builds, and which it leaves alone."""

import dataclasses
import os
import shutil

import pytest
import xarray as xr

from satarc import convert
from satarc.pipeline import convert as pipeline
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.stages.plan import Planner
from tests.outputs import periods, provenance, published_bytes, stores

ALL = ["20210401", "20210402", "20210405"]


@pytest.fixture
def converted(archive, out):
    assert periods(convert(archive, out).written) == ALL
    return published_bytes(out)


def test_rerun_reads_and_writes_nothing(archive, out, converted):
    before = [path.stat().st_mtime_ns for store in stores(out) for path in store.rglob("*")]
    again = convert(archive, out)
    assert (again.indexed, again.written, again.unchanged, again.exit_status) == (0, [], 3, 0)
    assert [path.stat().st_mtime_ns for store in stores(out) for path in store.rglob("*")] == before


def test_late_file_rebuilds_only_its_own_day(toy, archive, out, converted):
    toy.write(archive / "late.toy", ["2021-04-02T09"], value=7)
    summary = convert(archive, out)
    assert (summary.indexed, periods(summary.written)) == (1, ["20210402"])
    assert summary.written[0].message == "new source late.toy"
    assert xr.open_zarr(stores(out)[1]).value.values.tolist() == [2, 7]


def test_file_rewritten_with_its_size_and_date_kept_is_noticed(toy, archive, out, converted):
    old = (archive / "c.toy").stat()
    os.utime(toy.write(archive / "c.toy", ["2021-04-05T12"], value=9), ns=(old.st_atime_ns, old.st_mtime_ns))
    [written] = convert(archive, out).written
    assert (periods([written]), written.message) == (["20210405"], "changed source c.toy")


def test_touched_file_is_read_again_but_rebuilds_nothing(archive, out, converted):
    (archive / "a.toy").touch()
    summary = convert(archive, out)
    assert (summary.indexed, summary.written) == (1, [])


@pytest.mark.parametrize("setting", [{"derive": "double"}, {"options": {"toy": {"gain": 5}}}])
def test_changed_setting_rebuilds_only_the_products_that_it_affects(toy, archive, out, setting):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    convert(archive, out)
    summary = convert(archive, out, **setting)
    assert (periods(summary.written), summary.unchanged) == (ALL, 1)
    assert summary.written[0].message == f"changed setting {next(iter(setting))}"
    assert convert(archive, out, **setting).written == []


def test_new_product_version_rebuilds_that_product(toy, archive, out, converted, monkeypatch):
    table, image = toy.ToyReader.products
    monkeypatch.setattr(toy.ToyReader, "products", (dataclasses.replace(table, version=2), image))
    assert [notice.message for notice in convert(archive, out).written] == ["product version 1 became 2"] * 3


def test_run_on_other_files_leaves_earlier_settings_alone(archive, out):
    convert(archive / "a.toy", out, derive="double", platform="g16")
    before = published_bytes(out)
    summary = convert(archive / "c.toy", out, platform="g17")
    assert [notice.subject for notice in summary.written] == ["toy-table/goes17/2021/toy-table_goes17_20210405.zarr"]
    assert {path for path, _ in before.items() - published_bytes(out).items()} == {"catalog.json"}


def test_naming_the_platform_moves_the_stores_and_is_recorded(archive, out, converted):
    summary = convert(archive, out, platform="GOES-16")
    assert periods(summary.removed) == periods(summary.written) == ALL
    assert [path.name for path in (out / "toy-table").iterdir()] == ["goes16"]
    assert provenance(stores(out)[0])["settings"]["platform"] == "goes16"


def test_asking_for_netcdf_later_adds_it_and_keeps_it_in_step(toy, archive, out, converted):
    assert periods(convert(archive, out, format="both").written) == [f"{day}.nc" for day in ALL]
    toy.write(archive / "c.toy", ["2021-04-05T12"], value=9)
    assert periods(convert(archive, out).written) == ["20210405.nc", "20210405"]


@pytest.mark.parametrize(
    ("choice", "built"),
    [
        ({"since": "2021-04-02"}, ALL[1:]),
        ({"until": "2021-04-02"}, ALL[:1]),
        ({"since": "2021-04-01T23:30", "until": "2021-092T00:01"}, ALL[:2]),
        ({"products": "toy-im*"}, []),
    ],
)
def test_filters_choose_whole_partitions(archive, out, converted, tmp_path, choice, built):
    assert periods(convert(archive, tmp_path / "part", **choice).written) == built
    assert all(
        converted[path] == digest for path, digest in published_bytes(tmp_path / "part").items() if ".zarr" in path
    )


def test_forcing_a_day_reads_only_that_days_files(archive, out, converted):
    summary = convert(archive, out, force=True, since="2021-04-05")
    assert (summary.indexed, periods(summary.written)) == (1, ["20210405"])
    assert published_bytes(out) == converted


def test_dry_run_says_why_and_touches_nothing(toy, archive, out, tmp_path):
    assert [notice.message for notice in convert(archive, out, dry_run=True).written] == ["new"] * 3
    assert not out.exists()
    convert(archive, out)
    toy.write(archive / "late.toy", ["2021-04-02T09"])
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert [notice.message for notice in convert(archive, out, dry_run=True).written] == ["new source late.toy"]
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


def test_moving_the_archive_and_the_output_rebuilds_nothing(archive, out, converted, tmp_path):
    summary = convert(archive.rename(tmp_path / "elsewhere"), out.rename(tmp_path / "moved"))
    assert (summary.written, summary.failed, summary.unchanged) == ([], [], 3)


@pytest.mark.parametrize("content", [None, b"not a database" * 100])
def test_lost_or_ruined_catalog_is_rebuilt_without_rebuilding_stores(archive, out, converted, content):
    catalog = out / ".satarc/catalog.sqlite"
    catalog.write_bytes(content) if content else catalog.unlink()
    summary = convert(archive, out)
    assert (summary.indexed, summary.written, summary.unchanged) == (3, [], 3)


def test_deleted_store_comes_back_the_same(archive, out, converted):
    shutil.rmtree(stores(out)[1])
    assert periods(convert(archive, out).written) == ["20210402"]
    assert published_bytes(out) == converted


def test_store_of_a_later_format_is_not_overwritten(archive, out, converted):
    root = stores(out)[0] / "zarr.json"
    root.write_text(root.read_text().replace('"satarc_format":2', '"satarc_format":22'))
    [failure] = convert(archive, out, force=True).failed
    assert "later satarc" in failure.message
    assert '"satarc_format":22' in root.read_text()


def test_file_still_being_written_waits_with_its_partitions(toy, archive, out, converted):
    settings = load_settings(sources=[archive], out=out, settle_seconds=600)
    growing = toy.write(archive / "c.toy", ["2021-04-05T12", "2021-04-05T13"])
    summary = pipeline.convert(settings)
    assert [notice.subject for notice in summary.waiting] == [
        str(growing),
        "toy-table/unknown/2021/toy-table_unknown_20210405",
    ]
    assert (summary.exit_status, published_bytes(out)) == (0, converted)
    os.utime(growing, (0, growing.stat().st_mtime - 601))
    assert periods(pipeline.convert(settings).written) == ["20210405"]


def test_run_plans_only_the_days_that_it_touches_and_none_that_is_settled(toy, archive, out, converted, monkeypatch):
    convert(archive, out)
    planned, plan = [], Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda self, day: planned.append(str(day)) or plan(self, day))
    assert (convert(archive, out).unchanged, planned) == (3, [])
    toy.write(archive / "late.toy", ["2021-04-09T09"])
    assert (periods(convert(archive, out).written), planned) == (["20210409"], ["toy on 2021-04-09"])
