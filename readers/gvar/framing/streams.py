"""The link layer: getting clear bytes out of each form of capture. Positions are in bits, in every form."""

from abc import ABC, abstractmethod
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.source import Source

CLEAR = "clear blocks"
SYNC_SIZE = 1254
SYNC_TAIL = 0x1BE7D01FBF80FFFE
LONGEST_BLOCK = 32_778
"""In bytes. The instrument's whole field of view gives 31,500."""
HEADER_SIZE = 30
_WRONG_SYNC_BITS = 14
_WORD_MARGIN = 128
"""A scrambled stream is read in whole words, up to this many bits beyond what is asked for."""
_PRESET = 0o51665


class SymbolCoding(NamedTuple):
    soft: bool = False
    """One signed byte a symbol, rather than eight symbols a byte."""
    differential: bool = True
    swapped: bool = False
    """Stored as little-endian 32-bit words."""


CODINGS = {
    "packed bits": SymbolCoding(),
    "packed bits after NRZ-S decoding": SymbolCoding(differential=False),
    "packed bits in little-endian words": SymbolCoding(swapped=True),
    "packed bits in little-endian words after NRZ-S decoding": SymbolCoding(differential=False, swapped=True),
    "soft symbols": SymbolCoding(soft=True),
    "soft symbols after NRZ-S decoding": SymbolCoding(soft=True, differential=False),
}


@cache
def pseudo_noise() -> NDArray[np.uint8]:
    """Return the generator's output from the start of a block: first the sync, then the cover of the rest."""
    register, first = _PRESET, 0
    for _ in range(15 * 8):
        bit = (register >> 14 ^ register >> 7) & 1
        register, first = (register << 1 | bit) & 0x7FFF, first << 1 | bit
    # Squaring the polynomial three times turns its rule for bits into the same rule for bytes.
    octets = bytearray(first.to_bytes(15))
    while len(octets) < SYNC_SIZE + LONGEST_BLOCK:
        octets.append(octets[-15] ^ octets[-8])
    return np.frombuffer(bytes(octets), np.uint8)


@cache
def mask() -> NDArray[np.uint8]:
    """Return what a block is XORed with: the pseudo-noise, with every second byte complemented."""
    return pseudo_noise()[SYNC_SIZE:] ^ np.resize(np.array([0, 0xFF], np.uint8), LONGEST_BLOCK)


class CaptureStream(ABC):
    sync: int
    """The bits between the end of a block and the next header."""
    needs: int
    """The bits before a header that it takes to find it."""
    bits_a_byte = 8

    def __init__(self, source: Source, read_ahead: int) -> None:
        self.source, self._read_ahead = source, read_ahead
        self._start, self._window = 0, b""

    @property
    def length(self) -> int:
        return self.source.size * self.bits_a_byte

    def offset(self, position: int) -> int:
        return position // self.bits_a_byte

    @abstractmethod
    def read(self, position: int, start: int, size: int) -> bytes:
        """Return clear bytes of the block whose header is at `position`."""

    @abstractmethod
    def candidates(self, low: int, high: int) -> list[int]:
        """Return the positions in a range at which a header may start."""

    def hold(self, low: int, high: int) -> None:
        """Fetch a range of positions in one read, for the many small ones that follow."""
        start, stop = max(self.offset(low - _WORD_MARGIN), 0), self.offset(high + _WORD_MARGIN)
        self._start, self._window = start, self.source.read(start, stop - start)

    def stored(self, offset: int, size: int) -> bytes:
        """Return bytes of the source, with zeros beyond either end."""
        at = offset - self._start
        if 0 <= at <= len(self._window) - size:
            return self._window[at : at + size]
        low, high = max(offset, 0), min(offset + size, self.source.size)
        if low >= high:
            return bytes(size)
        end = self._start + len(self._window)
        if low < self._start or high > end:
            # Leaving no gap between the reads lets the pipeline hash the file in the same pass.
            self._start = end if end < low < end + self._read_ahead else low
            self._window = self.source.read(self._start, high - self._start + self._read_ahead)
        return (bytes(low - offset) + self._window[low - self._start : high - self._start]).ljust(size, b"\0")


