"""From the files' names, units and attributes to CF's."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.guvi.decode.columns import PER_FILE, TEXT, Column, fill_of, in_memory
from satarc.readers.guvi.decode.validity import without_invalid
from satarc.readers.guvi.framing.netcdf.container import unique_name
from satarc.readers.guvi.layouts.fields import RAYLEIGH, ZERO_RADIANCE
from satarc.readers.layout import Field
from satarc.readers.variables import safe_name

# The files carry no labels. The order is that of NASA's SPASE records; nothing identifies the sixth channel.
LABELS = {
    "color": ("H_121.6", "O_130.4", "O_135.6", "LBH_short", "LBH_long", "unidentified"),
    "rectification": ("rectified", "unrectified"),
}

_UNITS = {
    r"rayleighs?|r": RAYLEIGH,
    r"deg(rees?)?(_?(north|east))?": "degree",
    r"km|kilometers?": "km",
    r"s|sec(onds?)?( (since|of) .*day)?": "s",
    r"ms|(epoch )?mill?iseconds?( (since|of) .*day)?": "ms",
    r"hours?( ut)?": "h",
    r"(uncorrected decompressed )?counts?\.?": "count",
    r"ergs?/s/cm2": "erg cm-2 s-1",
    r"1/cm\^3": "cm-3",
    r"kev": "keV",
    r"gw": "GW",
    r"angstroms?": "angstrom",
    r"nm|nanometers?": "nm",
    r"percent|%": "percent",
}
_IN_RAYLEIGHS = "In rayleighs. The symbol R is avoided, because UDUNITS reads it as the roentgen."
_SOLAR_FLUX = "1e-22 W m-2 Hz-1"
_INDICES = {
    "f10_7_81_day": {"long_name": "81-day mean of the 10.7 cm solar flux", "units": _SOLAR_FLUX},
    "f10_7_daily": {"long_name": "daily 10.7 cm solar flux", "units": _SOLAR_FLUX},
    "kp_3_hour": {"long_name": "3-hour Kp index", "units": "1"},
    "kp_daily": {"long_name": "daily Kp index", "units": "1"},
    "ap_daily": {"long_name": "daily Ap index", "units": "1"},
}
# Version 13 always gives 350000 for the first, the daily F10.7 for the second and 2 for the third.
_JUNK = ("f10_7_81_day", "kp_3_hour", "kp_daily")
_HIGHEST_FLUX = 1000


@lru_cache(maxsize=4096)
def cf_name(name: str) -> str:
    """`source` and `*_source` are kept for the variables that say which file a record came from."""
    return re.sub(r"(^|_)source$", r"\1origin", safe_name(name).lower())


@lru_cache(maxsize=256)
def cf_units(text: str) -> str | None:
    return next((units for pattern, units in _UNITS.items() if re.fullmatch(pattern, text.lower())), None)


def field_attrs(field: Field) -> dict[str, Any]:
    attrs = {"long_name": field.long_name, "units": field.units, "scale_factor": field.scale}
    return {key: value for key, value in attrs.items() if value} | dict(field.attrs)


def complete(columns: Mapping[str, Column], attrs: Mapping[str, Any], *, has_junk: bool = False) -> dict[str, Column]:
    """Apply the conventions that every product shares, and add the global attributes as per-file columns."""
    done = {name: _conventional(name, column) for name, column in columns.items()}
    if "counterror" in done and "dqi" in done:
        done |= _split_count_error(done["counterror"], done["dqi"])
    done = without_invalid(done)
    for name, column in _attribute_columns(attrs, has_junk).items():
        done[unique_name(name, done)] = column
    return done


def is_latitude(name: str) -> bool:
    return bool(re.search(r"(^|_|geograph|geomag)lat$|latitude", name)) and "size" not in name


def _conventional(name: str, column: Column) -> Column:
    if column.attrs.get("units") == RAYLEIGH:
        return replace(column, attrs={"comment": _IN_RAYLEIGHS, **column.attrs})
    if column.dtype.kind == "f" and "scale_factor" in column.attrs:
        attrs = dict(column.attrs)
        scale = attrs.pop("scale_factor")
        return column.then(lambda values: (values.astype(np.float64) * scale).astype(values.dtype), attrs=attrs)
    if column.dtype.kind == "f" and (name.endswith("lon") or "longitude" in name) and "size" not in name:
        return column.then(_wrap, limit=180)
    if column.dtype.kind == "f" and is_latitude(name):
        return replace(column, limit=90)
    return column


def _wrap(longitude: NDArray[Any]) -> NDArray[Any]:
    """Moving a float of a size between 180 and 720 by 360 towards 0 is exact, so nothing is lost."""
    longitude = np.where((longitude < -180) & (longitude >= -360), longitude + 360, longitude)
    return np.where((longitude > 180) & (longitude <= 540), longitude - 360, longitude)


def _split_count_error(error: Column, quality: Column) -> dict[str, Column]:
    """Where the radiance is zero a percentage means nothing, and the field holds unscaled rayleighs per count."""
    shared = list(quality.dims.items())
    if quality.dtype.kind != "u" or quality.axis != error.axis or list(error.dims.items())[: len(shared)] != shared:
        unscaled = {"long_name": "counting error as stored; its quality bits are of an unknown form"}
        return {"counterror": replace(error, attrs=unscaled)}

    def part(is_zero: bool, attrs: Mapping[str, Any], factor: int = 1) -> Column:
        def read(first: int, stop: int) -> NDArray[Any]:
            values, bits = error.read(first, stop), quality.read(first, stop)
            bits = bits.reshape(bits.shape + (1,) * (values.ndim - bits.ndim))
            is_wanted: NDArray[np.bool_] = (bits & ZERO_RADIANCE != 0) == is_zero
            return np.asarray(np.where(is_wanted, values * factor, fill_of(error.dtype)))

        always_filled = {"_FillValue": fill_of(error.dtype)}
        return replace(error, read=read, attrs={**attrs, **always_filled}, has_fills=True)

    per_count = {"long_name": "radiance of one count, given where the radiance is zero", "units": RAYLEIGH}
    return {
        "counterror": part(False, {**error.attrs, "comment": "Missing where the radiance is zero."}),
        # A floating-point field has already been scaled.
        "radiance_per_count": part(True, per_count | {"comment": _IN_RAYLEIGHS}, 10 if error.dtype.kind == "f" else 1),
    }


def _number(value: object) -> float:
    with suppress(ValueError):
        return float(str(value))
    return np.nan


def _attribute_columns(attrs: Mapping[str, Any], has_junk: bool) -> dict[str, Column]:
    has_junk = has_junk or _number(attrs.get(_JUNK[0])) > _HIGHEST_FLUX
    junk = {name: attrs[name] for name in _JUNK if has_junk and name in attrs}
    columns: dict[str, Column] = {}
    for name, value in sorted(attrs.items()):
        described = _INDICES.get(name, {"long_name": f"header attribute {safe_name(name).upper()}"})
        if name in _INDICES:
            number = _number(value)
            # No index is negative and the Sun is never silent, so such a field was never filled in.
            is_marker = number < 0 or (number == 0 and name.startswith("f10_7"))
            values = np.array([np.nan if is_marker else number]).astype(np.float32)
        elif isinstance(value, np.generic):
            values = np.array([value])
        else:
            values = np.array([value if isinstance(value, str) else " ".join(map(str, value))], TEXT)
        if name not in junk and (values.dtype != TEXT or values[0]):
            columns[unique_name(cf_name(name), columns)] = in_memory(PER_FILE, values, described)
    if junk:
        listed = np.array([" ".join(f"{name.upper()}={value}" for name, value in junk.items())], TEXT)
        columns["invalid_attributes"] = in_memory(
            PER_FILE, listed, {"long_name": "header attributes known to be wrong"}
        )
    return columns
