"""Block 11s are written here word by word, at the places that the format document gives."""

import numpy as np
import pytest

from satarc.readers.gvar.products import KINDS
from satarc.readers.gvar.sample.encoder import Transmitter, time_tags
from satarc.readers.gvar.sample.files import made_up, sounder_scan
from satarc.readers.times import HOUR, MILLISECOND, MINUTE, SECOND, instant
from tests.outputs import provenance, stores
from tests.readers.gvar.captures import START, InMemoryRun, flip, frame

TAG = time_tags(START)
ONE, MINUS_ONE = [0x41, 0x10, 0, 0], [0xBE, 0xF0, 0, 0]


def block(sender, identity, words, number=1, of=1, records=1, word_size=8):
    data = np.zeros(64_320 // word_size, np.uint16)
    data[:21] = sender.identifier(identity, number, of, records)
    for first, values in words.items():
        data[first - 1 : first - 1 + len(values)] = values
    return sender.block(11, KINDS[identity].product_id if identity in KINDS else 0, data, word_size)


def microseconds(variable):
    return variable.values.astype("M8[us]").astype(np.int64).tolist()


def test_the_sample_has_every_product_and_block_11s_say_they_are_unconfirmed(converted_sample):
    out = converted_sample("gvar").out
    assert len({store.parts[-4] for store in stores(out)}) == 6 + 1 + 21
    for kind in KINDS.values():
        assert "no real block has confirmed" in " ".join(provenance(stores(out, kind.product.name)[0])["assumptions"])


@pytest.mark.parametrize(("spacecraft", "blocks"), [(13, 2), (15, 3)])
def test_a_blackbody_view_is_joined_across_blocks_and_files(convert, spacecraft, blocks):
    sender = Transmitter(spacecraft, START + 5 * SECOND)
    words = [{31: TAG, 619: ONE, 7873: [1, 2]}, {223: [3, 4]}, {287: MINUS_ONE, 351: [0, 9]}]
    sent = [block(sender, 28, words[number], number + 1, blocks) + sender.fill() for number in range(blocks)]
    view = convert(*sent)["blackbody-imager"].squeeze("time")
    assert (microseconds(view.time), view.quality) == (START, 0)
    assert view.irdrdb.sel(ir_detector=4)[399:401].values.tolist() == [0x102, 0x304]
    np.testing.assert_array_equal(view.fmnbbs, [1, 0, 0, 0, 0, 0, 0, -1 if blocks == 3 else np.nan])
    np.testing.assert_array_equal(view.irdrdb[7, 0], 9 if blocks == 3 else np.nan)


def test_a_lost_block_is_fill_and_the_next_report_does_not_stand_in(convert):
    sender = Transmitter(13, START)
    first = block(sender, 28, {31: TAG}, 1, 2)
    sender.time += 10 * MINUTE
    views = convert([first, block(sender, 28, {223: [3, 4]}, 2, 2)])["blackbody-imager"]
    assert views.block_present.values.tolist() == [[1, 0, 0], [0, 1, 0]]
    np.testing.assert_array_equal(views.irdrdb[:, 3, 400], [np.nan, 0x304])
    assert views.quality.values.tolist() == [1, 1 | 32]


def test_star_sense_mixes_8_and_10_bit_blocks(convert):
    sender = Transmitter(13, START)
    sent = [block(sender, 59, {31: TAG, 775: TAG}, 1, 9)]
    sent += [block(sender, 59, {25: TAG, 33: [1000 + n], 6432: [n]}, n, 9, word_size=10) for n in range(2, 10)]
    star = convert(sent)["star-imager"].squeeze("time")
    assert star.star_pixel_data[:, [0, -1]].values.tolist() == [[1000 + n, n] for n in range(2, 10)]
    assert microseconds(star.cda_start_time) == [START] * 8
    assert star.tevcda.notnull().values.tolist() == [False, True] + [False] * 30


def test_sounder_tables_run_on_through_nine_blocks(convert):
    sender = Transmitter(13, START)
    words = {3: {525: [0, 1, 0, 2]}, 5: {977: [0, 3, 0, 4]}, 7: {1429: [0, 5, 0, 6]}, 9: {1881: [0, 7, *b"TABLE 12"]}}
    tables = convert(block(sender, 47, words.get(n, {}), n, 9) for n in range(1, 10))["nlut-sounder"].squeeze("time")
    assert tables.nlut[:, [0, -1]].values.tolist() == [[0, 1], [2, 3], [4, 5], [6, 7]]
    assert tables.nlut_id == "TABLE 12"


def test_parity_points_to_the_damaged_partition(convert):
    [sent] = Transmitter(13, START).report(21, made_up("telemetry-imager", START))
    report = convert(flip(sent, 90 + 1000))["telemetry-imager"].squeeze("time")
    assert (report.parity.values.tolist(), report.quality) == ([0, 1], 2)


def test_compensation_records_go_to_their_own_hours_and_unused_places_are_left_out(convert):
    hour = instant("2012-12-31T23:00") + HOUR
    words = {33: time_tags(hour - 50 * MILLISECOND), 55: [0, 7], 59: time_tags(hour), 81: [1, 0]}
    before, after = convert(block(Transmitter(13, hour + SECOND), 7, words, records=2)).all("compensation-imager")
    assert (before.essei.values.tolist(), after.essei.values.tolist()) == ([7], [256])


def test_a_corrupt_time_makes_no_far_store_and_displaces_nothing(convert):
    sender = Transmitter(13, START + SECOND)
    tags = [TAG, TAG, time_tags(instant("2042-06-01"))]
    sent = [block(sender, 21, {31: tag, 223: [0, number]}) for number, tag in enumerate(tags)]
    reports = convert([flip(sent[0], 5000), *sent[1:]])["telemetry-imager"]
    assert reports.tssi[:, 0].values.tolist() == [1, 0, 2]
    assert microseconds(reports.time)[:2] == [START, START + 1]
    assert reports.quality.values.tolist() == [0, 2, 32]


def test_a_report_that_is_broadcast_twice_appears_once(convert):
    sender = Transmitter(13, START)
    assert convert([block(sender, 21, {31: TAG}) for _ in range(2)])["telemetry-imager"].sizes["time"] == 1


@pytest.mark.parametrize(
    ("identity", "number", "reason"), [(56, 1, "no layout is published"), (28, 9, "the format has no such block")]
)
def test_a_block_without_a_layout_is_reported_as_lost(convert, identity, number, reason):
    sender = Transmitter(13, START)
    damage = convert([block(sender, identity, {}, number), block(sender, 21, {31: TAG})]).damage
    assert reason in damage
    assert "8,132 bytes lost" in damage


def test_text_is_one_record_a_message_however_many_blocks_it_takes(convert):
    sender, long = Transmitter(13, START), "Eclipse schedule. " * 600 + "End."
    short = "".join(f"\r\n153:12:15:0{number}\r\nmessage {number}".ljust(90) for number in range(3))
    result = convert([*sender.text(50, f"\r\n153:12:14:00\r\n{long}"), *sender.text(52, short, 3)])
    assert result["text-gimtacs"].text.values.tolist() == [long]
    assert result["text-sps"].text.values.tolist() == ["message 0", "message 1", "message 2"]
    assert result["text-sps"].stamp[2] == "153:12:15:02"
    assert not result["text-gimtacs"].quality.any()


@pytest.mark.parametrize(
    ("flipped", "terms"),
    [(False, (680.59705, 0.0011541479, 1.0000183)), (True, (680.73182, -0.00042293612, 1.0000216))],
)
def test_sounder_counts_are_calibrated_by_their_physical_detector(convert, flipped, terms):
    words = {31: TAG, 31 + 512: ONE + MINUS_ONE + [0x45, 0xF4, 0x23, 0xF0] * 2, 6015: [0, 5, 0, 6, 0, 7, 0, 8, 1, 0]}
    words |= {6045: [255], 6369: divmod(30_000, 256), 7953: divmod(8 * 1920, 256)}
    sample = convert(block(Transmitter(8, START, flipped=flipped), 35, words, 2, 3))["sounder"].squeeze("time")
    radiance, (wavenumber, a, b) = (30_000 - 1745.625) / 528.9773, terms
    temperature = a + b * 1.438833 * wavenumber / np.log(1 + 1.191066e-5 * wavenumber**3 / radiance)
    assert sample.radiance[0, 0] == pytest.approx(radiance)
    assert sample.brightness_temperature[0, 0] == pytest.approx(temperature, abs=1e-4)
    assert sample.visible_radiance[0] == pytest.approx(66.4202 if flipped else 64.82527)
    assert sample.counts.count() == 2
    assert (sample.line.values.tolist(), sample.pixel, sample.line_break, sample.dwell_mode) == (
        [5, 6, 7, 8],
        256,
        1,
        0,
    )
    np.testing.assert_array_equal([sample.lat[:2], sample.lon[:2]], [[1, np.nan], [-1, np.nan]])


def test_sounder_dwells_are_numbered_and_the_samples_unstack_to_an_image(convert):
    sender = Transmitter(15, START + MINUTE)
    result = convert(
        block for scan in range(2) for block in sounder_scan(sender, START, scan, range(800, 807), dwell=4)
    )
    samples = result["sounder"].load()
    assert samples.dwell.values.tolist() == [0, 1, 2, 3] * 14
    assert (samples.dwell_mode == 4).all()
    assert set(microseconds(samples.frame_start)) == {START}
    assert "channel 19 has counts only" in result.warnings
    table = samples[["brightness_temperature", "line", "pixel"]].sel(channel=8).to_dataframe()
    assert table.pivot_table("brightness_temperature", "line", "pixel").shape == (8, 7)


@pytest.mark.parametrize("bit", [1, 2, 4, 8])
def test_the_intact_copy_of_a_block_0_or_11_wins_whatever_the_crc_of_the_other(convert, bit):
    sender = Transmitter(13, START)
    block_0 = next(frame().blocks(sender))
    block_11 = block(sender, 21, {31: TAG, 223: [0, 16]})
    damaged = [flip(block_0, 89 + 154, bit), flip(block_11, 89 + 224, bit)]
    result = convert(damaged, [block_0, block_11], products="gvar-block0,gvar-telemetry-imager")
    assert (result["block0"].aisct.item(), result["block0"].quality.item()) == (0, 0)
    assert (result["telemetry-imager"].tssi[0, 0], result["telemetry-imager"].quality.item()) == (16, 0)


def test_star_senses_sent_back_to_back_are_told_apart_by_their_tags():
    sender, later = Transmitter(13, START + MINUTE), time_tags(START + 12 * SECOND)
    sent = [block(sender, 59, {31: TAG}, 1, 9)]
    sent += [block(sender, 59, {25: TAG if n < 5 else later}, n, 9, word_size=10) for n in range(2, 10)]
    stars = InMemoryRun(sent, "star-imager")["star-imager"]
    assert microseconds(stars.time) == [START, START + 12 * SECOND]
    assert stars.block_present.sum("block").values.tolist() == [4, 5]


@pytest.mark.parametrize(("is_lost", "records"), [(False, 1), (True, 2)])
def test_undated_blocks_are_not_joined_across_a_long_dropout(is_lost, records):
    sender = Transmitter(13, START)
    sent = [block(sender, 28, {31: TAG}, 1, 2), *(sender.fill() for _ in range(100)), block(sender, 28, {}, 2, 2)]
    views = InMemoryRun(sent[:: 101 if is_lost else 1], "blackbody-imager")["blackbody-imager"]
    assert (views.quality & 1).values.tolist() == [is_lost] * records


def soundings(scans=3):
    sender = Transmitter(13, START + MINUTE)
    return [block for scan in range(scans) for block in sounder_scan(sender, START, scan, range(800, 805))]


@pytest.mark.parametrize("scan", range(3))
@pytest.mark.parametrize("harm", [lambda sent: b"", lambda sent: flip(flip(sent, 90 + 288, 1), 90 + 31, 1)])
def test_a_sounder_scan_takes_its_frame_from_its_neighbours(scan, harm):
    sent = soundings()
    sent[2 * scan] = harm(sent[2 * scan])
    samples = InMemoryRun(sent, "sounder")["sounder"]
    assert set(microseconds(samples.frame_start)) == {START}
    assert (samples.dwell_mode == 1).all()
    assert not samples.quality.any()


def test_a_sounder_scan_does_not_take_the_start_of_the_next_frame():
    sender = Transmitter(13, START + MINUTE)
    sent = [
        *sounder_scan(sender, START, 0, range(800, 805)),
        *sounder_scan(sender, START + 20 * SECOND, 1, range(800, 805)),
    ]
    assert InMemoryRun(sent[1:], "sounder")["sounder"].frame_start[:5].isnull().all()


@pytest.mark.parametrize(
    ("documentation", "words", "left"),
    [
        ({31: [0, 1]}, {}, 2),
        ({31: [0, 0]}, {}, 0),
        ({31: [0, 1], 33: [0x80]}, {}, 1),
        ({31: [0, 1]}, {6369: [255, 255]}, 1),
        ({31: [0, 1]}, {31 + 512: [0x45, 0xF4, 0x23, 0xF0]}, 1),
    ],
    ids=["valid", "uncalibrated", "suspect", "saturated", "space"],
)
def test_sounder_counts_that_measure_no_temperature_get_none(documentation, words, left):
    sender, words = Transmitter(13, START), {31: TAG, 6369: [100, 0], 6391: [100, 0]} | words
    sent = [block(sender, 32, documentation, 1, 2), block(sender, 35, words, 2, 2)]
    samples = InMemoryRun(sent, "sounder")["sounder"]
    assert (np.count_nonzero(samples.counts), samples.brightness_temperature.count()) == (2, left)


@pytest.mark.parametrize("aim", [-100, 179.95])
@pytest.mark.parametrize("stagger", [0, 0.2, -0.2])
def test_sounder_counts_lie_at_the_aim_point_whatever_the_stagger(aim, stagger):
    lines = np.array([-1.5, -0.5, 0.5, 1.5])
    values = {"arrival": START, "aplat": 30, "aplon": aim, "dlat": 30 - 0.1 * lines}
    values["dlon"] = aim + 0.02 * lines + stagger * np.array([-1, 1, -1, 1])
    sample = InMemoryRun(Transmitter(13, START).report(35, values, 1, 2, 2), "sounder")["sounder"].squeeze("time")
    np.testing.assert_allclose([sample.lat, sample.lon], [values["dlat"], aim + 0.02 * lines], rtol=0, atol=1e-3)
