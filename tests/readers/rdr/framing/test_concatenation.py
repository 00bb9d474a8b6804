"""Bytes that receivers and archives add: around each packet, before a file, and by joining files."""

import numpy as np
import pytest
import xarray as xr

from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from tests.outputs import stores
from tests.readers.rdr.archives import (
    NOON,
    SECOND,
    VIIRS_NAME,
    Run,
    diary,
    index,
    of_spacecraft,
    packet,
    packets_of,
    scans,
    science_file,
    science_granules,
    time_code,
    viirs,
)


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def records_by_platform(run, product):
    return {store.parts[-3]: xr.open_zarr(store, chunks=None).sizes["time"] for store in stores(run.out, product)}


@pytest.mark.parametrize(("before", "after"), [(4, 0), (0, 2), (12, 8)])
def test_bytes_around_each_packet_cost_nothing_even_across_files(tmp_path, before, after):
    packets = [*map(bytes, diary(20)), *viirs(4), *map(bytes, scans(2))]
    data = b"".join(noise(before, seed) + item + noise(after, seed) for seed, item in enumerate(packets))
    cut = data.index(packets[27]) + 30
    run = Run(tmp_path, {VIIRS_NAME: data[:cut], f"{VIIRS_NAME}.2": data[cut:]}, products="jpss-*,ceres-*")
    assert packets_of(run.open("jpss-packets")) == viirs(4)
    assert (run.open("jpss-diary").sizes["time"], run.open().sizes["time"], run.summary.damage) == (20, 2, [])
    assert not run.open("jpss-diary")["quality_flags"].any()
    assert any(f"The {before + after} bytes between" in text for text in run.provenance()["assumptions"])


def test_framing_of_varying_length_keeps_the_packets_and_is_named_as_unknown():
    found = index(b"".join(bytes(item) + b"\xee" * (1 + number % 7) for number, item in enumerate(diary(30))))
    assert found.facts["apids"][0]["packets"] == 30
    assert any("framing that satarc does not know" in item.reason for item in found.damage)


def test_unreadable_packets_between_the_others_are_not_taken_for_framing():
    found = index(b"".join(bytes(item) + packet(300, n, b"\xee" * 20) for n, item in enumerate(diary(10))))
    assert sum(item.size for item in found.damage) == 10 * 26


@pytest.mark.parametrize("size", [1, 37, 9000])
@pytest.mark.parametrize("form", ["packets", "compressed RDR"])
def test_header_of_any_length_costs_nothing(tmp_path, form, size):
    data = scans(1).tobytes() if form == "packets" else science_file(science_granules(1, 1), compression="gzip")
    dataset = Run(tmp_path, {"a": (b"ARCHIVE HEADER " * 600)[:size] + data}).open()
    assert dataset["iet"].values.tolist() == [NOON]
    assert form == "packets" or dataset["granule_id"].values.tolist() == ["J01002986416030"]


def test_construction_record_before_the_packets_does_not_hide_them():
    record = b"\1\0\0\0" + VIIRS_NAME[:36].encode() + bytes(392)
    assert index(record + b"".join(viirs(3))).facts["apids"][0]["packets"] == 15


@pytest.mark.parametrize("storage", [{}, {"compression": "gzip"}], ids=str)
@pytest.mark.parametrize("between", [b"", b"\r\n"])
def test_rdrs_of_two_satellites_joined_by_cat_keep_their_scans_and_attributes(tmp_path, storage, between):
    other = encode.granule(sample.SCIENCE, NOON, scans(3, NOON + SECOND).tobytes(), "NPP")
    data = science_file(science_granules(2), **storage) + between + science_file([other], satellite="NPP", **storage)
    run = Run(tmp_path, {"RCERS_j01_d20210409_t1200000_e1222000_b00000.h5": data})
    assert (records_by_platform(run, "ceres-science"), run.damage) == ({"noaa20": 8, "snpp": 3}, "")
    assert xr.open_zarr(stores(run.out)[1], chunks=None)["granule_id"].values.tolist() == ["NPP002986416030"]


def test_bare_packets_before_an_rdr_are_kept(tmp_path):
    run = Run(tmp_path, {"a": diary(30).tobytes() + science_file(science_granules(1))})
    assert (run.open("jpss-diary").sizes["time"], run.open().sizes["time"]) == (30, 4)


def test_packet_files_of_two_satellites_joined_by_cat_are_told_apart(tmp_path):
    later = NOON + 3600 * SECOND
    first, second = [diary(30), scans(3)], [scans(2, later), of_spacecraft(157, diary(40, later - 10 * SECOND))]
    run = Run(tmp_path, {VIIRS_NAME: b"".join(map(bytes, first + second))})
    assert records_by_platform(run, "jpss-diary") == {"noaa20": 30, "snpp": 40}
    assert records_by_platform(run, "ceres-science") == {"noaa20": 3, "snpp": 2}
    assert "several satellites (noaa20, snpp)" in run.warnings


def test_scans_that_either_satellite_could_have_sent_are_given_to_neither(tmp_path):
    run = Run(tmp_path, {"a": b"".join(map(bytes, [diary(60), scans(8), of_spacecraft(157, diary(60))]))})
    assert records_by_platform(run, "jpss-diary") == {"noaa20": 60, "snpp": 60}
    assert records_by_platform(run, "ceres-science") == {"unknown": 8}


def test_bare_diary_packets_of_another_size_are_kept_undecoded(tmp_path):
    packets = [packet(11, n, noise(69, n), time_code("2021-04-09", 43_200_000 + 1000 * n)) for n in range(5)]
    run = Run(tmp_path, {VIIRS_NAME: b"".join(packets)}, products="jpss-*")
    assert (packets_of(run.open("jpss-packets")), stores(run.out, "jpss-diary")) == (packets, [])
