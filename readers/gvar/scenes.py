"""The live edge of a recording: which frames are still arriving, and which blocks later data will need.

Each channel of a frame is a scene. A frame is finished once the last line of its last scan is there. One that lacks its
end is finished when a frame follows that cannot have interrupted it (DRL 504-02, 3.2.1), or after `LONGEST_PAUSE`.

Block 0s and Block 11s are published as they come, but their files must stay for as long as other data are read by them:

- the Block 0s of an unfinished frame;
- the latest factory coefficients, if the latest frame has no nadir of its own;
- the sounder's current scan, and a sequence that may go on;
- a sequence or a frame that reaches into a file that stays, if the rest of it could not be recognised without them.

These blocks form one more unfinished scene. Its parts are copies, so it keeps files without holding back any piece.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from satarc.readers.contract import Part, Scene
from satarc.readers.gvar.frame_vote import LONGEST_PAUSE, ElectedFrame
from satarc.readers.gvar.index_tables import BLOCK_ROW, Rows, gather, grouped, scatter
from satarc.readers.gvar.layouts import layout
from satarc.readers.gvar.plan import (
    SEQUENCE_PAUSE,
    SOUNDER_SCAN_TIME,
    blocks_with_nadir,
    by_platform,
    continues_sequence,
    find_frames,
)
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, CHANNELS, FACTORY, KINDS, SAMPLED, SOUNDER, SOUNDER_DOC, TEXTS
from satarc.readers.times import HOUR, NO_TIME

_CHANNEL_NAMES = [product.name for product in CHANNELS.values()]


class _BlockRun(NamedTuple):
    """Blocks that are of use only together."""

    parts: Sequence[Part]
    rows: Rows
    is_open: bool
    """Whether data that are still to come may need them. Otherwise only what is left of the run in `files` does."""
    files: set[str]


def scenes(parts: Sequence[Part]) -> Iterator[Scene]:
    if not all(isinstance(part.piece.detail["rows"], str) for part in parts):
        yield from _planned_scenes(parts)
        return
    for own in by_platform(parts).values():
        yield from _indexed_scenes(own)


def _planned_scenes(parts: Sequence[Part]) -> Iterator[Scene]:
    """A partition's parts each lie in one frame already, and whatever was to be waited for has been left out."""
    frames = defaultdict(list)
    for part in parts:
        frames[int(part.piece.detail["rows"]["frame"][0])].append(part)
    for start, own in sorted(frames.items()):
        if own[0].piece.product in _CHANNEL_NAMES:
            yield Scene(start, own, is_finished=True)


def _indexed_scenes(parts: Mapping[str, Sequence[Part]]) -> Iterator[Scene]:
    newest = max((part for own in parts.values() for part in own), key=lambda part: part.piece.stop)
    doc_parts, end = parts[BLOCK_0_PRODUCT.name], newest.piece.stop
    line_parts = [part for name in _CHANNEL_NAMES for part in parts[name]]
    frames, lines = find_frames(doc_parts, line_parts)
    lines_of = {int(own["frame"][0]): own for own in grouped(lines, lines["frame"])}
    runs, finished = [], []
    for number, frame in enumerate(frames):
        own = lines_of.get(number, lines[:0])
        finished.append(_is_finished(frame, own, frames, end))
        # A frame that begins later is dated otherwise if this one, with the same start tag, is gone.
        is_open = not finished[-1] or (frame.last > end - LONGEST_PAUSE and _shares_tag(frame, frames[-1]))
        if is_open or not _has_recognisable_end(frame, own, doc_parts, line_parts):
            files = _files(doc_parts, frame.docs) | _files(line_parts, own)
            runs.append(_BlockRun(doc_parts, frame.docs, is_open, files))
    yield from _frame_scenes(frames, finished, line_parts, lines)
    if frames and not frames[-1].has_nadir():
        runs += _latest_factory_block(parts[KINDS[FACTORY].product.name], end)
    yield from _kept_blocks([*runs, *_sounder_scan(parts, end), *_sequences(parts, end)], newest)


def _is_finished(frame: ElectedFrame, lines: Rows, frames: Sequence[ElectedFrame], end: int) -> bool:
    scan, scans = frame.docs["scan"][-1], frame.grid.scans
    if scan >= scans - 1 if frame.docs["step"][-1] > 0 else scan == 0:
        # The scan that flushes the lagging detectors has only the first four visible lines.
        last = (lines["scan"] == scan) & (lines["depth"] == 8) & (lines["slot"] >= (3 if scan == scans else 7))
        if last.any():
            return True
    is_given_up = any(other.first > frame.last and not other.may_interrupt(frame) for other in frames)
    return is_given_up or end - frame.last > LONGEST_PAUSE


