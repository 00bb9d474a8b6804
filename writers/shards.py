"""Zarr's shards: many small inner chunks in one file, with an index at its end.

The rest of satarc knows only its own, larger chunks, which tiles write and digests cover. Each is compressed by one
task, as a *packed chunk*: the sizes of its inner chunks, and then their bytes. The one task that finishes a store joins
packed chunks into shards, in the order of their positions. So no two tasks write one file, the bytes do not depend on
which task ended first, and a chunk is read back from its shard as one range.

The layout is that of the Zarr specification's "sharding_indexed" codec, version 1.0.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, product
from typing import Any

import numpy as np
from fastcrc import crc32
from numpy.typing import NDArray

from satarc.writers import compression
from satarc.writers.schema import ArraySchema, Position

ShardIndex = NDArray[np.uint64]
"""The offset and the size of each inner chunk, by its position in the shard."""
RangeReader = Callable[[int, int], bytes]

_ABSENT = 2**64 - 1
_CHECKSUM_BYTES = 4


def describe_sharding(array: ArraySchema) -> dict[str, Any]:
    checksum = {"name": "crc32c"}
    configuration = {
        "chunk_shape": array.encoding.inner,
        "codecs": [*compression.describe_codecs(array), checksum],
        "index_codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, checksum],
        "index_location": "end",
    }
    return {"name": "sharding_indexed", "configuration": configuration}


def shard_of(array: ArraySchema, position: Position) -> Position:
    """Return the position of the file that holds a chunk."""
    sides = zip(position, array.chunks, array.encoding.shard or array.chunks, strict=True)
    return tuple(number * chunk // shard for number, chunk, shard in sides)


def inner_chunks_of(values: NDArray[Any], array: ArraySchema) -> NDArray[Any]:
    """Turn all the values of a chunk into a row for each of its inner chunks."""
    sides = chain.from_iterable(zip(_counts(array.chunks, array), array.encoding.inner, strict=True))
    axes = range(2 * len(array.chunks))
    inner = values.reshape(*sides).transpose(*axes[::2], *axes[1::2])
    return np.ascontiguousarray(inner).reshape(-1, math.prod(array.encoding.inner))


def pack(compressed: Iterable[bytes]) -> bytes:
    """Make a packed chunk of its inner chunks. One of nothing but fill has no bytes."""
    return _packed([piece and _with_checksum(piece) for piece in compressed])


def join(array: ArraySchema, chunks: Iterable[tuple[Position, bytes]]) -> bytes:
    """Make a shard of packed chunks."""
    counts = _counts(array.chunks, array)
    index = np.full((*_counts(array.encoding.shard, array), 2), _ABSENT, "<u8")
    bodies, end = [], 0
    for position, packed in chunks:
        sizes = np.frombuffer(packed, "<u4", math.prod(counts)).astype(np.int64)
        bodies.append(memoryview(packed)[4 * len(sizes) :])
        if len(bodies[-1]) != sizes.sum():
            raise ValueError(f"the packed chunk {position} has {len(bodies[-1]):,} bytes, not {sizes.sum():,}")
        entries = np.stack([end + np.cumsum(sizes) - sizes, sizes], axis=1).astype(np.uint64)
        entries[sizes == 0] = _ABSENT
        _entries(index, array, position)[...] = entries.reshape(*counts, 2)
        end += len(bodies[-1])
    return b"".join([*bodies, _with_checksum(index.tobytes())])


def read_index(array: ArraySchema, size: int, read: RangeReader) -> ShardIndex:
    counts = _counts(array.encoding.shard, array)
    length = 16 * math.prod(counts) + _CHECKSUM_BYTES
    if size < length:
        raise ValueError("a shard is shorter than its index")
    return np.frombuffer(_checked(read(size - length, length)), "<u8").reshape(*counts, 2)


def holds_only(index: ShardIndex, size: int, array: ArraySchema, positions: Iterable[Position]) -> bool:
    """Say whether a shard of some size is nothing but these chunks and its index."""
    entries = np.concatenate([_entries(index, array, position).reshape(-1, 2) for position in positions])
    return int(entries[entries[:, 0] != _ABSENT, 1].sum()) + index.nbytes + _CHECKSUM_BYTES == size


def read_packed(array: ArraySchema, position: Position, index: ShardIndex, read: RangeReader) -> bytes:
    return _packed(_fetch(_entries(index, array, position).reshape(-1, 2).tolist(), read))


def read_values(
    array: ArraySchema, position: Position, part: Sequence[slice], index: ShardIndex, read: RangeReader
) -> NDArray[Any] | None:
    """Return a chunk in its full shape, with fill for the inner chunks that `part` does not reach into."""
    entries = _entries(index, array, position)
    if (entries == _ABSENT).all():
        return None
    wanted = [
        (place, region)
        for place, region in _inner_chunks(array)
        if all(own.start < side.stop and side.start < own.stop for own, side in zip(region, part, strict=False))
    ]
    values = np.full(array.chunks, array.fill, array.dtype)
    for (_, region), piece in zip(wanted, _fetch([entries[place].tolist() for place, _ in wanted], read), strict=True):
        if piece:
            values[region] = compression.decompress(_checked(piece), array).reshape(array.encoding.inner)
    return values


def _fetch(entries: Sequence[Sequence[int]], read: RangeReader) -> list[bytes]:
    """Read inner chunks in one request. One that is absent has no bytes."""
    present = [(offset, offset + size) for offset, size in entries if offset != _ABSENT]
    first, last = min((start for start, _ in present), default=0), max((stop for _, stop in present), default=0)
    data = read(first, last - first)
    if len(data) != last - first:
        raise ValueError("a shard ends before one of its chunks does")
    return [b"" if offset == _ABSENT else data[offset - first : offset - first + size] for offset, size in entries]


def _packed(pieces: Sequence[bytes]) -> bytes:
    return b"".join([np.array([len(piece) for piece in pieces], "<u4").tobytes(), *pieces])


def _counts(shape: Sequence[int], array: ArraySchema) -> list[int]:
    return [side // inner for side, inner in zip(shape, array.encoding.inner, strict=True)]


def _inner_chunks(array: ArraySchema) -> Iterator[tuple[Position, tuple[slice, ...]]]:
    for place in product(*map(range, _counts(array.chunks, array))):
        yield place, tuple(slice(n * side, (n + 1) * side) for n, side in zip(place, array.encoding.inner, strict=True))


def _entries(index: ShardIndex, array: ArraySchema, position: Position) -> ShardIndex:
    """Give a view of the part of its shard's index that describes one chunk."""
    sides = zip(position, _counts(array.chunks, array), index.shape, strict=False)
    return index[tuple(slice(n * count % whole, n * count % whole + count) for n, count, whole in sides)]


def _with_checksum(data: bytes) -> bytes:
    """CRC-32C is also known as iSCSI's."""
    return data + crc32.iscsi(data).to_bytes(_CHECKSUM_BYTES, "little")


def _checked(data: bytes) -> bytes:
    if _with_checksum(data[:-_CHECKSUM_BYTES]) != data:
        raise ValueError("part of a shard does not match its checksum")
    return data[:-_CHECKSUM_BYTES]
