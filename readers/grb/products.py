"""The products that GRB carries, and how far each has been checked."""

from pydantic import Field

from satarc.readers.contract import Options, Product
from satarc.readers.grb import apids
from satarc.readers.grb.calibration import CLIPPED
from satarc.readers.grb.decode.grids import LAST_REFLECTIVE_BAND
from satarc.readers.grb.export.exporters import AbiExporter, GlmExporter
from satarc.readers.quicklook import Quicklook
from satarc.readers.times import DAY, HOUR, MINUTE

_SECTORS = {"fd": "full disk", "conus": "CONUS", "meso1": "mesoscale sector 1", "meso2": "mesoscale sector 2"}
_ABI_REAL = (
    "Counts and flags match a real broadcast of part of a full disk. Metadata and derived values match NOAA's files in "
    "captures built from them. No real NcML, SZIP or uncompressed image was available."
)
_ABI_BUILT = (
    "Mesoscale bands 1, 7 and 13 match NOAA's files in captures built from them. The same decoder reads a real "
    "broadcast of the band 16 full disk, but no real image of this product was available."
)
_BUILT = "Every variable matches NOAA's files in captures built from them. No real payload was available."
_UNSEEN = "The layout is that of CSPP Geo GRB or of the 2013 guide. No real payload was available."
_FLUX = "differential flux"
REPORTS = {
    "exis-xrs": (
        "solar X-ray irradiance",
        Quicklook("series", "irradiance_xrsa1 irradiance_xrsb1", log=True, quantity="X-ray irradiance"),
    ),
    "exis-euv": (
        "solar extreme ultraviolet irradiance",
        Quicklook(
            "series", "avgIrradiance256 avgIrradiance304 avgIrradiance1216", log=True, quantity="line irradiance"
        ),
    ),
    "seiss-ehis": (
        "energetic heavy ion fluxes",
        Quicklook("series", "H5MinuteDifferentialFluxes", log=True, across="energy", quantity=_FLUX),
    ),
    "seiss-mpsl": (
        "low-energy electron and ion fluxes",
        Quicklook("series", "DiffElectronFluxes", log=True, across="differential_flux_energy_band", quantity=_FLUX),
    ),
    "seiss-mpsh": (
        "high-energy electron and proton fluxes",
        Quicklook("series", "DiffElectronFluxes", log=True, across="energy_electron", quantity=_FLUX),
    ),
    "seiss-sgps": (
        "solar and galactic proton fluxes",
        Quicklook("series", "T1_DifferentialProtonFluxes", log=True, across="energy_T1", quantity=_FLUX),
    ),
    "mag": (
        "geomagnetic field",
        Quicklook("series", "amb_mag_EPN", across="coordinate", labels=("E", "P", "N"), quantity="ambient field"),
    ),
}


def _abi(sector: str, band: int) -> Product:
    is_reflective, is_real = band <= LAST_REFLECTIVE_BAND, (sector, band) == ("fd", 16)
    return Product(
        name=apids.abi_product(sector, band),
        title=f"GOES-R ABI band {band} radiances, {_SECTORS[sector]}",
        summary="Level-1b radiances as packed counts on the fixed grid, with their flags and metadata.",
        instrument="ABI",
        period=HOUR,
        version=2,
        evidence="real files" if is_real else "built files",
        evidence_note=_ABI_REAL if is_real else _ABI_BUILT,
        derivable=("reflectance", "lonlat") if is_reflective else ("brightness_temperature", CLIPPED, "lonlat"),
        # In the infrared, cold cloud is white, as on weather maps.
        quicklook=Quicklook("image", "Rad", colours="gray" if is_reflective else "gray_r"),
        bitshuffle=True,
        exporter=AbiExporter,
    )


def _suvi(name: str) -> Product:
    return Product(
        name=name,
        title=f"GOES-R SUVI images at {int(name[-3:])} angstrom",
        summary="Level-1b solar images as packed counts, with their flags and metadata.",
        instrument="SUVI",
        period=HOUR,
        version=2,
        evidence="spec only",
        evidence_note=_UNSEEN,
        quicklook=Quicklook("image", "RAD", log=True, colours="inferno", rows_upwards=True),
    )


def _report(name: str) -> Product:
    instrument, (quantity, quicklook) = name.partition("-")[0].upper(), REPORTS[name]
    is_built = name in ("exis-xrs", "seiss-mpsl", "seiss-mpsh")
    return Product(
        name=name,
        title=f"GOES-R {instrument} {quantity}",
        summary=f"Level-1b reports of the {quantity}, with each product's metadata.",
        instrument=instrument,
        period=DAY,
        version=2,
        evidence="built files" if is_built else "spec only",
        evidence_note=_BUILT if is_built else _UNSEEN,
        quicklook=quicklook,
        scene_dimension="product",
        has_exact_copies=True,
        appendable=True,
    )


_GLM = Product(
    name="glm",
    title="GOES-R GLM lightning detections",
    summary="Level-2 lightning events, groups and flashes, as three linked tables.",
    instrument="GLM",
    period=HOUR,
    version=2,
    evidence="built files",
    evidence_note=_BUILT,
    quicklook=Quicklook("map", "flash_energy", log=True, colours="plasma"),
    spill=MINUTE,  # A product goes whole to the hour in which it starts.
    scene_dimension="product",
    appendable=True,
    exporter=GlmExporter,
)
_INFO = Product(
    name="grb-info",
    title="GOES-R GRB information files",
    summary="The schedules, orbit vectors and status files that are sent with the data.",
    instrument="GRB",
    period=DAY,
    version=1,
    evidence="spec only",
    evidence_note=_UNSEEN,
    quicklook="none",
    has_exact_copies=True,
)
_RAW = Product(
    name="grb-raw",
    title="GOES-R GRB undecoded payloads",
    summary="Payloads that passed their CRCs but have no known APID or layout, as raw bytes.",
    instrument="GRB",
    period=HOUR,
    version=1,
    evidence="built files",
    evidence_note="The bytes are not read.",
    quicklook="none",
)

_ABI = [_abi(sector, band) for sector in apids.SECTORS for band in apids.BANDS]
PRODUCTS = {
    product.name: product
    for product in (*_ABI, _GLM, *map(_suvi, apids.SUVI_PRODUCTS), *map(_report, REPORTS), _INFO, _RAW)
}


class GrbOptions(Options):
    only_openjpeg: bool = Field(
        default=False,
        exclude=True,
        description="Decode all JPEG 2000 with OpenJPEG, even if the extra `fast` is installed. Stores are the same.",
    )
