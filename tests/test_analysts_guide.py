"""The code of docs/analysts.md, run as it stands."""

import re
import shlex
from pathlib import Path

import fsspec
import numpy as np
import xarray as xr

from satarc.flows.cli import main

GUIDE = Path(__file__).parents[1] / "docs" / "analysts.md"


def test_every_block_runs_on_the_sample_and_gives_what_the_text_says(tmp_path, monkeypatch, bucket, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SATARC_WORKERS", "1")
    # Converting only what the guide opens takes a third of the time.
    monkeypatch.setenv("SATARC_PRODUCTS", "sem2,abi-*,glm,gvar-imager-c4,ceres-science,guvi-l1c-spect")
    names = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", GUIDE.read_text(), re.DOTALL | re.MULTILINE):
        if "s3://bucket" in code:
            fsspec.filesystem("s3").put("out/sem2/noaa19", f"{bucket}/out/sem2/noaa19", recursive=True)
        if language == "python":
            exec(code.replace("s3://bucket", bucket), names)
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, main(arguments)) == ("satarc", 0)

    printed = capsys.readouterr().out.splitlines()
    assert any((tmp_path / "archive/sem2" / line).is_file() for line in printed if line.startswith("NSS"))
    assert any("/ceres-science/noaa20" in line for line in printed)
    np.testing.assert_array_equal(names["remote"].lat, names["day"].lat)
    xr.testing.assert_equal(names["raw"].brightness_temperature.variable, names["abi"].brightness_temperature.variable)
    np.testing.assert_allclose([names["lon"], names["lat"]], [names["abi"].lon[0, 0], names["abi"].lat[0, 0]], 1e-6)
    abi, storm, lightning, pacific = (names[name] for name in ("abi", "storm", "lightning", "pacific"))
    in_gulf = [((abs(image.lon + 90) <= 2) & (abs(image.lat - 29.5) <= 1.5)).sum() for image in (abi, storm)]
    assert 0 < in_gulf[0] == in_gulf[1] > 0.8 * storm.lat.size
    assert 0 < lightning.sizes["flash"] < names["glm"].sizes["flash"]
    assert {*np.sign(pacific.lon.values)} == {-1, 1}
    assert abs(pacific.lon).min() >= 120
    assert names["new_orleans"].Rad.shape == (2, *names["same_sector"].Rad.shape[1:]) == abi.Rad.shape
    # The sample's belts lie near 62 degrees of latitude, and its aurora near 71.
    assert names["electrons_by_l"][4:].max() > 5 * names["electrons_by_l"][0]
    assert 55 < abs(names["brightest"].aacgm_lat_foot) < 88
    assert np.less(*names["picture"].axes.get_ylim())
    frame, (lon, lat) = names["frame"], names["target"].get_lonlats()
    closest = np.hypot((frame.lon - lon[9, 9]) * np.cos(np.radians(lat[9, 9])), frame.lat - lat[9, 9]).argmin(...)
    assert names["resampled"][9, 9] == frame.brightness_temperature[closest]
    assert np.isfinite(names["resampled"]).all()
    visible = names["visible"]
    np.testing.assert_allclose(names["whitest"], visible.Rad.max(["y", "x"]) * visible.kappa0, 1e-6)
    for name in "coldest", "cloud_tops":
        assert 150 < names[name].min() <= names[name].max() < 320
    for name in "protons", "share_of_flash", "earth_views", "granule_of_scans", "oxygen":
        assert names[name].count() > 0, name
    # The sample's Earth gives 350 to 1,900 counts, and the last scan of each of its two days is flagged.
    assert ((names["scan_radiance"] > 0.15 * 350) & (names["scan_radiance"] < 0.15 * 1900)).sum() == 38
    np.testing.assert_array_equal(names["one_pixel"], names["abi"].brightness_temperature[:, 250, 250])
    assert list(names["flashes"].flash_id) == list(names["lightning"].flash_id.values) != []
    assert len(list((tmp_path / "noaa").iterdir())) == 6
