"""Joining files into a day. Each grid keeps its own axis, and whatever a file holds once goes along `orbit`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage, Decoded, Partition, Tile, TileData
from satarc.readers.guvi import clocks
from satarc.readers.guvi.clocks import Clock
from satarc.readers.guvi.container import MAX_VARIABLE, unused
from satarc.readers.guvi.granule import PER_FILE, TEXT, Column, Granule, Unreadable, fill_of
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.guvi.vocabulary import LABELS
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


class Member(NamedTuple):
    source: Source
    orbit: Orbit
    open: Callable[[], AbstractContextManager[Granule]]
    """Must pickle."""


class _Rows(NamedTuple):
    """For each record of an axis: the member that it comes from, and its number there."""

    member: NDArray[np.int64]
    row: NDArray[np.int64]


@dataclass
class _Slot:
    """A variable of the day, large enough for any member's."""

    name: str
    """Of the column in each member."""
    axis: str
    dims: tuple[str, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    shapes: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """By member."""
    has_fills: bool = False
    shape: tuple[int, ...] = ()

    @property
    def record_size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def has_gaps(self, rows: _Rows) -> bool:
        return any(self.shapes.get(member) != self.shape for member in np.unique(rows.member).tolist())


class _Gathered(NamedTuple):
    arrays: dict[str, NDArray[Any]]
    damage: list[tuple[Source, Damage]]
    lost: dict[str, NDArray[np.intp]]
    """By variable, the records that could not be read."""


def join(partition: Partition, members: Sequence[Member], unit: str, *, shift_ties: bool) -> Decoded:
    """`members` come best first. `unit` names the dimension that has one step for each of them."""
    with ExitStack() as stack:
        granules = {number: stack.enter_context(member.open()) for number, member in enumerate(members)}
        return _Day(partition, members, granules, unit, shift_ties).decoded()


class _Day:
    def __init__(
        self, partition: Partition, members: Sequence[Member], granules: Mapping[int, Granule], unit: str, shift: bool
    ) -> None:
        self._partition, self._members, self._granules, self._unit = partition, members, granules, unit
        self._clocks = {number: granule.clocks() for number, granule in granules.items()}
        self._sources = np.array([partition.source_number(member.source) for member in members])
        self._variables: dict[str, xr.Variable] = {}
        self._coords: set[str] = set()
        self._tiles: list[Tile] = []
        self._damage: list[tuple[Source, Damage]] = []
        self._duplicates = 0
        axes = sorted({axis for found in self._clocks.values() for axis in found})
        self._rows = {axis: self._add_axis(axis, shift) for axis in axes}
        contributing = set(np.concatenate([rows.member for rows in self._rows.values()]).tolist())
        self._used = sorted(contributing, key=lambda number: (members[number].orbit.start, number))
        self._rows[PER_FILE] = self._add_files()

    def _add_axis(self, axis: str, shift_ties: bool) -> _Rows:
        """Choose one copy of each record: one in order before one that is not, then the better member's."""
        parts = [_records(n, found[axis], axis, shift_ties) for n, found in self._clocks.items() if axis in found]
        member, row, time, place, quality = np.concatenate(parts, axis=1)
        order = np.lexsort((row, member, quality & _OUT_OF_ORDER, place, time))
        order = order[(time[order] >= self._partition.start) & (time[order] < self._partition.stop)]
        is_first = np.ones(len(order), bool)
        is_first[1:] = (np.diff(time[order]) != 0) | (np.diff(place[order]) != 0)
        chosen = order[is_first]
        name = "time" if axis == "pixel" else axis
        self._duplicates += int((~is_first).sum()) if name == "time" else 0
        grid = axis.removeprefix("time").replace("_", " ").replace("gaim", "GAIM")
        self._variables |= {
            name: time_variable(axis, time[chosen], f"time on the{grid} grid" if name != "time" else "time"),
            f"{axis}_source": source_variable(axis, self._sources[member[chosen]]),
            f"{axis}_quality": xr.Variable(axis, quality[chosen].astype(np.uint8), dict(_QUALITY)),
        }
        self._coords.add(name)
        return _Rows(member[chosen], row[chosen])

    def _add_files(self) -> _Rows:
        unit, orbits = self._unit, [self._members[number].orbit for number in self._used]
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
        shortfalls = [next(iter(self._clocks[number].values())).shortfall for number in self._used]
        if any(shortfall is not None for shortfall in shortfalls):
            attrs = {"long_name": "file's span, less the time that its evenly stepped bins cover", "units": "s"}
            self._variables["time_shortfall"] = xr.Variable(
                unit, (np.array(shortfalls, float) / SECOND).astype("f4"), attrs
            )
        return _Rows(np.array(self._used, np.int64), np.zeros(len(self._used), np.int64))

    def _slots(self) -> dict[str, _Slot]:
        """Give each column a variable. One whose dimensions differ between members gets one for each form."""
        forms: dict[tuple[str, str, tuple[str, ...], Any], _Slot] = {}
        sizes: dict[str, int] = {}
        for number in sorted(self._used):
            for name, column in self._granules[number].columns.items():
                key = name, column.axis, tuple(column.dims), column.attrs.get("scale_factor")
                if key not in forms:
                    forms[key] = _Slot(name, column.axis, tuple(column.dims), column.dtype, dict(column.attrs))
                slot = forms[key]
                slot.shapes[number] = tuple(column.dims.values())
                slot.dtype, slot.has_fills = (
                    np.promote_types(slot.dtype, column.dtype),
                    slot.has_fills or column.has_fills,
                )
                sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in column.dims.items()}
        reserved = {*self._variables, *self._rows, self._unit, *(f"{dim}_name" for dim in LABELS)}
        slots: dict[str, _Slot] = {}
        for slot in forms.values():
            slots[unused(f"{slot.name}_stored" if slot.name in reserved else slot.name, slots)] = slot
        taken = reserved | slots.keys()
        dims = {dim: unused(f"n_{dim}", taken | sizes.keys()) if dim in taken else dim for dim in sizes}
        for name, slot in slots.items():
            slot.shape, slot.dims = tuple(sizes[dim] for dim in slot.dims), tuple(dims[dim] for dim in slot.dims)
            if slot.record_size > MAX_VARIABLE:
                raise BadInput(
                    f"{name} would pass the limit of {MAX_VARIABLE:,} bytes a record; leave out the odd file"
                )
            if slot.dtype.kind not in "iu":
                slot.attrs = {k: v for k, v in slot.attrs.items() if not k.startswith(("flag_", "_FillValue"))}
        for dim in LABELS.keys() & sizes.keys() & set(dims.values()):
            known = LABELS[dim]
            labels = np.array([known[n] if n < len(known) else f"unidentified_{n}" for n in range(sizes[dim])], TEXT)
            self._variables[f"{dim}_name"] = xr.Variable(dim, labels, {"long_name": f"name of the {dim}"})
            self._coords.add(f"{dim}_name")
        return slots

    def decoded(self) -> Decoded:
        slots = self._slots()
        for axis, rows in self._rows.items():
            own = {name: slot for name, slot in slots.items() if slot.axis == axis}
            wide = {name: slot for name, slot in own.items() if slot.record_size >= _WIDE_RECORD and slot.dtype != TEXT}
            if sum(slot.record_size for slot in wide.values()) * len(rows.row) > _TILE_BYTES:
                self._add_tiled(axis or self._unit, wide, rows)
                own = {name: slot for name, slot in own.items() if name not in wide}
            self._add_whole(axis or self._unit, own, rows)
        self._coords |= {name for name, slot in slots.items() if "standard_name" in slot.attrs}
        coords = {name: self._variables.pop(name) for name in sorted(self._coords)}
        return Decoded(
            xr.Dataset(self._variables, coords),
            tiles=self._tiles,
            warnings=list(self._warnings()),
            damage=list(dict.fromkeys(self._damage)),
            duplicates=self._duplicates,
        )

    def _add_whole(self, dim: str, slots: Mapping[str, _Slot], rows: _Rows) -> None:
        arrays, damage, lost = _gather(slots, rows, self._members, self._granules)
        self._damage += damage
        for name, slot in slots.items():
            values = arrays[name]
            is_integer = slot.dtype.kind in "iu"
            has_fills = is_integer and slot.has_fills and bool((values == fill_of(slot.dtype)).any())
            needs_fill = is_integer and (has_fills or name in lost or "_FillValue" in slot.attrs or slot.has_gaps(rows))
            attrs = slot.attrs | ({"_FillValue": fill_of(slot.dtype)} if needs_fill else {})
            self._variables[name] = xr.Variable((dim, *slot.dims), values, attrs)
            if name in lost and f"{dim}_quality" in self._variables:
                self._variables[f"{dim}_quality"].data[lost[name]] |= _LOST

    def _add_tiled(self, dim: str, slots: Mapping[str, _Slot], rows: _Rows) -> None:
        count = len(rows.row)
        step = _records_in(_TILE_BYTES, sum(slot.record_size for slot in slots.values()))
        for name, slot in slots.items():
            # The values are not known yet. A flag word gets no fill on suspicion, as xarray would make it a float.
            may_have_fills = slot.has_fills and "flag_masks" not in slot.attrs
            needs_fill = slot.dtype.kind in "iu" and (may_have_fills or slot.has_gaps(rows))
            attrs = slot.attrs | ({"_FillValue": fill_of(slot.dtype)} if needs_fill else {})
            sizes = {dim: count} | dict(zip(slot.dims, slot.shape, strict=True))
            chunks = (min(step, _records_in(_CHUNK_BYTES, slot.record_size)), *slot.shape)
            self._variables[name] = tiled(sizes, slot.dtype, chunks, attrs)
        for first in range(0, count, step):
            part = _Rows(rows.member[first : first + step].copy(), rows.row[first : first + step].copy())
            members = {number: self._members[number] for number in np.unique(part.member).tolist()}
            self._tiles.append(Tile({dim: first}, partial(_read_tile, slots, part, members)))

    def _warnings(self) -> Iterator[str]:
        for number in self._used:
            source, orbit, _ = self._members[number]
            yield from (f"{source.name}: {warning}" for warning in self._granules[number].warnings)
            if (clock := next(iter(self._clocks[number].values()))).is_compressed:
                subject = f"orbit {orbit.number}" if orbit.number else source.name
                yield (
                    f"{subject} has a compressed time axis, {(clock.shortfall or 0) / SECOND:,.0f} s shorter than its "
                    "header's span; the stored times are kept, and flagged in time_quality"
                )


