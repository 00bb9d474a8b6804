"""Withholding the values that a file's own flags mark as invalid.

The bits are those of the GUVI Data File Definitions, appendix B. The flags themselves, and any counts, are kept.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.guvi.decode.columns import Column, DamagedVariable, fill_of

_RADIANCES = re.compile(r"radiancedata|radiance_per_count|(calibration|count|systematic|statistical)error")
_POSITIONS = re.compile(r"(piercepoint|tangentpoint)(latitude|longitude|alt|altitude)|geo(graph|mag)(lat|lon)")
_INVALIDATED_BY = {"calibration_failure": _RADIANCES, "no_data": _RADIANCES, "geolocation_error": _POSITIONS}


def without_invalid(columns: Mapping[str, Column]) -> dict[str, Column]:
    done = dict(columns)
    for flags in (columns[name] for name in ("dqi", "dataregion") if name in columns):
        meanings = zip(flags.attrs.get("flag_meanings", "").split(), flags.attrs.get("flag_masks", ()), strict=True)
        for meaning, mask in meanings:
            if meaning in _INVALIDATED_BY and flags.dtype.kind in "iu":
                for name in filter(_INVALIDATED_BY[meaning].fullmatch, columns):
                    done[name] = _masked(done[name], flags, int(mask), when_set=True)
    if "qeuv_present" in columns and columns["qeuv_present"].dtype.kind == "u":
        for name in columns.keys() & {"qeuv", "qeuv_uncertainty"}:
            done[name] = _masked(done[name], columns["qeuv_present"], 0xFF, when_set=False)
    return done


def _masked(column: Column, flags: Column, mask: int, *, when_set: bool) -> Column:
    """A flag of a pixel holds for all its colors, and a flag of any color holds for the pixel's position."""
    shared = min(len(column.dims), len(flags.dims))
    is_aligned = list(column.dims.items())[:shared] == list(flags.dims.items())[:shared]
    if not is_aligned or column.axis != flags.axis or column.dtype.kind not in "iuf":
        return column

    def read(first: int, stop: int) -> NDArray[Any]:
        values = column.read(first, stop)
        try:
            is_invalid = (flags.read(first, stop) & mask != 0) == when_set
        except DamagedVariable:
            return values  # The loss of the flags is itself reported.
        if not is_invalid.any():
            return values
        is_invalid = is_invalid.any(axis=tuple(range(1 + shared, is_invalid.ndim)))
        is_invalid = is_invalid.reshape(is_invalid.shape + (1,) * (values.ndim - is_invalid.ndim))
        return np.where(is_invalid, fill_of(column.dtype), values)

    return replace(column, read=read, has_fills=True)
