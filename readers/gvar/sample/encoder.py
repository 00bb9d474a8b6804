"""Writing GVAR, for the samples, the tests and the benchmark."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastcrc import crc16
from numpy.typing import ArrayLike, NDArray

from satarc.readers.gvar.framing.blocks import BLOCK_11, COUNTER, FIXED_DATA_SIZE
from satarc.readers.gvar.framing.streams import SYNC_SIZE, mask, pseudo_noise
from satarc.readers.gvar.layouts import WIDTHS, layout
from satarc.readers.gvar.products import KINDS
from satarc.readers.times import HOUR, MILLISECOND, MINUTE, SECOND, to_day_of_year

BIT_RATE = 2_111_360


def pack(words: NDArray[Any], word_size: int) -> bytes:
    """Pack words, of which there must be a multiple of four."""
    if word_size == 8:
        return words.astype(np.uint8).tobytes()
    a, b, c, d = words.reshape(-1, 4).astype(np.uint64).T
    joined = ((a << word_size | b) << word_size | c) << word_size | d
    return joined.astype(">u8").view(np.uint8).reshape(-1, 8)[:, 8 - word_size // 2 :].tobytes()


def time_tags(times: ArrayLike) -> NDArray[np.uint8]:
    year, day, clock = to_day_of_year(times)
    number = ((year * 1000 + day) * 100 + clock // HOUR) * 100 + clock // MINUTE % 60
    digits = (number * 100_000 + clock % MINUTE // MILLISECOND)[..., None] // 10 ** np.arange(15, -1, -1) % 10
    return np.asarray(digits[..., ::2] << 4 | digits[..., 1::2], np.uint8)


def gould_words(values: ArrayLike) -> NDArray[np.int32]:
    numbers = np.asarray(values, float)
    exponent = -(-np.frexp(numbers)[1] // 4)
    mantissa = np.minimum(np.rint(np.ldexp(np.abs(numbers), 24 - 4 * exponent)), 0xFFFFFF)
    return np.asarray(np.sign(numbers) * ((exponent + 64) * 2.0**24 + mantissa), np.int32)


def fill_in(
    table: str, version: int, values: Mapping[str, Any], words: NDArray[np.uint16] | None = None
) -> NDArray[np.uint16]:
    """Write fields into the blocks of a sequence, by block and word, and set their parity words."""
    fields = layout(table)
    words = np.zeros((len(fields.word_sizes), FIXED_DATA_SIZE), np.uint16) if words is None else words.copy()
    for name, value in values.items():
        item = fields.fields[name]
        shape = tuple(item.dims.values())
        if item.kind == "text":
            own = np.resize(np.frombuffer(value.ljust(shape[-1]).encode(), np.uint8), shape)
        elif item.kind == "time":
            own = time_tags(np.broadcast_to(value, shape))
        elif item.kind == "u10":
            own = np.broadcast_to(value, shape)
        else:
            numbers = gould_words(value) if item.kind == "gould" else np.asarray(value)
            own = np.broadcast_to(numbers, shape).astype(f">u{WIDTHS[item.kind]}", order="C").ravel().view(np.uint8)
        start = 0
        for span in item.spans:
            if span.versions[0] <= version <= span.versions[1]:
                words[span.block, span.words] = own.ravel()[start : start + len(span.words)]
            start += len(span.words)
    for span in fields.parities:
        if span.versions[0] <= version <= span.versions[1]:
            ones = (1 << fields.word_sizes[span.block]) - 1
            words[span.block, span.words[-1]] = np.bitwise_xor.reduce(words[span.block, span.words[:-1]]) ^ ones
    return words


@dataclass
class Transmitter:
    """Wraps data in headers and CRCs, keeping the clock and the block counter."""

    spacecraft: int
    time: int
    counter: int = 65_500
    flipped: bool = False

    @property
    def version(self) -> int:
        return 1 if self.spacecraft < 12 else 2 if self.spacecraft < 14 else 3

    def block(self, block_id: int, product_id: int, words: NDArray[Any], word_size: int, valid: bool = True) -> bytes:
        fields = block_id, word_size, len(words) + 2, product_id, 1, self.version, valid, self.spacecraft << 4
        header = struct.pack(">BBHHBBB2xBH2x8s4x", *fields, self.counter, time_tags(self.time).tobytes())
        data = pack(words, word_size)
        block = 3 * (header + crc16.genibus(header).to_bytes(2)) + data + crc16.genibus(data).to_bytes(2)
        self.counter = (self.counter + 1) % COUNTER
        self.time += 8 * (SYNC_SIZE + len(block)) * SECOND // BIT_RATE
        return block

    def identifier(self, identity: int, number: int = 1, of: int = 1, records: int = 1) -> NDArray[np.uint16]:
        words = [self.spacecraft, 1, identity, 63 * (number == 1), 63 * (number == of), 0, number >> 6, number & 63]
        return np.array([*words, records - 1, *[0] * 11, 63 * self.flipped], np.uint16)

    def report(
        self, identity: int, values: Mapping[str, Any], records: int = 1, first: int = 1, of: int = 0
    ) -> Iterator[bytes]:
        """Send the Block 11s of one sequence, or of the part of one that begins with block `first`."""
        kind = KINDS[identity]
        fields = layout(kind.table)
        spans = [span for item in fields.fields.values() for span in item.spans]
        count = 1 + max(span.block for span in spans if span.versions[0] <= self.version)
        words = np.zeros((len(fields.word_sizes), FIXED_DATA_SIZE), np.uint16)
        for number in range(count):
            words[number, :21] = self.identifier(identity, first + number, of or count, records)
        for block, size in zip(
            fill_in(kind.table, self.version, values, words)[:count], fields.word_sizes, strict=False
        ):
            yield self.block(BLOCK_11, kind.product_id, block[: FIXED_DATA_SIZE * 8 // size], size)

    def text(self, identity: int, text: str, records: int = 1) -> Iterator[bytes]:
        room = FIXED_DATA_SIZE - 30
        parts = [text[start : start + room].encode() for start in range(0, len(text), room)]
        for number, part in enumerate(parts, 1):
            words = np.zeros(FIXED_DATA_SIZE, np.uint16)
            words[:21] = self.identifier(identity, number, len(parts), records)
            words[9:20] = [10, len(part) >> 8, len(part) & 255, *time_tags(self.time)]
            words[30 : 30 + len(part)] = np.frombuffer(part, np.uint8)
            yield self.block(BLOCK_11, KINDS[identity].product_id, words, 8)

    def fill(self) -> bytes:
        words = np.zeros(FIXED_DATA_SIZE * 8 // 6, np.uint16)
        words[:21] = self.identifier(1, records=64)
        return self.block(BLOCK_11, 0, words, 6)


def broadcast(blocks: Iterable[bytes], shift: int = 3) -> Iterator[bytes]:
    """Add the sync, the pseudo-noise and NRZ-S, starting `shift` bits into the first byte."""
    level = 0
    spare: NDArray[Any] = np.zeros(shift, np.uint8)
    for block in blocks:
        covered = np.concatenate([pseudo_noise()[:SYNC_SIZE], np.frombuffer(block, np.uint8) ^ mask()[: len(block)]])
        levels = np.bitwise_xor.accumulate(np.unpackbits(~covered)) ^ level
        symbols = np.concatenate([spare, levels])
        level, spare = levels[-1], symbols[len(levels) :]
        yield np.packbits(symbols[: len(levels)]).tobytes()
    yield np.packbits(spare).tobytes()
