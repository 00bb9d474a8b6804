"""Build: decode one partition into finished stores in a staging folder. All but `build` itself runs on workers."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from satarc.pipeline.access import gaps
from satarc.pipeline.compute.pool import Call
from satarc.pipeline.merging import deriving
from satarc.pipeline.merging import stores as merging
from satarc.pipeline.output import extents, provenance
from satarc.pipeline.output.staging import StagedStore, StoreWriter, Written, is_uploaded_whole, stage
from satarc.pipeline.stages import reuse
from satarc.pipeline.stages.reuse import ReuseRecord, TileRecord
from satarc.pipeline.stages.scenes import own_scenes, without
from satarc.pipeline.stages.tasks import BuildTask
from satarc.readers.contract import BadInput, Damage, Remarks, Tile
from satarc.readers.source import Source
from satarc.writers.backends import ZARR, ZIP
from satarc.writers.storage import StoragePath, storage_path
from satarc.writers.store_files import fetched

HEAVY_BYTES = 64 << 20
"""Building from more source bytes than this repays starting a cluster."""

Fetch = Callable[[StoragePath], StoragePath]
"""Gives a published store, or a copy of it that lasts until the new store is finished."""


@dataclass(kw_only=True)
class _Draft:
    """A store whose tiles are still to come."""

    task: BuildTask
    """Without the partition's parts, which are many and no longer needed."""
    digests: list[str]
    writer: StoreWriter
    tiled: StoreWriter
    """The same, knowing only the variables that come from tiles."""
    attrs: Mapping[str, Any]
    notes: Mapping[str, Any]
    stretches: Sequence[gaps.Stretch] | None
    written: Written
    scenes: list[str]
    """The fingerprints of the scenes, if the product is appendable."""
    warnings: Sequence[str]
    """Those of decoding, without the reader's remarks."""
    chosen_chunks: Mapping[str, Sequence[int]]
    tiles: list[tuple[str, Tile]] = field(default_factory=list)
    """Each with its key."""
    tile_records: dict[str, TileRecord] = field(default_factory=dict)

    def add_tile(self, key: str, tile: Tile, written: Written) -> None:
        self.written.add(written)
        # Damage is reported by its place in a file, which a fingerprint of the content does not fix.
        if key and not written.damage:
            self.tile_records[key] = reuse.record_of(tile, written)


def build(task: BuildTask, folder: StoragePath, out: StoragePath) -> Generator[Sequence[Call], list[Any], StagedStore]:
    if is_uploaded_whole(folder, task.suffixes):
        [outcome] = yield [partial(stage, folder, task.suffixes, partial(_build_in_one_task, task, out))]
    else:
        [outcome] = yield [partial(_begin, task, folder, out)]
    if isinstance(outcome, _Draft):
        tiles, outcome.tiles = outcome.tiles, []
        results = yield [partial(_write_tile, outcome.tiled, tile, digest_files=bool(key)) for key, tile in tiles]
        for (key, tile), written in zip(tiles, results, strict=True):
            outcome.add_tile(key, tile, written)
        [outcome] = yield [partial(_finish, outcome)]
    staged: StagedStore = outcome
    return staged


def _build_in_one_task(task: BuildTask, out: StoragePath, folder: StoragePath) -> StagedStore:
    with ExitStack() as copies:
        outcome = _begin(task, folder, out, cache(lambda path: copies.enter_context(fetched(path))))
        if isinstance(outcome, StagedStore):
            return outcome
        for key, tile in outcome.tiles:
            outcome.add_tile(key, tile, _write_tile(outcome.tiled, tile, digest_files=bool(key)))
        return _finish(outcome)


def _begin(
    task: BuildTask, folder: StoragePath, out: StoragePath, fetch: Fetch = lambda path: path
) -> _Draft | StagedStore:
    if task.partition.product.appendable and not task.is_addition and (staged := _append(task, folder, out, fetch)):
        return staged
    if task.recipe.settings.get("derive") and not task.is_addition and (staged := _derive(task, folder, out, fetch)):
        return staged
    draft = _decode(task, folder, task.reader.remarks(task.partition))
    if any(key for key, _ in draft.tiles):
        _reuse_tiles(draft, out, fetch)
    return draft if draft.tiles else _finish(draft)


def _decode(task: BuildTask, folder: StoragePath, remarks: Remarks) -> _Draft:
    from satarc.writers.cf import encode

    partition = task.partition
    decoded = task.reader.decode(partition, frozenset(task.recipe.settings.get("derive", ())))
    encoded = encode(decoded.dataset)
    times = [str(name) for name, variable in decoded.dataset.variables.items() if variable.dtype.kind == "M"]
    writer = StoreWriter(folder, task.layout.applied(encoded.schema), extents.axes_of(encoded.schema, times))
    written = writer.write(encoded.values, {})
    written.damage += _located(decoded.damage)
    clock = gaps.main_clock(encoded.schema, partition.product.name)
    tiled = replace(writer, schema={name: a for name, a in writer.schema.items() if name not in encoded.values})
    return _Draft(
        task=replace(task, partition=replace(partition, parts=())),
        digests=[file.digest for file in partition.files],
        writer=writer,
        tiled=tiled,
        attrs={**encoded.attrs, **remarks.attrs, **provenance.global_attrs(partition, task.stem, task.layout.format)},
        notes={
            "assumptions": sorted(set(decoded.assumptions)),
            "warnings": sorted({*decoded.warnings, *remarks.warnings}),
            "duplicates": int(decoded.duplicates),
        },
        stretches=gaps.stretches_of(encoded.values[clock]) if clock and clock in encoded.values else None,
        written=written,
        scenes=[scene.fingerprint for scene in own_scenes(task.reader, partition)]
        if partition.product.appendable
        else [],
        warnings=sorted(set(decoded.warnings)),
        chosen_chunks={
            str(name): chunks
            for name, variable in decoded.dataset.variables.items()
            if task.is_addition and (chunks := variable.encoding.get("chunks"))
        },
        tiles=list(zip(reuse.tile_keys(decoded.tiles, tiled, task.recipe), decoded.tiles, strict=True)),
    )


