"""Whether two stores can become one without any value changing its meaning, and what that store then looks like."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from satarc.pipeline.access.matching import is_image
from satarc.pipeline.access.rows import record_dims
from satarc.pipeline.access.store import OpenStore
from satarc.readers.variables import INDEXES, is_source
from satarc.writers.schema import ArraySchema, Schema, default_chunks, fitted_chunks, typed_attrs
from satarc.writers.zarr_store import plain

_DESCRIPTIONS = ("long_name", "comment", "coordinates")
"""Attributes that may differ, as no value depends on them."""


def differing(first: Mapping[str, Any], second: Mapping[str, Any], keys: Iterable[str] | None = None) -> set[str]:
    """Return the attributes that differ. NetCDF cannot tell a value from a list of one, so neither does this."""
    return {
        key
        for key in ({*first, *second} if keys is None else keys)
        if key not in first or key not in second or plain(np.ravel(first[key])) != plain(np.ravel(second[key]))
    }


def can_merge(old: OpenStore, new: OpenStore) -> bool:
    made = [(s.provenance["product_version"], s.provenance["settings"] | {"platform": ""}) for s in (old, new)]
    if made[0] != made[1] or differing(old.attrs, new.attrs, ("product", "platform", "satarc_format")):
        return False
    records = {*record_dims(old.schema), *record_dims(new.schema)}
    return all(_can_merge_variable(name, old, new, records) for name in {*old.schema, *new.schema})


def _can_merge_variable(name: str, old: OpenStore, new: OpenStore, records: set[str]) -> bool:
    first, *others = [store.schema[name] for store in (old, new) if name in store.schema]
    for second in others:
        if (first.dims, first.dtype) != (second.dims, second.dtype):
            return False
        if differing(first.attrs, second.attrs).difference(_DESCRIPTIONS):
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


def merged_schema(old: OpenStore, new: Schema, rows: Mapping[str, int]) -> Schema:
    """`rows` gives the length of each record dimension. `new` has the attributes with their true types."""
    arrays = {**with_typed_attrs(old.schema), **new}
    sizes = {dim: size for array in new.values() for dim, size in zip(array.dims, array.shape, strict=True)}
    sizes = {dim: max(old.sizes.get(dim, 0), sizes.get(dim, 0)) for dim in {*old.sizes, *sizes}} | dict(rows)
    return {name: _resized(arrays[name], tuple(sizes[dim] for dim in arrays[name].dims)) for name in sorted(arrays)}


def with_typed_attrs(schema: Schema) -> Schema:
    """Zarr's attributes are JSON, which has lost the types that CF asks of them."""
    return {name: replace(array, attrs=typed_attrs(array.attrs, array.dtype)) for name, array in schema.items()}


def has_default_chunks(array: ArraySchema) -> bool:
    return array.chunks == default_chunks(array.shape, array.dtype.itemsize)


def _resized(array: ArraySchema, shape: tuple[int, ...]) -> ArraySchema:
    if is_image(array) or shape == array.shape:
        return replace(array, shape=shape)
    chunks = default_chunks(shape, array.dtype.itemsize) if has_default_chunks(array) else array.chunks
    return replace(array, shape=shape, chunks=fitted_chunks(chunks, shape))
