"""Which copy of a packet is kept, and which packets are not copies."""

import pytest

from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from tests.readers.rdr.archives import NOON, Run, flagged, housekeeping, packet, patched, time_code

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
