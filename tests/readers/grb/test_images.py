"""ABI and SUVI scenes."""

import struct
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import xarray as xr

from satarc.readers.grb import navigation
from satarc.readers.grb.compression import JPEG2000, NONE, SZIP
from satarc.readers.grb.decode import tiles
from satarc.readers.grb.decode.grids import ImageGrid, LinearScale, nominal
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import MINUTE, instant
from tests.outputs import open_only, provenance, stores
from tests.readers.grb.captures import MESO_13, SHAPE, TIME, capture, convert, indexed, picture, pixels, scene


def names(out):
    return [store.stem for store in stores(out)]


@pytest.mark.parametrize("compression", [NONE, JPEG2000, SZIP])
def test_each_compression_gives_the_counts_and_flags(tmp_path, compression):
    out, _ = convert(tmp_path, capture([*pixels(compression=compression)[::-1], scene()[-1]]))
    stored = open_only(out, mask_and_scale=False)
    assert np.array_equal([stored.Rad[0], stored.DQF[0]], picture())


def test_fragments_are_placed_by_their_row_offset(tmp_path):
    counts, flags = picture()
    rows = [
        encoder.fragment(
            MESO_13, TIME, (0, 0, *SHAPE), *(encoder.plane(p[row : row + 4]) for p in (counts, flags)), row=row
        )
        for row in range(0, 60, 4)
    ]
    out, _ = convert(tmp_path, capture([*rows, scene()[-1]]))
    assert np.array_equal(open_only(out, mask_and_scale=False).Rad[0], counts)


def test_image_without_flags_is_received_with_fill_for_flags(tmp_path):
    bare = encoder.fragment(MESO_13, TIME, (0, 0, *SHAPE), encoder.plane(picture()[0]), b"")._replace(variant=2)
    stored = open_only(convert(tmp_path, capture([bare, scene()[-1]]))[0])
    assert (bool(stored.received.all()), bool(stored.DQF.isnull().all()), bool(stored.Rad.notnull().all())) == (
        True,
    ) * 3


@pytest.mark.parametrize(
    ("apid", "product"),
    [
        *[(0x090, "fd-c01"), (0x0B1, "conus-c02"), (0x0FF, "meso2-c16")],
        *[(0x116, "fd-c07"), (0x13C, "conus-c13"), (0x150, "meso1-c01"), (0x170, "meso2-c01")],
        (0x19F, "fd-c16"),
    ],
)
def test_apids_of_modes_3_4_and_6_name_their_sector_and_band(apid, product):
    assert [piece.product for piece in indexed(capture(pixels(apid))).pieces] == [f"abi-{product}"]


def test_missing_block_is_told_apart_from_space(tmp_path):
    space = np.full((30, 40), 4095, np.int16), np.full((30, 40), 255, np.uint8)
    messages = [*broadcast.image(MESO_13, TIME, [(0, 0, 30, 40)], lambda box: space), *scene()[2:]]
    stored = open_only(convert(tmp_path, capture(messages))[0]).isel(time=0)
    assert bool(stored.Rad[:30].isnull().all() & stored.DQF[:30].isnull().all())
    assert (stored.received[0, ::40].values.tolist(), float(stored.completeness)) == ([1, 0], 0.75)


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


def test_radiance_that_is_not_positive_has_no_temperature(tmp_path):
    stored = open_only(convert(tmp_path, capture(scene()), derive="brightness_temperature")[0])
    assert (stored.Rad <= 0).any()
    assert np.array_equal(stored.brightness_temperature.isnull(), stored.Rad <= 0)


def test_positions_match_proj_across_the_date_line_and_space_has_none():
    axes = {"semi_major_axis": 6378137.0, "semi_minor_axis": 6356752.31414, "perspective_point_height": 35786023.0}
    angles = np.linspace(-0.16, 0.16, 41)
    lon, lat = navigation.lon_lat(axes | {"longitude_of_projection_origin": -137.0}, angles, angles)
    proj = pyproj.Proj(proj="geos", lon_0=-137, h=35786023, a=6378137, b=6356752.31414, sweep="x")
    theirs = np.array(proj(*np.meshgrid(angles * 35786023, angles * 35786023), inverse=True))
    assert np.nanmax(lon) > 150
    np.testing.assert_allclose([lon, lat], np.where(np.isfinite(theirs), theirs, np.nan), atol=1e-4)


