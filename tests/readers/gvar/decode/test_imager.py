import numpy as np
import pytest
from fastcrc import crc16

import satarc
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.times import instant
from tests.outputs import provenance, stores
from tests.readers.gvar.captures import (
    CRC_FAILED,
    CUT_SHORT,
    DETECTOR_INVALID,
    IMAGES,
    MARKED_INVALID,
    MISSING,
    NOT_CALIBRATED,
    START,
    InMemoryRun,
    assert_image,
    blocks_of,
    flip,
    frame,
    truth,
)


@pytest.mark.parametrize(
    ("spacecraft", "detectors"),
    [
        (9, {2: [6, 5], 3: [7], 4: [2, 1], 5: [4, 3]}),
        (12, {2: [2, 1], 3: [4, 3], 4: [6, 5], 6: [7]}),
        (15, {2: [2, 1], 3: [4, 3], 4: [6, 5], 6: [8, 7]}),
    ],
)
def test_each_version_has_its_channels_north_to_south_when_flipped(convert, spacecraft, detectors):
    result = convert(frame().blocks(Transmitter(spacecraft, START, flipped=True)), products="gvar-imager-*")
    assert len(result.summary.written) == 5
    for channel, order in detectors.items():
        image = result.channel(channel)
        np.testing.assert_array_equal(image.counts, truth(frame(), channel, len(order)))
        assert image.detector.values.tolist() == order * 4
        assert image.y[0] == 5005 + (1.5 if len(order) == 2 else 3.5)


def test_visible_arrays_are_derived_only_on_request(convert):
    assert not {"radiance", "reflectance", "lat"} & set(convert(blocks_of(), **IMAGES).channel(1).variables)
    image = convert(blocks_of(), derive="radiance,lonlat", **IMAGES).channel(1)
    np.testing.assert_allclose(image.radiance, image.radiance_slope * (image.counts - 29), rtol=1e-6)
    assert np.isfinite(image.lat).all()
    assert "reflectance" not in image


def test_a_frame_without_location_arrays_still_states_its_extent(convert):
    bare, located = (convert(blocks_of(), derive=derive, **IMAGES).channel(1) for derive in ([], ["lonlat"]))
    for axis in ("lat", "lon"):
        extent = bare.attrs[f"geospatial_{axis}_min"], bare.attrs[f"geospatial_{axis}_max"]
        assert extent == pytest.approx((located[axis].values[4:].min(), located[axis].values[4:].max()), abs=0.011)


@pytest.mark.parametrize(
    ("spacecraft", "when", "correction", "factor"),
    [
        (13, "2015-01-16", "published", 1.314),
        (8, "1997-01-07", "published", 1.192 * (1 + 0.0001688 * 1000)),
        (14, "2012-06-01", "published", 1),
        (13, "2015-01-16", 1.5, 1.5),
    ],
)
def test_post_launch_correction_is_applied_and_recorded(convert, spacecraft, when, correction, factor):
    options = {"gvar": {"visible_correction": correction}}
    result = convert(blocks_of(spacecraft, start=instant(when)), derive="radiance", options=options, **IMAGES)
    image = result.channel(1)
    np.testing.assert_allclose(image.radiance, factor * image.radiance_slope * (image.counts - 29), rtol=1e-6)
    assert provenance(stores(result.out, "gvar-imager-c1")[0])["settings"]["options"] == options
    assert ("no post-launch factor" in result.warnings) == (factor == 1)


def test_a_correction_that_is_no_factor_is_refused(convert):
    with pytest.raises(satarc.UsageError, match="visible_correction"):
        convert(blocks_of(), options={"gvar": {"visible_correction": -1}})


def test_a_side_without_published_coefficients_has_counts_and_a_warning(convert):
    result = convert(blocks_of(13, side=2), **IMAGES)
    assert_image(result.channel(4), frame(), 4)
    assert result.channel(4).brightness_temperature.isnull().all()
    assert "no coefficients are published for goes13 side 2, channel 4" in result.warnings