class ClearStream(CaptureStream):
    sync = needs = 0

    def read(self, position: int, start: int, size: int) -> bytes:
        return self.stored(position // 8 + start, size)

    def candidates(self, low: int, high: int) -> list[int]:
        first, count = low // 8, (high - low) // 8
        octets = np.frombuffer(self.stored(first, count + HEADER_SIZE), np.uint8)
        at = np.flatnonzero((octets[4:][:count] == 0) & (octets[16:][:count] - np.uint8(0x19) < 8))
        at = at[(octets[at + 1] >= 6) & (octets[at + 1] <= 10) & (octets[at + 7] < 4) & (octets[at + 11] >= 0x80)]
        # What was found may be the second or third copy of a header whose first is corrupted.
        return [8 * (first + found - copy * HEADER_SIZE) for found in at.tolist() for copy in range(3)]


class ScrambledStream(CaptureStream):
    sync, needs = 8 * SYNC_SIZE, 65

    def __init__(self, source: Source, read_ahead: int, coding: SymbolCoding) -> None:
        super().__init__(source, read_ahead)
        self._coding = coding
        self.bits_a_byte = 1 if coding.soft else 8

    def read(self, position: int, start: int, size: int) -> bytes:
        return (self._bits(position + 8 * start, size) ^ mask()[start : start + size]).tobytes()

    def candidates(self, low: int, high: int) -> list[int]:
        count = -(-(high - low) // 8)
        octets = self._bits(low - 64, count + 8)
        words = np.ndarray(count, ">u8", octets, strides=1).astype(np.uint64)
        found = []
        for shift in range(8):
            # The last few bits of the tail fall off the end of the word, which saves shifting the data.
            wrong = np.bitwise_count((words ^ np.uint64(SYNC_TAIL >> shift)) << np.uint64(shift))
            found += (low + shift + 8 * np.flatnonzero(wrong <= _WRONG_SYNC_BITS - shift // 2)).tolist()
        return sorted(found)

    def _bits(self, position: int, size: int) -> NDArray[np.uint8]:
        """Return `size` bytes' worth of bits from any position, with NRZ-S undone."""
        first, shift = divmod(position - 1, 32)
        count = size // 8 + 2
        if self._coding.soft:
            stored = np.packbits(np.frombuffer(self.stored(32 * first, 64 * count), np.int8) > 0).tobytes()
        else:
            stored = self.stored(4 * first, 8 * count)
        if self._coding.swapped:
            stored = np.frombuffer(stored, np.uint32).byteswap().tobytes()
        words = np.frombuffer(stored, ">u8").astype(np.uint64)
        bits = words[:-1] << (shift + 1) | words[1:] >> (63 - shift)
        if self._coding.differential:
            bits = ~(bits ^ (words[:-1] << shift | words[1:] >> (64 - shift)))
        return bits.astype(">u8").view(np.uint8)[:size]


def open_stream(source: Source, form: str, read_ahead: int = 0) -> CaptureStream:
    return ClearStream(source, read_ahead) if form == CLEAR else ScrambledStream(source, read_ahead, CODINGS[form])


def likely_forms(data: bytes) -> list[str]:
    """Name the forms worth a search of these bytes. This is run on every file of an archive, so it must be cheap."""
    octets = np.frombuffer(data, np.uint8)
    forms = [CLEAR]
    for soft, packed in ((False, octets), (True, np.packbits(octets.view(np.int8) > 0))):
        words = packed[: len(packed) // 4 * 4].view(np.uint32)
        if len(words) > 15:
            # The generator's rule holds for 32-bit words too, at any bit offset and in either byte order. Over a sync
            # it leaves zeros, or alternating bits if NRZ-S is still on.
            rest = (words[15:] ^ words[7:-8] ^ words[:-15])[(words[15:] != words[:-15]) & (words[15:] != words[7:-8])]
            hits = {True: (rest == 0x55555555) | (rest == 0xAAAAAAAA), False: rest == 0}
            forms += [
                form
                for form, coding in CODINGS.items()
                if coding.soft == soft and np.count_nonzero(hits[coding.differential]) >= 8
            ]
    return forms
