"""The export of the sample, as satpy and xarray load it. satpy has no reader for GLM's flashes."""

from datetime import datetime

import numpy as np
import pytest
import satpy
import xarray as xr

from satarc.flows.cli import main
from tests.outputs import open_only


@pytest.fixture(scope="module")
def exported(converted_sample, tmp_path_factory):
    out, folder = converted_sample("grb").out, tmp_path_factory.mktemp("noaa")
    assert main(["export", str(out), "--to", str(folder), "--until", "2024-06-01T18:01"]) == 0
    return out, folder


@pytest.mark.parametrize(
    ("band", "ours", "factor"), [("C13", "brightness_temperature", 1), ("C01", "reflectance", 100)]
)
def test_satpy_calibrates_and_locates_the_samples_scenes_as_we_do(exported, band, ours, factor):
    out, folder = exported
    stored = open_only(out, f"abi-meso1-{band.lower()}").isel(time=0)
    with satpy.config.set(download_aux=False):
        scene = satpy.Scene([str(path) for path in folder.glob("OR_ABI*")], reader="abi_l1b")
        scene.load([band])
        np.testing.assert_allclose(scene[band], stored[ours] * factor, rtol=1e-5, equal_nan=False)
    np.testing.assert_allclose(scene[band].area.get_lonlats(), [stored.lon, stored.lat], atol=1e-3)
    assert scene[band].start_time == datetime.fromisoformat("2024-06-01T18:00:20")


def test_samples_lightning_has_noaas_names_and_decodes_to_our_values(exported):
    out, folder = exported
    first = xr.load_dataset(folder / "OR_GLM-L2-LCFA_G16_s20241531800200_e20241531800400_c20241531800400.nc")
    stored = open_only(out, "glm")
    np.testing.assert_allclose(first.event_lat, stored.event_lat[stored.event_product_index == 0], atol=1e-4)
