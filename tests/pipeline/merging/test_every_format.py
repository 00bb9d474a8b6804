"""Merging, on the sample of every format: files that go one by one leave what converting them all would give."""

import shutil

import numpy as np
import pytest
import xarray as xr

from satarc import convert
from satarc.flows.cli import main
from satarc.pipeline.output.loss import find_loss
from satarc.readers.variables import is_source
from satarc.writers.storage import storage_path
from tests.outputs import provenance, stores
from tests.readers.grb import captures
from tests.readers.grb.captures import TIME, broadcast
from tests.snapshot import FORMATS

pytestmark = pytest.mark.slow


def retire_one_by_one(files, folder, **settings):
    for name, content in files.items():
        (folder / "in").mkdir(exist_ok=True)
        (folder / "in" / name).write_bytes(content)
        assert convert(folder / "in", folder / "out", workers=1, **settings).failed == []
        (folder / "in" / name).unlink()
    return folder / "out"


def values(store):
    dataset = xr.open_zarr(store, chunks=None, decode_cf=False)
    return dataset.drop_vars([name for name in dataset if is_source(name)]).load()


@pytest.mark.parametrize("name", FORMATS)
def test_second_copy_of_deleted_files_adds_no_record_and_changes_no_value(name, converted_sample, tmp_path):
    sample = converted_sample(name)
    out = shutil.copytree(sample.out, tmp_path / "out", ignore=shutil.ignore_patterns("*.nc", ".satarc"))
    for file in sample.archive.iterdir():
        # Padding gives the last part of a stream, or any other file, another digest and the same observations.
        is_followed = "_1." in file.name
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / "in" / f"copy-{file.name}").write_bytes(file.read_bytes() + bytes(0 if is_followed else 512))
    summary = convert([tmp_path / "in"], out, workers=1)
    assert summary.failed == []
    merged = [store for store in stores(out) if provenance(store).get("merged")]
    assert merged
    assert len(stores(out)) == len(stores(sample.out))
    for store in merged:
        before, after = values(sample.out / store.relative_to(out)), values(store)
        descriptions = {"orbit", "granule"}
        for variable in (name for name in before.variables if descriptions.isdisjoint(before[name].dims)):
            if variable != "granule_index":
                np.testing.assert_array_equal(after[variable], before[variable], f"{store.name} {variable}")


def test_scenes_and_lightning_that_come_out_of_order_are_merged_as_one_run_would_give_them(tmp_path):
    def capture(minute):
        time = TIME + minute * 60_000_000
        reports = broadcast.reports(0x420, time, 8)
        return captures.capture([*captures.scene(time, seed=minute), *broadcast.lightning(time, 60), *reports])

    files = {f"{minute}.cadu": capture(minute) for minute in (2, 0, 3, 1)}
    out, (fresh, _) = retire_one_by_one(files, tmp_path, format="both"), captures.convert(tmp_path / "fresh", files)
    assert [store.name for store in stores(out)] == [store.name for store in stores(fresh)]
    for ours, theirs in zip(stores(out), stores(fresh), strict=True):
        assert provenance(ours)["variable_digests"] == provenance(theirs)["variable_digests"]
        assert provenance(ours)["sources"] == provenance(theirs)["sources"]
    assert main(["verify", str(out)]) == 0


def test_second_station_fills_the_holes_in_a_scene_whose_source_is_gone(tmp_path):
    *blocks, metadata = captures.scene()
    files = {"east": captures.capture([*blocks[:3], metadata]), "west": captures.capture([*blocks[2:], metadata])}
    [store] = stores(retire_one_by_one(files, tmp_path))
    scene = xr.open_zarr(store, chunks=None, mask_and_scale=False)
    np.testing.assert_array_equal([scene.Rad[0], scene.DQF[0]], captures.picture())
    assert (scene.completeness.item(), scene.received.values.all()) == (1, True)


@pytest.mark.parametrize(("kept", "is_lost"), [([0, 1, 2, 3], False), ([0, 1], False), ([0], True), ([1, 2, 3], True)])
def test_scene_is_held_only_by_one_that_has_each_of_its_pixels(tmp_path, kept, is_lost):
    *blocks, metadata = captures.scene()
    old, new = (
        stores(captures.convert(tmp_path / name, captures.capture([*(blocks[n] for n in own), metadata]))[0])[0]
        for name, own in (("old", [0, 1]), ("new", kept))
    )
    assert bool(find_loss(storage_path(old), [storage_path(new)])) == is_lost


def test_another_satellite_at_the_same_time_holds_nothing(tmp_path):
    east, west = (
        stores(captures.convert(tmp_path / str(number), captures.capture(captures.pixels(), spacecraft=number))[0])[0]
        for number in (80, 130)
    )
    assert "1 of its 1 records" in find_loss(storage_path(east), [storage_path(west)])
