"""The header and the level 1 tables of the GUVI Data File Definitions (appendix B), row by row."""

from satarc.readers.guvi.layouts.fields import RAYLEIGH, ZERO_RADIANCE, PackedLayout, item, position, tenths
from satarc.readers.layout import Field
from satarc.readers.variables import flag_masks, flag_values


def _header(orbit_kind: str) -> list[Field]:
    return [
        item("title", "S256"),
        item("data_product_type", "S256"),
        item("source", "S33"),
        item("mission", "S6"),
        item("data_product_version", "u2"),
        item("data_product_revision", "u2"),
        item("product_format_version", "u2"),
        item("software_version", "S6"),
        item("software_name", "S65"),
        item("calibration_version", "S6"),
        item("description", "S256"),
        item("comment", "S256"),
        item("history", "S256"),
        item("filename", "S81"),
        item("date_generated", "S14"),
        item("starting_time", "S14"),
        item("stopping_time", "S14"),
        item("starting_orbit_number", orbit_kind),
        item("stopping_orbit_number", orbit_kind),
        item("instrument_mode_name", "S15"),
        item("scan_type", "S5"),
        item("region_type", "S9"),
        item("grid_size", "u2"),
        item("input_product_version", "u2"),
        item("input_product_revision", "u2"),
        item("purpose", "S256"),
        item("intended_recipient", "S133"),
        item("file_type", "S33"),
        item("f10_7_81_day", "f4"),
        item("f10_7_daily", "f4"),
        item("f10_7_source", "S10"),
        item("kp_3_hour", "f4"),
        item("kp_daily", "f4"),
        item("kp_ap_source", "S10"),
        item("ap_daily", "f4"),
    ]


HEADERS = {2026: _header("u2"), 2030: _header("u4")}

_SLITS = flag_values({0: "closed", 1: "wide", 2: "medium", 3: "narrow", 4: "unknown"})
_L1B_QUALITY = flag_masks(
    {16: "calibration_failure", 32: "geolocation_error", ZERO_RADIANCE: "zero_radiance", 128: "negative_radiance"}
)
_REGIONS = flag_masks({1: "day", 2: "night", 4: "twilight", 8: "polar", 16: "equatorial", 128: "geolocation_error"})
_STAR = flag_values({0: "no_star", 1: "star"})

DOY = item("doy", "i2", "day of the year")
TIME = item("time_stored", "i4", "time of day, as stored", "ms")
OUTPUT_RATE = item("output_rate", "u4", "output rate")
DARK = item("darkcountpixels", "u2", "counts of the dark pixels", "count", dark_pixel=4)

_OPTICS = [item("detector", "u1", "number of the detector in use"), item("slit", "u1", "slit in use", "", _SLITS)]
_MIRROR = [
    item("mirrorstartposition", "i2", "start position of the scan mirror"),
    item("mirrornadirposition", "i2", "nadir position of the scan mirror"),
]
_MIRROR_STEP = item("mirror_step_position", "u1", "step at which the scan mirror stands")
_RATES = [item("input_rate", "u4", "input rate of the detector in use"), OUTPUT_RATE]
# Three tables call these floats, but give them two bytes each.
_BACKGROUND = [DARK, item("backgroundpixels", "u2", "counts of the background pixels", "count", background_pixel=21)]
_FINE_TIME = item("fine_time", "f4", "time since the start of the scan", "ms")
ALONG_TRACK_ANGLE = item("along_track_angle", "f4", "along-track angle", "degree")
PIERCE_ALTITUDE = item("piercepointalt", "f4", "altitude of the pierce point", "km")
GEOGRAPHIC = position("geographlat", "geographlon", "the pixel's centre")
GEOMAGNETIC = [
    item("geomaglat", "f4", "geomagnetic latitude of the pixel's centre", "degree"),
    item("geomaglon", "f4", "geomagnetic longitude of the pixel's centre", "degree"),
]


def _counts(**dims: int) -> list[Field]:
    return [
        item("counts", "f4", "decompressed counts", "count", **dims),
        tenths("decompression_error", "decompression error of the counts", **dims),
    ]


def _quality(**dims: int) -> list[Field]:
    return [
        item("dqi", "u1", "data quality indicator", "", _L1B_QUALITY, **dims),
        item("backgroundstaratpixel", "u1", "background star in the pixel", "", _STAR, **dims),
    ]


def tangent_point(**dims: int) -> list[Field]:
    return [
        *position("tangentpointlatitude", "tangentpointlongitude", "the tangent point", **dims),
        item("tangentpointaltitude", "f4", "altitude of the tangent point", "km", **dims),
    ]


def _sky(**dims: int) -> list[Field]:
    return [
        item("ra", "f4", "right ascension of the line of sight, in an unstated unit", **dims),
        item("dec", "f4", "declination of the line of sight, in an unstated unit", **dims),
    ]


