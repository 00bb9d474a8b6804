"""The CF attributes of a variable in a NetCDF file.

The DQI conditions of version 13 are those that pysatNASA's `timed_guvi` lists. The older files' variables are those of
NASA's SPASE records for TIMED/GUVI, described as in the GUVI Data File Definitions.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from satarc.readers.guvi.decode import vocabulary
from satarc.readers.guvi.framing.netcdf import generations
from satarc.readers.guvi.framing.netcdf.generations import LEVEL_3, VERSION_13
from satarc.readers.guvi.layouts import level1
from satarc.readers.guvi.layouts.fields import PackedLayout
from satarc.readers.variables import LATITUDE, LONGITUDE, flag_masks

_SCENE = re.compile(r"(?:piercepoint_?\w*|pixel)(latitude|longitude)(?:_auroral)?")
_PLACEHOLDER = re.compile(r"piercepoint_\w+_(sazimuth|local_time|zenith_angle|azimuth)|in_saa_\w+|saa_count_\w+")
_IMAGING_QUALITY = flag_masks(
    {1: "mev_noise", 2: "south_atlantic_anomaly", 4: "mirror_position_unknown", 8: "lbh_threshold"}
)
_SOLAR_ZENITH = {"long_name": "solar zenith angle", "units": "degree"}


def _described(layout: PackedLayout) -> dict[str, dict[str, Any]]:
    fields = [*layout.per_record, *layout.per_cell]
    return {"solarzenithangle": _SOLAR_ZENITH} | {field.name: vocabulary.field_attrs(field) for field in fields}


# The older files are not known to describe their variables, so the tables of the file definitions do.
_KNOWN: dict[str, Mapping[str, Mapping[str, Any]]] = {
    generations.L1B_DISK: _described(level1.L1B_DISK),
    generations.L1B_LIMB: _described(level1.L1B_LIMB),
    generations.L1C_DISK: _described(level1.L1C_DISK),
    generations.L1C_LIMB: _described(level1.L1C_LIMB),
    generations.L1B_SPECT: _described(level1.L1A_SPECTROGRAPH)
    | {
        "pixelspectra": {"long_name": "spectrum of the pixel"},
        "wavelengths": {"long_name": "wavelength", "units": "angstrom"},
        "pixellatitude": {"long_name": "latitude of the pixel"},
        "pixellongitude": {"long_name": "longitude of the pixel"},
    },
    LEVEL_3: {
        "fractional_doy": {"long_name": "day of the year, which is 1.0 at the start of 1 January"},
        "on2": {"long_name": "O/N2 column density ratio", "units": "1"},
        "on2_grid": {"long_name": "gridded O/N2 column density ratio", "units": "1"},
        "latitude": {"long_name": "latitude of the observation", **LATITUDE},
        "longitude": {"long_name": "longitude of the observation", **LONGITUDE},
        "grid_latitude": {"long_name": "latitude of the grid", **LATITUDE},
        "grid_longitude": {"long_name": "longitude of the grid", **LONGITUDE},
        "orbit": {"long_name": "orbit number"},
        "solar_zenith_angle": _SOLAR_ZENITH,
    },
}


@lru_cache(maxsize=1024)
def standard_attrs(kind: str, name: str, title: str, units: str) -> Mapping[str, Any]:
    known = _KNOWN.get(kind, {}).get(name, {})
    attrs: dict[str, Any] = {"long_name": name.replace("_", " "), **known}
    if title:
        attrs["long_name"] = " ".join(title.split())
    if (converted := vocabulary.cf_units(units)) and not {"standard_name", "scale_factor"} & known.keys():
        attrs["units"] = converted
    if units and units != attrs.get("units"):
        attrs["source_units"] = units
    if scene := _SCENE.fullmatch(name):
        attrs |= LATITUDE if scene[1] == "latitude" else LONGITUDE
    if kind == VERSION_13 and name.startswith("dqi_"):
        attrs |= _IMAGING_QUALITY
    if kind == VERSION_13 and _PLACEHOLDER.fullmatch(name):
        attrs["comment"] = "A placeholder, 0 or missing throughout, in every spectrograph file examined."
    if kind == VERSION_13 and name.endswith("_correction"):
        attrs["comment"] = "-1 in every spectrograph file examined, whatever the title says."
    return attrs
