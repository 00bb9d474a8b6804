"""Bringing data and metadata together, and sorting them into stores."""

import numpy as np
import xarray as xr

from satarc.readers.grb.sample import broadcast
from satarc.readers.times import MINUTE, instant
from tests.outputs import open_only, stores
from tests.readers.grb.captures import TIME, capture, convert, edited, names, picture, pixels, said, scene


def test_moved_sector_and_scene_without_metadata_go_to_sibling_stores(tmp_path):
    messages = [
        *pixels(),
        *scene(TIME + MINUTE),
        *scene(TIME + 2 * MINUTE, corner=(100, 2000)),
        *scene(TIME + 3 * MINUTE),
    ]
    out, _ = convert(tmp_path, capture(messages))
    assert names(out) == [f"abi-meso1-c13_goes16_20240601T18{variant}" for variant in ("", "_counts", "_grid2")]
    assert [xr.open_zarr(store).sizes["time"] for store in stores(out)] == [2, 1, 1]


def test_metadata_in_a_later_file_calibrates_the_scene_and_names_its_platform(tmp_path):
    out, _ = convert(tmp_path, {"pixels": capture(pixels(), "packets")})
    assert names(out) == ["abi-meso1-c13_unknown_20240601T18"]
    convert(tmp_path, {"metadata": capture(scene()[-1:], "packets")})
    assert names(out) == ["abi-meso1-c13_goes16_20240601T18"]
    np.testing.assert_allclose(open_only(out).Rad[0], picture()[0] / 4095 * 187 - 1.5, atol=1e-4)


def test_unlisted_spacecraft_takes_its_platform_from_the_metadata(tmp_path):
    described = broadcast.metadata(0x0CC, TIME, {"y": 60, "x": 80}, {}, platform="G19")
    out, _ = convert(tmp_path, {"a": capture(pixels(), spacecraft=99), "b": capture([described], spacecraft=99)})
    assert names(out) == ["abi-meso1-c13_goes19_20240601T18"]


def test_two_satellites_scenes_of_one_instant_stay_apart(tmp_path):
    out, _ = convert(tmp_path, {"east": capture(scene()), "west": capture(pixels(seed=1), spacecraft=228)})
    assert names(out) == [f"abi-meso1-c13_goes{number}_20240601T18" for number in (16, 18)]


def test_scenes_around_a_leap_day_and_a_year_end_go_to_their_own_hours(tmp_path):
    times = "2023-12-31T23:59:59.9", "2024-01-01T00:00", "2024-02-29T12:00"
    out, _ = convert(tmp_path, capture([message for time in times for message in scene(instant(time))]))
    assert [name[-11:] for name in names(out)] == ["20231231T23", "20240101T00", "20240229T12"]


def test_mode_4_conus_is_cut_from_its_full_disk(tmp_path):
    conus = broadcast.abi_metadata("conus", 13, TIME, mode=4, shape=(20, 50), corner=(25, 10))
    out, _ = convert(tmp_path, capture([*pixels(0x19C), conus]), products="abi-conus-*")
    stored = open_only(out, mask_and_scale=False)
    assert np.array_equal(stored.Rad[0], picture()[0][25:45, 10:60])
    assert (stored.abi_mode.item(), stored.completeness.item()) == (4, 1)


def test_mode_4_conus_is_not_cut_from_an_earlier_full_disk(tmp_path):
    conus = broadcast.abi_metadata("conus", 13, TIME + 5 * MINUTE, mode=4, shape=(20, 50), corner=(25, 10))
    out, _ = convert(tmp_path, capture([*pixels(0x19C), conus]), products="abi-conus-*")
    assert open_only(out).completeness.item() == 0


def test_longest_version_of_the_metadata_is_used_and_the_difference_reported(tmp_path):
    longer = edited(scene()[-1], b"</netcdf>", b'<attribute name="more" value="yes"/></netcdf>')
    out, summary = convert(tmp_path, {"short": capture(scene()), "long": capture([longer])})
    assert open_only(out).attrs["more"] == "yes"
    assert "differing metadata" in said(summary)
