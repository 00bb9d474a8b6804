"""From what an analyst asks for to the stores that answer it, in an output or made on the spot from raw files."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cached_property
from glob import has_magic
from typing import Any

import numpy as np

from satarc.pipeline import registry
from satarc.pipeline.access.rows import ALL_TIME, TimeRange
from satarc.pipeline.access.store import OpenStore, side_by_side
from satarc.pipeline.config.parsing import parse_platform, parse_time, split_names
from satarc.pipeline.config.settings import NO_DERIVATION
from satarc.pipeline.errors import UsageError, unknown
from satarc.pipeline.output.paths import StoreName, folders
from satarc.readers.times import DAY, HOUR, MINUTE, SECOND, instant, iso
from satarc.writers.storage import StoragePath, storage_path

Series = tuple[str, str]
"""A product and a platform."""


@dataclass(frozen=True)
class Request:
    location: str
    product: str | None = None
    platform: str | None = None
    span: TimeRange = ALL_TIME
    many: bool = False
    """Whether every series that matches is wanted, and `product` may be a glob."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """`derive` and `options`."""

    def choose(self, kind: str, names: Iterable[str]) -> list[str]:
        asked, present = getattr(self, kind), sorted(set(names))
        if asked is None:
            if len(present) > 1 and not self.many:
                raise UsageError(f"{self.location} holds several {kind}s; choose with {kind}=: {', '.join(present)}")
            return present
        if kind == "platform" and asked not in present:
            try:
                asked = parse_platform(asked)
            except ValueError:
                asked = asked.lower()
        chosen = [
            name for name in present if (fnmatchcase(name, asked.lower()) if self.many else name == asked.lower())
        ]
        if not chosen and not (self.many and kind == "platform"):
            near = unknown(kind, asked, present).partition("; did")[2]
            raise UsageError(
                f'{self.location} has no {kind} "{asked}"; it has {", ".join(present)}' + (near and f"; did{near}")
            )
        return chosen

    @cached_property
    def _spills(self) -> dict[str, int]:
        return {name: product.spill for name, product in registry.products().items()}

    def covers(self, start: int, stop: int, product: str = "") -> bool:
        """Say whether a period may hold records of the span."""
        spill = self._spills.get(product, 0)
        return start - spill <= self.span[1] and stop + spill > self.span[0]


def span_of(time: object) -> TimeRange:
    """Read `time` as xarray's `sel` would: both ends count, and a day or an hour stands for all of itself."""
    first, last = (time.start, time.stop) if isinstance(time, slice) else (time, time)
    try:
        return ALL_TIME[0] if first is None else _extent(first)[0], ALL_TIME[1] if last is None else _extent(last)[1]
    except ValueError as error:
        raise UsageError(f"time: {error}") from None


def _extent(moment: object) -> TimeRange:
    if isinstance(moment, np.datetime64) or (isinstance(moment, str) and re.fullmatch(r"\d{4}(-\d\d)?", moment)):
        whole = np.datetime64(str(moment))
        start = instant(str(whole.astype("datetime64[us]")))
        return start, max(
            instant(str((whole + np.array(1, whole.dtype.str.replace("M8", "m8"))).astype("datetime64[us]"))) - 1, start
        )
    if not isinstance(moment, str | date):
        raise ValueError(f"{moment!r} is not a time; give text, a datetime, or a slice of two")
    start = instant(parse_time(moment).replace(tzinfo=None).isoformat())
    if isinstance(moment, datetime):
        return start, start
    clock = re.search(r"[Tt ](\d[\d:.]*)", str(moment).strip())
    digits = len(re.sub(r"\D", "", clock[1])) if clock else 0
    return start, start + {0: DAY, 2: HOUR, 4: MINUTE, 6: SECOND}.get(digits, 1) - 1


def find(request: Request) -> dict[Series, list[OpenStore]]:
    """Open the stores whose periods meet the span, and no others."""
    root = storage_path(request.location)
    if StoreName.parse("/".join(root.url.split("/")[-4:])):
        store = OpenStore(root)
        return _derived({(store.attrs["product"], store.attrs["platform"]): [store]}, request)
    is_raw = root.stat() or (has_magic(request.location) and not root.children())
    found = dict(_from_raw(request) if is_raw else _from_output(root, request))
    if not found:
        raise UsageError(f"{request.location} holds nothing of that platform and time")
    return found if is_raw else _derived(found, request)


