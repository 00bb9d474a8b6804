"""Whether two stores can become one without any value changing its meaning, and what that store then looks like."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from satarc.pipeline.access.matching import is_image, scene_dim
from satarc.pipeline.access.rows import record_dims
from satarc.pipeline.access.store import OpenStore
from satarc.readers.variables import INDEXES, is_source
from satarc.writers.schema import ArraySchema, Schema, default_chunks, fitted_chunks, typed_attrs
from satarc.writers.zarr_store import plain

_DESCRIPTIONS = ("long_name", "comment", "coordinates")
"""Attributes that may differ, as no value depends on them."""
_MEANINGS = {
    *("units", "units_as_sent", "units_metadata", "calendar", "standard_name", "scale_factor", "add_offset"),
    *("_FillValue", "missing_value", "flag_masks", "flag_values", "flag_meanings", "sample_dimension", INDEXES),
}
"""Attributes that say how the values are to be read."""


def differing(first: Mapping[str, Any], second: Mapping[str, Any], keys: Iterable[str] | None = None) -> set[str]:
    """Return the attributes that differ. NetCDF cannot tell a value from a list of one, so neither does this."""
    return {
        key
        for key in ({*first, *second} if keys is None else keys)
        if key not in first or key not in second or plain(np.ravel(first[key])) != plain(np.ravel(second[key]))
    }


def can_merge(old: OpenStore, new: OpenStore) -> bool:
    made = [(s.provenance["product_version"], s.provenance["settings"] | {"platform": ""}) for s in (old, new)]
    if made[0] != made[1] or differing(old.attrs, new.attrs, ("product", "platform")):
        return False
    records = {*record_dims(old.schema), *record_dims(new.schema)}
    return all(_can_merge_variable(name, old, new, records) for name in {*old.schema, *new.schema})


def can_append(old: OpenStore, new: OpenStore) -> bool:
    """Say whether `merged_schema` gives what decoding the scenes of both together would."""
    if old.schema.keys() != new.schema.keys() or not can_merge(old, new):
        return False
    return all(
        array.shape[1:] == (other := new.schema[name]).shape[1:]
        and not differing(array.attrs, other.attrs).intersection(_DESCRIPTIONS)
        and ("_FillValue" in array.attrs or "_FillValue" not in other.attrs)
        for name, array in old.schema.items()
    )


def _incidental(store: OpenStore, first: ArraySchema, second: ArraySchema) -> set[str]:
    """Return the attributes that differ, and are dropped for it, of a variable that describes scenes or holds no data.

    Agencies put such things as the names of a product's input files there, which differ from scene to scene.
    """
    is_container = not first.dims and not first.attrs.keys() & {"grid_mapping_name", "units"}
    if not is_container and (first.dims[:1] != (scene_dim(store),) or first.dims[0] == "time"):
        return set()
    return differing(first.attrs, second.attrs).difference(_MEANINGS, _DESCRIPTIONS)


def _can_share_fill(name: str, old: OpenStore, new: OpenStore) -> bool:
    """Integers may have a fill value only where some are missing. The other store can take it, unless it uses it."""
    lacking, having = sorted((old, new), key=lambda store: "_FillValue" in store.schema[name].attrs)
    array = lacking.schema[name]
    if "_FillValue" in array.attrs or array.dims[:1] != (scene_dim(old),) or is_image(array):
        return False
    return not (lacking.load(name) == having.schema[name].fill).any()


def _can_merge_variable(name: str, old: OpenStore, new: OpenStore, records: set[str]) -> bool:
    first, *others = [store.schema[name] for store in (old, new) if name in store.schema]
    for second in others:
        if (first.dims, first.dtype) != (second.dims, second.dtype):
            return False
        conflicts = differing(first.attrs, second.attrs).difference(_DESCRIPTIONS, _incidental(old, first, second))
        if conflicts and not (conflicts == {"_FillValue"} and _can_share_fill(name, old, new)):
            return False
    if records.intersection(first.dims[1:]):
        return False
    fixed = [dim for dim in first.dims if dim not in records]
    is_resized = any(old.sizes.get(dim, size := new.sizes.get(dim)) != (size or old.sizes[dim]) for dim in fixed)
    if len(fixed) == len(first.dims):
        digests = {store.provenance["variable_digests"].get(name) for store in (old, new)} - {None}
        return len(digests) == 1 and not is_resized
    if is_image(first):
        return [(second.shape[1:], second.chunks) for second in others] == [(first.shape[1:], first.chunks)]
    leaves_gap = is_resized or any(name not in store.schema and store.sizes.get(first.dims[0]) for store in (old, new))
    return not leaves_gap or _can_be_missing(name, first)


def _can_be_missing(name: str, array: ArraySchema) -> bool:
    return array.is_text or "_FillValue" in array.attrs or is_source(name) or INDEXES in array.attrs


def merged_schema(old: OpenStore, new: Schema, chunks: Mapping[str, Sequence[int]], rows: Mapping[str, int]) -> Schema:
    """`new` has the attributes with their true types, `chunks` are those that its reader chose, and `rows` gives the
    length of each record dimension."""
    published = with_typed_attrs(old.schema)
    arrays = {**published, **new}
    for name in published.keys() & new.keys():
        dropped = _incidental(old, published[name], new[name])
        attrs = {key: value for key, value in new[name].attrs.items() if key not in dropped}
        fill = {key: value for key, value in published[name].attrs.items() if key == "_FillValue"}
        arrays[name] = replace(new[name], attrs=fill | attrs)
    sizes = {dim: size for array in new.values() for dim, size in zip(array.dims, array.shape, strict=True)}
    sizes = {dim: max(old.sizes.get(dim, 0), sizes.get(dim, 0)) for dim in {*old.sizes, *sizes}} | dict(rows)
    return {name: _resized(arrays[name], sizes, chunks.get(name)) for name in sorted(arrays)}


def with_typed_attrs(schema: Schema) -> Schema:
    """Zarr's attributes are JSON, which has lost the types that CF asks of them."""
    return {name: replace(array, attrs=typed_attrs(array.attrs, array.dtype)) for name, array in schema.items()}


def _resized(array: ArraySchema, sizes: Mapping[str, int], chosen: Sequence[int] | None) -> ArraySchema:
    shape = tuple(sizes[dim] for dim in array.dims)
    if is_image(array) or shape == array.shape:
        return replace(array, shape=shape)
    is_default = array.chunks == default_chunks(array.shape, array.dtype.itemsize)
    chunks = chosen or (default_chunks(shape, array.dtype.itemsize) if is_default else array.chunks)
    return replace(array, shape=shape, chunks=fitted_chunks(chunks, shape))
