"""Joining files into a day. Each grid keeps its own axis, and whatever a file holds once goes along `orbit`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import xarray as xr

from satarc.readers.contract import Damage, Decoded, Partition, Tile
from satarc.readers.guvi import times
from satarc.readers.guvi.decode import copies, quality
from satarc.readers.guvi.decode.columns import PER_FILE, TEXT, FileColumns, fill_of
from satarc.readers.guvi.decode.gather import ChosenRows, DayVariable, InputFile, day_variables, gather, read_tile
from satarc.readers.guvi.decode.quality import Quality
from satarc.readers.guvi.decode.vocabulary import LABELS
from satarc.readers.source import Source
from satarc.readers.times import SECOND, as_datetime, iso
from satarc.readers.variables import source_variable, tiled, time_variable

_TILE_BYTES = 32 << 20
_CHUNK_BYTES = 4 << 20
_WIDE_RECORD = 256
_WARNED_OF = {
    Quality.FILES_DISAGREE: "another file has other values or times for the same moment",
    Quality.DATE_UNCERTAIN: "the span in its header does not settle their date",
}


def join(partition: Partition, inputs: Sequence[InputFile], unit: str) -> Decoded:
    """`inputs` come best first. `unit` names the dimension that has one step for each of them."""
    with ExitStack() as stack:
        opened = {number: stack.enter_context(file.open()) for number, file in enumerate(inputs)}
        return _Day(partition, inputs, opened, unit).decoded()


def left_out(old: InputFile, new: InputFile) -> str:
    return f"{old.source.name} is left out: {new.source.name} is a later version"


class _Day:
    def __init__(
        self, partition: Partition, inputs: Sequence[InputFile], opened: Mapping[int, FileColumns], unit: str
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
        self._rows = {axis: self._add_axis(axis) for axis in axes}
        contributing = set(np.concatenate([rows.file for rows in self._rows.values()]).tolist())
        self._used = sorted(contributing, key=lambda number: (inputs[number].orbit.start, number))
        self._rows[PER_FILE] = self._add_files()

    def _add_axis(self, axis: str) -> ChosenRows:
        time_axes = {number: found[axis] for number, found in self._time_axes.items() if axis in found}
        day = range(self._partition.start, self._partition.stop)
        rows, time, flags, dropped = copies.choose(axis, time_axes, self._inputs, self._opened, day)
        name = "time" if axis == "pixel" else axis
        self._duplicates += dropped if name == "time" else 0
        grid = axis.removeprefix("time").replace("_", " ").replace("gaim", "GAIM")
        self._variables |= {
            name: time_variable(axis, time, f"time on the{grid} grid" if name != "time" else "time"),
            f"{axis}_source": source_variable(axis, self._sources[rows.file]),
            f"{axis}_quality": xr.Variable(axis, flags.astype(np.uint8), dict(quality.ATTRS)),
        }
        self._coords.add(name)
        return rows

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

    def _add_labels(self, variables: Mapping[str, DayVariable]) -> None:
        sizes = {dim: size for own in variables.values() for dim, size in zip(own.dims, own.shape, strict=True)}
        for dim in sorted(LABELS.keys() & sizes.keys()):
            known = LABELS[dim]
            labels = np.array([known[n] if n < len(known) else f"unidentified_{n}" for n in range(sizes[dim])], TEXT)
            self._variables[f"{dim}_name"] = xr.Variable(dim, labels, {"long_name": f"name of the {dim}"})
            self._coords.add(f"{dim}_name")

    def decoded(self) -> Decoded:
        reserved = {*self._variables, *self._rows, self._unit, *(f"{dim}_name" for dim in LABELS)}
        variables = day_variables({number: self._opened[number] for number in sorted(self._used)}, reserved)
        self._add_labels(variables)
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
        warnings = list(self._warnings())
        self._coords |= {name for name, variable in variables.items() if "standard_name" in variable.attrs}
        coords = {name: self._variables.pop(name) for name in sorted(self._coords)}
        return Decoded(
            xr.Dataset(self._variables, coords),
            tiles=self._tiles,
            warnings=warnings,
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
                self._variables[f"{dim}_quality"].data[lost[name]] |= Quality.VALUES_LOST.value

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
            name, orbit = self._inputs[number].source.name, self._inputs[number].orbit
            yield from (f"{name}: {warning}" for warning in self._opened[number].warnings)
            axis, time_axis = next(iter(self._time_axes[number].items()))
            if time_axis.is_compressed:
                yield (
                    f"{f'orbit {orbit.number}' if orbit.number else name} has a compressed time axis, "
                    f"{(time_axis.shortfall or 0) / SECOND:,.0f} s shorter than its header's span; the stored times "
                    "are kept, and flagged in time_quality"
                )
            elif not self._partition.product.name.endswith("aurora") and (missing := times.early_end(orbit, time_axis)):
                yield (
                    f"{name}: its records end {missing / SECOND:,.0f} s before {iso(orbit.stop)[:19]}, where it says "
                    "that it stops; if it was cut short, fetch it again"
                )
            flags = self._variables[f"{axis}_quality"].values[self._rows[axis].file == number]
            for flag, cause in _WARNED_OF.items():
                if count := np.count_nonzero(flags & flag.value):
                    yield f"{name}: {count:,} of its records are flagged in {axis}_quality, because {cause}"
        yield from self._version_notices()

    def _version_notices(self) -> Iterator[str]:
        for number, old in enumerate(self._inputs):
            for new in (self._inputs[better] for better in self._used if better < number):
                if new.orbit.is_revision_of(old.orbit):
                    if number in self._used:
                        yield f"{old.source.name} is used only where {new.source.name}, a later version, has no data"
                    else:
                        yield left_out(old, new)
                    break


def _records_in(size: int, record_size: int) -> int:
    """Return a power of two, so that every variable's chunks divide a tile."""
    return 1 << max((size // record_size).bit_length() - 1, 0)
