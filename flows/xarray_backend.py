"""The xarray engine "satarc". xarray imports this module whenever it lists its engines, so it loads nothing else."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr
from xarray.backends import BackendEntrypoint

if TYPE_CHECKING:
    from satarc.pipeline.access.opening import Series
    from satarc.pipeline.access.rows import TimeRange
    from satarc.pipeline.access.selection import Selected, Selection
    from satarc.pipeline.access.store import OpenStore


class SatarcBackend(BackendEntrypoint):
    """Opens an output of satarc, across its partitions, or a raw file."""

    description = "Open an output of satarc across its partitions, or a raw satellite file"
    supports_groups = True

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        product: str | None = None,
        platform: str | None = None,
        time: object = None,
        grid: int | str | None = None,
        bbox: Sequence[float] | None = None,
        contains: Sequence[float] | None = None,
        derive: str | Sequence[str] | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_times: Any = True,
        decode_timedelta: Any = False,
        decode_coords: Any = True,
    ) -> xr.Dataset:
        selection = _selection(time, grid, bbox, contains)
        [stores] = _find(filename_or_obj, product, platform, selection.span, derive, options, many=False).values()
        return _decode(
            selection.one(stores),
            selection.span,
            drop_variables=drop_variables,
            mask_and_scale=mask_and_scale,
            decode_times=decode_times,
            decode_timedelta=decode_timedelta,
            decode_coords=decode_coords,
        )

    def open_groups_as_dict(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        product: str | None = None,
        platform: str | None = None,
        time: object = None,
        grid: int | str | None = None,
        bbox: Sequence[float] | None = None,
        contains: Sequence[float] | None = None,
        derive: str | Sequence[str] | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        **decoders: Any,
    ) -> dict[str, xr.Dataset]:
        selection = _selection(time, grid, bbox, contains)
        found = _find(filename_or_obj, product, platform, selection.span, derive, options, many=True)
        return {path: _decode(node, selection.span, **decoders) for path, node in selection.nodes(found).items()}

    def open_datatree(self, filename_or_obj: str | os.PathLike[str], **keywords: Any) -> xr.DataTree:  # type: ignore[override]
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **keywords))


def _find(
    location: str | os.PathLike[str],
    product: str | None,
    platform: str | None,
    span: TimeRange,
    derive: object,
    options: object,
    *,
    many: bool,
) -> dict[Series, list[OpenStore]]:
    """Every store that is grouped, cut and joined comes from here."""
    from satarc.pipeline.access import opening

    settings = {name: value for name, value in (("derive", derive), ("options", options)) if value}
    return opening.find(opening.Request(os.fspath(location), product, platform, span, many, settings))


def _selection(time: object, grid: int | str | None, bbox: object, contains: object) -> Selection:
    from satarc.pipeline.access.box import parse_bbox, parse_place
    from satarc.pipeline.access.opening import span_of
    from satarc.pipeline.access.selection import Selection

    box, place = None if bbox is None else parse_bbox(bbox), None if contains is None else parse_place(contains)
    return Selection(span_of(time), grid, box, place)


def _decode(selected: Selected, span: TimeRange, **decoders: Any) -> xr.Dataset:
    from satarc.pipeline.access.decoding import decode
    from satarc.pipeline.access.joining import join

    decoders.setdefault("decode_timedelta", False)
    dataset = decode(join(selected.group.stores, span, selected.region), **decoders)
    dataset.encoding["grid"] = selected.group.names[0]
    return dataset
