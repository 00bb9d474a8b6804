"""One pass over a capture: where its lines and blocks lie, and what became of every other byte."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Literal, NotRequired, TypedDict

from satarc.readers.contract import Damage, Index, Piece, Product
from satarc.readers.gvar import contents
from satarc.readers.gvar.checkpoint import Progress
from satarc.readers.gvar.frame_vote import FEWEST_VOTES
from satarc.readers.gvar.framing.blocks import (
    BLOCK_0,
    BLOCK_11,
    COUNTER,
    CUT_SHORT,
    IDLE,
    REPAIRED,
    SLIPPED,
    STATION_MAGIC,
    TAIL_UNVERIFIED,
    Block,
    content_end,
    walk,
)
from satarc.readers.gvar.framing.recognition import find_form
from satarc.readers.gvar.framing.streams import open_stream
from satarc.readers.gvar.index_tables import IndexedBlock, IndexedLine
from satarc.readers.gvar.piece_tables import PieceTables
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, CHANNELS, KINDS
from satarc.readers.source import Bridge, Source
from satarc.readers.times import NO_TIME, SECOND

_NO_START, _NO_END = "no block begins before this", "no block with a readable header follows"
_READ_AHEAD = 4 << 20
_SATDUMP_SLOT = 32_786
_SLOTS = {_SATDUMP_SLOT: "SatDump frames", 26_150: "GVAR-Tools frames", 26_624: "NSMC frames"}


def recognise(source: Source, head: bytes) -> str | None:
    return find_form(source, head)


class CaptureFacts(TypedDict):
    container: str
    gvar_versions: list[int]
    blocks: int
    crc_failures: int
    repaired_tails: int
    promised_scans: NotRequired[int]
    """What a station file's own index says that it holds."""


def index(source: Source, form: str) -> Index:
    return _Indexer(source, form).run()


def resume(source: Source, form: str, earlier: Index) -> Index:
    return _Indexer(source, form, earlier).run()


