"""Adding the derivations that were asked for to a decoded day."""

from dataclasses import replace

import xarray as xr

from satarc.readers.contract import Decoded
from satarc.readers.sem2.derived.fluxes import fluxes
from satarc.readers.sem2.derived.magnetic import magnetic
from satarc.readers.sem2.derived.variables import Derivation


def with_derived(decoded: Decoded, platform: str, derive: frozenset[str]) -> Decoded:
    added = derived(decoded.dataset, platform, derive)
    return replace(
        decoded,
        dataset=decoded.dataset.assign(added.variables),
        assumptions=[*decoded.assumptions, *added.assumptions],
        warnings=[*decoded.warnings, *added.warnings],
    )


def derived(day: xr.Dataset, platform: str, derive: frozenset[str]) -> Derivation:
    """The flux into the atmosphere needs the pitch angles at the foot point, so "fluxes" brings "magnetic" with it."""
    result = Derivation({}, [], [])
    for derivation in (magnetic, fluxes) if "fluxes" in derive else (magnetic,) if "magnetic" in derive else ():
        added = derivation(day.assign(result.variables), platform)
        result.variables.update(added.variables)
        result.assumptions.extend(added.assumptions)
        result.warnings.extend(added.warnings)
    return result
