"""What a file marks as invalid, and what cannot be true, is no measurement."""

import numpy as np
import pytest

from tests.readers.guvi.conversion import joined, only_dataset
from tests.readers.guvi.netcdf_bytes import l1b, netcdf, ramp
from tests.readers.guvi.spec_bytes import build

PIXELS = "NumScans NumAcrossTrackPixels NumAlongTrackPixels"
NAN = np.nan


def missing(dataset, name):
    return np.argwhere(dataset[name].isnull().values).tolist()


def test_failed_calibration_withholds_that_color_and_bad_geolocation_that_position():
    quality = np.zeros((4, 6, 14, 5), "i1")
    quality[0, 1, 2, 3], quality[1, 2, 3, 4], quality[2] = 0x10, 0x20, -128
    dataset = only_dataset(l1b(more={"DQI": (f"{PIXELS} NumColors", quality)}))
    assert missing(dataset, "radiancedata") == missing(dataset, "counterror") == [[0, 1, 2, 3]]
    assert missing(dataset, "piercepointlatitude") == missing(dataset, "piercepointlongitude") == [[1, 2, 3]]
    assert dataset["dqi"][0, 1, 2, 3] == 0x10


def test_gridded_pixel_without_data_has_no_radiance_and_one_badly_located_no_position():
    given = {"dqi": lambda _, pixel: 128 * (pixel == 5), "dataregion": lambda _, pixel: 128 * (pixel == 7)}
    dataset = only_dataset(build("guvi-l1c-disk-packed", count=1, given=given).data)
    assert missing(dataset, "radiancedata") == [[0, 5, kind, color] for kind in range(2) for color in range(5)]
    assert missing(dataset, "geographlat") == missing(dataset, "geomaglon") == [[0, 7]]


def test_solar_flux_that_is_marked_absent_is_missing():
    assert only_dataset(build("guvi-l2b-day-disk-packed", given={"qeuv_present": lambda *_: 0}).data)["qeuv"].isnull()


def test_impossible_position_is_missing_flagged_and_reported():
    latitude, longitude = ramp(4, 6, 14), ramp(4, 6, 14)
    latitude[1, 0, 0], longitude[2, 0, :2] = 150, [-999, -200]
    more = {"PiercePointLatitude": (PIXELS, latitude), "PiercePointLongitude": (PIXELS, longitude)}
    decoded = joined(l1b(more=more))
    assert missing(decoded.dataset, "piercepointlatitude") == [[1, 0, 0]]
    np.testing.assert_array_equal(decoded.dataset["piercepointlongitude"][2, 0, :2], [NAN, 160])
    assert (decoded.dataset["time_quality"].values.tolist(), len(decoded.damage)) == ([0, 8, 8, 0], 2)


def test_solar_flux_of_zero_and_negative_indices_are_missing_but_a_kp_of_zero_is_not():
    dataset = only_dataset(l1b(attrs={"F10_7_Daily": 0.0, "Kp_Daily": 0.0, "Ap_Daily": -1.0}))
    np.testing.assert_array_equal([dataset[name][0] for name in ("f10_7_daily", "kp_daily", "ap_daily")], [NAN, 0, NAN])


def aurora(**more):
    span = {"STARTING_TIME": "2005179010000", "STOPPING_TIME": "2005179023700"}
    values = {"ENERGY_FLUX_NORTH_MAP": [[0, 0], [2, 1e10]]} | more
    variables = {name: (["", name, "x y"][np.ndim(own)], np.float32(own)) for name, own in values.items()}
    decoded = joined(netcdf({"MISSION": "TIMED", "NO_DATA_IN_BIN_VALUE": np.float32(0)} | span, variables))
    return decoded.dataset.isel(time=0), decoded.warnings


def test_auroral_zero_within_the_swath_is_a_measurement_but_a_marker_or_a_height_of_zero_is_not():
    maps, warnings = aurora(UT_N=[[0, 1], [1, 1]], UT_S=[[1, 0], [0, 0]], HME_NORTH=[[0, 0], [110, 120]])
    np.testing.assert_array_equal(maps["energy_flux_north_map"], [[NAN, 0], [2, NAN]])
    np.testing.assert_array_equal(maps["hme_north"], [[NAN, NAN], [110, 120]])
    assert warnings == []


def test_auroral_map_without_its_times_takes_the_declared_marker():
    np.testing.assert_array_equal(aurora()[0]["energy_flux_north_map"], [[NAN, NAN], [2, NAN]])


def test_hemisphere_without_data_has_no_power():
    maps, _ = aurora(NORTH_DATA=1, SOUTH_DATA=0, HEMISPHERE_POWER_NORTH=0, HEMISPHERE_POWER_SOUTH=0)
    np.testing.assert_array_equal([maps["hemisphere_power_north"], maps["hemisphere_power_south"]], [0, NAN])


@pytest.mark.parametrize(("stored", "published"), [([-1, -23], [NAN, NAN]), ([-65, -70], [-65, -70])])
def test_boundary_latitude_is_withheld_only_if_it_is_minus_the_local_time(stored, published):
    maps, warnings = aurora(SOUTH_GEOMAGNETIC_LATITUDE=stored, SOUTH_MAGNETIC_LOCAL_TIME=[1, 23])
    np.testing.assert_array_equal(maps["south_geomagnetic_latitude"], published)
    assert len(warnings) == (stored != published)
