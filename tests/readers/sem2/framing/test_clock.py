"""A time that is flagged as bad, or that its neighbours contradict, never makes a store."""

import pytest

from tests.readers.sem2.files import day, header, index, record

FLAGS = {"sequence error": {29: ("B", 0x40)}, "inferable": {34: ("B", 0x80)}, "not inferable": {34: ("B", 0x40)}}
FLAGS |= {"no location for it": {36: ("B", 0x80)}}


def _with(numbers, count=100, **options):
    return header() + b"".join(record(n, **(options if n in numbers else {})) for n in range(count))


@pytest.mark.parametrize("flag", FLAGS)
@pytest.mark.parametrize("numbers", [range(2), range(10, 12), range(10, 90), range(40, 100)], ids=str)
def test_flagged_times_are_reported_and_make_no_store(flag, numbers):
    data = _with(numbers, start="2027-04-09T03:00", fields=FLAGS[flag])
    [damage] = index(data).damage
    assert (damage.offset, damage.size) == (512 * (numbers[0] + 1), 512 * len(numbers))
    assert "flagged as bad" in damage.reason
    assert day(data).sizes["time"] == 100 - len(numbers)


def test_flagged_time_that_the_neighbours_bear_out_is_kept():
    assert day(_with(range(10, 20), fields=FLAGS["inferable"])).sizes["time"] == 100


@pytest.mark.parametrize(
    ("numbers", "start"),
    [
        (range(10, 12), "2027-04-09T12:00"),
        (range(10, 30), "2021-04-09T12:00:32"),
        (range(3), "2021-04-10T12:00"),
        (range(97, 100), "2020-04-09T12:00"),
        ([10, 11, 20, 21], "2021-04-09T17:00"),
    ],
    ids=str,
)
def test_short_run_of_wrong_times_is_rejected_without_a_flag(numbers, start):
    assert day(_with(numbers, start=start)).sizes["time"] == 100 - len(numbers)