def test_version_3_without_a_nadir_in_block_0_takes_it_from_the_factory_block(convert):
    sender = Transmitter(15, START)
    blocks = list(frame().blocks(sender, iofnc_copy=0, iofec_copy=0, iofni_copy=0, iofei_copy=0))
    alone = convert(blocks, **IMAGES)
    assert alone.channel(4).lat.isnull().all()
    assert "lack the instrument's nadir" in alone.warnings
    factory = sender.report(49, {"f_iofnc": 4, "f_iofec": 2, "f_iofni": 3299, "f_iofei": 3025})
    located = convert(blocks, factory, **IMAGES).channel(4).lat
    assert located.notnull().all()
    np.testing.assert_array_equal(located, convert(blocks_of(15), **IMAGES).channel(4).lat)


def test_header_is_recovered_by_vote_when_all_three_copies_are_damaged(convert):
    blocks = [flip(flip(flip(block, 0), 32), 64) for block in blocks_of()]
    result = convert(blocks, **IMAGES)
    assert_image(result.channel(1), frame(), 1)
    assert result.damage == ""


def test_one_good_copy_is_enough_wherever_it_is(convert):
    blocks = blocks_of()
    blocks[18] = b"\x77" * 60 + blocks[18][60:]
    blocks[20] = b"\x33" * 30 + blocks[20]
    result = convert(blocks, **IMAGES)
    assert_image(result.channel(1), frame(), 1)
    assert "(30 bytes lost)" in result.damage


def test_a_line_that_fails_its_crc_is_kept_and_flagged_whatever_its_documentation_says(convert):
    blocks = blocks_of()
    for number in (12, 13, 18):
        blocks[number] = blocks[number][:90] + b"\xff" * 20 + blocks[number][110:]
    result = convert(blocks, **IMAGES)
    for channel, rows in ((1, [12]), (4, [2, 3])):
        image = result.channel(channel)
        assert_image(image, frame(), channel)
        assert np.flatnonzero(image.line_quality == CRC_FAILED).tolist() == rows
    assert result.channel(1).detector[12] == 1
    assert result.channel(4).brightness_temperature[2].notnull().all()


def test_a_lost_line_is_fill_and_shifts_nothing(convert):
    blocks = blocks_of()
    del blocks[18]
    image, wanted = convert(blocks, **IMAGES).channel(1), truth(frame(), 1)
    wanted[12] = np.nan
    np.testing.assert_array_equal(image.counts, wanted)
    assert np.flatnonzero(image.line_quality == MISSING).tolist() == [0, 1, 2, 3, 12]


def test_a_wiped_line_is_fill_and_is_reported_as_lost_not_as_filler(convert):
    blocks = blocks_of()
    blocks[18] = blocks[18][:90].ljust(len(blocks[18]), b"\0")
    result = convert(blocks, **IMAGES)
    assert result.channel(1).line_quality[12] == MISSING
    assert "none of its pixels are left" in result.damage


def test_a_block_cut_short_by_the_next_keeps_its_start(convert):
    blocks = blocks_of()
    blocks[18] = blocks[18][: 90 + 20 + 50]
    image, wanted = convert(blocks, **IMAGES).channel(1), truth(frame(), 1)
    wanted[12, 40:] = np.nan
    np.testing.assert_array_equal(image.counts, wanted)
    assert image.line_quality[12] == CRC_FAILED | CUT_SHORT


def test_pixels_under_a_cleared_valid_flag_are_kept_and_flagged(convert):
    blocks = blocks_of()
    header = blocks[18][:8] + b"\0" + blocks[18][9:28]
    blocks[18] = 3 * (header + crc16.genibus(header).to_bytes(2)) + blocks[18][90:]
    image = convert(blocks, **IMAGES).channel(1)
    assert_image(image, frame(), 1)
    assert image.line_quality[12] == MARKED_INVALID


def test_a_detector_that_block_0_calls_invalid_is_flagged(convert):
    result = convert(frame().blocks(Transmitter(13, START), iscan=1 << 23 | 1 << 16 | 1 << 10 | 1 << 5), **IMAGES)
    for channel, detector in ((1, 3), (4, 5)):
        image = result.channel(channel)
        np.testing.assert_array_equal(image.line_quality == DETECTOR_INVALID, image.detector == detector)


