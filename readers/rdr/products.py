"""The products."""

from satarc.readers.contract import Product
from satarc.readers.rdr.layouts import DIAGNOSTIC, DIARY, OTHER, SCIENCE, TELEMETRY
from satarc.readers.rdr.options import RdrOptions
from satarc.readers.times import DAY, HOUR

_NO_REAL_PACKET = "No real RDR file and no real CERES packet was at hand, so the packet's layout is not confirmed."

PRODUCTS = (
    Product(
        name=SCIENCE,
        title="CERES radiometer counts, geolocated",
        summary="Scans of 660 samples: uncalibrated radiometer counts, gimbal angles, footprints and zenith angles.",
        instrument="CERES",
        period=DAY,
        version=1,
        evidence="built files",
        evidence_note=(
            f"{_NO_REAL_PACKET} The footprints match NASA's own, given real NOAA-20 gimbal angles and diary values "
            "in cross-track mode."
        ),
        options=tuple(RdrOptions.model_fields),
    ),
    Product(
        name=DIAGNOSTIC,
        title="CERES diagnostic packets",
        summary="The time, sequence count and raw words of each diagnostic packet.",
        instrument="CERES",
        period=DAY,
        version=1,
        evidence="built files",
        evidence_note=_NO_REAL_PACKET,
    ),
    Product(
        name=TELEMETRY,
        title="CERES housekeeping packets",
        summary="The time, sequence count and raw words of each housekeeping packet.",
        instrument="CERES",
        period=DAY,
        version=1,
        evidence="built files",
        evidence_note=_NO_REAL_PACKET,
    ),
    Product(
        name=DIARY,
        title="JPSS spacecraft ephemeris and attitude",
        summary="The spacecraft's position, velocity and attitude, once a second.",
        instrument="spacecraft diary",
        period=DAY,
        version=1,
        evidence="real files",
        evidence_note=(
            "Checked on real NOAA-20 packets. The same layout is assumed for other satellites, and the HDF5 "
            "container is checked on built files only."
        ),
    ),
    Product(
        name=OTHER,
        title="JPSS packets, undecoded",
        summary="The time, APID, sequence count and bytes of every packet that belongs to no other product.",
        instrument="JPSS",
        period=HOUR,
        version=1,
        evidence="spec only",
        evidence_note="No real ATMS, CrIS, VIIRS or OMPS packet was at hand; the CCSDS headers alone are read.",
        on_request=True,
    ),
)
BY_NAME = {product.name: product for product in PRODUCTS}
