"""Raw files may go: their stores stay, and what comes later is added to them."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
import xarray as xr

from satarc import UsageError, convert
from satarc.flows.cli import main
from satarc.pipeline.commands.safe_to_delete import safe_to_delete
from satarc.pipeline.commands.status import status
from satarc.pipeline.output.provenance import overruled_sources
from tests.outputs import periods, provenance, published_bytes, stores


def day(out):
    dataset = xr.open_dataset(out, engine="satarc", product="toy-table", time="2021-04-01")
    names = [source["name"] for source in json.loads(dataset.attrs["provenance"])["sources"]]
    hours, values = dataset.time.dt.hour.values.tolist(), dataset.value.values.tolist()
    return list(zip(hours, values, np.array(names)[dataset.source.values].tolist(), strict=True))


@pytest.fixture
def retired(archive, out, tmp_path):
    """The archive was converted, and then a.toy was moved out of it."""
    convert(archive, out, format="both")
    return (archive / "a.toy").rename(tmp_path / "a.toy")


@pytest.fixture
def version_2(toy, monkeypatch):
    table, image = toy.ToyReader.products
    return lambda: monkeypatch.setattr(toy.ToyReader, "products", (dataclasses.replace(table, version=2), image))


def test_deleted_source_is_no_failure_and_is_told_of_once(archive, out, retired):
    before = published_bytes(out)
    first, second = convert(archive, out), convert(archive, out)
    assert ([notice.subject for notice in first.gone], second.gone) == ([str(archive / "a.toy")], [])
    assert (first.exit_status, second.exit_status, published_bytes(out)) == (0, 0, before)
    assert status(str(out))["gone"] == [str(archive / "a.toy")]


def test_folder_that_has_been_emptied_is_no_failure_but_one_that_never_held_anything_is(archive, out, tmp_path):
    convert(archive, out)
    for file in archive.iterdir():
        file.unlink()
    (tmp_path / "arch").mkdir()
    assert [convert(folder, out).exit_status for folder in (archive, archive, tmp_path / "arch")] == [0, 0, 1]
    assert len(stores(out)) == 3


@pytest.mark.parametrize("source", ["c.toy", "*.toy"])
def test_source_whose_files_were_all_converted_and_deleted_is_no_mistake(archive, out, source):
    convert(archive / source, out)
    before = published_bytes(out)
    for file in archive.iterdir():
        file.unlink()
    assert [convert(archive / source, out).exit_status for _ in range(2)] == [0, 0]
    for mistake in ({"sources": archive / f"{source}s"}, {"sources": archive / source, "allow_shrink": True}):
        with pytest.raises(UsageError):
            convert(out=out, **mistake)
    archive.rmdir()
    with pytest.raises(UsageError):
        convert(archive / source, out)
    assert published_bytes(out) == before


@pytest.mark.parametrize("lose_catalog", [False, True])
def test_new_data_joins_the_store_and_each_record_still_names_its_file(toy, archive, out, retired, lose_catalog):
    toy.write(archive / "late.toy", ["2021-04-01T00", "2021-04-01T02", "2021-04-01T09"], value=7)
    if lose_catalog:
        shutil.rmtree(out / ".satarc")
    summary = convert(archive, out)
    assert (summary.exit_status, periods(summary.written)) == (0, ["20210401.nc", "20210401"])
    assert day(out) == [(0, 7, "late.toy"), (1, 1, "a.toy"), (2, 1, "a.toy"), (9, 7, "late.toy"), (23, 2, "b.toy")]
    assert (main(["verify", str(out)]), convert(archive, out).written) == (0, [])


def test_store_becomes_that_of_a_fresh_run_when_its_sources_come_back(toy, archive, out, retired, tmp_path):
    toy.write(archive / "late.toy", ["2021-04-01T09"], value=7)
    convert(archive, out)
    assert provenance(stores(out)[0])["merged"]
    retired.rename(archive / "a.toy")
    convert(archive, out)
    convert(archive, tmp_path / "fresh", format="both")
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")


def test_station_that_deletes_each_file_at_once_has_one_store_a_period(toy, tmp_path, out):
    for hour in range(6):
        file = toy.write(tmp_path / f"in/{hour}.toy", [f"2021-04-01T{hour:02}"], value=hour)
        assert convert(file.parent, out).exit_status == 0
        file.unlink()
    assert (len(stores(out)), day(out)) == (1, [(hour, hour, f"{hour}.toy") for hour in range(6)])


def test_corrected_source_replaces_its_own_records_beside_those_of_a_deleted_one(toy, archive, out, retired):
    toy.write(archive / "b.toy", ["2021-04-01T23", "2021-04-02T00"], value=9)
    assert convert(archive, out).exit_status == 0
    assert day(out) == [(1, 1, "a.toy"), (2, 1, "a.toy"), (23, 9, "b.toy")]
    assert len(provenance(stores(out)[0])["sources"]) == 2


def test_stores_outlast_a_new_product_version_and_the_engine_gives_each_record_once(
    toy, archive, out, retired, version_2
):
    before = {path: digest for path, digest in published_bytes(out).items() if "20210401" in path}
    version_2()
    assert (periods(convert(archive, out, format="zarr").written), main(["verify", str(out)])) == (
        ["20210402.nc", "20210402", "20210405.nc", "20210405"],
        0,
    )
    for hour in (9, 10, 11):
        file = toy.write(archive / f"{hour}.toy", ["2021-04-01T02", f"2021-04-01T{hour:02}"], value=7)
        assert convert(archive, out).exit_status == 0
        file.unlink()
    assert [store.stem[-14:] for store in stores(out)[:2]] == ["known_20210401", "20210401_part2"]
    assert (len(stores(out)), before.items() <= published_bytes(out).items()) == (4, True)
    assert [record[:2] for record in day(out)] == [(1, 1), (2, 7), (9, 7), (10, 7), (11, 7), (23, 2)]


def test_corrupt_store_is_not_sealed_into_a_new_one_but_repaired_from_its_twin(toy, archive, out, retired):
    shutil.copy(stores(out)[0] / "time/c.0", stores(out)[0] / "value/c.0")
    toy.write(archive / "late.toy", ["2021-04-01T09"], value=7)
    [failure] = convert(archive, out).failed
    assert "values of value do not match" in failure.message
    assert ([record[1] for record in day(out)], main(["verify", str(out)])) == ([1, 1, 7, 2], 0)


def test_corrupt_store_without_sources_stays_and_new_data_goes_beside_it(toy, archive, out):
    convert(archive, out)
    (archive / "a.toy").unlink()
    (stores(out)[0] / "value/c.0").write_bytes(b"junk")
    toy.write(archive / "late.toy", ["2021-04-01T09"], value=7)
    assert convert(archive, out).exit_status == 1
    assert (stores(out)[0] / "value/c.0").read_bytes() == b"junk"
    assert xr.open_zarr(stores(out)[1]).value.values.tolist() == [7, 2]


def test_store_without_sources_can_still_be_had_as_netcdf(archive, out):
    convert(archive, out, format="both")
    before = published_bytes(out)
    (archive / "a.toy").unlink()
    stores(out, suffix=".nc")[0].unlink()
    assert periods(convert(archive, out, format="both").written) == ["20210401.nc"]
    assert published_bytes(out) == before


def test_only_files_that_are_wholly_published_are_safe_to_delete(toy, archive, out, capsys):
    toy.write(archive / "bad.toy", ["2021-04-09"], "buggy")
    (archive / "notes.txt").write_text("these are the operator's notes")
    convert(archive, out, until="2021-04-02")
    assert safe_to_delete(str(out)) == [str(archive / "a.toy")]
    convert(archive, out)
    toy.write(archive / "c.toy", ["2021-04-05T12", "2021-04-05T13"])
    assert main(["status", str(out), "--safe-to-delete"]) == 0
    printed = capsys.readouterr()
    assert printed.out.split() == [str(archive / "a.toy"), str(archive / "b.toy")]
    assert "can never be reprocessed" in printed.err


def test_file_whose_values_gave_way_to_published_ones_is_never_safe_to_delete(toy, archive, out, retired):
    toy.write(archive / "other.toy", ["2021-04-01T02", "2021-04-01T09"], value=7)
    toy.write(archive / "same.toy", ["2021-04-01T01", "2021-04-01T10"], value=1)
    convert(archive, out)
    toy.write(archive / "later.toy", ["2021-04-01T11"])
    convert(archive, out)
    assert (2, 1, "a.toy") in day(out)
    assert safe_to_delete(str(out)) == [str(archive / f"{name}.toy") for name in ("b", "c", "later", "same")]


def test_any_source_may_be_overruled_in_a_store_that_only_warns_of_it():
    sources = [{"sha256": "1"}, {"sha256": "2", "content_sha256": "3"}]
    warning = "new sources have other values for 2 published records, which were kept"
    assert overruled_sources({"sources": sources, "warnings": [warning]}) == ["1", "3"]
    assert overruled_sources({"sources": sources, "warnings": ["another"]}) == []


@pytest.mark.parametrize("harm", ["corrupt", "removed", "stale"])
def test_file_is_not_safe_to_delete_while_its_store_needs_rebuilding(archive, out, version_2, harm):
    convert(archive, out)
    assert len(safe_to_delete(str(out))) == 3
    if harm == "stale":
        version_2()
    else:
        (stores(out)[1] / "value/c.0").write_bytes(b"junk") if harm == "corrupt" else shutil.rmtree(stores(out)[1])
    expected = [] if harm == "stale" else [str(archive / "a.toy"), str(archive / "c.toy")]
    assert safe_to_delete(str(out)) == expected


def test_status_shows_a_gap_within_a_store_and_across_midnight(toy, tmp_path, out):
    seconds = np.r_[0:60:2, 600:660:2, 7200:7260:2]
    times = np.datetime64("2021-04-01T23:00:00") + seconds.astype("timedelta64[s]")
    convert(toy.write(tmp_path / "pass.toy", map(str, times)), out)
    expected = [["23:00:58", "23:10:00"], ["23:10:58", "01:00:00"]]
    for _ in ("from the catalog", "from the stores"):
        assert [[end[11:19] for end in gap] for gap in status(str(out))["products"][0]["gaps"]] == expected
        shutil.rmtree(out / ".satarc", ignore_errors=True)
