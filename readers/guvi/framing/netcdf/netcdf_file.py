"""GUVI's NetCDF products: their along-track grids, their times, and their variables as columns."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage
from satarc.readers.guvi import orbits, times
from satarc.readers.guvi.decode import aurora, vocabulary
from satarc.readers.guvi.decode.attributes import standard_attrs
from satarc.readers.guvi.decode.aurora import ZERO_IS_A_VALUE
from satarc.readers.guvi.decode.columns import PER_FILE, TEXT, Column, DamagedVariable, FileColumns, fill_of, text
from satarc.readers.guvi.framing.netcdf import classic, generations, netcdf4
from satarc.readers.guvi.framing.netcdf.container import Container, NetcdfVariable, unique_name
from satarc.readers.guvi.framing.netcdf.generations import AURORA, LEVEL_3, VERSION_13
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.hdf5 import SIGNATURE
from satarc.readers.layout import runs
from satarc.readers.source import Source
from satarc.readers.times import DAY, MILLISECOND, SECOND, from_day_of_year, iso
from satarc.readers.variables import safe_name

_CDF_EPOCH_OF_1970 = 62_167_219_200_000
_NEAR_THE_NODE = 2
_GUVI_NAME = re.compile(rb"TIMED_GUVI_L|GUVI_(im|si|sp)_")
_DIMS = {"nchan": "color", "numcolors": "color", "nimcolors": "color", "numrectificationtypes": "rectification"}
_ALIASES = {"sza": "solarzenithangle", "time": "time_stored"}
_USED_ATTRS = {"title", "long_name", "units", "_fillvalue", "missing_value", "scale_factor", "add_offset", "name"}


def is_netcdf(head: bytes) -> bool:
    return head.startswith((SIGNATURE, *classic.SIGNATURES))


def _container(source: Source) -> Container:
    return netcdf4.Netcdf4(source) if source.read(0, 8) == SIGNATURE else classic.Classic(source)


def recognise(source: Source, head: bytes) -> str | None:
    try:
        with closing(_container(source)) as file:
            return generations.generation(file.names, file.attrs, source.name)
    except BadInput:
        if _GUVI_NAME.search(head) or "guvi_" in source.name.lower():
            raise
        return None


@contextmanager
def opened(source: Source, kind: str) -> Iterator["NetcdfFile"]:
    with closing(_container(source)) as container:
        yield NetcdfFile(container, kind, source.name)


class NetcdfFile:
    def __init__(self, container: Container, kind: str, name: str) -> None:
        self.container, self._kind, self._name = container, kind, name
        self._variables = container.variables
        self.orbit = orbits.describe(container.attrs, name)
        self._warnings = list(orbits.conflicts(container.attrs, name, self.orbit))

    @property
    def product(self) -> str:
        if self._kind != VERSION_13:
            return "guvi-" + {AURORA: "l2b-aurora", LEVEL_3: "l3-on2"}.get(self._kind, self._kind)
        return f"guvi-{'l1c2' if self._is_coarse() else 'l1c'}-{'imaging' if self._is_imaging() else 'spect'}"

    def _is_imaging(self) -> bool:
        return any(dim.startswith("ncross") for variable in self._variables.values() for dim in variable.dims)

    def _spans_the_orbit(self) -> bool:
        """A spectrograph grid always does. An imaging grid may truly end early, so it must be back at the equator."""
        if not self._is_imaging():
            return True
        track = self._values("latitude_day", like="time_day")
        return track is not None and track.size > 2 and bool(np.abs(track[[0, -1]]).max() < _NEAR_THE_NODE)

    def _is_coarse(self) -> bool:
        """The two resolutions have the same attributes but for FILENAME. Their bins are 25 km and 100 km long."""
        pattern = r"(?i)L1C-(2-)?disk"
        if named := re.search(pattern, str(self.container.attrs.get("filename", ""))):
            return bool(named[1])
        sizes = self._values("alongpixelsize_day")
        if sizes is not None and sizes.size and np.isfinite(sizes.flat[0]):
            return bool(sizes.flat[0] > 40)
        named = re.search(pattern, self._name)
        return bool(named[1]) if named else "time_gaim_day" in self._variables

    @cached_property
    def _grids(self) -> dict[str, str]:
        """By axis, the variable that holds its times."""
        names = [name for name, variable in self._variables.items() if len(variable.dims) == 1]
        if self._kind == VERSION_13:
            times = sorted(name for name in names if re.fullmatch(r"time_(gaim_)?(day|night)(_auroral)?", name))
            return {"time" if name == "time_day" else name: name for name in times}
        wanted = {LEVEL_3: "fractional_doy", AURORA: None}.get(self._kind, "time")
        return {"time": wanted} if wanted and wanted in names else {}

    def _values(self, name: str, like: str = "") -> NDArray[np.float64] | None:
        """Read a numeric variable whole, if it is there, is intact, and has the shape of the one it is `like`."""
        variable = self._variables.get(name)
        if variable and variable.dtype.kind in "iuf" and (not like or variable.shape == self._variables[like].shape):
            with suppress(DamagedVariable), np.errstate(invalid="ignore"):
                values = np.asarray(np.ma.filled(variable.read(None, 0, 0).astype(np.float64), np.nan))
                return np.where(np.isin(values, self._markers(variable)), np.nan, values)
        return None

    @staticmethod
    def _markers(variable: NetcdfVariable) -> list[Any]:
        """Return the values that a variable declares as missing."""
        with suppress(DamagedVariable):
            attrs = variable.attrs()
            declared = [np.ravel(attrs[key]) for key in ("_fillvalue", "missing_value") if key in attrs]
            return [value for values in declared if values.dtype.kind in "iuf" for value in values]
        return []

    def _durations(self, name: str, unit: int) -> NDArray[np.int64]:
        values = self._values(name)
        return times.microseconds(np.full(self._variables[name].shape, -1) if values is None else values, unit)

    def time_axes(self) -> dict[str, TimeAxis]:
        if self._kind == VERSION_13:
            found = {axis: self._binned_time_axis(name) for axis, name in self._grids.items()}
            # Every grid of an orbit shares the fault, and the day grid measures it best.
            is_measurable = "time" in found and self._spans_the_orbit()
            shortfall = times.shortfall(found["time"], self.orbit) if is_measurable else None
            return {axis: time_axis._replace(shortfall=shortfall, is_binned=True) for axis, time_axis in found.items()}
        if self._kind == AURORA or (self._kind == LEVEL_3 and "fractional_doy" not in self.container.names):
            return {"time": TimeAxis(np.array([self._time_of_map()]), np.array([True]))}
        if not self._grids:
            return {}
        if self._kind == LEVEL_3:
            days, of_day = np.divmod(self._durations("fractional_doy", DAY), DAY)
            return {"time": times.validated(self.orbit, times.on_day(self.orbit, days, of_day))}
        units = ""
        with suppress(DamagedVariable):
            units = str(self._variables["time"].attrs().get("units", ""))
        of_day = self._durations("time", SECOND if vocabulary.cf_units(units) == "s" else MILLISECOND)
        day = self._values("doy", like="time")
        time = times.in_span(self.orbit, of_day) if day is None else times.on_day(self.orbit, day, of_day)
        return {"time": times.validated(self.orbit, time, of_day, has_day=day is not None)}

    def _binned_time_axis(self, name: str) -> TimeAxis:
        """The epoch decides. The seconds of the day are finer, and stand in where it is missing or absurd."""
        of_day = self._durations(name, SECOND)
        time = times.in_span(self.orbit, of_day)
        if (stored := self._values(name.replace("time", "time_epoch"), like=name)) is not None:
            epoch = times.microseconds(stored - _CDF_EPOCH_OF_1970, MILLISECOND)
            overrules = times.validated(self.orbit, epoch).is_dated & (np.abs(epoch - time) > 2 * MILLISECOND)
            time = np.where(overrules, epoch, time)
        return times.validated(self.orbit, time)

    def _time_of_map(self) -> int:
        """The stored time is a mean of seconds of the day, which is hours out for an orbit that crosses midnight."""
        parts = [self._values(name) for name in ("year", "doy", "time")]
        year, day, seconds = (part.item() if part is not None and part.size == 1 else np.nan for part in parts)
        if year in orbits.YEARS and 1 <= day <= 366 and 0 <= seconds < 2 * DAY / SECOND:
            stored = int(from_day_of_year(year, day, seconds * SECOND))
            if self.orbit.start <= stored <= self.orbit.stop:
                return stored
            self._warnings.append(f"its stored time, {iso(stored)}, lies outside the orbit, whose middle is used")
        return self.orbit.middle

    def undated(self, found: Mapping[str, TimeAxis]) -> Iterator[Damage]:
        for axis, name in self._grids.items():
            for first, stop in runs(~found[axis].is_dated):
                offset, size = self.container.extent(self._variables[name].dims[0], first, stop)
                reason = f"records {first:,} to {stop - 1:,} are left out: their {name} is not in the file's span"
                yield Damage(offset, size, reason)

    def columns(self) -> FileColumns:
        columns: dict[str, Column] = {}
        for name, variable in self._variables.items():
            renamed = f"{name}_stored" if name in self._grids.values() and self._kind == VERSION_13 else name
            renamed = vocabulary.cf_name(_ALIASES.get(renamed, renamed))
            try:
                columns[unique_name(renamed, columns)] = self._column(renamed, variable)
            except DamagedVariable as error:
                self._warnings.append(f"{name!r} is left out: {error}")
        if self._kind == AURORA:
            zero_is_empty = np.array_equal(self.container.attrs.get("no_data_in_bin_value", np.nan), 0)
            columns = aurora.masked(columns, zero_is_empty, self._warnings)
        file = self.container
        columns = vocabulary.complete(columns, file.attrs, has_junk=self._kind == VERSION_13)
        return FileColumns(
            columns, self.time_axes, file.records_per_read, file.release, self._warnings, file.damaged_variables
        )

    def _axis(self, name: str, variable: NetcdfVariable) -> tuple[str, int | None]:
        """Return the axis that a variable lies along, and which of its dimensions that is."""
        for position, dim in enumerate(variable.dims):
            if axes := [axis for axis, times in self._grids.items() if self._variables[times].dims == (dim,)]:
                own = next((axis for axis in reversed(axes) if axis.removeprefix("time") in name), axes[0])
                # Version 13 puts some night variables on the day grid's dimension, which has the same length.
                night = self._grids[own].replace("day", "night")
                twin = self._variables.get(night) if "night" in name and night in self._grids else None
                return (night if twin and twin.shape == (variable.shape[position],) else own), position
        return ("time" if self._kind == AURORA else PER_FILE), None

    def _column(self, name: str, variable: NetcdfVariable) -> Column:
        axis, position = self._axis(name, variable)
        stored_attrs = variable.attrs()
        attrs = self._attrs(name, stored_attrs)
        dtype, clean = self._cleaning(name, variable, stored_attrs, attrs)
        sizes = [
            pair for number, pair in enumerate(zip(variable.dims, variable.shape, strict=True)) if number != position
        ]
        is_char_array = variable.dtype == "S1" and bool(sizes) and position != len(variable.dims) - 1
        dims: dict[str, int] = {}
        for dim, size in sizes[: -1 if is_char_array else None]:
            if (dim, size) != ("single_var", 1):
                dims[unique_name(_DIMS.get(dim) or vocabulary.cf_name(dim), dims)] = size

        def read(first: int, stop: int) -> NDArray[Any]:
            values = variable.read(position, first, stop)
            values = values[np.newaxis] if position is None else np.moveaxis(values, position, 0)
            if is_char_array and values.shape[-1]:
                values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")
            if len(values) < stop - first or (is_char_array and not values.shape[-1]):
                raise DamagedVariable("it is shorter than its time axis")
            return clean(values).reshape(stop - first, *dims.values())

        has_fills = dtype.itemsize > 1 or bool({"_fillvalue", "missing_value"} & stored_attrs.keys())
        if dtype.kind not in "iu":
            attrs = {key: value for key, value in attrs.items() if not key.startswith("flag_")}
        if dtype == TEXT:
            attrs.pop("scale_factor", None)
        return Column(axis, dims, dtype, attrs, read, has_fills)

    def _attrs(self, name: str, stored: Mapping[str, Any]) -> dict[str, Any]:
        title, units = str(stored.get("title", "")) or str(stored.get("long_name", "")), str(stored.get("units", ""))
        attrs = dict(standard_attrs(self._kind, name, title, units))
        for key in sorted(stored.keys() - _USED_ATTRS):
            attrs[f"source_{safe_name(key)}"] = stored[key]
        return attrs

    def _cleaning(
        self, name: str, variable: NetcdfVariable, stored: Mapping[str, Any], attrs: Mapping[str, Any]
    ) -> tuple[np.dtype[Any], Callable[[NDArray[Any]], NDArray[Any]]]:
        """Return the type to publish, and the way to it from the stored values."""
        if variable.dtype.kind in "SO":
            return TEXT, np.frompyfunc(lambda item: text(item) if isinstance(item, bytes) else str(item), 1, 1)
        dtype = variable.dtype.newbyteorder("=")
        numbers = {key: value for key, value in stored.items() if isinstance(value, np.generic)}
        missing = self._markers(variable)
        scale, offset = float(numbers.get("scale_factor", 1)), float(numbers.get("add_offset", 0))
        is_packed = (scale, offset) != (1, 0) and "scale_factor" not in attrs
        no_data = self.container.attrs.get("no_data_in_bin_value")
        # A marker of 0 is a true value of a flag, a count or a coordinate. `aurora` knows better for the auroral maps.
        is_map = len(variable.dims) > 1 and not ZERO_IS_A_VALUE.search(name) and self._kind != AURORA
        if dtype.kind == "f" and isinstance(no_data, np.generic) and (no_data != 0 or is_map):
            missing.append(no_data)
        if is_packed and dtype.kind != "f":
            missing.append(fill_of(dtype))
        missing = [value for value in missing if value == value]
        # NetCDF's default fill is 9.97e36, and level 3 marks gaps with anything above 1e20.
        ceiling = 1e20 if self._kind == LEVEL_3 else 9.9e36
        if is_packed or dtype.kind == "f":
            dtype = np.promote_types(dtype, np.float32)
        elif dtype == np.int8 and ("flag_masks" in attrs or "dqi" in name):
            dtype = np.dtype(np.uint8)  # Classic NetCDF has only signed bytes, and bit 7 is in use.

        def clean(values: NDArray[Any]) -> NDArray[Any]:
            raw, lost = np.asarray(values), np.ma.getmask(values)
            result = (raw.astype(np.float64) * scale + offset if is_packed else raw).astype(dtype)
            gaps = [np.abs(result) > ceiling] if dtype.kind == "f" else []
            for gap in (*gaps, *(raw == value for value in missing), *([] if lost is np.ma.nomask else [lost])):
                np.putmask(result, gap, fill_of(dtype))
            return result

        return dtype, clean
