"""The coefficient tables, against NOAA's published values."""

import csv

import numpy as np
import pytest

from satarc.readers.gvar import calibration
from satarc.readers.times import instant


def effective_temperature(count, gain, bias, wavenumber):
    return 1.438833 * wavenumber / np.log(1 + 1.191066e-5 * wavenumber**3 * gain / (count - bias))


@pytest.mark.parametrize(
    ("channel", "detector", "gain", "bias", "wavenumber", "a", "b"),
    [
        (2, 1, 227.3889, 68.2167, 2562.45, -0.650731, 1.001520),
        (2, 2, 227.3889, 68.2167, 2562.45, -0.650731, 1.001520),
        (3, 1, 38.8383, 29.1287, 1536.43, -4.764728, 1.012420),
        (3, 2, 38.8383, 29.1287, 1536.94, -4.775517, 1.012403),
        (4, 1, 5.2285, 15.6854, 933.21, -0.360331, 1.001306),
        (4, 2, 5.2285, 15.6854, 933.21, -0.360331, 1.001306),
        (6, 1, 5.5297, 16.5892, 751.91, -0.253449, 1.000743),
    ],
)
def test_goes_12_temperatures_agree_with_noaas_linear_form(channel, detector, gain, bias, wavenumber, a, b):
    counts = np.array([100, 300, 600])
    wanted = a + b * effective_temperature(counts, gain, bias, wavenumber)
    np.testing.assert_allclose(calibration.imager_temperature(12, 1, channel, detector)[counts], wanted, atol=0.02)


def published(reference, name):
    rows = list(csv.DictReader((reference / "gvar/tables" / f"{name}.csv").read_text().splitlines()))
    assert len(rows) > 20
    return rows


def numbers(row, names, kind=float):
    return [kind(row[name]) for name in names.split()]


@pytest.mark.reference
def test_every_imager_infrared_coefficient_is_the_published_one(reference):
    counts = np.array([100, 500, 1000])
    for row in published(reference, "imager_ir"):
        effective = effective_temperature(counts, *numbers(row, "scale_m scale_b quad_wavenumber"))
        ours = calibration.imager_temperature(*numbers(row, "satellite side channel detector", int))
        np.testing.assert_allclose(ours[counts], np.polyval(numbers(row, "quad_g quad_b quad_a"), effective), 1e-12)


@pytest.mark.reference
def test_every_sounder_infrared_coefficient_is_the_published_one(reference):
    counts, detectors = np.full((1, 18, 4), 20_000.0), np.array([[1, 2, 3, 4]])
    ours = {craft: calibration.sounder_infrared(craft, counts, detectors)[1][0] for craft in range(8, 16)}
    for row in published(reference, "sounder_ir"):
        effective = effective_temperature(20_000, *numbers(row, "scale_m scale_b wavenumber"))
        own = slice(4) if row["detector"] == "all" else int(row["detector"]) - 1
        found = ours[int(row["satellite"])][int(row["channel"]) - 1, own]
        np.testing.assert_allclose(found, float(row["a"]) + float(row["b"]) * effective, 1e-12)


@pytest.mark.reference
@pytest.mark.parametrize(("instrument", "detector"), [("imager", "physical_detector"), ("sounder", "detector")])
def test_every_visible_coefficient_is_the_published_one(reference, instrument, detector):
    space_count = {"imager": calibration.IMAGER_SPACE_COUNT, "sounder": calibration.SOUNDER_SPACE_COUNT}[instrument]
    for row in published(reference, f"{instrument}_vis"):
        terms = calibration.visible_terms(instrument, *numbers(row, f"satellite {detector}", int))
        assert [*terms, space_count] == numbers(row, "slope_m k space_count")


@pytest.mark.reference
def test_every_post_launch_factor_is_the_published_one(reference):
    for row in published(reference, "imager_vis_postlaunch_january"):
        time = instant(f"{row['generation_month']}-16")
        assert calibration.post_launch_factor(int(row["satellite"]), time) == float(row["factor"])