def test_the_intact_copy_of_a_line_wins_whichever_file_has_it(convert):
    first, second = blocks_of(), blocks_of()
    first[18], second[19] = flip(first[18], 130), flip(second[19], 130)
    image = convert(first, second, **IMAGES).channel(1)
    assert_image(image, frame(), 1)
    assert not image.line_quality[4:].any()
    assert image.line_source[12] != image.line_source[13]


def test_a_frame_taller_than_a_tile_and_wider_than_a_chunk_is_whole(convert):
    sent = frame(scans=34, width=4200)
    image = convert(sent.blocks(Transmitter(13, START)), products="gvar-imager-c1").channel(1)
    assert_image(image, sent, 1)


def test_a_line_that_the_source_calls_invalid_has_counts_only():
    blocks = frame().blocks(Transmitter(13, START), iscan=1 << 23 | 1 << 16 | 1 << 10 | 1 << 5)
    run = InMemoryRun(blocks, "imager-c1", "imager-c4", derive=["radiance"])
    for image in (run.channel(1).isel(y=slice(4, None)), run.channel(4)):
        assert image.counts.notnull().all()
        np.testing.assert_array_equal(image.radiance.isnull().all("x"), image.line_quality == DETECTOR_INVALID)


def test_scans_without_infrared_calibration_have_counts_only_even_where_block_0_is_lost():
    sender, sent = Transmitter(13, START), frame(scans=6)
    blocks = [*sent.blocks(sender, range(2)), *sent.blocks(sender, range(2, 6), iscan=1 << 23)]
    del blocks[44]
    run = InMemoryRun(blocks, "imager-c1", "imager-c4")
    image = run.channel(4)
    assert_image(image, sent, 4)
    assert (image.line_quality & NOT_CALIBRATED > 0).values.tolist() == [False] * 4 + [True] * 8
    assert image.brightness_temperature.count() == image.radiance.count() == 4 * 16
    assert "off for 8 lines" in run.warnings
    assert not (run.channel(1).line_quality & NOT_CALIBRATED).any()


def test_space_has_no_temperature_and_a_saturated_count_no_value():
    blocks = blocks_of(north=7957, west=5701, width=200, scene=lambda channel, line, pixels: 1022 + (pixels == 5897))
    image = InMemoryRun(blocks, "imager-c4").channel(4)
    assert 0 < image.lat[0].count() < 50
    np.testing.assert_array_equal(image.brightness_temperature.notnull(), image.lat.notnull() & (image.counts == 1022))
    np.testing.assert_array_equal(image.radiance.isnull(), image.counts == 1023)


def test_two_damaged_block_0s_that_disagree_on_the_orbit_locate_nothing():
    blocks = blocks_of(scans=2)
    blocks[0], blocks[11] = flip(blocks[0], 90 + 295), flip(blocks[11], 90 + 1000)
    run = InMemoryRun(blocks, "imager-c4")
    assert run.channel(4).lon.isnull().all()
    assert "too few agree on the orbit" in run.warnings


def test_the_scan_after_a_frames_last_is_kept_beside_the_grid():
    image = InMemoryRun(frame().blocks(Transmitter(13, START), range(5)), "imager-c4").channel(4)
    assert_image(image, frame(), 4)
    np.testing.assert_array_equal(image.flush_counts, truth(frame(scans=5), 4)[8:])


@pytest.mark.parametrize(("width", "quality", "warning"), [(80, CUT_SHORT, ""), (48, 0, "8 lines are wider")])
def test_lines_that_do_not_fit_their_frame_are_flagged_or_reported(width, quality, warning):
    run = InMemoryRun(frame().blocks(Transmitter(13, START), iefpx=14_000 + width), "imager-c4")
    assert (run.channel(4).line_quality == quality).all()
    assert warning in run.warnings


def test_a_header_that_passes_only_one_copy_too_early_does_not_shift_its_line():
    blocks = blocks_of()
    # The second and third copies share a wrong bit, which the last bytes of the block before outvote.
    blocks[18] = flip(flip(flip(flip(blocks[18], 0, 0x40), 30 + 25), 60 + 25), 2000)
    assert_image(InMemoryRun(blocks, "imager-c1").channel(1), frame(), 1)
