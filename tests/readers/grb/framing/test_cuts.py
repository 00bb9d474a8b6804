"""Recordings that are cut into files, which may overlap."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.grb.sample import encoder
from tests.outputs import array_digests
from tests.readers.grb.captures import (
    arrays,
    convert,
    forms,
    mixed,
    whole,
    wrapped,
)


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


@pytest.mark.parametrize("cuts", [[30_001], [30_001, 30_500]], ids=["two pieces", "and a stub"])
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
