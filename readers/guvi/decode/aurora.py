"""What is no measurement in the level 2B auroral maps.

The files declare 0 as their marker of an empty bin, yet most bins within the swath hold a measured flux of 0. The map
of observation times (`UT_N` or `UT_S`) tells the two apart, as its title says. All of this is known from a real SSUSI
`edr-aurora` file, which the same group at JHU/APL produces; no real GUVI file has confirmed it.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.guvi.decode.columns import Column, DamagedVariable

ZERO_IS_A_VALUE = re.compile(r"flag|dqi|count|grid|latitude|longitude|box|lines")

_HEMISPHERES = {"north": "ut_n", "south": "ut_s"}
_KEPT_OUTSIDE_THE_SWATH = re.compile(r"flag|dqi")
# A mean energy or a peak height of 0 says that there was too little aurora to retrieve one.
_NEVER_ZERO = re.compile(r"^hme_|^electron_mean_")
_BOUNDARY_MARKER = 1e10
_TRANSPOSED = "Stored as in the file, where its rows and columns are those of the other maps swapped."
_FALSE_LATITUDE = "Missing for an orbit whose file holds minus the magnetic local time here."


def masked(columns: Mapping[str, Column], zero_is_empty: bool, warnings: list[str]) -> dict[str, Column]:
    """`zero_is_empty` says whether the file declares 0 as its marker."""
    done = dict(columns)
    swaths = {side: _whole(columns, name) for side, name in _HEMISPHERES.items()}
    for name, column in columns.items():
        if column.dtype.kind != "f":
            continue
        side = next((side for side, times in _HEMISPHERES.items() if side in name or name == times), "")
        if len(column.dims) > 1:
            swath = swaths.get(side)
            if "dqi" in name and _is_transposed(_whole(columns, name), swath):
                column = replace(column, attrs={**column.attrs, "comment": _TRANSPOSED})
            done[name] = column.then(partial(_masked_map, name, swath, zero_is_empty))
        elif name == f"hemisphere_power_{side}" and np.array_equal(_whole(columns, f"{side}_data", 1), [0]):
            done[name] = column.then(partial(np.full_like, fill_value=np.nan))
        elif _is_minus_local_time(columns, name):
            warnings.append(f"{name} holds minus the magnetic local time, not a latitude, and is stored as missing")
            described = replace(column, attrs={**column.attrs, "comment": _FALSE_LATITUDE})
            done[name] = described.then(partial(np.full_like, fill_value=np.nan))
    return done


def _whole(columns: Mapping[str, Column], name: str, default: Any = None) -> Any:
    """Read a numeric column's one record, if it is there and intact."""
    if name in columns and columns[name].dtype.kind in "iuf":
        with suppress(DamagedVariable):
            return columns[name].read(0, 1)
    return default


def _is_transposed(flags: NDArray[Any] | None, swath: NDArray[Any] | None) -> bool:
    """Flags are set only within the swath, which shows how they lie."""
    if flags is None or swath is None or not flags.shape[-2:] == swath.shape[1:] == swath.shape[:0:-1]:
        return False
    return bool(flags[..., swath[0] == 0].any() and not flags[..., swath[0].T == 0].any())


def _masked_map(name: str, swath: NDArray[Any] | None, zero_is_empty: bool, values: NDArray[Any]) -> NDArray[Any]:
    is_missing = values == _BOUNDARY_MARKER
    if swath is not None and swath.shape[1:] == values.shape[-2:]:
        if not _KEPT_OUTSIDE_THE_SWATH.search(name):
            is_missing |= (swath[0] == 0) | np.isnan(swath[0])
        if _NEVER_ZERO.search(name):
            is_missing |= values == 0
    elif zero_is_empty and not ZERO_IS_A_VALUE.search(name):
        is_missing |= values == 0
    return np.where(is_missing, np.nan, values)


def _is_minus_local_time(columns: Mapping[str, Column], name: str) -> bool:
    if not name.endswith("geomagnetic_latitude"):
        return False
    hours = _whole(columns, name.replace("geomagnetic_latitude", "magnetic_local_time"))
    return hours is not None and hours.any() and np.array_equal(_whole(columns, name, 0), -hours, equal_nan=True)
