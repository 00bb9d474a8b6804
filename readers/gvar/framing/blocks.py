"""Finding blocks in a stream: the vote between the header's copies, the CRCs, and the repair of SatDump's tails.

A block is three copies of a 30-byte header, its data and a CRC (DRL 504-02, section 3.3). Captures keep no reliable
boundaries, so a block is wherever a header passes its own CRC, by the bitwise majority of the copies or by any one of
them. The header gives the block's length. After a block that fails its CRC, the search starts again inside it, because
a dropout may have let the next block begin early.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from fastcrc import crc16

from satarc.readers.gvar.framing.streams import (
    HEADER_SIZE,
    LONGEST_BLOCK,
    SYNC_SIZE,
    SYNC_TAIL,
    CaptureStream,
    ClearStream,
    pseudo_noise,
)
from satarc.readers.gvar.words import time_of_tag
from satarc.readers.source import Source

BLOCK_0, BLOCK_11, IDLE = 240, 11, 15
DATA_START = 3 * HEADER_SIZE
FIXED_DATA_SIZE = 8040
STATION_MAGIC = bytes.fromhex("624c1d37")
COUNTER = 1 << 16

CRC_FAILED, CUT_SHORT, TAIL_UNVERIFIED = 2, 4, 8
REPAIRED = 1 << 8
"""Not a fault: the CRC has confirmed the repair."""
SLIPPED = 1 << 9
"""Says why a line is `CUT_SHORT`. Like `REPAIRED`, it is not stored."""

_HEADER = struct.Struct(">BBHHxB?xxBH2x8s")
_SATDUMP_TABLE = 26_150
"""SatDump up to 1.2.2 removes the pseudo-noise from no more of a block than this."""
_SHORT_SLOT = 26_142
"""All that a frame of GVAR-Tools holds of a block."""
_NEARLY_THE_SAME = 16
"""In bits of a header."""
_SEARCH = 8 << 15


class BlockHeader(NamedTuple):
    """Table 3-5 of the GVAR format document, DRL 504-02."""

    block_id: int
    word_size: int
    size: int
    """Of the whole block, in bytes."""
    product_id: int
    version: int
    valid: bool
    spacecraft: int
    counter: int
    sent: int


class Block(NamedTuple):
    position: int
    header: BlockHeader
    data: bytes
    """Without the headers and the CRC."""
    flags: int
    check: int
    """The CRC of the data as received, which tells differing copies apart."""
    lead: int
    """The bits of sync before the header."""
    end: int
    whole: bool = True
    """False if the source ends in the block."""
    header_errors: int = 0
    """The bits in which the header's three copies disagree."""
    lone_header: bool = False
    """True if the header rests on one copy, which the majority contradicts."""

    @property
    def is_intact(self) -> bool:
        return not self.flags & CRC_FAILED


