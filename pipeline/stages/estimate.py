"""Estimating what a plan will write, from the index alone, and whether the disk has room for it."""

import os
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path

from satarc.pipeline.stages.forms import best_twin, lacking_formats
from satarc.pipeline.stages.tasks import BuildTask, PeriodTask
from satarc.pipeline.summary import Notice, amount
from satarc.readers.contract import Footprint
from satarc.writers.backends import ZARR, backend_of
from satarc.writers.storage import LocalPath, RemotePath, StorageError, StoragePath

_METADATA_BYTES = 1500
"""Of one variable, in its own metadata and in the root's."""
_SHARD_BYTES, _CHUNK_BYTES = 8_000_000, 200_000
"""The mean size of a file of large variables, with and without shards. Flags bring it down."""
_REMEMBERED_SOURCES = 200_000


class Estimate:
    """Files are counted as a quota counts them, with their folders."""

    def __init__(self, out: StoragePath) -> None:
        self._out = out
        self.bytes = self.files = 0
        self._more_bytes = self._more_files = 0
        """Without the stores that replace others."""
        self._counted: OrderedDict[tuple[str, str], None] = OrderedDict()

    def add(self, task: PeriodTask) -> None:
        for build in task.builds:
            derive = frozenset(build.recipe.settings.get("derive", ()))
            footprint = build.reader.footprint(build.partition, derive, self._uncounted_bytes(build))
            for suffix in build.suffixes:
                self._add_store(task, build.stem, suffix, footprint, build.layout.shards)
        for stem in task.irreplaceable:
            twin, lacking = best_twin(stem, task.published), lacking_formats(task, stem, task.published)
            footprint = _measured(self._out / twin.name.path) if twin and lacking else Footprint(0, 0)
            for suffix in lacking:
                self._add_store(task, stem, suffix, footprint, task.layout_choices.get("shards", True))

    def _uncounted_bytes(self, build: BuildTask) -> int:
        """A file that feeds several stores of a product is counted for the first of them."""
        sizes = {(build.partition.product.name, file.digest): file.size for file in build.partition.files}
        total = sum(size for key, size in sizes.items() if key not in self._counted)
        self._counted.update(dict.fromkeys(sizes))
        while len(self._counted) > _REMEMBERED_SOURCES:
            self._counted.popitem(last=False)
        return total

    def _add_store(self, task: PeriodTask, stem: str, suffix: str, footprint: Footprint, has_shards: bool) -> None:
        size, files = int(footprint.bytes) + footprint.variables * _METADATA_BYTES, 1
        if suffix == ZARR.suffix:
            # The store and each variable have a folder and metadata, and a variable at least one chunk.
            files = 2 + 3 * footprint.variables + size // (_SHARD_BYTES if has_shards else _CHUNK_BYTES)
        self.bytes, self.files = self.bytes + size, self.files + files
        if all(store.name.path != stem + suffix for store in task.published):
            self._more_bytes += 0 if stem + suffix in task.superseded.values() else size
            self._more_files += files

    def shortages(self) -> list[Notice]:
        """Only a file system can be asked for its room, and it does not tell of a user's quota."""
        if not isinstance(self._out, LocalPath):
            return []
        try:
            disk = os.statvfs(next(path for path in (self._out.path, *self._out.path.parents) if path.exists()))
        except OSError:
            return []
        found, free = [], disk.f_bavail * disk.f_frsize
        if disk.f_blocks and self._more_bytes > free:
            needed = f"about {amount(self._more_bytes)}, and its disk has {amount(free)} free"
            found.append(f"this run will add {needed}; make room, or narrow it with --since, --until or --product")
        if disk.f_files and self._more_files > disk.f_favail:
            needed = f"about {self._more_files:,} files and folders, and its disk has {disk.f_favail:,} inodes free"
            found.append(f"this run will add {needed}; with --format zip, a store takes one")
        return [Notice("the output", message) for message in found]


def _measured(store: StoragePath) -> Footprint:
    """A store that cannot be read counts for nothing here. Copying it will say what is wrong."""
    with suppress(StorageError, OSError, ValueError, KeyError, TypeError, RuntimeError):
        variables = len(backend_of(store).read_schema(store)[1])
        if file := store.stat():
            size = file.size
        elif isinstance(store, RemotePath):
            size = sum(own.size for own in store.files().values())
        else:
            size = sum(path.stat().st_size for path in Path(store.url).rglob("*") if path.is_file())
        return Footprint(max(size - variables * _METADATA_BYTES, 0), variables)
    return Footprint(0, 0)
