"""Reading a bounded number of values from a store, for one picture."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.pipeline.commands.report.geography import Geography, geography_of
from satarc.pipeline.commands.report.plot_choice import NoQuicklook, clock_of, is_within_limits, position_of
from satarc.readers.quicklook import Quicklook

PIXELS = 600
"""Along each side of an image."""
POINTS = 80_000
RECORDS = 200_000
"""More than a day at 1 Hz, so that no spike in such a series is stepped over."""
LINES = 5
_LONGEST_STRIP, _PART_OF_STRIP = 16, 4
"""Width over height. In its true shape a longer image would be a hairline, so only a part of it is drawn."""

Values = NDArray[Any]


class Quantity(NamedTuple):
    name: str
    units: str


class Side(NamedTuple):
    quantity: Quantity
    values: Values


@dataclass(frozen=True)
class Sample:
    quantity: Quantity
    notes: list[str]
    """Which variable this is, and what part of it."""


@dataclass(frozen=True)
class Image(Sample):
    values: Values
    x: Side
    y: Side
    geography: Geography
    time: str = ""
    """Of the scene, if it has one."""
    scale_from: Values | None = None
    """The values that the colour scale is fitted to, if not the image's own."""


@dataclass(frozen=True)
class Points(Sample):
    values: Values
    lon: Values
    lat: Values


@dataclass(frozen=True)
class Lines(Sample):
    times: Values
    lines: dict[str, Values]
    is_log: bool


@dataclass(frozen=True)
class Profile(Sample):
    values: Values
    times: Values
    y: Side


def read(look: Quicklook, dataset: xr.Dataset) -> Sample:
    variables = [dataset[name] for name in look.variables.split()]
    if look.kind == "series":
        return _lines(look, variables, dataset)
    if look.kind == "profile":
        return _profile(look, variables[0], dataset)
    *preferred, last = variables
    reader = _image if look.kind == "image" else _points
    for variable in preferred:
        try:
            return reader(look, variable, dataset)
        except NoQuicklook:
            continue
    return reader(look, last, dataset)


def spans_decades(values: Values) -> bool:
    """A logarithmic scale needs two powers of ten to mark."""
    powers = np.log10(values[values > 0])
    return powers.size > 0 and bool(np.floor(powers.max()) > np.ceil(powers.min()))


def _quantity(variable: xr.DataArray, name: str = "") -> Quantity:
    described = str(variable.attrs.get("long_name", variable.name)).partition(";")[0]
    name = name or (described if len(described) <= 36 else str(variable.name))
    return Quantity(name, str(variable.attrs.get("units", "")))


def _cut(look: Quicklook, variable: xr.DataArray, kept: Iterable[Hashable]) -> tuple[xr.DataArray, list[str]]:
    """Take one position along every other dimension, and say which."""
    if not variable.size:
        raise NoQuicklook(f"{variable.name} is empty")
    others = [dim for dim in variable.dims if dim not in {*kept}]
    at = {dim: min(look.at.get(str(dim), 0), variable.sizes[dim] - 1) for dim in others}
    return variable.isel(at), [_position_name(variable, dim, index) for dim, index in at.items()]


def _position_name(variable: xr.DataArray, dim: Hashable, index: int) -> str:
    for name in (f"{dim}_name", dim):
        if name in variable.coords and variable[name].dims == (dim,):
            value = variable[name].to_numpy()[index]
            return f"{np.datetime_as_string(value, 's')}Z" if isinstance(value, np.datetime64) else f"{dim} {value}"
    return f"{dim} {index}"


def _finite(variable: xr.DataArray) -> Values:
    values = variable.to_numpy().astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def completeness(dataset: xr.Dataset) -> Values:
    """Return the share of each scene that was received."""
    return dataset["completeness"].fillna(0).to_numpy() if "completeness" in dataset else np.ones(dataset.sizes["time"])


