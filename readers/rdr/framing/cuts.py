"""Packets, and groups of packets, that are cut across two bare files.

Packets have no checksum, so two files count as one stream only if the lengths and the sequence counts both run on over
the cut. The pipeline then indexes the bytes around the cut as a `Bridge`. A bridge holds the packet that straddles the
cut, and the packets after the cut whose group began before it. Each file holds all its other packets itself.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import Damage
from satarc.readers.rdr.framing import search, streams
from satarc.readers.rdr.framing.packets import PacketBatch, new_rows
from satarc.readers.rdr.framing.regions import ByteWindow
from satarc.readers.source import Bridge, Source


def continues(source: Source) -> bool:
    octets, spacing = np.frombuffer(source.read(0, source.size), np.uint8), streams.spacing_of(source)
    rows = new_rows(octets, search.find_packets(octets, spacing).offsets)
    return all(_runs_on(rows, cut, spacing, source.size) for cut in source.cuts)


def _runs_on(rows: NDArray[Any], cut: int, spacing: int, size: int) -> bool:
    before, after = rows[rows["offset"] < cut], rows[rows["offset"] >= cut]
    if not len(before):
        return False
    stop = int(before["offset"][-1] + before["size"][-1])
    if not len(after):
        return stop > cut and size - stop <= spacing
    comparable = after[np.isin(after["apid"], before["apid"]) & (after["apid"] != ccsds.IDLE_APID)]
    if after["offset"][0] != stop + spacing or not len(comparable):
        return False
    previous = before[before["apid"] == comparable["apid"][0]]
    return bool(ccsds.packets_missed(np.array([previous["sequence"][-1], comparable["sequence"][0]]))[0] == 0)


def own_rows(source: Source, batch: PacketBatch) -> NDArray[Any]:
    """Return a batch's packets, without those that a bridge shares with its files or with another bridge."""
    if not isinstance(source, Bridge):
        return batch.rows
    rows, [(start, _)] = batch.rows, batch.regions[0].extents
    return np.asarray(rows[source.answers_for(start + rows["group_offset"], start + rows["offset"] + rows["size"])])


def own_damage(bridge: Bridge, damage: Sequence[Damage]) -> list[Damage]:
    """Keep the damage at the cut, and what remains of that which the next file puts down to its missing start."""
    withdrawn = [item for cut in bridge.cuts if bridge.answers_for(cut - 1, cut + 1) for item in _head(bridge, cut)]
    return [
        replace(item, end="")
        for item in damage
        if bridge.answers_for(item.offset, item.offset + item.size)
        or any(item.offset < stop and start < item.offset + item.size for start, stop in withdrawn)
    ]


def _head(bridge: Bridge, cut: int) -> list[tuple[int, int]]:
    """Return the ranges of the bridge that the file after a cut reports as damage at its head."""
    file = ByteWindow(bridge, cut, min(offset for offset in (*bridge.cuts, bridge.size) if offset > cut))
    _, batch = next(streams.batches(file, 0, file.size, streams.spacing_of(file)))
    return [(cut + item.offset, cut + item.offset + item.size) for item in batch.damage if item.end == "head"]
