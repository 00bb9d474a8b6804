"""One store, opened for lazy reading."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.errors import SatarcError
from satarc.pipeline.output.published import STORE_FORMAT
from satarc.writers.backends import backend_of
from satarc.writers.schema import ChunkReader
from satarc.writers.storage import StorageError, StoragePath


class OpenStore:
    """It holds no open file, so it can be read from any thread or sent to another process."""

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
