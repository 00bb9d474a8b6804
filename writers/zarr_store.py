"""Zarr v3 stores, written chunk by chunk from any number of workers.

The metadata and chunks are written here rather than through zarr-python, which costs several milliseconds a variable
and cannot hand back the digest of each chunk. The tests read every store with zarr-python and xarray.
"""

import base64
import hashlib
import json
import math
import struct
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.writers.schema import ArraySchema, ChunkReader, Position, Reopened, Schema
from satarc.writers.storage import LocalPath, RemotePath, StorageError, StoragePath
from satarc.writers.zarr_schema import parse_root

METADATA = "zarr.json"

ChunkDigests = dict[Position, bytes]
"""Of the chunks that hold more than fill."""


def write_chunks(
    store: StoragePath, name: str, array: ArraySchema, values: NDArray[Any], origin: Mapping[str, int]
) -> Iterator[tuple[Position, bytes, bytes]]:
    """Write values that cover whole chunks, yielding each chunk's position, digest and file.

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
        if not _is_fill(block, array):
            digest, packed = _pack(block, array)
            chunk_path(store, name, position).write(packed)
            yield position, digest, packed


def chunk_path(store: StoragePath, name: str, position: Position) -> StoragePath:
    return store / name / _key(position)


def share_chunk(old: StoragePath, new: StoragePath) -> None:
    """Give a new store a chunk of an old one. No store is ever written in place, so the two may share the file."""
    if isinstance(old, RemotePath) and isinstance(new, RemotePath):
        old.copy_to(new)
        return
    if isinstance(old, LocalPath) and isinstance(new, LocalPath):
        with suppress(OSError):  # Some file systems have no hard links.
            new.path.parent.mkdir(parents=True, exist_ok=True)
            new.path.hardlink_to(old.path)
            return
    new.write(old.read())


def read_chunk(store: StoragePath, name: str, array: ArraySchema, position: Position) -> NDArray[Any]:
    from numcodecs import VLenUTF8, blosc

    raw = blosc.decompress(chunk_path(store, name, position).read())
    flat: NDArray[Any] = VLenUTF8().decode(raw) if array.is_text else np.frombuffer(raw, array.dtype)
    inside = tuple(slice(side.stop - side.start) for side in array.region(position))
    return np.asarray(flat.reshape(array.chunks)[inside], array.dtype)


@contextmanager
def chunk_reader(store: StoragePath, name: str, array: ArraySchema) -> Iterator[ChunkReader]:
    def read(position: Position) -> NDArray[Any] | None:
        try:
            return read_chunk(store, name, array, position)
        except StorageError as fault:
            if isinstance(fault.__cause__, FileNotFoundError):
                return None
            raise

    yield read


def chunk_digest(block: NDArray[Any], array: ArraySchema) -> bytes | None:
    """Return what `write_chunks` recorded for these values."""
    return None if _is_fill(block, array) else hashlib.sha256(_serialise(block, array)).digest()


def variable_digest(array: ArraySchema, chunks: ChunkDigests) -> str:
    """Digest a variable's type, shape and values, whatever the file format and the compression."""
    digest = hashlib.sha256(json.dumps([array.dtype.name, array.dims, array.shape, array.chunks]).encode())
    for position in sorted(chunks):
        digest.update(_key(position).encode() + chunks[position])
    return digest.hexdigest()


def write_metadata(store: StoragePath, schema: Schema, attrs: Mapping[str, Any]) -> None:
    group = _group_metadata(schema, attrs)
    for name, metadata in group["consolidated_metadata"]["metadata"].items():
        (store / name / METADATA).write(_json(metadata))
    (store / METADATA).write(_json(group))


def read_attrs(store: StoragePath) -> dict[str, Any]:
    return dict(json.loads((store / METADATA).read())["attributes"])


def read_schema(store: StoragePath) -> tuple[dict[str, Any], Schema]:
    """Return the global attributes and the schema."""
    return parse_root((store / METADATA).read())


@contextmanager
def reopen(store: StoragePath) -> Iterator[Reopened]:
    """Raises ValueError if the metadata is not exactly what `write_metadata` makes of the schema."""
    attrs, schema = read_schema(store)
    chunks = {}
    for name, array in schema.items():
        chunks[name] = set((store / name).children())
        if METADATA not in chunks[name] or (store / name / METADATA).read() != _json(_array_metadata(array)):
            raise ValueError(f"the metadata of {name} is missing or altered")
    if (store / METADATA).read() != _json(_group_metadata(schema, attrs)):
        raise ValueError("the consolidated metadata is altered")

    def read(name: str, position: Position) -> NDArray[Any] | None:
        return read_chunk(store, name, schema[name], position) if _key(position) in chunks[name] else None

    yield Reopened(attrs, schema, read)


