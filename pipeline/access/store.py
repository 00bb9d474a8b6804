"""One store, opened for lazy reading."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.errors import SatarcError
from satarc.pipeline.output.published import STORE_FORMAT
from satarc.writers.backends import backend_of
from satarc.writers.schema import ArraySchema, ChunkReader
from satarc.writers.storage import LocalPath, StorageError, StoragePath
from satarc.writers.zarr_store import plain

PACKING = ("scale_factor", "add_offset", "_FillValue")
_STORES_AT_ONCE = 16
_Result = TypeVar("_Result")


class OpenStore:
    """It holds no open file, so it can be read from any thread or sent to another process.

    A join learns of a store's variables only through `schema`, `sizes`, `digest` and `chunks`.
    """

    def __init__(self, path: StoragePath, keep_alive: object = None) -> None:
        self.path, self._keep_alive = path, keep_alive
        self._stamp = self._current_stamp()
        try:
            self.attrs, self.schema = backend_of(path).read_schema(path)
            self.provenance: dict[str, Any] = json.loads(self.attrs["provenance"])
            is_later = self.attrs["satarc_format"] > STORE_FORMAT
        except (StorageError, OSError, ValueError, KeyError, TypeError) as error:
            raise SatarcError(f"{path} cannot be read ({error}); `satarc verify` finds all such stores") from error
        if is_later:
            raise SatarcError(f"{path} was written by a later satarc; upgrade to read it")
        self.sizes = {dim: n for array in self.schema.values() for dim, n in zip(array.dims, array.shape, strict=True)}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_keep_alive": None}

    @cached_property
    def form(self) -> bytes:
        """Equal for stores that are known to differ only in their values and in how many records they hold.

        What is worked out from a schema is worked out once for each form. Stores that describe their variables alike
        share the objects that hold the attributes, so nothing needs to be compared.
        """
        return np.array([id(array.attrs) for array in self.schema.values()]).tobytes()

    def digest(self, name: str) -> str:
        """Equal for variables that hold the same values."""
        return str(self.provenance["variable_digests"][name])

    def _current_stamp(self) -> tuple[int, float] | None:
        found = backend_of(self.path).root_file(self.path).stat()
        return found and (found.size, found.modified)

    @contextmanager
    def chunks(self, name: str) -> Iterator[ChunkReader]:
        """Give a function that reads a chunk of a variable, or returns None for one that is all fill."""
        try:
            with backend_of(self.path).chunk_reader(self.path, name, self.schema[name]) as read:
                yield read
        finally:
            # The chunks of a store that was removed would otherwise read as fill, and those of a new one as the old.
            if self._current_stamp() != self._stamp:
                raise SatarcError(f"{self.path} was rebuilt or removed after it was opened; open it again")

    def load(self, name: str) -> NDArray[Any]:
        array = self.schema[name]
        values = np.full(array.shape, array.fill, array.dtype)
        with self.chunks(name) as read:
            for position in array.grid():
                if (block := read(position)) is not None:
                    values[array.region(position)] = block
        return values


def side_by_side(
    function: Callable[..., _Result], stores: Sequence[OpenStore] | Sequence[StoragePath], *more: Iterable[Any]
) -> Iterator[_Result]:
    """Like `map`, but remote stores are read several at a time, as most of their time is spent in waiting."""
    if len(stores) < 2 or isinstance(stores[0].path if isinstance(stores[0], OpenStore) else stores[0], LocalPath):
        yield from map(function, stores, *more)
        return
    with ThreadPoolExecutor(_STORES_AT_ONCE) as threads:
        yield from threads.map(function, stores, *more)


def packing_of(array: ArraySchema) -> object:
    return array.dtype, *(str(plain(array.attrs.get(key))) for key in PACKING)


def unpacked(values: NDArray[Any], array: ArraySchema) -> NDArray[np.float64]:
    scaled = values * np.float64(array.attrs.get("scale_factor", 1)) + array.attrs.get("add_offset", 0)
    return np.where(values == array.attrs.get("_FillValue", np.nan), np.nan, scaled)
