"""Bare packet files, and the packets of other instruments."""

import struct

import numpy as np
import pytest
import xarray as xr

from satarc.readers.contract import Skipped
from satarc.readers.rdr.decode import undecoded
from satarc.readers.rdr.framing import streams
from satarc.readers.rdr.reader import RdrReader
from satarc.readers.rdr.sample import encode
from satarc.readers.source import InMemory
from tests.outputs import stores
from tests.readers.rdr.archives import (
    NOON,
    SECOND,
    Run,
    diary,
    flagged,
    index,
    packet,
    packets_of,
    patched,
    scans,
    time_code,
)

ATMS = encode.Collection("ATMS", "SCIENCE", 32 * SECOND, {528: "SCI", 515: "CAL"}, 40)
VIIRS = encode.Collection("VIIRS", "SCIENCE", 85 * SECOND, {800: "M04"}, 40)
PDS_NAME = "P1570800AAAAAAAAAAAAAT21099051420501.PDS"


def atms(count):
    code = time_code("2021-04-09", 43_200_000 + 18 * count)
    return packet(515 if count % 5 == 4 else 528, count - count // 5, bytes([count + 1]) * (48 + count), code)


def group(number, size=30):
    """A first packet with the time, and three more without. The first group's counter wraps."""
    count, code = 16382 + 4 * number, time_code("2021-04-09", 43_200_000 + 1786 * number)
    later = [packet(800, count + n, bytes([0xA0 + n]) * (size + n), flags=2 if n == 3 else 0) for n in (1, 2, 3)]
    return [packet(800, count, b"\xa0" * size, code, flags=1), *later]


def recognise(data, name="input"):
    return RdrReader().recognise(InMemory(data, name), data)


def test_other_instruments_are_inventoried_and_written_only_on_request(tmp_path, monkeypatch):
    packets = [atms(count) for count in range(20) if count != 6]
    data = encode.rdr_file({ATMS.name: [encode.granule(ATMS, NOON, b"".join(packets))] * 2})
    facts = index(data).facts
    assert [(item["collection"], item["apids"]) for item in facts["collections"]] == [("ATMS SCIENCE", [515, 528])]
    assert (facts["apids"][1]["packets"], facts["apids"][1]["missing"]) == (30, 1)
    assert stores(Run(tmp_path, {"a.h5": data}).out) == []
    monkeypatch.setattr(undecoded, "BYTES_PER_CHUNK", 100)
    monkeypatch.setattr(undecoded, "BYTES_PER_TILE", 300)
    dataset = Run(tmp_path, {}, products="jpss-packets").open("jpss-packets")
    assert packets_of(dataset) == packets
    assert dataset["apid"].values[3:6].tolist() == [528, 515, 528]
    assert dataset["time"].values[1] == np.datetime64("2021-04-09T12:00:00.018")


def test_undecoded_packets_join_across_stores_and_keep_their_bytes_and_granules(tmp_path):
    packets = [
        packet(528, n, bytes([n + 1]) * (40 + n), time_code("2021-04-09", 43_198_000 + 1000 * n)) for n in range(4)
    ]
    granules = [
        encode.granule(ATMS, NOON + 32 * SECOND * (n - 1), b"".join(packets[2 * n : 2 * n + 2])) for n in (0, 1)
    ]
    run = Run(tmp_path, {"a.h5": encode.rdr_file({ATMS.name: granules})}, products="jpss-packets")
    assert len(stores(run.out)) == 2
    span = slice("2021-04-09T11:59:59", "2021-04-09T12:00:00.5")
    joined = xr.open_dataset(run.out, engine="satarc", product="jpss-packets", time=span)
    assert packets_of(joined) == packets[1:3]
    starts = joined["granule_start"].values[joined["granule_index"].values]
    assert list(starts) == [np.datetime64("2021-04-09T11:59:28"), np.datetime64("2021-04-09T12:00:00")]


def test_later_packets_of_a_group_take_its_time_and_keep_their_order_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK", 100_000)
    packets = [item for number in range(12) for item in group(number, 15_000)]
    run = Run(tmp_path, {PDS_NAME: b"".join(packets)}, products="jpss-packets")
    dataset = run.open("jpss-packets")
    assert packets_of(dataset) == packets
    assert ((dataset["iet"] - NOON) // 1_786_000).values.tolist() == [n // 4 for n in range(48)]
    assert flagged(dataset, "time_inherited") == [n for n in range(48) if n % 4]
    assert (dataset.attrs["platform"], run.warnings, run.damage) == ("snpp", "", "")


def test_group_without_its_first_packet_takes_the_trackers_time(tmp_path):
    granule = encode.granule(VIIRS, NOON, b"".join([*group(0), *group(1)[1:]]))
    for slot in range(7):
        granule = patched(granule, 104 + 24 * slot, ">q", NOON + 1_786_000 * (slot > 3))
    run = Run(tmp_path, {"a.h5": encode.rdr_file({VIIRS.name: [granule]})}, products="jpss-packets")
    assert (run.open("jpss-packets")["iet"] - NOON).values.tolist() == [0] * 4 + [1_786_000] * 3


def test_diary_packet_of_another_size_is_kept_undecoded(tmp_path):
    odd = packet(11, 0, bytes(range(1, 70)), time_code("2021-04-09", 43_200_000))
    collection = encode.Collection("SPACECRAFT", "DIARY", 20 * SECOND, {11: "DIARY"}, 1)
    data = encode.rdr_file({collection.name: [encode.granule(collection, NOON, odd)]})
    run = Run(tmp_path, {"a.h5": data}, products="jpss-*")
    assert packets_of(run.open("jpss-packets")) == [odd]
    assert "have 83 bytes, not 71" in run.damage


def test_bare_scans_take_their_platform_from_a_diary_or_an_edos_name_or_have_none():
    def platform(data, name):
        return index(data, name).pieces[0].platform

    assert platform(scans(2), "scans.dat") is None
    assert platform(scans(2), PDS_NAME) == "snpp"
    assert platform(scans(2).tobytes() + diary(5).tobytes(), PDS_NAME) == "noaa20"


def test_idle_packets_and_trailing_zeros_are_filler():
    idle = struct.pack(">HHH", 0x7FF, 0xC000, 93) + b"\x55" * 94
    found = index(diary(5).tobytes() + idle + diary(5, NOON - 5 * SECOND).tobytes() + bytes(1000))
    assert (found.decoded, found.filler, list(found.damage)) == (710, 1100, [])


def test_last_packet_cut_short_is_named():
    [damage] = index(scans(3).tobytes()[:-994]).damage
    assert (damage.offset, damage.size, damage.reason) == (13_988, 6000, "the last packet is cut short")


def test_packet_with_bytes_inserted_is_flagged_and_one_with_bytes_lost_is_dropped(tmp_path):
    data = scans(6).tobytes()
    run = Run(tmp_path, {"a": data[:8000] + b"xyz" + data[8000:22_000] + data[22_010:]})
    assert ((run.open()["iet"] - NOON) // 6_600_000).values.tolist() == [0, 1, 2, 4, 5]
    assert flagged(run.open(), "followed_by_damage")[0] == 1


def test_batches_change_neither_the_packets_nor_the_account(monkeypatch):
    data = scans(150).tobytes()
    data = data[:99_000] + b"\x77" * 400_000 + data[99_000:] + bytes(700_000)
    whole = index(data)
    monkeypatch.setattr(streams, "CHUNK", 100_000)
    parts = index(data)
    assert len(parts.pieces[0].detail["batches"]) > 5
    assert (parts.facts, parts.decoded, parts.filler) == (whole.facts, whole.decoded, whole.filler)


def test_another_missions_packets_are_skipped_with_the_reason():
    modis = b"".join(packet(64, count, b"\x33" * 628, time_code("2021-04-09", count)) for count in range(9))
    with pytest.raises(Skipped, match="neither CERES's nor the diary's"):
        recognise(modis, "P1540064AAAAAAAAAAAAAT21099051420501.PDS")


def test_frames_that_carry_diary_packets_are_not_taken_for_a_packet_file():
    data = diary(200).tobytes()
    frames = b"".join(bytes.fromhex("1ACFFC1D67C0000000000000") + data[n : n + 884] for n in range(0, len(data), 884))
    assert recognise(frames) is None
    assert recognise(data) == "packets"


def test_noise_and_text_about_the_format_are_not_recognised():
    assert recognise(np.random.default_rng(0).bytes(200_000)) is None
    assert recognise(b"/All_Data/CERES-SCIENCE-RDR_All/RawApplicationPackets_0 holds a granule") is None
