"""The frame vote, and the placing of lines."""

import numpy as np
import pytest

from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.times import MINUTE, SECOND, instant
from tests.outputs import stores
from tests.readers.gvar.captures import (
    BLOCK_0_LOST,
    IMAGES,
    START,
    InMemoryRun,
    assert_image,
    blocks_of,
    flip,
    frame,
    resealed,
    truth,
)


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
    unmatched = [block for block in blocks_of(start=START + 20 * MINUTE, width=128) if block[0] != 240]
    assert "no usable Block 0" in convert(unmatched).damage
    result = convert(blocks_of() + unmatched, **IMAGES)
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


def damaged(block, *changes):
    """Change words of a Block 0, given as (word, bits)."""
    for word, bits in changes:
        block = flip(block, 89 + word, bits)
    return block


@pytest.mark.parametrize("scans", [[3], [2, 3], [0, 1], [4, 5], [0, 1, 2, 4, 5]])
@pytest.mark.parametrize(
    "changes", [[(160, 4), (229, 4)], [(257, 1), (229, 1)], [(156, 8), (152, 1)], [(3, 1), (4, 1)]]
)
def test_damaged_block_0s_never_outvote_an_intact_one_although_they_agree(scans, changes):
    blocks = blocks_of(scans=6)
    for scan in scans:
        blocks[11 * scan] = damaged(blocks[11 * scan], *changes)
    run = InMemoryRun(blocks, "imager-c4")
    assert len(run.stores) == 6
    assert_image(run.channel(4), frame(scans=6), 4)
    assert run.channel(4).brightness_temperature.notnull().all()


def test_a_damaged_block_0_alone_starts_no_frame():
    blocks = blocks_of(scans=1)
    run = InMemoryRun([damaged(blocks[0], (160, 4), (229, 4)), *blocks[1:]])
    assert [name[0] for name in run.stores] == ["block0"]
    assert "no usable Block 0" in run.damage


def test_two_damaged_block_0s_size_no_array_against_the_others():
    blocks = blocks_of(scans=6)
    for scan, word in enumerate([160, 160, 158, 162, 164, 257]):
        blocks[11 * scan] = damaged(blocks[11 * scan], (word, 8))
    assert [name[0] for name in InMemoryRun(blocks).stores] == ["block0"]


def test_a_damaged_block_0_moves_no_scan_against_its_own_lines():
    blocks = blocks_of(scans=6)
    blocks[22] = blocks[22][:90] + flip(blocks[44], 5000)[90:]
    assert_image(InMemoryRun(blocks, "imager-c4").channel(4), frame(scans=6), 4)


def test_a_scan_without_its_block_0_is_not_counted_on_from_the_frame_before():
    sender, later = Transmitter(13, START), frame(start=START + 5 * SECOND, ifram=8, scans=9)
    first = list(frame(scans=9).blocks(sender, range(3)))
    second = [block for number, block in enumerate(later.blocks(sender)) if block[0] != 240 or number > 80]
    counts = InMemoryRun(first + second, "imager-c4")["imager-c4"].counts
    assert (counts[0, 6:] == 0xFFFF).all()
    np.testing.assert_array_equal(counts[1], truth(later, 4))


@pytest.mark.parametrize(
    ("start", "change"), [("12:59:40", (32, 1)), ("13:10:00", (35, 0x12)), ("12:59:20", (36, 4))], ids=str
)
def test_a_damaged_time_tag_opens_no_other_hour(start, change):
    blocks = blocks_of(start=instant(f"2012-06-01T{start}"))
    blocks[11] = damaged(blocks[11], change)
    assert len({name[2] for name in InMemoryRun(blocks).stores}) == 1


@pytest.mark.parametrize(("received", "start"), [(slice(None), 0), (slice(22, None), 404)])
def test_a_priority_2_frame_does_not_take_the_start_of_the_frame_that_interrupted_it(received, start):
    sender, urgent = Transmitter(13, START), frame(start=START + 300_000, width=32, ifram=8, priority=True)
    tags = {"cifst": 0, "iscan": 1 << 26 | 1 << 23 | 1 << 16}
    blocks = [*frame().blocks(sender, range(2), tipfs=START, **tags), *urgent.blocks(sender)]
    blocks += frame().blocks(sender, range(2, 4), tipfs=urgent.start, **tags)
    stores = InMemoryRun(blocks[received], "imager-c4").stores
    [image] = (one for name, one in stores.items() if name[0] == "imager-c4" and "64x" in name[3])
    assert image.time.values.astype(int).tolist() == [START + 1000 * start]


def test_two_frames_that_share_all_their_tags_both_stay():
    sender, later = Transmitter(13, START), frame(start=START + MINUTE)
    images = InMemoryRun([*frame().blocks(sender), *later.blocks(sender, cifst=START)], "imager-c4")["imager-c4"]
    assert images.time.values.astype(int).tolist() == [START, later.start]
