"""Decode and write: turn one order into finished stores under a staging name. All but `build` runs on workers."""

import json
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from satarc.pipeline.compute.pool import Call
from satarc.pipeline.output import extents, provenance
from satarc.pipeline.stages.plan import BuildTask
from satarc.pipeline.stages.unpack import SourceAddress
from satarc.readers.contract import BadInput, Damage, Tile
from satarc.readers.source import Source
from satarc.writers import netcdf, zarr_store
from satarc.writers.schema import Schema
from satarc.writers.storage import StoragePath, storage_path

HEAVY_BYTES = 64 << 20
"""Building from more source bytes than this repays starting a cluster."""


@dataclass
class _Written:
    """What is left of some values once they are in the store."""

    chunks: dict[str, zarr_store.ChunkDigests] = field(default_factory=dict)
    extremes: dict[str, list[Any]] = field(default_factory=dict)
    """Of "lat", "lon" and "time"."""
    damage: list[tuple[str, Damage]] = field(default_factory=list)

    def add(self, other: "_Written") -> None:
        for name, digests in other.chunks.items():
            known = self.chunks.setdefault(name, {})
            if known.keys() & digests.keys():
                raise ValueError(f"two tiles share a chunk of {name}")
            known |= digests
        for axis, values in other.extremes.items():
            self.extremes.setdefault(axis, []).extend(values)
        self.damage += other.damage


@dataclass(frozen=True)
class _Draft:
    """A store whose tiles are still to come."""

    staging: StoragePath
    suffixes: frozenset[str]
    recipe: provenance.Recipe
    routes: tuple[SourceAddress, ...]
    digests: tuple[str, ...]
    schema: Schema
    axes: Mapping[str, str]
    attrs: Mapping[str, Any]
    notes: Mapping[str, Any]
    written: _Written
    tiles: Sequence[Tile]


def staged(staging: StoragePath, suffix: str) -> StoragePath:
    return staging / f"store{suffix}"


def build(order: BuildTask, staging: StoragePath) -> Generator[Sequence[Call], list[Any], dict[str, Any]]:
    """Leave the stores, flushed, in `staging`. Return their global attributes, with the provenance parsed."""
    [outcome] = yield [partial(_begin, order, staging)]
    if isinstance(outcome, _Draft):
        large = {name: array for name, array in outcome.schema.items() if name not in outcome.written.chunks}
        for written in (yield [partial(_write_tile, staging, large, outcome.axes, tile) for tile in outcome.tiles]):
            outcome.written.add(written)
        [outcome] = yield [partial(_finish, replace(outcome, tiles=()))]
    return dict(outcome)


def _begin(order: BuildTask, staging: StoragePath) -> _Draft | dict[str, Any]:
    from satarc.writers.cf import encode

    decoded = order.reader.decode(order.partition, frozenset(order.recipe.settings.get("derive", ())))
    encoded = encode(decoded.dataset)
    times = [str(name) for name, variable in decoded.dataset.variables.items() if variable.dtype.kind == "M"]
    axes = extents.axes_of(encoded.schema, times)
    notes = {
        "assumptions": sorted(set(decoded.assumptions)),
        "warnings": sorted(set(decoded.warnings)),
        "duplicates": int(decoded.duplicates),
    }
    draft = _Draft(
        staging=staging,
        suffixes=order.suffixes,
        recipe=order.recipe,
        routes=order.routes,
        digests=tuple(file.digest for file in order.partition.files),
        schema=encoded.schema,
        axes=axes,
        attrs={**encoded.attrs, **provenance.global_attrs(order.partition, order.stem)},
        notes=notes,
        written=_write(staging, encoded.schema, axes, encoded.values, {}, decoded.damage),
        tiles=list(decoded.tiles),
    )
    return draft if draft.tiles else _finish(draft)


def _write_tile(staging: StoragePath, schema: Schema, axes: Mapping[str, str], tile: Tile) -> _Written:
    data = tile.decode()
    return _write(staging, schema, axes, data.arrays, tile.origin, data.damage)


def _write(
    staging: StoragePath,
    schema: Schema,
    axes: Mapping[str, str],
    arrays: Mapping[str, NDArray[Any]],
    origin: Mapping[str, int],
    damage: Sequence[tuple[Source, Damage]],
) -> _Written:
    written = _Written()
    for name, values in arrays.items():
        written.chunks[name] = zarr_store.write_region(staged(staging, ".zarr"), name, schema[name], values, origin)
        if name in axes and values.size:
            written.extremes.setdefault(axes[name], []).extend(extents.extremes_of(axes[name], values))
    for source, item in damage:
        file, offset = source.locate(item.offset)
        written.damage.append((file.digest, Damage(offset, item.size, item.reason)))
    return written


def _finish(draft: _Draft) -> dict[str, Any]:
    for url, stamp in {(route.url, route.stamp) for route in draft.routes}:
        if (now := storage_path(url).stat()) is None or now.stamp != stamp:
            raise BadInput(f"{url} changed while it was being read; the next run will take it up")
    chunks = {name: draft.written.chunks.get(name, {}) for name in draft.schema}
    digests = {name: zarr_store.variable_digest(array, chunks[name]) for name, array in draft.schema.items()}
    damage = [(draft.digests.index(digest), item) for digest, item in draft.written.damage]
    attrs = extents.with_coverage(draft.attrs, draft.written.extremes)
    notes = {**draft.notes, "warnings": [*draft.notes["warnings"], *extents.range_warnings(draft.written.extremes)]}
    document = provenance.provenance(draft.recipe, damage, notes, digests)
    document["metadata_digest"] = provenance.metadata_digest(attrs, document, draft.schema)
    attrs["provenance"] = json.dumps(document, sort_keys=True)
    store = staged(draft.staging, ".zarr")
    if ".zarr" in draft.suffixes:
        zarr_store.write_metadata(store, draft.schema, attrs)
    if ".nc" in draft.suffixes:
        netcdf.write_netcdf(staged(draft.staging, ".nc"), store, draft.schema, attrs, chunks)
    for suffix in draft.suffixes:
        staged(draft.staging, suffix).flush()
    return attrs | {"provenance": document}
