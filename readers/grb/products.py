"""The products that GRB carries, and how far each has been checked."""

from collections.abc import Iterator

from satarc.readers.contract import Evidence, Product
from satarc.readers.grb import apids
from satarc.readers.grb.decode.grids import LAST_REFLECTIVE_BAND
from satarc.readers.times import DAY, HOUR

_SECTORS = {"fd": "full disk", "conus": "CONUS", "meso1": "mesoscale sector 1", "meso2": "mesoscale sector 2"}
_ABI_NOTE = (
    "Counts and flags match a real broadcast of a band 16 full disk. Metadata, other sectors and derived values match "
    "NOAA's files in captures built from them. No real NcML, SZIP or uncompressed image was at hand."
)
_BUILT = "Every variable matches NOAA's files in captures built from them. No real payload was at hand."
_UNSEEN = "The layout is that of CSPP Geo GRB or of the 2013 guide. No real payload was at hand."
_REPORTS = {
    "exis-xrs": ("EXIS", "solar X-ray irradiance"),
    "exis-euv": ("EXIS", "solar extreme ultraviolet irradiance"),
    "seiss-ehis": ("SEISS", "energetic heavy ion fluxes"),
    "seiss-mpsl": ("SEISS", "low-energy electron and ion fluxes"),
    "seiss-mpsh": ("SEISS", "high-energy electron and proton fluxes"),
    "seiss-sgps": ("SEISS", "solar and galactic proton fluxes"),
    "mag": ("MAG", "geomagnetic field"),
}


def _product(
    name: str, instrument: str, title: str, summary: str, period: int, evidence: Evidence, note: str, *derivable: str
) -> Product:
    return Product(
        name=name,
        title=f"GOES-R {instrument} {title}",
        summary=summary,
        instrument=instrument,
        period=period,
        version=1,
        evidence=evidence,
        evidence_note=note,
        derivable=derivable,
    )


def _products() -> Iterator[Product]:
    for sector in apids.SECTORS:
        for band in apids.BANDS:
            title = f"band {band} radiances, {_SECTORS[sector]}"
            summary = "Level-1b radiances as packed counts on the fixed grid, with their flags and metadata."
            evidence: Evidence = "real files" if sector == "fd" else "built files"
            calibrated = "reflectance" if band <= LAST_REFLECTIVE_BAND else "brightness_temperature"
            name = apids.abi_product(sector, band)
            yield _product(name, "ABI", title, summary, HOUR, evidence, _ABI_NOTE, calibrated, "lonlat")
    summary = "Level-2 lightning events, groups and flashes, as three linked tables."
    yield _product("glm", "GLM", "lightning detections", summary, HOUR, "built files", _BUILT)
    for name in apids.SUVI_PRODUCTS:
        summary = "Level-1b solar images as packed counts, with their flags and metadata."
        yield _product(name, "SUVI", f"images at {int(name[-3:])} angstrom", summary, HOUR, "spec only", _UNSEEN)
    for name, (instrument, title) in _REPORTS.items():
        summary = f"Level-1b reports of the {title}, with each product's metadata."
        is_built = name in ("exis-xrs", "seiss-mpsl", "seiss-mpsh")
        evidence = "built files" if is_built else "spec only"
        yield _product(name, instrument, title, summary, DAY, evidence, _BUILT if is_built else _UNSEEN)
    summary = "The schedules, orbit vectors and status files that are sent with the data."
    yield _product("grb-info", "GRB", "information files", summary, DAY, "spec only", _UNSEEN)
    summary = "Payloads that passed their CRCs but have no known APID or layout, as raw bytes."
    yield _product("grb-raw", "GRB", "undecoded payloads", summary, HOUR, "built files", "The bytes are not read.")


PRODUCTS = {product.name: product for product in _products()}
