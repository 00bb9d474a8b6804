"""Loading the records of Block 0 and Block 11, whose records may take several blocks and files."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part, Partition
from satarc.readers.gvar.framing.blocks import CRC_FAILED, FIXED_DATA_SIZE
from satarc.readers.gvar.index_tables import BLOCK_ROW, Rows, best_rows, gather, read_data, streams_of
from satarc.readers.gvar.layouts import RecordWords
from satarc.readers.gvar.words import unpack


def best_blocks(partition: Partition, product: str) -> tuple[list[Part], Rows, int]:
    """Return a product's parts, the best copy of each of their blocks in the order sent, and how many were dropped."""
    parts = [part for part in partition.parts if part.piece.product == product]
    rows = gather(parts, BLOCK_ROW)
    best = best_rows(rows, [rows["sent"], rows["counter"]], source_numbers(partition, parts, rows))
    return parts, rows[best], len(rows) - len(best)


def source_numbers(partition: Partition, parts: Sequence[Part], rows: Rows) -> NDArray[np.int32]:
    numbers = np.zeros(len(rows), np.int32)
    for number, stream in enumerate(streams_of(parts)):
        source, own = stream.source, rows["part"] == number
        files = np.array([partition.source_number(source, start) for start in (0, *source.cuts)])
        numbers[own] = files[np.searchsorted(source.cuts, rows["position"][own] // stream.bits_a_byte, side="right")]
    return numbers


def load(parts: Sequence[Part], rows: Rows, records: NDArray[np.intp], word_sizes: Sequence[int]) -> RecordWords:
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
    return RecordWords(words, present, version)


def load_each(parts: Sequence[Part], rows: Rows) -> RecordWords:
    return load(parts, rows, np.arange(len(rows)), [8])


def fails_crc(rows: Rows) -> NDArray[np.bool_]:
    return np.asarray(rows["flags"] & CRC_FAILED != 0)
