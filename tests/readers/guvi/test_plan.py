"""Which version of an orbit is kept."""

import numpy as np
import pytest

from tests.outputs import stores
from tests.readers.guvi.conversion import clock, convert, days
from tests.readers.guvi.netcdf_bytes import binned, l1b, spectrograph
from tests.readers.guvi.spec_bytes import build

HOUSEKEEPING = "guvi-support-housekeeping"


@pytest.mark.parametrize(("worse", "better"), [("13-01r001", "13-01r002"), ("13-01r009", "13-02r000")])
def test_highest_version_and_revision_wins_when_it_arrives_later(worse, better, tmp_path):
    convert(tmp_path, {"z": spectrograph(version=worse)})
    shifted = {"DAY": ("Day", 3604 + 6 * np.arange(10))}
    summary = convert(tmp_path, {"a": binned(85_000, "2017250010000", "2017250010100", shifted, version=better)})
    [day] = days(tmp_path)
    assert (day.sizes["time"], clock(day)[0], day.sizes["orbit"]) == (10, "2017-09-07T01:00:04", 1)
    assert [notice.message for notice in summary.warnings] == ["z is left out: a is a later version"]


def test_superseded_file_makes_no_store_of_a_day_that_its_successor_does_not_reach(tmp_path):
    span = "2017250235900", "2017251000010"
    old = binned(1, *span, {"DAY": ("Day", [86_380, 86_405])})
    new = binned(1, *span, {"DAY": ("Day", [86_380, 86_395])}, version="13-01r002")
    convert(tmp_path, {"old": old, "new": new})
    assert [store.stem[-8:] for store in stores(tmp_path / "out")] == ["20170907"]


def test_higher_revision_wins_whatever_the_names_say(tmp_path):
    old, new = (
        build(HOUSEKEEPING, revision=n, count=5 - n, given={"error_counter": lambda *_, n=n: n}) for n in (1, 2)
    )
    summary = convert(tmp_path, {"GUVI_v009r07_2004060_REV12345.ghskp": old.data, "a": new.data})
    assert days(tmp_path)[0]["error_counter"].values.tolist() == [2, 2, 2, 1]
    assert "used only where a, a later version, has no data" in summary.warnings[0].message


def test_later_version_of_another_orbit_supersedes_nothing(tmp_path):
    grids = {"DAY": ("Day", 3663 + 6 * np.arange(10))}
    following = binned(85_001, "2017250010100", "2017250010200", grids, version="13-01r002")
    convert(tmp_path, {"first": spectrograph(85_000), "following": following})
    assert days(tmp_path)[0]["orbit_number"].values.tolist() == [85_000, 85_001]


def test_later_version_with_the_same_number_at_another_time_supersedes_nothing(tmp_path):
    misnumbered = binned(85_000, "2017250050000", "2017250050100", {"DAY": ("Day", [18_003])}, version="13-01r002")
    convert(tmp_path, {"first": spectrograph(85_000), "misnumbered": misnumbered})
    assert days(tmp_path)[0].sizes["time"] == 11


def test_files_without_orbit_numbers_are_versions_of_each_other_by_their_spans(tmp_path):
    old, new = (l1b(ms=3_600_000 + 1000 * n, attrs={"Data_Product_Version": n}) for n in (8, 9))
    convert(tmp_path, {"old": old, "new": new})
    assert days(tmp_path)[0]["time_stored"].values.tolist() == [3_609_000 + 15_000 * n for n in range(4)]


def test_revision_whose_header_claims_the_whole_orbit_replaces_only_the_records_that_it_has(tmp_path):
    span, seconds = ("2017250010000", "2017250010100"), 3603 + 6 * np.arange(10)
    old = binned(1, *span, {"DAY": ("Day", seconds[:5])})
    new = binned(1, *span, {"DAY": ("Day", seconds[4:])}, version="13-01r002", offset=500)
    convert(tmp_path, {"old": old, "new": new})
    assert (days(tmp_path)[0]["disk_intensity_day"][:, 0] > 500).values.tolist() == [False] * 4 + [True] * 6
