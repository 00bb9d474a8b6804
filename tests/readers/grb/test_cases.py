"""Small inputs from other encoders that are odd in the ways of real archives, each with its known result."""

import numpy as np
import pytest

import satarc
from tests.outputs import open_only
from tests.readers.grb.captures import names, said

pytestmark = pytest.mark.reference


@pytest.fixture
def case(reference, tmp_path):
    def run(name, **settings):
        folder = reference.parent / "cases" / "grb" / name
        summary = satarc.convert(folder, tmp_path, workers=1, prefect=False, **settings)
        assert summary.failed == []
        return tmp_path, summary

    return run


def test_xrs_reports_of_275_bytes_are_kept_raw(case):
    out, summary = case("longer-report")
    assert (open_only(out, "grb-raw").sizes["payload"], open_only(out, "exis-xrs").sizes["time"]) == (30, 0)
    assert "no layout of exis-xrs has 275 bytes" in said(summary)


def test_events_beyond_the_date_line_have_no_longitude_and_keep_their_count(case):
    glm = open_only(case("glm-date-line")[0]).load()
    assert int(glm.event_lon.isnull().sum()) == 63
    assert np.array_equal(glm.event_lon.isnull(), glm.event_lon_counts == 65535)


def test_product_whose_own_counts_exceed_its_rows_is_complete(case):
    assert open_only(case("glm-completeness")[0]).completeness.values.tolist() == [1]


@pytest.mark.parametrize("platform", [None, "goes17", "goes18"])
def test_relayed_scene_without_metadata_belongs_to_goes_18(case, platform):
    out, _ = case("relayed-abi", platform=platform)
    assert names(out) == [
        "abi-conus-c13_goes18_20220810T18",
        "abi-conus-c13_goes18_20220810T18_counts",
        "glm_goes17_20220810T18",
    ]


def test_scene_cut_between_files_of_an_unlisted_spacecraft_is_one_store(case):
    out, _ = case("unlisted-spacecraft")
    assert names(out) == ["abi-fd-c13_goes19_20250601T18", "abi-meso1-c13_goes19_20250601T18"]


def test_bbframes_behind_an_ayecka_header_give_the_whole_scene(case):
    out, summary = case("receiver-header")
    assert open_only(out).completeness.item() == 1
    [notice] = summary.damage  # The last BBFrame holds the start of an idle frame.
    assert notice.message.endswith("the file ends inside a transfer frame (12 bytes lost)")


def test_coldest_counts_of_band_7_are_clipped_only_on_request(case):
    scene = open_only(case("cold-band-7", derive="brightness_temperature,brightness_temperature_clipped")[0]).load()
    is_cold = (scene.Rad <= 0).values
    assert is_cold.any()
    assert np.array_equal(scene.brightness_temperature.isnull(), is_cold)
    np.testing.assert_allclose(scene.brightness_temperature_clipped.values[is_cold], 197.53, atol=0.005)
    assert scene.attrs["time_coverage_end"].startswith("2019-10-27T20:00:34.4")
