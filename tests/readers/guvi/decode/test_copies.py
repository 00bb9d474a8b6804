"""Which copy of a record is kept, whichever file's hash sorts first."""

from datetime import timedelta

import numpy as np
import pytest

from tests.readers.guvi.conversion import joined
from tests.readers.guvi.netcdf_bytes import binned, l1b, ramp, spectrograph, with_damaged_chunk
from tests.readers.guvi.spec_bytes import START, build

SHIFTED, DISAGREE = 4, 16
ROWS, PIXELS, HOUSEKEEPING = "guvi-l1c-disk-packed", "guvi-l2b-night-disk-packed", "guvi-support-housekeeping"
IN_FOURS = {"time_stored": lambda record, _: 36_000_000 + record // 4 * 15_000}
either_order = pytest.mark.parametrize("order", [1, -1])


@either_order
def test_intact_file_beats_one_that_the_index_found_damaged(order):
    intact = l1b()
    shifted = intact[:-2000] + b"\1" * 4 + intact[-2000:]
    decoded = joined(*[intact, shifted][::order])
    np.testing.assert_array_equal(decoded.dataset["radiancedata"], ramp(4, 6, 14, 5, start=100))
    assert decoded.duplicates == 4


@either_order
def test_record_in_order_beats_one_that_is_out_of_order(order):
    ms = 3_600_000 + 15_000 * np.arange(6)
    dataset = joined(*[l1b(count=6, ms=ms), l1b(count=6, ms=ms[[0, 4, 2, 3, 3, 5]])][::order]).dataset
    exact = dataset.sel(time="2002-04-17T01:01:00.000000")
    np.testing.assert_array_equal(exact["radiancedata"], ramp(6, 6, 14, 5, start=100)[4])
    assert exact["time_quality"] == 0


@either_order
def test_later_version_wins_a_record_that_two_orbits_share(order):
    grids = {"DAY": ("Day", [3657, 3663])}
    following = binned(85_001, "2017250010055", "2017250010105", grids, version="13-01r002", offset=500)
    dataset = joined(*[spectrograph(), following][::order]).dataset
    assert dataset["disk_intensity_day"][-3:, 0].values.tolist() == [49, 501, 507]


def only(built, numbers):
    return built.head + b"".join(built.records[number] for number in numbers)


def part_of_the_orbit(shift, **options):
    """Bins 3 to 6 of `spectrograph`, with other values."""
    grids = {"DAY": ("Day", 3621 + shift + 6 * np.arange(4))}
    return binned(85_000, "2017250010018", "2017250010042", grids, offset=500, **options)


@either_order
@pytest.mark.parametrize("version", ["13-01r001", "13-01r002"])
def test_intact_file_beats_one_with_a_damaged_chunk_even_of_a_later_version(order, version):
    damaged = with_damaged_chunk(spectrograph(version=version), "DISK_INTENSITY_DAY")
    decoded = joined(*[spectrograph(), damaged][::order])
    np.testing.assert_array_equal(decoded.dataset["disk_intensity_day"], ramp(10, 6))
    assert (set(decoded.dataset["time_quality"].values), decoded.dataset.sizes["orbit"]) == ({0}, 1)
    assert "'disk_intensity_day' cannot be read" in decoded.damage[0][1].reason


@either_order
def test_two_damaged_copies_make_a_whole_orbit(order):
    copies = [with_damaged_chunk(spectrograph(), name) for name in ("DISK_INTENSITY_DAY", "LATITUDE_DAY")]
    dataset = joined(*copies[::order]).dataset
    np.testing.assert_array_equal(dataset["disk_intensity_day"], ramp(10, 6))
    np.testing.assert_array_equal(dataset["latitude_day"], ramp(10))


@either_order
@pytest.mark.parametrize("error", [1, 4096, 65_536])
def test_intact_copy_beats_one_with_a_wrong_time(order, error):
    wrong = {"time_stored": lambda record, _: 36_000_000 + 15_000 * record + error * (record == 3)}
    intact, damaged = build(HOUSEKEEPING, count=12), build(HOUSEKEEPING, count=12, given=wrong)
    dataset = joined(*[intact.data, damaged.data][::order]).dataset
    assert dataset["time_stored"].values.tolist() == intact.values["time_stored"]
    assert not dataset["time_quality"].any()


@either_order
@pytest.mark.parametrize("product", [HOUSEKEEPING, PIXELS])
def test_copies_that_differ_in_one_value_merge_and_that_record_is_flagged(order, product):
    built = build(product, count=8, given=IN_FOURS if product == PIXELS else None)
    changed = bytearray(built.data)
    changed[-len(built.records[0]) - 1] ^= 1
    decoded = joined(*[built.data, bytes(changed)][::order])
    flags = decoded.dataset["pixel_quality" if product == PIXELS else "time_quality"]
    assert flags.values.tolist() == [0] * 6 + [DISAGREE, 0]
    assert any("another file has other values" in warning for warning in decoded.warnings)


def test_different_rows_that_share_a_time_all_stay_and_a_repeated_row_does_not():
    built = build(ROWS, count=8, given=IN_FOURS)
    decoded = joined(only(built, [0, 1, 2, 2, 3, 4, 5, 6, 7]))
    np.testing.assert_array_equal(decoded.dataset["radiancedata"].values.ravel(), built.values["radiancedata"])
    assert decoded.dataset["time_quality"].values.tolist() == [0, SHIFTED, SHIFTED, SHIFTED] * 2
    assert decoded.duplicates == 1


@either_order
@pytest.mark.parametrize(
    "shares", [([0, 1, 4, 5], [2, 3, 6, 7]), ([0, 1, 2, 3, 4, 5], [5, 6, 7]), ([0, 2, 3, 4, 5, 6, 7], range(8))]
)
def test_pixels_of_one_scan_that_are_shared_out_between_files_each_come_once(order, shares):
    built = build(PIXELS, count=8, given=IN_FOURS)
    dataset = joined(*[only(built, share) for share in shares][::order]).dataset
    assert sorted(dataset["tec"].values) == sorted(built.values["tec"])


@either_order
def test_different_orbits_with_different_values_at_one_time_both_stay_and_are_flagged(order):
    first = build(HOUSEKEEPING)
    second = build(HOUSEKEEPING, start=START + timedelta(seconds=30), orbit=12_346)
    flags = joined(*[first.data, second.data][::order]).dataset["time_quality"]
    assert flags.values.tolist() == [0, 0, DISAGREE, DISAGREE | SHIFTED, 0, 0]


@either_order
def test_part_of_an_orbit_binned_afresh_adds_no_bins_and_the_overlap_is_flagged(order):
    dataset = joined(*[spectrograph(), part_of_the_orbit(2)][::order]).dataset
    np.testing.assert_array_equal(dataset["disk_intensity_day"], ramp(10, 6))
    assert dataset["time_quality"].values.tolist() == [0] * 3 + [DISAGREE] * 4 + [0] * 3


@either_order
@pytest.mark.parametrize("shift", [0, 2, -2])
def test_revision_of_a_part_replaces_only_that_part(order, shift):
    dataset = joined(*[spectrograph(), part_of_the_orbit(shift, version="13-01r002")][::order]).dataset
    assert dataset["disk_intensity_day"][:, 0].values.tolist() == [1, 7, 13, 501, 507, 513, 519, 43, 49, 55]
    assert not dataset["time_quality"].any()


def test_revision_that_is_cut_short_within_a_scan_keeps_the_rest_from_the_earlier_one():
    old, new = (build(PIXELS, count=8, revision=n, given=IN_FOURS | {"tec": lambda *_, n=n: n}) for n in (1, 2))
    assert joined(old.data, new.data[:-50]).dataset["tec"].values.tolist() == [2] * 6 + [1] * 2
