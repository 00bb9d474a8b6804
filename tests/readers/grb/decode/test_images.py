"""ABI and SUVI scenes."""

import numpy as np
import pytest

from satarc.readers.grb.compression import JPEG2000, NONE, SZIP
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import MINUTE
from tests.outputs import open_only, provenance, stores
from tests.readers.grb.captures import MESO_13, SHAPE, TIME, capture, convert, edited, names, picture, pixels, scene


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


def test_missing_block_is_told_apart_from_space(tmp_path):
    space = np.full((30, 40), 4095, np.int16), np.full((30, 40), 255, np.uint8)
    messages = [*broadcast.image(MESO_13, TIME, [(0, 0, 30, 40)], lambda box: space), *scene()[2:]]
    stored = open_only(convert(tmp_path, capture(messages))[0]).isel(time=0)
    assert bool(stored.Rad[:30].isnull().all() & stored.DQF[:30].isnull().all())
    assert (stored.received[0, ::40].values.tolist(), float(stored.completeness)) == ([1, 0], 0.75)


def test_radiance_that_is_not_positive_has_no_temperature(tmp_path):
    stored = open_only(convert(tmp_path, capture(scene()), derive="brightness_temperature")[0])
    assert (stored.Rad <= 0).any()
    assert np.array_equal(stored.brightness_temperature.isnull(), stored.Rad <= 0)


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


def first_block(counts, flags):
    return encoder.fragment(MESO_13, TIME, (0, 0, 30, 40), counts, flags)


@pytest.mark.parametrize("flaw", ["no flags", "flags that do not decode"])
def test_intact_copy_beats_one_with_the_same_counts_and_bad_flags(tmp_path, flaw):
    counts = encoder.plane(picture()[0][:30, :40])
    bad = first_block(counts, b"" if flaw == "no flags" else b"\0\xff\xd9")
    stored = open_only(convert(tmp_path, {"a": capture([bad]), "b": capture(scene())})[0], mask_and_scale=False)
    assert np.array_equal([stored.Rad[0], stored.DQF[0]], picture())


def test_only_copy_keeps_its_counts_when_its_flags_do_not_decode(tmp_path):
    out, _ = convert(tmp_path, capture([first_block(encoder.plane(picture()[0][:30, :40]), b"x"), *scene()[1:]]))
    stored = open_only(out, mask_and_scale=False)
    assert np.array_equal(stored.Rad[0], picture()[0])
    assert (stored.DQF[0, :30, :40] == 255).all()


@pytest.mark.parametrize(("seed", "reports"), [(0, 0), (1, 4)])
def test_second_copy_is_reported_only_if_its_pixels_differ(tmp_path, seed, reports):
    out, _ = convert(tmp_path, {"a": capture(scene()), "b": capture(pixels(seed=seed, compression=NONE))})
    assert ["differs" in item["reason"] for item in provenance(stores(out)[0])["damage"]] == [True] * reports


def test_scenes_sent_in_turn_keep_their_own_pixels(tmp_path):
    scenes = ([*pixels(time=TIME + n * MINUTE, seed=n, block=(10, 10)), scene(TIME + n * MINUTE)[-1]] for n in range(2))
    out, _ = convert(tmp_path, capture([message for pair in zip(*scenes, strict=True) for message in pair]))
    assert np.array_equal(open_only(out, mask_and_scale=False).Rad, [picture(0)[0], picture(1)[0]])


def test_counts_beyond_the_range_and_pixels_without_a_value_give_no_temperature(tmp_path):
    counts, flags = np.full(SHAPE, 2000, np.int16), np.zeros(SHAPE, np.uint8)
    counts[0, :2], flags[0, 2] = (-999, 5000), 3
    sent = broadcast.image(MESO_13, TIME, [(0, 0, *SHAPE)], lambda box: (counts, flags))
    out, _ = convert(tmp_path, capture([*sent, scene()[-1]]), derive="brightness_temperature")
    stored = open_only(out, mask_and_scale=False).isel(time=0, y=0, x=slice(4))
    assert stored.Rad.values.tolist() == [4095, 4095, 2000, 2000]
    assert np.isnan(stored.brightness_temperature.values).tolist() == [True, True, True, False]
    assert "beyond the band's range" in provenance(stores(out)[0])["damage"][0]["reason"]


def test_clipped_temperature_is_that_of_the_first_positive_count(tmp_path):
    """With the sample's packing, 33 is the first count with a positive radiance, and 4095 is fill."""
    counts = np.resize(np.array([0, 32, 33, 34, 4095], np.int16), SHAPE)
    sent = broadcast.image(MESO_13, TIME, [(0, 0, *SHAPE)], lambda box: (counts, np.zeros(SHAPE, np.uint8)))
    out, _ = convert(tmp_path, capture([*sent, scene()[-1]]), derive="brightness_temperature_clipped")
    kelvin = [(1393 / np.log(10800 / (count * 187 / 4095 - 1.5) + 1) - 0.075) / 0.9997 for count in (33, 33, 33, 34)]
    np.testing.assert_allclose(open_only(out).brightness_temperature_clipped[0, 0, :5], [*kelvin, np.nan], atol=0.01)


@pytest.mark.parametrize(
    ("more", "end"),
    [
        (b"", "18:01:26.000"),
        (b'<attribute name="time_coverage_end" value="2024-06-01T18:01:27.5Z"/>', "18:01:27.500"),
        (b'<attribute name="time_coverage_end" value="2031-06-01T18:01:27.5Z"/>', "18:01:26.000"),
    ],
    ids=["from the middle of the scan", "as stated", "stated wrongly"],
)
def test_coverage_ends_with_the_end_of_the_last_scene(tmp_path, more, end):
    *blocks, metadata = scene(TIME + MINUTE)
    out, _ = convert(tmp_path, capture([*scene(), *blocks, edited(metadata, b"</netcdf>", more + b"</netcdf>")]))
    assert open_only(out).attrs["time_coverage_end"] == f"2024-06-01T{end}000Z"