def _parse(copy: bytes) -> BlockHeader | None:
    if crc16.genibus(copy[:28]) != int.from_bytes(copy[28:]):
        return None
    block_id, word_size, words, product_id, version, valid, ranging, counter, tag = _HEADER.unpack_from(copy)
    data_size = -(-(words - 2) * word_size // 8)
    size = DATA_START + data_size + 2
    if block_id in (BLOCK_0, BLOCK_11):
        fits = data_size == FIXED_DATA_SIZE and word_size in ((8,) if block_id == BLOCK_0 else (6, 8, 10))
    else:
        fits = (block_id == IDLE or (1 <= block_id <= 10 and word_size == 10)) and data_size >= 20
    if not fits or size > LONGEST_BLOCK or (block_id != IDLE and (version > 3 or ranging < 0x80)):
        return None
    return BlockHeader(block_id, word_size, size, product_id, version, valid, ranging >> 4, counter, time_of_tag(tag))


class _HeaderVote(NamedTuple):
    header: BlockHeader | None
    bits: int
    """Those of the copy that passed, or else of the majority."""
    errors: int = 0
    is_lone: bool = False


def _vote(stream: CaptureStream, position: int) -> _HeaderVote:
    copies = stream.read(position, 0, DATA_START)
    first, second, third = copies[:HEADER_SIZE], copies[HEADER_SIZE:-HEADER_SIZE], copies[-HEADER_SIZE:]
    if first == second == third:
        return _HeaderVote(_parse(first), int.from_bytes(first))
    a, b, c = (int.from_bytes(copy) for copy in (first, second, third))
    majority, errors = a & b | a & c | b & c, (a ^ b | a ^ c).bit_count()
    for bits in (majority, a, b, c):
        if header := _parse(bits.to_bytes(HEADER_SIZE)):
            return _HeaderVote(header, bits, errors, bits != majority)
    return _HeaderVote(None, majority, errors, True)


def repaired(data: bytes, start: int) -> bytes:
    """Remove the pseudo-noise that SatDump left on, from bytes that begin at `start` within their block."""
    octets = np.frombuffer(data, np.uint8).copy()
    skip = max(_SATDUMP_TABLE - start, 0)
    octets[skip:] ^= pseudo_noise()[SYNC_SIZE + start + skip :][: len(octets[skip:])]
    return octets.tobytes()


def _load(stream: CaptureStream, position: int, header: BlockHeader) -> Block:
    lead, end = stream.sync, position + 8 * header.size
    framed = not lead and (int.from_bytes(stream.read(position, -8, 8)) ^ SYNC_TAIL).bit_count() < 10
    lead = 64 if framed else lead
    # Reading in the order of the stream spares it from fetching its window again.
    body = stream.read(position, DATA_START, header.size - DATA_START)
    data = body[:-2]
    check = crc16.genibus(data)
    if check == int.from_bytes(body[-2:]):
        return Block(position, header, data, 0, check, lead, end)
    flags = CRC_FAILED
    if isinstance(stream, ClearStream) and header.size > _SATDUMP_TABLE:
        fixed = repaired(body, DATA_START)
        if (fixed_check := crc16.genibus(fixed[:-2])) == int.from_bytes(fixed[-2:]):
            return Block(position, header, fixed[:-2], REPAIRED, fixed_check, lead, end)
        flags |= TAIL_UNVERIFIED * framed
    return Block(position, header, data, flags, check, lead, end)


def _block_at(stream: CaptureStream, position: int, after: int) -> Block | None:
    vote = _vote(stream, position)
    if vote.header is None:
        return None
    if not vote.errors:
        return _load(stream, position, vote.header) if position > after else None
    # With no sync to go by, a good copy does not say whether it is the first, second or third.
    steps = (0, -1, 1, -2, 2) if isinstance(stream, ClearStream) else (0,)
    votes = {place: _vote(stream, place) for step in steps if (place := position + 8 * HEADER_SIZE * step) > after}
    rivals = [
        _load(stream, place, vote.header)._replace(header_errors=own.errors, lone_header=own.is_lone)
        for place, own in votes.items()
        # The true place may fail its own vote where a false one passes by luck.
        if (own.bits ^ vote.bits).bit_count() < _NEARLY_THE_SAME
    ]
    return min(rivals, key=lambda block: (not block.is_intact, block.header_errors), default=None)


def first_block(stream: CaptureStream) -> Block | None:
    return _find(stream, 0, -8 * DATA_START)


def _find(stream: CaptureStream, start: int, after: int) -> Block | None:
    for low in range(start, stream.length, _SEARCH):
        for position in stream.candidates(low, min(low + _SEARCH, stream.length)):
            block = _block_at(stream, position, after)
            if block and block.position >= stream.needs:
                return block
    return None


def _cut(block: Block, end: int) -> Block:
    size = max((end - block.position) // 8, DATA_START)
    data = block.data[: size - DATA_START]
    flags = block.flags & ~TAIL_UNVERIFIED | CUT_SHORT * (len(data) < len(block.data))
    return block._replace(data=data, flags=flags, check=crc16.genibus(data), end=block.position + 8 * size)


def content_end(source: Source, start: int = 0, stop: int | None = None) -> int:
    """Return the offset at which a range's trailing zeros begin."""
    stop, step = source.size if stop is None else stop, 4096
    while stop > start:
        low = max(stop - step, start)
        if kept := len(source.read(low, stop - low).rstrip(b"\0")):
            return low + kept
        stop, step = low, min(step * 16, 1 << 22)
    return start


def _following(stream: CaptureStream, block: Block) -> Block | None:
    inside = block.position + 8 * DATA_START
    found = _block_at(stream, block.end + stream.sync, inside - 1)
    return found or _find(stream, block.end if block.is_intact else inside, inside - 1)


def walk(stream: CaptureStream, after: Block | None = None) -> Iterator[Block]:
    """Yield the blocks in order, or those after an intact one. Only the last can be other than `whole`."""
    block = _following(stream, after) if after else first_block(stream)
    while block:
        if following := _following(stream, block):
            if not block.is_intact and following.position - following.lead < block.end:
                block = _cut(block, following.position - following.lead)
        elif block.end > stream.length and block.lead == 64 and stream.length - block.position == 8 * _SHORT_SLOT:
            block = _cut(block, stream.length)
        elif block.end > stream.length or (
            not block.is_intact
            and content_end(stream.source) < min(stream.offset(block.end), stream.source.size - 1) - 8
        ):
            block = block._replace(whole=False)
        yield block
        block = following
