"""Capture forms, cuts, overlaps and damage."""

import json
import zlib
from itertools import pairwise

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.grb.framing import frames, packets
from satarc.readers.grb.sample import broadcast, encoder
from tests.outputs import array_digests, open_only, stores
from tests.readers.grb.captures import (
    TIME,
    arrays,
    capture,
    convert,
    form_of,
    indexed,
    mixed,
    payloads,
    picture,
    scene,
    whole,
    wrapped,
)

FORMS = {
    "cadu": "CADU stream",
    "frames": "transfer frames",
    "packets": "space packets",
    "qpsk": "DVB-S2 BBFrames",
    "8psk": "DVB-S2 BBFrames",
    "padded": "DVB-S2 BBFrames",
    "8psk padded": "DVB-S2 BBFrames",
}
forms = st.sampled_from(sorted(FORMS))


def contents(data, form="cadu"):
    return sorted((payload.apid, payload.data) for payload in payloads(data, FORMS[form]))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_recognised_and_gives_the_same_arrays(form):
    data = wrapped(mixed(), form)
    assert form_of(data) == form_of(data[1234:]) == FORMS[form]
    assert indexed(data).damage == []
    assert arrays(data) == whole()


@pytest.mark.parametrize("form", FORMS)
def test_reading_in_small_windows_changes_nothing(form, monkeypatch):
    data = wrapped(list(mixed()) * 5, form)
    before = indexed(data), contents(data, form)
    monkeypatch.setattr(frames, "WINDOW", 200_003)
    monkeypatch.setattr(packets, "WINDOW", 200_003)
    after = indexed(data), contents(data, form)
    assert (after[0].facts, after[0].damage, after[0].filler, after[1]) == (
        before[0].facts,
        before[0].damage,
        before[0].filler,
        before[1],
    )


@pytest.mark.parametrize(("kind", "zipped"), [("NETCDF4", False), ("NETCDF4", True), ("NETCDF3_CLASSIC", False)])
def test_packets_in_netcdf_give_the_same_arrays(tmp_path, kind, zipped):
    sizes = [len(packet) for _, packet in mixed()]
    with netCDF4.Dataset(tmp_path / "packets.nc", "w", format=kind) as file:
        file.createDimension("number_of_data_bytes", sum(sizes))
        file.createDimension("number_of_packets", len(sizes))
        file.createVariable("offset_to_packet", "i4", "number_of_packets")[:] = np.cumsum(sizes) - sizes
        octets = file.createVariable("grb_space_packet_data", "i1", "number_of_data_bytes", zlib=zipped)
        octets[:] = np.frombuffer(wrapped(mixed(), "packets"), np.int8)
        file.createVariable("size_of_packet", "i4", "number_of_packets")[:] = sizes
    data = (tmp_path / "packets.nc").read_bytes()
    assert indexed(data).damage == []
    assert arrays(data) == whole()


def test_polarisations_in_separate_files_cut_side_by_side_give_the_same_arrays():
    files = {}
    for channel in (5, 6):
        data = wrapped([item for item in mixed() if item[0] == channel])
        files |= {f"1_vc{channel}": data[: 8 * 2048], f"2_vc{channel}": data[8 * 2048 :]}
    assert arrays(files) == whole()


@settings(max_examples=30)
@given(forms, st.lists(st.integers(1, 55_000), min_size=1, max_size=4, unique=True))
def test_cutting_at_any_bytes_changes_nothing_and_leaves_no_damage(tmp_path_factory, form, cuts):
    data = wrapped(mixed(), form)
    files = {f"part{n}": data[start:stop] for n, (start, stop) in enumerate(pairwise([0, *sorted(cuts), len(data)]), 8)}
    out, summary = convert(tmp_path_factory.mktemp("cut"), files)
    assert array_digests(out) == whole()
    assert summary.damage == []


@settings(max_examples=20)
@given(forms, st.integers(25_000, 50_000), st.integers(0, 100) | st.integers(0, 25_000), st.booleans())
def test_overlapping_files_under_any_names_change_nothing(form, cut, overlap, swapped):
    data = wrapped(mixed(), form)
    assert arrays(dict(zip("ba" if swapped else "ab", (data[:cut], data[cut - overlap :]), strict=True))) == whole()


