"""The forms of capture, cut and damaged."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.pipeline.stages.identify import checked_index
from satarc.readers.contract import Part
from satarc.readers.gvar import READER
from satarc.readers.gvar.framing.streams import SYNC_SIZE, pseudo_noise
from satarc.readers.gvar.sample.encoder import Transmitter, broadcast
from satarc.readers.gvar.sample.files import made_up, sounder_scan
from satarc.readers.source import InMemory
from tests.outputs import provenance, stores
from tests.readers.gvar.captures import (
    CRC_FAILED,
    CUT_SHORT,
    START,
    TAIL_UNVERIFIED,
    blocks_of,
    flip,
    frame,
    slots,
    truth,
)

VISIBLE = {"products": "gvar-imager-c1"}


def symbols(blocks):
    return np.unpackbits(np.frombuffer(b"".join(broadcast(blocks, 0)), np.uint8))


def undone(levels):
    return 1 ^ levels ^ np.roll(levels, 1)


def swapped(levels):
    return np.packbits(np.pad(levels, (0, -len(levels) % 32))).view(np.uint32).byteswap().tobytes()


def soft(levels):
    strength = np.random.default_rng(1).integers(1, 100, len(levels))
    return np.where(levels, strength, -strength).astype(np.int8).tobytes()


FORMS = {
    "blocks": b"".join,
    "station": lambda blocks: bytes.fromhex("624c1d37 04000000 00100000").ljust(4096, b"\1") + b"".join(blocks),
    "satdump": lambda blocks: slots(blocks, 32_786),
    "gvar-tools": lambda blocks: slots(blocks, 26_150),
    "nsmc": lambda blocks: bytes(12) + slots(blocks, 26_624, b""),
    "bits": lambda blocks: b"".join(broadcast(blocks)),
    "inverted bits": lambda blocks: np.packbits(1 - symbols(blocks)).tobytes(),
    "plain bits": lambda blocks: np.packbits(undone(symbols(blocks))).tobytes(),
    "swapped bits": lambda blocks: swapped(symbols(blocks)),
    "swapped plain bits": lambda blocks: swapped(undone(symbols(blocks))),
    "soft": lambda blocks: soft(symbols(blocks)),
}


def decoded(data, products=("gvar-imager-c1",)):
    """Run the reader on one file in memory. Give its index and, by product and variant, its arrays."""
    reader, source = READER(), InMemory(data)
    form = reader.recognise(source, data[: 1 << 18])
    if form is None:
        return None, {}
    index, arrays = checked_index(reader, source, form), {}
    for partition in reader.plan([Part(source, form, index.facts, piece) for piece in index.pieces]):
        if partition.product.name not in products:
            continue
        result = reader.decode(partition, frozenset())
        own = arrays[partition.product.name, partition.variant] = {
            k: v.values for k, v in result.dataset.variables.items()
        }
        for tile in result.tiles:
            own |= tile.decode().arrays
    return index, arrays


def visible(arrays):
    [image] = (image for (product, _), image in arrays.items() if product == "gvar-imager-c1")
    return np.where(image["counts"][0] == 0xFFFF, np.nan, image["counts"][0]), image["line_quality"][0]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_known_by_its_content_and_gives_the_same_counts(form):
    index, arrays = decoded(FORMS[form](blocks_of()) + bytes(5000))
    np.testing.assert_array_equal(visible(arrays)[0], truth(frame(), 1))
    assert sum(damage.size for damage in index.damage) < 5
    assert index.filler >= 5000


@pytest.mark.parametrize("shift", range(8))
def test_sync_is_found_at_any_bit_despite_errors_in_it(shift):
    levels = np.unpackbits(np.frombuffer(b"".join(broadcast(blocks_of(), shift)), np.uint8))
    levels[shift + 8 * SYNC_SIZE - np.array([5, 20, 33, 50])] ^= 1
    index, arrays = decoded(np.packbits(levels).tobytes())
    assert index.facts["blocks"] == 44
    np.testing.assert_array_equal(visible(arrays)[0], truth(frame(), 1))


@pytest.mark.parametrize("slip", [np.delete, lambda levels, at: np.insert(levels, at, 0)])
def test_a_slipped_bit_costs_one_line_its_crc(slip):
    blocks = blocks_of()
    at = 8 * sum(SYNC_SIZE + len(block) for block in blocks[:19]) - 800
    counts, quality = visible(decoded(np.packbits(slip(symbols(blocks), at)).tobytes())[1])
    np.testing.assert_array_equal(counts, truth(frame(), 1))
    assert np.flatnonzero(quality & CRC_FAILED).tolist() == [12]


def test_a_recording_that_begins_with_a_long_noise_is_recognised():
    noise = np.random.default_rng(2).bytes(700_000)
    index, arrays = decoded(noise + FORMS["bits"](blocks_of()))
    np.testing.assert_array_equal(visible(arrays)[0], truth(frame(), 1))
    assert index.damage[0].size == len(noise)


@pytest.mark.parametrize(
    "data",
    [
        np.random.default_rng(3).bytes(400_000),
        bytes(400_000),
        b"\x55" * 9000,
        pseudo_noise().tobytes(),
        b"GVAR",
        b"\xf0",
    ],
    ids=["noise", "zeros", "alternating", "sync alone", "text", "one byte"],
)
def test_other_data_are_not_claimed(data):
    assert decoded(data)[0] is None


@pytest.mark.parametrize("form", ["blocks", "bits", "swapped bits", "soft"])
def test_a_tile_reads_once_for_each_scan_and_little_but_its_lines(form):
    data, sizes = FORMS[form](blocks_of(width=4000)), []
    reader, source = READER(), InMemory(data)
    found = reader.recognise(source, data[: 1 << 18])
    parts = [Part(source, found, {}, piece) for piece in checked_index(reader, source, found).pieces]
    [partition] = (partition for partition in reader.plan(parts) if partition.product.name == "gvar-imager-c1")
    [tile] = reader.decode(partition, frozenset()).tiles
    source.read = lambda offset, size: sizes.append(size) or data[offset : offset + size]
    assert (tile.decode().arrays["counts"][0] == np.nan_to_num(truth(frame(width=4000), 1), nan=0xFFFF)).all()
    assert len(sizes) == 4
    assert sum(sizes) < 0.8 * len(data)


def test_index_reads_a_long_capture_once():
    data, sizes = b"".join(blocks_of(width=20_000)) * 16, []
    source = InMemory(data)
    source.read = lambda offset, size: sizes.append(len(data[offset : offset + size])) or data[offset : offset + size]
    assert READER().index(source, "clear blocks").facts["blocks"] >= 16 * 44
    assert len(data) <= sum(sizes) < 1.05 * len(data)


def test_zero_padding_does_not_complete_a_cut_block():
    data = b"".join(blocks_of())[:-2600]
    for padded in (data, data + bytes(10_000)):
        index, arrays = decoded(padded)
        assert np.isnan(visible(arrays)[0][-1]).all()
        assert "Block 10 is cut short" in index.damage[0].reason


WIDE = {"scans": 2, "width": 20_836, "west": 4881}


def test_a_slot_too_short_for_a_full_disk_line_loses_only_its_end():
    counts, quality = visible(decoded(slots(blocks_of(15, **WIDE), 26_150))[1])
    wanted = truth(frame(**WIDE), 1)
    wanted[:, (26_142 - 90) * 8 // 10 - 16 :] = np.nan
    np.testing.assert_array_equal(counts, wanted)
    assert (quality[4:] == CRC_FAILED | CUT_SHORT).all()


def test_satdumps_tail_is_repaired_only_if_the_crc_agrees():
    def corrupted(block):
        octets = np.frombuffer(block, np.uint8).copy()
        octets[26_150:] ^= pseudo_noise()[SYNC_SIZE:][26_150 : len(block)]
        return octets.tobytes()

    blocks = [corrupted(block) for block in blocks_of(15, **WIDE)]
    blocks[-1] = flip(blocks[-1], 5000)
    counts, quality = visible(decoded(slots(blocks, 32_786))[1])
    np.testing.assert_array_equal(counts[:-1], truth(frame(**WIDE), 1)[:-1])
    assert quality[4:].tolist() == [0] * 11 + [CRC_FAILED | TAIL_UNVERIFIED]


def pieces(data, cuts):
    edges = [0, *sorted(cuts), len(data)]
    return [data[start:stop] for start, stop in pairwise(edges) if start < stop]


def assert_whole(result):
    image = result.channel(1)
    np.testing.assert_array_equal(image.counts, truth(frame(), 1))
    assert not image.line_quality[4:].any()
    assert result.damage == ""
    # A first file that ends within the first sync holds nothing by which to know it.
    assert all(notice.subject.endswith("capture.0") for notice in result.summary.skipped)
    assert provenance(stores(result.out, "gvar-imager-c1")[0])["duplicates"] == 0


@pytest.mark.parametrize("form", ["blocks", "bits"])
def test_a_cut_at_any_part_of_a_block_loses_nothing(convert, form):
    blocks, sync = blocks_of(), SYNC_SIZE * (form == "bits")
    headers = np.cumsum([sync + len(block) for block in blocks]) - [len(block) for block in blocks]
    places = {
        7: 0,
        9: 1,
        11: 4000,
        14: -1,
        16: -8,
        18: -9,
        20: 29,
        22: 30,
        25: 45,
        27: 60,
        29: 89,
        31: 90,
        36: -sync - 1,
    }
    assert_whole(convert(*pieces(FORMS[form](blocks), [headers[n] + at for n, at in places.items()]), **VISIBLE))


@pytest.mark.parametrize("form", ["blocks", "satdump", "bits", "soft"])
@pytest.mark.parametrize("count", [1, 6, 70])
def test_a_stream_cut_at_random_gives_the_whole_frame(convert, form, count):
    data = FORMS[form](blocks_of())
    assert_whole(convert(*pieces(data, np.random.default_rng(count).integers(1, len(data), count)), **VISIBLE))


def test_neighbours_are_found_by_time_when_their_names_mislead(convert):
    assert_whole(convert(*pieces(FORMS["bits"](blocks_of()), [70_000, 140_000]), names="cab", **VISIBLE))


def test_files_with_a_gap_between_them_are_not_spliced(convert):
    blocks = blocks_of()
    result = convert([*blocks[:18], blocks[18][:150]], [blocks[29][150:], *blocks[30:]], **VISIBLE)
    wanted = truth(frame(), 1)
    wanted[12:21] = np.nan
    np.testing.assert_array_equal(result.channel(1).counts, wanted)
    assert "cut short" in result.damage
    assert "no block begins before this" in result.damage


def test_damage_at_a_cut_is_still_reported(convert):
    blocks = blocks_of()
    bad = flip(blocks[18], 2000)
    result = convert([*blocks[:18], b"junk" * 10, bad[:1000]], [bad[1000:], *blocks[19:]], **VISIBLE)
    assert result.channel(1).line_quality[12] == CRC_FAILED
    assert "and 1 more (40 bytes lost)" in result.damage


def mixed():
    sender = Transmitter(15, START)
    blocks = [*frame().blocks(sender, range(2)), *sounder_scan(sender, START, 0, range(800, 815))]
    blocks += [*sender.report(7, made_up("compensation-imager", START), 64), *sender.text(52, "hello")]
    return [
        *blocks,
        *sender.report(31, made_up("nlut-imager", START)),
        sender.fill(),
        *frame().blocks(sender, range(2, 4)),
    ]


MIXED = mixed()
OWNERS = [{piece.product for piece in READER().index(InMemory(block), "clear blocks").pieces} for block in MIXED]
HARMS = {
    "truncate": lambda data, start, stop: data[:start],
    "flip": lambda data, start, stop: data[:start] + bytes(octet ^ 0x41 for octet in data[start:stop]) + data[stop:],
    "drop": lambda data, start, stop: data[:start] + data[stop:],
    "repeat": lambda data, start, stop: data[:stop] + data[start:],
    "insert": lambda data, start, stop: data[:start] + np.random.default_rng(start).bytes(stop - start) + data[start:],
    "zero": lambda data, start, stop: data[:start] + bytes(stop - start) + data[stop:],
}


@pytest.mark.parametrize("form", ["blocks", "bits"])
@settings(max_examples=40)
@given(
    harm=st.sampled_from(sorted(HARMS)),
    block=st.integers(0, len(MIXED) - 1),
    at=st.one_of(st.integers(0, 400), st.integers(0, 2700)),
    size=st.one_of(st.integers(1, 100), st.integers(1, 9000)),
)
def test_damage_costs_only_the_lines_that_it_touches(form, harm, block, at, size):
    sync = SYNC_SIZE * (form == "bits")
    data, ends = FORMS[form](MIXED), np.cumsum([sync + len(block) for block in MIXED])
    start = int(ends[block]) - len(MIXED[block]) + at
    stop = len(data) if harm == "truncate" else min(start + size, len(data))
    _, arrays = decoded(HARMS[harm](data, start, stop), ("gvar-imager-c1", *OWNERS[block]))
    untouched = [end + 1 < start or end - len(one) - 10 > stop for end, one in zip(ends, MIXED, strict=True)]
    rows = np.array([clean for clean, one in zip(untouched, MIXED, strict=True) if 3 <= one[0] <= 10])
    rows[:4] = False
    if rows.any():
        counts, quality = visible(arrays)
        np.testing.assert_array_equal(counts[rows], truth(frame(), 1)[rows])
        assert not (quality[rows] & CRC_FAILED).any()
        np.testing.assert_array_equal(counts[quality == 0], truth(frame(), 1)[quality == 0])
    assert all(abs(own["time"] - np.datetime64(START, "us")).max() < np.timedelta64(1, "h") for own in arrays.values())


@pytest.mark.parametrize("rate", [1e-4, 1e-3])
def test_a_noisy_channel_keeps_the_picture(rate):
    sent = frame(scans=30)
    levels = symbols(sent.blocks(Transmitter(13, START)))
    levels ^= np.random.default_rng(4).random(len(levels)) < rate
    counts, _ = visible(decoded(np.packbits(levels).tobytes())[1])
    assert np.mean(counts[4:] == truth(sent, 1)[4:]) > 1 - 100 * rate
