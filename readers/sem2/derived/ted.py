"""TED's energy fluxes with the background subtracted, and the energy flux into the atmosphere.

A detector counts its background once in 32 s. NCEI discards background counts above `_HIGHEST_BACKGROUND`, interpolates
the rest to give b, and subtracts W b from the energy-flux count. That is eight times too much: b is counted for 3.2 s,
a band for 0.2 s, and the bands' on-board weights add up to 2 W, so the background in the count is W b / 8 (Evans and
Greer, "POES Space Environment Monitor-2: Instrument Descriptions and Archive Data Documentation", sections 2.2 and
2.6). NCEI's names get NCEI's rule, and names with `_corrected` get the right one. Section 2.3 of the same document
gives the flux into the atmosphere.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from satarc.readers.sem2.calibration import ted_factors
from satarc.readers.sem2.channels import SPECIES, TED_RANGES
from satarc.readers.sem2.decode.counts import unless_saturated
from satarc.readers.sem2.derived.geometry import Floats
from satarc.readers.sem2.derived.variables import column, instants, series, whole_percent

_LOOKS = (0, 30)
_DETECTORS = tuple(product(SPECIES, _LOOKS, TED_RANGES))
BACKGROUND_WEIGHTS = {
    "noaa15": (18.75, 36.75, 18.75, 36.75, 13.75, 32.5, 19, 32.5),
    "noaa18": (26.25, 52.75, 18.75, 36.75, 13.75, 32.5, 13.75, 32.5),
    "noaa19": (26.25, 36.75, 18.75, 36.75, 13.75, 32.5, 10.25, 32.5),
}
"""W in the order of `_DETECTORS`, as read from NCEI's processed files."""
_HIGHEST_BACKGROUND = 30
_BAND_EDGES = {"low": np.geomspace(50, 1000, 9), "hi": np.geomspace(1000, 20_000, 9)}
_ERG_PER_EV = 1.602e-12


class _Rule(NamedTuple):
    suffix: str
    background_share: float
    description: str
    comment: str


_NCEI = _Rule(
    "",
    1,
    "by NCEI's rule",
    "NCEI's rule subtracts eight times the true background, so weak fluxes come out negative. Use the variable with "
    "_corrected in its name, unless you compare with NCEI's files.",
)
_CORRECTED = _Rule(
    "_corrected", 1 / 8, "corrected", "Use this one. Its background is an eighth of NCEI's, which is too large."
)


class _Flux(NamedTuple):
    value: Floats
    variance: Floats

    @property
    def error(self) -> Floats:
        """In percent, and 0 where the flux is 0."""
        return whole_percent(np.sqrt(self.variance) / np.where(self.value == 0, np.inf, np.abs(self.value)))

    def plus(self, other: "_Flux") -> "_Flux":
        return _Flux(self.value + other.value, self.variance + other.variance)


def estimated_weight(factors: Floats, energies: str) -> float:
    """Estimate W as half the sum of the weights that would turn the eight bands' counts into an energy flux."""
    which, edges, bands = list(TED_RANGES).index(energies), _BAND_EDGES[energies], np.arange(8)
    by_band = factors[2 + 8 * which + bands]
    is_known = np.isfinite(by_band)
    if not is_known.any():
        return np.nan
    # Some of NOAA-16's factors are not published. The factors fall geometrically from band to band.
    trend = np.exp(np.polyval(np.polyfit(bands[is_known], np.log(by_band[is_known]), 1), bands))
    energy = np.where(is_known, by_band, trend) * (edges[1:] + edges[:-1]) / 2 * np.diff(edges) * _ERG_PER_EV
    return round(float(energy.sum() / factors[which] / 2), 2)


def background_weights(platform: str) -> dict[tuple[str, int, str], float]:
    estimates = (estimated_weight(ted_factors(platform, species, look), key) for species, look, key in _DETECTORS)
    return dict(zip(_DETECTORS, BACKGROUND_WEIGHTS.get(platform) or estimates, strict=True))


