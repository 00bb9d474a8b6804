"""What each sounder sample's scan documentation says, with damaged and lost blocks filled in from their neighbours.

A documentation block that fails its CRC is believed only if the one before or after it gives the same frame start and
modes. A scan without a believed block takes these from a scan just above or below it in the same frame.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Partition
from satarc.readers.gvar.decode.records import RecordTable
from satarc.readers.gvar.decode.sequences import best_blocks, fails_crc, load_each
from satarc.readers.gvar.layouts import PARITY_GOOD, first_known, layout
from satarc.readers.gvar.plan import SOUNDER_SCAN_TIME
from satarc.readers.gvar.products import KINDS, SOUNDER_DOC
from satarc.readers.times import NO_TIME

_FRAME_START, _FRAME_END, _PRIORITY, _NORTHWARD, _CALIBRATED = 0x8000, 0x4000, 0x0C00, 0x0100, 0x0001
_DWELL_4, _DWELL_2, _DWELL_1 = 0x40, 0x20, 0x10
_MODES = 0x0DFF
"""The bits of SSCAN that stay the same from scan to scan."""
_NEAR_LINES = 16
"""Two scans of four lines, at a double step."""
_NONE = -1


class SampleStatus(NamedTuple):
    """By sample."""

    sscan: NDArray[np.int64]
    frame_start: NDArray[np.int64]
    dwell_mode: NDArray[np.int64]
    is_uncalibrated: NDArray[np.bool_]
    suspect: NDArray[np.uint8]
    """By sample, channel and detector."""


def _at(values: NDArray[np.generic], found: NDArray[np.intp], absent: int = 0) -> NDArray[np.int64]:
    return np.append(values.astype(np.int64), absent)[found]


def sample_status(partition: Partition, table: RecordTable) -> SampleStatus:
    kind = KINDS[SOUNDER_DOC]
    parts, rows, _ = best_blocks(partition, kind.product.name)
    fields, docs = layout(kind.table), load_each(parts, rows)
    status, lines, detectors = (fields.values(name, docs).astype(np.int64) for name in ("sscan", "snsln", "sdsta"))
    current, priority, normal = (fields.values(name, docs) for name in ("csfst", "tspfs", "tsnfs"))
    starts = first_known(current, np.where(status & _PRIORITY, priority, NO_TIME), normal)
    agrees = ~np.diff(np.column_stack([starts, status & _MODES, detectors]), axis=0).any(axis=1)
    is_believed = ~fails_crc(rows)
    is_believed[1:] |= agrees
    is_believed[:-1] |= agrees
    believed, sent = np.flatnonzero(is_believed), table.rows["sent"]
    line = np.median(table.dataset["line"].values - np.arange(4), axis=1)

    def recent(found: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.where(abs(sent - _at(rows["sent"], found)) < SOUNDER_SCAN_TIME, found, _NONE)

    def lines_ahead(found: NDArray[np.intp]) -> NDArray[np.float64]:
        steps = (line - _at(lines, found)) * np.where(_at(status, found) & _NORTHWARD, -1, 1)
        return np.where(found == _NONE, np.nan, steps)

    place = np.searchsorted(rows["sent"][believed], sent, side="right")
    before, after = (recent(np.append(believed, _NONE)[at]) for at in (place - 1, place))
    ahead, behind = lines_ahead(before), -lines_ahead(after)
    is_own = abs(ahead) < 4
    follows = (ahead > 0) & (ahead <= _NEAR_LINES) & (_at(status, before) & _FRAME_END == 0)
    precedes = (behind >= 0) & (behind <= _NEAR_LINES) & ((_at(status, after) & _FRAME_START == 0) | (behind < 4))
    precedes &= _at(starts, after) <= table.time
    found = np.select([is_own, precedes, follows], [before, after, before], _NONE)
    # The bits that change with each scan have no neighbour to confirm them, but they have a parity and a copy.
    is_whole = (fields.parity(docs)[:, 0] == PARITY_GOOD) | (fields.values("ssca2", docs) == status)
    own = np.where(is_own & (_at(is_whole | ~fails_crc(rows), before) > 0), before, _NONE)
    # To withhold a value, the last word on calibration is enough, whichever scan it was for.
    last = recent(np.searchsorted(rows["sent"], sent, side="right") - 1)
    warned = np.select([found != _NONE, before != _NONE], [found, before], last)
    suspect = np.unpackbits(np.vstack([detectors, np.zeros(10)]).astype(np.uint8), axis=1)
    return SampleStatus(
        sscan=_at(status, own),
        frame_start=_at(starts, found, NO_TIME),
        dwell_mode=np.select([_at(status, found) & bit != 0 for bit in (_DWELL_4, _DWELL_2, _DWELL_1)], [4, 2, 1], 0),
        is_uncalibrated=_at(status, warned, _CALIBRATED) & _CALIBRATED == 0,
        suspect=suspect[warned, :76].reshape(-1, 19, 4),
    )
