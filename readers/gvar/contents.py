"""What the index learns from inside a block: enough to place it, and no more."""

import struct
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from fastcrc import crc64
from numpy.typing import ArrayLike, NDArray

from satarc.readers.gvar.framing.blocks import COUNTER, CUT_SHORT, FIXED_DATA_SIZE, SLIPPED, Block
from satarc.readers.gvar.index_tables import IndexedBlock, IndexedLine
from satarc.readers.gvar.layouts import layout
from satarc.readers.gvar.navigation import Nadir
from satarc.readers.gvar.products import FACTORY, FILL, KINDS, SAMPLED, SOUNDER_DOC, TEXTS, BlockKind
from satarc.readers.gvar.slips import noise_start
from satarc.readers.gvar.words import time_of_tag, times_of_tags, unpack
from satarc.readers.times import HOUR, MINUTE, NO_TIME

MARKED_INVALID = 16
LAST_LINE, LAST_PIXEL, WIDEST = 15_795, 30_680, 25_100
INTACT_VOTES = 3
OLDEST = HOUR
"""How long before its sending an observation may have been made. A slow sounder scan is held for ten minutes."""
OLDEST_UNVERIFIED = 10 * MINUTE
"""The same for a block that fails its CRC. Within this, it takes three wrong bits to move a tag to another hour."""

NADIR_WORD = (6304, 6304, 6304, 8032)
"""By version, where the nadir starts in Block 0, from 0."""

_LINE_DOC = 16
INFRARED_RECORDS = {
    0: ((4, 4, 5, 5), (2, 2, 3)),
    1: ((4, 4, 5, 5), (2, 2, 3)),
    2: ((2, 2, 3, 3), (4, 4, 6)),
    3: ((2, 2, 3, 3), (4, 4, 6, 6)),
}
"""By version, the channels of the records in Blocks 1 and 2."""
_STATUS = struct.Struct(">2xB27x8s24x8s8s72xH2x5H64xB21x8s")
"""ISCAN's first word, TCHED, TIPFS, TINFS, RISCT, INSLN, IWFPX, IEFPX, INFLN, ISFLN, IFRAM and CIFST."""
_TAG_COPIES = ("cda_start_time", "cdaircc")
"""The fields with which the later blocks of a sequence repeat the time tag of the first."""
_NADIR = struct.Struct(">BBHH")


class UnusableBlock(Exception):
    """The block's data cannot be put to any use. Says why."""


class _LineDoc(NamedTuple):
    """Table 3-7."""

    spacecraft: int
    side: int
    detector: int
    channel: int
    risct: int
    pixels: int
    words: int
    lag: int


def _line_doc(data: bytes, word: int) -> _LineDoc:
    start, skip = divmod(10 * word, 8)
    bits = int.from_bytes(data[start : start + 21].ljust(21, b"\0")) >> (8 - skip)
    # Word n, from 0, is at bit 150 - 10 n. The scan count and the two lengths take two words each.
    side = 1 + ((bits >> 130 & 1023).bit_count() > 5)
    pairs = bits >> 90 & 0xFFFFF, bits >> 50 & 0xFFFFF, bits >> 30 & 0xFFFFF
    return _LineDoc(bits >> 150 & 1023, side, bits >> 120 & 1023, bits >> 110 & 1023, *pairs, bits >> 10 & 1023)


def _chain(data: bytes, words: int, limit: int) -> dict[int, _LineDoc]:
    """Follow the records by their stated lengths, for as long as those make sense."""
    records: dict[int, _LineDoc] = {}
    word = 0
    while len(records) < limit and word + _LINE_DOC < words:
        doc = _line_doc(data, word)
        if not (doc.pixels > 0 and _LINE_DOC + doc.pixels <= min(doc.words, words - word)):
            break
        records[word] = doc
        word += doc.words
    return records


