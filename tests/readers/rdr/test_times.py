"""Time scales, the calendar's edges and sequence counts."""

import numpy as np
import pytest
import xarray as xr

from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from tests.outputs import stores
from tests.readers.rdr.archives import (
    NOON,
    SCAN,
    SECOND,
    VIIRS_NAME,
    Run,
    diary,
    flagged,
    housekeeping,
    patched,
    scans,
    viirs,
)

DAY_MS = 86_400_000


def iet(text, leap_seconds):
    return int((np.datetime64(text, "us") - np.datetime64("1958")).astype(int)) + leap_seconds * SECOND


def days(run, product):
    return {store.stem[-8:]: xr.open_zarr(store, chunks=None) for store in stores(run.out, product)}


def test_iet_is_ahead_of_utc_by_the_leap_seconds_of_its_day(tmp_path):
    offsets = {
        "2012-06-30": 34,
        "2012-07-01": 35,
        "2015-06-30": 35,
        "2015-07-01": 36,
        "2016-12-31": 36,
        "2017-01-01": 37,
    }
    run = Run(tmp_path, {day: housekeeping(0, day, 43_200_000) for day in offsets})
    found = days(run, "ceres-telemetry").values()
    assert [dataset["iet"].item() for dataset in found] == [iet(f"{day}T12", leap) for day, leap in offsets.items()]
    assert [str(dataset["time"].values[0])[:19] for dataset in found] == [f"{day}T12:00:00" for day in offsets]


@pytest.mark.parametrize(("eve", "morrow"), [("2019-12-31", "2020-01-01"), ("2020-02-29", "2020-03-01")])
def test_packets_are_split_at_a_year_end_and_after_a_leap_day(tmp_path, eve, morrow):
    data = housekeeping(0, eve, DAY_MS - 6601) + housekeeping(1, eve, DAY_MS - 1) + housekeeping(2, morrow, 6599)
    found = days(Run(tmp_path, {"a": data}), "ceres-telemetry")
    counts = {day: dataset["sequence_count"].values.tolist() for day, dataset in found.items()}
    assert counts == {eve.replace("-", ""): [0, 1], morrow.replace("-", ""): [2]}


def test_leap_second_loses_no_record_and_bends_no_footprint(tmp_path):
    leap = iet("2017-01-01", 36)
    packets = diary(60, leap - 30 * SECOND + 7000)
    packets[:, 14] = 157  # S-NPP is the only one of these satellites that has seen a leap second.
    assert packets[30, 8:12].view(">u4") == DAY_MS + 7
    run = Run(tmp_path, {"a": packets.tobytes() + scans(5, leap - 10 * SECOND).tobytes()})
    before, after = days(run, "jpss-diary").values()
    assert (before.sizes["time"], after.sizes["time"]) == (31, 29)
    assert flagged(before, "in_leap_second") == [30]
    assert before["time"].values[-1] == np.datetime64("2016-12-31T23:59:59.999007")
    assert after["time"].values[0] == np.datetime64("2017-01-01T00:00:00.007")
    assert run.warnings == ""
    science = xr.concat([day[["lat", "sample_time"]] for day in days(run, "ceres-science").values()], "time")
    assert (np.diff(science["sample_time"].values.ravel()) > np.timedelta64(0, "s")).all()
    steps = np.diff(science["lat"].values[:, 167])
    np.testing.assert_allclose(steps, steps.mean(), rtol=0.02)


def test_gap_is_counted_across_a_wrap(tmp_path):
    counts = [16381, 16382, 16386, 16387]
    run = Run(tmp_path, {"a": b"".join(housekeeping(n, "2021-04-09", 6600 * (n - 16381)) for n in counts)})
    assert run.open("ceres-telemetry")["missing_before"].values.tolist() == [0, 0, 3, 0]
    assert "APID 146 lacks 3 packets" in run.warnings


def test_gap_longer_than_the_counter_is_counted_whole(tmp_path):
    run = Run(tmp_path, {"a": diary(3, NOON), "b": diary(3, NOON + 20_003 * SECOND)})
    assert run.open("jpss-diary")["missing_before"].values.tolist() == [0, 0, 0, 20_000, 0, 0]


