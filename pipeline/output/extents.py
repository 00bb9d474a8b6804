"""The span of time and the box on the Earth that a store covers, gathered from its values as they are written."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.times import NO_TIME, instant, iso
from satarc.writers.schema import Schema

Extremes = Mapping[str, Sequence[Any]]
"""For "time", "lat" and "lon": a few values from which the coverage follows, however many parts they come from."""

_AXES = {"latitude": "lat", "longitude": "lon"}
_TIME_ATTRS = ("time_coverage_start", "time_coverage_end")
COVERAGE_ATTRS = (*_TIME_ATTRS, *(f"geospatial_{axis}_{end}" for axis in ("lat", "lon") for end in ("min", "max")))
_LIMITS = {"lat": ("latitudes", -90, 90), "lon": ("longitudes", -360, 360)}
_CLEARLY_NARROWER = 10.0
"""Degrees. A track around the whole Earth has a small gap somewhere, which is no reason to cross the date line."""


def axes_of(schema: Schema, times: Sequence[str]) -> dict[str, str]:
    """Return the variables that give the store's coverage, each with its axis. `times` are those of instants."""
    observed = [name for name in times if schema[name].attrs.get("standard_name") == "time"] or times
    axes = dict.fromkeys(observed, "time")
    for name, array in schema.items():
        axis = _AXES.get(array.attrs.get("standard_name", ""))
        if axis and array.dtype.kind == "f" and np.isnan(array.attrs.get("_FillValue", np.nan)):
            axes[name] = axis
    return axes


def extremes_of(axis: str, values: NDArray[Any]) -> list[Any]:
    if axis == "time":
        known = values[values != NO_TIME]
        return [int(known.min()), int(known.max())] if known.size else []
    ends = _ends(values)
    # Where the longitudes lie on both sides of a meridian that could bound the box, the nearest to it count too.
    for meridian in (0, 180) if axis == "lon" else ():
        if ends and ends[0] <= meridian <= ends[1]:
            is_west = values < meridian if meridian == 0 else values <= meridian
            ends += _ends(values[is_west]) + _ends(values[~is_west])
    return ends


def _ends(values: NDArray[Any]) -> list[float]:
    ends = (pick.reduce(values, axis=None, initial=np.nan) for pick in (np.fmin, np.fmax))
    return [float(end) for end in ends if np.isfinite(end)]


def time_coverage(attrs: Mapping[str, Any]) -> list[int]:
    return [instant(attrs[key].removesuffix("Z")) for key in _TIME_ATTRS if key in attrs]


def with_coverage(attrs: Mapping[str, Any], extremes: Extremes) -> dict[str, Any]:
    """Add the ACDD attributes of coverage. A span of time that `attrs` already gives is only ever widened."""
    others = {key: value for key, value in attrs.items() if key not in _TIME_ATTRS}
    return others | attrs_from({**extremes, "time": [*time_coverage(attrs), *extremes.get("time", ())]})


def attrs_from(extremes: Extremes) -> dict[str, Any]:
    covered: dict[str, Any] = {}
    if times := extremes.get("time"):
        covered |= dict(zip(_TIME_ATTRS, (iso(min(times)), iso(max(times))), strict=True))
    if latitudes := extremes.get("lat"):
        covered |= {"geospatial_lat_min": min(latitudes), "geospatial_lat_max": max(latitudes)}
    if longitudes := extremes.get("lon"):
        covered["geospatial_lon_min"], covered["geospatial_lon_max"] = _west_and_east(longitudes)
    return covered


def _west_and_east(longitudes: Sequence[float]) -> tuple[float, float]:
    """As in ACDD and STAC, both lie between -180 and 180, and west is the greater where the box has the date line."""
    wrapped = [value - 360 if value > 180 else value for value in longitudes]
    west, east = [value for value in wrapped if value < 0], [value for value in wrapped if value >= 0]
    if west and east and min(east) - max(west) > 360 - (max(east) - min(west)) + _CLEARLY_NARROWER:
        return min(east), max(west)
    return min(wrapped), max(wrapped)


def range_warnings(extremes: Extremes) -> list[str]:
    """A position that cannot exist shows that a reader has misread its file, and has not noticed."""
    return [
        f"its {noun} run from {min(values):g} to {max(values):g}, which is impossible; the source may have been misread"
        for axis, (noun, lowest, highest) in _LIMITS.items()
        if (values := extremes.get(axis)) and not lowest <= min(values) <= max(values) <= highest
    ]
