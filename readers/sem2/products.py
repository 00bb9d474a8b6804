"""The one product that SEM-2 files give."""

from satarc.readers.contract import Product
from satarc.readers.quicklook import Quicklook
from satarc.readers.times import DAY

SEM2 = Product(
    name="sem2",
    title="POES and MetOp SEM-2 particle counts and fluxes",
    summary="Two-second records of the MEPED and TED particle detectors, with position, quality and housekeeping.",
    instrument="SEM-2",
    period=DAY,
    version=2,
    evidence="built files",
    evidence_note=(
        "No real level-1b file was available. The channels and calibration match real telemetry and NCEI's products, "
        "in files built around them; the header and the record's octet positions follow NOAA's guide alone."
    ),
    derivable=("magnetic", "fluxes"),
    quicklook=Quicklook(
        "profile",
        "mep_ele_tel90_flux_e2",
        log=True,
        quantity="electron flux above 130 keV",
        against="L_IGRF",
        limits=(1, 10),
        fallback=Quicklook(
            "series",
            "mep_ele_tel0_flux_e1 mep_ele_tel0_flux_e2 mep_ele_tel0_flux_e3",
            log=True,
            quantity="MEPED electron flux",
        ),
    ),
)