@pytest.mark.parametrize("cuts", [[30_001], [30_001, 30_500]], ids=["two pieces", "and a scrap"])
def test_checksum_files_between_the_pieces_are_not_taken_into_the_stream(cuts):
    data, files = wrapped(mixed()), {}
    for number, (start, stop) in enumerate(pairwise([0, *cuts, len(data)])):
        files[f"{number}.cadu"] = data[start:stop]
        files[f"{number}.cadu.md5"] = b"0123456789abcdef0123456789abcdef  %d.cadu\n" % number
    assert arrays(files) == whole()


def test_files_that_arrive_one_by_one_in_any_order_give_the_same_arrays(tmp_path):
    data = wrapped(mixed())
    for start, stop in (50_001, None), (0, 20_003), (20_003, 50_001):
        out, _ = convert(tmp_path, {f"at{start}": data[start:stop]})
    assert array_digests(out) == whole()


def test_two_stations_fill_each_others_holes():
    data = wrapped(mixed())
    one, other = data[:4096] + data[6144:], data[:36_864] + data[38_912:]
    assert whole() not in (arrays(one), arrays(other))
    assert arrays({"east": one, "west": other}) == whole()


@given(st.sampled_from(["cadu", "frames"]), st.integers(0, 10**6), st.integers(0, 7))
def test_damaged_frame_loses_only_the_payloads_that_it_carries(form, at, bit):
    data = bytearray(wrapped(mixed(), form))
    at, unit = at % len(data), 2048 if form == "cadu" else 2044
    frame = data[at // unit * unit :][:unit][-2044:]
    channel, number = frame[1] & 63, (int.from_bytes(frame[2:5]) + 5) % (1 << 24)
    position, open_payloads, untouched = 0, {}, []
    for packet in (packet for sent_on, packet in mixed() if sent_on == channel):
        apid = int.from_bytes(packet[:2]) & 0x7FF
        is_hit = position < (number + 1) * 2034 and position + len(packet) > number * 2034
        so_far, was_hit = open_payloads.pop(apid, (b"", False))
        open_payloads[apid] = so_far + packet[14:-4], was_hit or is_hit
        if packet[2] & 0x80 and not (ended := open_payloads.pop(apid))[1]:
            untouched.append((apid, ended[0]))
        position += len(packet)
    others = contents(wrapped([item for item in mixed() if item[0] != channel]))
    data[at] ^= 1 << bit
    assert contents(bytes(data), form) == sorted(untouched + others)


def harm(data, kind, at, size):
    return {
        "truncate": data[:at],
        "flip": data[:at] + bytes([data[at] ^ 1 << size % 8]) + data[at + 1 :],
        "drop": data[:at] + data[at + size :],
        "repeat": data[: at + size] + data[at:],
        "insert": data[:at] + np.random.default_rng(size).bytes(size) + data[at:],
        "zero": data[:at] + bytes(size) + data[at + size :],
    }[kind]


kinds = st.sampled_from(["truncate", "flip", "drop", "repeat", "insert", "zero"])


@settings(max_examples=200)
@given(forms, kinds, st.integers(0, 55_000), st.integers(1, 9000))
def test_any_harm_is_accounted_for_and_spares_distant_payloads(form, kind, at, size):
    data = wrapped(mixed(), form)
    harmed = harm(data, kind, at, size)
    index = indexed(harmed, FORMS[form])
    margin = 7274 if FORMS[form].endswith("BBFrames") else 0
    distant = {
        (payload.apid, payload.data)
        for payload in payloads(data, FORMS[form])
        if payload.stop <= at or (payload.start >= at + size + margin and kind != "truncate")
    }
    kept = set(contents(harmed, form))
    assert distant <= kept <= set(contents(data, form))
    assert min(index.decoded, index.filler, index.duplicate) >= 0
    assert index.damage or kind == "truncate" or form == "packets" or kept == set(contents(data, form))


@settings(max_examples=12)
@given(forms, kinds, st.integers(20_000, 55_000), st.integers(1, 9000))
def test_harmed_capture_converts_and_every_received_pixel_is_right(tmp_path_factory, form, kind, at, size):
    out, _ = convert(tmp_path_factory.mktemp("harm"), harm(wrapped(mixed(), form), kind, at, size))
    for store in stores(out, "abi-*"):
        hour = xr.open_zarr(store, chunks=None, mask_and_scale=False)
        for number in range(hour.sizes["time"]):
            scene = hour.isel(time=number)
            counts = picture(int(scene.time > np.datetime64(TIME, "us")))[0]
            received = scene.received.values[:60, :80] == 1
            assert np.array_equal(scene.Rad.values[:60, :80], np.where(received, counts, 4095))
            assert float(scene.completeness) == pytest.approx(scene.received.values.mean())


def test_link_quality_counts_a_failed_frame_its_gap_and_its_payload(tmp_path):
    data = bytearray(capture(scene()))
    data[2048 + 100] ^= 1
    out, _ = convert(tmp_path, bytes(data))
    link = json.loads(open_only(out).attrs["link_quality"])[0]
    wanted = {"source": 0, "virtual_channel": 5, "frame_crc_failures": 1, "frame_gaps": 1, "dropped_payloads": 1}
    assert link.items() >= wanted.items()
    assert indexed(bytes(data)).facts["scenes"][0]["completeness"] == 0.5


def test_packet_that_fails_its_crc_in_an_intact_frame_drops_its_payload():
    sent = list(encoder.packets(scene()))
    sent[1] = sent[1][0], sent[1][1][:-1] + b"?"
    link = indexed(wrapped(sent)).facts["link_quality"][0]
    assert (link["frame_crc_failures"], link["packet_crc_failures"], link["dropped_payloads"]) == (0, 1, 1)


def test_failover_between_payloads_loses_nothing():
    messages = scene()
    sent = [*encoder.packets(messages[:2], 100), *encoder.packets(messages[2:], 9000, assembler=2)]
    assert contents(wrapped(sent)) == sorted((message.apid, message.data) for message in messages)
    assert indexed(wrapped(sent)).facts["link_quality"][0]["assembler_changes"] == 1


def test_frames_that_come_twice_are_duplicates_and_lose_nothing():
    data = wrapped(mixed())
    doubled = data[:8192] + data[6144:]
    assert contents(doubled) == contents(data)
    assert (indexed(doubled).duplicate, indexed(doubled).damage) == (2048, [])


@pytest.mark.parametrize("form", FORMS)
def test_trailing_zeros_are_filler(form):
    data = wrapped(mixed(), form)
    index = indexed(data + bytes(100_000))
    assert (index.filler - indexed(data).filler, index.damage) == (100_000, [])


def test_long_idle_stretch_between_cuts_does_not_break_a_payload():
    data, idle = wrapped(mixed()), encoder.cadu(0, 63, 0, 0x7FE, bytes(2034)) * 200
    data = data[:20_480] + idle + data[20_480:]
    assert (
        arrays(
            {
                "1": data[:100_001],
                "2": data[100_001:300_000],
                "2.txt": b"no time, so names alone link it",
                "3": data[300_000:],
            }
        )
        == whole()
    )


def test_secondary_header_of_the_2013_guide_is_read_too():
    def respelt(packet):
        body = packet[:12] + bytes([packet[13] >> 6, packet[13] & 0x3F]) + packet[14:-4]
        return body + zlib.crc32(body).to_bytes(4)

    assert arrays(wrapped([(channel, respelt(packet)) for channel, packet in mixed()])) == whole()


def test_another_missions_frames_and_packets_are_not_claimed():
    others = [
        (5, (0x0800 | 802).to_bytes(2) + b"\xc0\x00\x03\xe1" + np.random.default_rng(n).bytes(994)) for n in range(40)
    ]
    assert [form_of(wrapped(others, form)) for form in FORMS] == [None] * len(FORMS)
    assert form_of((bytes.fromhex("1acffc1d") + np.random.default_rng(0).bytes(1020)) * 100) is None


def test_packet_sent_in_a_leap_second_is_kept():
    [(channel, packet)] = encoder.packets([broadcast.info(TIME, b"name", b"text")])
    body = packet[:8] + (86_400_500).to_bytes(4) + packet[12:-4]
    assert len(indexed(wrapped([(channel, body + zlib.crc32(body).to_bytes(4))])).pieces) == 1
