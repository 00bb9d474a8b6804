"""From counts to radiance, temperature and reflectance, with NOAA's published coefficients."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike, NDArray

from satarc.readers.times import DAY, from_day_of_year, instant

Floats = NDArray[np.float64]

INFRARED_RADIANCE = {
    "standard_name": "toa_outgoing_radiance_per_unit_wavenumber",
    "long_name": "radiance",
    "units": "mW m-2 sr-1 (cm-1)-1",
}
TEMPERATURE = {
    "standard_name": "toa_brightness_temperature",
    "long_name": "brightness temperature; missing in space, and where the radiance is not positive",
    "units": "K",
    "units_metadata": "temperature: on_scale",
}
VISIBLE_RADIANCE = {
    "standard_name": "toa_outgoing_radiance_per_unit_wavelength",
    "long_name": "visible radiance",
    "units": "W m-2 sr-1 um-1",
}
REFLECTANCE = {"long_name": "reflectance factor, not corrected for the Sun's angle or distance", "units": "1"}

IMAGER_SPACE_COUNT, SOUNDER_SPACE_COUNT = 29, 920
IMAGER_SCALING = {
    2: (227.3889, 68.2167),
    3: (38.8383, 29.1287),
    4: (5.2285, 15.6854),
    5: (5.0273, 15.3332),
    6: (5.5297, 16.5892),
}
"""By channel, the gain and bias with which the ground system turns radiance into counts."""

# NOAA fitted its coefficients with these values of the radiation constants, so today's would be the wrong ones.
_C1, _C2 = 1.191066e-5, 1.438833
_POST_LAUNCH_LINES = {8: (1.192, 0.0001688, "1994-04-13"), 10: (1.049, 0.0001022, "1997-04-25")}


@cache
def _table(name: str) -> Floats:
    lines = (files("satarc.readers.gvar.tables") / f"{name}.csv").read_text().splitlines()
    return np.loadtxt(lines, delimiter=",")


def _rows(name: str, *key: int) -> Floats:
    table = _table(name)
    return np.asarray(table[(table[:, : len(key)] == key).all(axis=1), len(key) :])


def _effective_temperature(radiance: Floats, wavenumber: ArrayLike) -> Floats:
    number = np.asarray(wavenumber)
    return np.asarray(_C2 * number / np.log1p(_C1 * number**3 / np.where(radiance > 0, radiance, np.nan)))


def imager_attrs(channel: int) -> dict[str, dict[str, str]]:
    radiance = VISIBLE_RADIANCE if channel == 1 else INFRARED_RADIANCE
    return {"radiance": radiance, "reflectance": REFLECTANCE, "brightness_temperature": TEMPERATURE}


def imager_radiance(channel: int) -> Floats:
    """Return the radiance of each of the 1,024 counts."""
    gain, bias = IMAGER_SCALING[channel]
    return (np.arange(1024.0) - bias) / gain


def imager_temperature(spacecraft: int, side: int, channel: int, detector: int) -> Floats:
    """Return the temperature of each count, or NaN throughout if nothing is published for this detector."""
    rows = _rows("imager_infrared", spacecraft, side, channel, detector)
    wavenumber, a, b, g = rows[0] if len(rows) else np.full(4, np.nan)
    effective = _effective_temperature(imager_radiance(channel), wavenumber)
    return np.asarray(a + b * effective + g * effective**2)


def visible_terms(instrument: str, spacecraft: int, detectors: NDArray[np.integer]) -> tuple[Floats, Floats]:
    """Return the radiance per count and the reflectance per radiance of physical detectors; NaN where unpublished."""
    terms = np.full((256, 2), np.nan)
    rows = _rows(f"{instrument}_visible", spacecraft)
    terms[rows[:, 0].astype(int)] = rows[:, 1:]
    return terms[detectors, 0], terms[detectors, 1]


def post_launch_factor(spacecraft: int, time: int) -> float:
    """Return the published correction for the visible channel's ageing, or NaN if none is within a year."""
    if spacecraft in _POST_LAUNCH_LINES:
        factor, rate, launch = _POST_LAUNCH_LINES[spacecraft]
        return factor * (1 + rate * (time - instant(launch)) / DAY)
    years, factors = _rows("post_launch", spacecraft).T
    januaries = from_day_of_year(years, 16)
    return float(np.interp(time, januaries, factors)) if (abs(januaries - time) < 366 * DAY).any() else np.nan


def sounder_infrared(spacecraft: int, counts: Floats, detectors: NDArray[np.integer]) -> tuple[Floats, Floats]:
    """Return radiance and temperature for counts by (sample, channel, row), seen by `detectors` by (sample, row)."""
    _, gain, bias = _table("sounder_scaling").T
    radiance = (counts - bias[:, None]) / gain[:, None]
    terms = _rows("sounder_infrared", spacecraft)[:, 2:].reshape(18, 4, 3)
    wavenumber, a, b = terms[:, detectors - 1].transpose(3, 1, 0, 2)
    return radiance, a + b * _effective_temperature(radiance, wavenumber)
