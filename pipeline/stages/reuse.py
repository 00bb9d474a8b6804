"""Taking unchanged tiles from a published store instead of decoding them again. This runs on workers.

A reader gives each tile a fingerprint of all that it is made from. Beside each store that has such tiles, the working
state keeps a reuse record: for each tile, the digests of its chunks. The record is only a hint. Every chunk is checked
against it before it is used, so a record that is stale, or a chunk that is corrupt, merely costs a decoding.
"""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.output.paths import reuse_record_of
from satarc.pipeline.output.provenance import Recipe, software
from satarc.pipeline.output.staging import StoreWriter, Written, file_digest
from satarc.pipeline.serialise import digest_of, to_json
from satarc.readers.contract import Tile
from satarc.writers import zarr_chunks, zarr_store
from satarc.writers.backends import NETCDF, backend_of
from satarc.writers.schema import Position
from satarc.writers.storage import StorageError, StoragePath
from satarc.writers.store_files import open_files

_SCENES = "time"
"""A tile may move along this dimension, as scenes come before it, and along no other."""


class TileRecord(NamedTuple):
    scene: int
    chunks: Sequence[Sequence[Any]]
    """The variable, the position, the digest of the values and the digest of the file of each."""
    extremes: Mapping[str, list[Any]]


class ReuseRecord(NamedTuple):
    fingerprint: str = ""
    """Of the store that it was written for."""
    scenes: Sequence[str] = ()
    """The fingerprints of that store's scenes, if others may be appended to them."""
    tiles: Mapping[str, TileRecord] = {}
    warnings: Sequence[str] = ()
    """What decoding those scenes warned of."""

    def pack(self) -> bytes:
        return zlib.compress(to_json(self).encode(), 1) if self.scenes or self.tiles else b""

    @staticmethod
    def read(out: StoragePath, store: str) -> "ReuseRecord":
        with suppress(StorageError, zlib.error, ValueError, TypeError):
            fingerprint, scenes, tiles, warnings = json.loads(
                zlib.decompress(reuse_record_of(out, store.partition(".")[0]).read())
            )
            return ReuseRecord(fingerprint, scenes, {key: TileRecord(*tile) for key, tile in tiles.items()}, warnings)
        return ReuseRecord()


def tile_keys(tiles: Iterable[Tile], writer: StoreWriter, recipe: Recipe) -> list[str]:
    """Add to each tile's fingerprint all else that its chunks depend on. A tile without one gets ""."""
    arrays = {
        name: [array.dtype.str, str(array.fill), array.chunks, array.shape[array.dims[:1] == (_SCENES,) :]]
        for name, array in writer.schema.items()
    }
    encodings = {name: array.encoding for name, array in writer.schema.items()}
    settings = {key: value for key, value in recipe.settings.items() if key != "platform"}
    shared = digest_of([recipe.product_version, settings, software(), arrays, encodings])
    return [
        tile.fingerprint and digest_of([shared, tile.fingerprint, {**tile.origin, _SCENES: _SCENES in tile.origin}])
        for tile in tiles
    ]


def record_of(tile: Tile, written: Written) -> TileRecord:
    chunks = [
        (name, position, digest.hex(), written.files[name, position].hex())
        for name, digests in written.chunks.items()
        for position, digest in digests.items()
    ]
    return TileRecord(tile.origin.get(_SCENES, 0), chunks, written.extremes)


def take_tile(store: StoragePath, record: TileRecord, tile: Tile, writer: StoreWriter) -> Written | None:
    """Put a published tile in the new store. Return None, with nothing written, unless all of it is intact."""
    shift = tile.origin.get(_SCENES, 0) - record.scene
    written, moves = Written(extremes=dict(record.extremes)), []
    for name, old, digest, stored in record.chunks:
        array = writer.schema[name]
        steps, rest = divmod(shift, array.chunks[0]) if array.dims[0] == _SCENES else (0, 0)
        if rest:
            return None
        position = (old[0] + steps, *old[1:])
        written.chunks.setdefault(name, {})[position] = bytes.fromhex(digest)
        written.files[name, position] = bytes.fromhex(stored)
        moves.append((name, tuple(old), position))
    take = _copy_values if backend_of(store) is NETCDF else _share_files
    return written if take(store, moves, written, writer) else None


def _share_files(
    store: StoragePath, moves: Sequence[tuple[str, Position, Position]], written: Written, writer: StoreWriter
) -> bool:
    try:
        files = open_files(store)
        for name, old, position in moves:
            packed = zarr_chunks.read_packed(files, name, writer.schema[name], old)
            if packed is None or file_digest(packed) != written.files[name, position]:
                return False
    except (StorageError, ValueError):
        return False
    for name, old, position in moves:
        writer.take_over(written, name, files, old, position)
    return True


def _copy_values(
    store: StoragePath, moves: Sequence[tuple[str, Position, Position]], written: Written, writer: StoreWriter
) -> bool:
    """A NetCDF file has no chunk to share, but reading its values still costs less than decoding them."""
    blocks = []
    try:
        opened = OpenStore(store)
        for name, old, position in moves:
            with opened.chunks(name) as read:
                block = read(old)
            if block is None or zarr_store.chunk_digest(block, writer.schema[name]) != written.chunks[name][position]:
                return False
            blocks.append(block)
    except Exception:  # A corrupt file can make the library raise anything.
        return False
    for (name, _, position), block in zip(moves, blocks, strict=True):
        writer.write({name: block}, writer.schema[name].origin(position))
    return True
