"""GLM's packed counts as times, degrees and SI units, by the scales in each product's own metadata.

A count is not always a measurement. NOAA's software stores 65535 for a value that does not fit the scale, even where it
declares no fill value: GOES-West's events beyond the date line then seem to lie at 70.44 W. Such counts, those outside
the declared `valid_range`, and positions that are not on the Earth give no value. The numbers as sent are always kept.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb import navigation
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.packets import EPOCH
from satarc.readers.grb.ncml import NcmlDocument, NcmlVariable
from satarc.readers.times import HOUR, MILLISECOND, NO_TIME, SECOND, instant

Columns = dict[str, NDArray[Any]]

COUNT_FILL = 0xFFFF
MAX_DEGREES_FROM_GROUP = 10
"""A group is a patch of adjacent pixels, a few hundred kilometres across at most."""

_MAX_DEGREES = {"lat": 90, "lon": 360}
_TO_COMMON_UNITS = {"km2": 1e6, "m2": 1.0, "J": 1.0, "degrees_north": 1.0, "degrees_east": 1.0}
_TIME_UNITS = re.compile(r"(milli)?seconds since (\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d(?:\.\d{1,6})?)")


def scaled(sent: Columns, document: NcmlDocument | None, warnings: list[str]) -> Columns:
    columns = dict(sent)
    for name, counts in sent.items():
        is_position = name.endswith(("_lat", "_lon"))
        if not (is_position or "_time_" in name or name.endswith(("_area", "_energy"))):
            continue
        values = counts if counts.dtype.kind == "f" else _physical(name, counts, document) if document else None
        if values is None:
            values = np.full(len(counts), NO_TIME) if "_time_" in name else np.full(len(counts), np.nan)
            if document and (counts != COUNT_FILL).any():
                warnings.append(f"the metadata of a GLM product has no scale or known units for {name}: it is fill")
        elif is_position:
            values = _on_earth(name, values, warnings)
        columns |= {f"{name}_counts": counts, name: values if "_time_" in name else values.astype(np.float32)}
    return columns


def _on_earth(name: str, degrees: NDArray[Any], warnings: list[str]) -> NDArray[Any]:
    is_valid = np.abs(degrees) <= _MAX_DEGREES[name[-3:]]
    if not is_valid.all():
        warnings.append(f"some values of {name} were sent as markers or out of range: they are fill")
    known = np.where(is_valid, degrees, np.nan)
    return navigation.wrap(known) if name.endswith("_lon") else known


def check_events(columns: Columns, groups: NDArray[np.int64], warnings: list[str]) -> None:
    """Compare each event with the centre of its group, which is at position `groups`, or -1 if it never came.

    A count of 0 far from the group was clipped at the bottom of the scale. Otherwise either one may be wrong.
    """
    for name, centre in ("event_lat", "group_lat"), ("event_lon", "group_lon"):
        distance = navigation.wrap(columns[name] - np.append(columns[centre], np.nan)[groups])
        is_far = np.abs(distance) > MAX_DEGREES_FROM_GROUP
        if is_far.any():
            columns[name] = np.where(is_far & (columns[f"{name}_counts"] == 0), np.nan, columns[name])
            warnings.append(f"some values of {name} lie over {MAX_DEGREES_FROM_GROUP} degrees from their group's")


def _is_marker(counts: NDArray[Any], variable: NcmlVariable) -> NDArray[np.bool_]:
    fill, valid = (variable.attribute_as(key, counts.dtype) for key in ("_FillValue", "valid_range"))
    is_marker = np.isin(counts, [] if fill is None else fill) | (counts == COUNT_FILL)
    if valid is not None and valid.size == 2 and valid[0] < valid[1]:
        is_marker |= (counts < valid[0]) | (counts > valid[1])
    return np.asarray(is_marker)


def _physical(name: str, counts: NDArray[Any], document: NcmlDocument) -> NDArray[Any] | None:
    scale = grids.scale_of(document, name)
    if scale is None:
        return None
    variable = document.variables[name]
    units = str(variable.attrs.get("units", ""))
    if "_time_" not in name:
        if units not in _TO_COMMON_UNITS:
            return None
        return np.where(_is_marker(counts, variable), np.nan, scale.at(counts) * _TO_COMMON_UNITS[units])
    since = _TIME_UNITS.match(units)
    if not since or max(abs(scale.scale), abs(scale.offset)) > 1e6:
        return None
    try:
        start = instant(f"{since[2]}T{since[3]}")
    except ValueError:
        return None
    # Offsets in milliseconds are signed, so there all ones is -1 and no marker.
    counts, unit = (counts.view(np.int16).astype(np.int32), MILLISECOND) if since[1] else (counts, SECOND)
    return np.where(_is_marker(counts, variable), NO_TIME, start + np.rint(scale.at(counts) * unit).astype(np.int64))


def in_2013_units(sent: Columns, product_time: int, warnings: list[str]) -> Columns:
    columns = dict(sent)
    for name, values in sent.items():
        if "_time_" in name:
            known = np.abs(values) < 1e10
            times = EPOCH + np.rint(np.where(known, values, 0) * SECOND).astype(np.int64)
            times -= np.where(times - product_time > 6 * HOUR, 12 * HOUR, 0)
            columns[name] = np.where(known & (np.abs(times - product_time) < HOUR), times, NO_TIME)
            columns[f"{name}_seconds"] = values
        elif name.endswith(("_lat", "_lon")):
            columns |= {f"{name}_counts": values, name: _on_earth(name, values, warnings)}
        elif name.endswith("_area"):
            columns[name] = (values.astype(float) * 1e6).astype("f4")
    return columns
