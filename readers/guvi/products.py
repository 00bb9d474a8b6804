"""The GUVI products, what each rests on, and what it takes on trust."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Literal

from satarc.readers.contract import Evidence, Product
from satarc.readers.guvi.framing.packed import overlay
from satarc.readers.guvi.framing.packed.packed_file import PACKED_LAYOUTS
from satarc.readers.quicklook import Quicklook
from satarc.readers.times import DAY

_Evidence = tuple[Evidence, str]

_REAL: _Evidence = "real files", "Every variable and time matches real files of 2017 and 2021, none crossing midnight."
_LIKE_REAL: _Evidence = (
    "built files",
    "No real file was available. The layout is that of the real spectrograph files, with the grids that pysatNASA "
    "reads.",
)
_LIKE_SSUSI: _Evidence = (
    "built files",
    "No real GUVI file was available. The layout is that of a real SSUSI aurora file.",
)
_LEGACY: _Evidence = (
    "built files",
    "No real file was available. Names and shapes follow NASA's SPASE records and the code of the files' users.",
)
_UNSEEN: _Evidence = "spec only", "No real file was available. It is taken to be laid out like the level 1B limb file."
_PACKED: _Evidence = (
    "spec only",
    "No packed file is known to exist. The layout is the sum of the fields in the GUVI Data File Definitions.",
)

_OXYGEN_1356 = {"color": 2}
# The first pattern that matches a product's name counts.
_QUICKLOOKS: dict[str, Quicklook | Literal["none"]] = {
    "guvi-l1a-*": Quicklook("series", "input_rate", log=True),
    "guvi-l1b-spect": Quicklook("map", "pixelspectra", at={"numspectralbins": 88}),
    "guvi-l1c-spect-packed": Quicklook("map", "counts", at={"spectral_bin": 88}),
    "guvi-l1*": Quicklook("map", "disk_intensity_day disk_intensity_night radiancedata", log=True, at=_OXYGEN_1356),
    "guvi-l2b-aurora": Quicklook("image", "energy_flux_north_map", colours="magma", rows_upwards=True),
    "guvi-l2b-*-limb-*": Quicklook("map", "o_density edp", at={"level": 50}),
    "guvi-l[23]*": Quicklook("map", "on2 tec energy_flux"),
    "guvi-support-housekeeping": Quicklook(
        "series", "ecu_chassis_temperature fpe_1_temperature hvps_1_temperature", quantity="temperature"
    ),
    "guvi-support-*": "none",
}


def _product(name: str, title: str, summary: str, evidence: _Evidence) -> Product:
    return Product(
        name=name,
        title=f"TIMED GUVI {title}",
        summary=summary,
        instrument="GUVI",
        period=DAY,
        version=2,
        evidence=evidence[0],
        evidence_note=evidence[1],
        quicklook=next(look for pattern, look in _QUICKLOOKS.items() if fnmatchcase(name, pattern)),
    )


_SPECTROGRAPH = "Six channels of disk radiance in spectrograph mode, in {} km bins, projected to two heights{}."
_IMAGING = "Five colors of disk radiance in imaging mode, in {} km bins, on the day, night and auroral grids."
_NETCDF = [
    ("l1c-spect", "level 1C spectrograph radiances", _SPECTROGRAPH.format(25, ""), _REAL),
    ("l1c2-spect", "level 1C-2 spectrograph radiances", _SPECTROGRAPH.format(100, ", with the GAIM grids"), _REAL),
    ("l1c-imaging", "level 1C imaging radiances", _IMAGING.format(25), _LIKE_REAL),
    ("l1c2-imaging", "level 1C-2 imaging radiances", _IMAGING.format(100), _LIKE_REAL),
    (
        "l2b-aurora",
        "level 2B auroral maps",
        "Magnetic maps and boundaries of the aurora, one set an orbit.",
        _LIKE_SSUSI,
    ),
    ("l1b-disk", "level 1B disk radiances", "Five colors of radiance in each pixel of each disk scan.", _LEGACY),
    ("l1b-limb", "level 1B limb radiances", "Five colors of radiance in each pixel of each limb scan.", _LEGACY),
    ("l1b-spect", "level 1B spectra", "The spectrum of each pixel along the slit, in spectrograph mode.", _LEGACY),
    ("l1c-disk", "level 1C gridded disk radiances", "Five colors of disk radiance on the older 25 km grid.", _LEGACY),
    ("l1c-limb", "level 1C limb radiances", "Five colors of radiance in each pixel of each limb scan.", _UNSEEN),
    ("l3-on2", "level 3 O/N2", "The thermospheric O/N2 column density ratio, along the track and gridded.", _LEGACY),
]
PRODUCTS = (
    *(_product(f"guvi-{name}", *rest) for name, *rest in _NETCDF),  # type: ignore[arg-type]
    *(_product(p.product, p.title, f"GUVI's {p.title}, from packed files.", _PACKED) for p in PACKED_LAYOUTS.values()),
    _product(overlay.PRODUCT, "dynamic overlays", "The ground track, the swath's edges and the terminator.", _PACKED),
)


def assumptions(product: Product, dims: set[str]) -> Iterator[str]:
    if "color" in dims:
        yield "The files do not label their colors; the order is that of NASA's SPASE records."
    if "rectification" in dims:
        yield "Rectified radiances are taken to come first, as the file definitions list them."
    if product.name.endswith("-imaging"):
        yield "The conditions of the DQI variables are taken to be bits 0 to 3, in the order that pysatNASA lists them."
    if product.name == overlay.PRODUCT:
        yield "An entry is taken to be a time and 17 arrays of equal length. The date comes from the file's name."
    elif product.evidence_note == _PACKED[1]:
        yield "Fields are taken to lie end to end, with each scan's own fields directly before its pixels."
    if product.name == "guvi-support-housekeeping":
        yield "Byte 1 of each status word is taken to come first in the file, whatever the byte order."