def _radiances(**dims: int) -> list[Field]:
    return [
        item("radiancedata", "f4", "radiance", RAYLEIGH, **dims, color=5),
        tenths("calibrationerror", "calibration error of the radiance", **dims, color=5),
        tenths("counterror", "counting error of the radiance", **dims, color=5),
    ]


_SCAN = [DOY, TIME, *_OPTICS, *_MIRROR, *_BACKGROUND]
_LIMB_PIXEL = [
    *_quality(),
    *tangent_point(),
    item("zenithangle", "f4", "zenith angle of the line of sight", "degree"),
    *_sky(),
    *_radiances(),
]

L1A_IMAGING = PackedLayout(
    name="l1a-imaging",
    title="level 1A imaging counts",
    mode="imaging",
    per_record=_SCAN,
    cells={"step": 191},
    per_cell=[*_counts(color=5, pixel=14), *_RATES],
)
L1A_STATIC = PackedLayout(
    name="l1a-static",
    title="level 1A static imaging counts",
    mode="static imaging",
    per_record=[DOY, TIME, *_OPTICS, _MIRROR_STEP, *_BACKGROUND],
    cells={"step": 191},
    per_cell=[_FINE_TIME, *_counts(color=5, pixel=14), *_RATES],
)
L1A_SPECTROGRAPH = PackedLayout(
    name="l1a-spect",
    title="level 1A spectrograph counts",
    mode="spectrograph",
    per_record=[DOY, TIME, *_OPTICS, _MIRROR_STEP, *_RATES, *_BACKGROUND],
    cells={"pixel": 14},
    per_cell=_counts(spectral_bin=176),
)
L1B_DISK = PackedLayout(
    name="l1b-disk",
    title="level 1B disk radiances",
    mode="imaging",
    scan="disk",
    per_record=_SCAN,
    cells={"step": 159, "pixel": 14},
    per_cell=[
        _quality()[0],
        *position("piercepointlatitude", "piercepointlongitude", "the pierce point"),
        *_radiances(),
    ],
)
L1B_LIMB = PackedLayout(
    name="l1b-limb",
    title="level 1B limb radiances",
    mode="imaging",
    scan="limb",
    per_record=_SCAN,
    cells={"step": 32, "pixel": 14},
    per_cell=_LIMB_PIXEL,
)
L1B_STATIC = PackedLayout(
    name="l1b-static",
    title="level 1B static imaging radiances",
    mode="static imaging",
    per_record=[DOY, TIME, *_OPTICS, *_BACKGROUND],
    cells={"step": 191},
    per_cell=[_FINE_TIME, *_quality(pixel=14), *_sky(pixel=14), *tangent_point(pixel=14), *_radiances(pixel=14)],
)
L1C_DISK = PackedLayout(
    name="l1c-disk",
    title="level 1C gridded disk radiances",
    mode="imaging",
    scan="disk",
    per_record=[DOY, TIME, *_OPTICS],
    cells={"cross_track": 119},
    per_cell=[
        item("radiancedata", "f4", "mean radiance", RAYLEIGH, rectification=2, color=5),
        item("systematicerror", "f4", "systematic uncertainty of the radiance", RAYLEIGH, rectification=2, color=5),
        item("statisticalerror", "f4", "statistical uncertainty of the radiance", RAYLEIGH, rectification=2, color=5),
        item("dataregion", "u1", "region of the pixel", "", _REGIONS),
        *GEOMAGNETIC,
        *GEOGRAPHIC,
        PIERCE_ALTITUDE,
        item("solarzenithangle", "f4", "solar zenith angle", "degree"),
        item("dqi", "u1", "data quality indicator", "", flag_masks({128: "no_data"})),
    ],
)
L1C_LIMB = PackedLayout(
    name="l1c-limb",
    title="level 1C limb radiances",
    mode="imaging",
    scan="limb",
    per_record=[
        DOY,
        TIME,
        *_OPTICS,
        *_MIRROR,
        item("pixelfov", "f4", "field of view", "degree", pixel=14),
        *_BACKGROUND,
    ],
    cells={"step": 32, "pixel": 14},
    per_cell=_LIMB_PIXEL,
)
L1C_SPECTROGRAPH = PackedLayout(
    name="l1c-spect",
    title="level 1C geolocated spectra",
    mode="spectrograph",
    per_record=[
        item("mirror_position", "f4", "position of the scan mirror"),
        *_OPTICS,
        *_RATES,
        item("wavelengths", "f4", "wavelength", "nm", pixel=14, spectral_bin=176),
    ],
    cells={"pixel": 14},
    per_cell=[
        TIME,
        item("counts", "f4", "decompressed counts", "count", spectral_bin=176),
        tenths("counts_error", "counting error of the counts", spectral_bin=176),
        item("dqi", "u1", "data quality indicator", "", flag_masks({1: "invalid_rate_data"})),
        *GEOGRAPHIC,
        *GEOMAGNETIC,
        tangent_point()[2],
        *_sky(),
        ALONG_TRACK_ANGLE,
    ],
)