class _Indexer:
    def __init__(self, source: Source, form: str, earlier: Index | None = None) -> None:
        self._source, self._stream = source, open_stream(source, form, _READ_AHEAD)
        self._seen = Progress.unpack(earlier.checkpoint) if earlier else Progress()
        self._tables = PieceTables(earlier.pieces if earlier else ())
        reported = Counter(earlier.damage if earlier else ())
        self._damage = list((reported - Counter(self._seen.closing_damage)).elements())
        self._preface = self._promised_scans = 0
        self._doubtful: dict[int, list[tuple[Damage, int]]] = defaultdict(list)
        """By data identity: the notes on damaged Block 11s, and their sizes."""

    def run(self) -> Index:
        opening = self._source.read(0, 12)
        if opening.startswith(STATION_MAGIC):
            self._preface = int.from_bytes(opening[8:], "little")
            self._promised_scans = int.from_bytes(opening[4:8], "little")
        unfinished = None
        for block in walk(self._stream, self._seen.previous):
            if not block.whole:
                unfinished = block
                break
            start = max(self._start(block), self._seen.cursor)
            self._gap(start, block)
            self._seen.cursor, self._seen.previous = max(self._stream.offset(block.end), start), block
            if block.header_errors or not block.is_intact:
                self._seen.last_damaged = block.position
            is_believed = self._follow(block)
            if self._is_own(block) and is_believed:
                self._take(block, start)
            elif self._is_own(block):
                reason = "a block fails its CRC, and only one copy of its header is left, which no neighbour confirms"
                self._damage.append(Damage(start, self._seen.cursor - start, reason))
        progress, reported = self._progress(), len(self._damage)
        self._finish(unfinished)
        self._weigh()
        pieces = self._pieces()
        lost = sum(damage.size for damage in self._damage)
        return Index(
            pieces=pieces,
            decoded=self._source.size - self._seen.filler - lost,
            filler=self._seen.filler,
            damage=self._damage,
            facts=self._facts(),
            ends=self._ends(unfinished),
            checkpoint=replace(progress, closing_damage=self._damage[reported:]).pack() if progress else "",
        )

    def _progress(self) -> Progress | None:
        """Return what a later pass may go on from, before the end of the capture is accounted for."""
        seen = self._seen
        if not seen.previous or not seen.can_be_resumed() or isinstance(self._source, Bridge):
            return None
        # No gap is spaced as a receiver's bytes are, so none can be withdrawn later.
        return replace(seen, previous=seen.previous._replace(data=b""), framing=replace(seen.framing, gaps=[]))

    def _start(self, block: Block) -> int:
        return self._stream.offset(block.position - block.lead)

    def _is_own(self, block: Block | None) -> bool:
        if block is None or not isinstance(self._source, Bridge):
            return block is not None
        start, stop = self._stream.offset(block.position - self._stream.needs), self._stream.offset(block.end - 1) + 1
        return bool(self._source.answers_for(start, stop))

    def _follow(self, block: Block) -> bool:
        """Keep track of dropouts, and say whether the block's header can be believed.

        One in 65,536 corrupt copies passes the header's CRC, which on a noisy link is about one in a full disk.
        """
        header, last = block.header, self._seen.last_header
        if header.block_id == IDLE:
            return True
        steps = (header.counter - last.counter) % COUNTER if last else COUNTER
        if block.lone_header and not block.is_intact:
            is_alike = last and (last.spacecraft, last.version) == (header.spacecraft, header.version)
            if not (last and is_alike and steps < 64 and abs(header.sent - last.sent) < 10 * SECOND):
                return False
        # Parts of two sequences can meet only where at least two blocks are lost.
        if steps > 2:
            self._seen.unbroken_since = header.sent
        self._seen.last_header = header
        return True

    def _take(self, block: Block, start: int) -> None:
        header = block.header
        self._seen.tally["blocks"] += 1
        self._seen.tally["repaired_tails"] += bool(block.flags & REPAIRED)
        if header.sent != NO_TIME and header.block_id != IDLE:
            self._seen.sent = header.sent
            self._seen.first = header.sent if self._seen.first == NO_TIME else self._seen.first
        self._seen.spacecraft.add(block, start)
        try:
            rows = self._rows(block, start)
        except contents.UnusableBlock as reason:
            self._damage.append(Damage(start, self._seen.cursor - start, str(reason)))
            return
        for product, row in rows:
            self._tables.add(product, header.spacecraft, self._seen.groups.follow(product, row), row)
            self._seen.versions.add(header.version)
        if not rows:
            self._seen.filler += self._seen.cursor - start
        elif not block.is_intact:
            self._seen.tally["crc_failures"] += 1
            self._damage.append(Damage(start, 0, _fault(block, any(row.flags & SLIPPED for _, row in rows))))

    def _rows(self, block: Block, start: int) -> list[tuple[Product, IndexedLine | IndexedBlock]]:
        block_id = block.header.block_id
        if block_id == IDLE:
            return []
        if self._seen.sent == NO_TIME:
            raise contents.UnusableBlock("the block's header has no time, nor has any before it")
        if block_id == BLOCK_11:
            if not (found := contents.block_11(block, self._seen.sent)):
                return []
            identity, entry = found
            self._seen.kinds.add(identity, block)
            if identity not in self._seen.kinds.confirmed:
                self._doubtful[identity].append((Damage(start, 0, _fault(block, False)), self._seen.cursor - start))
            return [(KINDS[identity].product, entry._replace(unbroken_since=max(self._seen.unbroken_since, 0)))]
        if block_id == BLOCK_0:
            if not (block.header.valid or any(block.data)):
                return []
            entry = contents.block_0(block, self._seen.sent)
            self._seen.tally["votes"] += entry.votes
            if block.is_intact and not entry.votes:
                reason = "Block 0 describes a scan outside its frame, or a frame beyond the imager's view; not followed"
                self._damage.append(Damage(start, 0, reason))
            return [(BLOCK_0_PRODUCT, entry)]
        lines = list(contents.lines(block, self._seen.sent))
        if not lines and block.header.valid and not block.is_intact:
            raise contents.UnusableBlock(f"Block {block_id} fails its CRC, and none of its pixels are left")
        self._seen.has_lines |= bool(lines)
        return [(CHANNELS[channel], line) for channel, line in lines]

    def _gap(self, stop: int, block: Block) -> None:
        """Account for the bytes between the last block and this one."""
        start, previous = self._seen.cursor, self._seen.previous
        if previous is None:
            self._seen.framing.add(None, block, 0)
            start = min(self._preface, stop)
            self._lose(start, stop, _NO_START, "head")
            return
        stride = (block.position - previous.position) // 8
        if start < stop and not self._stream.sync:
            slot = next((slot for slot in _SLOTS if stride % slot == 0), 0)
            self._seen.slot = slot or self._seen.slot
            start = self._pad(stop, slot)
        spacing, reported = self._seen.framing.add(previous, block, max(stop - start, 0)), len(self._damage)
        mine = not isinstance(self._source, Bridge) or self._source.answers_for(self._seen.cursor - 1, stop + 1)
        if start < stop and (mine or self._is_own(previous) or self._is_own(block)):
            self._lose(start, stop, "no block with a readable header is here", "")
            self._seen.framing.gaps += [(damage, spacing) for damage in self._damage[reported:]]

    def _pad(self, stop: int, slot: int) -> int:
        """Count the rest of the last block's slot as filler, and return where the next slot begins."""
        end = self._start(self._seen.previous) + slot if self._seen.previous else 0
        end = min(max(end, self._seen.cursor), stop)
        self._seen.filler += end - self._seen.cursor
        return end

    def _lose(self, start: int, stop: int, reason: str, end: Literal["", "head", "tail"]) -> None:
        if end and isinstance(self._source, Bridge):
            return
        if end:
            kept = content_end(self._source, start, stop)
            # Zeros in the middle of a stream have taken the place of something. At either end they are padding.
            kept = stop if end == "head" and kept > start else kept
            self._seen.filler += stop - kept
            stop = kept
        elif self._is_zero_padding(start, stop):
            self._seen.filler += stop - start
            return
        if start < stop:
            self._damage.append(Damage(start, stop - start, reason, end))

    def _is_zero_padding(self, start: int, stop: int) -> bool:
        """Tell the rounding-up of a record, which is shorter than any block, from blocks that were wiped."""
        return stop - start < 2048 and content_end(self._source, start, stop) == start

    def _finish(self, unfinished: Block | None) -> None:
        size = self._source.size
        stop = max(self._start(unfinished), self._seen.cursor) if unfinished else size
        if self._seen.previous is None:
            if self._preface > size:
                self._damage.append(Damage(size, 0, "the file ends within its station index, before any block"))
            self._lose(min(self._preface, stop), stop, _NO_START, "head")
        elif self._seen.previous.end + 8 <= self._stream.length:
            slot = self._seen.slot or _SATDUMP_SLOT * (self._seen.previous.lead == 64)
            self._lose(self._pad(stop, slot), stop, _NO_END, "tail")
        if unfinished:
            header = unfinished.header
            have = (content_end(self._source, stop) * self._stream.bits_a_byte - unfinished.position) // 8
            reason = f"Block {header.block_id % BLOCK_0} is cut short ({max(have, 0):,} of {header.size:,} bytes)"
            self._lose(stop, size, reason, "tail")
        if self._seen.has_lines and self._seen.tally["votes"] < FEWEST_VOTES and not isinstance(self._source, Bridge):
            reason = "no usable Block 0 is here, so these lines are kept only if another file describes their frame"
            self._damage.append(Damage(0, 0, reason, "head"))

    def _weigh(self) -> None:
        """Revise the account by what only the whole capture shows."""
        withdrawn = self._seen.framing.receivers_bytes()
        longest = max((damage.size for damage in withdrawn), default=0)
        withdrawn |= {
            damage for damage in self._damage if damage.reason in (_NO_START, _NO_END) and damage.size <= longest
        }
        self._seen.filler += sum(damage.size for damage in withdrawn)
        for identity in self._seen.kinds.misread():
            name = KINDS[identity].product.name
            self._tables.drop(name)
            reason = f"Block 11 fails its CRC, and too few other blocks confirm that it belongs to {name}"
            withdrawn |= {note for note, _ in self._doubtful[identity]}
            self._damage += [Damage(note.offset, size, reason) for note, size in self._doubtful[identity]]
        self._damage = [damage for damage in self._damage if damage not in withdrawn]
        if not isinstance(self._source, Bridge):
            self._damage += self._seen.framing.notes()

    def _ends(self, unfinished: Block | None) -> tuple[int, int] | None:
        if self._seen.first != NO_TIME:
            return self._seen.first, self._seen.sent
        return (unfinished.header.sent,) * 2 if unfinished and unfinished.header.sent != NO_TIME else None

    def _pieces(self) -> list[Piece]:
        platforms = {}
        for stated in self._tables.spacecraft():
            platforms[stated], notes = self._seen.spacecraft.weigh(stated)
            self._damage += notes
        return list(self._tables.pieces(platforms))

    def _facts(self) -> CaptureFacts:
        container = "indexed station file" if self._preface else _SLOTS.get(self._seen.slot, "stream")
        facts = CaptureFacts(
            container=container,
            gvar_versions=sorted(self._seen.versions),
            blocks=self._seen.tally["blocks"],
            crc_failures=self._seen.tally["crc_failures"],
            repaired_tails=self._seen.tally["repaired_tails"],
        )
        if self._preface:
            facts["promised_scans"] = self._promised_scans
        return facts


def _fault(block: Block, has_slipped: bool) -> str:
    name = f"Block {block.header.block_id % BLOCK_0}"
    if block.flags & CUT_SHORT:
        return f"{name} is cut short by the next block; kept what is there, and flagged it"
    if block.flags & TAIL_UNVERIFIED:
        return f"{name} fails its CRC, and SatDump may have left its end scrambled; kept and flagged"
    if has_slipped:
        return f"{name} turns to noise, as after a slipped bit; kept the pixels before that, and flagged them"
    return f"{name} fails its CRC; kept and flagged"
