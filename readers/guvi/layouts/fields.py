"""How a packed table is declared.

The GUVI Data File Definitions give sizes but no offsets, and many of their totals are wrong, so offsets are the sums of
the fields. A field keeps the name that it has in the NetCDF files, where that is known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from math import prod
from typing import Any, Literal

import numpy as np

from satarc.readers.layout import Field, Layout
from satarc.readers.variables import LATITUDE, LONGITUDE

ByteOrder = Literal["<", ">"]


# To UDUNITS, "R" is the roentgen.
RAYLEIGH = "1e10 m-2 s-1"


ZERO_RADIANCE = 1 << 6


def item(
    name: str,
    kind: str,
    long_name: str = "",
    units: str = "",
    attrs: Mapping[str, Any] | None = None,
    /,
    **dims: int,
) -> Field:
    return Field(name, 0, kind, dims=dims, long_name=long_name, units=units, attrs=attrs or {})


def tenths(name: str, long_name: str, kind: str = "i2", /, **dims: int) -> Field:
    """Declare a "scaled integer (by a factor of 10)"."""
    return Field(name, 0, kind, dims=dims, long_name=long_name, units="percent", scale=0.1)


def position(latitude: str, longitude: str, of: str, **dims: int) -> list[Field]:
    return [
        item(latitude, "f4", f"latitude of {of}", "", LATITUDE, **dims),
        item(longitude, "f4", f"longitude of {of}", "", LONGITUDE, **dims),
    ]


def end_to_end(fields: Sequence[Field], byte_order: ByteOrder) -> Layout:
    *offsets, size = accumulate((np.dtype(f.kind).itemsize * prod(f.dims.values()) for f in fields), initial=0)
    placed = [replace(f, at=at) for f, at in zip(fields, offsets, strict=True)]
    return Layout(size=size, byte_order=byte_order, fields=placed)


@dataclass(frozen=True, kw_only=True)
class PackedLayout:
    """A kind of file: after the header, `per_file`; then records, each `per_record` followed by its cells."""

    name: str
    title: str
    mode: str = ""
    scan: str = ""
    region: str = ""
    """What the header says of such a file. Empty where it may say anything."""
    per_file: Sequence[Field] = ()
    per_record: Sequence[Field]
    per_cell: Sequence[Field] = ()
    cells: Mapping[str, int] = field(default_factory=dict)
    records: Literal["scans", "profiles", "pixels"] = "scans"

    @property
    def product(self) -> str:
        return f"guvi-{self.name}" if self.name.startswith("support") else f"guvi-{self.name}-packed"

    def dtype(self, byte_order: ByteOrder) -> np.dtype[np.void]:
        parts: list[Any] = [("record", end_to_end(self.per_record, byte_order).dtype)]
        if self.per_cell:
            parts.append(("cell", end_to_end(self.per_cell, byte_order).dtype, tuple(self.cells.values())))
        return np.dtype(parts)
