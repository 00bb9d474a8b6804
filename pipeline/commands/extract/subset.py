"""What goes into an extract: the engine's dataset, still CF-encoded, cut down to some variables and read in blocks."""

import json
import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.pipeline import registry
from satarc.pipeline.access.box import parse_bbox
from satarc.pipeline.access.joining import join
from satarc.pipeline.access.opening import Request, find
from satarc.pipeline.access.rows import ALL_TIME, TimeRange, observed_clocks, record_dims
from satarc.pipeline.access.selection import Selection
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.errors import UsageError, unknown
from satarc.pipeline.output.provenance import software
from satarc.readers.times import iso
from satarc.writers.schema import ArraySchema, Schema, typed_attrs

BLOCK_BYTES = 64 << 20
"""The most that is read at once."""
_TEXT_BYTES = 32 << 10
"""What one text is assumed to take. The longest are whole metadata documents."""
_OF_A_STORE = ("id", "period", "satarc_format", "satarc_layout")
"""These would make an extract pass for a store."""

Slices = tuple[slice, ...]


@dataclass(frozen=True)
class Query:
    product: str
    platform: str | None = None
    span: TimeRange = ALL_TIME
    bbox: tuple[float, ...] | None = None
    grid: int | str | None = None
    variables: Sequence[str] = ()
    derive: Sequence[str] = ()


@dataclass(frozen=True)
class Subset:
    dataset: xr.Dataset
    """Lazy, and with all of the product's variables."""
    schema: Schema
    """Of the variables to write. Its chunks are those of the stores."""
    attrs: Mapping[str, Any]
    record_dims: Sequence[str]
    """With the main one first."""
    asked: Sequence[str]
    """The variables that the user named, in their order."""
    derived: Sequence[str]
    warnings: Sequence[str]

    def only(self, names: Collection[str]) -> "Subset":
        """Keep some variables, and the coordinates, bounds and grid mappings that they need."""
        kept, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) in self.schema and name not in kept:
                kept.add(name)
                array = self.schema[name]
                waiting += [*array.dims, *named_in(array.attrs, "coordinates", "bounds", "grid_mapping")]
        schema = {
            name: replace(array, attrs=naming_only(array.attrs, "ancillary_variables", kept))
            for name, array in self.schema.items()
            if name in kept
        }
        return replace(self, schema=schema, attrs=naming_only(self.attrs, "coordinates", kept))

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: size for array in self.schema.values() for dim, size in zip(array.dims, array.shape, strict=True)}

    @property
    def nbytes(self) -> int:
        return sum(math.prod(array.shape) * array.dtype.itemsize for array in self.schema.values())

    def main_variable(self) -> str | None:
        """Name the variable that the product's quicklook shows, if it has one."""
        product = registry.products().get(self.attrs["product"])
        look = product.quicklook if product else "none"
        names = [] if isinstance(look, str) else look.variables.split()
        return next((name for name in names if name in self.schema), None)

    def read(self, name: str, region: Slices = ()) -> NDArray[Any]:
        return np.asarray(self.dataset.variables[name][region or ...].values, self.schema[name].dtype)

    def blocks(self, name: str, chunks: Sequence[int]) -> Iterator[tuple[Slices, NDArray[Any]]]:
        """Read a variable in blocks that are made of whole `chunks`.

        A block grows along the side where it is shortest against a chunk of the stores, so that few of those have to be
        decompressed for more than one block.
        """
        array, block = self.schema[name], list(chunks)
        while 2 * math.prod(block) * item_bytes(array) <= BLOCK_BYTES:
            if not (short := [axis for axis, size in enumerate(array.shape) if block[axis] < size]):
                break
            block[min(short, key=lambda axis: block[axis] / array.chunks[axis])] *= 2
        blocked = replace(array, chunks=tuple(block))
        for region in map(blocked.region, blocked.grid()):
            yield region, self.read(name, region)


def item_bytes(array: ArraySchema) -> int:
    return _TEXT_BYTES if array.is_text else array.dtype.itemsize


