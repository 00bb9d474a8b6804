"""Files behind a transfer header, and files joined end to end."""

from datetime import timedelta

import numpy as np
import pytest

from tests.readers.guvi.conversion import convert, days, decode, joined
from tests.readers.guvi.netcdf_bytes import binned, l1b, ramp, spectrograph
from tests.readers.guvi.spec_bytes import START, build

LATER = START + timedelta(hours=2)
PAIRS = {
    "classic": lambda: (l1b(), l1b(start="2002107030000", ms=10_800_000)),
    "netcdf-4": lambda: (spectrograph(), binned(85_001, "2017250030000", "2017250030010", {"DAY": ("Day", [10_805])})),
    "packed": lambda: (
        build("guvi-support-housekeeping").data,
        build("guvi-support-housekeeping", "<", 2026, start=LATER, orbit=12_346).data,
    ),
}


def without_sources(dataset):
    return dataset.drop_vars([name for name in dataset if name.endswith("_source")])


@pytest.mark.parametrize("kind", PAIRS)
def test_files_joined_end_to_end_give_what_they_give_apart(kind):
    first, second = PAIRS[kind]()
    index, [decoded] = decode(first + second)
    assert (index.damage, index.facts["files"]) == ([], 2)
    assert without_sources(decoded.dataset).identical(without_sources(joined(first, second).dataset))


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize("length", [4, 512, 5001])
def test_header_of_any_length_costs_no_data_and_is_mentioned(kind, length):
    data = PAIRS[kind]()[0]
    index, [decoded] = decode(b"-" * length + data)
    assert decoded.dataset.identical(joined(data).dataset)
    assert (index.damage, index.filler) == ([], length)
    assert f"its first {length:,} bytes come before any GUVI header" in decoded.warnings[0]


def test_cut_file_does_not_take_its_values_from_the_file_behind_it():
    first, second = PAIRS["classic"]()
    index, [decoded] = decode(first[:-100] + second)
    np.testing.assert_array_equal(decoded.dataset["radiancedata"], ramp(4, 6, 14, 5, start=100)[[0, 1, 2, 0, 1, 2, 3]])
    assert "cut short" in index.damage[0].reason


def test_different_products_in_one_file_each_get_their_store_and_a_foreign_file_is_reported(tmp_path):
    foreign = spectrograph(attrs={"MISSION": "F17"})
    summary = convert(tmp_path, {"all": l1b() + foreign + spectrograph()})
    assert [day.sizes["time"] for day in days(tmp_path)] == [4, 10]
    assert "SSUSI" in summary.damage[0].message
