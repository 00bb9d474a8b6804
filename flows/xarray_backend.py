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
        grid: int | None = None,
        derive: str | Sequence[str] | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_times: Any = True,
        decode_timedelta: Any = False,
        decode_coords: Any = True,
    ) -> xr.Dataset:
        from satarc.pipeline.errors import UsageError

        found, span = _find(filename_or_obj, product, platform, time, derive, options, many=False)
        [groups] = found.values()
        if (grid is None and len(groups) > 1) or grid not in (None, *range(len(groups))):
            choices = "".join(f"\n  grid={number}: {_describe(group)}" for number, group in enumerate(groups))
            raise UsageError(
                f"the stores of that time differ in grid or units; choose one, or a shorter time:{choices}"
            )
        decoders = {"mask_and_scale": mask_and_scale, "decode_times": decode_times, "decode_coords": decode_coords}
        return _decode(
            groups[grid or 0], span, drop_variables=drop_variables, decode_timedelta=decode_timedelta, **decoders
        )

    def open_groups_as_dict(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        product: str | None = None,
        platform: str | None = None,
        time: object = None,
        derive: str | Sequence[str] | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        **decoders: Any,
    ) -> dict[str, xr.Dataset]:
        found, span = _find(filename_or_obj, product, platform, time, derive, options, many=True)
        return {
            "/".join(("", *series, *([f"grid{number}"] if len(groups) > 1 else []))): _decode(group, span, **decoders)
            for series, groups in found.items()
            for number, group in enumerate(groups)
        }

    def open_datatree(self, filename_or_obj: str | os.PathLike[str], **keywords: Any) -> xr.DataTree:  # type: ignore[override]
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **keywords))


def _find(
    location: str | os.PathLike[str],
    product: str | None,
    platform: str | None,
    time: object,
    derive: object,
    options: object,
    *,
    many: bool,
) -> tuple[dict[Series, list[list[OpenStore]]], TimeRange]:
    from satarc.pipeline.access import joining, opening, rows

    settings = {name: value for name, value in (("derive", derive), ("options", options)) if value}
    request = opening.Request(os.fspath(location), product, platform, opening.span_of(time), many, settings)
    found = {series: joining.grids(stores) for series, stores in opening.find(request).items()}
    for series, groups in found.items():
        if len(groups) > 1:
            # A grid that the period holds, but not the span, is no reason to ask for a choice.
            found[series] = [
                group for group in groups if any(rows.has_records_in(m, request.span) for m in group)
            ] or groups[:1]
    return found, request.span


def _decode(stores: Sequence[OpenStore], span: TimeRange, **decoders: Any) -> xr.Dataset:
    from satarc.pipeline.access.joining import join

    decoders.setdefault("decode_timedelta", False)
    return xr.decode_cf(join(stores, span), **decoders)


def _describe(stores: Sequence[OpenStore]) -> str:
    start = min(store.attrs.get("time_coverage_start", "") for store in stores)[:19]
    end = max(store.attrs.get("time_coverage_end", "") for store in stores)[:19]
    sizes = " x ".join(str(stores[0].sizes[dim]) for dim in ("y", "x") if dim in stores[0].sizes)
    return ", ".join(filter(None, (f"{start} to {end}", sizes, f"first in {stores[0].attrs['id']}")))
