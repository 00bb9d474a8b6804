"""What a store holds, apart from its values. It is small, so it travels between the workers that share a store."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

CHUNK_BYTES = 2 << 20
_LIKE_THE_DATA = ("_FillValue", "missing_value", "flag_masks", "flag_values", "valid_range", "valid_min", "valid_max")


class Encoding(NamedTuple):
    """How the chunks of an array are stored in Zarr."""

    codec: str = "shuffle"
    """Or "bitshuffle", "delta" or "unshuffled"."""
    shard: tuple[int, ...] = ()
    """The shape of a file, in whole chunks. Empty if each chunk has a file of its own."""
    inner: tuple[int, ...] = ()
    """The shape of the pieces that a chunk is cut into within a shard, and that Zarr calls its chunks."""


@dataclass(frozen=True)
class ArraySchema:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    """A little-endian number, or `object` for text."""
    attrs: Mapping[str, Any]
    encoding: Encoding = Encoding()  # noqa: RUF009 (immutable)

    @property
    def is_text(self) -> bool:
        return self.dtype.kind == "O"

    @property
    def fill(self) -> Any:
        """The value of a chunk that was never written."""
        return "" if self.is_text else self.dtype.type(self.attrs.get("_FillValue", 0))

    def grid(self) -> Iterator[tuple[int, ...]]:
        """Yield the position of every chunk."""
        return product(*self.chunk_ranges())

    def chunk_ranges(self) -> list[range]:
        """Give the numbers of the chunks along each dimension."""
        return [range(-(-size // chunk)) for size, chunk in zip(self.shape, self.chunks, strict=True)]

    def origin(self, position: Sequence[int]) -> dict[str, int]:
        """Say where a chunk starts, by dimension."""
        return {dim: number * chunk for dim, number, chunk in zip(self.dims, position, self.chunks, strict=True)}

    def region(self, position: Sequence[int]) -> tuple[slice, ...]:
        sides = zip(position, self.chunks, self.shape, strict=True)
        return tuple(slice(number * chunk, min((number + 1) * chunk, size)) for number, chunk, size in sides)


Schema = Mapping[str, ArraySchema]
Position = tuple[int, ...]
"""The number of a chunk along each dimension."""


class ChunkReader(Protocol):
    def __call__(self, position: Position, part: Sequence[slice] = (), /) -> NDArray[Any] | None:
        """Give a chunk's values, or None if it holds nothing but fill. Those outside `part` may be left as fill."""


class Reopened(NamedTuple):
    """A published store, opened to be checked."""

    attrs: Mapping[str, Any]
    schema: Schema
    read: Callable[[str, tuple[int, ...]], NDArray[Any] | None]
    """Gives a variable's chunk, or None if it was never written."""


def typed_attrs(given: Mapping[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Give each attribute the type that CF asks of it, on a variable of some type."""
    attrs = dict(given)
    for key in attrs.keys() & _LIKE_THE_DATA:
        attrs[key] = np.asarray(attrs[key], dtype)[()]
    # Zarr's JSON attributes are always doubles; NetCDF gets doubles too, so that both unpack to the same values.
    for key in attrs.keys() & {"scale_factor", "add_offset"}:
        attrs[key] = float(attrs[key])
    if attrs.get("coordinates") == "":
        del attrs["coordinates"]
    return attrs


def default_chunks(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Split the leading dimensions until a chunk is near `CHUNK_BYTES`."""
    sides = [CHUNK_BYTES // (itemsize * max(math.prod(shape[axis + 1 :]), 1)) for axis in range(len(shape))]
    return fitted_chunks(sides, shape)


def fitted_chunks(chunks: Sequence[int], shape: Sequence[int]) -> tuple[int, ...]:
    """Make a chunk no larger than its array, and not empty."""
    return tuple(max(min(int(chunk), size), 1) for chunk, size in zip(chunks, shape, strict=True))