def named_in(attrs: Mapping[str, Any], *keys: str) -> list[str]:
    """List the variables that some attributes refer to."""
    return [name for key in keys for name in str(attrs.get(key, "")).split()]


def naming_only(attrs: Mapping[str, Any], key: str, names: Collection[str]) -> dict[str, Any]:
    """Take all but `names` out of an attribute that lists variables."""
    listed = " ".join(name for name in named_in(attrs, key) if name in names)
    return {k: listed if k == key else value for k, value in attrs.items() if k != key or listed}


def select(out: str, query: Query) -> Subset:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        dataset, stores = _open(out, query)
    schema = {str(name): _array_schema(dataset.variables[name]) for name in sorted(dataset.variables, key=str)}
    observed = observed_clocks(schema)
    if observed and not any(dataset.sizes[dim] for dim in observed):
        raise UsageError(f"{out} has no record of {query.product} at that time and place; see `satarc status`")
    dims = sorted(record_dims(schema), key=lambda dim: dim not in observed)
    asked = [_variable(name, schema) for name in query.variables]
    notes = [_with_flags(str(item.message)) for item in caught if issubclass(item.category, UserWarning)]
    subset = Subset(dataset, schema, _attrs(dataset.attrs, stores, query), dims, asked, query.derive, notes)
    return subset.only(asked) if asked else subset


def _open(out: str, query: Query) -> tuple[xr.Dataset, Sequence[OpenStore]]:
    """Give what the xarray engine would, before it is decoded, and the stores that it comes from."""
    settings = {"derive": query.derive} if query.derive else {}
    request = Request(out, query.product, query.platform, query.span, settings=settings)
    try:
        selection = Selection(query.span, query.grid, parse_bbox(query.bbox) if query.bbox else None)
        [stores] = find(request).values()
        group, region = selection.one(stores)
        return join(group.stores, query.span, region), group.stores
    except UsageError as error:
        raise UsageError(_with_flags(str(error))) from None


def _with_flags(message: str) -> str:
    """The engine's messages name its keywords, which are flags here."""
    return re.sub(
        r"\b(product|platform|grid|bbox|derive)=(?=(\w|\"|')?)", lambda m: f"--{m[1]}{' ' * bool(m[2])}", message
    )


def _variable(name: str, schema: Schema) -> str:
    alike = [known for known in schema if known.lower() == name.lower()]
    if name not in schema and len(alike) != 1:
        raise UsageError(unknown("variable", name, schema))
    return name if name in schema else alike[0]


def _array_schema(variable: xr.Variable) -> ArraySchema:
    dims, preferred = tuple(map(str, variable.dims)), variable.encoding.get("preferred_chunks", {})
    chunks = tuple(int(np.max(preferred.get(dim, 1), initial=1)) for dim in dims)
    dtype = np.dtype(object) if variable.dtype.kind in "OUT" else variable.dtype
    return ArraySchema(dims, variable.shape, chunks, dtype, typed_attrs(variable.attrs, dtype))


def _attrs(joined: Mapping[str, Any], stores: Sequence[OpenStore], query: Query) -> dict[str, Any]:
    """Nothing here may depend on the clock, the host or a folder's name."""
    since, until = (None if end in ALL_TIME else iso(end + n) for n, end in enumerate(query.span))
    request = {"product": joined["product"], "platform": joined["platform"], "since": since, "until": until}
    request |= {"bbox": query.bbox, "grid": query.grid, "variables": query.variables, "derive": query.derive}
    used = [{"id": store.attrs["id"], "digest": store.provenance["digest"]} for store in stores]
    sources = json.loads(joined["provenance"])["sources"]
    document = {"extract": request, "stores": used, "sources": sources, "software": software()}
    history = f"Extracted by satarc {software()['satarc']}; the provenance attribute names the stores and sources."
    kept = {key: value for key, value in joined.items() if key not in _OF_A_STORE}
    return kept | {"history": history, "provenance": json.dumps(document)}


def is_extract(attrs: Mapping[str, Any]) -> bool:
    return str(attrs.get("provenance")).startswith('{"extract":')
