"""The bytes that receivers and archives put around frames and packets."""

from itertools import pairwise

import numpy as np
import pytest

from satarc.readers.grb.sample import encoder
from satarc.readers.times import MINUTE
from tests.outputs import array_digests
from tests.readers.grb.captures import (
    FORMS,
    TIME,
    capture,
    convert,
    form_of,
    indexed,
    mixed,
    payload_contents,
    pixels,
    scene,
    whole,
    wrapped,
)

SIZES = {"cadu": 2048, "frames": 2044, "qpsk": 7274, "8psk": 5380, "padded": 7274, "8psk padded": 5380}


def framed(form, before, after):
    data, random = wrapped(mixed(), form), np.random.default_rng(0)
    if form == "packets":
        units = [packet for _, packet in mixed()]
    else:
        units = [data[at : at + SIZES[form]] for at in range(0, len(data), SIZES[form])]
    return b"".join(random.bytes(before) + unit + random.bytes(after) for unit in units)


@pytest.mark.parametrize(("before", "after"), [(4, 0), (0, 4), (1, 0), (64, 4)])
@pytest.mark.parametrize("form", FORMS)
def test_bytes_around_each_unit_cost_nothing_and_are_no_damage(form, before, after):
    data = framed(form, before, after)
    assert form_of(data) == FORMS[form]
    assert payload_contents(data, form) == payload_contents(wrapped(mixed()))
    assert indexed(data).damage == []


@pytest.mark.parametrize("form", ["cadu", "padded", "8psk"])
def test_framed_recording_may_be_cut_within_its_framing_or_anywhere(tmp_path, form):
    data = framed(form, 4, 0)
    cuts = [0, 20_001, (SIZES[form] + 4) * (40_000 // SIZES[form]) + 2, len(data)]
    out, summary = convert(tmp_path, {f"part{n}": data[start:stop] for n, (start, stop) in enumerate(pairwise(cuts))})
    assert (array_digests(out), summary.damage) == (whole(), [])


def test_damaged_bbframe_header_costs_as_little_with_framing_as_without():
    plain, with_framing = bytearray(framed("qpsk", 0, 0)), bytearray(framed("qpsk", 4, 0))
    plain[3 * 7274 + 9] ^= 1
    with_framing[3 * 7278 + 4 + 9] ^= 1
    assert payload_contents(bytes(with_framing), "qpsk") == payload_contents(bytes(plain), "qpsk")


@pytest.mark.parametrize("form", FORMS)
def test_files_with_headers_joined_by_cat_lose_no_payload(form):
    first, second = scene(), scene(TIME + MINUTE, seed=1)
    data = b"station log\n" * 7001 + capture(first, form) + b"recorded by a station\n" + capture(second, form)
    assert form_of(data) == FORMS[form]
    assert payload_contents(data, form) == sorted((message.apid, message.data) for message in first + second)


def test_file_that_fails_throughout_is_said_to_have_unknown_framing():
    def reasons(data):
        return " ".join(item.reason for item in indexed(data).damage)

    data = capture([message for seed in range(8) for message in pixels(seed=seed, block=(60, 80))])
    interrupted = b"".join(data[at : at + 5000] + b"extra" for at in range(0, len(data), 5000))
    assert "framing may be unknown" in reasons(interrupted)
    assert "framing" not in reasons(data[:5000] + data[9000:])


def test_packets_of_two_payloads_are_not_spliced_where_their_counts_happen_to_follow():
    early, late = (list(encoder.packets(pixels(time=TIME + n * MINUTE, seed=n)[:1])) for n in range(2))
    data = wrapped([early[0], *late[1:]], "packets")
    assert payload_contents(data, "packets") == []
    assert "sent at another time" in indexed(data).damage[0].reason


def test_idle_packet_with_a_wrong_length_hides_no_packet():
    first, second = scene()[:2], scene()[2:]
    data = capture(first, "packets") + bytes.fromhex("07ffc0000403 00000000") + capture(second, "packets")
    assert payload_contents(data, "packets") == sorted((message.apid, message.data) for message in scene())
