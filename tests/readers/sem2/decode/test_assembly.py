import numpy as np
import pytest
import xarray as xr

from tests.readers.sem2.files import day, decode, dump, header, record

P1 = "mep_pro_tel0_cps_p1"


def _with(changes, count=40):
    return header() + b"".join(record(number, **changes.get(number, {})) for number in range(count))


def _meanings(variable):
    values = variable.attrs.get("flag_values", variable.attrs["flag_masks"])
    flags = zip(variable.attrs["flag_masks"], values, variable.attrs["flag_meanings"].split(), strict=True)
    return [meaning for mask, value, meaning in flags if int(variable) & mask == value]


def test_every_field_is_read_from_its_octets():
    fields = {
        11: ("h", -75),
        17: ("H", 1),
        29: ("B", 0b0010_0010),
        33: ("4B", 0, 0b0010_0000, 0, 0b0100_0000),
        49: ("I", 0x1_1342),
        53: ("I3h", 77, 1500, -250, 9),
        63: ("Hii", 8123, -451234, 1799999),
    }
    first = xr.decode_cf(day(_with({0: {"fields": fields}}))).isel(time=0)
    assert first.time == np.datetime64("2021-04-09T12:00")
    expected = {
        "clock_drift": -75,
        "sat_direction_sent": 1,
        "euler_time": 77,
        "roll": 1.5,
        "pitch": -0.25,
        "yaw": 0.009,
    }
    expected |= {"alt": 812.3, "lat": -45.1234, "lon": 179.9999, "year": 2021, "day": 99, "msec": 43_200_000}
    assert {name: float(first[name]) for name in expected} == pytest.approx(expected, rel=1e-7)
    assert _meanings(first.quality_flags) == ["data_gap_precedes", "instrument_status_changed"]
    assert _meanings(first.time_quality_flags) == ["time_discontinuity", "location_questionable_because_of_time"]
    assert _meanings(first.navigation_status) == [
        "location_corrected_for_euler_angles",
        "ephemeris_older_than_24_hours",
        "attitude_in_other_mode_and_out_of_tolerance",
        "coast_mode",
        "roll_axis_test",
    ]


def test_padded_word_is_missing_not_two_million_counts():
    # Bit 3 of octet 88 is TIP word 21 of the first minor frame; the lowest bit of octet 83 is that of the last.
    padded = day(_with({5: {"words": {1: 0xFF, 39: 0xFF}, "fields": {83: ("B", 1), 88: ("B", 0b100)}}})).isel(time=5)
    assert np.isnan([padded[P1], padded.mep_pro_tel0_flux_p1, padded.ted_pro_max_cps_tel30]).all()
    assert (padded.mep_pro_tel0_cps_p2, np.flatnonzero(padded.sem_word_padded).tolist()) == (5, [1, 39])


@pytest.mark.parametrize("mask", [0x00, 0xFF])
def test_polarity_is_decided_by_the_sync_words(mask):
    [decoded] = decode(dump(range(20), mask=mask))
    assert decoded.dataset[P1].values.tolist() == list(range(20))
    assert set(decoded.dataset.sem_word_polarity.values) == {bool(mask)}
    assert not any("sync word" in text for text in decoded.assumptions)


def test_polarity_without_a_sync_word_is_recorded_as_an_assumption():
    [decoded] = decode(dump(range(10)))
    assert decoded.dataset[P1][9] == 9
    assert any("sync word" in text for text in decoded.assumptions)


def test_words_are_decommutated_by_the_frame_number_not_the_position_in_the_file():
    dataset = day(dump([3, 4, 9, 14]))
    np.testing.assert_array_equal(dataset.mep_omni_cps_p9, [3 / 4, np.nan, 9 / 4, np.nan])
    np.testing.assert_array_equal(dataset.ted_ele_tel0_cps_4, [np.nan, 4, np.nan, np.nan])
    np.testing.assert_array_equal(dataset.ted_ele_eflux_bg_tel0_low_cps, [np.nan, np.nan, np.nan, 14])


def test_e4_is_given_only_while_p5_counts_fewer_than_three():
    flux = day(dump(range(5))).mep_ele_tel90_flux_e4
    np.testing.assert_allclose(flux, [0, 100 / 0.55, 200 / 0.55, np.nan, np.nan], rtol=1e-6)


