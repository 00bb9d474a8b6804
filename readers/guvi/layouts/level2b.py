"""The packed level 2B tables of the GUVI Data File Definitions, row by row."""

from satarc.readers.guvi.layouts.fields import PackedLayout, item, tenths
from satarc.readers.guvi.layouts.level1 import (
    ALONG_TRACK_ANGLE,
    DOY,
    GEOGRAPHIC,
    GEOMAGNETIC,
    PIERCE_ALTITUDE,
    TIME,
    tangent_point,
)
from satarc.readers.layout import Field
from satarc.readers.variables import flag_values

_QEUV = [
    item("qeuv", "f4", "solar EUV energy flux", "erg cm-2 s-1"),
    tenths("qeuv_uncertainty", "uncertainty of the solar EUV energy flux", "f4"),
    item(
        "qeuv_present", "u1", "whether there is a solar EUV energy flux", "", flag_values({0: "absent", 1: "present"})
    ),
]
_PIXEL_SIZES = [
    item("along_track_pixel_size", "f4", "along-track size of a pixel"),
    item("across_track_pixel_size", "f4", "across-track size of a pixel", cross_track=26),
    item("pixel_size_scaling", "f4", "scaling of the pixel size with height"),
]
_BOUNDARIES = [
    item(
        f"{particles}_boundary_{kind}_{frame}_{axis}",
        "f4",
        f"{frame} {axis} of the {kind} boundary of the {particles} aurora",
        "degree",
        **{f"{kind}_boundary_point": points},
    )
    for particles in ("proton", "mixed")
    for kind, points in (("actual", 500), ("model", 122))
    for frame in ("geographic", "geomagnetic")
    for axis in ("latitude", "longitude")
]
_ALTITUDES = item("altitude_grid", "f4", "altitude of each level", "km", level=100)
_PLACE_IN_SCAN = [
    ALONG_TRACK_ANGLE,
    item("across_track_index", "i2", "across-track index"),
    item("dqi", "u1", "data quality indicator, whose bits are not defined"),
]
_PIXEL = [TIME, *GEOMAGNETIC, *GEOGRAPHIC, PIERCE_ALTITUDE, *_PLACE_IN_SCAN]
_PROFILE = [
    DOY,
    TIME,
    *GEOMAGNETIC,
    *GEOGRAPHIC,
    item("profile_altitude", "f4", "altitude of the profile's centre", "km"),
    tangent_point()[2],
    *_PLACE_IN_SCAN,
]


def _retrieved(name: str, long_name: str, units: str = "", **dims: int) -> list[Field]:
    return [
        item(name, "f4", long_name if units else f"{long_name}, in an unstated unit", units, **dims),
        tenths(f"{name}_uncertainty", f"uncertainty of the {long_name}", **dims),
    ]


DAY_DISK = PackedLayout(
    name="l2b-day-disk",
    title="level 2B dayside O/N2",
    mode="imaging",
    scan="disk",
    region="day",
    per_file=[*_QEUV, *_PIXEL_SIZES, *_BOUNDARIES],
    per_record=[*_PIXEL, *_retrieved("on2", "O/N2 column density ratio", "1")],
    records="pixels",
)
NIGHT_DISK = PackedLayout(
    name="l2b-night-disk",
    title="level 2B nightside total electron content",
    mode="imaging",
    scan="disk",
    region="night",
    per_file=[*_PIXEL_SIZES, *_BOUNDARIES],
    per_record=[*_PIXEL, *_retrieved("tec", "total electron content")],
    records="pixels",
)
AURORA_DISK = PackedLayout(
    name="l2b-aurora-disk",
    title="level 2B auroral key parameters",
    mode="imaging",
    scan="disk",
    region="aurora",
    per_file=[*_PIXEL_SIZES, *_BOUNDARIES],
    per_record=[
        *_PIXEL,
        *_retrieved("energy_flux", "energy flux Q"),
        *_retrieved("mean_energy", "mean energy"),
        *_retrieved("peak_height", "height of the peak ionization rate"),
        *_retrieved("column_ionization_rate", "column ionization rate"),
        *_retrieved("peak_column_density", "vertical column density at the peak ionization rate"),
    ],
    records="pixels",
)
DAY_LIMB = PackedLayout(
    name="l2b-day-limb",
    title="level 2B dayside neutral density profiles",
    mode="imaging",
    scan="limb",
    region="day",
    per_file=[*_QEUV, *_PIXEL_SIZES, _ALTITUDES],
    per_record=[
        *_PROFILE,
        *_retrieved("o_density", "O number density", "cm-3", level=100),
        *_retrieved("n2_density", "N2 number density", "cm-3", level=100),
        *_retrieved("o2_density", "O2 number density", "cm-3", level=100),
    ],
    records="profiles",
)
NIGHT_LIMB = PackedLayout(
    name="l2b-night-limb",
    title="level 2B nightside electron density profiles",
    mode="imaging",
    scan="limb",
    region="night",
    per_file=[*_PIXEL_SIZES, _ALTITUDES],
    per_record=[*_PROFILE, *_retrieved("edp", "electron density", level=100)],
    records="profiles",
)
