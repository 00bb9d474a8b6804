"""From stored numbers to the quantities and times that they stand for, for files that know no CF encoding."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.times import NO_TIME, instant
from satarc.writers.cf import TIME_ATTRS

OF_THE_ENCODING = ("_FillValue", "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max")
"""These attributes are untrue of decoded values."""
_YEARS_1_TO_9999 = instant("0001-01-01"), instant("9999-12-31")


def is_time(attrs: Mapping[str, Any]) -> bool:
    return " since " in str(attrs.get("units"))


def is_missing(stored: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[np.bool_]:
    missing = np.isnan(stored) if stored.dtype.kind == "f" else np.zeros(stored.shape, bool)
    return np.asarray(missing | (stored == attrs["_FillValue"]) if "_FillValue" in attrs else missing)


def unpacked(stored: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[Any]:
    """Numbers that are not packed keep their type, so that no bit of a flag or an id is lost."""
    if "scale_factor" not in attrs and "add_offset" not in attrs:
        return stored
    return np.asarray(stored * np.float64(attrs.get("scale_factor", 1)) + attrs.get("add_offset", 0))


def instants(stored: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[np.int64]:
    """Give microseconds since 1970, or `NO_TIME` for a time that is missing or lies in no year from 1 to 9999."""
    if attrs["units"] == TIME_ATTRS["units"] and stored.dtype == np.int64:
        return stored
    probe = xr.Variable("step", [0, 1], {"units": attrs["units"]})
    epoch, later = xr.coders.CFDatetimeCoder(time_unit="us").decode(probe).values.astype("M8[us]").astype(np.int64)
    with np.errstate(all="ignore"):
        offsets = np.rint(unpacked(stored, attrs).astype(float) * (later - epoch))
        known = ~is_missing(stored, attrs) & (offsets >= _YEARS_1_TO_9999[0] - epoch)
        return np.where(known & (offsets <= _YEARS_1_TO_9999[1] - epoch), epoch + offsets.astype(np.int64), NO_TIME)
