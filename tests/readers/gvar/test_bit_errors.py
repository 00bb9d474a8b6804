"""Whatever the damage, a value is that of the clean capture, or missing, or flagged."""

from functools import cache

import numpy as np
import pytest

from satarc.readers.gvar.framing.streams import SYNC_SIZE
from satarc.readers.gvar.sample.encoder import Transmitter, broadcast
from satarc.readers.gvar.sample.files import made_up, sounder_scan
from satarc.readers.times import SECOND, instant
from tests.readers.gvar.captures import (
    BLOCK_0_LOST,
    CRC_FAILED,
    CUT_SHORT,
    MISSING,
    START,
    InMemoryRun,
    blocks_of,
    flip,
    frame,
    truth,
)

# An hour ends during the sending, so a wrong time would soon make another store.
LATE = instant("2012-06-01T12:59:25")
PRODUCTS = "imager-c4", "sounder"


@cache
def broadcast_of(scans):
    sender = Transmitter(13, LATE)
    blocks = list(frame(start=LATE, scans=scans).blocks(sender))
    for scan in range(3):
        blocks += sounder_scan(sender, LATE - 20 * SECOND, scan, range(800, 815))
        blocks += sender.report(21, made_up("telemetry-imager", LATE))
    blocks += frame(start=LATE + 20 * SECOND, scans=scans, ifram=8).blocks(sender)
    return blocks, InMemoryRun(blocks, *PRODUCTS)