def test_housekeeping_is_missing_until_updated_and_then_held():
    on = {133: ("4B", 0b1100_0111, 0xFF, 0b0011_0000, 0xFF), 141: ("I", 0xFFBF_FFFD), 145: ("B", 201), 166: ("B", 7)}
    stale = {135: ("H", 0), 145: ("B", 3)}
    off = {133: ("4B", 0b1101_1111, 0xFF, 0, 0)}
    dataset = day(_with({2: {"fields": on}, 3: {"fields": stale}, 5: {"fields": off}}, count=7))
    assert dataset.mep_IFC_on.values.tolist() == [-1, -1, 1, 1, 1, 0, 0]
    assert dataset.ted_ele_PHD_level.values.tolist() == [-1, -1, 2, 2, 2, 2, 2]
    assert dataset.microA_V_counts.values.tolist() == [-1, -1, *[201] * 5]
    assert dataset.primary_bus_V_counts[-1] == 7
    assert (dataset.microA_watchdog == -1).all() and (dataset.microB_V_counts == -1).all()


def test_housekeeping_is_not_held_across_a_long_gap():
    data = header() + record(0, fields={133: ("2H", 0, 0x4000)}) + b"".join(map(record, [1, 1000, 1001]))
    assert day(data).ted_IFC_on.values.tolist() == [1, 1, -1, -1]


def _checked(error, start="2021-04-09T12:00"):
    """Three whole major frames, each followed by its checksum, then `error` in one word of the second."""
    records, total = [], 0
    for number in range(49):
        words = {0: total} if number % 16 == 0 else {}
        good = record(number, start, words=words)
        total = ((total if number % 16 else 0) + sum(255 - octet for octet in good[88:128])) % 256
        records.append(record(number, start, words=words | {1: 131}) if error and number == 20 else good)
    return header() + b"".join(records)


def test_checksum_marks_the_frame_with_a_bit_error():
    [decoded] = decode(_checked(error=True))
    assert decoded.dataset.checksum_status.values.tolist() == [1] * 16 + [2] * 16 + [1] * 16 + [0]
    assert "16 records" in decoded.warnings[0]


def test_copy_that_passes_its_checksum_wins():
    assert day(_checked(error=True), _checked(error=False))[P1][20] == 20


def test_no_location_is_missing_not_the_gulf_of_guinea():
    dataset = day(_with({1: {"fields": {29: ("B", 0b1000), 63: ("Hii", 8500, 0, 0)}}}, count=5))
    assert (
        np.isnan(dataset.lat.values).tolist()
        == np.isnan(dataset.lon.values).tolist()
        == [False, True, False, False, False]
    )
    assert dataset.sat_direction.values.tolist() == [-1, -1, 0, 0, 0]


def test_overlapping_dumps_merge_and_the_less_padded_copy_wins():
    first = dump(range(30), fields={88: ("B", 0b100)})
    second = dump(range(20, 50), start="2021-04-09T12:00:00.008")
    [decoded], [swapped] = decode(first, second), decode(second, first)
    np.testing.assert_array_equal(decoded.dataset[P1], [np.nan] * 20 + [number % 30 for number in range(20, 50)])
    assert decoded.duplicates == 10
    assert len(set(decoded.dataset.source.values[:20])) == len(set(decoded.dataset.source.values[20:])) == 1
    xr.testing.assert_identical(decoded.dataset, swapped.dataset)


@pytest.mark.parametrize(
    ("start", "next_day"),
    [
        ("2020-12-31T23:59:40", "2021-01-01"),
        ("2020-02-28T23:59:40", "2020-02-29"),
        ("2021-02-28T23:59:40", "2021-03-01"),
    ],
)
def test_file_that_crosses_midnight_feeds_two_days_and_carries_its_status_over(start, next_day):
    data = header() + record(0, start, fields={133: ("2H", 0, 0x2000)}) + dump(range(1, 25), start=start)[512:]
    before, after = (decoded.dataset for decoded in decode(data))
    assert (before.sizes["time"], after.sizes["time"], after.time[0]) == (10, 15, np.datetime64(next_day))
    assert (after.mep_IFC_on == 1).all()


def test_leap_second_loses_no_record():
    before = [record(number, "2016-12-31T23:59:40.500") for number in range(10)]
    inside = record(10, "2016-12-31T23:59:40.500", fields={5: ("2H", 2016, 366), 13: ("I", 86_400_500)})
    after = [record(number, "2016-12-31T23:59:39.500") for number in range(11, 20)]
    days = decode(header() + b"".join([*before, inside, *after]))
    assert np.concatenate([decoded.dataset[P1] for decoded in days]).tolist() == list(range(20))


