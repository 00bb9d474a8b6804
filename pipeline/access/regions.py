"""What of some stores lies in a box, or contains a place: which records, and which part of each image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from satarc.pipeline.access.box import Box
from satarc.pipeline.access.rows import TimeRange, observed_clocks, within
from satarc.pipeline.access.store import OpenStore, side_by_side, unpacked
from satarc.pipeline.access.windows import Navigation, Window, find_windows, navigation_of, position_names, union
from satarc.writers.schema import Schema


@dataclass(frozen=True)
class Region:
    """Without arguments, it is everywhere."""

    records: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    """Whether each record is in it, by dimension. Rows are numbered through all the stores."""
    window: Mapping[str, range] = field(default_factory=dict)
    """The part of `y` and `x` that is in it."""

    @property
    def is_empty(self) -> bool:
        return bool(self.records) and not any(mask.any() for mask in self.records.values())


def has_images(store: OpenStore) -> bool:
    return "y" in store.sizes and "x" in store.sizes


def is_located(store: OpenStore) -> bool:
    return bool(navigation_of(store.schema) if has_images(store) else _track_positions(store.schema))


def find_region(stores: Sequence[OpenStore], span: TimeRange, bbox: Box | None, place: Box | None) -> Region:
    """At least one of the stores must be located. Only images can contain a place."""
    if not has_images(stores[0]):
        return _of_tracks(stores, bbox) if bbox else Region()
    clocks = observed_clocks(stores[0].schema)
    dim = next(iter(clocks))
    wanted = list(side_by_side(lambda store: within(store.load(clocks[dim]), span), stores))
    windows: list[Window] = []
    for box in filter(None, (place, bbox)):
        found = _windows(stores, wanted, box)
        for mask, own in zip(wanted, found, strict=True):
            mask[np.flatnonzero(mask)] = [window is not None for window in own]
        windows = [window for own in found for window in own if window]
    window = dict(zip("yx", union(windows), strict=True)) if bbox and windows else {}
    return Region({dim: np.concatenate(wanted)}, window)


def _windows(stores: Sequence[OpenStore], wanted: Sequence[NDArray[np.bool_]], box: Box) -> list[list[Window | None]]:
    """Give the windows of each store's wanted scenes. Stores that are located by the same values share the work."""
    known: dict[object, list[Window | None]] = {}

    def find(store: OpenStore, mask: NDArray[np.bool_]) -> list[Window | None]:
        scenes = np.flatnonzero(mask).tolist()
        if not scenes or (navigation := navigation_of(store.schema)) is None:
            return [None] * len(scenes)
        if (key := (_digests(store, navigation), *scenes)) not in known:
            known[key] = find_windows(store, navigation, box, scenes)
        return known[key]

    return list(side_by_side(find, stores, wanted))


def _digests(store: OpenStore, navigation: Navigation) -> tuple[str, ...]:
    return tuple(f"{name} {store.digest(name)}" for names in navigation for name in names)


def _track_positions(schema: Schema) -> dict[str, tuple[str, str]]:
    """Name the longitude and latitude of each dimension of observations that has them."""

    def along(dim: str) -> tuple[str, str] | None:
        return position_names(schema, lambda dims: dims[:1] == (dim,))

    return {dim: names for dim in observed_clocks(schema) if (names := along(dim))}


def _of_tracks(stores: Sequence[OpenStore], box: Box) -> Region:
    """A record with many positions, as a scan has, is in the box if one of them is."""
    positions = {form: _track_positions(store.schema) for form, store in {s.form: s for s in stores}.items()}

    def inside(store: OpenStore, dim: str) -> NDArray[np.bool_]:
        if (names := positions[store.form].get(dim)) is None:
            return np.zeros(store.sizes.get(dim, 0), bool)
        held = box.holds(*(unpacked(store.load(name), store.schema[name]) for name in names))
        return np.asarray(held.any(axis=tuple(range(1, held.ndim))))

    dims = {dim for own in positions.values() for dim in own}
    return Region({dim: np.concatenate(list(side_by_side(inside, stores, [dim] * len(stores)))) for dim in dims})
