"""Adding the derivations that were asked for to a decoded day."""

from dataclasses import replace

from satarc.readers.contract import Decoded
from satarc.readers.sem2.derived.fluxes import fluxes
from satarc.readers.sem2.derived.magnetic import magnetic


def with_derived(decoded: Decoded, platform: str, derive: frozenset[str]) -> Decoded:
    """The flux into the atmosphere needs the pitch angles at the foot point, so "fluxes" brings "magnetic" with it."""
    for derivation in (magnetic, fluxes) if "fluxes" in derive else (magnetic,) if "magnetic" in derive else ():
        added = derivation(decoded.dataset, platform)
        decoded = replace(
            decoded,
            dataset=decoded.dataset.assign(added.variables),
            assumptions=[*decoded.assumptions, *added.assumptions],
            warnings=[*decoded.warnings, *added.warnings],
        )
    return decoded
