"""Reading the chosen records of a day's files into its arrays, whole or a tile at a time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage, TileData
from satarc.readers.guvi.decode.columns import TEXT, Column, DamagedVariable, FileColumns, fill_of
from satarc.readers.guvi.framing.netcdf.container import MAX_VARIABLE, unique_name
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.source import Source


class InputFile(NamedTuple):
    source: Source
    orbit: Orbit
    open: Callable[[], AbstractContextManager[FileColumns]]
    """Must pickle."""
    records: int
    faults: int
    """How many items of damage the index found."""
    damaged: tuple[str, ...] = ()
    """The variables that cannot be read. They are looked for only where another file has the same orbit."""
    out_of_order: int = 0
    """How many of its times are out of order or off the cadence, likewise."""

    @property
    def defects(self) -> tuple[int, int, int]:
        return len(self.damaged), self.faults, self.out_of_order


class ChosenRows(NamedTuple):
    """For each record of an axis: the file that it comes from, and its number there."""

    file: NDArray[np.int64]
    row: NDArray[np.int64]


@dataclass
class DayVariable:
    """A variable of the day, large enough for any file's."""

    name: str
    """Of the column in each file."""
    axis: str
    dims: tuple[str, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    shapes: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """By file."""
    has_fills: bool = False
    shape: tuple[int, ...] = ()

    @property
    def record_size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def has_gaps(self, rows: ChosenRows) -> bool:
        return any(self.shapes.get(file) != self.shape for file in np.unique(rows.file).tolist())


class _Gathered(NamedTuple):
    arrays: dict[str, NDArray[Any]]
    damage: list[tuple[Source, Damage]]
    lost: dict[str, NDArray[np.intp]]
    """By variable, the records with values that could not be read or were out of range."""


def day_variables(opened: Mapping[int, FileColumns], reserved: set[str]) -> dict[str, DayVariable]:
    """Give each column a variable. One whose dimensions differ between files gets one for each form."""
    forms: dict[tuple[str, str, tuple[str, ...], Any], DayVariable] = {}
    sizes: dict[str, int] = {}
    for number, file in opened.items():
        for name, column in file.columns.items():
            key = name, column.axis, tuple(column.dims), column.attrs.get("scale_factor")
            if key not in forms:
                forms[key] = DayVariable(name, column.axis, tuple(column.dims), column.dtype, dict(column.attrs))
            variable = forms[key]
            variable.shapes[number] = tuple(column.dims.values())
            variable.dtype = np.promote_types(variable.dtype, column.dtype)
            variable.has_fills |= column.has_fills
            sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in column.dims.items()}
    variables: dict[str, DayVariable] = {}
    for variable in forms.values():
        name = f"{variable.name}_stored" if variable.name in reserved else variable.name
        variables[unique_name(name, variables)] = variable
    taken = reserved | variables.keys()
    dims = {dim: unique_name(f"n_{dim}", taken | sizes.keys()) if dim in taken else dim for dim in sizes}
    for name, variable in variables.items():
        variable.shape = tuple(sizes[dim] for dim in variable.dims)
        variable.dims = tuple(dims[dim] for dim in variable.dims)
        if variable.record_size > MAX_VARIABLE:
            raise BadInput(f"{name} would pass the limit of {MAX_VARIABLE:,} bytes a record; leave out the odd file")
        if variable.dtype.kind not in "iu":
            variable.attrs = {k: v for k, v in variable.attrs.items() if not k.startswith(("flag_", "_FillValue"))}
    return variables


def read_tile(variables: Mapping[str, DayVariable], rows: ChosenRows, inputs: Mapping[int, InputFile]) -> TileData:
    with ExitStack() as stack:
        opened = {number: stack.enter_context(file.open()) for number, file in inputs.items()}
        arrays, damage, _ = gather(variables, rows, inputs, opened)
    return TileData(arrays, list(dict.fromkeys(damage)))


def gather(
    variables: Mapping[str, DayVariable],
    rows: ChosenRows,
    inputs: Mapping[int, InputFile] | Sequence[InputFile],
    opened: Mapping[int, FileColumns],
) -> _Gathered:
    arrays = {
        name: np.full((len(rows.row), *variable.shape), fill_of(variable.dtype), variable.dtype)
        for name, variable in variables.items()
    }
    gathered = _Gathered(arrays, [], {})

    def note(file: int, name: str, places: NDArray[np.intp], reason: str) -> None:
        gathered.damage.append((inputs[file].source, Damage(0, 0, reason)))
        gathered.lost[name] = np.append(gathered.lost.get(name, places[:0]), places)

    for file, places, wanted in batches(rows, opened):
        first, stop = int(wanted.min()), int(wanted.max()) + 1
        origin, target = _as_slice(wanted - first), _as_slice(places)
        for name, variable in variables.items():
            if file not in variable.shapes:
                continue
            column = opened[file].columns[variable.name]
            try:
                # Damaged bytes can be any float, signalling NaNs too.
                with np.errstate(all="ignore"):
                    values = _as_type(column.read(first, stop)[origin], column, variable.dtype)
            except DamagedVariable as error:
                note(file, name, places, f"{variable.name!r} is lost: {error}")
                continue
            if column.limit and values.dtype.kind == "f" and (is_wrong := np.abs(values) > column.limit).any():
                values = np.where(is_wrong, np.nan, values)
                reason = f"{variable.name!r} has values beyond {column.limit} degrees, which are stored as missing"
                note(file, name, places[is_wrong.reshape(len(values), -1).any(axis=1)], reason)
            arrays[name][(target, *map(slice, values.shape[1:]))] = values
    return gathered


def batches(rows: ChosenRows, opened: Mapping[int, FileColumns]) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
    for file in np.unique(rows.file).tolist():
        places = np.flatnonzero(rows.file == file)
        batch = rows.row[places] // opened[file].records_per_read
        for number in np.unique(batch).tolist():
            yield file, places[batch == number], rows.row[places[batch == number]]
        opened[file].release()


def _as_slice(numbers: NDArray[Any]) -> slice | NDArray[Any]:
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if (np.diff(numbers) == 1).all() else numbers


def _as_type(values: NDArray[Any], column: Column, dtype: np.dtype[Any]) -> NDArray[Any]:
    if values.dtype == dtype:
        return values
    converted = (values.astype(str) if dtype == TEXT else values).astype(dtype)
    if column.has_fills and column.dtype.kind in "iu":
        converted[values == fill_of(column.dtype)] = fill_of(dtype)
    return converted