def test_reset_of_the_counter_is_no_loss(tmp_path):
    data = b"".join(housekeeping(count, "2021-04-09", 6600 * n) for n, count in enumerate([500, 501, 0, 1]))
    assert Run(tmp_path, {"a": data}).open("ceres-telemetry")["missing_before"].values.tolist() == [0] * 4


@pytest.mark.parametrize("skipped", [0, 2], ids=["shared counter", "a counter each"])
def test_calibration_scans_are_merged_by_time_and_leave_no_gap(tmp_path, skipped):
    science = np.vstack([scans(3), scans(3, NOON + 5 * SCAN, skipped=skipped)])
    dataset = Run(tmp_path, {"sci": science, "cal": scans(2, NOON + 3 * SCAN, apid=147)}).open()
    assert dataset["calibration"].values.tolist() == [0, 0, 0, 1, 1, 0, 0, 0]
    assert not dataset["missing_before"].any()


@pytest.mark.parametrize("in_granule", [False, True])
@pytest.mark.parametrize("victim", [0, 4, 9])
@pytest.mark.parametrize("day", [0, 23109 + 4096, 23108])
def test_corrupt_day_makes_no_partition(tmp_path, day, victim, in_granule):
    data = diary(10, NOON).tobytes()
    data = encode.rdr_file({sample.DIARY.name: [encode.granule(sample.DIARY, NOON, data)]}) if in_granule else data
    run = Run(tmp_path, {"a": patched(data, data.index(diary(10, NOON)[victim].tobytes()) + 6, ">H", day)})
    assert ((run.open("jpss-diary")["iet"] - NOON) // SECOND).values.tolist() == [n for n in range(10) if n != victim]
    assert run.damage


@pytest.mark.parametrize("shift", [400, 3000, 60_000])
def test_corrupt_time_neither_displaces_a_good_record_nor_doubles_one(tmp_path, shift):
    good = diary(10, NOON).tobytes()
    bad = patched(good, 4 * 71 + 8, ">I", 43_204_000 + shift)
    dataset = Run(tmp_path, {"bad": bad, "good": good}).open("jpss-diary")
    assert dataset["iet"].values.tolist() == [NOON + n * SECOND for n in range(10)]
    assert (np.diff(dataset["sequence_count"]) == 1).all()


def test_lone_packet_between_two_passes_is_kept(tmp_path):
    hours = [0, 0.001, 0.002, 3, 6, 6.001]
    data = b"".join(housekeeping(round(hour / 0.001), "2021-04-09", round(3_600_000 * hour)) for hour in hours)
    assert Run(tmp_path, {"a": data}).open("ceres-telemetry").sizes["time"] == 6


def test_packet_out_of_order_is_kept_if_the_tracker_confirms_its_time(tmp_path):
    packets = diary(10, NOON)
    packets[4] = diary(1, NOON + 15_500_000)[0]
    run = Run(
        tmp_path, {"a": encode.rdr_file({sample.DIARY.name: [encode.granule(sample.DIARY, NOON, packets.tobytes())]})}
    )
    assert flagged(run.open("jpss-diary"), "irregular_time") == [9]


@pytest.mark.parametrize(
    ("victim", "shift", "kept", "odd"), [(2, 4096, 30, 5), (2, 1 << 20, 25, 0), (0, -(1 << 20), 30, 5)]
)
def test_undecoded_packet_out_of_order_is_flagged_with_its_group_or_dropped(tmp_path, victim, shift, kept, odd):
    packets = viirs(6)
    packets[5 * victim] = patched(packets[5 * victim], 8, ">I", 43_200_000 + 1786 * victim + shift)
    run = Run(tmp_path, {VIIRS_NAME: b"".join(packets)}, products="jpss-packets")
    hours = [xr.open_zarr(store, chunks=None) for store in stores(run.out)]
    assert sum(hour.sizes["packet"] for hour in hours) == kept
    assert sum(len(flagged(hour, "irregular_time")) for hour in hours) == odd
