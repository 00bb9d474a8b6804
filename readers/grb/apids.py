"""What each APID carries, as flown (CSPP Geo GRB, SatDump) and in the 2013 guide (GOES-R PUG volume 4)."""

from typing import NamedTuple

BANDS = range(1, 17)
SECTORS = "fd", "conus", "meso1", "meso2"
SUVI_PRODUCTS = tuple(f"suvi-{wavelength:03}" for wavelength in (94, 131, 171, 195, 284, 304))
GLM_EVENTS, GLM_FLASHES, GLM_GROUPS = 0x301, 0x302, 0x303
INFO = 0x580


class ApidUse(NamedTuple):
    product: str
    mode: int = 0
    """ABI's scan mode."""
    spec_only: bool = False


def abi_product(sector: str, band: int) -> str:
    return f"abi-{sector}-c{band:02}"


# The metadata APID of band 1; the images follow 0x10 later.
ABI_FIRST = {
    (6, "fd"): 0x080, (6, "conus"): 0x0A0, (6, "meso1"): 0x0C0, (6, "meso2"): 0x0E0,
    (3, "fd"): 0x100, (3, "conus"): 0x120, (3, "meso1"): 0x140, (3, "meso2"): 0x160,
    (4, "fd"): 0x180, (4, "conus"): 0x1A0,
}  # fmt: skip
_ABI = {
    first + band - 1: ApidUse(abi_product(sector, band), mode)
    for (mode, sector), first in ABI_FIRST.items()
    for band in BANDS
}
# The guide gives each wavelength an APID for each of its exposures.
SUVI_2013_METADATA, SUVI_2013_IMAGES = 0x480, 0x48E
SUVI_2013 = [ApidUse(SUVI_PRODUCTS[n], spec_only=True) for n in (0, 0, 0, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5)]
# The metadata APID; the reports follow on the next.
REPORT_METADATA = {
    0x380: ApidUse("exis-euv"),
    0x382: ApidUse("exis-xrs"),
    0x390: ApidUse("exis-xrs", spec_only=True),
    0x400: ApidUse("seiss-ehis"),
    0x410: ApidUse("seiss-mpsl"),
    0x420: ApidUse("seiss-mpsh"),
    0x430: ApidUse("seiss-sgps"),
    0x500: ApidUse("mag"),
}

METADATA = {
    **_ABI,
    0x300: ApidUse("glm"),
    **REPORT_METADATA,
    **dict(enumerate(SUVI_2013, SUVI_2013_METADATA)),
    **{0x480 + number: ApidUse(product) for number, product in enumerate(SUVI_PRODUCTS)},
}
# Mode 4 sends no CONUS image: that product is cut from the full disk.
IMAGES = {
    **{apid + 0x10: use for apid, use in _ABI.items() if apid < ABI_FIRST[4, "conus"]},
    **{0x486 + number: ApidUse(product) for number, product in enumerate(SUVI_PRODUCTS)},
    **dict(enumerate(SUVI_2013, SUVI_2013_IMAGES)),
}
REPORTS = {apid + 1: use for apid, use in REPORT_METADATA.items()}
GENERIC = {*METADATA, *REPORTS, GLM_EVENTS, GLM_FLASHES, GLM_GROUPS, INFO}
NON_STANDARD_SCENES = range(0x1B0, 0x1D0)
ASSIGNED = {*GENERIC, *IMAGES, *NON_STANDARD_SCENES}
