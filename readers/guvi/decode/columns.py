"""One file as the join sees it, whatever its container: columns that are read a run of records at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.guvi.times import TimeAxis

PER_FILE = ""
"""The axis of whatever a file holds once."""
TEXT = np.dtype(object)


class DamagedVariable(Exception):
    """The values of one variable are lost. The rest of the file may be intact."""


@dataclass(frozen=True)
class Column:
    axis: str
    dims: Mapping[str, int]
    """The dimensions of one record."""
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    read: Callable[[int, int], NDArray[Any]]
    """Give the records from one number up to another, along the first axis."""
    has_fills: bool = False
    """Whether an integer equal to `fill_of` its type is missing."""
    limit: float | None = None
    """The largest magnitude that a value can have. Any larger is a marker or damage."""

    def then(self, change: Callable[[NDArray[Any]], NDArray[Any]], **changes: Any) -> "Column":
        return replace(self, read=lambda first, stop: change(self.read(first, stop)), **changes)


@dataclass(frozen=True)
class FileColumns:
    columns: Mapping[str, Column]
    time_axes: Callable[[], Mapping[str, TimeAxis]]
    """By axis."""
    records_per_read: int
    """How many records to read at once."""
    release: Callable[[], None] = lambda: None
    """Let go of the records last read, so that a day's files do not each hold some."""
    warnings: list[str] = field(default_factory=list)
    """Complete once the time axes have been read."""
    damaged_variables: Callable[[], list[str]] = list
    """Name the variables that cannot be read whole. This may read the entire file."""


def fill_of(dtype: np.dtype[Any]) -> Any:
    """Return NaN, or NetCDF's default fill for an integer."""
    if dtype.kind == "i":
        return dtype.type(np.iinfo(dtype).min + 1)
    return dtype.type(np.iinfo(dtype).max) if dtype.kind == "u" else "" if dtype == TEXT else dtype.type(np.nan)


def in_memory(axis: str, values: NDArray[Any], attrs: Mapping[str, Any], *dims: str) -> Column:
    """Make a column of values that are already in memory."""
    sizes = dict(zip(dims, values.shape[1:], strict=True))
    return Column(axis, sizes, values.dtype, attrs, lambda first, stop: values[first:stop])


def text(octets: bytes) -> str:
    """Read a string that ends at its terminator or is padded with blanks."""
    return octets.partition(b"\0")[0].decode("utf-8", "backslashreplace").strip()
