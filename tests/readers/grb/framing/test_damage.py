"""Damaged frames and packets, and the account of them."""

import json
import zlib

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.grb.sample import broadcast, encoder
from tests.outputs import open_only, stores
from tests.readers.grb.captures import (
    FORMS,
    TIME,
    arrays,
    capture,
    convert,
    damage_kinds,
    damaged,
    forms,
    indexed,
    mixed,
    payload_contents,
    payloads,
    picture,
    scene,
    whole,
    wrapped,
)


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
    others = payload_contents(wrapped([item for item in mixed() if item[0] != channel]))
    data[at] ^= 1 << bit
    assert payload_contents(bytes(data), form) == sorted(untouched + others)


@settings(max_examples=200)
@given(forms, damage_kinds, st.integers(0, 55_000), st.integers(1, 9000))
def test_any_damage_is_accounted_for_and_spares_distant_payloads(form, kind, at, size):
    data = wrapped(mixed(), form)
    broken = damaged(data, kind, at, size)
    index = indexed(broken, FORMS[form])
    margin = 7274 if FORMS[form].endswith("BBFrames") else 0
    distant = {
        (payload.apid, payload.data)
        for payload in payloads(data, FORMS[form])
        if payload.stop <= at or (payload.start >= at + size + margin and kind != "truncate")
    }
    kept = set(payload_contents(broken, form))
    assert distant <= kept <= set(payload_contents(data, form))
    assert min(index.decoded, index.filler, index.duplicate) >= 0
    assert index.damage or kind == "truncate" or form == "packets" or kept == set(payload_contents(data, form))


@settings(max_examples=12)
@given(forms, damage_kinds, st.integers(20_000, 55_000), st.integers(1, 9000))
def test_broken_capture_converts_and_every_received_pixel_is_right(tmp_path_factory, form, kind, at, size):
    out, _ = convert(tmp_path_factory.mktemp("harm"), damaged(wrapped(mixed(), form), kind, at, size))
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
    assert payload_contents(wrapped(sent)) == sorted((message.apid, message.data) for message in messages)
    assert indexed(wrapped(sent)).facts["link_quality"][0]["assembler_changes"] == 1


def test_frames_that_come_twice_are_duplicates_and_lose_nothing():
    data = wrapped(mixed())
    doubled = data[:8192] + data[6144:]
    assert payload_contents(doubled) == payload_contents(data)
    assert (indexed(doubled).duplicate, indexed(doubled).damage) == (2048, [])


@pytest.mark.parametrize("form", FORMS)
def test_trailing_zeros_are_filler(form):
    data = wrapped(mixed(), form)
    index = indexed(data + bytes(100_000))
    assert (index.filler - indexed(data).filler, index.damage) == (100_000, [])


def test_packet_sent_in_a_leap_second_is_kept():
    [(channel, packet)] = encoder.packets([broadcast.info(TIME, b"name", b"text")])
    body = packet[:8] + (86_400_500).to_bytes(4) + packet[12:-4]
    assert len(indexed(wrapped([(channel, body + zlib.crc32(body).to_bytes(4))])).pieces) == 1
