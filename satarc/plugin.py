"""What a format in another distribution may import. `docs/adding-a-format.md` shows how."""

from satarc.readers.contract import (
    BadInput,
    Damage,
    Decoded,
    Index,
    Options,
    Part,
    Partition,
    Piece,
    Product,
    Reader,
    SampleFile,
    Skipped,
    Tile,
    TileData,
)
from satarc.readers.layout import Field, Layout
from satarc.readers.source import Source
from satarc.readers.times import DAY, HOUR, SECOND
from satarc.readers.variables import source_variable, tiled, time_variable

__all__ = [
    "DAY",
    "HOUR",
    "SECOND",
    "BadInput",
    "Damage",
    "Decoded",
    "Field",
    "Index",
    "Layout",
    "Options",
    "Part",
    "Partition",
    "Piece",
    "Product",
    "Reader",
    "SampleFile",
    "Skipped",
    "Source",
    "Tile",
    "TileData",
    "source_variable",
    "tiled",
    "time_variable",
]
