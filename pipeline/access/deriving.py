"""Stores that seem to hold the variables that `--derive` would have added. Each chunk is computed as it is read."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.pipeline import registry
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.serialise import digest_of
from satarc.readers.contract import BadInput, Reader
from satarc.readers.derivation import DerivedValues, Slices, StoreDerivation
from satarc.readers.times import iso
from satarc.readers.variables import tiled
from satarc.writers.cf import encode
from satarc.writers.schema import ArraySchema, ChunkReader, Position, Schema
from satarc.writers.storage import StoragePath, storage_path

OptionTables = Mapping[str, Mapping[str, Any]]
_CHUNKS_KEPT = 8
"""One computation gives a chunk of several variables, of up to about 20 MB in all, which are read one at a time."""


class StoreInput:
    """What a format's derivation sees of a store."""

    def __init__(self, store: OpenStore) -> None:
        self._store, self.attrs, self.arrays, self.digest = store, store.attrs, store.schema, store.digest

    def read(self, name: str, part: Slices | None = None) -> NDArray[Any]:
        if (array := self.arrays.get(name)) is None:
            raise BadInput(f"{self.attrs['id']} lacks the variable {name}")
        runs = [range(n)[(part or {}).get(dim, slice(None))] for dim, n in zip(array.dims, array.shape, strict=True)]
        values = np.full([len(run) for run in runs], array.fill, array.dtype)
        numbers = (range(run.start // n, -(-run.stop // n)) for run, n in zip(runs, array.chunks, strict=True))
        with self._store.chunks(name) as read:
            for position in product(*numbers):
                if (block := read(position)) is not None:
                    region = array.region(position)
                    values[_overlap(runs, region)] = block[_overlap(region, runs)]
        return values

    def beside(self, product: str, start: int, stop: int) -> list["StoreInput"]:
        out, found = storage_path(self._store.path.url.rsplit("/", 4)[0]), dict[str, StoragePath]()
        for year in sorted({iso(start)[:4], iso(stop)[:4]}):
            folder = f"{product}/{self.attrs['platform']}/{year}"
            names = filter(None, (StoreName.parse(f"{folder}/{name}") for name in sorted((out / folder).children())))
            found |= {name.stem: out / name.path for name in names if name.start <= stop and start < name.stop}
        return [StoreInput(OpenStore(path)) for path in found.values()]


def _overlap(own: Sequence[range | slice], other: Sequence[range | slice]) -> tuple[slice, ...]:
    """Index, within one box, the part that it shares with another."""
    sides = zip(own, other, strict=True)
    return tuple(slice(max(b.start - a.start, 0), min(a.stop, b.stop) - a.start) for a, b in sides)


class DerivedStore(OpenStore):
    """Its provenance is that of the published store. A variable that is stored is read, unless it is to be `redone`."""

    def __init__(self, store: OpenStore, derivations: Sequence[StoreDerivation], *, redone: bool = False) -> None:
        vars(self).update({key: value for key, value in vars(store).items() if key != "form"})
        self.outdated = {item for derivation in derivations for item in derivation.outdated}
        kept = {name: array for name, array in store.schema.items() if name not in self.outdated}
        every = {name: derivation for derivation in derivations for name in derivation.variables}
        self.derived = {name: derivation for name, derivation in every.items() if redone or name not in kept}
        # Stored values get these too, so that they join with the same values derived in another store.
        self._digests = {name: digest_of([name, own.fingerprint]) for name, own in every.items() if own.fingerprint}
        self.schema = _extended(kept, self.derived)

    def digest(self, name: str) -> str:
        if name in self._digests:
            return self._digests[name]
        return digest_of([name, self.provenance["digest"]]) if name in self.derived else super().digest(name)

    def compute(self, name: str, position: Position) -> DerivedValues:
        """Give a chunk of a derived variable, and of those that are computed with it."""
        array = self.schema[name]
        part = {dim: (0, size) for dim, size in self.sizes.items()}
        part |= {dim: (side.start, side.stop) for dim, side in zip(array.dims, array.region(position), strict=True)}
        with _refusing(self, name):
            return _computed(self.derived[name], tuple(part.items()))

    @contextmanager
    def chunks(self, name: str) -> Iterator[ChunkReader]:
        if name in self.derived:
            yield partial(self._derived_chunk, name)
        else:
            with super().chunks(name) as read:
                yield read

    def _derived_chunk(self, name: str, position: Position, part: Sequence[slice] = ()) -> NDArray[Any]:
        values = self.compute(name, position)
        for warning in values.warnings:
            warnings.warn(f"{self.attrs['id']}: {warning}", stacklevel=2)
        return values.arrays[name]


@lru_cache(_CHUNKS_KEPT)
def _computed(derivation: StoreDerivation, part: tuple[tuple[str, tuple[int, int]], ...]) -> DerivedValues:
    return derivation.compute({dim: slice(*ends) for dim, ends in part})


class NotDerivable(SatarcError):
    """The stores do not hold all that conversion would use."""


@contextmanager
def _refusing(store: OpenStore, name: str) -> Iterator[None]:
    try:
        yield
    except BadInput as reason:
        raise NotDerivable(
            f"{store.path}: {name} cannot be derived from this store, as {reason}; convert its raw files instead"
        ) from None


def _extended(stored: Schema, derived: Mapping[str, StoreDerivation]) -> Schema:
    """Describe the new variables as the writer would, and name new coordinates on the variables that they span."""
    known = {name for array in stored.values() for name in array.attrs.get("coordinates", "").split()}
    new = {name for name, derivation in derived.items() if name in derivation.coordinates}
    variables = {name: derivation.variables[name] for name, derivation in derived.items()}
    for name in known:
        variables[name] = tiled(dict(zip(stored[name].dims, stored[name].shape, strict=True)), "u1", (), {})
    added = encode(xr.Dataset(variables).set_coords(sorted(known | new))).schema
    schema = {**stored, **{name: added[name] for name in derived}}
    bounds = {array.attrs.get("bounds") for array in stored.values()}
    for name in stored.keys() - derived.keys() - known - bounds if new else ():
        array = stored[name]
        spanned = [other for other in new if set(added[other].dims) <= set(array.dims)]
        if spanned and array.dims != (name,):
            named = " ".join(sorted([*array.attrs.get("coordinates", "").split(), *spanned]))
            schema[name] = replace(array, attrs={**array.attrs, "coordinates": named})
    return dict(sorted(schema.items()))


def derivations_on_reading(product: str) -> Collection[str]:
    kind = registry.reader_types().get(registry.format_of(product))
    return kind().derivations(registry.products()[product]) if kind else ()


def with_derived(store: OpenStore, names: Collection[str], options: OptionTables) -> tuple[DerivedStore, set[str]]:
    """Also return those of the names for which the store then has variables."""
    reader, redone = reader_for(store, options)
    stored = set(() if redone else store.provenance["settings"].get("derive", ()))
    source, derivations = StoreInput(store), {}
    for name in sorted(names):
        try:
            with _refusing(store, name):
                derivations[name] = reader.derive(source, name)
        except NotDerivable:
            if name not in stored:
                raise
    lacking = {name for name, derivation in derivations.items() if derivation is None}
    return DerivedStore(store, list(filter(None, derivations.values())), redone=redone), set(names) - lacking


def reader_for(store: OpenStore, options: OptionTables) -> tuple[Reader, bool]:
    """Give a reader with the store's options under the given ones, and say whether those change any."""
    product = registry.products()[store.attrs["product"]]
    kind = registry.reader_types()[registry.format_of(product.name)]
    recorded = store.provenance["settings"].get("options", {}).get(kind.name, {})
    before, after = (kind.options_type(**{**recorded, **given}) for given in ({}, options.get(kind.name, {})))
    changed = {key for key in product.options if getattr(before, key) != getattr(after, key)}
    if fixed := sorted(changed - set(kind.derivation_options)):
        raise UsageError(
            f"{store.path} was converted with another {' and '.join(fixed)}, which can be given only for raw files; "
            "convert again to change an output"
        )
    return kind(after), bool(changed)


def derive_series(
    stores: Sequence[OpenStore], names: Collection[str], options: OptionTables, complain: Callable[[str], None]
) -> list[OpenStore]:
    """Derive for the stores of one product. `complain` hears of each name that gives none of them anything."""
    results = [with_derived(store, names, options) for store in stores]
    for name in sorted(set(names).difference(*(given for _, given in results))):
        complain(f"{name} cannot be derived for {stores[0].attrs['product']}: its metadata never came for that time")
    # Equal attributes become one object again, as `OpenStore.form` expects.
    shared: dict[str, Mapping[str, Any]] = {}

    def sharing(array: ArraySchema) -> ArraySchema:
        return replace(array, attrs=shared.setdefault(f"{array.dims} {array.dtype} {array.attrs}", array.attrs))

    for (store, _), published in zip(results, stores, strict=True):
        store.schema = {
            name: array if array is published.schema.get(name) else sharing(array)
            for name, array in store.schema.items()
        }
    return [store for store, _ in results]
