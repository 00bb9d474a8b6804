"""Where the chunks of a Zarr store lie: each in a file of its own, or several in a shard."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from satarc.writers import compression, shards
from satarc.writers.schema import ArraySchema, Position
from satarc.writers.storage import RemotePath, StoragePath
from satarc.writers.store_files import StoreFiles, open_files

_REQUESTS_AT_ONCE = 16


class Borrowed(NamedTuple):
    """A chunk that a new store takes as it is from a finished one of the same encoding."""

    store: StoragePath
    position: Position


def chunk_key(position: Sequence[int]) -> str:
    return ".".join(("c", *map(str, position)))


def file_key(name: str, array: ArraySchema, position: Position) -> str:
    """Name the file that holds a chunk, within its store."""
    return f"{name}/{chunk_key(shards.shard_of(array, position))}"


def staged_chunk(store: StoragePath, name: str, array: ArraySchema, position: Position) -> StoragePath:
    """Say where a chunk is written. One that belongs in a shard waits beside the store for `write_shards`."""
    folder = type(store)(f"{store.url}.chunks") if array.encoding.shard else store
    return folder / name / chunk_key(position)


def read_packed(files: StoreFiles, name: str, array: ArraySchema, position: Position) -> bytes | None:
    """Return a chunk as it was written, or None if it has no file."""
    key = file_key(name, array, position)
    if not array.encoding.shard:
        return files.read(key)
    index = _index(files, key, array)
    return None if index is None else shards.read_packed(array, position, index, partial(files.read_range, key))


def read_values(
    files: StoreFiles, name: str, array: ArraySchema, position: Position, part: Sequence[slice]
) -> NDArray[Any] | None:
    """Return a chunk in its full shape, or None if it was never written."""
    key = file_key(name, array, position)
    if not array.encoding.shard:
        data = files.read(key)
        return None if data is None else compression.decompress(data, array).reshape(array.chunks)
    index = _index(files, key, array)
    return None if index is None else shards.read_values(array, position, part, index, partial(files.read_range, key))


def write_shards(
    store: StoragePath,
    name: str,
    array: ArraySchema,
    positions: Iterable[Position],
    borrowed: Mapping[Position, Borrowed],
) -> None:
    """Join the chunks of a variable. A shard that is just as an older store has it is shared with that store."""
    opened = cache(open_files)

    def packed(position: Position) -> bytes:
        if (origin := borrowed.get(position)) is None:
            return staged_chunk(store, name, array, position).read()
        if (data := read_packed(opened(origin.store), name, array, origin.position)) is None:
            raise ValueError(f"{origin.store} lost a chunk of {name} while it was being copied")
        return data

    by_file = defaultdict(list)
    for position in sorted(positions):
        by_file[file_key(name, array, position)].append(position)
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
        each = threads.map if isinstance(store, RemotePath) else map
        for key, own in by_file.items():
            first = borrowed.get(own[0])
            is_in_place = all(first and borrowed.get(position) == (first.store, position) for position in own)
            if first and is_in_place and _holds_only(opened(first.store), key, array, own):
                opened(first.store).share(key, store / key)
            else:
                (store / key).write(shards.join(array, zip(own, each(packed, own), strict=True)))


def _holds_only(files: StoreFiles, key: str, array: ArraySchema, positions: Collection[Position]) -> bool:
    index = _index(files, key, array)
    return index is not None and shards.holds_only(index, files.size(key) or 0, array, positions)


def _index(files: StoreFiles, key: str, array: ArraySchema) -> shards.ShardIndex | None:
    if key not in files.shard_indexes:
        size = files.size(key)
        read = partial(files.read_range, key)
        files.shard_indexes[key] = None if size is None else shards.read_index(array, size, read)
    index: shards.ShardIndex | None = files.shard_indexes[key]
    return index