def with_errors(data, rate, seed):
    octets, random = np.frombuffer(data, np.uint8).copy(), np.random.default_rng(seed)
    places = random.integers(0, 8 * len(octets), random.poisson(8 * len(octets) * rate))
    np.bitwise_xor.at(octets, places // 8, (1 << places % 8).astype(np.uint8))
    return octets.tobytes()


def assert_no_silent_error(run, clean):
    assert run.stores.keys() <= clean.stores.keys()
    for name, dataset in run.stores.items():
        if dataset is not None:
            (assert_right_samples if name[0] == "sounder" else assert_right_images)(dataset, clean.stores[name])


def assert_right_images(images, clean):
    for number in range(images.sizes["time"]):
        image = images.isel(time=number)
        wanted = clean.sel(time=image.time, method="nearest", tolerance=np.timedelta64(2, "s"))
        quality = image.line_quality.values
        assert image.time == wanted.time or quality.all()
        for name in ("counts", "brightness_temperature", "detector"):
            np.testing.assert_array_equal(image[name][quality == 0], wanted[name][quality == 0])
        whole = quality & (MISSING | CUT_SHORT) == 0
        assert (image.counts == wanted.counts)[whole].any("x").all(), "a row has moved"
        np.testing.assert_array_equal(image.lat, wanted.lat.where(image.lat.notnull()))
        error = abs(image.line_time - wanted.line_time)[quality & BLOCK_0_LOST == 0]
        assert not (error > np.timedelta64(3, "ms")).any()


def assert_right_samples(samples, clean):
    good = samples.isel(time=samples.quality == 0)
    wanted = clean.sel(time=good.time, method="nearest", tolerance=np.timedelta64(1, "ms"))
    for name in ("counts", "lon", "brightness_temperature", "frame_start"):
        known = good[name].notnull().values
        np.testing.assert_array_equal(good[name].values[known], wanted[name].values[known])


@pytest.mark.parametrize("seed", range(30))
def test_small_damage_gives_no_wrong_value_in_silence(seed):
    blocks, clean = broadcast_of(4)
    blocks, random = list(blocks), np.random.default_rng(seed)
    documentation = [number for number, block in enumerate(blocks) if block[0] in (240, 11)]
    for number in random.choice(documentation, 4):
        # The same bit of two status words, which keeps the parity true.
        bit, words = 1 << random.integers(8), random.choice(np.r_[2:6, 30:38, 150:164, 228, 250:258, 282:322], 2)
        blocks[number] = flip(flip(blocks[number], 90 + words[0], bit), 90 + words[1], bit)
    data, at = b"".join(blocks), random.integers(300_000)
    data = data[:at] + data[at + random.choice([0, 1, 100, 30_000]) :]
    assert_no_silent_error(InMemoryRun(with_errors(data, 3e-6, seed), *PRODUCTS), clean)


@pytest.mark.parametrize("scrambled", [False, True])
@pytest.mark.parametrize("rate", [1e-5, 1e-4, 1e-3, 3e-3, 1e-2])
def test_a_noisy_link_makes_no_false_store_and_moves_no_row(rate, scrambled):
    blocks, clean = broadcast_of(40)
    run = InMemoryRun(with_errors(b"".join(broadcast(blocks) if scrambled else blocks), rate, 1), *PRODUCTS)
    assert_no_silent_error(run, clean)
    assert np.mean(run["imager-c4"].line_quality & MISSING) < 0.01 + 50 * rate


def test_lines_keep_their_times_when_every_block_0_is_damaged():
    blocks, clean = broadcast_of(40)
    times = InMemoryRun(with_errors(b"".join(broadcast(blocks)), 3e-4, 2), "imager-c4")["imager-c4"].line_time
    np.testing.assert_array_equal(times, clean["imager-c4"].line_time)


def test_a_wrong_time_in_a_damaged_block_0_gives_way_to_its_neighbours():
    blocks = list(frame(scans=6).blocks(Transmitter(13, START), tlhed=0))
    blocks[22] = flip(blocks[22], 89 + 37, 1)
    image = InMemoryRun(blocks, "imager-c4").channel(4)
    assert (image.line_time[4] - image.time, image.line_quality[4]) == (np.timedelta64(404, "ms"), BLOCK_0_LOST)


def test_a_lost_block_0_is_dated_by_its_neighbours_but_not_across_a_pause():
    sender, sent = Transmitter(13, START), frame(scans=8)
    blocks = list(sent.blocks(sender, range(6), tlhed=0))
    blocks += frame(scans=8, start=START + 9 * SECOND).blocks(sender, range(6, 8), tlhed=0, cifst=START)
    image = InMemoryRun([block for n, block in enumerate(blocks) if n not in (22, 55)], "imager-c4").channel(4)
    assert (image.line_time[4] - image.time, image.line_quality[4]) == (np.timedelta64(404, "ms"), BLOCK_0_LOST)
    assert image.line_time[10].isnull()


@pytest.mark.parametrize("slip", [np.delete, lambda levels, at: np.insert(levels, at, 0)])
def test_a_line_that_slipped_is_fill_from_there_on_and_one_with_a_wrong_bit_is_whole(slip):
    blocks, wanted = blocks_of(width=400), truth(frame(width=400), 1)
    levels = np.unpackbits(np.frombuffer(b"".join(broadcast(blocks, 0)), np.uint8))
    pixel_200 = [8 * (sum(SYNC_SIZE + len(block) for block in blocks[:n]) + SYNC_SIZE + 90) + 2160 for n in (18, 19)]
    levels[pixel_200[0]] ^= 1
    run = InMemoryRun(np.packbits(slip(levels, pixel_200[1])).tobytes(), "imager-c1")
    image = run.channel(1)
    assert image.line_quality[12:14].values.tolist() == [CRC_FAILED, CRC_FAILED | CUT_SHORT]
    assert image.counts[12].notnull().all()
    np.testing.assert_array_equal(image.counts[13, :200], wanted[13, :200])
    assert image.counts[13, 204:].isnull().all()
    assert "turns to noise" in run.damage


def test_a_slip_in_an_infrared_block_takes_the_records_after_it():
    blocks = blocks_of(width=400)
    blocks[13] = blocks[13][:170] + np.random.default_rng(0).bytes(len(blocks[13]) - 170)
    counts = InMemoryRun(blocks, "imager-c4").channel(4).counts
    assert counts[2].count() == pytest.approx(48, abs=3)
    assert counts[3].count() == 0


def test_a_rough_scene_with_a_wrong_bit_is_not_taken_for_a_slip():
    blocks = blocks_of(scene=lambda channel, line, pixels: pixels**3 % 1009)
    blocks[18] = flip(blocks[18], 150)
    assert InMemoryRun(blocks, "imager-c1").channel(1).counts[12].notnull().all()
