"""The kinds of store, and which of them a path names."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from satarc.writers import netcdf, zarr_store
from satarc.writers.schema import ArraySchema, ChunkReader, Reopened, Schema
from satarc.writers.storage import StoragePath
from satarc.writers.store_files import ZIP_SUFFIX


class Backend(NamedTuple):
    """How to read one kind of store."""

    suffix: str
    root_file: Callable[[StoragePath], StoragePath]
    """Gives the one file that exists only once the store is whole, and that changes whenever the store does."""
    read_attrs: Callable[[StoragePath], dict[str, Any]]
    read_schema: Callable[[StoragePath], tuple[dict[str, Any], Schema]]
    reopen: Callable[[StoragePath], AbstractContextManager[Reopened]]
    chunk_reader: Callable[[StoragePath, str, ArraySchema], AbstractContextManager[ChunkReader]]


ZARR = Backend(
    ".zarr",
    lambda store: store / zarr_store.METADATA,
    zarr_store.read_attrs,
    zarr_store.read_schema,
    zarr_store.reopen,
    zarr_store.chunk_reader,
)
ZIP = ZARR._replace(suffix=ZIP_SUFFIX, root_file=lambda store: store)
NETCDF = Backend(".nc", lambda store: store, netcdf.read_attrs, netcdf.read_schema, netcdf.reopen, netcdf.chunk_reader)


def backend_of(store: StoragePath) -> Backend:
    return next((backend for backend in (NETCDF, ZIP) if store.name.endswith(backend.suffix)), ZARR)
