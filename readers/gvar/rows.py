"""The tables in which the index tells the later stages where each line and block lies."""

import base64
import zlib
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part
from satarc.readers.gvar.blocks import DATA_START, REPAIRED, repaired
from satarc.readers.gvar.streams import Stream, open_stream

Rows = NDArray[np.void]


class Line(NamedTuple):
    """One detector's record in Blocks 1 to 10."""

    sent: int
    counter: int
    """That of its scan's Block 0."""
    position: int
    size: int
    """Of the block's data, as far as they arrived."""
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


class Entry(NamedTuple):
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
    """Those of the first and last record in it."""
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
_SIZES = dict.fromkeys(("sent", "position", "frame"), "i8")
_SIZES |= dict.fromkeys(("flags", "slot", "depth", "detector", "side", "lag"), "i2")
LINE = np.dtype([(name, _SIZES.get(name, "i4")) for name in (*Line._fields, "part", "frame", "scan")])
ENTRY = np.dtype([(name, "i8") for name in (*Entry._fields, "part", "frame")])


def pack(values: "array[int]", width: int) -> str:
    """Make a table small enough for the catalog: its columns change slowly, so their differences compress well."""
    columns = np.frombuffer(values, np.int64).reshape(-1, width).T
    return base64.b64encode(zlib.compress(np.diff(columns, prepend=0).astype("<i8").tobytes(), 1)).decode()


def gather(parts: Sequence[Part], dtype: np.dtype[np.void]) -> Rows:
    """Join the tables of some parts. The column `part` says which each row came from."""
    tables = [np.zeros(0, dtype)]
    for number, part in enumerate(parts):
        rows = part.piece.detail["rows"]
        if isinstance(rows, str):
            names = (Line if dtype == LINE else Entry)._fields
            columns = np.frombuffer(zlib.decompress(base64.b64decode(rows)), "<i8").reshape(len(names), -1)
            rows = np.zeros(columns.shape[1], dtype)
            for name, column in zip(names, columns.cumsum(axis=1), strict=True):
                rows[name] = column
        tables.append(rows.copy())
        tables[-1]["part"] = number
    return np.concatenate(tables)


def scatter(parts: Sequence[Part], rows: Rows) -> list[Part]:
    """Undo `gather` for a selection of rows, leaving out the parts that have none of them."""
    chosen = []
    for own in grouped(rows, rows["part"]):
        part, sent = parts[own["part"][0]], own["sent"]
        piece = replace(part.piece, start=int(sent.min()), stop=int(sent.max()), detail={"rows": own})
        chosen.append(replace(part, piece=piece))
    return chosen


def grouped(rows: Rows, key: NDArray[Any]) -> list[Rows]:
    order = np.argsort(key, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1) if len(rows) else []


def streams_of(parts: Sequence[Part]) -> list[Stream]:
    return [open_stream(part.source, part.form) for part in parts]


def read_data(stream: Stream, position: int, flags: int, start: int, size: int) -> bytes:
    """Return some of a block's data, as the index saw them."""
    data = stream.read(position, DATA_START + start, size)
    return repaired(data, DATA_START + start) if flags & REPAIRED else data
