"""Proton fluxes at 25, 50 and 100 MeV, from MEPED's four omnidirectional detectors.

Each detector counts all protons above its threshold. The rates are first separated into four energy ranges. With enough
counts, a power law is then fitted between each pair of neighbouring ranges. Otherwise one power law is put through the
lowest two, with a default slope unless they fall steeply. The outline and the thresholds are those of Machol,
"POES/MetOp SEM-2 OMNI Flux Algorithm Theory and Software Description" (2012), as known from a summary. The details were
fitted to NCEI's processed files.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.sem2.decode.counts import unless_saturated
from satarc.readers.sem2.derived.geometry import Floats
from satarc.readers.sem2.derived.variables import column, instants, series
from satarc.readers.times import SECOND
from satarc.readers.variables import flag_values

_ENERGIES = np.array([25, 50, 100])[:, None]
_EDGES = np.array([16.0, 35, 70, 140, 250])[:, None]
_LOW, _HIGH = _EDGES[:-1], _EDGES[1:]
_CENTRES = np.sqrt(_LOW * _HIGH)
# Within its own range, a detector's response in cm2 sr is a factor times a power of the energy in MeV.
_RESPONSES, _RESPONSE_POWERS = np.array([[1.4, 1.4, 488.5, 5225.2], [0, 0, -1.2383, -1.5487]])[:, :, None]

_FULL_FIT, _DEFAULT_SLOPE, _TWO_POINTS = range(3)
_FULL_FIT_RATE, _FULL_FIT_LOW_RATE, _TWO_POINT_RATE = 25, 1, 0.01
_STEEPEST, _DEFAULT_GAMMA = 8, -2.9
_ROUNDS = 3
_OLDEST_SAMPLE = 9 * SECOND
"""P8 and P9 come every 4 s, so this bridges one lost sample but no gap."""


def omni_fluxes(dataset: xr.Dataset) -> Iterator[tuple[str, xr.Variable]]:
    time = instants(dataset)
    p6, p7, p8, p9 = (
        unless_saturated(column(dataset, f"mep_omni_cps_p{number}") * seconds) / seconds
        for number, seconds in ((6, 2), (7, 2), (8, 4), (9, 4))
    )
    flux, gamma, flag = fit(np.array([p6, p7, _latest_earlier(p8, time), _latest_earlier(p9, time)]))
    for number, energy in enumerate(_ENERGIES.ravel()):
        long_name = f"MEPED omnidirectional proton flux at {energy} MeV"
        yield f"mep_omni_flux_p{number + 1}", series(flux[number], "cm-2 s-1 sr-1 MeV-1", long_name)
        ranges = " and ".join(f"{_LOW[at, 0]:g}-{_HIGH[at, 0]:g}" for at in (number, number + 1))
        long_name = f"exponent of the omnidirectional proton spectrum between the ranges {ranges} MeV"
        yield f"mep_omni_gamma_p{number + 1}", series(gamma[number], "1", long_name)
    meanings = flag_values({_FULL_FIT: "full_fit", _DEFAULT_SLOPE: "default_slope", _TWO_POINTS: "two_point_slope"})
    attrs = {"long_name": "kind of fit behind the omnidirectional fluxes", "_FillValue": -1} | meanings
    yield "mep_omni_flux_flag_fit", xr.Variable("time", flag, attrs)


def _latest_earlier(rate: Floats, time: NDArray[np.int64]) -> Floats:
    """NCEI never uses a record's own P8 or P9."""
    rows = np.arange(len(rate))
    latest = np.append(-1, np.maximum.accumulate(np.where(np.isnan(rate), -1, rows)))[:-1]
    return np.where((latest >= 0) & (time - time[latest] <= _OLDEST_SAMPLE), rate[latest], np.nan)


def fit(rates: Floats) -> tuple[Floats, Floats, NDArray[np.int8]]:
    """From rows of P6 to P9 a second, return three rows of fluxes, three of exponents, and the kind of fit."""
    # Each factor is the ratio of two detectors' responses over a range, for the default spectrum.
    third = rates[2] - 0.46159 * rates[3]
    second = rates[1] - 0.68397 * third - 0.33439 * rates[3]
    separated = np.array([rates[0] - 0.95606 * second - 0.35500 * third, second, third, rates[3]])
    flux, gamma, flag = _simple_fit(np.maximum(separated, 0))
    is_bright = (rates.sum(axis=0) >= _FULL_FIT_RATE) & (separated[:3].sum(axis=0) >= _FULL_FIT_LOW_RATE)
    rows = np.flatnonzero(is_bright & (separated > 0).all(axis=0))
    full_flux, full_gamma = _full_fit(separated[:, rows])
    is_good = (np.abs(full_gamma) <= _STEEPEST).all(axis=0) & (full_gamma[2] <= 0)
    rows = rows[is_good]
    flux[:, rows], gamma[:, rows], flag[rows] = full_flux[:, is_good], full_gamma[:, is_good], _FULL_FIT
    is_missing = np.isnan(rates).any(axis=0)
    gamma[:, is_missing], flag[is_missing] = np.nan, -1
    return flux, gamma, flag


def _differential(separated: Floats, energies: Floats) -> Floats:
    return np.asarray(separated / (_RESPONSES * energies**_RESPONSE_POWERS * (_HIGH - _LOW)))


def _simple_fit(separated: Floats) -> tuple[Floats, Floats, NDArray[np.int8]]:
    low, high = _differential(separated, _CENTRES)[:2]
    has_slope = (separated[:2] > _TWO_POINT_RATE).all(axis=0) & (low > 2 * high)
    gamma = np.full(len(low), _DEFAULT_GAMMA)
    gamma[has_slope] = np.log(high[has_slope] / low[has_slope]) / np.log(_CENTRES[1] / _CENTRES[0])
    flux = (low * (_ENERGIES / _CENTRES[0]) ** gamma + high * (_ENERGIES / _CENTRES[1]) ** gamma) / 2
    return flux, np.tile(gamma, (3, 1)), np.where(has_slope, _TWO_POINTS, _DEFAULT_SLOPE).astype(np.int8)


def _full_fit(separated: Floats) -> tuple[Floats, Floats]:
    """The energy that stands for a range depends on the slope, and the slope on those energies, so repeat."""
    energies = _CENTRES
    for done in range(_ROUNDS + 1):
        fluxes = _differential(separated, energies)
        gamma = np.diff(np.log(fluxes), axis=0) / np.diff(np.log(energies), axis=0)
        if done < _ROUNDS:
            energies = (_mean_energies(gamma[[0, 0, 1, 2]]) + _mean_energies(gamma[[0, 1, 2, 2]])) / 2
    # NCEI takes the flux at 50 MeV from the lowest power law too.
    laws = [0, 0, 1]
    return fluxes[laws] * (_ENERGIES / energies[laws]) ** gamma[laws], gamma


def _mean_energies(gamma: Floats) -> Floats:
    """Return the energy at which a detector's rate per MeV equals its mean over the range."""
    power = gamma + _RESPONSE_POWERS
    # The formula has no value at powers of exactly 0 and -1, but is smooth through them.
    power = np.where((np.abs(power) < 1e-6) | (np.abs(power + 1) < 1e-6), power + 2e-6, power)
    return np.asarray(_LOW * (((_HIGH / _LOW) ** (power + 1) - 1) / ((power + 1) * (_HIGH / _LOW - 1))) ** (1 / power))
