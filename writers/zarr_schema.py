"""Reading the consolidated metadata of Zarr stores, without parsing again what many of them have in common.

Nearly all of a root `zarr.json` describes the variables, and from one store to the next only their shapes change. So
the shapes are cut out of the text, and the rest is parsed once. Stores with the same rest get the same objects for
their variables' attributes, which therefore must not be changed. Text in any other form is simply parsed whole.
"""

import base64
import json
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from satarc.writers.schema import ArraySchema, Schema

_VARIABLES = b',"consolidated_metadata":'
_SHAPES = re.compile(
    rb'"node_type":"array","shape":\[([\d,]*)\],("data_type":"\w+"),'
    rb'"chunk_grid":\{"name":"regular","configuration":\{"chunk_shape":\[([\d,]*)\]'
)
_WITHOUT_SHAPES = b'"shape":[],%s,"chunk_grid":{"configuration":{"chunk_shape":[]'
_REMEMBERED = 32


def parse_root(text: bytes) -> tuple[dict[str, Any], Schema]:
    """Return the global attributes and the schema."""
    head, _, variables = text.partition(_VARIABLES)
    with suppress(ValueError, KeyError):
        return json.loads(head + b"}")["attributes"], dict(_with_shapes(variables.removesuffix(b"}")))
    root = json.loads(text)
    return root["attributes"], _schema(root["consolidated_metadata"])


@lru_cache(_REMEMBERED)
def _with_shapes(text: bytes) -> Schema:
    parts = _SHAPES.split(text)
    common = _without_shapes(tuple(parts[::4]), tuple(parts[2::4]))
    return {
        name: ArraySchema(array.dims, _numbers(shape), _numbers(chunks), array.dtype, array.attrs)
        for (name, array), shape, chunks in zip(common.items(), parts[1::4], parts[3::4], strict=True)
    }


@lru_cache(_REMEMBERED)
def _without_shapes(rest: tuple[bytes, ...], types: tuple[bytes, ...]) -> Schema:
    pieces = (_WITHOUT_SHAPES % data_type + after for data_type, after in zip(types, rest[1:], strict=True))
    return _schema(json.loads(rest[0] + b"".join(pieces)))


@lru_cache(1024)
def _numbers(text: bytes) -> tuple[int, ...]:
    return tuple(json.loads(b"[%s]" % text))


def _schema(consolidated: Mapping[str, Any]) -> Schema:
    arrays = consolidated["metadata"]
    if not all(name.isidentifier() for name in arrays):
        raise ValueError("a variable has a name that satarc would not give it")
    return {name: _array_schema(metadata) for name, metadata in arrays.items()}


def _array_schema(metadata: Mapping[str, Any]) -> ArraySchema:
    dtype = np.dtype(object if metadata["data_type"] == "string" else metadata["data_type"])
    attrs = dict(metadata["attributes"])
    if dtype.kind == "f" and "_FillValue" in attrs:
        [attrs["_FillValue"]] = struct.unpack("<d", base64.standard_b64decode(attrs["_FillValue"]))
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    return ArraySchema(tuple(metadata["dimension_names"]), tuple(metadata["shape"]), tuple(chunks), dtype, attrs)
