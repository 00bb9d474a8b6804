"""Planning and loading the products of Block 0 and Block 11, whose records may take several blocks and files."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part, Partition
from satarc.readers.gvar.blocks import CRC_FAILED, FIXED_DATA_SIZE
from satarc.readers.gvar.layouts import Sequences
from satarc.readers.gvar.products import KINDS, SOUNDER, Kind
from satarc.readers.gvar.rows import ENTRY, Rows, gather, read_data, scatter, streams_of
from satarc.readers.gvar.words import unpack
from satarc.readers.times import MINUTE, NO_TIME, SECOND

_PAUSE = 30 * SECOND
"""The longest wait between two blocks of a sequence. Other blocks may come between, but reports are minutes apart."""
SOUNDER_SCAN_TIME = 5 * MINUTE


def plan(platform: str, kind: Kind, parts: Sequence[Part], documentation: Sequence[Part] = ()) -> Iterator[Partition]:
    """Group blocks into records, and records into periods. Each row's `frame` becomes its record's first sending."""
    rows = gather(parts, ENTRY)
    rows = rows[np.lexsort([rows[name] for name in ("check", "flags", "counter", "sent")])]
    is_first = _firsts(rows)
    blocks = rows[is_first]
    opens = np.ones(len(blocks), bool)
    opens[1:] = (np.diff(blocks["number"]) <= 0) | (np.diff(blocks["sent"]) > _PAUSE)
    leader = blocks[opens][np.cumsum(opens) - 1][np.cumsum(is_first) - 1]
    rows["frame"] = leader["sent"]
    for name in ("time", "until"):
        rows[name] = np.where(leader[name] == NO_TIME, leader["sent"], leader[name])
    period, docs = kind.product.period, gather(documentation, ENTRY)
    # Numbering the dwells at a pixel takes the samples just outside the period.
    margin = SECOND * (kind == KINDS[SOUNDER])
    for number in np.unique([rows["time"] // period, rows["until"] // period]).tolist():
        own = rows[((rows["time"] - margin) // period <= number) & ((rows["until"] + margin) // period >= number)]
        sent = own["sent"][np.searchsorted(own["sent"], docs["sent"]).clip(max=len(own) - 1)]
        related = docs[(sent >= docs["sent"]) & (sent - docs["sent"] < SOUNDER_SCAN_TIME)]
        chosen = (*scatter(parts, own), *scatter(documentation, related))
        yield Partition(kind.product, platform, number * period, "", chosen)


def _firsts(rows: Rows) -> NDArray[np.bool_]:
    """Mark the first copy of each transmitted block, in sorted rows."""
    first = np.ones(len(rows), bool)
    first[1:] = (np.diff(rows["sent"]) != 0) | (np.diff(rows["counter"]) != 0)
    return first


def best_blocks(partition: Partition, product: str) -> tuple[list[Part], Rows, int]:
    """Return a product's parts, the best copy of each of their blocks in the order sent, and how many were dropped."""
    parts = [part for part in partition.parts if part.piece.product == product]
    rows = gather(parts, ENTRY)
    keys = [source_numbers(partition, parts, rows), *(rows[name] for name in ("check", "flags", "counter", "sent"))]
    rows = rows[np.lexsort(keys)]
    first = _firsts(rows)
    return parts, rows[first], int(np.count_nonzero(~first))


def source_numbers(partition: Partition, parts: Sequence[Part], rows: Rows) -> NDArray[np.int32]:
    numbers = np.zeros(len(rows), np.int32)
    for number, stream in enumerate(streams_of(parts)):
        source, own = stream.source, rows["part"] == number
        files = np.array([partition.source_number(source, start) for start in (0, *source.cuts)])
        numbers[own] = files[np.searchsorted(source.cuts, rows["position"][own] // stream.bits_a_byte, side="right")]
    return numbers


def load(parts: Sequence[Part], rows: Rows, records: NDArray[np.intp], word_sizes: Sequence[int]) -> Sequences:
    """Read blocks into the records that `records` numbers, from 0."""
    count = int(records.max(initial=-1)) + 1
    words = np.zeros((count, len(word_sizes), FIXED_DATA_SIZE), np.uint16 if max(word_sizes) > 8 else np.uint8)
    streams = streams_of(parts)
    columns = rows[["part", "position", "flags", "word_size", "number"]].tolist()
    for record, (part, position, flags, word_size, number) in zip(records.tolist(), columns, strict=True):
        block = unpack(read_data(streams[part], position, flags, 0, FIXED_DATA_SIZE), word_size)
        words[record, number, : len(block)] = block
    present, version = np.zeros(words.shape[:2], bool), np.zeros(count, np.int64)
    present[records, rows["number"]], version[records] = True, rows["version"]
    return Sequences(words, present, version)


def load_each(parts: Sequence[Part], rows: Rows) -> Sequences:
    return load(parts, rows, np.arange(len(rows)), [8])


def is_faulty(rows: Rows) -> NDArray[np.bool_]:
    return np.asarray(rows["flags"] & CRC_FAILED != 0)
