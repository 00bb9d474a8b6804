"""Placing each line in a frame and a scan, from the index alone.

Blocks 0 to 10 are sent without a break, so the block counter, which the header's CRC guards, ties a line to its
Block 0 even if they lie in different files. The line's own scan count (RISCT) matters only when that Block 0 is lost
or outvoted. The scan is then counted on from the nearest Block 0 that was kept, provided that the width agrees and
that the number of scans in between lies between the number received and the number for which there were blocks.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from satarc.readers.gvar.framing.blocks import COUNTER, CRC_FAILED
from satarc.readers.gvar.index_tables import Rows, grouped
from satarc.readers.times import MILLISECOND, MINUTE, SECOND

NOWHERE = -1
_SCAN_TIME = 5 * SECOND
"""Sending a scan's eleven blocks takes at most 1.3 s; the rest allows for a leap second."""
_BLOCKS_A_SCAN = 11


def matches(docs: Rows, rows: Rows) -> NDArray[np.intp]:
    """Find, for each row, the one of `docs` that belongs to the same scan; or `NOWHERE`."""
    if not len(docs):
        return np.full(len(rows), NOWHERE)
    keys, wanted = ((table["counter"].astype(np.int64) << 44) + table["sent"] // MILLISECOND for table in (docs, rows))
    order = np.lexsort([docs["votes"], keys])
    found = order[np.searchsorted(keys[order], wanted + _SCAN_TIME // MILLISECOND, side="right") - 1]
    return np.where(abs(keys[found] - wanted) <= _SCAN_TIME // MILLISECOND, found, NOWHERE)


def _agreed(lines: Rows, values: NDArray[np.int64]) -> int:
    """Return what an intact line of one scan says, or failing that what two others agree on; else 0."""
    intact = lines["flags"] & CRC_FAILED == 0
    said = (
        values[intact]
        if intact.any()
        else [value for _, _, value in {*zip(lines["detector"], lines["depth"], values, strict=True)}]
    )
    value, votes = min(Counter(said).items(), key=lambda item: (-item[1], item[0]))
    return int(value) if intact.any() or votes > 1 else 0


def withdraw_contradicted(docs: Rows, lines: Rows) -> None:
    """Take the vote from each damaged Block 0 whose scan count is not the one that its lines agree on."""
    damaged = np.flatnonzero((docs["votes"] > 0) & (docs["flags"] & CRC_FAILED != 0))
    if not len(damaged):
        return
    found, said = matches(docs[damaged], lines), np.zeros(len(damaged), np.int64)
    own = found != NOWHERE
    for number, scan in zip(np.unique(found[own]).tolist(), grouped(lines[own], found[own]), strict=True):
        said[number] = _agreed(scan, scan["risct"])
    # Copies of one Block 0 share the answer.
    said = said[matches(docs[damaged], docs[damaged])]
    docs["votes"][damaged[(said != 0) & (said != docs["risct"][damaged])]] = 0


def _place_by_scan_count(docs: Rows, lines: Rows, received: NDArray[np.int64]) -> tuple[int, int, int] | None:
    """Place a scan that has lost its Block 0 by the nearest that have not. Return its frame, scan and counter.

    `received` has the time at which the first line of each scan was sent.
    """
    sent, counter = int(lines["sent"].min()), int(lines["counter"][0])
    risct = _agreed(lines, lines["risct"])
    width = _agreed(lines, np.where(lines["depth"] == 8, lines["pixels"] // 4, lines["pixels"]))
    after = int(np.searchsorted(docs["sent"], sent, side="right"))
    offers = []
    for direction, doc in [(sign, docs[at]) for sign, at in ((1, after - 1), (-1, after)) if 0 <= at < len(docs)]:
        apart, blocks = direction * (risct - doc["risct"]), direction * (counter - doc["counter"]) % COUNTER
        scan, delay = doc["scan"] + doc["step"] * (risct - doc["risct"]), abs(sent - doc["sent"])
        fewest = max(abs(np.diff(np.searchsorted(received, [sent, doc["sent"]]))[0]), 1)
        in_reach = fewest <= apart <= blocks // _BLOCKS_A_SCAN or (apart == 0 and direction > 0 and delay < _SCAN_TIME)
        if risct and in_reach and delay < 10 * MINUTE and width == doc["width"] // 4 and 0 <= scan <= doc["scans"]:
            offers.append((apart, delay, (int(doc["frame"]), int(scan), counter if apart else int(doc["counter"]))))
    return min(offers)[2] if offers else None


def _scans(lines: Rows, chosen: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Sort some lines by scan. Return their positions, and where in these each scan but the first begins."""
    order = chosen[np.lexsort([lines["sent"][chosen], lines["counter"][chosen]])]
    breaks = (np.diff(lines["counter"][order]) != 0) | (np.diff(lines["sent"][order]) > _SCAN_TIME)
    return order, np.flatnonzero(breaks) + 1


def place_lines(docs: Rows, lines: Rows) -> None:
    found = matches(docs, lines)
    lines["frame"], lines["scan"] = np.where(found == NOWHERE, NOWHERE, docs["frame"][found]), docs["scan"][found]
    if not (found == NOWHERE).any():
        return
    order, starts = _scans(lines, np.arange(len(lines)))
    received = np.sort(lines["sent"][order[np.append(0, starts)]])
    for scan in np.split(*_scans(lines, np.flatnonzero(found == NOWHERE))):
        if place := _place_by_scan_count(docs, lines[scan], received):
            lines["frame"][scan], lines["scan"][scan], lines["counter"][scan] = place
