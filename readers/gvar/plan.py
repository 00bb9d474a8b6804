"""Grouping the indexed lines and blocks into stores: imager frames by hour and grid, and other records by period."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part, Partition
from satarc.readers.gvar.frame_vote import ElectedFrame, FrameGrid, elect_frames
from satarc.readers.gvar.framing.blocks import CRC_FAILED
from satarc.readers.gvar.index_tables import BLOCK_ROW, LINE_ROW, Rows, best_rows, gather, grouped, nearest, scatter
from satarc.readers.gvar.line_placement import NOWHERE, place_lines, withdraw_contradicted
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

SEQUENCE_PAUSE = 30 * SECOND
"""The longest wait between two blocks of a sequence. Other blocks may come between, but reports are minutes apart."""
_BRIEF = 2 * SECOND
"""Long enough for an imager scan, which NOAA's archive leaves out from between the Block 11s."""
SOUNDER_SCAN_TIME = 5 * MINUTE
_PARTNERS = {KINDS[SOUNDER]: KINDS[SOUNDER_DOC], KINDS[SOUNDER_DOC]: KINDS[SOUNDER]}
"""A sounder scan's documentation and samples are sent together, so each can date the other."""


def plan(parts: Sequence[Part]) -> Iterator[Partition]:
    for platform, own in by_platform(parts).items():
        yield from _plan_images(platform, own)
        for kind in (BLOCK_0_KIND, *KINDS.values()):
            if own[kind.product.name]:
                partner = _PARTNERS.get(kind)
                yield from _plan_records(
                    platform, kind, own[kind.product.name], own[partner.product.name] if partner else []
                )


