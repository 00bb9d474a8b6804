"""Sorting a capture's lines and blocks into the pieces of its index.

A run leaves a piece for later as a whole, so the lines of each frame are kept apart, as far as one pass can tell where
a frame ends. Blocks are kept apart by the period that they belong to. `plan` does not rely on either.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from satarc.readers.contract import Piece, Product
from satarc.readers.gvar.contents import INTACT_VOTES
from satarc.readers.gvar.index_tables import IndexedBlock, IndexedLine, PieceDetail
from satarc.readers.packing import pack_table
from satarc.readers.times import HOUR, NO_TIME


class _PieceKey(NamedTuple):
    product: str
    spacecraft: int
    hour: int
    """Of sending."""
    group: int
    """For lines, the number of their frame in the capture; for blocks, that of their period."""
    columns: int


class PieceTables:
    def __init__(self) -> None:
        self._tables: dict[_PieceKey, array[int]] = defaultdict(lambda: array("q"))
        self._periods: dict[str, int] = {}
        self._frame = self._scan_count = 0
        self._frame_tags: tuple[int, ...] = ()

    def add(self, product: Product, spacecraft: int, row: IndexedLine | IndexedBlock) -> None:
        group = self._frame
        if isinstance(row, IndexedBlock):
            if row.votes:
                self._follow_frame(row)
            # A block without a time tag stays with the one before, which may have begun its sequence.
            if row.time != NO_TIME:
                self._periods[product.name] = row.time // product.period
            group = self._periods.setdefault(product.name, row.sent // product.period)
        self._tables[_PieceKey(product.name, spacecraft, row.sent // HOUR, group, len(row))].extend(row)

    def _follow_frame(self, doc: IndexedBlock) -> None:
        """Of a damaged Block 0 only the scan count is believed, which its line number has confirmed."""
        tags = (doc.frame_start, doc.ifram, doc.priority) if doc.votes == INTACT_VOTES else self._frame_tags
        self._frame += tags != self._frame_tags or doc.risct < self._scan_count
        self._frame_tags, self._scan_count = tags, doc.risct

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
            detail = PieceDetail(rows=pack_table(table))
            yield Piece(key.product, platform, int(sent.min()), int(sent.max()), detail=detail)
