"""Joining files into a day. Each grid keeps its own axis, and whatever a file holds once goes along `orbit`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage, Decoded, Partition, Tile
from satarc.readers.duplicates import best_copies
from satarc.readers.guvi import times
from satarc.readers.guvi.decode.columns import PER_FILE, TEXT, FileColumns, fill_of
from satarc.readers.guvi.decode.gather import ChosenRows, DayVariable, InputFile, gather, read_tile
from satarc.readers.guvi.decode.vocabulary import LABELS
from satarc.readers.guvi.framing.netcdf.container import MAX_VARIABLE, unique_name
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.source import Source
from satarc.readers.times import SECOND, as_datetime
from satarc.readers.variables import flag_masks, source_variable, tiled, time_variable

_COMPRESSED, _OUT_OF_ORDER, _SHIFTED, _LOST = 1, 2, 4, 8
_QUALITY = {"long_name": "faults found in conversion"} | flag_masks(
    {
        _COMPRESSED: "time_axis_compressed",
        _OUT_OF_ORDER: "time_out_of_order",
        _SHIFTED: "time_shifted_by_microseconds",
        _LOST: "values_lost",
    }
)
_TILE_BYTES = 32 << 20
_CHUNK_BYTES = 4 << 20
_WIDE_RECORD = 256


def join(partition: Partition, inputs: Sequence[InputFile], unit: str, *, shift_ties: bool) -> Decoded:
    """`inputs` come best first. `unit` names the dimension that has one step for each of them."""
    with ExitStack() as stack:
        opened = {number: stack.enter_context(file.open()) for number, file in enumerate(inputs)}
        return _Day(partition, inputs, opened, unit, shift_ties).decoded()


class _Day:
    def __init__(
        self,
        partition: Partition,
        inputs: Sequence[InputFile],
        opened: Mapping[int, FileColumns],
        unit: str,
        shift: bool,
    ) -> None:
        self._partition, self._inputs, self._opened, self._unit = partition, inputs, opened, unit
        self._time_axes = {number: columns.time_axes() for number, columns in opened.items()}
        self._sources = np.array([partition.source_number(file.source) for file in inputs])
        self._variables: dict[str, xr.Variable] = {}
        self._coords: set[str] = set()
        self._tiles: list[Tile] = []
        self._damage: list[tuple[Source, Damage]] = []
        self._duplicates = 0
        axes = sorted({axis for found in self._time_axes.values() for axis in found})
        self._rows = {axis: self._add_axis(axis, shift) for axis in axes}
        contributing = set(np.concatenate([rows.file for rows in self._rows.values()]).tolist())
        self._used = sorted(contributing, key=lambda number: (inputs[number].orbit.start, number))
        self._rows[PER_FILE] = self._add_files()

    def _add_axis(self, axis: str, shift_ties: bool) -> ChosenRows:
        """Choose one copy of each record: one in order before one that is not, then the better file's."""
        parts = [_records(n, found[axis], axis, shift_ties) for n, found in self._time_axes.items() if axis in found]
        records = np.concatenate(parts, axis=1)
        is_in_day = (records[2] >= self._partition.start) & (records[2] < self._partition.stop)
        file, row, time, place, quality = records[:, is_in_day]
        chosen = best_copies((time, place), (quality & _OUT_OF_ORDER, file), np.zeros((len(row), 1), np.uint8))
        name = "time" if axis == "pixel" else axis
        self._duplicates += len(row) - len(chosen) if name == "time" else 0
        grid = axis.removeprefix("time").replace("_", " ").replace("gaim", "GAIM")
        self._variables |= {
            name: time_variable(axis, time[chosen], f"time on the{grid} grid" if name != "time" else "time"),
            f"{axis}_source": source_variable(axis, self._sources[file[chosen]]),
            f"{axis}_quality": xr.Variable(axis, quality[chosen].astype(np.uint8), dict(_QUALITY)),
        }
        self._coords.add(name)
        return ChosenRows(file[chosen], row[chosen])

    def _add_files(self) -> ChosenRows:
        unit, orbits = self._unit, [self._inputs[number].orbit for number in self._used]
        numbers = np.array([-1 if orbit.number is None else orbit.number for orbit in orbits], np.int32)
        unknown = {"_FillValue": -1} if (numbers < 0).any() else {}
        starts, stops = as_datetime([orbit.start for orbit in orbits]), as_datetime([orbit.stop for orbit in orbits])
        self._variables |= {
            f"{unit}_source": source_variable(unit, self._sources[self._used]),
            "orbit_number": xr.Variable(unit, numbers, {"long_name": "number of the file's first orbit"} | unknown),
            f"{unit}_start": xr.Variable(unit, starts, {"long_name": "start of the file's span"}),
            f"{unit}_stop": xr.Variable(unit, stops, {"long_name": "end of the file's span"}),
        }
        self._coords.add("orbit_number")
        shortfalls = [next(iter(self._time_axes[number].values())).shortfall for number in self._used]
        if any(shortfall is not None for shortfall in shortfalls):
            attrs = {"long_name": "file's span, less the time that its evenly stepped bins cover", "units": "s"}
            self._variables["time_shortfall"] = xr.Variable(
                unit, (np.array(shortfalls, float) / SECOND).astype("f4"), attrs
            )
        return ChosenRows(np.array(self._used, np.int64), np.zeros(len(self._used), np.int64))

    def _day_variables(self) -> dict[str, DayVariable]:
        """Give each column a variable. One whose dimensions differ between inputs gets one for each form."""
        forms: dict[tuple[str, str, tuple[str, ...], Any], DayVariable] = {}
        sizes: dict[str, int] = {}
        for number in sorted(self._used):
            for name, column in self._opened[number].columns.items():
                key = name, column.axis, tuple(column.dims), column.attrs.get("scale_factor")
                if key not in forms:
                    forms[key] = DayVariable(name, column.axis, tuple(column.dims), column.dtype, dict(column.attrs))
                variable = forms[key]
                variable.shapes[number] = tuple(column.dims.values())
                variable.dtype, variable.has_fills = (
                    np.promote_types(variable.dtype, column.dtype),
                    variable.has_fills or column.has_fills,
                )
                sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in column.dims.items()}
        reserved = {*self._variables, *self._rows, self._unit, *(f"{dim}_name" for dim in LABELS)}
        variables: dict[str, DayVariable] = {}
        for variable in forms.values():
            variables[
                unique_name(f"{variable.name}_stored" if variable.name in reserved else variable.name, variables)
            ] = variable
        taken = reserved | variables.keys()
        dims = {dim: unique_name(f"n_{dim}", taken | sizes.keys()) if dim in taken else dim for dim in sizes}
        for name, variable in variables.items():
            variable.shape, variable.dims = (
                tuple(sizes[dim] for dim in variable.dims),
                tuple(dims[dim] for dim in variable.dims),
            )
            if variable.record_size > MAX_VARIABLE:
                raise BadInput(
                    f"{name} would pass the limit of {MAX_VARIABLE:,} bytes a record; leave out the odd file"
                )
            if variable.dtype.kind not in "iu":
                variable.attrs = {k: v for k, v in variable.attrs.items() if not k.startswith(("flag_", "_FillValue"))}
        for dim in LABELS.keys() & sizes.keys() & set(dims.values()):
            known = LABELS[dim]
            labels = np.array([known[n] if n < len(known) else f"unidentified_{n}" for n in range(sizes[dim])], TEXT)
            self._variables[f"{dim}_name"] = xr.Variable(dim, labels, {"long_name": f"name of the {dim}"})
            self._coords.add(f"{dim}_name")
        return variables

    def decoded(self) -> Decoded:
        variables = self._day_variables()
        for axis, rows in self._rows.items():
            own = {name: variable for name, variable in variables.items() if variable.axis == axis}
            wide = {
                name: variable
                for name, variable in own.items()
                if variable.record_size >= _WIDE_RECORD and variable.dtype != TEXT
            }
            if sum(variable.record_size for variable in wide.values()) * len(rows.row) > _TILE_BYTES:
                self._add_tiled(axis or self._unit, wide, rows)
                own = {name: variable for name, variable in own.items() if name not in wide}
            self._add_whole(axis or self._unit, own, rows)
        self._coords |= {name for name, variable in variables.items() if "standard_name" in variable.attrs}
        coords = {name: self._variables.pop(name) for name in sorted(self._coords)}
        return Decoded(
            xr.Dataset(self._variables, coords),
            tiles=self._tiles,
            warnings=list(self._warnings()),
            damage=list(dict.fromkeys(self._damage)),
            duplicates=self._duplicates,
        )

    def _add_whole(self, dim: str, variables: Mapping[str, DayVariable], rows: ChosenRows) -> None:
        arrays, damage, lost = gather(variables, rows, self._inputs, self._opened)
        self._damage += damage
        for name, variable in variables.items():
            values = arrays[name]
            is_integer = variable.dtype.kind in "iu"
            has_fills = is_integer and variable.has_fills and bool((values == fill_of(variable.dtype)).any())
            needs_fill = is_integer and (
                has_fills or name in lost or "_FillValue" in variable.attrs or variable.has_gaps(rows)
            )
            attrs = variable.attrs | ({"_FillValue": fill_of(variable.dtype)} if needs_fill else {})
            self._variables[name] = xr.Variable((dim, *variable.dims), values, attrs)
            if name in lost and f"{dim}_quality" in self._variables:
                self._variables[f"{dim}_quality"].data[lost[name]] |= _LOST

    def _add_tiled(self, dim: str, variables: Mapping[str, DayVariable], rows: ChosenRows) -> None:
        count = len(rows.row)
        step = _records_in(_TILE_BYTES, sum(variable.record_size for variable in variables.values()))
        for name, variable in variables.items():
            # The values are not known yet. A flag word gets no fill on suspicion, as xarray would make it a float.
            may_have_fills = variable.has_fills and "flag_masks" not in variable.attrs
            needs_fill = variable.dtype.kind in "iu" and (may_have_fills or variable.has_gaps(rows))
            attrs = variable.attrs | ({"_FillValue": fill_of(variable.dtype)} if needs_fill else {})
            sizes = {dim: count} | dict(zip(variable.dims, variable.shape, strict=True))
            chunks = (min(step, _records_in(_CHUNK_BYTES, variable.record_size)), *variable.shape)
            self._variables[name] = tiled(sizes, variable.dtype, chunks, attrs)
        for first in range(0, count, step):
            part = ChosenRows(rows.file[first : first + step].copy(), rows.row[first : first + step].copy())
            inputs = {number: self._inputs[number] for number in np.unique(part.file).tolist()}
            self._tiles.append(Tile({dim: first}, partial(read_tile, variables, part, inputs)))

    def _warnings(self) -> Iterator[str]:
        for number in self._used:
            source, orbit, _ = self._inputs[number]
            yield from (f"{source.name}: {warning}" for warning in self._opened[number].warnings)
            if (time_axis := next(iter(self._time_axes[number].values()))).is_compressed:
                subject = f"orbit {orbit.number}" if orbit.number else source.name
                yield (
                    f"{subject} has a compressed time axis, {(time_axis.shortfall or 0) / SECOND:,.0f} s shorter than "
                    "its header's span; the stored times are kept, and flagged in time_quality"
                )


def _records(file: int, time_axis: TimeAxis, axis: str, shift_ties: bool) -> NDArray[np.int64]:
    """Return, for each dated record: the file, the row, the time, the place among equal times, and the flags."""
    row = np.flatnonzero(time_axis.is_dated)
    time, place = time_axis.time[row], np.zeros(len(row), np.int64)
    quality = np.full(len(row), _COMPRESSED * time_axis.is_compressed)
    if axis == "pixel":
        place = times.place_among_equals(time)
    else:
        quality |= _OUT_OF_ORDER * times.is_out_of_order(time)
        if shift_ties:
            shift = times.place_among_equals(time)
            time, quality = time + shift, quality | _SHIFTED * (shift > 0)
    return np.array([np.full(len(row), file), row, time, place, quality], np.int64)


def _records_in(size: int, record_size: int) -> int:
    """Return a power of two, so that every variable's chunks divide a tile."""
    return 1 << max((size // record_size).bit_length() - 1, 0)
