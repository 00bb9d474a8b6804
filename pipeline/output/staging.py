"""Writing a store in a staging folder, from which the guard publishes it. This runs on workers."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from fastcrc import crc64
from numpy.typing import NDArray

from satarc.pipeline.access.gaps import Stretch
from satarc.pipeline.output import extents, provenance
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.registry import products
from satarc.pipeline.serialise import digest_of
from satarc.readers.contract import Damage
from satarc.writers import netcdf, zarr_chunks, zarr_store
from satarc.writers.backends import NETCDF, ZARR, ZIP
from satarc.writers.schema import Position, Schema
from satarc.writers.storage import LocalPath, RemotePath, StoragePath, storage_errors
from satarc.writers.store_files import StoreFiles
from satarc.writers.store_layout import layout_attrs


@dataclass(frozen=True, kw_only=True)
class StagedStore:
    """A finished store, flushed, in each of the formats that were asked for."""

    stem: str
    folder: StoragePath
    suffixes: frozenset[str]
    attrs: Mapping[str, Any]
    """With the provenance parsed."""
    schema: Schema
    """Empty, unless the store is to be merged with another: it is a lot to send back for every store."""
    chosen_chunks: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The chunks that the reader asked for, before they were fitted to the variables' sizes."""
    stretches: Sequence[Stretch] | None = None
    reuse_record: bytes = b""

    def path_of(self, suffix: str) -> StoragePath:
        return staged_path(self.folder, suffix)

    @property
    def path(self) -> StoragePath:
        """Of the Zarr store if there is one, as that is quicker to read."""
        return self.path_of(max(self.suffixes))

    @property
    def names(self) -> list[StoreName]:
        return [name for suffix in sorted(self.suffixes) if (name := StoreName.parse(self.stem + suffix))]


_Staged = TypeVar("_Staged", StagedStore, StagedStore | None)


def staged_path(folder: StoragePath, suffix: str = ZARR.suffix) -> StoragePath:
    return folder / f"store{suffix}"


def is_uploaded_whole(folder: StoragePath, suffixes: frozenset[str]) -> bool:
    """Say whether a store is made on one worker's own disk, so that object storage never sees its chunks."""
    return isinstance(folder, RemotePath) and ZIP.suffix in suffixes and ZARR.suffix not in suffixes


def stage(folder: StoragePath, suffixes: frozenset[str], make: Callable[[StoragePath], _Staged]) -> _Staged:
    """Have `make` write a store in `folder`, or in a local one from which it is then uploaded."""
    if not (isinstance(folder, RemotePath) and is_uploaded_whole(folder, suffixes)):
        return make(folder)
    with storage_errors("the temporary folder"):
        scratch = TemporaryDirectory(prefix="satarc-")
    with scratch as path:
        if (staged := make(LocalPath(path))) is None:
            return staged
        for suffix in staged.suffixes:
            (folder / staged.path_of(suffix).name).upload(staged.path_of(suffix).url)
    return replace(staged, folder=folder)


@dataclass
class Written:
    """What is left of some values once they are in the store."""

    chunks: dict[str, zarr_store.ChunkDigests] = field(default_factory=dict)
    extremes: dict[str, list[Any]] = field(default_factory=dict)
    damage: list[tuple[str, Damage]] = field(default_factory=list)
    """Each with the digest of its source file."""
    files: dict[tuple[str, Position], bytes] = field(default_factory=dict)
    """The `file_digest` of each chunk, if it was asked for."""
    borrowed: dict[str, dict[Position, zarr_chunks.Borrowed]] = field(default_factory=dict)
    """The chunks of shards that are still only in other stores."""

    def add(self, other: "Written") -> None:
        for name, digests in other.chunks.items():
            known = self.chunks.setdefault(name, {})
            if known.keys() & digests.keys():
                raise ValueError(f"two tiles share a chunk of {name}")
            known |= digests
        for axis, values in other.extremes.items():
            self.extremes.setdefault(axis, []).extend(values)
        for name, origins in other.borrowed.items():
            self.borrowed.setdefault(name, {}).update(origins)
        self.damage += other.damage


