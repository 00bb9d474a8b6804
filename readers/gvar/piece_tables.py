"""Sorting a capture's lines and blocks into the pieces of its index.

A run leaves a piece for later as a whole, so the lines of each frame are kept apart, as far as one pass can tell where
a frame ends. Blocks are kept apart by the period that they belong to. `plan` does not rely on either.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from satarc.readers.contract import Piece, Product
from satarc.readers.gvar.contents import INTACT_VOTES
from satarc.readers.gvar.index_tables import IndexedBlock, IndexedLine, PieceDetail
from satarc.readers.packing import pack_table, unpack_table
from satarc.readers.times import HOUR, NO_TIME


class _PieceKey(NamedTuple):
    product: str
    spacecraft: int
    hour: int
    """Of sending."""
    group: int
    """For lines, the number of their frame in the capture; for blocks, that of their period."""
    columns: int


@dataclass
class PieceGroups:
    """Follows the frames and the periods through a capture."""

    periods: dict[str, int] = field(default_factory=dict)
    frame: int = 0
    scan_count: int = 0
    frame_tags: tuple[int, ...] = ()

    def follow(self, product: Product, row: IndexedLine | IndexedBlock) -> int:
        """Return the group of the next row."""
        if isinstance(row, IndexedLine):
            return self.frame
        if row.votes:
            # Of a damaged Block 0 only the scan count is believed, which its line number has confirmed.
            tags = (row.frame_start, row.ifram, row.priority) if row.votes == INTACT_VOTES else self.frame_tags
            self.frame += tags != self.frame_tags or row.risct < self.scan_count
            self.frame_tags, self.scan_count = tags, row.risct
        # A block without a time tag stays with the one before, which may have begun its sequence.
        if row.time != NO_TIME:
            self.periods[product.name] = row.time // product.period
        return self.periods.setdefault(product.name, row.sent // product.period)


class PieceTables:
    def __init__(self, earlier: Sequence[Piece] = ()) -> None:
        self._tables: dict[_PieceKey, array[int]] = defaultdict(lambda: array("q"))
        for piece in earlier:
            key = _PieceKey(piece.product, *piece.detail["key"])
            self._tables[key] = array("q", unpack_table(piece.detail["rows"], key.columns).tobytes())

    def add(self, product: Product, spacecraft: int, group: int, row: IndexedLine | IndexedBlock) -> None:
        self._tables[_PieceKey(product.name, spacecraft, row.sent // HOUR, group, len(row))].extend(row)

    def drop(self, product: str) -> None:
        for key in [key for key in self._tables if key.product == product]:
            del self._tables[key]

    def spacecraft(self) -> list[int]:
        return sorted({key.spacecraft for key in self._tables})

    def pieces(self, satellites: Mapping[int, int]) -> Iterator[Piece]:
        """`satellites` gives the number of the true one for each that the headers state."""
        for key, values in sorted(self._tables.items()):
            table = np.frombuffer(values, np.int64).reshape(-1, key.columns)
            sent, platform = table[:, 0], f"goes{satellites[key.spacecraft]}"
            detail = PieceDetail(rows=pack_table(table), key=list(key[1:]))
            yield Piece(key.product, platform, int(sent.min()), int(sent.max()), detail=detail)
