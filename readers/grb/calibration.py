"""Brightness temperature and reflectance factor of ABI scenes.

The formulas are those of the GOES-R Product Definition and Users' Guide (PUG), volume 3. Their coefficients come with
each scene's metadata.

The lowest counts of the infrared bands stand for negative radiances, which noise gives over the coldest cloud in band
7. They have no temperature. `brightness_temperature_clipped` gives them that of the lowest count with a positive
radiance, as satpy's `clip_negative_radiances` does.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.decode.grids import ImageGrid
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.times import iso

DQF_NO_VALUE = 3
CLIPPED = "brightness_temperature_clipped"
_PLANCK = "planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2"
COEFFICIENTS = {"brightness_temperature": _PLANCK, CLIPPED: _PLANCK, "reflectance": ("kappa0",)}
_TEMPERATURE = {"standard_name": "toa_brightness_temperature", "units": "K", "units_metadata": "temperature: on_scale"}
ATTRS = {
    "brightness_temperature": {
        "long_name": "brightness temperature; none where the radiance is not positive",
        **_TEMPERATURE,
    },
    CLIPPED: {
        "long_name": "brightness temperature; that of the lowest positive radiance where the radiance is not positive",
        **_TEMPERATURE,
    },
    "reflectance": {
        "long_name": "reflectance factor, not corrected for the solar zenith angle",
        "units": "1",
    },
}


def coefficients_of(name: str, document: NcmlDocument | None) -> tuple[float, ...] | None:
    numbers = [document.scalar(key) if document else None for key in COEFFICIENTS[name]]
    return None if None in numbers else tuple(number for number in numbers if number is not None)


def no_coefficients(product: str, time: int, name: str) -> str:
    return f"{product} at {iso(time)} has no coefficients for {name}: it is fill"


def calibrate(
    name: str, coefficients: tuple[float, ...], grid: ImageGrid, counts: NDArray[np.int16], flags: NDArray[np.uint8]
) -> NDArray[np.float32]:
    values = lookup_table(name, coefficients, grid)[counts]
    values[flags == DQF_NO_VALUE] = np.nan
    return values


def lookup_table(name: str, coefficients: tuple[float, ...], grid: ImageGrid) -> NDArray[np.float32]:
    """Return the value of every count, so that an image costs one look-up a pixel."""
    counts = np.arange(grid.fill + 1)
    radiance = grid.packing.at(counts) if grid.packing else np.full(len(counts), np.nan)
    radiance[grid.fill] = np.nan
    if name == CLIPPED and (radiance > 0).any():
        radiance = np.maximum(radiance, radiance[radiance > 0].min())
    with np.errstate(all="ignore"):
        if name == "reflectance":
            return np.asarray(coefficients[0] * radiance, np.float32)
        fk1, fk2, bc1, bc2 = coefficients
        return np.asarray((fk2 / np.log1p(fk1 / np.where(radiance > 0, radiance, np.nan)) - bc1) / bc2, np.float32)
