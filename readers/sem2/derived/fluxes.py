"""`--derive fluxes`: MEPED's errors, TED's energy fluxes, and the omnidirectional proton fluxes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from satarc.readers.sem2.calibration import MEPED_FACTORS
from satarc.readers.sem2.derived import omni, ted
from satarc.readers.sem2.derived.variables import Derivation, column, series, whole_percent

# The uncertainty of each geometric factor. Those of P1 and P5 are fitted to NCEI's processed files, which the published
# 14.96 and 2243.53 do not reproduce.
_FACTOR_ERRORS = {
    "p1": 14.97,
    "p2": 47.43,
    "p3": 167.5,
    "p4": 573.42,
    "p5": 2234.5,
    "p6": 0.18,
    "e1": 0.62,
    "e2": 0.32,
    "e3": 0.19,
    "e4": 0.40,
}


def fluxes(dataset: xr.Dataset, platform: str) -> Derivation:
    """`dataset` must hold the variables of `magnetic`."""
    variables = dict([*_meped_errors(dataset), *ted.energy_fluxes(dataset, platform), *omni.omni_fluxes(dataset)])
    assumptions = ["TED's background counts above 30 are discarded, as NCEI appears to do, and the rest interpolated."]
    weights = ted.background_weights(platform)
    if platform not in ted.BACKGROUND_WEIGHTS and np.isfinite(list(weights.values())).any():
        listed = ", ".join(f"{species} {look} {key} {weight:g}" for (species, look, key), weight in weights.items())
        assumptions.append(
            f"TED's background weights are not known for this platform, and are estimated from its band factors: "
            f"{listed}. Where the true weights are known, this method gives 0.84 to 1.10 of them."
        )
    return Derivation(variables, assumptions, [])


def _meped_errors(dataset: xr.Dataset) -> Iterator[tuple[str, xr.Variable]]:
    for look in (0, 90):
        for key, factor_error in _FACTOR_ERRORS.items():
            name = f"mep_{'pro' if key[0] == 'p' else 'ele'}_tel{look}_flux_{key}"
            # A telescope counts for 1 s, so its rate is its count.
            counts = column(dataset, f"mep_pro_tel{look}_cps_p6" if key == "e4" else name.replace("flux", "cps"))
            error = np.sqrt(1 / np.maximum(counts, 1) + (factor_error / MEPED_FACTORS[key][0]) ** 2)
            error = np.select([np.isnan(column(dataset, name)), counts == 0], [np.nan, 0], whole_percent(error))
            long_name = f"relative error of the {dataset[name].attrs['long_name']}"
            comment = (
                "From counting statistics and the geometric factor's uncertainty. It is 0 where nothing was counted."
            )
            yield f"{name}_err", series(error, "percent", long_name, comment)
