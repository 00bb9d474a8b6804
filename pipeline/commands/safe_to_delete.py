"""Which source files may be deleted. Nothing here writes, and satarc itself never deletes a source.

A file is safe to delete if all of these hold:

- It is unchanged since it was converted, and all of it was recognised.
- Every piece in it is in a published store of the current product version, or in one that can no longer be rebuilt.
- No scene that is still arriving has a part in it, and its end is not waiting for the next file.
- None of its records gave way to a published record of the same time with other values.
- The stores that were made from it have just been read back, and match their digests.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.status import read_catalog
from satarc.pipeline.compute.pool import Pool
from satarc.pipeline.config.loading import validated
from satarc.pipeline.config.settings import DEFAULT_SCENE_WAIT_SECONDS
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.integrity import read_back
from satarc.pipeline.output.paths import existing_output
from satarc.pipeline.output.provenance import overruled_sources
from satarc.pipeline.output.published import PublishedStore
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.output.runs import past_runs
from satarc.pipeline.registry import Readers, make_readers, products
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.days import TouchedDays
from satarc.pipeline.stages.plan import Planner
from satarc.pipeline.stages.stitch import gather_streams, stitch
from satarc.readers.contract import Part
from satarc.readers.times import DAY
from satarc.writers.storage import StorageError, StoragePath, is_versioned, storage_path

WARNING = (
    "Once these files are deleted, the stores that were made from them can never be reprocessed: no later correction "
    "of satarc will reach them, and a store that is lost or corrupt cannot be built again."
)


def safe_to_delete(location: str) -> list[str]:
    out = existing_output(location)
    waits = [run.get("settings", {}).get("scene_wait_seconds") or 0 for run in past_runs(out)]
    wait = max([DEFAULT_SCENE_WAIT_SECONDS, *waits])
    settings, readers = validated({"sources": [out.url], "out": out.url, "scene_wait_seconds": wait}), make_readers()
    with read_catalog(out) as catalog, Pool(settings) as pool:
        urls = list(_unchanged_files(catalog))
        days = TouchedDays(settings, readers, catalog).find()
        try:
            cuts = stitch(catalog, readers, pool, gather_streams(catalog, readers, days))
        finally:
            unpack.forget()
        planner = Planner(settings, readers, catalog, cuts)
        needed = {entry.digest for entry, _ in cuts.failures}
        for day in sorted(days):
            needed |= _still_needed(planner, readers, catalog, day)
        overruled = cache(lambda path: _overruled_if_intact(out / path))

        def holds(store: PublishedStore, digest: str) -> bool:
            digests = None if store.fault else overruled(store.name.path)
            return digests is not None and digest not in digests

        def is_safe(digest: str) -> bool:
            stores = [] if digest in needed else catalog.stores.made_from([digest])
            return bool(stores) and all(holds(store, digest) for store in stores)

        contents = {url: [entry.digest for entry in catalog.sources.entries_of(url)] for url in urls}
        return [url for url, digests in contents.items() if digests and all(map(is_safe, digests))]


def _overruled_if_intact(store: StoragePath) -> list[str] | None:
    return None if read_back(store).fault else overruled_sources(OpenStore(store).provenance)


def _unchanged_files(catalog: Catalog) -> Iterator[str]:
    for url in catalog.sources.urls():
        try:
            now, known = storage_path(url).stat(), catalog.sources.file(url)
        except StorageError:
            continue
        if now is None:
            catalog.sources.forget_file(url)
        elif known and known.stamp == now.stamp and is_versioned(now.stamp):
            catalog.scope.name(url)
            yield url
    catalog.cuts.drop_those_of_gone_files()


def _still_needed(planner: Planner, readers: Readers, catalog: Catalog, day: FormatDay) -> set[str]:
    """Return the digests of the files that hold something of a day that no store does, or that is still arriving."""
    reader, stores = readers[day.format], planner.stores(day)
    parts = planner.parts(day, stores)
    try:
        partitions = list(reader.plan(parts)) if parts else []
        edge = planner.live_edge(day, parts)
        needed = [part for scene in edge.unfinished_scenes() for part in scene.parts]
    except Exception:  # The files were indexed by another release, or they meet a bug that `convert` reports.
        return _digests(parts)
    current = [store for store in stores if _is_current(store, catalog)]
    for partition in (partition for partition in partitions if partition.start // DAY == day.day):
        own = [s for s in current if (s.name.product, s.name.start) == (partition.product.name, partition.start)]
        if rest := planner.scenes.not_yet_in(own, reader, partition):
            needed += rest.parts
    planned = {_place(part) for partition in partitions for part in partition.parts}
    needed += [part for part in parts if part.piece.start // DAY == day.day and _place(part) not in planned]
    return _digests(needed) | {digest for digest in _digests(filter(edge.is_near, parts)) if _is_open(catalog, digest)}


def _digests(parts: Iterable[Part]) -> set[str]:
    return {file.digest for part in parts for file in part.source.files}


def _place(part: Part) -> tuple[str, int, int]:
    return part.source.digest, part.piece.start, part.piece.stop


def _is_current(store: PublishedStore, catalog: Catalog) -> bool:
    can_be_rebuilt = all(map(catalog.sources.is_available, store.contents))
    return not store.fault and (store.version == products()[store.name.product].version or not can_be_rebuilt)


def _is_open(catalog: Catalog, digest: str) -> bool:
    """Say whether a file ends within a unit that no later file has completed."""
    holder = catalog.sources.holder(digest)
    damage = catalog.cuts.stitching(digest).remaining_damage(holder.entry) if holder else []
    return any(item.end == "tail" for item in damage)
