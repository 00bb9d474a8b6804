"""An hour of GLM events, groups and flashes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Decoded, Partition, Tile, TileData
from satarc.readers.grb import plan
from satarc.readers.grb.decode import lightning, metadata
from satarc.readers.grb.decode.lightning_values import Columns
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.variables import INDEXES, LATITUDE, LONGITUDE, source_variable, tiled, time_variable

_MAX_BYTES_IN_MEMORY = 192 << 20
"""Bytes. A busier hour is decoded once to learn its sizes, and again for each of its tables, in tiles."""
_TILE_ROWS = 2 << 20
"""A whole number of the writer's chunks, whatever a column's type."""
_SIGN = "GLM time offsets in milliseconds are signed and those in seconds unsigned, whatever _Unsigned says."
_SPEC = (
    "The GLM layout is from the 2013 guide only, and no real file confirms it. Its times count from noon or midnight "
    "of 2000-01-01, whichever puts them nearer the product time."
)


def decode(partition: Partition) -> Decoded:
    is_spec, tables = partition.variant == SPEC, lightning.tables_of(partition)
    sent_products = plan.sent_products(partition.parts, "glm")
    described = metadata.MetadataCollector({field.name for layout in tables.values() for field in layout.fields})
    rows, warnings, duplicates, shares = _Rows(list(tables)), [], 0, []
    for number, sent_product in enumerate(sent_products):
        product = lightning.read(partition, sent_product, number, rows.totals[-1])
        described.add(product.document)
        rows.add(product.columns, product.sizes)
        warnings += product.warnings
        duplicates += product.duplicates
        shares.append(product.completeness)
    variables = {
        "product_start": time_variable(
            "product", [sent_product.time for sent_product in sent_products], "start of the product"
        ),
        "product_source": source_variable(
            "product", [metadata.source_of(partition, g.parts[0]) for g in sent_products]
        ),
        "completeness": xr.Variable(
            "product", np.array(shares, np.float32), {"long_name": "share of the records that came", "units": "1"}
        ),
        **rows.variables(described.first, is_spec),
    }
    places = [f"{table}_{axis}" for table in tables for axis in ("lat", "lon")]
    times = ["product_start", "event_time_offset", "group_time_offset", "flash_time_offset_of_first_event"]
    dataset = described.dataset("product", variables, places + times)
    assumptions = [_SPEC if is_spec else _SIGN, *described.assumptions]
    return Decoded(dataset, list(rows.tiles(partition)), assumptions, warnings, duplicates=duplicates)


class _Rows:
    """The hour's columns, or only their types and sizes once they outgrow `_MAX_BYTES_IN_MEMORY`."""

    def __init__(self, tables: Sequence[str]) -> None:
        self.totals = [dict.fromkeys(tables, 0)]
        """The rows of each table before each product, and after the last."""
        self._types: dict[str, np.dtype[Any]] = {}
        # A buffer that grows in place holds the rows once; joining arrays would take twice.
        self._buffers: dict[str, bytearray] | None = defaultdict(bytearray)

    def add(self, columns: Columns, sizes: Mapping[str, int]) -> None:
        self.totals.append({table: total + sizes[table] for table, total in self.totals[-1].items()})
        for name, values in columns.items():
            self._types[name] = values.dtype
            if self._buffers is not None:
                self._buffers[name] += values.tobytes()
        if self._buffers and sum(map(len, self._buffers.values())) > _MAX_BYTES_IN_MEMORY:
            self._buffers = None

    def variables(self, document: NcmlDocument | None, is_spec: bool) -> dict[str, xr.Variable]:
        variables = {}
        for name, dtype in self._types.items():
            if self._buffers is not None:
                variables[name] = _variable(name, np.frombuffer(self._buffers[name], dtype), document, is_spec)
            else:
                table, empty = name.partition("_")[0], _variable(name, np.zeros(0, dtype), document, is_spec)
                variables[name] = tiled({table: self.totals[-1][table]}, empty.dtype, (), empty.attrs)
        return variables

    def tiles(self, partition: Partition) -> Iterator[Tile]:
        for table, total in self.totals[-1].items() if self._buffers is None else ():
            for start in range(0, total, _TILE_ROWS):
                rows = range(start, min(start + _TILE_ROWS, total))
                yield Tile({table: start}, partial(_decode_tile, partition, self.totals, table, rows))


def _decode_tile(partition: Partition, totals: Sequence[Mapping[str, int]], table: str, rows: range) -> TileData:
    arrays: Columns = {}
    for number, sent_product in enumerate(plan.sent_products(partition.parts, "glm")):
        first = totals[number][table]
        low, high = max(first, rows.start), min(totals[number + 1][table], rows.stop)
        if low >= high:
            continue
        for name, values in lightning.read(partition, sent_product, number, totals[number]).columns.items():
            if name.partition("_")[0] == table:
                if name not in arrays:
                    arrays[name] = np.empty(len(rows), values.dtype)
                arrays[name][low - rows.start : high - rows.start] = values[low - first : high - first]
    return TileData(arrays)


def _variable(name: str, values: NDArray[Any], document: NcmlDocument | None, is_spec: bool) -> xr.Variable:
    table, _, quantity = name.partition("_")
    attrs: dict[str, Any] = {"long_name": name.replace("_", " ")}
    if quantity == "source":
        return source_variable(table, values)
    if quantity.endswith(("_counts", "_seconds")):
        attrs["long_name"] = f"{name.rpartition('_')[0].replace('_', ' ')} as it was sent"
    elif "time_offset" in quantity:
        long_name = attrs["long_name"].replace(" offset", "")
        return xr.Variable(table, values.view("datetime64[us]"), {"standard_name": "time", "long_name": long_name})
    elif quantity.endswith("_index"):
        target = quantity.split("_")[-2]
        attrs["long_name"] = f"position of the {table}'s {target} along the {target} dimension"
        attrs[INDEXES] = target
        attrs |= {"comment": "-1 if it never came", "valid_min": 0} if target != "product" else {}
    elif quantity in ("lat", "lon"):
        attrs |= LATITUDE if quantity == "lat" else LONGITUDE
    elif quantity == "area":
        attrs["units"] = "m2"
    elif quantity == "energy":
        attrs |= {"units": "uJ m-2 um-1"} if is_spec else {"standard_name": "lightning_radiant_energy", "units": "J"}
    elif quantity == "quality_flag" and document and name in document.variables:
        sent = metadata.attrs_of(document.variables[name], values.dtype)
        attrs |= {key: value for key, value in sent.items() if key.startswith("flag_")}
    return xr.Variable(table, values, attrs)
