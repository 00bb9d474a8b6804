"""Damage costs only what it touches. `decode` also holds the reader to its byte account."""

from contextlib import suppress
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from satarc.readers.contract import BadInput, Skipped
from satarc.readers.times import DAY, instant
from satarc.writers.cf import encode
from tests.readers.guvi.conversion import decode
from tests.readers.guvi.netcdf_bytes import l1b, spectrograph
from tests.readers.guvi.spec_bytes import build, overlay_entry

HARMS = st.tuples(
    st.sampled_from(["truncate", "flip", "drop", "repeat", "insert", "zero"]),
    st.integers(0, 9999),
    st.integers(1, 300),
)
FILES = {
    "GUVI_im_disk_v008r01_2002107_REV01929.L1B": lambda: l1b(steps=1),
    "TIMED_GUVI_L1C-2-disk-SPECT_2017250010000.nc": spectrograph,
    "GUVI_v009r01_2004060_REV12345.ghskp": lambda: build("guvi-support-housekeeping").data,
    "GUVI_0602004_REV12345_00090001.dyn_overlay": lambda: overlay_entry(">", [600 + 60 * i for i in range(30)]),
}
DATES = dict(zip(FILES, ["2002-04-17", "2017-09-07", "2004-02-29", "2004-02-29"], strict=True))


def harmed(data, harm, start=0):
    """Return the new bytes, and the range of the old that was touched."""
    kind, place, length = harm
    at = start + place * (len(data) - start) // 10_000
    head, span, tail = data[:at], data[at : at + length], data[at + length :]
    noise = np.random.default_rng(place).bytes(length)
    return {
        "truncate": (head, (at, len(data))),
        "flip": (head + bytes([span[0] ^ 1 << length % 8]) + data[at + 1 :], (at, at + 1)),
        "drop": (head + tail, (at, at + length)),
        "repeat": (head + span + span + tail, (at + len(span), at + len(span))),
        "insert": (head + noise + span + tail, (at, at)),
        "zero": (head + bytes(len(span)) + tail, (at, at + length)),
    }[kind]


@cache
def original(name):
    return FILES[name]()


@cache
def packed(product):
    return build(product, "<", count=40, start=datetime.fromisoformat("2004-12-31T23:55:00"))


@pytest.mark.parametrize("name", FILES)
@given(harm=HARMS)
def test_damage_anywhere_gives_data_or_a_refusal_and_no_far_day(name, harm):
    with suppress(BadInput, Skipped):
        index, days = decode(harmed(original(name), harm)[0], name) or (None, [])
        for number, day in enumerate(days):
            assert abs(index.pieces[number].start - instant(DATES[name])) < 2 * DAY
            encode(day.dataset)


@pytest.mark.parametrize(
    ("product", "variable"),
    [
        ("guvi-support-housekeeping", "integration_count_max"),
        ("guvi-l2b-day-disk-packed", "on2"),
        ("guvi-l2b-night-limb-packed", "edp"),
    ],
)
@given(harm=HARMS)
def test_packed_records_clear_of_the_damage_come_out_unchanged(product, variable, harm):
    built = packed(product)
    size, start = len(built.records[0]), len(built.head)
    data, (low, high) = harmed(built.data, harm, start + 4 * size)
    found = set()
    for day in decode(data)[1]:
        values = day.dataset[variable].values
        found |= {(time, row.tobytes()) for time, row in zip(day.dataset["time"].values.tolist(), values, strict=True)}
    expected = np.array(built.values[variable], values.dtype).reshape(40, -1)
    for number, time in enumerate(built.times):
        # With no sync word, a record that damage directly follows cannot be told from one that it entered.
        if start + (number + 1) * size + 16 <= low or start + number * size >= high:
            assert (time, expected[number].tobytes()) in found, number


STEADY = {
    "GUVI_im_disk_v008r01_2002107_REV01929.L1B": lambda: l1b(count=12, steps=1),
    "TIMED_GUVI_L1C-2-disk-SPECT_2017250010000.nc": spectrograph,
    "GUVI_v009r01_2004366_REV12345.ghskp": lambda: packed("guvi-support-housekeeping").data,
    "GUVI_0602004_REV12345_00090001.dyn_overlay": FILES["GUVI_0602004_REV12345_00090001.dyn_overlay"],
}


@cache
def steady(name):
    data = STEADY[name]()
    return data, decode(data, name)


def check_nothing_is_silently_wrong(name, data):
    """Only NetCDF-4 has checksums, so only its values are held to this. All files' times and stores are."""
    clean_index, clean_days = steady(name)[1]
    try:
        index, days = decode(data, name) or (None, [])
    except (BadInput, Skipped):
        return
    if not days:
        return
    assert {(piece.product, piece.platform) for piece in index.pieces} == {(clean_index.pieces[0].product, "timed")}
    clean_times = np.concatenate([day.dataset["time"].values for day in clean_days])
    for day in days:
        unflagged = day.dataset.isel(time=day.dataset["time_quality"].values == 0)
        assert np.isin(unflagged["time"], clean_times).all() or day.warnings or index.damage
        if name.endswith(".nc") and not (index.damage or day.damage or day.warnings):
            assert day.dataset.equals(clean_days[0].dataset)


@pytest.mark.parametrize("name", STEADY)
@given(harm=HARMS)
def test_after_damage_every_time_is_right_or_flagged_or_reported(name, harm):
    check_nothing_is_silently_wrong(name, harmed(steady(name)[0], harm)[0])


@pytest.mark.parametrize("record", [0, 7, 39])
def test_no_flipped_bit_of_a_time_goes_unnoticed(record):
    name = "GUVI_v009r01_2004366_REV12345.ghskp"
    for bit in range(32):
        data = bytearray(steady(name)[0])
        data[2030 + 109 * record + bit // 8] ^= 1 << bit % 8
        check_nothing_is_silently_wrong(name, bytes(data))