def _shares_tag(frame: ElectedFrame, other: ElectedFrame) -> bool:
    return frame is not other and frame.start == other.start_tag


def _has_recognisable_end(
    frame: ElectedFrame, lines: Rows, doc_parts: Sequence[Part], line_parts: Sequence[Part]
) -> bool:
    """Say whether the frame's last file alone would still give a frame of the same start."""
    last = lines[np.argsort(lines["sent"])[-1:]]
    doc_files = _files(doc_parts, frame.docs[-1:])
    return frame.start == frame.start_tag and len(doc_files | _files(line_parts, last)) == 1


def _frame_scenes(
    frames: Sequence[ElectedFrame], finished: Sequence[bool], parts: Sequence[Part], lines: Rows
) -> Iterator[Scene]:
    """Where a noisy piece has lines of two frames, it goes to one that is finished, which must not be kept waiting."""
    members = defaultdict(list)
    for own in grouped(lines[["part", "frame"]], lines["part"]):
        part, number = parts[own["part"][0]], max(np.unique(own["frame"]).tolist(), key=finished.__getitem__)
        members[frames[number].start, number, part.piece.product].append(part)
    for (start, number, _), chosen in sorted(members.items()):
        yield Scene(start, chosen, finished[number])


def _files(parts: Sequence[Part], rows: Rows) -> set[str]:
    return {file.digest for number in set(rows["part"].tolist()) for file in parts[number].source.files}


def _latest_factory_block(parts: Sequence[Part], end: int) -> Iterator[_BlockRun]:
    rows = blocks_with_nadir(parts)
    if len(rows := rows[rows["sent"] >= rows["sent"].max(initial=end - HOUR)]):
        yield _BlockRun(parts, rows, True, _files(parts, rows))


def _sounder_scan(parts: Mapping[str, Sequence[Part]], end: int) -> Iterator[_BlockRun]:
    """Samples take their status from the scan's documentation, and their dwell from the samples before them."""
    for identity in (SOUNDER_DOC, SOUNDER):
        own = [part for part in parts[KINDS[identity].product.name] if part.piece.stop > end - SOUNDER_SCAN_TIME]
        if len(rows := gather(own, BLOCK_ROW)):
            rows = rows[rows["sent"] == rows["sent"].max()]
            yield _BlockRun(own, rows, True, _files(own, rows))


def _sequences(parts: Mapping[str, Sequence[Part]], end: int) -> Iterator[_BlockRun]:
    for identity, kind in KINDS.items():
        own = parts[kind.product.name]
        if not own or identity in (*SAMPLED, SOUNDER_DOC):
            continue
        length = 2 if identity in TEXTS else len(layout(kind.table).word_sizes)
        rows = gather(own, BLOCK_ROW)
        rows = rows[np.lexsort([rows["counter"], rows["sent"]])]
        is_copy = (np.diff(rows["sent"]) == 0) & (np.diff(rows["counter"]) == 0)
        for run in np.split(rows, np.flatnonzero(~(is_copy | continues_sequence(rows[:-1], rows[1:]))) + 1):
            is_open = run["number"][-1] < length - 1 and end - run["sent"][-1] <= SEQUENCE_PAUSE
            if is_open or run["number"][0] < run["number"][-1]:
                yield _BlockRun(own, run, bool(is_open), _files(own, run))


def _kept_blocks(runs: Sequence[_BlockRun], newest: Part) -> Iterator[Scene]:
    kept = [run for run in runs if run.is_open]
    staying = {file.digest for file in newest.source.files}.union(*(run.files for run in kept))
    while bound := [run for run in runs if run.files & staying and run.files - staying]:
        kept += bound
        staying = staying.union(*(run.files for run in bound))
    if kept:
        first = min(kept, key=lambda run: run.rows["sent"][0])
        time = first.rows["sent" if first.rows["time"][0] == NO_TIME else "time"][0]
        copies = [part for run in (first, *kept) for part in scatter(run.parts, run.rows)]
        # With the newest part the scene lies at the live edge, however old its blocks are.
        yield Scene(int(time), [*copies, replace(newest)], is_finished=False)
