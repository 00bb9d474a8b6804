"""Confirming that one stream runs on over the cuts between files, by CRCs and block counters."""

from satarc.readers.gvar.framing.blocks import COUNTER, DATA_START, IDLE, Block, walk
from satarc.readers.gvar.framing.streams import (
    CODINGS,
    LONGEST_BLOCK,
    SYNC_SIZE,
    CaptureStream,
    open_stream,
)
from satarc.readers.source import Source
from satarc.readers.times import NO_TIME, SECOND


def reach(form: str) -> int:
    # The block across the cut, and a whole neighbour by which to confirm it; in whole 32-bit words.
    size = 3 * (SYNC_SIZE + LONGEST_BLOCK) // 4 * 4
    return 8 * size if form in CODINGS and CODINGS[form].soft else size


def continues(source: Source, form: str) -> bool:
    stream = open_stream(source, form, 1 << 18)
    blocks = [block._replace(data=b"") for block in walk(stream)]
    return all(_spans(stream, blocks, cut * stream.bits_a_byte) for cut in source.cuts)


def _is_soon_after(earlier: Block, later: Block) -> bool:
    """Allow for the Block 11s that NOAA's archive leaves out."""
    steps = (later.header.counter - earlier.header.counter) % COUNTER
    return later.position >= earlier.end and (
        0 < steps < 64 or IDLE in (earlier.header.block_id, later.header.block_id)
    )


def _spans(stream: CaptureStream, blocks: list[Block], cut: int) -> bool:
    before = [block for block in blocks if block.position - stream.needs < cut]
    if not before:
        return False
    last = before[-1]
    if last.end > cut and last.is_intact and last.whole:
        # The CRC of the data vouches for a cut in the data. Near the header, any block of the same size would pass.
        around = blocks[max(len(before) - 2, 0) : len(before) + 1]
        return cut > last.position + 8 * (DATA_START + 32) or all(map(_is_soon_after, around, around[1:]))
    if len(before) == len(blocks):
        return False
    following = blocks[len(before)]
    earlier, later = last.header, following.header
    if IDLE in (earlier.block_id, later.block_id):
        return following.position == last.end + following.lead
    in_step = (later.counter - earlier.counter) % COUNTER == 1 and later.spacecraft == earlier.spacecraft
    in_time = NO_TIME in (earlier.sent, later.sent) or abs(later.sent - earlier.sent) < 5 * SECOND
    # A block that fails its CRC across the cut is still one block, if the next begins where it ends.
    joined = last.end <= cut or last.lead == 64 or following.position == last.position + 8 * earlier.size + stream.sync
    return in_step and in_time and joined