def _records(member: int, clock: Clock, axis: str, shift_ties: bool) -> NDArray[np.int64]:
    """Return, for each dated record: the member, the row, the time, the place among equal times, and the flags."""
    row = np.flatnonzero(clock.is_sound)
    time, place = clock.time[row], np.zeros(len(row), np.int64)
    quality = np.full(len(row), _COMPRESSED * clock.is_compressed)
    if axis == "pixel":
        place = clocks.place_among_equals(time)
    else:
        quality |= _OUT_OF_ORDER * clocks.is_out_of_order(time)
        if shift_ties:
            shift = clocks.place_among_equals(time)
            time, quality = time + shift, quality | _SHIFTED * (shift > 0)
    return np.array([np.full(len(row), member), row, time, place, quality], np.int64)


def _records_in(size: int, record_size: int) -> int:
    """Return a power of two, so that every variable's chunks divide a tile."""
    return 1 << max((size // record_size).bit_length() - 1, 0)


def _read_tile(slots: Mapping[str, _Slot], rows: _Rows, members: Mapping[int, Member]) -> TileData:
    with ExitStack() as stack:
        granules = {number: stack.enter_context(member.open()) for number, member in members.items()}
        arrays, damage, _ = _gather(slots, rows, members, granules)
    return TileData(arrays, list(dict.fromkeys(damage)))


def _gather(
    slots: Mapping[str, _Slot],
    rows: _Rows,
    members: Mapping[int, Member] | Sequence[Member],
    granules: Mapping[int, Granule],
) -> _Gathered:
    arrays = {
        name: np.full((len(rows.row), *slot.shape), fill_of(slot.dtype), slot.dtype) for name, slot in slots.items()
    }
    gathered = _Gathered(arrays, [], {})
    for member, places, wanted in _batches(rows, granules):
        first, stop = int(wanted.min()), int(wanted.max()) + 1
        origin, target = _as_slice(wanted - first), _as_slice(places)
        for name, slot in slots.items():
            if member not in slot.shapes:
                continue
            column = granules[member].columns[slot.name]
            try:
                # Damaged bytes can be any float, signalling NaNs too.
                with np.errstate(all="ignore"):
                    values = _as_type(column.read(first, stop)[origin], column, slot.dtype)
                arrays[name][(target, *map(slice, values.shape[1:]))] = values
            except Unreadable as error:
                gathered.damage.append((members[member].source, Damage(0, 0, f"{slot.name!r} is lost: {error}")))
                gathered.lost[name] = np.append(gathered.lost.get(name, places[:0]), places)
    return gathered


def _batches(rows: _Rows, granules: Mapping[int, Granule]) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
    for member in np.unique(rows.member).tolist():
        places = np.flatnonzero(rows.member == member)
        batch = rows.row[places] // granules[member].batch
        for number in np.unique(batch).tolist():
            yield member, places[batch == number], rows.row[places[batch == number]]
        granules[member].release()


def _as_slice(numbers: NDArray[Any]) -> slice | NDArray[Any]:
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if (np.diff(numbers) == 1).all() else numbers


def _as_type(values: NDArray[Any], column: Column, dtype: np.dtype[Any]) -> NDArray[Any]:
    if values.dtype == dtype:
        return values
    converted = (values.astype(str) if dtype == TEXT else values).astype(dtype)
    if column.has_fills and column.dtype.kind in "iu":
        converted[values == fill_of(column.dtype)] = fill_of(dtype)
    return converted
