"""Making one store of a published store and a newly built one.

There are two reasons to. If some of the published store's sources are gone, it cannot be built again, and `merge` adds
the new records to it. If they are all there but long, `append` saves decoding them again, and gives the very bytes
that decoding them would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from satarc.pipeline.access import gaps, matching
from satarc.pipeline.access.matching import Rows
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.merging import schemas
from satarc.pipeline.merging.rows import MergedRows, merge_rows, source_variables, sources_of_rows
from satarc.pipeline.merging.variables import CorruptStore, VariableMerger, copy_variable
from satarc.pipeline.output import extents, provenance
from satarc.pipeline.output.published import content_of
from satarc.pipeline.output.staging import StagedStore, StoreWriter, Written, stage
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.summary import count
from satarc.readers.contract import Remarks
from satarc.writers.storage import StoragePath
from satarc.writers.store_layout import StoreLayout, recorded_choices, with_recorded_layout

_SATARCS_OWN = {"id", "title", "summary", "history", "evidence", "evidence_note", "satarc_format"}


class Target(NamedTuple):
    """The store that is to be made."""

    stem: str
    suffixes: frozenset[str]
    folder: StoragePath


class Successors(NamedTuple):
    """The digest of what took the place of each of some sources, by their own."""

    grown: Mapping[str, str] = {}
    corrected: Mapping[str, str] = {}


class Whole(NamedTuple):
    """What is known of a store that is to be made by appending."""

    recipe: provenance.Recipe
    remarks: Remarks
    """With the warnings of all its scenes."""
    grown: Mapping[str, str]


def copy_store(path: StoragePath, target: Target, choices: Mapping[str, bool] | None = None) -> StagedStore:
    """Give a store another name or another format, or other `choices` of layout where they bear on it."""
    store = open_checked(path)
    schema = with_recorded_layout(schemas.with_typed_attrs(store.schema), store.attrs)
    if choices and (own := recorded_choices(store.attrs)):
        chosen = {**own, **choices}
        layout = StoreLayout(shards=chosen["shards"], delta=chosen.get("delta", False), bitshuffle="delta" in own)
        schema = layout.applied(schema)

    def copy(folder: StoragePath) -> StagedStore:
        writer, written = StoreWriter(folder, schema, {}), Written()
        for name in schema:
            copy_variable(store, name, writer, written)
        return writer.finish(target.stem, target.suffixes, store.attrs, store.provenance, written)

    return stage(target.folder, target.suffixes, copy)


def merge(published: StoragePath, addition: StagedStore, successors: Successors, target: Target) -> StagedStore | None:
    """Return None if the two differ in grid, packing, settings or version, or have different records of one time."""
    old, new = open_checked(published), OpenStore(addition.path)
    if not schemas.can_merge(old, new):
        return None
    old_digests, new_digests = _digests(old), _digests(new)
    grown, corrected = (
        {number: later[digest] for number, digest in enumerate(old_digests) if later.get(digest) in new_digests}
        for later in successors
    )
    rows = _all_rows(old, new, corrected)
    if not all(own.is_lossless for own in rows.values()):
        return None
    replaced = grown | {number: later for number, later in corrected.items() if not _is_still_used(old, rows, number)}
    old_digests = [replaced.get(number, digest) for number, digest in enumerate(old_digests)]
    document = _merged_provenance(old, new)
    digests = [content_of(source) for source in _keep_sources(document, {*old_digests, *new_digests})]
    attrs = _agreed_attrs(old, new, addition)
    return _write(
        old, addition, rows, [_numbers(own, digests) for own in (old_digests, new_digests)], attrs, document, target
    )


def append(
    published: StoragePath, fingerprint: str, addition: StagedStore, whole: Whole, target: Target
) -> StagedStore | None:
    """Return None unless the result is certain to be what decoding all of the sources would give.

    The published store is expected to have `fingerprint`. The addition holds scenes that all come after its scenes, or
    else merely the last of them.
    """
    old, new = open_checked(published), OpenStore(addition.path)
    recipe, remarks, grown = whole
    digests = [content_of(source) for source in recipe.sources]
    old_digests = [digest if digest in digests else grown.get(digest, "") for digest in _digests(old)]
    if not (old.provenance["fingerprint"] == fingerprint and set(old_digests) <= set(digests) and _are_alike(old, new)):
        return None
    rows = _all_rows(old, new, {})
    adds_nothing = all(len(own.taken) == own.old_count for own in rows.values())
    is_in_order = all((own.taken == np.arange(len(own.taken))).all() for own in rows.values())
    if not is_in_order or (any(own.copies for own in rows.values()) and not adds_nothing):
        return None
    notes = {
        "assumptions": [text for text in new.provenance["assumptions"] if text != provenance.ASSUMED_PLATFORM],
        "warnings": sorted(set(remarks.warnings)),
        "duplicates": old.provenance["duplicates"] + (0 if adds_nothing else new.provenance["duplicates"]),
    }
    numbers = [_numbers(own, digests) for own in (old_digests, _digests(new))]
    attrs = {**_agreed_attrs(old, new, addition), **remarks.attrs}
    return _write(old, addition, rows, numbers, attrs, provenance.provenance(recipe, [], notes), target)


def _agreed_attrs(old: OpenStore, new: OpenStore, addition: StagedStore) -> dict[str, Any]:
    """Drop what a reader says of only one of the two. What satarc says of the product is as it is now."""
    dropped = schemas.differing(old.attrs, new.attrs) - _SATARCS_OWN
    return {key: value for key, value in addition.attrs.items() if key not in dropped}


def _are_alike(old: OpenStore, new: OpenStore) -> bool:
    """Say whether nothing but their records sets two stores apart, so that one decoding would have given the same."""
    notes = [[store.provenance[key] for key in ("software", "assumptions")] for store in (old, new)]
    return notes[0] == notes[1] and schemas.can_append(old, new)


def open_checked(path: StoragePath) -> OpenStore:
    store = OpenStore(path)
    if provenance.metadata_digest(store.attrs, store.provenance, store.schema) != store.provenance["metadata_digest"]:
        raise CorruptStore("its attributes do not match their digest")
    return store


def _digests(store: OpenStore) -> list[str]:
    return [content_of(source) for source in store.provenance["sources"]]


def _numbers(own: Sequence[str], merged: Sequence[str]) -> Rows:
    positions = {digest: number for number, digest in enumerate(merged)}
    return np.array([*(positions[digest] for digest in own), -1])


def _all_rows(old: OpenStore, new: OpenStore, corrected: Mapping[int, str]) -> dict[str, MergedRows]:
    dims = dict.fromkeys(dim for store in (old, new) for dim in matching.table_dims(store.schema))
    return {dim: merge_rows(old, new, dim, corrected) for dim in dims}


def _is_still_used(old: OpenStore, rows: Mapping[str, MergedRows], source: int) -> bool:
    return any(
        (old.load(name)[own.taken[own.taken < own.old_count]] == source).any()
        for dim, own in rows.items()
        for name in source_variables(old, dim)
    )


def _merged_provenance(old: OpenStore, new: OpenStore) -> dict[str, Any]:
    """The sources and their damage are those of both stores, one after the other, until `_keep_sources` sorts them."""
    first, second = old.provenance, new.provenance
    shifted = [item | {"source": item["source"] + len(first["sources"])} for item in second["damage"]]
    return {
        **second,
        "settings": first["settings"] | second["settings"],
        "sources": [*first["sources"], *second["sources"]],
        "damage": [*first["damage"], *shifted],
        "assumptions": sorted({*first["assumptions"], *second["assumptions"]}),
        "warnings": sorted({*first["warnings"], *second["warnings"]}),
        "duplicates": first["duplicates"] + second["duplicates"],
        "fingerprint": digest_of([first["fingerprint"], second["fingerprint"]]),
        "merged": True,
    }


def _with_overruled(
    document: Mapping[str, Any], old: OpenStore, new: OpenStore, rows: Mapping[str, set[int]]
) -> Mapping[str, Any]:
    """Name the sources of the new store's rows that gave way, so that nobody is told to delete them.

    Where a row may be made from several files, as a scene is, or does not say which, all of them count.
    """
    digests, named = _digests(new), set(provenance.overruled_sources(old.provenance))
    for dim, own in ((dim, own) for dim, own in rows.items() if own):
        numbers = set(sources_of_rows(new, dim)[sorted(own)].tolist())
        is_unknown = -1 in numbers or matching.coverage_image(new.schema)
        named.update(digests if is_unknown else (digests[number] for number in numbers))
    if total := sum(map(len, rows.values())):
        warning = f"{provenance.OTHER_VALUES} {count(total, 'published record')}, which were kept"
        document = {**document, "warnings": sorted({*document["warnings"], warning})}
    return {**document, "overruled": sorted(named)} if named else document


def _keep_sources(document: dict[str, Any], digests: set[str]) -> list[dict[str, Any]]:
    """List each of these sources once, in the usual order. A cut end that either store had stitched is no damage."""
    listed = document["sources"]
    found: list[list[dict[str, Any]]] = [[] for _ in listed]
    for item in document["damage"]:
        found[item["source"]].append(item)
    document["sources"], document["damage"] = [], []
    for number, digest in enumerate(sorted(digests)):
        own = [at for at, source in enumerate(listed) if content_of(source) == digest]
        document["sources"].append(min((listed[at] for at in own), key=lambda source: source["bytes"]["damaged"]))
        sides = [[item | {"source": number} for item in found[at]] for at in own]
        items = {digest_of(item): item for side in sides for item in side}.values()
        kept = [item for item in items if "end" not in item or all(item in side for side in sides)]
        document["damage"] += sorted(kept, key=lambda item: (item["offset"], item["size"], item["reason"]))
    return list(document["sources"])


def _write(
    old: OpenStore,
    addition: StagedStore,
    rows: Mapping[str, MergedRows],
    source_numbers: Sequence[Rows],
    attrs: Mapping[str, Any],
    document: Mapping[str, Any],
    target: Target,
) -> StagedStore:
    new = OpenStore(addition.path)
    sizes = {dim: len(own.taken) for dim, own in rows.items()}
    for dim, name in matching.ragged_dims({**old.schema, **new.schema}).items():
        counts = np.concatenate([store.load(name) for store in (old, new) if name in store.schema])
        sizes[dim] = int(counts[rows[{**old.schema, **new.schema}[name].dims[0]].taken].sum(dtype=np.int64))
    schema = schemas.merged_schema(old, addition.schema, addition.chosen_chunks, sizes)
    axes = {name: axis for name, axis in extents.axes_of(schema, []).items() if axis != "time"}

    def write(folder: StoragePath) -> StagedStore:
        writer = StoreWriter(folder, schema, axes)
        merger = VariableMerger((old, new), rows, source_numbers, writer)
        written = merger.write()
        written.extremes["time"] = [time for store in (old, new) for time in extents.time_coverage(store.attrs)]
        kept = {key: value for key, value in attrs.items() if key not in extents.attrs_from(written.extremes)}
        noted = _with_overruled(document, old, new, merger.overruled)
        return writer.finish(target.stem, target.suffixes, kept, noted, written)

    staged = stage(target.folder, target.suffixes, write)
    clock = gaps.main_clock(schema, attrs["product"])
    return replace(staged, stretches=gaps.stretches_of(rows[schema[clock].dims[0]].times) if clock else [])