def by_platform(parts: Sequence[Part]) -> dict[str, dict[str, list[Part]]]:
    """Group parts by platform, and then by product."""
    groups: dict[str, dict[str, list[Part]]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        groups[part.platform][part.piece.product].append(part)
    return groups


def find_frames(doc_parts: Sequence[Part], line_parts: Sequence[Part]) -> tuple[list[ElectedFrame], Rows]:
    """Return the frames in the order sent, and their lines, whose column `frame` is a position in that list."""
    lines, docs = gather(line_parts, LINE_ROW), gather(doc_parts, BLOCK_ROW)
    docs["time"] = _times(docs)
    withdraw_contradicted(docs, lines)
    frames = elect_frames(docs)
    if not frames:
        return [], lines[:0]
    for number, frame in enumerate(frames):
        frame.docs["frame"] = number
    docs = np.concatenate([frame.docs for frame in frames])
    docs = docs[np.lexsort([docs["votes"], docs["sent"]])]
    place_lines(docs, lines)
    # A line that fits nowhere goes to the frame that was sent nearest to it, only to be reported there.
    lost = lines["frame"] == NOWHERE
    last_sent = np.searchsorted(docs["sent"], lines["sent"][lost]).clip(1) - 1
    lines["frame"][lost], lines["scan"][lost] = docs["frame"][last_sent], NOWHERE
    return frames, lines


def blocks_with_nadir(factory_parts: Sequence[Part]) -> Rows:
    factory = gather(factory_parts, BLOCK_ROW)
    return np.asarray(factory[(factory["nadir"] > 0) & (factory["flags"] & CRC_FAILED == 0)])


def _plan_images(platform: str, parts: Mapping[str, Sequence[Part]]) -> Iterator[Partition]:
    """Group frames by channel, hour and grid. The column `frame` of every row that is passed on is its start."""
    doc_parts, factory_parts = parts[BLOCK_0_PRODUCT.name], parts[KINDS[FACTORY].product.name]
    line_parts = [part for product in CHANNELS.values() for part in parts[product.name]]
    (frames, lines), factory = find_frames(doc_parts, line_parts), blocks_with_nadir(factory_parts)
    channel_of = np.array([int(part.piece.product[-1]) for part in line_parts], np.int64)
    members: dict[tuple[int, int, FrameGrid], list[Part]] = defaultdict(list)
    for own in grouped(lines, lines["frame"] * 8 + channel_of[lines["part"]]):
        frame, channel = frames[own["frame"][0]], int(channel_of[own["part"][0]])
        own["frame"] = frame.docs["frame"] = frame.start
        chosen = [*scatter(line_parts, own), *scatter(doc_parts, frame.docs)]
        if len(factory) and not frame.has_nadir():
            closest = factory[np.lexsort([factory["check"], abs(factory["sent"] - frame.first)])[:1]]
            closest["frame"] = frame.start
            chosen += scatter(factory_parts, closest[abs(closest["sent"] - frame.first) < HOUR])
        members[channel, frame.start // HOUR * HOUR, frame.grid] += chosen
    for (channel, hour, grid), chosen in members.items():
        named = tuple(replace(part, piece=replace(part.piece, variant=grid.variant)) for part in chosen)
        yield Partition(CHANNELS[channel], platform, hour, grid.variant, named)


def _times(blocks: Rows) -> NDArray[np.int64]:
    """Date each block without a believable tag by its sending, less the delay of a dated one sent within a minute."""
    times, is_dated = blocks["time"].copy(), blocks["time"] != NO_TIME
    sent, dated = blocks["sent"][~is_dated], blocks[is_dated]
    times[~is_dated] = sent
    if len(dated):
        closest = dated[nearest(dated["sent"], sent)]
        times[~is_dated] -= np.where(abs(closest["sent"] - sent) < MINUTE, closest["sent"] - closest["time"], 0)
    return times


def continues_sequence(earlier: Rows, later: Rows) -> NDArray[np.bool_]:
    """Say whether each block belongs to the same sequence as the one before it.

    A dropout can take the end of one sequence and the start of the next, and leave block numbers that still rise. Where
    the blocks repeat their sequence's time tag, that decides. Otherwise a dropout parts them unless it was brief.
    """
    pause, dropout = later["sent"] - earlier["sent"], later["unbroken_since"] > earlier["sent"]
    are_dated = (earlier["time"] != NO_TIME) & (later["time"] != NO_TIME)
    are_intact = (earlier["flags"] | later["flags"]) & CRC_FAILED == 0
    differ = abs(later["time"] - earlier["time"]) > SECOND
    are_parted = np.where(are_dated, differ & (are_intact | dropout), dropout & (pause > _BRIEF))
    return np.asarray((later["number"] > earlier["number"]) & (pause <= SEQUENCE_PAUSE) & ~are_parted)


def _plan_records(
    platform: str, kind: BlockKind, parts: Sequence[Part], partners: Sequence[Part]
) -> Iterator[Partition]:
    """Group blocks into records, and records into periods. Each row's `frame` becomes its record's first sending."""
    rows, partner_rows = gather(parts, BLOCK_ROW), gather(partners, BLOCK_ROW)
    rows = rows[np.lexsort([rows["counter"], rows["sent"]])]
    best = best_rows(rows, [rows["sent"], rows["counter"]], np.zeros(len(rows), np.int32))
    block_of_row = np.cumsum(np.append(False, (np.diff(rows["sent"]) != 0) | (np.diff(rows["counter"]) != 0)))
    blocks = rows[best]
    # A dropout counts only if every copy of the block has it.
    blocks["unbroken_since"] = np.minimum.reduceat(
        rows["unbroken_since"], np.unique(block_of_row, return_index=True)[1]
    )
    opens = np.append(True, ~continues_sequence(blocks[:-1], blocks[1:]))
    leaders = blocks[opens]
    leaders["time"] = _times(np.concatenate([leaders, partner_rows]))[: len(leaders)]
    leaders["until"] = np.maximum(leaders["until"], leaders["time"])
    leader = leaders[np.cumsum(opens) - 1][block_of_row]
    rows["frame"], rows["time"], rows["until"] = leader["sent"], leader["time"], leader["until"]
    period, docs = kind.product.period, partner_rows if kind == KINDS[SOUNDER] else partner_rows[:0]
    # Numbering the dwells at a pixel takes the samples just outside the period.
    margin = SECOND * (kind == KINDS[SOUNDER])
    for number in np.unique([rows["time"] // period, rows["until"] // period]).tolist():
        own = rows[((rows["time"] - margin) // period <= number) & ((rows["until"] + margin) // period >= number)]
        sent = own["sent"][np.searchsorted(own["sent"], docs["sent"]).clip(max=len(own) - 1)]
        related = docs[(sent >= docs["sent"]) & (sent - docs["sent"] < SOUNDER_SCAN_TIME)]
        chosen = (*scatter(parts, own), *scatter(partners, related))
        yield Partition(kind.product, platform, number * period, "", chosen)