def _located(damage: Sequence[tuple[Source, Damage]]) -> list[tuple[str, Damage]]:
    places = ((*source.locate(item.offset), item) for source, item in damage)
    return [(file.digest, Damage(offset, item.size, item.reason)) for file, offset, item in places]


def _reuse_tiles(draft: _Draft, out: StoragePath, fetch: Fetch) -> None:
    """Take what can be had from the published stores, and leave the other tiles in the draft."""
    published = {
        key: (out / store, record)
        for store in draft.task.reusable
        for key, record in ReuseRecord.read(out, store).tiles.items()
    }
    tiles, draft.tiles = draft.tiles, []
    for key, tile in tiles:
        store, record = published.get(key, (out, None))
        if record and (written := reuse.take_tile(fetch(store), record, tile, draft.writer)):
            draft.add_tile(key, tile, written)
        else:
            draft.tiles.append((key, tile))


def _write_tile(writer: StoreWriter, tile: Tile, *, digest_files: bool) -> Written:
    data = tile.decode()
    written = writer.write(data.arrays, tile.origin, digest_files=digest_files)
    written.damage += _located(data.damage)
    return written


def _finish(draft: _Draft) -> StagedStore:
    task = draft.task
    _check_sources(task)
    damage = [(draft.digests.index(digest), item) for digest, item in draft.written.damage]
    suffixes = (
        frozenset([ZIP.suffix if ZIP.suffix in task.suffixes else ZARR.suffix]) if task.is_addition else task.suffixes
    )
    document = provenance.provenance(task.recipe, damage, draft.notes)
    staged = draft.writer.finish(task.stem, suffixes, draft.attrs, document, draft.written)
    # Damage is reported by its place in a file, which a fingerprint of the content does not fix.
    scenes = draft.scenes if all(draft.scenes) and not damage else []
    record = ReuseRecord(task.recipe.fingerprint, scenes, draft.tile_records, draft.warnings if scenes else ())
    staged = replace(staged, stretches=draft.stretches, reuse_record=record.pack())
    return (
        replace(staged, schema=draft.writer.schema, chosen_chunks=draft.chosen_chunks) if task.is_addition else staged
    )


def _check_sources(task: BuildTask) -> None:
    for url, stamp in {(route.url, route.stamp) for route in task.routes}:
        if (now := storage_path(url).stat()) is None or now.stamp != stamp:
            raise BadInput(f"{url} changed while it was being read; the next run will take it up")


def _derive(task: BuildTask, folder: StoragePath, out: StoragePath, fetch: Fetch) -> StagedStore | None:
    """Add derived variables to the published store, if it lacks nothing else. Return None where it must be decoded."""
    store = next((path for path in task.reusable if path.partition(".")[0] == task.stem), None)
    if store is None:
        return None
    target = merging.Target(task.stem, task.suffixes, folder / "derived")
    try:
        return deriving.instead_of_decoding(fetch(out / store), task.partition, task.recipe, task.layout, target)
    except Exception:  # Whatever is wrong with the published store, its sources are there to be decoded.
        return None


def _append(task: BuildTask, folder: StoragePath, out: StoragePath, fetch: Fetch) -> StagedStore | None:
    """Decode only the scenes that follow those of the published store. Return None where all must be decoded."""
    store = next((path for path in task.reusable if path.partition(".")[0] == task.stem), None)
    record = ReuseRecord.read(out, store) if store else ReuseRecord()
    scenes = own_scenes(task.reader, task.partition) if record.scenes else []
    fingerprints = [scene.fingerprint for scene in scenes]
    if not (store and scenes and all(fingerprints)) or fingerprints[: len(record.scenes)] != list(record.scenes):
        return None
    # If only a source has grown, the last scene is decoded all the same, for the types of the attributes.
    rest = without(task.partition, scenes[: min(len(record.scenes), len(scenes) - 1)])
    numbers = [task.partition.source_number(file) for file in rest.files]
    recipe = task.recipe
    own = replace(recipe, sources=[recipe.sources[n] for n in numbers], damage=[recipe.damage[n] for n in numbers])
    draft = _decode(replace(task, partition=rest, recipe=own, is_addition=True), folder / "addition", Remarks())
    if draft.tiles or draft.written.damage:
        return None
    target = merging.Target(task.stem, task.suffixes, folder / "appended")
    addition, warnings = _finish(draft), sorted({*record.warnings, *draft.warnings})
    remarks = task.reader.remarks(task.partition)
    whole = merging.Whole(recipe, Remarks(remarks.attrs, [*remarks.warnings, *warnings]), task.grown)
    try:
        staged = merging.append(fetch(out / store), record.fingerprint, addition, whole, target)
    except Exception:  # Whatever is wrong with the published store, its sources are there to be decoded.
        return None
    return staged and replace(staged, reuse_record=ReuseRecord(recipe.fingerprint, fingerprints, {}, warnings).pack())
