"""One pass over a capture: where its lines and blocks lie, and what became of every other byte."""

from array import array
from collections import Counter, defaultdict
from typing import Literal, TypedDict

import numpy as np

from satarc.readers.contract import Damage, Index, Piece, Product
from satarc.readers.gvar import contents
from satarc.readers.gvar.frame_vote import FEWEST_VOTES
from satarc.readers.gvar.framing.blocks import (
    BLOCK_0,
    BLOCK_11,
    CUT_SHORT,
    IDLE,
    REPAIRED,
    STATION_MAGIC,
    TAIL_UNVERIFIED,
    Block,
    content_end,
    first_block,
    walk,
)
from satarc.readers.gvar.framing.streams import CLEAR, likely_forms, open_stream
from satarc.readers.gvar.index_tables import IndexedBlock, IndexedLine, PieceDetail
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, CHANNELS
from satarc.readers.hdf5 import has_signature
from satarc.readers.packing import pack_table
from satarc.readers.source import Bridge, InMemory, Source
from satarc.readers.times import HOUR, NO_TIME

_PROBE = 288 << 10
_READ_AHEAD = 4 << 20
_SATDUMP_SLOT = 32_786
_SLOTS = {_SATDUMP_SLOT: "SatDump frames", 26_150: "GVAR-Tools frames", 26_624: "NSMC frames"}


