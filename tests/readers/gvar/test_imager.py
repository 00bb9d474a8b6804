import numpy as np
import pytest
from fastcrc import crc16

import satarc
from satarc.readers.gvar.encoder import Transmitter
from satarc.readers.times import MINUTE, SECOND, instant
from tests.outputs import provenance, stores
from tests.readers.gvar.captures import (
    BLOCK_0_LOST,
    CRC_FAILED,
    CUT_SHORT,
    DETECTOR_INVALID,
    MARKED_INVALID,
    MISSING,
    START,
    blocks_of,
    flip,
    frame,
    truth,
)

IMAGES = {"products": "gvar-imager-c[14]"}


def assert_image(image, sent, channel):
    np.testing.assert_array_equal(image.counts, truth(sent, channel))


def resealed(block):
    return block[:-2] + crc16.genibus(block[90:-2]).to_bytes(2)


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
    result = convert(frame().blocks(Transmitter(13, START), iscan=1 << 23 | 1 << 10 | 1 << 5), **IMAGES)
    for channel, detector in ((1, 3), (4, 5)):
        image = result.channel(channel)
        np.testing.assert_array_equal(image.line_quality == DETECTOR_INVALID, image.detector == detector)


@pytest.mark.parametrize("lost", [0, 11, 33])
def test_a_scan_without_its_block_0_is_placed_by_its_scan_count(convert, lost):
    blocks = blocks_of()
    del blocks[lost]
    image = convert(blocks, **IMAGES).channel(4)
    assert_image(image, frame(), 4)
    assert np.flatnonzero(image.line_quality == BLOCK_0_LOST).tolist() == [lost // 11 * 2, lost // 11 * 2 + 1]
    assert image.lat.notnull().all()


@pytest.mark.parametrize("seal", [bytes, resealed])
@pytest.mark.parametrize("word", [151, 159, 161, 163, 229, 252, 256])
def test_one_bad_block_0_neither_starts_a_frame_nor_sizes_an_array(convert, word, seal):
    blocks = blocks_of()
    blocks[22] = seal(flip(blocks[22], 89 + word, 1))
    assert_image(convert(blocks, products="gvar-imager-c4").channel(4), frame(), 4)


def test_a_wrong_line_number_under_a_good_crc_does_not_move_a_scan(convert):
    blocks = blocks_of()
    blocks[22] = resealed(flip(blocks[22], 89 + 156, 8))
    assert_image(convert(blocks, **IMAGES).channel(4), frame(), 4)


def test_a_frame_scanned_from_south_to_north_is_stored_north_first(convert):
    sender, blocks = Transmitter(13, START), []
    for number, scan in enumerate((3, 2, 1, 0), 1):
        blocks += frame().blocks(sender, range(scan, scan + 1), iscan=3 << 23, risct=number)
    assert_image(convert(blocks, **IMAGES).channel(4), frame(), 4)


def test_a_frame_beyond_the_imagers_view_is_refused_before_any_array_is_made(convert):
    result = convert(frame().blocks(Transmitter(13, START), isfln=65_000, iefpx=65_000))
    assert result.all("imager-c1") == []
    assert "a frame beyond the imager's view" in result.damage


def test_a_bad_scan_count_does_not_move_a_line(convert):
    blocks = blocks_of()
    blocks[18] = resealed(flip(blocks[18], 90 + 7, 0xFF))
    assert_image(convert(blocks, **IMAGES).channel(1), frame(), 1)


def test_with_every_block_0_damaged_the_frame_and_orbit_go_by_majority(convert):
    blocks = blocks_of()
    for scan in range(4):
        blocks[11 * scan] = flip(flip(blocks[11 * scan], 90 + 294 + scan), 90 + 265)
    image = convert(blocks, **IMAGES).channel(4)
    assert_image(image, frame(), 4)
    np.testing.assert_array_equal(image.lon, convert(blocks_of(), **IMAGES).channel(4).lon)


def test_lines_that_no_frame_explains_are_reported(convert):
    strays = [block for block in blocks_of(start=START + 20 * MINUTE, width=128) if block[0] != 240]
    assert "no usable Block 0" in convert(strays).damage
    result = convert(blocks_of() + strays, **IMAGES)
    assert_image(result.channel(4), frame(), 4)
    assert "no Block 0 or scan count places it" in result.damage


def test_a_capture_that_starts_and_ends_inside_the_frame_keeps_its_rows(convert):
    image, wanted = convert(blocks_of()[16:30], **IMAGES).channel(1), truth(frame(), 1)
    wanted[:10] = wanted[21:] = np.nan
    np.testing.assert_array_equal(image.counts, wanted)
    assert image.time == np.datetime64("2012-06-01T12:15")


def test_a_priority_frame_may_interrupt_another(convert):
    sender, urgent = Transmitter(13, START), frame(start=START + SECOND, north=6005, width=32, ifram=8, priority=True)
    blocks = [*frame().blocks(sender, range(2)), *urgent.blocks(sender), *frame().blocks(sender, range(2, 4))]
    normal, priority = (image.squeeze("time") for image in convert(blocks, **IMAGES).all("imager-c1"))
    assert_image(normal, frame(), 1)
    assert_image(priority, urgent, 1)
    assert (normal.priority, priority.priority) == (0, 1)


def test_frames_of_one_grid_share_a_store_even_without_start_tags(convert):
    sender, later = Transmitter(13, START), frame(start=START + 15 * MINUTE, ifram=8)
    images = convert([*frame().blocks(sender, cifst=0), *later.blocks(sender, cifst=0)], **IMAGES)["imager-c4"]
    assert images.time.values.astype("M8[us]").astype(int).tolist() == [START, later.start]
    np.testing.assert_array_equal(images.counts, [truth(frame(), 4)] * 2)


def test_a_frame_across_the_years_end_and_a_leap_second_stays_whole_in_two_files(convert):
    sent, sender = frame(start=instant("2016-12-31T23:59:29.500")), Transmitter(15, 0, counter=65_520)
    first = list(sent.blocks(sender, range(3)))
    sender.time -= SECOND
    result = convert(first, frame(start=sent.start - SECOND).blocks(sender, range(3, 4), cifst=sent.start), **IMAGES)
    assert_image(result.channel(1), sent, 1)
    assert [store.parts[-2] for store in stores(result.out)] == ["2016"] * 2


def test_the_sound_copy_of_a_line_wins_whichever_file_has_it(convert):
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
