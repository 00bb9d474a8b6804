"""Reading the stored variables, and describing the derived ones."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray


class Derivation(NamedTuple):
    variables: dict[str, xr.Variable]
    assumptions: list[str]
    warnings: list[str]


def series(values: NDArray[Any], units: str, long_name: str, comment: str = "") -> xr.Variable:
    attrs = {"long_name": long_name, "units": units} | ({"comment": comment} if comment else {})
    return xr.Variable("time", values.astype(np.float32), attrs)


def instants(dataset: xr.Dataset) -> NDArray[np.int64]:
    return dataset["time"].to_numpy().astype("datetime64[us]").astype(np.int64)


def column(dataset: xr.Dataset, name: str) -> NDArray[np.float64]:
    return dataset.variables[name].to_numpy().astype(np.float64)


def whole_percent(share: NDArray[np.float64]) -> NDArray[np.float64]:
    """Round as NCEI does, with halves going up."""
    return np.floor(100 * share + 0.5)
