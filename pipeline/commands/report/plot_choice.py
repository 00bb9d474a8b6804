"""Which picture suits a product: the one that it declares, or a guess from its CF attributes."""

from dataclasses import replace

import xarray as xr

from satarc.pipeline.registry import products
from satarc.readers.quicklook import Quicklook
from satarc.readers.variables import INDEXES, is_source

_APPEAL = {"image": 3, "map": 2}


class NoQuicklook(Exception):
    """There is nothing sensible to draw. The message says why."""


def look_for(product: str) -> Quicklook | None:
    """Return the picture that a product declares, or None if it is to be guessed."""
    declared = products()[product].quicklook if product in products() else "guess"
    if declared == "none":
        raise NoQuicklook("housekeeping, tables or undecoded data, which no one picture sums up")
    return None if declared == "guess" else declared


def appeal(product: str) -> int:
    """Rank a product by how much its picture shows at a glance: an image most, and housekeeping least."""
    try:
        look = look_for(product)
    except NoQuicklook:
        return 0
    return _APPEAL.get(look.kind, 1) if look else 1


def is_imagery(product: str) -> bool:
    return appeal(product) == _APPEAL["image"]


def fitted(look: Quicklook | None, dataset: xr.Dataset) -> Quicklook:
    """Keep to the variables that the store has. If it has none of them, guess."""
    if look and look.kind == "profile" and not _has_profile(look, dataset):
        return fitted(look.fallback, dataset)
    if look and (present := [name for name in look.variables.split() if name in dataset]):
        return replace(look, variables=" ".join(present))
    measured = [variable for variable in dataset.data_vars.values() if _is_measurement(variable)]
    # The largest is most likely the point of the product, and one with a standard name more than its neighbours.
    measured.sort(key=lambda v: (-v.size, "standard_name" not in v.attrs, v.attrs.get("units", "count") == "count"))
    for variable in measured:
        if guessed := guess(variable, dataset):
            return guessed
    raise NoQuicklook("no variable is an image, or a measurement with a position or a time")


def guess(variable: xr.DataArray, dataset: xr.Dataset) -> Quicklook | None:
    if variable.dims[-2:] in (("y", "x"), ("lat", "lon"), ("latitude", "longitude")):
        return Quicklook("image", str(variable.name))
    if position_of(variable, dataset):
        return Quicklook("map", str(variable.name))
    if clock_of(variable, dataset) is not None:
        return Quicklook("series", str(variable.name), across=str(variable.dims[1]) if variable.ndim > 1 else "")
    return None


def _has_profile(look: Quicklook, dataset: xr.Dataset) -> bool:
    name = next((name for name in look.variables.split() if name in dataset), None)
    if name is None or look.against not in dataset:
        return False
    return bool((is_within_limits(look, dataset[look.against]) & dataset[name].notnull()).any())


def is_within_limits(look: Quicklook, heights: xr.DataArray) -> xr.DataArray:
    return (heights >= look.limits[0]) & (heights <= look.limits[1]) if look.limits else heights.notnull()


def _is_measurement(variable: xr.DataArray) -> bool:
    return (
        variable.ndim > 0
        and variable.dtype.kind in "fiu"
        and not is_source(str(variable.name))
        and not {"flag_meanings", "sample_dimension", INDEXES} & variable.attrs.keys()
        and variable.attrs.get("units") not in ("degrees_north", "degrees_east")
    )


def _companions(variable: xr.DataArray, dataset: xr.Dataset) -> list[xr.DataArray]:
    """List what describes a variable's records, first those that it names as its coordinates."""
    names = [variable.dims[0], *variable.encoding.get("coordinates", "").split(), *dataset.variables]
    others = [name for name in dict.fromkeys(names) if name in dataset.variables]
    return [
        dataset[name]
        for name in others
        if variable.dims[0] in (dims := dataset.variables[name].dims) and set(dims) <= set(variable.dims)
    ]


def position_of(variable: xr.DataArray, dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return the longitude and the latitude."""
    companions = _companions(variable, dataset)
    lon, lat = (
        next((other for other in companions if other.attrs.get("standard_name") == name or _is_in(other, units)), None)
        for name, units in (("longitude", "degrees_east"), ("latitude", "degrees_north"))
    )
    return None if lon is None or lat is None else (lon, lat)


def _is_in(variable: xr.DataArray, units: str) -> bool:
    return bool(variable.attrs.get("units") == units)


def clock_of(variable: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray | None:
    return next(
        (other for other in _companions(variable, dataset) if other.ndim == 1 and other.dtype.kind == "M"), None
    )
