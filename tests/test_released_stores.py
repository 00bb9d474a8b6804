"""What a release wrote stays whole. Each bundle in `released/` holds a made-up archive and that release's output."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.flows.cli import main
from satarc.pipeline.commands.verify import verify_output
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import HOUR, MINUTE
from tests.readers.grb.captures import TIME, capture, picture, scene

STORES = [
    f"{product}/goes16/2024/{product}_goes16_20240601T18{suffix}"
    for product in ("abi-meso1-c13", "glm")
    for suffix in (".nc", ".zarr")
]


def unpacked(name, folder):
    with tarfile.open(Path(__file__).with_name("released") / f"{name}.tar.xz") as bundle:
        bundle.extractall(folder, filter="data")
    return folder / "out"


@pytest.fixture
def out(tmp_path):
    return unpacked("format-1", tmp_path)


def test_released_stores_are_intact_and_of_an_earlier_version(out, capsys):
    assert main(["verify", str(out)]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert [line for line in lines if "/goes16/" in line] == [
        f"stale: {store}: it has product version 1, and this satarc makes version 2" for store in STORES
    ]
    assert lines[-1] == "4 stores: 4 stale"


def assert_values_are_as_sent(out):
    image = xr.open_dataset(out, engine="satarc", product="abi-meso1-c13", mask_and_scale=False)
    np.testing.assert_array_equal([image.Rad[0], image.DQF[0]], picture())
    assert xr.open_dataset(out, engine="satarc", product="glm").flash_id.values.tolist() == list(range(12))


def test_released_stores_open_with_the_values_that_were_sent(out):
    assert_values_are_as_sent(out)


def test_released_stores_are_built_again_once_because_their_product_versions_rose(out):
    """Version 2 treats counts that are out of range otherwise, in both products. These recordings have none."""
    first, second = (
        satarc.convert(out.with_name("archive"), out, format="both", workers=1, prefect=False) for _ in range(2)
    )
    assert [(notice.subject, notice.message) for notice in first.written] == [
        (store, "product version 1 became 2") for store in STORES
    ]
    assert (first.unchanged, second.unchanged, second.written) == (0, 2, [])
    assert_values_are_as_sent(out)


def test_released_stores_join_with_new_ones_of_another_hour(out):
    later = out.with_name("later.cadu")
    later.write_bytes(capture([*scene(TIME + HOUR, seed=1), *broadcast.lightning(TIME + HOUR, 5)]))
    satarc.convert(later, out, workers=1, prefect=False)
    image = xr.open_dataset(out, engine="satarc", product="abi-meso1-c13", mask_and_scale=False)
    np.testing.assert_array_equal(image.Rad, [picture(0)[0], picture(1)[0]])
    assert xr.open_dataset(out, engine="satarc", product="glm").flash_id.values.tolist() == [*range(12), *range(5)]


def test_released_stores_whose_sources_are_gone_are_zipped_and_get_later_scenes(out):
    (out.with_name("archive") / "capture.cadu").unlink()
    assert satarc.convert(out=out, format="zip", prefect=False).exit_status == 0
    assert_values_are_as_sent(out)
    zips = {path: path.read_bytes() for path in out.glob("*/*/*/*.zip")}
    (out.with_name("archive") / "later.cadu").write_bytes(capture(scene(TIME + MINUTE, seed=1)))
    assert satarc.convert(out.with_name("archive"), out, workers=1, prefect=False).exit_status == 0
    image = xr.open_dataset(out, engine="satarc", product="abi-meso1-c13", mask_and_scale=False)
    np.testing.assert_array_equal(image.Rad, [picture(0)[0], picture(1)[0]])
    assert [path.read_bytes() == data for path, data in zips.items()] == [True, True]
    found = verify_output(str(out), Compute(), Supervisor())
    assert (found.stores, found.corrupt, found.missing) == (6, [], [])


def test_stores_of_format_2_are_intact_and_open_with_the_values_that_were_sent(tmp_path):
    """The bundle has an hour in each layout: in shards, in shards in a zip, with delta, and without shards."""
    out = unpacked("format-2", tmp_path)
    found = verify_output(str(out), Compute(), Supervisor())
    assert (found.stores, found.corrupt, found.missing, found.unchecked) == (6, [], [], [])
    image = xr.open_dataset(out, engine="satarc", product="abi-meso1-c13", mask_and_scale=False)
    np.testing.assert_array_equal([image.Rad, image.DQF], np.swapaxes([picture(seed) for seed in range(4)], 0, 1))
    assert xr.open_dataset(out, engine="satarc", product="glm").flash_id.values.tolist() == list(range(12))
