"""NetCDF classic files (CDF-1, CDF-2 and CDF-5), from Unidata's file format specification.

The NetCDF library wants a path or the whole file in memory, and reads zeros where a file is cut short.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage
from satarc.readers.guvi.framing.netcdf.container import (
    MAX_ATTRIBUTE,
    MAX_NAMES,
    Container,
    NetcdfVariable,
    attribute,
    check_sizes,
    unique_name,
)
from satarc.readers.source import CHUNK, Source

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

_MAX_HEADER = 1 << 20
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = dict(enumerate(map(np.dtype, ["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"]), 1))


class _ListedVariable(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    """It starts with 0 for a variable that has a part in every record."""
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    begin: int

    @property
    def is_record(self) -> bool:
        return self.shape[:1] == (0,)

    @property
    def size(self) -> int:
        return math.prod(self.shape[self.is_record :]) * self.dtype.itemsize


class _Header:
    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 4
        self._count_size, self._offset_size = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[data[3]]

    def fault(self, what: str) -> BadInput:
        return BadInput(f"its NetCDF header {what} at byte {self.at:,}; fetch the file again")

    def take(self, size: int) -> bytes:
        if self.at + size > len(self._data):
            raise self.fault(f"is cut short, damaged or longer than {_MAX_HEADER:,} bytes")
        data = self._data[self.at : self.at + size]
        self.at += _padded(size)
        return data

    def count(self) -> int:
        return int.from_bytes(self.take(self._count_size))

    def name(self) -> str:
        return self.take(self.count()).decode("utf-8", "replace").lower()

    def items(self, tag: int) -> range:
        found, count = int.from_bytes(self.take(4)), self.count()
        if (found != tag and count) or count > MAX_NAMES:
            raise self.fault(f"is damaged, or lists more than {MAX_NAMES:,} names")
        return range(count)

    def dtype(self) -> np.dtype[Any]:
        if (code := int.from_bytes(self.take(4))) not in _TYPES:
            raise self.fault("names an unknown type")
        return _TYPES[code]

    def attributes(self) -> dict[str, Any]:
        attrs = {}
        for _ in self.items(_ATTRIBUTES):
            name, dtype = self.name(), self.dtype()
            data = self.take(self.count() * dtype.itemsize)[:MAX_ATTRIBUTE]
            attrs[name] = attribute(np.array(data) if dtype.kind == "S" else np.frombuffer(data, dtype))
        return attrs

    def entry(self, dimensions: list[tuple[str, int]]) -> _ListedVariable:
        numbers = np.frombuffer(self.take(self.count() * self._count_size), f">u{self._count_size}").tolist()
        if any(number >= len(dimensions) for number in numbers):
            raise self.fault("names an unknown dimension")
        dims, shape = (tuple(dimensions[number][part] for number in numbers) for part in (0, 1))
        attrs, dtype, stated = self.attributes(), self.dtype(), self.count()
        entry = _ListedVariable(dims, shape, dtype, attrs, int.from_bytes(self.take(self._offset_size)))
        if not entry.size or (stated not in (entry.size, _padded(entry.size)) and stated < 0xFFFFFFFF):
            raise self.fault(f"gives {stated:,} bytes to a variable of {entry.size:,}")
        return entry


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class Classic(Container):
    def __init__(self, source: Source) -> None:
        self._source, self.damage = source, []
        if not (data := source.read(0, _MAX_HEADER)).startswith(SIGNATURES):
            raise BadInput("it does not start as a NetCDF file does; fetch the file again")
        header = _Header(data)
        self._stated_records = header.count()
        dimensions = [(header.name(), header.count()) for _ in header.items(_DIMENSIONS)]
        self.attrs = header.attributes()
        self._entries: dict[str, _ListedVariable] = {}
        for _ in header.items(_VARIABLES):
            name = unique_name(header.name(), self._entries)
            self._entries[name] = header.entry(dimensions)
        self.names, self._header_size = self._entries.keys(), header.at
        parts = [entry for entry in self._entries.values() if entry.is_record]
        self._record_dim = parts[0].dims[0] if parts else None
        self._record_size = parts[0].size if len(parts) == 1 else sum(_padded(entry.size) for entry in parts)
        self._fixed_end = max([header.at, *(e.begin + e.size for e in self._entries.values() if not e.is_record)])
        self._records_begin = parts[0].begin if parts else _padded(self._fixed_end)
        self.records_per_read = max(CHUNK // self._record_size, 1) if parts else self.records_per_read
        self._last_read = (0, 0), b""

    @cached_property
    def variables(self) -> Mapping[str, NetcdfVariable]:
        self._check_order()
        room = max(self._source.size - self._records_begin, 0) // self._record_size if self._record_size else 0
        count = min(self._stated_records, room)
        variables = {
            name: NetcdfVariable(
                entry.dims,
                shape := (count, *entry.shape[1:]) if entry.is_record else entry.shape,
                entry.dtype,
                partial(dict, entry.attrs),
                partial(self._read, entry, shape),
            )
            for name, entry in self._entries.items()
        }
        check_sizes(variables)
        self._account(count)
        return variables

    def _check_order(self) -> None:
        """Refuse offsets that would have one variable read another's bytes."""
        end = self._header_size
        for entry in sorted(self._entries.values(), key=lambda entry: (entry.is_record, entry.begin)):
            if entry.begin < end or (
                entry.is_record and not 0 <= entry.begin - self._records_begin <= self._record_size - entry.size
            ):
                raise BadInput(f"its NetCDF header puts two variables at byte {entry.begin:,}; fetch the file again")
            end = entry.begin + entry.size

    def _account(self, count: int) -> None:
        size, end = self._source.size, self._records_begin + count * self._record_size
        is_streamed = self._stated_records in (2**32 - 1, 2**64 - 1)
        if size < self._fixed_end or (self._record_size and count < self._stated_records and not is_streamed):
            stated = self._records_begin + self._stated_records * self._record_size
            reason = f"the file is cut short ({size:,} of {stated:,} bytes); what is whole was kept"
            self.damage.append(Damage(min(end, size), max(size - end, 0), reason))
        elif any(data.strip(b"\0") for _, data in self._source.chunks(end)):
            reason = "bytes after the last variable; if they were inserted earlier, the values after them are wrong"
            self.damage.append(Damage(end, size - end, reason))
        else:
            self.filler = max(size - end, 0)

    def damaged_variables(self) -> list[str]:
        size = self._source.size
        return [
            name for name, entry in self._entries.items() if not entry.is_record and entry.begin + entry.size > size
        ]

    def extent(self, dim: str, first: int, stop: int) -> tuple[int, int]:
        if dim != self._record_dim:
            return 0, 0
        return self._records_begin + first * self._record_size, (stop - first) * self._record_size

    def _read(
        self, entry: _ListedVariable, shape: tuple[int, ...], axis: int | None, first: int, stop: int
    ) -> NDArray[Any]:
        if not shape:
            return self._fixed(entry._replace(shape=(1,)), 0, 1).reshape(())
        rows = self._in_records if entry.is_record else self._fixed
        if axis == 0:
            return rows(entry, first, min(stop, shape[0]))
        whole = rows(entry, 0, shape[0])
        return whole if axis is None else whole[(slice(None),) * axis + (slice(first, stop),)]

    def _fixed(self, entry: _ListedVariable, first: int, stop: int) -> NDArray[Any]:
        row = entry.size // entry.shape[0]
        size = (stop - first) * row
        data = self._source.read(entry.begin + first * row, size)
        values = np.frombuffer(data.ljust(size, b"\0"), entry.dtype)
        if len(data) < size:
            values = np.ma.masked_array(values, np.arange(values.size) >= len(data) // entry.dtype.itemsize)
        return values.reshape(stop - first, *entry.shape[1:])

    def _in_records(self, entry: _ListedVariable, first: int, stop: int) -> NDArray[Any]:
        values = np.empty((stop - first, entry.size), np.uint8)
        at = entry.begin - self._records_begin
        for low in range(first, stop, self.records_per_read):
            high = min(low + self.records_per_read, stop)
            # The variables of a record are read in turn, and share one read.
            if self._last_read[0] != (low, high):
                self._last_read = (low, high), self._source.read(*self.extent(entry.dims[0], low, high))
            records = np.frombuffer(self._last_read[1], np.uint8).reshape(high - low, self._record_size)
            values[low - first : high - first] = records[:, at : at + entry.size]
        return values.view(entry.dtype).reshape(stop - first, *entry.shape[1:])

    def release(self) -> None:
        self._last_read = (0, 0), b""
