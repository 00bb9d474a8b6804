"""From the stores of a time to those of the grid and the region that an analyst means."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from satarc.pipeline.access.box import Box
from satarc.pipeline.access.grids import COUNTS, StoreGroup, group_stores, list_choices
from satarc.pipeline.access.opening import Series
from satarc.pipeline.access.regions import Region, find_region, has_images, is_located
from satarc.pipeline.access.rows import TimeRange
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.errors import UsageError


class Selected(NamedTuple):
    """What one dataset is made of."""

    group: StoreGroup
    region: Region


class _NothingSelected(UsageError):
    """One dataset cannot do without its series, whereas a tree only leaves that series out."""


@dataclass(frozen=True)
class Selection:
    span: TimeRange
    grid: int | str | None = None
    bbox: Box | None = None
    place: Box | None = None

    def one(self, stores: Sequence[OpenStore]) -> Selected:
        groups = self._of_grid(group_stores(stores, self.span))
        counts = _uncalibrated(groups)
        first, *others = selected = self._in_region([group for group in groups if group not in counts])
        if others:
            choices = list_choices([group for group, _ in selected] if self.bbox or self.place else groups)
            raise UsageError(
                f"the stores of that time differ in grid or units; choose one, or a shorter time:{choices}"
            )
        if counts:
            _warn_of_counts(counts, f'They are left out; grid="{COUNTS}" opens them.')
        return first

    def nodes(self, found: Mapping[Series, Sequence[OpenStore]]) -> dict[str, Selected]:
        """Give the nodes of a tree, by their paths."""
        nodes, refusals = {}, []
        for series, stores in found.items():
            path = "/".join(("", *series))
            try:
                selected = self._in_region(self._of_grid(group_stores(stores, self.span)))
            except _NothingSelected as refusal:
                refusals.append(f"{path}: {refusal}")
                continue
            for item in selected:
                nodes[f"{path}/grid{item.group.number}" if len(selected) > 1 else path] = item
            for group in _uncalibrated([group for group, _ in selected]):
                _warn_of_counts([group], f"They are in the node {path}/grid{group.number}.")
        if not nodes:
            raise UsageError("\n".join(refusals))
        return nodes

    def _of_grid(self, groups: Sequence[StoreGroup]) -> list[StoreGroup]:
        chosen = [group for group in groups if self.grid is None or group.is_called(self.grid)]
        if not chosen:
            raise _NothingSelected(f"the stores of that time have no grid {self.grid!r}; choose:{list_choices(groups)}")
        return chosen

    def _in_region(self, groups: Sequence[StoreGroup]) -> list[Selected]:
        if not (self.bbox or self.place):
            return [Selected(group, Region()) for group in groups]
        stores = [store for group in groups for store in group.stores]
        product, keyword = stores[0].attrs["product"], "contains" if self.place else "bbox"
        if self.place and not has_images(stores[0]):
            raise _NothingSelected(f"{product} has no images, so contains= does not apply; use bbox= for its records")
        located = {form for form, store in {store.form: store for store in stores}.items() if is_located(store)}
        if not located:
            raise _NothingSelected(
                f"these stores of {product} have no latitude and longitude and no projection; leave out {keyword}="
            )
        if lost := [store.attrs["id"] for store in stores if store.form not in located]:
            others = f" and {len(lost) - 1} more stores" * (len(lost) > 1)
            warnings.warn(f"{keyword}= leaves out {lost[0]}{others}, whose positions are not known", stacklevel=2)
        selected = [
            Selected(group, find_region(group.stores, self.span, self.bbox, self.place))
            for group in groups
            if any(store.form in located for store in group.stores)
        ]
        filled = [item for item in selected if not item.region.is_empty]
        if not filled and has_images(stores[0]):
            where = " and ".join(["contains that place"] * bool(self.place) + ["reaches that bbox"] * bool(self.bbox))
            raise _NothingSelected(f"no scene of {product} at that time {where}; there are:{list_choices(groups)}")
        return filled or selected[:1]


def _uncalibrated(groups: Sequence[StoreGroup]) -> list[StoreGroup]:
    """Return the groups that lack their metadata, if there are others that have it."""
    counts = [group for group in groups if group.lacks_metadata]
    return counts if len(counts) < len(groups) else []


def _warn_of_counts(groups: Sequence[StoreGroup], advice: str) -> None:
    first, periods = groups[0].stores[0].attrs, " and ".join(group.period for group in groups)
    warnings.warn(
        f"{first['product']} of {first['platform']} has scenes from {periods} that came without their metadata, "
        f"and so are not calibrated. {advice}",
        stacklevel=2,
    )
