"""How the images of a store are cut up and compressed. No value, digest or chunk of satarc's own depends on it."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from satarc.writers.schema import ArraySchema, Encoding, Schema

STORE_FORMAT = 2
LAYOUT_ATTR = "satarc_layout"
"""The global attribute that gives the chunks and the encoding of each image. A store of format 1 has none."""

_INNER_SIDE = 256
"""One pixel then costs some 40 kB to read, and chunks compress as well as large ones do."""
_SHARD_SIDE = 5800
"""A 2 km full disk is one shard, whose index of 9 kB is still small beside an inner chunk."""
_MOST_SCENES = 16
"""The last shard is written again for each scene that is added."""
_FEW_COUNTS = 1024


class StoreLayout(NamedTuple):
    format: int = STORE_FORMAT
    shards: bool = True
    delta: bool = False
    bitshuffle: bool = False
    """Whether the product asks for it. Only such a product takes `delta` in its place."""

    def applied(self, schema: Schema) -> Schema:
        images = image_names(schema) if self.format > 1 else []
        encodings = {name: self._encoding(schema[name], self._codec(schema[name], schema)) for name in images}
        return {**schema, **{name: replace(schema[name], encoding=encodings[name]) for name in images}}

    def _codec(self, array: ArraySchema, schema: Schema) -> str:
        if self.bitshuffle and array.dtype.name == "int16":
            return "delta" if self.delta else "bitshuffle"
        return "unshuffled" if _is_looked_up(array, schema) else "shuffle"

    def _encoding(self, array: ArraySchema, codec: str) -> Encoding:
        if not self.shards:
            return Encoding(codec)
        columns = _nearest_divisor(array.chunks[-1], _INNER_SIDE)
        inner = _nearest_divisor(array.chunks[-2], _INNER_SIDE**2 / columns), columns
        if array.dtype.itemsize == 1 and "flag_meanings" in array.attrs:
            inner = array.chunks[-2], array.chunks[-1]  # Flags compress so well that their index would outweigh them.
        shard = tuple(map(_shard_side, array.shape[-2:], array.chunks[-2:]))
        # This must not depend on the number of scenes, or a store that grows could keep none of its shards.
        scenes = min(max(_SHARD_SIDE**2 // math.prod(shard), 1), _MOST_SCENES)
        leading = len(array.dims) - 2
        return Encoding(codec, (scenes,) * leading + shard, (1,) * leading + inner)


def image_names(schema: Schema) -> list[str]:
    """Name the variables that hold an image for each scene, and with them the positions of its pixels."""
    planes = {name: array for name, array in schema.items() if array.dims[-2:] == ("y", "x") and not array.is_text}
    images = [name for name, array in planes.items() if array.chunks[:-2] == (1,)]
    return [name for name, array in planes.items() if name in images or (images and len(array.dims) == 2)]


def _is_looked_up(array: ArraySchema, schema: Schema) -> bool:
    """Say whether an image is calibrated from so few different counts that its values recur whole.

    Shuffling would tear them apart, and double the size of a radiance.
    """
    counts = schema.get("counts")
    is_physical = array.dtype.kind == "f" and array.attrs.get("standard_name") not in ("latitude", "longitude")
    if not (is_physical and counts and counts.dims == array.dims and "valid_range" in counts.attrs):
        return False
    return bool(counts.attrs["valid_range"][1] < _FEW_COUNTS)


def layout_attrs(schema: Schema, store_format: int) -> dict[str, str]:
    names = image_names(schema) if store_format > 1 else []
    described = {name: {"chunks": schema[name].chunks, **schema[name].encoding._asdict()} for name in names}
    return {LAYOUT_ATTR: json.dumps(described, sort_keys=True)} if described else {}


def with_recorded_layout(schema: Schema, attrs: Mapping[str, Any]) -> Schema:
    """Zarr's own metadata has no place for satarc's chunks in a sharded array, nor NetCDF's for any of the encoding."""
    if LAYOUT_ATTR not in attrs:
        return schema
    arrays = dict(schema)
    for name, own in json.loads(attrs[LAYOUT_ATTR]).items():
        encoding = Encoding(own["codec"], tuple(own["shard"]), tuple(own["inner"]))
        arrays[name] = replace(schema[name], chunks=tuple(own["chunks"]), encoding=encoding)
    return arrays


def recorded_choices(attrs: Mapping[str, Any]) -> dict[str, bool]:
    """Return the settings `shards` and `delta` as a store has them, without any that has no bearing on it."""
    images = json.loads(attrs.get(LAYOUT_ATTR, "{}")).values() if attrs["satarc_format"] == STORE_FORMAT else ()
    codecs = {own["codec"] for own in images}
    choices = {"shards": any(own["shard"] for own in images)} if images else {}
    return choices | ({"delta": "delta" in codecs} if codecs & {"bitshuffle", "delta"} else {})


def _nearest_divisor(number: int, target: float) -> int:
    divisors = (side for low in range(1, math.isqrt(number) + 1) if not number % low for side in (low, number // low))
    return min(divisors, key=lambda side: (max(side / target, target / side), side))


def _shard_side(size: int, chunk: int) -> int:
    """Divide a side into equal shards of whole chunks."""
    chunks = max(-(-size // chunk), 1)
    shards = -(-chunks // max(_SHARD_SIDE // chunk, 1))
    return -(-chunks // shards) * chunk
