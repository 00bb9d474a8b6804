"""What a release wrote stays whole. Each bundle in `released/` holds a made-up archive and that release's output."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.flows.cli import main
from tests.outputs import published_bytes
from tests.readers.grb.captures import picture


@pytest.fixture(params=sorted(Path(__file__).with_name("released").iterdir()), ids=lambda path: path.name)
def out(request, tmp_path):
    with tarfile.open(request.param) as bundle:
        bundle.extractall(tmp_path, filter="data")
    return tmp_path / "out"


def test_released_stores_verify(out, capsys):
    assert main(["verify", str(out)]) == 0
    assert "4 stores: all sound" in capsys.readouterr().out


def test_released_stores_open_with_the_values_that_were_sent(out):
    image = xr.open_dataset(out, engine="satarc", product="abi-meso1-c13", mask_and_scale=False)
    np.testing.assert_array_equal([image.Rad[0], image.DQF[0]], picture())
    assert xr.open_dataset(out, engine="satarc", product="glm").flash_id.values.tolist() == list(range(12))


def test_released_stores_are_not_built_again(out):
    before = published_bytes(out)
    summary = satarc.convert(out.with_name("archive"), out, format="both", workers=1, prefect=False)
    assert (summary.unchanged, summary.written, published_bytes(out)) == (2, [], before)
