"""The reports of EXIS, SEISS and MAG."""

import struct

import numpy as np
import pytest
import xarray as xr

from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import SECOND, instant
from tests.outputs import open_only, stores
from tests.readers.grb.captures import TIME, capture, convert, names, said


@pytest.mark.parametrize(
    ("apid", "bits", "last"),
    [
        (0x381, 3 * 736 + 43 * 32, "Average_SPS_cross_dispersion_angle"),
        (0x391, 2872, "spsAsicCalTstepDown"),
        (0x401, 2 * 680 + 3 * 840 + 21840, "BeCu_DQF"),
        (0x411, 4 * 6720 + 2 * 1680, "p_diff_flux_DQF"),
        (0x421, 3600 + 360 + 3960, "p_diff_flux_DQF"),
        (0x431, 2 * (432 + 144 + 360 + 72), "SGPS_plus_X_T3_int_DQF"),
    ],
)
def test_reports_of_the_2013_guide_decode_by_their_length(tmp_path, apid, bits, last):
    out, _ = convert(tmp_path, capture([encoder.generic(apid, TIME, bytes(4 + bits // 8 - 1) + b"\x40")]))
    assert stores(out)[0].stem.endswith("_spec2013")
    assert open_only(out)[last].values.ravel()[-1] == (2.0 if apid == 0x381 else 0x40)


def test_reports_are_sorted_and_a_product_that_crosses_the_year_end_feeds_two_days(tmp_path):
    out, _ = convert(tmp_path, capture(list(broadcast.reports(0x420, instant("2024-12-31T23:59:57"), 5))[::-1]))
    days = [xr.open_zarr(store, chunks=None) for store in stores(out)]
    assert [day.time.dt.second.values.tolist() for day in days] == [[57, 58, 59], [0, 1]]
    assert [day.has_metadata.item() for day in days] == [1, 1]


def test_metadata_whose_reports_never_came_is_kept(tmp_path):
    stored = open_only(convert(tmp_path, capture(list(broadcast.reports(0x500, TIME, 1))[-1:]), format="both")[0])
    assert (stored.sizes["time"], stored.product_time.values[0, 0]) == (0, np.datetime64(TIME, "us"))


@pytest.mark.parametrize(
    ("size", "time_at", "inboard"),
    [
        (2200, 1932, {"data": 16, "mag_ACRF": 288, "mag_ECI": 560, "mag_EPN": 832, "mag_BRF": 1104}),
        (4016, 3748, {"data": 1832, "mag_ACRF": 2104, "mag_BRF": 2376, "mag_ECI": 2648, "data_uncorrected": 16}),
    ],
)
def test_inboard_magnetometer_comes_before_the_outboard_one(tmp_path, size, time_at, inboard):
    """The offsets are CSPP Geo GRB's. Each outboard array follows its inboard one, after its control words."""
    record, seconds = bytearray(size), (TIME - instant("2000-01-01T12:00")) / SECOND
    struct.pack_into("<d", record, time_at, seconds)
    struct.pack_into("<d", record, time_at + 88, seconds + 0.5)
    for at in inboard.values():
        struct.pack_into("<f", record, at, at)
        struct.pack_into("<f", record, at + 136, -at)
    mag = open_only(convert(tmp_path, capture([encoder.generic(0x501, TIME, bytes(record))]))[0], decode_times=False)
    for name, at in inboard.items():
        assert (mag[f"IB_{name}"].values.flat[0], mag[f"OB_{name}"].values.flat[0]) == (at, -at)
    assert (mag.IB_time.values.flat[0], mag.OB_time.values.flat[0]) == (seconds, seconds + 0.5)


def test_flown_report_with_four_more_bytes_is_kept_raw(tmp_path):
    report = next(broadcast.reports(0x382, TIME, 1))
    out, _ = convert(tmp_path, capture([report._replace(data=report.data[:40] + bytes(4) + report.data[40:])]))
    assert names(out) == ["grb-raw_goes16_20240601T18"]


def test_different_reports_of_one_time_all_stay_and_equal_ones_merge(tmp_path):
    report = next(broadcast.reports(0x382, TIME, 1))
    sent = [report._replace(data=report.data[:21] + struct.pack("<f", n) + report.data[25:]) for n in (1, 2)]
    out, summary = convert(tmp_path, {"a": capture(sent), "b": capture(sent[::-1], "packets")})
    xrs = open_only(out)
    assert sorted(xrs.irradiance_xrsa1.values.tolist()) == [1, 2]
    assert xrs.time.dt.microsecond.values.tolist() == [0, 1]
    assert "share their time" in said(summary)


def test_all_reports_of_a_2013_product_stay_in_their_order(tmp_path):
    sent = [encoder.generic(0x391, TIME, struct.pack("<f355x", value), n) for n, value in enumerate((7, 5, 5))]
    assert open_only(convert(tmp_path, capture(sent[::-1]))[0]).E_A1.values.tolist() == [7, 5, 5]
