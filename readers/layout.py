"""Fixed records, declared once: the dtype, the CF attributes and the docs' tables all come from the declaration."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Field:
    name: str
    at: int
    """The first octet, as the format's document numbers it."""
    kind: str
    """A numpy type without its byte order, such as "u2" or "S42"."""
    _: KW_ONLY
    dims: Mapping[str, int] = field(default_factory=dict)
    long_name: str = ""
    """A field without one is for the decoder only, and `Layout.variables` leaves it out."""
    units: str = ""
    scale: float | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def variable(self, dim: str, stored: NDArray[Any]) -> xr.Variable:
        """Keep the values as they were sent; a scale becomes `scale_factor`."""
        attrs = {"long_name": self.long_name, "units": self.units, "scale_factor": self.scale}
        native = stored.astype(stored.dtype.newbyteorder("="))
        return xr.Variable((dim, *self.dims), native, {k: v for k, v in attrs.items() if v} | dict(self.attrs))


@dataclass(frozen=True, kw_only=True)
class Layout:
    size: int
    byte_order: Literal["<", ">"]
    first_octet: int = 0
    fields: Sequence[Field]

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype(
            {
                "names": [f.name for f in self.fields],
                "formats": [np.dtype((self.byte_order + f.kind, tuple(f.dims.values()))) for f in self.fields],
                "offsets": [f.at - self.first_octet for f in self.fields],
                "itemsize": self.size,
            }
        )

    def read(self, data: bytes | memoryview | NDArray[np.uint8]) -> NDArray[np.void]:
        """View the whole records at the start of `data`, or the rows of a (record, octet) array."""
        octets = np.ascontiguousarray(data).ravel() if isinstance(data, np.ndarray) else np.frombuffer(data, np.uint8)
        return octets[: len(octets) // self.size * self.size].view(self.dtype)

    def gather(self, octets: NDArray[np.uint8], offsets: NDArray[np.integer[Any]]) -> NDArray[np.void]:
        """Copy the records that start at `offsets`."""
        if not len(offsets):
            return np.zeros(0, self.dtype)
        # A record at every octet, as one opaque item, which numpy copies faster than a row or a structure.
        every = np.ndarray(len(octets) - self.size + 1, f"V{self.size}", np.ascontiguousarray(octets), strides=1)
        return np.asarray(every[offsets].view(self.dtype))

    def variables(self, records: NDArray[np.void], dim: str) -> dict[str, xr.Variable]:
        return {f.name: f.variable(dim, records[f.name]) for f in self.fields if f.long_name}


def bits(words: NDArray[Any], lowest: int, width: int = 1) -> NDArray[Any]:
    """Return a bit field, counting from the least significant bit as 0."""
    return np.asarray((words >> lowest) & ((1 << width) - 1))


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return (start, stop) of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def gaps(starts: ArrayLike, stops: ArrayLike, start: int, stop: int) -> list[tuple[int, int]]:
    """Return (start, stop) of each part of the range from `start` to `stop` that no record covers.

    The records come in the order of their `starts`. They may overlap, and may reach outside the range.
    """
    lows = np.maximum.accumulate(np.append(start, np.asarray(stops, np.int64)))
    highs = np.minimum(np.append(np.asarray(starts, np.int64), stop), stop)
    return list(zip(lows[lows < highs].tolist(), highs[lows < highs].tolist(), strict=True))
