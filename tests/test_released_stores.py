"""What a release wrote stays whole. Each bundle in `released/` holds a made-up archive and that release's output."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.flows.cli import main
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import HOUR
from tests.readers.grb.captures import TIME, capture, picture, scene

STORES = [
    f"{product}/goes16/2024/{product}_goes16_20240601T18{suffix}"
    for product in ("abi-meso1-c13", "glm")
    for suffix in (".nc", ".zarr")
]


@pytest.fixture(params=sorted(Path(__file__).with_name("released").iterdir()), ids=lambda path: path.name)
def out(request, tmp_path):
    with tarfile.open(request.param) as bundle:
        bundle.extractall(tmp_path, filter="data")
    return tmp_path / "out"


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
