"""Which files are claimed, and which are skipped."""

import pytest

from satarc.readers.contract import Skipped
from tests.readers.guvi.conversion import decode
from tests.readers.guvi.netcdf_bytes import l1b, netcdf, ramp, spectrograph


def test_ssusi_file_under_a_guvi_name_is_still_ssusi():
    with pytest.raises(Skipped, match="SSUSI"):
        decode(spectrograph(attrs={"MISSION": "F17"}), "TIMED_GUVI_L1C-2-disk-SPECT_2017250.nc")


def test_other_netcdf_files_are_not_claimed():
    assert decode(netcdf({"Mission": "TIMED", "Title": "SABER"}, {"time": ("n", [1.0])})) is None
    assert decode(netcdf({"title": "ABI"}, {"Rad": ("y x", ramp(2, 2))}, "NETCDF4")) is None
    assert decode(l1b(attrs={"Mission": "IMAGE"})) is None


def test_guvi_file_of_an_undocumented_product_is_named_as_such():
    with pytest.raises(Skipped, match="GUVI NetCDF file, but of a product whose variables are not documented"):
        decode(netcdf({"Mission": "TIMED"}, {"nmf2": ("n", [1.0])}), "GUVI_im_limb_nit_v013r00_2007215_REV30603.L2B")
