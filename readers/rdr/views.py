"""Tell what each CERES sample views, from the gimbal's readings.

CERES has several scan profiles, so a sample's number does not say what it views. A sample views the Earth if it has a
footprint. In a scan that no diary covers, the spacecraft is taken to point to nadir, and the elevation decides. A
sample views space or the internal calibration source if the gimbal rests there: three readings in a row are within
`_AT_REST` of each other, and within `_NEAR` of the position. Samples on the way between these are "other".

The positions are measured on NASA Langley's CER_BDS_NOAA20-FM6_Edition1 for 2021-04-09, and assumed for S-NPP.
"""

from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.rdr.navigation import Floats, viewing_elevation
from satarc.readers.rdr.products import RdrOptions

# Degrees of gimbal elevation.
SPACE_LOOK, FAR_SPACE_LOOK, INTERNAL_SOURCE = 19.68, 160.32, 194.0
_LIMB = 28.5  # It lies between 27.6 and 28.5, with the orbit's height.
_AT_REST, _NEAR = 0.1, 2.0


class View(IntEnum):
    OTHER = 0
    EARTH = 1
    SPACE = 2
    INTERNAL_SOURCE = 3


def elevation_of(scans: xr.Dataset) -> Floats:
    """Return degrees, whether or not xarray has applied the scale factor."""
    return np.asarray(scans["elevation"].values * np.float64(scans["elevation"].attrs.get("scale_factor", 1)))


def rests_at(elevation: Floats, *positions: float) -> NDArray[np.bool_]:
    return _is_at_rest(elevation) & _is_near(elevation, *positions)


def _is_at_rest(elevation: Floats) -> NDArray[np.bool_]:
    steps = np.diff(elevation, axis=1)
    is_still = (steps >= -_AT_REST) & (steps <= _AT_REST)
    middles = np.pad(is_still[:, 1:] & is_still[:, :-1], ((0, 0), (2, 2)))
    return np.asarray(middles[:, 2:] | middles[:, 1:-1] | middles[:, :-2])


def _is_near(elevation: Floats, *positions: float) -> NDArray[np.bool_]:
    return np.asarray(np.any([(elevation >= at - _NEAR) & (elevation <= at + _NEAR) for at in positions], axis=0))


def label_views(scans: xr.Dataset, options: RdrOptions) -> NDArray[np.uint8]:
    """Return the `View` of each sample of a `ceres-science` dataset."""
    elevation, is_earth = elevation_of(scans), ~np.isnan(scans["lat"].values)
    if (unlocated := scans["diary_gap"].values != 0).any():
        is_earth[unlocated] |= np.abs(viewing_elevation(elevation[unlocated], options.elevation_lag) - 90) < 90 - _LIMB
    views = np.full(elevation.shape, View.OTHER, np.uint8)
    is_at_rest = _is_at_rest(elevation)
    views[is_at_rest & _is_near(elevation, SPACE_LOOK, FAR_SPACE_LOOK)] = View.SPACE
    views[is_at_rest & _is_near(elevation, INTERNAL_SOURCE)] = View.INTERNAL_SOURCE
    views[is_earth] = View.EARTH
    views[scans["fill_percent"].values > 0] = View.OTHER
    return views
