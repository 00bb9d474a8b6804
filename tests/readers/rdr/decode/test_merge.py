"""Which copy of a packet is kept, and which packets are not copies."""

import numpy as np
import pytest

from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from tests.readers.rdr.archives import NOON, Run, diary, flagged, housekeeping, packet, patched, scans, time_code

FIRST_TRACKER_ENTRY, SIZE = 104, 256
PACKETS = b"".join(housekeeping(n, "2021-04-09", 43_200_000 + 6600 * n) for n in range(3))


def overwritten(value):
    """Give the first packet's first word another value. It is 0x0101 in the intact packet."""
    return patched(PACKETS, 14, ">H", value)


def telemetry_file(packets, fill_percent):
    granule = patched(encode.granule(sample.TELEMETRY, NOON, packets), FIRST_TRACKER_ENTRY + 20, ">i", fill_percent)
    return encode.rdr_file({sample.TELEMETRY.name: [granule]})


@pytest.mark.parametrize("value", [0, 0xFFFF])
def test_copy_that_is_followed_by_damage_loses_to_an_intact_one_whatever_its_bytes(tmp_path, value):
    worse = overwritten(value)[:SIZE] + b"xyz" + PACKETS[SIZE:]
    dataset = Run(tmp_path, {"a": worse, "b": PACKETS}).open("ceres-telemetry")
    assert dataset["words"].values[:, 0].tolist() == [0x0101, 0x0202, 0x0303]
    assert flagged(dataset, "followed_by_damage") == []


def test_copy_with_less_padding_wins(tmp_path):
    files = {"a.h5": telemetry_file(overwritten(0xFFFF), 40), "b.h5": telemetry_file(PACKETS, 10)}
    dataset = Run(tmp_path, files, platform="noaa20").open("ceres-telemetry")
    assert (dataset["words"].values[0, 0], dataset["fill_percent"].values[0]) == (0x0101, 10)


def test_copy_with_a_run_of_zeros_loses_and_is_reported(tmp_path):
    run = Run(tmp_path, {"a": overwritten(0), "b": PACKETS})
    assert run.open("ceres-telemetry")["words"].values[0, 0] == 0x0101
    assert "dropped 1 repeat with other bytes" in run.warnings


@pytest.mark.parametrize(("apid", "product"), [(146, "ceres-telemetry"), (528, "jpss-packets")])
def test_packets_that_share_a_sequence_count_but_not_a_time_all_stay(tmp_path, apid, product):
    packets = [packet(apid, n % 2, b"\1" * 242, time_code("2021-04-09", 43_200_000 + 6600 * n)) for n in range(4)]
    run = Run(tmp_path, {"P1590146AAAAAAAAAAAAAT21099051420501.PDS": b"".join(packets)}, products=product)
    assert run.open(product)["sequence_count"].values.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("byte", [23, 25, 36, 56], ids=["radius", "position", "velocity", "quaternion"])
def test_diary_copy_with_impossible_values_loses_although_its_sum_is_larger(tmp_path, byte):
    worse = diary(9)
    worse[4, byte] += 3
    assert worse[4].sum() > diary(9)[4].sum()
    both, alone = (
        Run(tmp_path / name, {name: data, "b": diary(9)}).open("jpss-diary")
        for name, data in [("a", worse), ("b", b"")]
    )
    for name in "position", "velocity", "quaternion":
        np.testing.assert_array_equal(both[name], alone[name])


def test_scan_copy_with_a_spike_loses_although_its_sum_is_larger(tmp_path):
    worse = scans(3)
    worse[1, 24 + 10 * 20 + 4] |= 0x40  # 1,024 counts more in the total channel, while it views space.
    assert Run(tmp_path, {"a": worse, "b": scans(3)}).open()["total_counts"].values[1, 20] < 2080


def test_two_equal_copies_outvote_a_third(tmp_path):
    files = {"a": overwritten(0x0103), "b": PACKETS, "c": PACKETS[: 2 * SIZE]}
    assert Run(tmp_path, files).open("ceres-telemetry")["words"].values[0, 0] == 0x0101


@pytest.mark.parametrize("count", [0, 4097])
def test_copy_whose_sequence_count_is_damaged_is_still_a_copy(tmp_path, count):
    run = Run(tmp_path, {"a": patched(PACKETS, SIZE + 2, ">H", 0xC000 | count), "b": PACKETS})
    assert run.open("ceres-telemetry")["sequence_count"].values.tolist() == [0, 1, 2]


def test_different_packets_that_share_a_time_all_stay_and_are_flagged(tmp_path):
    data = b"".join(housekeeping(n, "2021-04-09", 43_200_000 + 6600 * (n // 4)) for n in range(8))
    dataset = Run(tmp_path, {"a": data, "b": data[SIZE:]}).open("ceres-telemetry")
    assert dataset["words"].values[:, 0].tolist() == [0x0101 * n for n in range(1, 9)]
    assert dataset["iet"].values.tolist() == [NOON] * 4 + [NOON + 6_600_000] * 4
    assert dataset.indexes["time"].is_unique
    assert flagged(dataset, "irregular_time") == list(range(8))
