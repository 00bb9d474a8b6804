"""An extract as a Parquet or a CSV file."""

import json
import re
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from satarc.pipeline.commands.extract.columns import TableColumn, batches, column_names, description
from satarc.pipeline.commands.extract.subset import Subset
from satarc.pipeline.compute.progress import Progress
from satarc.writers.storage import LocalPath

_CELLS_AT_ONCE = 1 << 17
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
"""What makes a spreadsheet run a cell, after OWASP's page "CSV Injection". Four are the signs' full-width forms."""


def write_parquet(table: Subset, path: Path, progress: Progress) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def arrow(column: TableColumn) -> Any:
        kind = {"M": pa.timestamp("us", "UTC"), "O": pa.string()}.get(column.values.dtype.kind)
        return pa.array(column.values, kind, mask=column.missing)

    parts = (pa.table({name: arrow(column) for name, column in batch.items()}) for batch in batches(table, progress))
    first, described = next(parts), description(table)
    fields = [field.with_metadata(_as_text(described["columns"][field.name])) for field in first.schema]
    schema = pa.schema(fields, _as_text(described["attributes"]))
    with path.open("wb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def _as_text(attrs: dict[str, Any]) -> dict[str, str]:
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in attrs.items()}


def write_csv(table: Subset, path: Path, progress: Progress) -> None:
    """CSV has no place for attributes, so they go in a second file, which names the table by its checksum."""
    names = column_names(table)
    step = max(_CELLS_AT_ONCE // len(names), 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(names) + "\n")
        for batch in batches(table, progress):
            for first in range(0, len(batch[names[0]].values), step):
                parts = (TableColumn(*(side[first : first + step] for side in column)) for column in batch.values())
                file.writelines(",".join(row) + "\n" for row in zip(*map(_cells, parts), strict=True))
    document = {"sha256": LocalPath(str(path)).sha256(), **description(table)}
    path.with_name(f"{path.name}.json").write_text(json.dumps(document, indent=2) + "\n")


def _cells(column: TableColumn) -> list[str]:
    values = column.values
    if values.dtype.kind == "O":
        return list(map(_text_cell, values))
    texts = np.datetime_as_string(values, timezone="UTC") if values.dtype.kind == "M" else values.astype(str)
    return list(np.where(column.missing, "", texts).tolist())


def _text_cell(text: str) -> str:
    """Always quote, as the csv module would not, so that a text stays one cell where semicolons or tabs split too."""
    return '"' + "'" * bool(_FORMULA.match(text)) + text.replace('"', '""') + '"'
