"""Positions on the fixed grid."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest

from satarc.readers.grb import navigation
from satarc.readers.grb.decode.grids import ImageGrid, LinearScale, nominal


def test_positions_match_proj_across_the_date_line_and_space_has_none():
    axes = {"semi_major_axis": 6378137.0, "semi_minor_axis": 6356752.31414, "perspective_point_height": 35786023.0}
    angles = np.linspace(-0.16, 0.16, 41)
    lon, lat = navigation.lon_lat(axes | {"longitude_of_projection_origin": -137.0}, angles, angles)
    proj = pyproj.Proj(proj="geos", lon_0=-137, h=35786023, a=6378137, b=6356752.31414, sweep="x")
    theirs = np.array(proj(*np.meshgrid(angles * 35786023, angles * 35786023), inverse=True))
    assert np.nanmax(lon) > 150
    np.testing.assert_allclose([lon, lat], np.where(np.isfinite(theirs), theirs, np.nan), atol=1e-4)


def test_footprint_is_noaas_for_a_real_sector_and_wraps_for_the_western_full_disk():
    projection = {
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.31414,
        "perspective_point_height": 35786023.0,
    }
    projection["longitude_of_projection_origin"] = -137.0
    sector = ImageGrid((500, 500), 4095, None, LinearScale(-56e-6, 0.115332), LinearScale(56e-6, 0.024668), projection)
    assert list(navigation.footprint(sector).values()) == pytest.approx([30.494, 43.989, -127.489, -110.966], abs=0.03)
    disk = navigation.footprint(replace(nominal("abi-fd-c13"), projection=projection))
    assert (disk["geospatial_lon_min"], disk["geospatial_lon_max"]) == pytest.approx((141.7, -55.7), abs=3)
