"""Reading the chosen records of a day's files into its arrays, whole or a tile at a time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage, TileData
from satarc.readers.guvi.decode.columns import TEXT, Column, DamagedVariable, FileColumns, fill_of
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.source import Source


class InputFile(NamedTuple):
    source: Source
    orbit: Orbit
    open: Callable[[], AbstractContextManager[FileColumns]]
    """Must pickle."""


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
    """By variable, the records that could not be read."""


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
    for file, places, wanted in _batches(rows, opened):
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
                arrays[name][(target, *map(slice, values.shape[1:]))] = values
            except DamagedVariable as error:
                gathered.damage.append((inputs[file].source, Damage(0, 0, f"{variable.name!r} is lost: {error}")))
                gathered.lost[name] = np.append(gathered.lost.get(name, places[:0]), places)
    return gathered


def _batches(rows: ChosenRows, opened: Mapping[int, FileColumns]) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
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