@pytest.mark.parametrize("flag", [0x80, 0x40, 0x08], ids=["not valid", "time sequence error", "no location"])
def test_unflagged_copy_wins_even_if_the_flagged_one_sorts_first(flag):
    # The major frame number is the record's first field, so the larger one sorts last.
    flagged, good = _with({5: {"fields": {29: ("B", flag)}}}), _with({5: {"fields": {2: ("B", 7)}}})
    assert (day(flagged, good).quality_flags == 0).all()


def test_last_frame_of_a_day_is_checked_against_the_next_day():
    before, _ = decode(_checked(error=False, start="2021-04-09T23:59:28"))
    assert before.dataset.checksum_status.values.tolist() == [1] * 16


def test_status_in_an_invalid_record_is_not_taken_up():
    off, on = {133: ("2H", 0, 0)}, {29: ("B", 0x80), 133: ("2H", 0, 0x2000)}
    assert (day(_with({0: {"fields": off}, 3: {"fields": on}})).mep_IFC_on == 0).all()


def test_invalid_record_keeps_its_words_and_gives_no_value():
    [decoded] = decode(_with({5: {"fields": {29: ("B", 0x80)}}}))
    invalid = decoded.dataset.isel(time=5)
    science = [name for name in invalid if "flux" in name or "cps" in name]
    assert len(science) > 100 and all(np.isnan(invalid[name]) for name in science)
    assert (invalid.ted_ele_energy_tel0, invalid.sem_words.values.tolist()) == (-1, [250] * 40)
    assert not invalid.sem_word_padded.any()
    assert any("not valid" in warning for warning in decoded.warnings)


def test_sync_words_of_invalid_records_do_not_decide_the_polarity():
    invalid = {"mask": 0, "fields": {29: ("B", 0x80)}}
    assert day(_with({15: invalid, 31: invalid}, count=48))[P1][3] == 3


def test_saturated_count_is_kept_as_a_lower_bound_and_gives_no_flux():
    [decoded] = decode(_with({4: {"words": {1: 255, 2: 254, 3: 0, 22: 255, 26: 255, 35: 255}}}))
    top = decoded.dataset.isel(time=4)
    assert (top[P1], top.mep_pro_tel0_flux_p3) == (1_998_848, 0)
    fluxes = "mep_pro_tel0_flux_p1", "ted_ele_tel0_flux_4", "ted_ele_tel0_low_eflux_plus_bg", "ted_ele_max_flux_tel0"
    assert np.isnan([top[name] for name in fluxes]).all() and top.mep_pro_tel0_flux_p2 > 1e6
    assert any("saturated" in warning for warning in decoded.warnings)


@pytest.mark.parametrize("second", ["11:59:58.999", "11:59:58.500", "11:59:58", "11:59:52"])
def test_clock_that_steps_back_loses_no_record(second):
    dataset = day(dump(range(10)) + dump(range(10, 20), start=f"2021-04-09T{second}")[512:])
    assert sorted(dataset[P1].values.tolist()) == list(range(20))
    assert dataset.indexes["time"].is_monotonic_increasing and dataset.indexes["time"].is_unique


@pytest.mark.parametrize("position", [(8500, 1_500_000, 0), (8500, -700_000, 0), (60_000, 5000, -1_200_000)])
def test_wrong_position_is_reported_and_loses_to_another_copy(position):
    wrong = _with({5: {"fields": {63: ("Hii", *position)}}})
    [decoded] = decode(wrong)
    assert any("position" in warning for warning in decoded.warnings)
    assert decoded.dataset.lat.max() < 90 and decoded.dataset.alt.max() == 850
    # The good copy has the larger major frame number, so that it sorts last.
    merged = day(wrong, _with({5: {"fields": {2: ("B", 7)}}})).isel(time=5)
    assert (merged.lat, merged.alt) == (0.5, 850)


def test_copy_that_passes_its_checksum_beats_one_that_cannot_be_tested():
    [decoded] = decode(_checked(error=True)[: 512 * 25], _checked(error=False))
    assert (decoded.dataset[P1][20], decoded.warnings) == (20, [])


def test_copies_that_differ_with_nothing_to_decide_between_them_are_reported():
    [decoded] = decode(_with({}, count=10), _with({5: {"words": {1: 9}}}, count=10))
    assert ["copies with other counts" in warning for warning in decoded.warnings] == [True]