def _image(look: Quicklook, variable: xr.DataArray, dataset: xr.Dataset) -> Image:
    y, x = variable.dims[-2:]
    if variable.size and variable.dims[0] == "time":
        # A recording mostly ends within a scene, so take the last of the most complete.
        shares = completeness(dataset)
        at = {"time": len(shares) - 1 - int(np.argmax(shares[::-1])), **look.at}
        look = Quicklook("image", "", at=at, aspect=look.aspect)
    scene, notes = _cut(look, variable, (y, x))
    scene = scene.assign_coords({dim: np.arange(scene.sizes[dim]) for dim in (y, x) if dim not in scene.coords})
    window = {dim: _strided(0, scene.sizes[dim]) for dim in (y, x)}
    values = _finite(scene.isel(window))
    if np.isnan(values).all():
        raise NoQuicklook(f"every pixel that was read of {variable.name} is missing")
    rows, columns = (np.flatnonzero(~np.isnan(values).all(axis)) for axis in (1, 0))
    if (np.ptp(rows) + 1) * (np.ptp(columns) + 1) < values.size / 4:
        for dim, held in ((y, rows), (x, columns)):
            step = window[dim].step
            window[dim] = _strided(max((held[0] - 1) * step + 1, 0), min((held[-1] + 1) * step, scene.sizes[dim]))
        values = _finite(scene.isel(window))
        notes.append("cropped to the part with data")
    geography = geography_of(scene.isel(window), dataset, look.aspect)
    width, height = (float(np.ptp(scene[dim][window[dim]].to_numpy())) for dim in (x, y))
    if height and (length := width / height / geography.aspect) > _LONGEST_STRIP:
        held = np.arange(scene.sizes[x])[window[x]][~np.isnan(values).all(axis=0)]
        middle, half = held[len(held) // 2], math.ceil((window[x].stop - window[x].start) * _PART_OF_STRIP / length / 2)
        window[x] = _strided(max(middle - half, 0), min(middle + half, scene.sizes[x]))
        values, geography = _finite(scene.isel(window)), geography_of(scene.isel(window), dataset, look.aspect)
        notes.append("the middle of a narrow strip")
    notes.append(f"{scene.sizes[y]:,} by {scene.sizes[x]:,} pixels" + _thinned(window[y].step * window[x].step))
    x_side, y_side = (_side(scene[dim][window[dim]]) for dim in (x, y))
    time = str(scene["time"].to_numpy())[:19] if "time" in scene.coords and not scene["time"].ndim else ""
    notes = [str(variable.name), *notes]
    return Image(_quantity(variable, look.quantity), notes, values, x_side, y_side, geography, time)


def _side(coordinate: xr.DataArray) -> Side:
    name, units = _quantity(coordinate, str(coordinate.name))
    return Side(Quantity(name, "pixel" if units in ("", "1") else units), coordinate.to_numpy())


def _strided(start: int, stop: int) -> slice:
    return slice(int(start), int(stop), math.ceil((stop - start) / PIXELS))


def _thinned(step: int) -> str:
    return f", 1 in {step:,} drawn" if step > 1 else ""


def _points(look: Quicklook, variable: xr.DataArray, dataset: xr.Dataset) -> Points:
    if (position := position_of(variable, dataset)) is None:
        raise NoQuicklook(f"{variable.name} has no positions")
    field, notes = _cut(look, variable, (*position[0].dims, *position[1].dims))
    steps = dict.fromkeys(field.dims, 1)
    while math.prod((left := {dim: -(-field.sizes[dim] // steps[dim]) for dim in steps}).values()) > POINTS:
        # Thin a swath along and across alike, until one way has little left to give.
        dim = min(steps, key=lambda dim: (left[dim] < 32 and left[dim] < max(left.values()), steps[dim]))
        steps[dim] += 1
    window = {dim: slice(None, None, step) for dim, step in steps.items()}
    parts = xr.broadcast(
        *(xr.DataArray(part.variable.isel(window, missing_dims="ignore")) for part in (field, *position))
    )
    values, lon, lat = (part.to_numpy().astype(float).ravel() for part in parts)
    known = np.isfinite(values) & np.isfinite(lon) & (np.abs(lat) <= 90)
    if not known.any():
        raise NoQuicklook(f"no value of {variable.name} has a position")
    notes.append(f"{field.size:,} values" + _thinned(math.prod(steps.values())))
    return Points(
        _quantity(variable, look.quantity), [str(variable.name), *notes], *np.array([values, lon, lat])[:, known]
    )


def _profile(look: Quicklook, variable: xr.DataArray, dataset: xr.Dataset) -> Profile:
    if (clock := clock_of(variable, dataset)) is None:
        raise NoQuicklook(f"{variable.name} has no times")
    series, notes = _cut(look, variable, clock.dims)
    step, against = math.ceil(clock.size / POINTS), dataset[look.against]
    values, times, heights = _finite(series[::step]), clock[::step].to_numpy(), against[::step]
    shown = is_within_limits(look, heights).to_numpy() & ~np.isnan(values) & ~np.isnat(times)
    if not shown.any():
        raise NoQuicklook(f"no value of {variable.name} has a value of {look.against}")
    notes = [f"{variable.name} against {look.against}", *notes, f"{clock.size:,} records" + _thinned(step)]
    y = Side(_quantity(against), _finite(heights)[shown])
    return Profile(_quantity(variable, look.quantity), notes, values[shown], times[shown], y)


def _lines(look: Quicklook, variables: list[xr.DataArray], dataset: xr.Dataset) -> Lines:
    first = variables[0]
    if (clock := clock_of(first, dataset)) is None:
        raise NoQuicklook(f"{first.name} has no times")
    [along] = clock.dims
    window = {along: slice(None, None, math.ceil(clock.size / RECORDS) or 1)}
    lines, notes = {}, list[str]()
    for variable in variables:
        series, notes = _cut(look, variable.isel(window), (along, look.across))
        if look.across in series.dims:
            size = series.sizes[look.across]
            chosen = np.linspace(0, size - 1, min(size, LINES)).round().astype(int).tolist()
            for index, values in zip(chosen, _finite(series.isel({look.across: chosen})).T, strict=True):
                named = index < len(look.labels)
                lines[look.labels[index] if named else _position_name(series, look.across, index)] = values
        else:
            lines[str(variable.name)] = _finite(series)
    times = clock.isel(window).to_numpy()
    lines = {label: values[~np.isnat(times)] for label, values in lines.items()}
    if all(np.isnan(values).all() for values in lines.values()):
        raise NoQuicklook(f"every value of {first.name} is missing")
    notes.append(f"{clock.size:,} record{'s' * (clock.size > 1)}" + _thinned(window[along].step))
    every = np.concatenate(list(lines.values()))
    is_log = look.log and spans_decades(every)
    if is_log and (every <= 0).any():
        notes.append("zero and below are off the scale")
    names = [str(first.name)] if len(variables) == 1 else []
    return Lines(_quantity(first, look.quantity), [*names, *notes], times[~np.isnat(times)], lines, is_log)
