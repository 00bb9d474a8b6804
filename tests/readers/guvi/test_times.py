"""Dating records, and saying when a date is in doubt."""

from datetime import timedelta

import numpy as np
import pytest

from satarc.readers.contract import BadInput
from tests.readers.guvi.conversion import clock, decode
from tests.readers.guvi.netcdf_bytes import l1b, netcdf, ramp
from tests.readers.guvi.spec_bytes import START, TABLES, build, header

HOUSEKEEPING = "guvi-support-housekeeping"
UNCERTAIN, OFF_CADENCE = 32, 64


def housekeeping(seconds, stop, stored=None):
    """Records at some seconds after START, in a file whose header stops at another."""
    ms = stored or [(36_000 + second) % 86_400 * 1000 for second in seconds]
    built = build(HOUSEKEEPING, count=len(ms), given={"time_stored": lambda record, _: ms[record]})
    return header(TABLES[HOUSEKEEPING], ">", 2030, START, START + timedelta(seconds=stop)) + b"".join(built.records)


def dated(data):
    """Return each record's seconds after START, its flags, and the warnings."""
    found = decode(data)[1]
    time, flags = (np.concatenate([day.dataset[name].values for day in found]) for name in ("time", "time_quality"))
    seconds = (time - np.datetime64(START)) / np.timedelta64(1, "s")
    return seconds.tolist(), flags.tolist(), " ".join(warning for day in found for warning in day.warnings)


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("hours", [[0, 14, 27], [0, 23, 46, 69], [13, 14, 36]])
def test_gaps_of_over_twelve_hours_are_dated_by_the_span_and_the_order(hours, length):
    seconds = [3600 * hour + 15 * n for hour in hours for n in range(length)]
    found, flags, _ = dated(housekeeping(seconds, seconds[-1] + 15))
    assert found == seconds
    assert not any(flag & UNCERTAIN for flag in flags)


def test_only_gap_takes_the_whole_days_that_the_span_has_to_spare_and_is_flagged():
    seconds = [0, 15, 30 * 3600, 30 * 3600 + 15]
    assert dated(housekeeping(seconds, seconds[-1] + 15))[:2] == (seconds, [0, 0, UNCERTAIN, UNCERTAIN])


def test_records_after_a_gap_that_may_hide_a_day_are_flagged():
    seconds = [0, 15, 7200, 7215, 30 * 3600, 30 * 3600 + 15]
    _, flags, warnings = dated(housekeeping(seconds, seconds[-1] + 15))
    assert flags == [0, 0] + [UNCERTAIN] * 4
    assert "does not settle their date" in warnings


def test_one_corrupt_time_in_a_long_file_moves_no_other_record():
    seconds = [3600 * hour + 15 * n for hour in (0, 14, 27) for n in range(4)]
    ms = [(36_000 + second) % 86_400 * 1000 for second in seconds]
    ms[1] -= 1 << 24
    found = dated(housekeeping(seconds, seconds[-1] + 15, ms))[0]
    assert set(found) >= {*seconds} - {15}


def test_records_that_run_on_past_the_span_are_kept_and_flagged():
    seconds = list(range(0, 7500, 300))
    found, flags, _ = dated(housekeeping(seconds, 60))
    assert (found, flags) == (seconds, [0] * 23 + [UNCERTAIN] * 2)


def test_time_off_a_steady_cadence_is_flagged_but_gaps_and_jitter_are_not():
    steady = [36_000_000 + 15_000 * n for n in (*range(10), *range(14, 24))]
    assert dated(housekeeping([], 360, [ms + 8 * (n == 5) for n, ms in enumerate(steady)]))[1][4:7] == [
        0,
        OFF_CADENCE,
        0,
    ]
    assert not any(dated(housekeeping([], 360, steady))[1])
    jitter = np.random.default_rng(1).integers(-20, 20, 20)
    assert not any(dated(housekeeping([], 360, (steady + jitter).tolist()))[1])


@pytest.mark.parametrize(("count", "is_early"), [(10, True), (39, False)])
def test_file_that_ends_well_before_its_span_gets_a_warning(count, is_early):
    warnings = dated(housekeeping([15 * n for n in range(count)], 600))[2]
    assert ("its records end 465 s before 2004-02-29T10:10:00" in warnings, bool(warnings)) == (is_early, is_early)


def test_span_in_the_name_stands_in_for_a_header_without_a_stop():
    assert decode(l1b())[1][0].warnings == []
    assert "its records end" in decode(l1b(), "GUVI_2002107010000-2002107023700_REV1.L1B")[1][0].warnings[0]


def test_time_that_the_file_declares_missing_makes_no_store():
    variables = {"TIME": ("scan", np.int32([86_394_000, 0]), {"_FillValue": 0}), "PIXELSPECTRA": ("scan n", ramp(2, 2))}
    index, [decoded] = decode(netcdf({"STARTING_TIME": "2015354235954"}, variables))
    assert (clock(decoded.dataset), len(index.damage)) == (["2015-12-20T23:59:54"], 1)


def test_date_before_the_launch_is_refused():
    with pytest.raises(BadInput, match="not a time of TIMED's mission"):
        decode(l1b(start="2001107010000"))


def test_header_and_name_that_disagree_on_the_date_are_reported():
    [warning] = decode(l1b(start="2003107010000"), "GUVI_im_disk_v008r01_2002107_REV01929.L1B")[1][0].warnings
    assert "its header starts at 2003-04-17T01:00:00, but its name says 2002-04-17" in warning