@pytest.mark.parametrize(("side", "block"), [(5424, (253, 452)), (21696, (1012, 1808)), (21696, (4, 21696))])
def test_tiles_cover_a_full_disk_once_in_bounded_pieces_and_repeat_little(side, block):
    boxes = np.array(list(broadcast.blocks((side, side), block)))
    regions = list(tiles.divide(boxes, (side, side)))
    areas = [region.shape[0] * region.shape[1] for region in regions]
    assert (sum(areas), len(regions) >= 6, max(areas) < 21e6) == (side * side, True, True)
    assert sum(boxes[region.touches(boxes), 2:].prod(axis=1).sum() for region in regions) < 1.1 * side * side


def test_one_swath_of_a_full_disk_spreads_over_several_tiles():
    boxes = np.array([(3439 + y, x, rows, columns) for y, x, rows, columns in broadcast.blocks((506, 5424))])
    assert len(list(tiles.divide(boxes, (5424, 5424)))) >= 3


def test_undecodable_fragment_is_reported_and_another_stations_copy_is_used(tmp_path):
    good, codestream = scene(), encoder.plane(picture()[0][:30, :40])
    bad = [encoder.fragment(MESO_13, TIME, (0, 0, 30, 40), codestream[:60], b"x"), *good[1:]]
    out, _ = convert(tmp_path, {"bad": capture(bad)})
    assert "does not decode" in provenance(stores(out)[0])["damage"][0]["reason"]
    assert float(open_only(out).received.mean()) == 0.75
    convert(tmp_path, {"good": capture(good)})
    assert np.array_equal(open_only(out, mask_and_scale=False).Rad[0], picture()[0])


def test_fragment_outside_the_scene_is_reported_and_the_rest_kept(tmp_path):
    stray = broadcast.image(MESO_13, TIME, [(50, 0, *SHAPE)], lambda box: picture(3))
    out, _ = convert(tmp_path, capture([*stray, *scene()]))
    assert "lies outside" in provenance(stores(out)[0])["damage"][0]["reason"]
    assert np.array_equal(open_only(out, mask_and_scale=False).Rad[0], picture()[0])


def test_oversized_codestream_and_image_are_refused_by_their_headers():
    codestream = encoder.plane(picture()[0])
    huge = codestream[:8] + struct.pack(">II", 20_000, 20_000) + codestream[16:]
    messages = [
        encoder.fragment(MESO_13, TIME, (0, 0, *SHAPE), huge, b""),
        broadcast.metadata(0x0CC, TIME, {"y": 10**9}, {}),
    ]
    index = indexed(capture(messages))
    assert {piece.product for piece in index.pieces} == {"grb-raw"}
    assert ["over the limit" in reason for reason in index.facts["kept_raw"]] == [True, True]


@pytest.mark.parametrize(
    ("images", "described", "product"),
    [(0x488, 0x482, "suvi-171"), (0x491, 0x483, "suvi-131"), (0x49A, 0x48C, "suvi-304")],
)
def test_suvi_keeps_negative_counts_on_flown_and_2013_apids(tmp_path, images, described, product):
    counts = picture()[0] - 2000
    sent = broadcast.image(images, TIME, [(0, 0, *SHAPE)], lambda box: (counts, picture()[1]))
    scale = {"RAD": ("NAXIS2 NAXIS1", "i2", {"scale_factor": 0.5, "units": "W m-2 sr-1"})}
    out, _ = convert(
        tmp_path, capture([*sent, broadcast.metadata(described, TIME, {"NAXIS2": 60, "NAXIS1": 80}, scale)])
    )
    assert names(out) == [f"{product}_goes16_20240601T18"]
    assert np.array_equal(open_only(out).RAD[0], counts / 2)
    assert any("2013" in line for line in provenance(stores(out)[0])["assumptions"]) == (images > 0x48B)


def test_footprint_is_noaas_for_a_real_sector_and_wraps_for_the_western_full_disk():
    projection = {
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.31414,
        "perspective_point_height": 35786023.0,
    }
    projection["longitude_of_projection_origin"] = -137.0
    sector = ImageGrid((500, 500), 4095, None, LinearScale(-56e-6, 0.115332), LinearScale(56e-6, 0.024668), projection)
    assert list(navigation.footprint(sector).values()) == pytest.approx([30.494, 43.989, -127.489, -110.966], abs=0.03)
    disk = navigation.footprint(replace(nominal("abi-fd-c13"), projection=projection))
    assert (disk["geospatial_lon_min"], disk["geospatial_lon_max"]) == pytest.approx((141.7, -55.7), abs=3)
