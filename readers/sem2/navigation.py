"""The spacecraft's position and direction of travel."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.layout import bits
from satarc.readers.sem2.layouts import DIRECTION, NO_LOCATION, NO_LOCATION_FOR_BAD_TIME
from satarc.readers.times import MINUTE
from satarc.readers.variables import LATITUDE, LONGITUDE

_NAVIGATION_HAS_NO_LOCATION = 2


def position(records: NDArray[np.void]) -> dict[str, xr.Variable]:
    lat, lon, alt = records["lat"] / 1e4, records["lon"] / 1e4, records["alt"] / 10
    missing = np.logical_or.reduce(
        [
            records["quality_flags"] & NO_LOCATION != 0,
            records["time_quality_flags"] & NO_LOCATION_FOR_BAD_TIME != 0,
            bits(records["navigation_status"], 12, 4) == _NAVIGATION_HAS_NO_LOCATION,
            (np.abs(lat) > 90) | (np.abs(lon) > 360),
            (lat == 0) & (lon == 0) & (alt == 0),
        ]
    )
    lon = np.where(np.abs(lon) > 180, lon - np.copysign(360, lon), lon)
    height = {"standard_name": "height_above_reference_ellipsoid", "units": "km", "positive": "up"}
    columns = {
        "lat": (lat, missing, {"long_name": "geodetic latitude below the satellite"} | LATITUDE),
        "lon": (lon, missing, {"long_name": "longitude below the satellite"} | LONGITUDE),
        "alt": (alt, alt == 0, {"long_name": "altitude of the satellite"} | height),
    }
    return {
        name: xr.Variable("time", np.where(absent, np.nan, values).astype(np.float32), attrs)
        for name, (values, absent, attrs) in columns.items()
    }


def direction(lat: NDArray[np.float32], time: NDArray[np.int64]) -> xr.Variable:
    """Take the direction from the latitude, as NCEI's own variable says northbound throughout."""
    step = np.where(np.diff(time) <= MINUTE, np.diff(lat), np.nan)
    slope = np.nansum([np.append(step, np.nan), np.append(np.nan, step)], axis=0)
    southbound = np.where(slope == 0, -1, slope < 0).astype(np.int8)
    attrs = {"long_name": "direction of travel, from the change in latitude", "_FillValue": -1} | DIRECTION
    return xr.Variable("time", southbound, attrs)
