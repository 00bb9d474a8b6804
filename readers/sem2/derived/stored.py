"""Deriving from a published day. A day is one chunk, and is derived whole, as `decode` does it."""

from functools import partial

import xarray as xr

from satarc.readers.contract import BadInput
from satarc.readers.derivation import DerivationInput, DerivedValues, Slices, StoreDerivation
from satarc.readers.sem2.derived.apply import derived
from satarc.readers.sem2.derived.variables import Derivation
from satarc.readers.variables import tiled

_EXAMPLES: dict[tuple[str, ...], dict[str, xr.Variable]] = {}
"""The variables of one record, which show how those of any day of that platform and version are described."""


def derive(store: DerivationInput, name: str) -> StoreDerivation:
    if (key := (name, store.attrs["platform"], store.attrs["product_version"])) not in _EXAMPLES:
        _EXAMPLES[key] = _derived(store, name, {"time": slice(0, 1)}).variables
    [count] = store.arrays["time"].shape
    variables = {own: tiled({"time": count}, one.dtype, (), one.attrs) for own, one in _EXAMPLES[key].items()}
    return StoreDerivation(variables, partial(_values, store, name))


def _values(store: DerivationInput, name: str, part: Slices) -> DerivedValues:
    variables, assumptions, warnings = _derived(store, name, {})
    arrays = {own: variable.to_numpy()[part["time"]] for own, variable in variables.items()}
    return DerivedValues(arrays, assumptions, warnings)


def _derived(store: DerivationInput, name: str, part: Slices) -> Derivation:
    series = {own: array for own, array in store.arrays.items() if array.dims == ("time",)}
    day = xr.Dataset({own: ("time", store.read(own, part), array.attrs) for own, array in series.items()})
    try:
        return derived(day, store.attrs["platform"], frozenset([name]))
    except KeyError as error:
        raise BadInput(f"it lacks the variable {error}") from error
