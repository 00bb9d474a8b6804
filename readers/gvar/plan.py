"""Grouping the indexed lines and blocks into stores: imager frames by hour and grid, and other records by period."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from satarc.readers.contract import Part, Partition
from satarc.readers.gvar.frame_vote import FrameGrid, elect_frames
from satarc.readers.gvar.framing.blocks import CRC_FAILED
from satarc.readers.gvar.index_tables import BLOCK_ROW, LINE_ROW, best_rows, gather, grouped, scatter
from satarc.readers.gvar.line_placement import NOWHERE, place_lines
from satarc.readers.gvar.products import (
    BLOCK_0_KIND,
    BLOCK_0_PRODUCT,
    CHANNELS,
    FACTORY,
    KINDS,
    SOUNDER,
    SOUNDER_DOC,
    BlockKind,
)
from satarc.readers.times import HOUR, MINUTE, NO_TIME, SECOND

_PAUSE = 30 * SECOND
"""The longest wait between two blocks of a sequence. Other blocks may come between, but reports are minutes apart."""
SOUNDER_SCAN_TIME = 5 * MINUTE


def plan(parts: Sequence[Part]) -> Iterator[Partition]:
    by_platform: dict[str, dict[str, list[Part]]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        by_platform[part.platform][part.piece.product].append(part)
    for platform, own in by_platform.items():
        yield from _plan_images(platform, own)
        for kind in (BLOCK_0_KIND, *KINDS.values()):
            if own[kind.product.name]:
                documentation = own[KINDS[SOUNDER_DOC].product.name] if kind == KINDS[SOUNDER] else []
                yield from _plan_records(platform, kind, own[kind.product.name], documentation)


def _plan_images(platform: str, parts: Mapping[str, Sequence[Part]]) -> Iterator[Partition]:
    """Group frames by channel, hour and grid. The column `frame` of every row that is passed on is its start."""
    doc_parts, factory_parts = parts[BLOCK_0_PRODUCT.name], parts[KINDS[FACTORY].product.name]
    frames = elect_frames(gather(doc_parts, BLOCK_ROW))
    if not frames:
        return
    for number, frame in enumerate(frames):
        frame.docs["frame"] = number
    docs = np.concatenate([frame.docs for frame in frames])
    docs = docs[np.lexsort([docs["votes"], docs["sent"]])]
    line_parts = [part for product in CHANNELS.values() for part in parts[product.name]]
    lines = gather(line_parts, LINE_ROW)
    place_lines(docs, lines)
    # A line that fits nowhere goes to the frame that was sent nearest to it, only to be reported there.
    lost = lines["frame"] == NOWHERE
    nearest = np.searchsorted(docs["sent"], lines["sent"][lost]).clip(1) - 1
    lines["frame"][lost], lines["scan"][lost] = docs["frame"][nearest], NOWHERE
    factory = gather(factory_parts, BLOCK_ROW)
    factory = factory[(factory["nadir"] > 0) & (factory["flags"] & CRC_FAILED == 0)]
    channel_of = np.array([int(part.piece.product[-1]) for part in line_parts], np.int64)
    members: dict[tuple[int, int, FrameGrid], list[Part]] = defaultdict(list)
    for own in grouped(lines, lines["frame"] * 8 + channel_of[lines["part"]]):
        frame, channel = frames[own["frame"][0]], int(channel_of[own["part"][0]])
        own["frame"] = frame.docs["frame"] = frame.start
        chosen = [*scatter(line_parts, own), *scatter(doc_parts, frame.docs)]
        if len(factory) and not frame.docs["nadir"][frame.docs["votes"] == frame.docs["votes"].max()].any():
            closest = factory[np.lexsort([factory["check"], abs(factory["sent"] - frame.first)])[:1]]
            closest["frame"] = frame.start
            chosen += scatter(factory_parts, closest[abs(closest["sent"] - frame.first) < HOUR])
        members[channel, frame.start // HOUR * HOUR, frame.grid] += chosen
    for (channel, hour, grid), chosen in members.items():
        named = tuple(replace(part, piece=replace(part.piece, variant=grid.variant)) for part in chosen)
        yield Partition(CHANNELS[channel], platform, hour, grid.variant, named)


def _plan_records(
    platform: str, kind: BlockKind, parts: Sequence[Part], documentation: Sequence[Part]
) -> Iterator[Partition]:
    """Group blocks into records, and records into periods. Each row's `frame` becomes its record's first sending."""
    rows = gather(parts, BLOCK_ROW)
    rows = rows[np.lexsort([rows["counter"], rows["sent"]])]
    best = best_rows(rows, [rows["sent"], rows["counter"]], np.zeros(len(rows), np.int32))
    block_of_row = np.cumsum(np.append(False, (np.diff(rows["sent"]) != 0) | (np.diff(rows["counter"]) != 0)))
    blocks = rows[best]
    opens = np.ones(len(blocks), bool)
    opens[1:] = (np.diff(blocks["number"]) <= 0) | (np.diff(blocks["sent"]) > _PAUSE)
    leader = blocks[opens][np.cumsum(opens) - 1][block_of_row]
    rows["frame"] = leader["sent"]
    for name in ("time", "until"):
        rows[name] = np.where(leader[name] == NO_TIME, leader["sent"], leader[name])
    period, docs = kind.product.period, gather(documentation, BLOCK_ROW)
    # Numbering the dwells at a pixel takes the samples just outside the period.
    margin = SECOND * (kind == KINDS[SOUNDER])
    for number in np.unique([rows["time"] // period, rows["until"] // period]).tolist():
        own = rows[((rows["time"] - margin) // period <= number) & ((rows["until"] + margin) // period >= number)]
        sent = own["sent"][np.searchsorted(own["sent"], docs["sent"]).clip(max=len(own) - 1)]
        related = docs[(sent >= docs["sent"]) & (sent - docs["sent"] < SOUNDER_SCAN_TIME)]
        chosen = (*scatter(parts, own), *scatter(documentation, related))
        yield Partition(kind.product, platform, number * period, "", chosen)