def recognise(source: Source, head: bytes) -> str | None:
    """Look for one good header: at the start, then further in, as a recording may begin long before its signal."""
    if head.startswith(STATION_MAGIC):
        return CLEAR
    if has_signature(head):
        return None
    further = [0, *(source.size // 16 * 4 * quarter for quarter in (1, 2, 3))] if source.size > len(head) else []
    for start in (None, *further):
        data = head if start is None else source.read(start, _PROBE)
        for form in likely_forms(data):
            if first_block(open_stream(_Probe(data), form)):
                return form
    return None


class _Probe(InMemory):
    """Spares the digest."""

    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)


class CaptureFacts(TypedDict):
    container: str
    gvar_versions: list[int]
    blocks: int
    crc_failures: int
    repaired_tails: int


def index(source: Source, form: str) -> Index:
    return _Indexer(source, form).run()


class _Indexer:
    def __init__(self, source: Source, form: str) -> None:
        self._source, self._stream = source, open_stream(source, form, _READ_AHEAD)
        self._tables: dict[tuple[str, int, int, int], array[int]] = defaultdict(lambda: array("q"))
        self._damage: list[Damage] = []
        self._tally: Counter[str] = Counter()
        self._versions: set[int] = set()
        self._filler = self._cursor = self._slot = self._preface = 0
        self._first = self._sent = NO_TIME
        self._previous: Block | None = None
        self._has_lines = False

    def run(self) -> Index:
        opening = self._stream.stored(0, 12)
        if opening.startswith(STATION_MAGIC):
            self._preface = int.from_bytes(opening[8:], "little")
        unfinished = None
        for block in walk(self._stream):
            if not block.whole:
                unfinished = block
                break
            start = max(self._start(block), self._cursor)
            self._gap(start, block)
            self._cursor, self._previous = max(self._stream.offset(block.end), start), block
            if self._is_own(block):
                self._take(block, start)
        self._finish(unfinished)
        lost = sum(damage.size for damage in self._damage)
        return Index(
            pieces=[self._piece(*key) for key in sorted(self._tables)],
            decoded=self._source.size - self._filler - lost,
            filler=self._filler,
            damage=self._damage,
            facts=self._facts(),
            ends=self._ends(unfinished),
        )

    def _start(self, block: Block) -> int:
        return self._stream.offset(block.position - block.lead)

    def _is_own(self, block: Block | None) -> bool:
        if block is None or not isinstance(self._source, Bridge):
            return block is not None
        start, stop = self._stream.offset(block.position - self._stream.needs), self._stream.offset(block.end - 1) + 1
        return bool(self._source.answers_for(start, stop))

    def _take(self, block: Block, start: int) -> None:
        header = block.header
        self._tally["blocks"] += 1
        self._tally["repaired_tails"] += bool(block.flags & REPAIRED)
        if header.sent != NO_TIME and header.block_id != IDLE:
            self._sent = header.sent
            self._first = header.sent if self._first == NO_TIME else self._first
        try:
            rows = self._rows(block)
        except contents.UnusableBlock as reason:
            self._damage.append(Damage(start, self._cursor - start, str(reason)))
            return
        for product, row in rows:
            self._tables[product.name, header.spacecraft, row.sent // HOUR, len(row)].extend(row)
            self._versions.add(header.version)
        if not rows:
            self._filler += self._cursor - start
        elif not block.is_intact:
            self._tally["crc_failures"] += 1
            self._damage.append(Damage(start, 0, _fault(block)))

    def _rows(self, block: Block) -> list[tuple[Product, IndexedLine | IndexedBlock]]:
        block_id = block.header.block_id
        if block_id == IDLE:
            return []
        if self._sent == NO_TIME:
            raise contents.UnusableBlock("the block's header has no time, nor has any before it")
        if block_id == BLOCK_11:
            found = contents.block_11(block, self._sent)
            return [(found[0].product, found[1])] if found else []
        if block_id == BLOCK_0:
            if not (block.header.valid or any(block.data)):
                return []
            entry = contents.block_0(block, self._sent)
            self._tally["votes"] += entry.votes
            if block.is_intact and not entry.votes:
                reason = "Block 0 describes a scan outside its frame, or a frame beyond the imager's view; not followed"
                self._damage.append(Damage(max(self._start(block), 0), 0, reason))
            return [(BLOCK_0_PRODUCT, entry)]
        lines = list(contents.lines(block, self._sent))
        if not lines and block.header.valid and not block.is_intact:
            raise contents.UnusableBlock(f"Block {block_id} fails its CRC, and none of its pixels are left")
        self._has_lines |= bool(lines)
        return [(CHANNELS[channel], line) for channel, line in lines]

    def _gap(self, stop: int, block: Block) -> None:
        """Account for the bytes between the last block and this one."""
        start, previous = self._cursor, self._previous
        if previous is None:
            start = min(self._preface, stop)
            self._lose(start, stop, "no block begins before this", "head")
            return
        stride = (block.position - previous.position) // 8
        if start < stop and not self._stream.sync:
            slot = next((slot for slot in _SLOTS if stride % slot == 0), 0)
            self._slot = slot or self._slot
            start = self._pad(stop, slot)
        mine = not isinstance(self._source, Bridge) or self._source.answers_for(self._cursor - 1, stop + 1)
        if start < stop and (mine or self._is_own(previous) or self._is_own(block)):
            self._lose(start, stop, "no block with a readable header is here", "")

    def _pad(self, stop: int, slot: int) -> int:
        """Count the rest of the last block's slot as filler, and return where the next slot begins."""
        end = self._start(self._previous) + slot if self._previous else 0
        end = min(max(end, self._cursor), stop)
        self._filler += end - self._cursor
        return end

    def _lose(self, start: int, stop: int, reason: str, end: Literal["", "head", "tail"]) -> None:
        if end and isinstance(self._source, Bridge):
            return
        if end:
            kept = content_end(self._source, start, stop)
            # Zeros in the middle of a stream have taken the place of something. At either end they are padding.
            kept = stop if end == "head" and kept > start else kept
            self._filler += stop - kept
            stop = kept
        elif self._is_zero_padding(start, stop):
            self._filler += stop - start
            return
        if start < stop:
            self._damage.append(Damage(start, stop - start, reason, end))

    def _is_zero_padding(self, start: int, stop: int) -> bool:
        """Tell the rounding-up of a record, which is shorter than any block, from blocks that were wiped."""
        return stop - start < 2048 and content_end(self._source, start, stop) == start

    def _finish(self, unfinished: Block | None) -> None:
        size = self._source.size
        stop = max(self._start(unfinished), self._cursor) if unfinished else size
        if self._previous is None:
            if self._preface > size:
                self._damage.append(Damage(size, 0, "the file ends within its station index, before any block"))
            self._lose(min(self._preface, stop), stop, "no block begins before this", "head")
        elif self._previous.end + 8 <= self._stream.length:
            slot = self._slot or _SATDUMP_SLOT * (self._previous.lead == 64)
            self._lose(self._pad(stop, slot), stop, "no block with a readable header follows", "tail")
        if unfinished:
            header = unfinished.header
            have = (content_end(self._source, stop) * self._stream.bits_a_byte - unfinished.position) // 8
            reason = f"Block {header.block_id % BLOCK_0} is cut short ({max(have, 0):,} of {header.size:,} bytes)"
            self._lose(stop, size, reason, "tail")
        if self._has_lines and self._tally["votes"] < FEWEST_VOTES and not isinstance(self._source, Bridge):
            reason = "no usable Block 0 is here, so these lines are kept only if another file describes their frame"
            self._damage.append(Damage(0, 0, reason, "head"))

    def _ends(self, unfinished: Block | None) -> tuple[int, int] | None:
        if self._first != NO_TIME:
            return self._first, self._sent
        return (unfinished.header.sent,) * 2 if unfinished and unfinished.header.sent != NO_TIME else None

    def _piece(self, product: str, spacecraft: int, hour: int, width: int) -> Piece:
        table = np.frombuffer(self._tables[product, spacecraft, hour, width], np.int64).reshape(-1, width)
        sent, detail = table[:, 0], PieceDetail(rows=pack_table(table))
        return Piece(product, f"goes{spacecraft}", int(sent.min()), int(sent.max()), detail=detail)

    def _facts(self) -> CaptureFacts:
        container = "indexed station file" if self._preface else _SLOTS.get(self._slot, "stream")
        return CaptureFacts(
            container=container,
            gvar_versions=sorted(self._versions),
            blocks=self._tally["blocks"],
            crc_failures=self._tally["crc_failures"],
            repaired_tails=self._tally["repaired_tails"],
        )


def _fault(block: Block) -> str:
    name = f"Block {block.header.block_id % BLOCK_0}"
    if block.flags & CUT_SHORT:
        return f"{name} is cut short by the next block; kept what is there, and flagged it"
    if block.flags & TAIL_UNVERIFIED:
        return f"{name} fails its CRC, and SatDump may have left its end scrambled; kept and flagged"
    return f"{name} fails its CRC; kept and flagged"
