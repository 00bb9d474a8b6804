"""Brightness temperature and reflectance factor of ABI scenes.

The formulas are those of the GOES-R Product Definition and Users' Guide (PUG), volume 3. Their coefficients come with
each scene's metadata.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.decode.grids import ImageGrid

COEFFICIENTS = {
    "brightness_temperature": ("planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2"),
    "reflectance": ("kappa0",),
}


ATTRS = {
    "brightness_temperature": {
        "standard_name": "toa_brightness_temperature",
        "long_name": "brightness temperature; none where the radiance is not positive",
        "units": "K",
        "units_metadata": "temperature: on_scale",
    },
    "reflectance": {
        "long_name": "reflectance factor, not corrected for the solar zenith angle",
        "units": "1",
    },
}


def lookup_table(name: str, coefficients: tuple[float, ...], grid: ImageGrid) -> NDArray[np.float32]:
    """Return the value of every count, so that an image costs one look-up a pixel."""
    counts = np.arange(grid.fill + 1)
    radiance = grid.packing.at(counts) if grid.packing else np.full(len(counts), np.nan)
    radiance[grid.fill] = np.nan
    with np.errstate(all="ignore"):
        if name == "reflectance":
            return np.asarray(coefficients[0] * radiance, np.float32)
        fk1, fk2, bc1, bc2 = coefficients
        return np.asarray((fk2 / np.log1p(fk1 / np.where(radiance > 0, radiance, np.nan)) - bc1) / bc2, np.float32)
