"""Telling GUVI's NetCDF products from each other, and from those of its sister instrument SSUSI."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from satarc.readers.contract import Skipped

VERSION_13, AURORA, LEVEL_3 = "version 13", "aurora", "level 3"
L1B_DISK, L1B_LIMB, L1B_SPECT, L1C_DISK, L1C_LIMB = "l1b-disk", "l1b-limb", "l1b-spect", "l1c-disk", "l1c-limb"

# The variables that mark each generation: from real files for version 13, from a real SSUSI file for the aurora, from
# NASA's SPASE records for levels 1B and 1C, and from users' published code for level 3 and the level 1B spectra.
_SIGNATURES = [
    (VERSION_13, {"time_day", "piercepoint_day_latitude"}),
    (VERSION_13, {"time_day", "disk_intensity_day"}),
    (VERSION_13, {"time_day", "disk_rectified_intensity_day"}),
    (AURORA, {"energy_flux_north_map"}),
    (AURORA, {"energy_flux_south_map"}),
    (LEVEL_3, {"on2", "fractional_doy"}),
    (LEVEL_3, {"on2_grid", "grid_latitude"}),
    (L1B_DISK, {"time", "radiancedata", "piercepointlatitude"}),
    (L1B_LIMB, {"time", "radiancedata", "tangentpointlatitude"}),
    (L1C_DISK, {"time", "radiancedata", "geographlat"}),
    (L1B_SPECT, {"time", "pixelspectra"}),
]
_DESCRIPTIVE_ATTRIBUTES = ("filename", "title", "source", "data_product_type", "description")


def _signature(names: Collection[str]) -> str | None:
    return next((kind for kind, marks in _SIGNATURES if all(mark in names for mark in marks)), None)


def generation(names: Collection[str], attrs: Mapping[str, Any], file_name: str) -> str | None:
    """Return the kind of a GUVI file, or None for any other file."""
    kind, mission = _signature(names), str(attrs.get("mission", "")).upper()
    content = " ".join(str(attrs.get(key, "")) for key in _DESCRIPTIVE_ATTRIBUTES).upper()
    said = content if re.search("GUVI|SSUSI", content) else f"{content} {file_name.upper()}"
    if re.fullmatch(r"(DMSP)?[ _-]?(F\d\d)?", mission) and (mission or "SSUSI" in said):
        if kind or "SSUSI" in said:
            raise Skipped("a DMSP SSUSI file: SSUSI shares GUVI's layouts, but is another instrument")
        return None
    if mission and "TIMED" not in mission:
        return None
    if kind in (VERSION_13, AURORA) and not mission and "GUVI" not in said:
        raise Skipped("laid out like a GUVI or an SSUSI product, but it does not say which")
    if kind == L1B_LIMB and re.search(r"STATIC|GUVI_SI_", said):
        kind = None
    elif kind == L1B_LIMB and re.search(r"L1C|LEVEL ?1C", str(attrs.get("filename", said)).upper()):
        kind = L1C_LIMB
    if kind is None and "GUVI" in (said if mission else content):
        raise Skipped("a GUVI NetCDF file, but of a product whose variables are not documented")
    return kind