def lines(block: Block, sent: int) -> Iterator[tuple[int, IndexedLine]]:
    """Yield (channel, line) for Blocks 1 to 10. Filler yields nothing."""
    header, data = block.header, block.data
    is_visible = header.block_id > 2
    channels = (1,) if is_visible else INFRARED_RECORDS[header.version][header.block_id - 1]
    words = (header.size - 92) * 8 // 10
    records = _chain(data, words, 1 if is_visible else 4)
    named = tuple(doc.channel for doc in records.values())
    if block.is_intact and not is_visible and len(named) > 2 and all(2 <= channel <= 6 for channel in named):
        channels = named
    elif named != channels:
        # Damaged lengths cannot be followed, but a block's records are all the same size.
        records = {word: _line_doc(data, word) for word in range(0, words, words // len(channels))[: len(channels)]}
    place = sent, (header.counter - header.block_id) % COUNTER, block.position
    flags = block.flags | MARKED_INVALID * (not header.valid)
    unverified = None if block.is_intact else unpack(data, 10)
    digest = crc64.xz(data) >> 2  # The differences between digests must fit a signed column too.
    for number, (channel, (word, doc)) in enumerate(zip(channels, records.items(), strict=True)):
        start = (word + _LINE_DOC) * 10 // 8
        if not header.valid or not doc.pixels:
            own = data[start + 1 : start + (doc.pixels or words // len(channels) - _LINE_DOC) * 10 // 8]
            if not own.strip(b"\0") or (not header.valid and (doc.spacecraft != header.spacecraft or not doc.pixels)):
                continue
        if start >= len(data):
            continue
        slot, depth = (
            (header.block_id - 3, 8) if is_visible else (channels[:number].count(channel), channels.count(channel))
        )
        described = doc.pixels, doc.risct, doc.detector, doc.side, doc.lag
        extent = len(data), flags
        if unverified is not None:
            length = words // len(channels)
            count = doc.pixels if 0 < doc.pixels <= length - _LINE_DOC else length - _LINE_DOC
            noise = noise_start(
                unverified[word + _LINE_DOC :][:count], is_documented=doc.words == length or doc.lag < 3
            )
            if noise is not None:
                extent = -(-(word + _LINE_DOC + noise) * 10 // 8), flags | CUT_SHORT | SLIPPED
        yield channel, IndexedLine(*place, *extent, block.check, word + _LINE_DOC, slot, depth, *described, digest)


def is_timely(time: ArrayLike, sent: NDArray[np.int64] | int, is_intact: ArrayLike) -> NDArray[np.bool_]:
    """Judge time tags by the time of sending, which the header's own CRC guards."""
    oldest = sent - np.where(is_intact, OLDEST, OLDEST_UNVERIFIED)
    return np.asarray(np.greater_equal(time, oldest) & np.less_equal(time, sent + MINUTE))


def _entry(block: Block, sent: int, number: int, time: int, until: int) -> IndexedBlock:
    header = block.header
    place = sent, header.counter, block.position, block.flags, block.check
    return IndexedBlock(*place, header.version, header.word_size, number, time, until)


def _require_whole(block: Block, name: str) -> None:
    if len(block.data) < FIXED_DATA_SIZE:
        raise UnusableBlock(
            f"{name} has lost {FIXED_DATA_SIZE - len(block.data):,} bytes or more, so its fields are adrift"
        )


def block_0(block: Block, sent: int) -> IndexedBlock:
    _require_whole(block, "Block 0")
    data = block.data
    status, tched, tipfs, tinfs, risct, line, west, east, north, south, ifram, cifst = _STATUS.unpack_from(data)
    time = time_of_tag(tched)
    time = time if is_timely(time, sent, block.is_intact) else NO_TIME
    at = NADIR_WORD[block.header.version]
    entry = _entry(block, sent, 0, time, time)._replace(nadir=Nadir(*_NADIR.unpack_from(data, at)).is_possible)
    priority, step = status >> 2 & 3, -1 if status & 1 else 1
    scan, phase = divmod(line - north, 8)
    scans, width = (south - north + 1) // 8, east - west + 1
    agrees = scan == risct - 1 if step > 0 else scans - scan in (risct, risct - 1)
    votes = INTACT_VOTES if block.is_intact else int(agrees and not phase)
    if not (north >= 1 and south <= LAST_LINE and 0 <= scan <= scans and scans and west >= 1 and east <= LAST_PIXEL):
        return entry
    if not 4 <= width <= WIDEST:
        return entry
    # A frame may be older than `OLDEST_UNVERIFIED`. Its start is guarded by the frame vote instead.
    starts = (time_of_tag(tag) for tag in ((cifst, tipfs, tinfs) if priority else (cifst, tinfs)))
    start = next((start for start in starts if is_timely(start, sent, is_intact=True)), 0)
    entry = entry._replace(votes=votes, frame_start=start, ifram=ifram, priority=priority, risct=risct, step=step)
    return entry._replace(north=north + phase, scans=scans, west=west, width=width, scan=scan)


@cache
def _tag_words(kind: BlockKind, number: int) -> NDArray[np.intp] | None:
    """Return the words that date one block of a sequence, by tag."""
    fields = layout(kind.table).fields if kind.tag else {}
    spans = [span for name in (kind.tag, *_TAG_COPIES) if name in fields for span in fields[name].spans]
    return next((span.words.reshape(-1, 8) for span in spans if span.block == number), None)


def record_counts(words: NDArray[np.uint8], most: int) -> NDArray[np.int64]:
    """Read word 9 of the identifier of one or more blocks."""
    return np.asarray(np.minimum((words[..., 8] & 63).astype(np.int64) + 1, most))


def block_11(block: Block, sent: int) -> tuple[int, IndexedBlock] | None:
    """Return the block's data identity and its row, or None for fill."""
    header = block.header
    if header.product_id == 0 and not header.valid:
        return None
    _require_whole(block, "Block 11")
    words = unpack(block.data, header.word_size)
    identity, _, _, high, middle, low = (words[2:8] & 63).tolist()
    if (identity == FILL and (block.is_intact or header.product_id == 0)) or not (header.valid or words[40:].any()):
        return None
    kind = KINDS.get(identity)
    if kind is None or (not block.is_intact and kind.product_id != header.product_id):
        cause = "for which no layout is published" if block.is_intact else "but it fails its CRC and may be another"
        raise UnusableBlock(f"Block 11 gives its kind as {identity}, {cause}")
    sizes = [8, 8] if identity in TEXTS else layout(kind.table).word_sizes
    number = (high << 12 | middle << 6 | low) - 1 if len(sizes) > 1 and identity != SOUNDER_DOC else 0
    if not 0 <= number < len(sizes) or header.word_size != sizes[number]:
        place = f"block {number + 1} of {kind.table}, in {header.word_size}-bit words"
        raise UnusableBlock(f"Block 11 claims to be {place}, and the format has no such block")
    time = until = NO_TIME
    if (tag_words := _tag_words(kind, number)) is not None:
        tags = times_of_tags(words[tag_words])
        if identity in SAMPLED:
            counts = record_counts(words[None], len(tags))
            tags = record_times(tags[None], counts, np.array([sent]), np.array([block.is_intact]))[0, : counts[0]]
        if is_timely(tags, sent, block.is_intact).all():
            time, until = int(tags.min()), int(tags.max())
    entry = _entry(block._replace(flags=block.flags | MARKED_INVALID * (not header.valid)), sent, number, time, until)
    return identity, entry._replace(
        nadir=identity == FACTORY and Nadir(*_NADIR.unpack_from(block.data, 40)).is_possible
    )


def record_times(
    tags: NDArray[np.int64], counts: NDArray[np.int64], sent: NDArray[np.int64], is_intact: NDArray[np.bool_]
) -> NDArray[np.int64]:
    """Date records, by block and record.

    One whose tag is unbelievable takes the middle one of its block's believable tags, or else `NO_TIME`.
    """
    timely = is_timely(tags, sent[:, None], is_intact[:, None]) & (np.arange(tags.shape[1]) < counts[:, None])
    ordered = np.sort(np.where(timely, tags, np.iinfo(np.int64).max), axis=1)
    middle = ordered[np.arange(len(tags)), timely.sum(axis=1) // 2]
    return np.where(timely, tags, np.where(timely.any(axis=1), middle, NO_TIME)[:, None])
