"""From a chunk's values to its digest and its stored bytes, without doing the same work twice."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from fastcrc import crc32
from numpy.typing import NDArray

from satarc.writers import compression, shards
from satarc.writers.schema import ArraySchema, Encoding

_MIN_FLAG_IMAGE = 1 << 18


def is_fill(block: NDArray[Any], array: ArraySchema) -> bool:
    if array.is_text:
        return bool((block == "").all())
    return _holds_only(block, np.asarray(array.fill))


def pack(block: NDArray[Any], array: ArraySchema) -> tuple[bytes, bytes]:
    """Return a chunk's digest and its bytes."""
    if not array.is_text and block.shape == array.chunks:
        kind = array.dtype, array.chunks, array.encoding, array.fill.tobytes()
        if _holds_only(block, first := np.asarray(block.flat[0])):
            return _pack_uniform(first.tobytes(), *kind)
        if block.itemsize == 1 and block.size >= _MIN_FLAG_IMAGE and "flag_meanings" in array.attrs:
            return _pack_flags(_Flags(block.tobytes()), *kind)
    return _pack_values(block, array)


def serialise(block: NDArray[Any], array: ArraySchema) -> memoryview:
    from numcodecs import VLenUTF8

    if block.shape != array.chunks:
        padded = np.full(array.chunks, array.fill, array.dtype)
        padded[tuple(map(slice, block.shape))] = block
        block = padded
    flat = block.ravel()
    return memoryview(VLenUTF8().encode(flat.copy())) if array.is_text else flat.view(np.uint8).data


def _holds_only(block: NDArray[Any], value: NDArray[Any]) -> bool:
    """Compare bits, which tell the NaNs and the zeros apart. A few values rule out most blocks."""
    word = f"u{block.dtype.itemsize}"
    words, wanted = block.view(word), value.view(word)
    return bool((words.flat[:: words.size // 8 + 1] == wanted).all() and (words == wanted).all())


@dataclass(frozen=True)
class _Flags:
    """Bytes that are quick to look up, however many they are."""

    raw: bytes

    def __hash__(self) -> int:
        return crc32.iscsi(self.raw)


def _pack_bytes(
    raw: bytes, dtype: np.dtype[Any], chunks: tuple[int, ...], encoding: Encoding, fill: bytes
) -> tuple[bytes, bytes]:
    array = ArraySchema((), chunks, chunks, dtype, {"_FillValue": np.frombuffer(fill, dtype)[0]}, encoding)
    return _pack_values(np.frombuffer(raw, dtype).reshape(chunks), array)


@lru_cache(maxsize=32)
def _pack_flags(flags: _Flags, *kind: Any) -> tuple[bytes, bytes]:
    """The flags of an image show the limb of the Earth or the edge of a gap, and so repeat among scenes and bands."""
    return _pack_bytes(flags.raw, *kind)


@lru_cache(maxsize=64)
def _pack_uniform(
    value: bytes, dtype: np.dtype[Any], chunks: tuple[int, ...], encoding: Encoding, fill: bytes
) -> tuple[bytes, bytes]:
    """Most chunks of flags hold one value, so the same few come over and over."""
    return _pack_bytes(value * math.prod(chunks), dtype, chunks, encoding, fill)


def _pack_values(block: NDArray[Any], array: ArraySchema) -> tuple[bytes, bytes]:
    raw = serialise(block, array)
    if array.encoding.shard:
        packed = shards.pack(_compress_each(shards.inner_chunks_of(np.frombuffer(raw, array.dtype), array), array))
    else:
        packed = compression.compress(raw, compression.typesize_of(array), array.encoding)
    return hashlib.sha256(raw).digest(), packed


def _compress_each(inner_chunks: NDArray[Any], array: ArraySchema) -> Iterator[bytes]:
    for values in inner_chunks:
        if not _holds_only(values, first := np.asarray(values[0])):
            yield compression.compress(values.view(np.uint8).data, values.itemsize, array.encoding)
        else:
            yield b"" if is_fill(first, array) else _compress_uniform(first.tobytes(), values.size, array.encoding)


@lru_cache(maxsize=64)
def _compress_uniform(value: bytes, count: int, encoding: Encoding) -> bytes:
    return compression.compress(value * count, len(value), encoding)
