"""Which copy of a record is kept, whichever file's hash sorts first."""

import numpy as np
import pytest

from tests.readers.guvi.conversion import joined
from tests.readers.guvi.netcdf_bytes import binned, l1b, ramp, spectrograph

either_order = pytest.mark.parametrize("order", [1, -1])


@either_order
def test_intact_file_beats_one_that_the_index_found_damaged(order):
    intact = l1b()
    shifted = intact[:-2000] + b"\1" * 4 + intact[-2000:]
    decoded = joined(*[intact, shifted][::order])
    np.testing.assert_array_equal(decoded.dataset["radiancedata"], ramp(4, 6, 14, 5, start=100))
    assert decoded.duplicates == 4


@either_order
def test_record_in_order_beats_one_that_is_out_of_order(order):
    ms = 3_600_000 + 15_000 * np.arange(6)
    dataset = joined(*[l1b(count=6, ms=ms), l1b(count=6, ms=ms[[0, 4, 2, 3, 3, 5]])][::order]).dataset
    np.testing.assert_array_equal(dataset["radiancedata"][4], ramp(6, 6, 14, 5, start=100)[4])
    assert dataset["time_quality"][4] == 0


@either_order
def test_later_version_wins_a_record_that_two_orbits_share(order):
    grids = {"DAY": ("Day", [3657, 3663])}
    following = binned(85_001, "2017250010055", "2017250010105", grids, version="13-01r002", offset=500)
    dataset = joined(*[spectrograph(), following][::order]).dataset
    assert dataset["disk_intensity_day"][-3:, 0].values.tolist() == [49, 501, 507]