def _derived(found: dict[Series, list[OpenStore]], request: Request) -> dict[Series, list[OpenStore]]:
    """Of several products, each gets those of the variables that it offers."""
    if not request.settings:
        return found
    from satarc.pipeline.access import deriving
    from satarc.pipeline.config.loading import validated

    given = request.settings.get("derive", ())
    names = set(split_names([given] if isinstance(given, str) else given)) - {NO_DERIVATION}
    options = validated({"sources": ["."], "out": ".", "options": request.settings.get("options", {})}).options
    if options and not names:
        raise UsageError("options can be given only for raw files, or with derive=; convert again to change an output")
    offers = {product: deriving.derivations_on_reading(product) for product, _ in found}
    offered = sorted({name for own in offers.values() for name in own})
    if others := sorted(names.difference(offered)):
        subject = "those products" if len(offers) > 1 else next(iter(offers))
        raise UsageError(f'derive= has no "{others[0]}" for {subject}; it has {", ".join(offered) or "nothing"}')

    def complain(message: str) -> None:
        if not request.many:
            raise UsageError(message)
        warnings.warn(message, stacklevel=2)

    return {
        series: deriving.derive_series(stores, own, options, complain)
        if (own := names.intersection(offers[series[0]]))
        else stores
        for series, stores in found.items()
    }


def _from_output(out: StoragePath, request: Request) -> Iterator[tuple[Series, list[OpenStore]]]:
    names = folders(out)
    # Only a refusal, or a request for everything, needs to look into the other products' folders.
    products = [request.product] if request.product in names else [name for name in names if _holds_stores(out, name)]
    if not products:
        raise UsageError(f"{out}: no satarc output is here; name the folder that convert had as --out, or a raw file")
    for product in request.choose("product", filter(None, products)):
        for platform in request.choose("platform", folders(out / product)):
            years = [year for year in folders(out / product / platform) if re.fullmatch(r"\d{4}", year)]
            wanted = [year for year in years if request.covers(instant(year), instant(year) + 366 * DAY, product)]
            listed = _listed(out, product, platform, wanted)
            stores = [name for name in listed if request.covers(name.start, name.stop, product)]
            if stores:
                yield (product, platform), list(side_by_side(OpenStore, [out / name.path for name in stores]))
            elif not request.many and (there := _listed(out, product, platform, years)):
                ends = f"{iso(there[0].start)[:16]} to {iso(there[-1].stop)[:16]}"
                raise UsageError(f"{out} has no {product} of {platform} at that time; its stores run from {ends}")


def _holds_stores(out: StoragePath, product: str) -> bool:
    return any(_listed(out, product, name, folders(out / product / name)[:1]) for name in folders(out / product))


def _listed(out: StoragePath, product: str, platform: str, years: Sequence[str]) -> list[StoreName]:
    """List one store a partition, Zarr where there are both."""
    paths = (
        f"{product}/{platform}/{year}/{name}" for year in years for name in (out / product / platform / year).children()
    )
    return list({name.stem: name for name in filter(None, map(StoreName.parse, paths))}.values())


def _from_raw(request: Request) -> Iterator[tuple[Series, list[OpenStore]]]:
    """Convert into a temporary folder that lives as long as the stores, so the values are those of `convert`."""
    from satarc.pipeline import convert_temporary

    entries = convert_temporary.examine_files(request.location, request.settings.get("options"))
    pieces = [piece for entry in entries for piece in entry.index.pieces]
    # Naming a product that is built only on request is that request.
    named = [request.product] if request.product in {piece.product for piece in pieces} else []
    is_nameless = not request.many and not all(piece.platform for piece in pieces)
    tasks = convert_temporary.plan_alone(
        entries, products=named, platform=request.platform if is_nameless else None, **request.settings
    )
    if not tasks:
        raise UsageError(f"{request.location} holds no whole observation; `satarc inspect` says what is in it")
    folder = convert_temporary.Folder()
    for product in request.choose("product", (task.partition.product.name for task in tasks)):
        own = [task for task in tasks if task.partition.product.name == product]
        for platform in request.choose("platform", (task.partition.platform for task in own)):
            stores = [
                OpenStore(convert_temporary.build_alone(task, folder.path / task.stem).path, folder)
                for task in own
                if task.partition.platform == platform
                and request.covers(task.partition.start, task.partition.stop, product)
            ]
            if stores:
                yield (product, platform), stores
