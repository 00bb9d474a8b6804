"""One GLM product: 20 seconds of events, groups and flashes, as columns."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Partition
from satarc.readers.grb import layouts, navigation
from satarc.readers.grb.contents import LightningUnit
from satarc.readers.grb.decode import grids, metadata
from satarc.readers.grb.framing.packets import EPOCH
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.grb.pieces import detail_of
from satarc.readers.grb.plan import SentProduct
from satarc.readers.layout import Layout
from satarc.readers.times import HOUR, MILLISECOND, NO_TIME, SECOND, instant

Columns = dict[str, NDArray[Any]]

PARENTS = {"event": "group", "group": "flash"}
COUNT_FILL = 0xFFFF

_TO_COMMON_UNITS = {"km2": 1e6, "m2": 1.0, "J": 1.0, "degrees_north": 1.0, "degrees_east": 1.0}
_TIME_UNITS = re.compile(r"(milli)?seconds since (\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d(?:\.\d{1,6})?)")


class LightningProduct(NamedTuple):
    columns: Columns
    """Each name starts with that of its table."""
    sizes: dict[str, int]
    document: NcmlDocument | None
    completeness: float
    duplicates: int
    warnings: list[str]


def tables_of(partition: Partition) -> Mapping[str, Layout]:
    if partition.variant == SPEC:
        return layouts.GLM_SPEC_COLUMNS
    return {name: found[0] for name, found in layouts.GLM_RECORDS.items()}


def read(partition: Partition, sent_product: SentProduct, number: int, earlier: Mapping[str, int]) -> LightningProduct:
    """Decode the hour's product `number`, which follows `earlier` rows of each table."""
    tables, document, warnings = tables_of(partition), metadata.document_of(sent_product), list[str]()
    sent, duplicates = _gather(partition, sent_product, tables)
    sizes = {table: len(sent[f"{table}_id"]) for table in tables}
    columns = (
        _in_2013_units(sent, sent_product.time) if partition.variant == SPEC else _scaled(sent, document, warnings)
    )
    for table, parent in PARENTS.items():
        found = _positions(sent[f"{table}_parent_{parent}_id"], sent[f"{parent}_id"])
        columns[f"{table}_parent_{parent}_index"] = np.where(found < 0, -1, found + earlier[parent]).astype(np.int32)
    for table, size in sizes.items():
        columns[f"{table}_product_index"] = np.full(size, number, np.int16)
    return LightningProduct(columns, sizes, document, _completeness(sizes, document), duplicates, warnings)


def _gather(partition: Partition, sent_product: SentProduct, tables: Mapping[str, Layout]) -> tuple[Columns, int]:
    """Return one product's records in the order of its data units, each once, and how many were second copies."""
    units = defaultdict(list)
    for part in sent_product.data:
        for payload, unit in metadata.reread(part):
            if isinstance(unit, LightningUnit) and (unit.time, unit.layout) == (
                sent_product.time,
                detail_of(part)["layout"],
            ):
                order = unit.number, unit.columns[f"{unit.table}_id"][:1].tolist(), payload.data
                units[unit.table].append((order, metadata.source_of(partition, part, payload.start), unit))
    columns, duplicates = {}, 0
    for table, layout in tables.items():
        found = sorted(units[table], key=lambda item: item[:2])
        fresh = [item for number, item in enumerate(found) if not number or item[0] != found[number - 1][0]]
        sizes = [len(unit.columns[f"{table}_id"]) for _, _, unit in fresh]
        duplicates += sum(len(unit.columns[f"{table}_id"]) for _, _, unit in found) - sum(sizes)
        for field in layout.fields:
            given = (
                unit.columns[field.name] if field.name in unit.columns else np.full(size, COUNT_FILL, field.kind)
                for (_, _, unit), size in zip(fresh, sizes, strict=True)
            )
            columns[field.name] = np.concatenate([np.zeros(0, field.kind), *given])
        columns[f"{table}_source"] = np.repeat([source for _, source, _ in fresh], sizes).astype(np.int32)
    return columns, duplicates


def _positions(wanted: NDArray[Any], ids: NDArray[Any]) -> NDArray[np.int64]:
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids, kind="stable")
    found = order[np.minimum(np.searchsorted(ids, wanted, sorter=order), len(ids) - 1)]
    return np.where(ids[found] == wanted, found, -1)


def _completeness(sizes: Mapping[str, int], document: NcmlDocument | None) -> float:
    """A product without records has fill for its counts, so its dimensions are asked too."""
    if document is None:
        return np.nan
    plurals = {"event": "events", "group": "groups", "flash": "flashes"}
    promised = {
        table: document.scalar(f"{table}_count") or document.lengths.get(f"number_of_{plurals[table]}") or 0
        for table in sizes
    }
    if sum(promised.values()) <= 0:
        return np.nan if any(sizes.values()) else 1.0
    return sum(min(sizes[table], promised[table]) for table in sizes) / sum(promised.values())


def _scaled(sent: Columns, document: NcmlDocument | None, warnings: list[str]) -> Columns:
    columns = dict(sent)
    for name, counts in sent.items():
        if counts.dtype.kind == "f":
            # GOES-West sees past the date line, and wrapping would hide how such a longitude was sent.
            columns |= {f"{name}_counts": counts, name: navigation.wrap(counts)} if name.endswith("_lon") else {}
        elif "_time_" in name or name.endswith(("_lat", "_lon", "_area", "_energy")):
            values = _physical(name, counts, document) if document else None
            if values is None:
                values = np.full(len(counts), NO_TIME) if "_time_" in name else np.full(len(counts), np.nan, np.float32)
                if document and (counts != COUNT_FILL).any():
                    warnings.append(f"the metadata of a GLM product has no scale or known units for {name}: it is fill")
            columns |= {f"{name}_counts": counts, name: values}
    return columns


def _physical(name: str, counts: NDArray[np.uint16], document: NcmlDocument) -> NDArray[Any] | None:
    line = grids.scale_of(document, name)
    if line is None:
        return None
    variable = document.variables[name]
    units, fill = str(variable.attrs.get("units", "")), variable.attribute_as("_FillValue", counts.dtype)
    missing = np.isin(counts, [] if fill is None else fill)
    if "_time_" not in name:
        if units not in _TO_COMMON_UNITS:
            return None
        values = line.at(counts) * _TO_COMMON_UNITS[units]
        return np.where(missing, np.nan, navigation.wrap(values) if name.endswith("_lon") else values).astype(
            np.float32
        )
    since = _TIME_UNITS.match(units)
    if not since or max(abs(line.scale), abs(line.offset)) > 1e6:
        return None
    try:
        start = instant(f"{since[2]}T{since[3]}")
    except ValueError:
        return None
    offsets = line.at(counts.view(np.int16)) * MILLISECOND if since[1] else line.at(counts) * SECOND
    return np.where(missing, NO_TIME, start + np.rint(offsets).astype(np.int64))


def _in_2013_units(sent: Columns, product_time: int) -> Columns:
    columns = dict(sent)
    for name, values in sent.items():
        if "_time_" in name:
            known = np.abs(values) < 1e10
            times = EPOCH + np.rint(np.where(known, values, 0) * SECOND).astype(np.int64)
            times -= np.where(times - product_time > 6 * HOUR, 12 * HOUR, 0)
            columns[name] = np.where(known & (np.abs(times - product_time) < HOUR), times, NO_TIME)
            columns[f"{name}_seconds"] = values
        elif name.endswith(("_area", "_lon")):
            columns[name] = (
                navigation.wrap(values) if name.endswith("_lon") else (values.astype(float) * 1e6).astype("f4")
            )
    return columns