def file_digest(data: bytes) -> bytes:
    """Identify a chunk as it is stored, so that it can be checked without being decompressed.

    Every kept chunk is checked on every run, and only against accidents, so a CRC serves. SHA-256 is far slower.
    """
    return crc64.xz(data).to_bytes(8)


@dataclass(frozen=True)
class StoreWriter:
    """Writes the chunks of one store. It is small, so that each tile can take it to a worker."""

    folder: StoragePath
    schema: Schema
    axes: Mapping[str, str]
    """From `extents.axes_of`."""

    @property
    def zarr(self) -> StoragePath:
        return staged_path(self.folder)

    def write(
        self, arrays: Mapping[str, NDArray[Any]], origin: Mapping[str, int], *, digest_files: bool = False
    ) -> Written:
        written = Written()
        for name, values in arrays.items():
            chunks = written.chunks[name] = {}
            for position, digest, data in zarr_store.write_chunks(self.zarr, name, self.schema[name], values, origin):
                chunks[position] = digest
                if digest_files:
                    written.files[name, position] = file_digest(data)
            self.note_extremes(written, name, values)
        return written

    def take_over(self, written: Written, name: str, files: StoreFiles, old: Position, new: Position) -> None:
        """Give the store a chunk of a finished one in which it has the same encoding, without compressing it again."""
        array = self.schema[name]
        if array.encoding.shard:
            written.borrowed.setdefault(name, {})[new] = zarr_chunks.Borrowed(files.store, old)
        else:
            files.share(zarr_chunks.file_key(name, array, old), zarr_chunks.staged_chunk(self.zarr, name, array, new))

    def note_extremes(self, written: Written, name: str, values: NDArray[Any]) -> None:
        if name in self.axes and values.size:
            written.extremes.setdefault(self.axes[name], []).extend(extents.extremes_of(self.axes[name], values))

    def finish(
        self,
        stem: str,
        suffixes: frozenset[str],
        attrs: Mapping[str, Any],
        document: Mapping[str, Any],
        written: Written,
    ) -> StagedStore:
        """Complete the attributes and the provenance `document` with what was written, and write the metadata."""
        chunks = {name: written.chunks.get(name, {}) for name in self.schema}
        for name, array in self.schema.items():
            if array.encoding.shard:
                zarr_chunks.write_shards(self.zarr, name, array, chunks[name], written.borrowed.get(name, {}))
        digests = {name: zarr_store.variable_digest(array, chunks[name]) for name, array in self.schema.items()}
        warnings = list(dict.fromkeys([*document["warnings"], *extents.range_warnings(written.extremes)]))
        document = {**document, "warnings": warnings, "digest": digest_of(digests), "variable_digests": digests}
        attrs = {key: value for key, value in attrs.items() if key != "provenance"}
        # A copy notes no extremes, and must keep even the order of its attributes.
        attrs = extents.with_coverage(attrs, written.extremes) if written.extremes else attrs
        attrs["id"] = stem.rpartition("/")[2]
        attrs |= layout_attrs(self.schema, attrs["satarc_format"])
        document["metadata_digest"] = provenance.metadata_digest(attrs, document, self.schema)
        attrs["provenance"] = json.dumps(document, sort_keys=True)
        schema = self.schema
        if (product := products().get(attrs["product"])) and product.appendable:
            # The order in which attributes were gathered depends on whether the store was appended to.
            schema = {name: replace(array, attrs=_sorted(array.attrs)) for name, array in schema.items()}
            attrs = _sorted(attrs)
        if ZARR.suffix in suffixes:
            zarr_store.write_metadata(self.zarr, schema, attrs)
        if ZIP.suffix in suffixes:
            zarr_store.write_as_zip(staged_path(self.folder, ZIP.suffix), self.zarr, schema, attrs, chunks)
        if NETCDF.suffix in suffixes:
            netcdf.write_netcdf(staged_path(self.folder, NETCDF.suffix), self.zarr, schema, attrs, chunks)
        for suffix in suffixes:
            staged_path(self.folder, suffix).flush()
        attrs["provenance"] = document
        return StagedStore(stem=stem, folder=self.folder, suffixes=suffixes, attrs=attrs, schema={})


def _sorted(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in sorted(attrs)}