def plain(value: Any) -> Any:
    """Return an attribute as strict JSON, which has no number for NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def _json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode()


def _key(position: Sequence[int]) -> str:
    return ".".join(("c", *map(str, position)))


def _is_fill(block: NDArray[Any], array: ArraySchema) -> bool:
    if array.is_text:
        return bool((block == "").all())
    return _holds_only(block, np.asarray(array.fill))


def _holds_only(block: NDArray[Any], value: NDArray[Any]) -> bool:
    """Compare bits, which tell the NaNs and the zeros apart. A few values rule out most blocks."""
    word = f"u{block.dtype.itemsize}"
    words, wanted = block.view(word), value.view(word)
    return bool((words.flat[:: words.size // 8 + 1] == wanted).all() and (words == wanted).all())


def _pack(block: NDArray[Any], array: ArraySchema) -> tuple[bytes, bytes]:
    """Return a chunk's digest and its file."""
    if not array.is_text and block.shape == array.chunks and _holds_only(block, first := np.asarray(block.flat[0])):
        return _pack_uniform(first.tobytes(), block.size)
    return _pack_bytes(_serialise(block, array), _typesize(array))


@lru_cache(maxsize=64)
def _pack_uniform(value: bytes, count: int) -> tuple[bytes, bytes]:
    """Most chunks of flags hold one value, so the same few come over and over."""
    return _pack_bytes(value * count, len(value))


def _pack_bytes(raw: bytes | memoryview, typesize: int) -> tuple[bytes, bytes]:
    from numcodecs import blosc

    with _WITHOUT_BLOSC_THREADS:
        return hashlib.sha256(raw).digest(), bytes(blosc.compress(raw, b"zstd", 1, blosc.SHUFFLE, typesize=typesize))


class _WithoutBloscThreads:
    """With threads, Blosc's blocks land in the order in which they finish, so the bytes would differ from run to run.

    The switch is global, and belongs to the program that called satarc. It is put back when the last thread leaves.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._before = threading.Lock(), 0, None

    def __enter__(self) -> None:
        from numcodecs import blosc

        with self._lock:
            if not self._inside:
                self._before, blosc.use_threads = blosc.use_threads, False
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        from numcodecs import blosc

        with self._lock:
            self._inside -= 1
            if not self._inside:
                blosc.use_threads = self._before


_WITHOUT_BLOSC_THREADS = _WithoutBloscThreads()


def _serialise(block: NDArray[Any], array: ArraySchema) -> memoryview:
    from numcodecs import VLenUTF8

    if block.shape != array.chunks:
        padded = np.full(array.chunks, array.fill, array.dtype)
        padded[tuple(map(slice, block.shape))] = block
        block = padded
    flat = block.ravel()
    return memoryview(VLenUTF8().encode(flat.copy())) if array.is_text else flat.view(np.uint8).data


def _typesize(array: ArraySchema) -> int:
    return 1 if array.is_text else array.dtype.itemsize


def _group_metadata(schema: Schema, attrs: Mapping[str, Any]) -> dict[str, Any]:
    arrays = {name: _array_metadata(array) for name, array in schema.items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return {"zarr_format": 3, "node_type": "group", "attributes": plain(attrs), "consolidated_metadata": consolidated}


def _array_metadata(array: ArraySchema) -> dict[str, Any]:
    attrs = plain(array.attrs)
    if array.dtype.kind == "f" and "_FillValue" in attrs:
        # xarray's convention for a floating-point fill in Zarr v3.
        attrs["_FillValue"] = base64.standard_b64encode(struct.pack("<d", array.fill)).decode()
    serialiser = {"name": "bytes", "configuration": {"endian": "little"}}
    blosc = {"typesize": _typesize(array), "cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": "string" if array.is_text else array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": array.chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": plain(array.fill),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if array.is_text else serialiser,
            {"name": "blosc", "configuration": blosc},
        ],
        "dimension_names": array.dims,
        "attributes": attrs,
    }
