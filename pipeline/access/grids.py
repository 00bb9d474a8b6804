"""Which stores can be joined, and the names by which each such group can be asked for.

A group's own name is a digest of what its stores say of their grid, so it is the same whatever time is asked for and
wherever the stores lie. The variant in a store's id and its `sector` attribute are further names.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from satarc.pipeline.access.regions import has_images
from satarc.pipeline.access.rows import TimeRange, has_records_in, record_dims
from satarc.pipeline.access.store import OpenStore, packing_of
from satarc.readers.variables import HAS_METADATA, SECTOR
from satarc.writers.zarr_store import plain

COUNTS = "counts"
"""The name of the scenes that came without their metadata."""
_BY_ARRIVAL = re.compile(r"^grid\d+|(^|-)part\d+$")
"""The parts of a variant that only number the stores of a period, and so mean something else in the next."""


@dataclass(frozen=True)
class StoreGroup:
    number: int
    stores: Sequence[OpenStore]

    @cached_property
    def lacks_metadata(self) -> bool:
        return all(HAS_METADATA in store.schema and not store.load(HAS_METADATA).any() for store in self.stores)

    @cached_property
    def names(self) -> list[str]:
        """Its own name comes first. Other groups may have some of the rest too."""
        if self.lacks_metadata:
            return [COUNTS]
        own = map(_own_name, {store.form: store for store in self.stores}.values())
        variants = (_BY_ARRIVAL.sub("", "".join(store.attrs["id"].split("_")[3:])) for store in self.stores)
        sectors = (store.attrs.get(SECTOR) for store in self.stores)
        return list(dict.fromkeys(filter(None, (*own, *variants, *sectors))))

    def is_called(self, grid: object) -> bool:
        return grid.lower() in map(str.lower, self.names) if isinstance(grid, str) else grid == self.number

    @property
    def period(self) -> str:
        start = min(store.attrs.get("time_coverage_start", "") for store in self.stores)[:19]
        end = max(store.attrs.get("time_coverage_end", "") for store in self.stores)[:19]
        return f"{start} to {end}"


def group_stores(stores: Sequence[OpenStore], span: TimeRange) -> list[StoreGroup]:
    """Group the stores that can be joined, in the order in which each kind first appears."""
    groups: list[tuple[dict[str, object], list[OpenStore]]] = []
    placed: dict[object, list[OpenStore]] = {}
    axes = {form: _fixed_axes(store) for form, store in {store.form: store for store in stores}.items()}
    for store in sorted(stores, key=lambda store: store.attrs.get("time_coverage_start", "")):
        if (key := (store.form, *map(store.digest, axes[store.form]))) not in placed:
            own = _traits(store)
            group = next((g for g in groups if all(g[0].get(name, it) == it for name, it in own.items())), None)
            if group is None:
                groups.append(group := ({}, []))
            group[0].update(own)
            placed[key] = group[1]
        placed[key].append(store)
    members = [group[1] for group in groups]
    if len(members) > 1:
        # A grid that the period holds, but not the span, is no reason to ask for a choice.
        members = [group for group in members if any(has_records_in(store, span) for store in group)] or members[:1]
    return [StoreGroup(number, group) for number, group in enumerate(members)]


def _fixed_axes(store: OpenStore) -> list[str]:
    return sorted((store.sizes.keys() & store.schema.keys()) - set(record_dims(store.schema)))


def _traits(store: OpenStore) -> dict[str, object]:
    """Return what two stores must agree on: their grid, and what each variable that they share measures."""
    traits: dict[str, object] = {}
    for name, array in store.schema.items():
        traits[name] = array.dims, array.is_text, array.attrs.get("units")
        if "grid_mapping_name" in array.attrs:
            traits[f"mapping {name}"] = plain(array.attrs)
    for name in _fixed_axes(store):
        traits[f"values of {name}"] = store.digest(name), packing_of(store.schema[name])
    return traits


def _own_name(store: OpenStore) -> str:
    """An image goes by its axes and projection alone, so that deriving more variables does not rename it."""
    if has_images(store):
        label, facts = f"{store.sizes['x']}x{store.sizes['y']}", [store.digest(d) for d in "yx" if d in store.schema]
        # A mapping that is only fitted to an instrument's own rows and columns may be missing from some of its stores.
        is_projected = "x" in store.schema and "projection" in store.schema["x"].attrs.get("standard_name", "")
        for array in store.schema.values():
            if is_projected and "grid_mapping_name" in array.attrs:
                facts += sorted(f"{k} {v}" for k, v in plain(array.attrs).items() if not isinstance(v, str))
    else:
        label, facts, main = "layout", list(map(store.digest, _fixed_axes(store))), record_dims(store.schema)[:1]
        along = {name: array for name, array in store.schema.items() if list(array.dims[:1]) == main}
        facts += sorted(f"{name} {' '.join(array.dims)} {array.attrs.get('units')}" for name, array in along.items())
    return f"{label}-{hashlib.sha256(','.join(facts).encode()).hexdigest()[:8]}"


def list_choices(shown: Sequence[StoreGroup]) -> str:
    """Give a line for each group, with every name that selects it and no other."""
    uses = Counter(name for group in shown for name in group.names)
    lines = []
    for group in shown:
        first = group.stores[0]
        sizes = " x ".join(str(first.sizes[dim]) for dim in ("y", "x") if dim in first.sizes)
        ends = [first.attrs.get(f"geospatial_{end}") for end in ("lon_min", "lat_min", "lon_max", "lat_max")]
        box = f"within ({', '.join(f'{end:.1f}' for end in ends)})" if has_images(first) and None not in ends else ""
        names = " or ".join(f'grid="{name}"' for name in group.names if uses[name] == 1)
        lines.append(f"\n  grid={group.number}: " + ", ".join(filter(None, (group.period, sizes, box, names))))
    return "".join(lines)