def energy_fluxes(dataset: xr.Dataset, platform: str) -> Iterator[tuple[str, xr.Variable]]:
    """`dataset` must hold the pitch angles at the foot point."""
    angles = np.array([column(dataset, f"ted_alpha_{look}_foot") for look in _LOOKS])
    angles, time = np.minimum(angles, 180 - angles), instants(dataset)
    fluxes: dict[_Rule, dict[tuple[str, int, str], _Flux]] = {_NCEI: {}, _CORRECTED: {}}
    for (species, look, key), weight in background_weights(platform).items():
        factor = ted_factors(platform, species, look)[list(TED_RANGES).index(key)]
        name, background_name = f"ted_{species}_tel{look}_{key}_eflux", f"ted_{species}_eflux_bg_tel{look}_{key}"
        counts, samples = unless_saturated(column(dataset, f"{name}_cps")), column(dataset, f"{background_name}_cps")
        is_kept = samples <= _HIGHEST_BACKGROUND
        interpolated = np.interp(time, time[is_kept], samples[is_kept]) if is_kept.any() else np.full(len(time), np.nan)
        for rule, by_detector in fluxes.items():
            background = weight * rule.background_share * interpolated
            flux = _Flux(factor * (counts - background), factor**2 * (counts + background))
            by_detector[species, look, key] = flux
            what = f"TED {look} degree {SPECIES[species]} {TED_RANGES[key]} energy flux"
            yield from _with_error(name, "_error", flux, "mW m-2 sr-1", f"{what} less background", rule)
            long_name = f"background in the {what}, {rule.description}"
            yield background_name + rule.suffix, series(factor * background, "mW m-2 sr-1", long_name, rule.comment)
    for rule, by_detector in fluxes.items():
        yield from _atmosphere_variables(by_detector, angles, rule)


def _atmosphere_variables(
    fluxes: Mapping[tuple[str, int, str], _Flux], angles: Floats, rule: _Rule
) -> Iterator[tuple[str, xr.Variable]]:
    what, totals = "energy flux into the atmosphere", []
    for species, particle in SPECIES.items():
        by_range = {
            key: _into_atmosphere([fluxes[species, look, key] for look in _LOOKS], angles, rule) for key in TED_RANGES
        }
        totals.append(by_range["low"].plus(by_range["hi"]))
        for key, flux in (by_range | {"total": totals[-1]}).items():
            long_name = f"TED {particle} {TED_RANGES.get(key, '50 eV-20 keV')} {what}"
            yield from _with_error(f"ted_{species}_eflux_atmo_{key}", "_err", flux, "mW m-2", long_name, rule)
    yield from _with_error(
        "ted_total_eflux_atmo", "_err", totals[0].plus(totals[1]), "mW m-2", f"TED total {what}", rule
    )


def _into_atmosphere(detectors: list[_Flux], angles: Floats, rule: _Rule) -> _Flux:
    """Let each detector stand for the pitch angles nearest to its own. One with no angle is left out."""
    is_reversed = (angles[1] < angles[0]) | np.isnan(angles[0])
    (steep, steep_variance), (flat, flat_variance) = np.where(is_reversed, detectors[::-1], detectors)
    share = np.sin(np.radians(angles.mean(axis=0))) ** 2
    # NCEI's variance counts the flatter detector twice.
    flat_share = 1 + share**2 if rule is _NCEI else (1 - share) ** 2
    reaching = np.isfinite(angles).sum(axis=0)
    value = np.choose(reaching, [np.nan, steep, steep * share + flat * (1 - share)])
    variance = np.choose(reaching, [np.nan, steep_variance, steep_variance * share**2 + flat_variance * flat_share])
    return _Flux(np.pi * value, np.pi**2 * variance)


def _with_error(
    name: str, error_suffix: str, flux: _Flux, units: str, what: str, rule: _Rule
) -> Iterator[tuple[str, xr.Variable]]:
    name, what = name + rule.suffix, f"{what}, {rule.description}"
    yield name, series(flux.value, units, what, rule.comment)
    yield name + error_suffix, series(flux.error, "percent", f"relative error of the {what}", rule.comment)
