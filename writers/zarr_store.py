"""Zarr v3 stores, written chunk by chunk from any number of workers.

The metadata and chunks are written here rather than through zarr-python, which costs several milliseconds a variable
and cannot hand back the digest of each chunk. The tests read every store with zarr-python and xarray.
"""

import base64
import hashlib
import json
import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.writers import chunk_packing, compression, shards, zarr_chunks
from satarc.writers.schema import ArraySchema, ChunkReader, Position, Reopened, Schema
from satarc.writers.storage import StoragePath
from satarc.writers.store_files import StoreFiles, check_zip, fetched, open_files, write_zip
from satarc.writers.store_layout import with_recorded_layout
from satarc.writers.zarr_schema import parse_root

METADATA = "zarr.json"
_ENCODER = json.JSONEncoder(allow_nan=False, check_circular=False, separators=(",", ":"))

ChunkDigests = dict[Position, bytes]
"""Of the chunks that hold more than fill."""


def write_chunks(
    store: StoragePath, name: str, array: ArraySchema, values: NDArray[Any], origin: Mapping[str, int]
) -> Iterator[tuple[Position, bytes, bytes]]:
    """Write values that cover whole chunks, yielding each chunk's position, digest and bytes.

    A chunk of nothing but fill gets no file, and is not yielded.
    """
    if values.dtype != array.dtype:
        raise ValueError(f"{name}: a tile of {values.dtype} for a variable of {array.dtype}")
    starts = [origin.get(dim, 0) for dim in array.dims]
    ranges = []
    for start, size, chunk, whole in zip(starts, values.shape, array.chunks, array.shape, strict=True):
        stop = start + size
        if start % chunk or stop > whole or (stop % chunk and stop < whole):
            raise ValueError(f"{name}: a tile from {start} to {stop} does not cover whole chunks of {chunk}")
        ranges.append(range(start // chunk, -(-stop // chunk)))
    for position in product(*ranges):
        inside = (slice(s.start - at, s.stop - at) for s, at in zip(array.region(position), starts, strict=True))
        block = np.asarray(values[tuple(inside)], array.dtype)
        if not chunk_packing.is_fill(block, array):
            digest, packed = chunk_packing.pack(block, array)
            zarr_chunks.staged_chunk(store, name, array, position).write(packed)
            yield position, digest, packed


def read_chunk(
    files: StoreFiles, name: str, array: ArraySchema, position: Position, part: Sequence[slice] = ()
) -> NDArray[Any] | None:
    if (values := zarr_chunks.read_values(files, name, array, position, part)) is None:
        return None
    inside = tuple(slice(side.stop - side.start) for side in array.region(position))
    return np.asarray(values[inside], array.dtype)


@contextmanager
def chunk_reader(store: StoragePath, name: str, array: ArraySchema) -> Iterator[ChunkReader]:
    yield partial(read_chunk, open_files(store), name, array)


def chunk_digest(block: NDArray[Any], array: ArraySchema) -> bytes | None:
    """Return what `write_chunks` recorded for these values."""
    return (
        None if chunk_packing.is_fill(block, array) else hashlib.sha256(chunk_packing.serialise(block, array)).digest()
    )


def variable_digest(array: ArraySchema, chunks: ChunkDigests) -> str:
    """Digest a variable's type, shape and values, whatever the file format and the compression."""
    digest = hashlib.sha256(json.dumps([array.dtype.name, array.dims, array.shape, array.chunks]).encode())
    for position in sorted(chunks):
        digest.update(zarr_chunks.chunk_key(position).encode() + chunks[position])
    return digest.hexdigest()


def write_metadata(store: StoragePath, schema: Schema, attrs: Mapping[str, Any]) -> None:
    for key, data in _metadata_files(schema, attrs).items():
        (store / key).write(data)


def write_as_zip(
    target: StoragePath,
    store: StoragePath,
    schema: Schema,
    attrs: Mapping[str, Any],
    written: Mapping[str, Iterable[Position]],
) -> None:
    """Put the chunks of a store, and then its metadata, in one file."""
    keys = sorted({zarr_chunks.file_key(name, array, at) for name, array in schema.items() for at in written[name]})
    write_zip(target, chain(((key, (store / key).read()) for key in keys), _metadata_files(schema, attrs).items()))


def read_attrs(store: StoragePath) -> dict[str, Any]:
    return dict(json.loads(open_files(store).require(METADATA))["attributes"])


def read_schema(store: StoragePath) -> tuple[dict[str, Any], Schema]:
    """Return the global attributes and the schema."""
    attrs, schema = parse_root(open_files(store).require(METADATA))
    return attrs, with_recorded_layout(schema, attrs)


@contextmanager
def reopen(store: StoragePath) -> Iterator[Reopened]:
    """Raises ValueError if the metadata is not exactly what `write_metadata` makes of the schema."""
    with fetched(store) as path:
        check_zip(path)
        (attrs, schema), files = read_schema(path), open_files(path)
        for key, data in _metadata_files(schema, attrs).items():
            if files.read(key) != data:
                name = key.rpartition("/")[0]
                raise ValueError(
                    f"the metadata of {name} is missing or altered" if name else "the consolidated metadata is altered"
                )
        yield Reopened(attrs, schema, lambda name, position: read_chunk(files, name, schema[name], position))


def plain(value: Any) -> Any:
    """Return an attribute as strict JSON, which has no number for NaN or infinity."""
    if type(value) in (str, int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def _json(document: Mapping[str, Any]) -> bytes:
    return _ENCODER.encode(document).encode()


def _metadata_files(schema: Schema, attrs: Mapping[str, Any]) -> dict[str, bytes]:
    """The root comes last, as it makes a store whole."""
    arrays = {name: _array_metadata(array) for name, array in schema.items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    root = {"zarr_format": 3, "node_type": "group", "attributes": plain(attrs), "consolidated_metadata": consolidated}
    return {f"{name}/{METADATA}": _json(metadata) for name, metadata in arrays.items()} | {METADATA: _json(root)}


def _array_metadata(array: ArraySchema) -> dict[str, Any]:
    attrs = plain(array.attrs)
    if array.dtype.kind == "f" and "_FillValue" in attrs:
        # xarray's convention for a floating-point fill in Zarr v3.
        attrs["_FillValue"] = base64.standard_b64encode(struct.pack("<d", array.fill)).decode()
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": "string" if array.is_text else array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": array.encoding.shard or array.chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": plain(array.fill),
        "codecs": [shards.describe_sharding(array)] if array.encoding.shard else compression.describe_codecs(array),
        "dimension_names": array.dims,
        "attributes": attrs,
    }
