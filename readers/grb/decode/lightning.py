"""One GLM product: 20 seconds of events, groups and flashes, as columns.

A product's metadata counts its records, but in some of NOAA's own products the counts exceed the rows. So a table that
falls short of its count is incomplete only if one of its data units may be missing. None is missing if the units are
numbered from 0 without a hole, and the last has room for more records, since a sender starts a new unit only when one
is full. The product's largest unit shows what fits. Where that says nothing, because a table has a single unit, the
table is whole if the recording lost nothing and the count is at most `MAX_SURPLUS` too high.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Partition
from satarc.readers.grb import layouts
from satarc.readers.grb.contents import LightningUnit
from satarc.readers.grb.decode import lightning_values, metadata
from satarc.readers.grb.decode.lightning_values import COUNT_FILL, Columns
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.grb.pieces import detail_of
from satarc.readers.grb.plan import SentProduct
from satarc.readers.layout import Layout

PARENTS = {"event": "group", "group": "flash"}
MAX_SURPLUS = 0.1
"""In a product of GOES-16 from 23 March 2021, the count of flashes is 6 % above their rows."""


class LightningProduct(NamedTuple):
    columns: Columns
    """Each name starts with that of its table."""
    sizes: dict[str, int]
    document: NcmlDocument | None
    completeness: float
    duplicates: int
    warnings: list[str]


class _UnitSize(NamedTuple):
    number: int
    records: int
    octets: int


def tables_of(partition: Partition) -> Mapping[str, Layout]:
    if partition.variant == SPEC:
        return layouts.GLM_SPEC_COLUMNS
    return {name: found[0] for name, found in layouts.GLM_RECORDS.items()}


def read(partition: Partition, sent_product: SentProduct, number: int, earlier: Mapping[str, int]) -> LightningProduct:
    """Decode the hour's product `number`, which follows `earlier` rows of each table."""
    tables, document, warnings = tables_of(partition), metadata.document_of(sent_product), list[str]()
    sent, units, duplicates = _gather(partition, sent_product, tables)
    sizes = {table: len(sent[f"{table}_id"]) for table in tables}
    parents = {
        table: _positions(sent[f"{table}_parent_{parent}_id"], sent[f"{parent}_id"])
        for table, parent in PARENTS.items()
    }
    if partition.variant == SPEC:
        columns = lightning_values.in_2013_units(sent, sent_product.time, warnings)
    else:
        columns = lightning_values.scaled(sent, document, warnings)
        lightning_values.check_events(columns, parents["event"], warnings)
    for table, parent in PARENTS.items():
        found = parents[table]
        columns[f"{table}_parent_{parent}_index"] = np.where(found < 0, -1, found + earlier[parent]).astype(np.int32)
    for table, size in sizes.items():
        columns[f"{table}_product_index"] = np.full(size, number, np.int16)
    completeness = _completeness(units, document, sent_product.lost_nothing) if document else np.nan
    return LightningProduct(columns, sizes, document, completeness, duplicates, warnings)


def _gather(
    partition: Partition, sent_product: SentProduct, tables: Mapping[str, Layout]
) -> tuple[Columns, dict[str, list[_UnitSize]], int]:
    """Return one product's records in the order of its data units, each once, those units, and the number of copies."""
    units = defaultdict(list)
    for part in sent_product.data:
        for payload, unit in metadata.reread(part):
            if isinstance(unit, LightningUnit) and (unit.time, unit.layout) == (
                sent_product.time,
                detail_of(part)["layout"],
            ):
                order = unit.number, unit.columns[f"{unit.table}_id"][:1].tolist(), payload.data
                units[unit.table].append((order, metadata.source_of(partition, part, payload.start), unit))
    columns, kept, duplicates = {}, {}, 0
    for table, layout in tables.items():
        found = sorted(units[table], key=lambda item: item[:2])
        fresh = [item for number, item in enumerate(found) if not number or item[0] != found[number - 1][0]]
        sizes = [len(unit.columns[f"{table}_id"]) for _, _, unit in fresh]
        duplicates += sum(len(unit.columns[f"{table}_id"]) for _, _, unit in found) - sum(sizes)
        kept[table] = [
            _UnitSize(unit.number, size, size * layout.size) for (_, _, unit), size in zip(fresh, sizes, strict=True)
        ]
        for field in layout.fields:
            given = (
                unit.columns[field.name] if field.name in unit.columns else np.full(size, COUNT_FILL, field.kind)
                for (_, _, unit), size in zip(fresh, sizes, strict=True)
            )
            columns[field.name] = np.concatenate([np.zeros(0, field.kind), *given])
        columns[f"{table}_source"] = np.repeat([source for _, source, _ in fresh], sizes).astype(np.int32)
    return columns, kept, duplicates


def _positions(wanted: NDArray[Any], ids: NDArray[Any]) -> NDArray[np.int64]:
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids, kind="stable")
    found = order[np.minimum(np.searchsorted(ids, wanted, sorter=order), len(ids) - 1)]
    return np.where(ids[found] == wanted, found, -1)


def _completeness(units: Mapping[str, Sequence[_UnitSize]], document: NcmlDocument, lost_nothing: bool) -> float:
    plurals = {"event": "events", "group": "groups", "flash": "flashes"}
    every = [unit for own in units.values() for unit in own]
    received, expected, promised_in_all = 0.0, 0.0, 0.0
    for table, own in units.items():
        rows = sum(unit.records for unit in own)
        # A product without records has fill for its counts, so its dimensions are asked too.
        promised = document.scalar(f"{table}_count") or document.lengths.get(f"number_of_{plurals[table]}") or 0
        is_whole = _ends_with_room(own, every) or (
            lost_nothing and [unit.number for unit in own] == [0] and promised <= rows * (1 + MAX_SURPLUS)
        )
        received += min(rows, promised)
        expected += min(rows, promised) if is_whole else promised
        promised_in_all += promised
    if promised_in_all <= 0:
        return np.nan if any(unit.records for unit in every) else 1.0
    return received / expected if expected else 1.0


def _ends_with_room(own: Sequence[_UnitSize], every: Sequence[_UnitSize]) -> bool:
    """A sender may limit a unit by its records or by its bytes, so there must be room by both measures."""
    if not own or [unit.number for unit in own] != list(range(len(own))):
        return False
    _, records, octets = own[-1]
    with_one_more = octets + octets // max(records, 1)
    return records < max(unit.records for unit in every) and with_one_more <= max(unit.octets for unit in every)
