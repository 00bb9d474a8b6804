"""The tables in which the index tells the later stages where each line and block lies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part
from satarc.readers.duplicates import best_copies
from satarc.readers.gvar.framing.blocks import DATA_START, REPAIRED, repaired
from satarc.readers.gvar.framing.streams import CaptureStream, open_stream
from satarc.readers.packing import unpack_table

Rows = NDArray[np.void]


class PieceDetail(TypedDict):
    rows: str | Rows
    """The piece's lines or blocks: packed text from the index, and an array once they have been planned."""
    key: NotRequired[list[int]]
    """In the index: the numbers by which `piece_tables` gives a piece more rows when its capture has grown."""


class IndexedLine(NamedTuple):
    """One detector's record in Blocks 1 to 10."""

    sent: int
    """The time in the block's header, at which the ground system sent it."""
    counter: int
    """The block counter of its scan's Block 0."""
    position: int
    size: int
    """The bytes of the block's data that arrived."""
    flags: int
    check: int
    word: int
    """Where the pixels begin."""
    slot: int
    depth: int
    """The line is number `slot`, from the north, of the `depth` lines that its channel has in a scan."""
    pixels: int
    risct: int
    detector: int
    side: int
    lag: int
    digest: int
    """Of the block's data. The 16 bits of `check` are too few to show that a line has not changed."""


class IndexedBlock(NamedTuple):
    """One Block 0 or Block 11."""

    sent: int
    counter: int
    position: int
    flags: int
    check: int
    version: int
    word_size: int
    number: int
    """Its place in its sequence, from 0."""
    time: int
    until: int
    """`time` and `until` are the times of the first and last record in the block, or `NO_TIME`."""
    unbroken_since: int = 0
    """When the file's last dropout ended, as a time of sending."""
    nadir: int = 0
    """1 if it gives the imager's nadir."""
    votes: int = 0
    """This and the rest are Block 0's. A scan without votes says nothing believable about its frame."""
    frame_start: int = 0
    ifram: int = 0
    priority: int = 0
    north: int = 0
    scans: int = 0
    west: int = 0
    width: int = 0
    scan: int = 0
    """Its place in the frame, from the north."""
    risct: int = 0
    step: int = 0
    """1 if the frame runs southward, else -1."""


# A day has a million lines, and they are planned together.
_SIZES = dict.fromkeys(("sent", "position", "frame", "digest"), "i8")
_SIZES |= dict.fromkeys(("flags", "slot", "depth", "detector", "side", "lag"), "i2")
LINE_ROW = np.dtype([(name, _SIZES.get(name, "i4")) for name in (*IndexedLine._fields, "part", "frame", "scan")])
BLOCK_ROW = np.dtype([(name, "i8") for name in (*IndexedBlock._fields, "part", "frame")])


def gather(parts: Sequence[Part], dtype: np.dtype[np.void]) -> Rows:
    """Join the tables of some parts. The column `part` says which each row came from."""
    tables = [np.zeros(0, dtype)]
    for number, part in enumerate(parts):
        rows = cast(PieceDetail, part.piece.detail)["rows"]
        if isinstance(rows, str):
            names = (IndexedLine if dtype == LINE_ROW else IndexedBlock)._fields
            columns = unpack_table(rows, len(names)).T
            rows = np.zeros(columns.shape[1], dtype)
            for name, column in zip(names, columns, strict=True):
                rows[name] = column
        tables.append(rows.copy())
        tables[-1]["part"] = number
    return np.concatenate(tables)


def scatter(parts: Sequence[Part], rows: Rows) -> list[Part]:
    """Undo `gather` for a selection of rows, leaving out the parts that have none of them."""
    chosen = []
    for own in grouped(rows, rows["part"]):
        part, sent = parts[own["part"][0]], own["sent"]
        piece = replace(part.piece, start=int(sent.min()), stop=int(sent.max()), detail=PieceDetail(rows=own))
        chosen.append(replace(part, piece=piece))
    return chosen


def grouped(rows: Rows, key: NDArray[Any]) -> list[Rows]:
    order = np.argsort(key, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1) if len(rows) else []


def best_rows(rows: Rows, identity: Sequence[NDArray[Any]], sources: NDArray[np.int32]) -> NDArray[np.intp]:
    """Return the position of the best copy of each line or block: the one with the fewest faults, then the first sent.

    The CRC of the data as received and then the source break ties, so that the order of the files cannot matter.
    """
    content = np.column_stack([rows["check"], sources]).astype(">u4").view(np.uint8)
    return best_copies(identity, [rows["flags"] & 0xFF, rows["sent"]], content)


def nearest(known: NDArray[np.int64], wanted: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return the position in `known` of the value closest to each of `wanted`."""
    order = np.argsort(known, kind="stable")
    return order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, wanted)]


def streams_of(parts: Sequence[Part]) -> list[CaptureStream]:
    return [open_stream(part.source, part.form) for part in parts]


def read_data(stream: CaptureStream, position: int, flags: int, start: int, size: int) -> bytes:
    """Return some of a block's data, as the index saw them."""
    data = stream.read(position, DATA_START + start, size)
    return repaired(data, DATA_START + start) if flags & REPAIRED else data
