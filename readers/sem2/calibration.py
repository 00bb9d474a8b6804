"""From counts to rates and fluxes, by the conventions of NCEI's processed SEM-2 files.

The counting times are those of Evans and Greer, "POES Space Environment Monitor-2: Instrument Descriptions and Archive
Data Documentation". The MEPED factors reproduce NCEI's files to 1 part in 10,000.
"""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.sem2.channels import CHANNELS, ScienceChannel
from satarc.readers.sem2.decode.counts import InstrumentWords, unless_saturated

TED_CONFIRMED = ("noaa15", "noaa18", "noaa19")

# NCEI's geometric factor G (flux = 100 x rate / G) and effective energy in keV, the same for all spacecraft.
MEPED_FACTORS = {
    "p1": (42.95, 39),
    "p2": (135.28, 115),
    "p3": (401.09, 332),
    "p4": (1128.67, 1105),
    "p5": (2202.93, 2723),
    "p6": (0.41, 6174),
    "e1": (1.24, 40),
    "e2": (1.44, 130),
    "e3": (0.75, 287),
    "e4": (0.55, 612),
}
_DIFFERENTIAL = ("p1", "p2", "p3", "p4", "p5")
_P5_SPOILS_E4 = 3
_BAND_FLUX = "cm-2 s-1 sr-1 eV-1"
_NO_FACTORS = np.full(18, np.nan)

_NamedVariables = Iterator[tuple[str, xr.Variable]]


@cache
def _ted_factors() -> dict[tuple[str, str], NDArray[np.float64]]:
    lines = files(__package__).joinpath("tables", "ted_factors.csv").read_text().splitlines()
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    return {(platform, detector): np.array(factors, np.float64) for platform, detector, *factors in rows}


def ted_factors(platform: str, species: str, look: int) -> NDArray[np.float64]:
    """Return a detector's factors for the low and the high energy flux, then those of its 16 bands."""
    return _ted_factors().get((platform, f"{species}{look}"), _NO_FACTORS)


def science(words: InstrumentWords, platform: str) -> dict[str, xr.Variable]:
    """Return all 62 channels, and the fluxes that they give."""
    variables: dict[str, xr.Variable] = {}
    for channel in CHANNELS:
        if channel.kind in ("telescope", "omni"):
            variables.update(_meped(words, channel))
        else:
            variables.update(_ted(words, channel, ted_factors(platform, channel.species, channel.look)))
    return variables


def _series(values: NDArray[Any], units: str, long_name: str) -> xr.Variable:
    return xr.Variable("time", values.astype(np.float32, copy=False), {"long_name": long_name, "units": units})


def _sibling(channel: ScienceChannel, kind: str, key: str = "") -> ScienceChannel:
    wanted = (kind, key, channel.species, channel.look)
    return next(other for other in CHANNELS if (other.kind, other.key, other.species, other.look) == wanted)


def _meped(words: InstrumentWords, channel: ScienceChannel) -> _NamedVariables:
    rate = words.counts(channel) / channel.seconds
    yield channel.name, _series(rate, "s-1", f"{channel.what} count rate")
    if channel.kind == "telescope":
        yield channel.name.replace("cps", "flux"), _meped_flux(rate, channel.key, channel.look)
    if channel.kind == "telescope" and channel.key == "p6":
        # Fast electrons count in P6, and can be told from protons only while P5 sees next to none.
        is_electrons = words.counts(_sibling(channel, "telescope", "p5")) < _P5_SPOILS_E4
        yield (
            f"mep_ele_tel{channel.look}_flux_e4",
            _meped_flux(np.where(is_electrons, rate, np.nan), "e4", channel.look),
        )


def _meped_flux(rate: NDArray[Any], key: str, look: int) -> xr.Variable:
    factor, energy = MEPED_FACTORS[key]
    units, where = ("cm-2 s-1 sr-1 keV-1", "at") if key in _DIFFERENTIAL else ("cm-2 s-1 sr-1", "above")
    species = "proton" if key[0] == "p" else "electron"
    long_name = f"MEPED {look} degree telescope {species} flux {where} {energy} keV"
    return _series(unless_saturated(rate) * np.float64(100 / factor), units, long_name)


def _ted(words: InstrumentWords, channel: ScienceChannel, factors: NDArray[np.float64]) -> _NamedVariables:
    name, what = channel.name, channel.what
    if channel.kind == "peak_band":
        attrs = {"long_name": f"{what} band with the most counts, from 0", "_FillValue": -1, "valid_range": [0, 15]}
        yield name, xr.Variable("time", words.band_index(channel), attrs)
        return
    counts, by_band = words.counts(channel), factors[2:]
    quantity = {"energy_flux": "energy-weighted counts", "background": "background counts in 3.2 s"}
    yield name, _series(counts, "count", f"{what} {quantity.get(channel.kind, 'counts in 0.2 s')}")
    counts = unless_saturated(counts)
    if channel.kind == "band":
        yield name.replace("cps", "flux"), _series(counts * by_band[int(channel.key) - 1], _BAND_FLUX, f"{what} flux")
    elif channel.kind == "peak":
        band = words.band_index(_sibling(channel, "peak_band"))
        flux = np.where(band >= 0, counts * by_band[band], np.nan)
        yield name.replace("cps", "flux"), _series(flux, _BAND_FLUX, f"{what} flux")
    elif channel.kind == "energy_flux":
        flux = counts * factors[("low", "hi").index(channel.key)]
        long_name = f"{what} energy flux, background not subtracted"
        yield name.replace("cps", "plus_bg"), _series(flux, "mW m-2 sr-1", long_name)
