"""Built files that are odd in ways that real archives are, and the real capture's space."""

import numpy as np
import pytest
import xarray as xr

from tests.readers.gvar.captures import NOT_CALIBRATED, Converted, InMemoryRun

pytestmark = pytest.mark.reference


@pytest.fixture
def case(reference):
    return lambda name, *products: InMemoryRun((reference.parent / f"cases/gvar/{name}.bin").read_bytes(), *products)


def test_two_wrong_bits_that_keep_the_parity_start_no_frame(case):
    run = case("phantom-frame", "imager-c4")
    assert len(run.stores) == 6
    assert run.channel(4).counts.notnull().all()


def test_parts_of_two_star_senses_stay_apart(case):
    stars = case("sequence-splice", "star-imager")["star-imager"]
    assert stars.time.dt.strftime("%X").values.tolist() == ["12:10:00", "12:10:12"]
    assert (stars.quality & 1).values.tolist() == [1, 1]


def test_a_damaged_sounder_scan_has_its_frames_start(case):
    starts = case("sounder-frame-start", "sounder")["sounder"].frame_start
    assert set(starts.dt.strftime("%X").values) == {"12:09:50"}


def test_sounder_counts_are_located_at_the_aim_points_pixel(case):
    longitudes = case("sounder-longitude", "sounder")["sounder"].lon[10]
    np.testing.assert_allclose(longitudes, [-93.141, -93.118, -93.095, -93.072], rtol=0, atol=6e-4)


def test_uncalibrated_data_have_counts_a_flag_and_a_warning(case):
    run = case("ir-calibration-off", "imager-c4", "sounder")
    image, samples = run.channel(4), run["sounder"]
    assert image.counts.notnull().all()
    assert (image.line_quality == NOT_CALIBRATED).all()
    assert (samples.quality == 64).all()
    assert image.brightness_temperature.count() == samples.brightness_temperature.count() == 0
    assert run.warnings.count("infrared calibration was off") == 2


def test_a_resumed_priority_2_frame_is_one_frame(case):
    stores = case("resumed-frame", "imager-c4").stores
    [image] = (one for name, one in stores.items() if name[0] == "imager-c4" and "192x48" in name[3])
    assert image.time.dt.strftime("%X").values.tolist() == ["12:00:05"]
    assert not image.line_quality.any()


def test_a_frame_with_a_flush_scan_joins_one_without(reference, tmp_path):
    Converted(reference.parent / "cases/gvar/flush-scan-grid.bin", tmp_path, products="gvar-imager-c4")
    with xr.open_dataset(tmp_path, engine="satarc") as joined:
        assert joined.counts.shape[:2] == (2, 6)
        assert joined.flush_counts.notnull().all(["flush_line", "x"]).values.tolist() == [True, False]


def test_the_real_frames_coldest_pixel_is_on_the_earth_and_its_early_end_is_named(reference):
    run = InMemoryRun((reference / "gvar/data/goes10_2004112_0630.igvar").read_bytes(), "imager-c4")
    assert run.channel(4).brightness_temperature.min() == pytest.approx(233.50, abs=0.005)
    assert run.channel(4).radiance[0, 0].notnull()
    assert "its own index lists 678 scans, and 6 are here" in run.warnings
