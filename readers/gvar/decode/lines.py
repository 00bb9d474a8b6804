"""The lines of one frame and channel: the best copy of each, with its quality and its time."""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.gvar.contents import INTACT_VOTES, MARKED_INVALID
from satarc.readers.gvar.decode.scans import UNCALIBRATED, ScanDocumentation
from satarc.readers.gvar.decode.sequences import fails_crc
from satarc.readers.gvar.decode.sweep_times import sweep_times
from satarc.readers.gvar.framing.blocks import CRC_FAILED, CUT_SHORT, TAIL_UNVERIFIED
from satarc.readers.gvar.index_tables import Rows, nearest
from satarc.readers.gvar.line_placement import NOWHERE, matches
from satarc.readers.times import NO_TIME

MISSING, DETECTOR_INVALID, BLOCK_0_LOST, NOT_CALIBRATED = 1, 32, 64, 128
NO_PHYSICAL_VALUE = MARKED_INVALID | DETECTOR_INVALID | NOT_CALIBRATED
QUALITY = {
    MISSING: "missing",
    CRC_FAILED: "crc_failed",
    CUT_SHORT: "cut_short",
    TAIL_UNVERIFIED: "tail_unverified",
    MARKED_INVALID: "marked_invalid",
    DETECTOR_INVALID: "detector_invalid",
    BLOCK_0_LOST: "block_0_lost",
}
INFRARED_QUALITY = QUALITY | {NOT_CALIBRATED: "not_calibrated"}


def fix_documentation(lines: Rows, width: int) -> None:
    """Give each line that fails its CRC the frame's width, and the detector, side and lag that its slot usually has."""
    faulty = fails_crc(lines)
    for slot in np.unique(lines["slot"][faulty]).tolist():
        peers = lines["slot"] == slot
        voters = peers & ~faulty if (peers & ~faulty).any() else peers
        for name in ("detector", "side", "lag"):
            lines[name][peers & faulty] = np.bincount(lines[name][voters]).argmax()
    lines["detector"][lines["detector"] > 8] = 0
    lines["pixels"] = np.where(faulty | (lines["pixels"] == 0), width, lines["pixels"].clip(max=width))
    lines["flags"][lines["pixels"] < width] |= CUT_SHORT


def quality_and_time(
    lines: Rows, scans: ScanDocumentation, channel: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    docs, own = scans.docs, matches(scans.docs, lines)
    doc, lag = np.where(own == NOWHERE, nearest(docs["scan"], lines["scan"]), own), lines["lag"]
    is_verified = (own != NOWHERE) & (docs["votes"][doc] == INTACT_VOTES)
    estimates, is_confirmed = sweep_times(docs, scans.tags, lines["scan"] - docs["step"][doc] * lag)
    times = np.where(lag > 2, NO_TIME, np.where(is_verified, scans.tags[doc, lag % 3], estimates))
    detector_bit = (lines["detector"] - 1).clip(0) + 8 * (channel > 1)
    quality = (
        lines["flags"] & 0xFF
        | BLOCK_0_LOST * ((own == NOWHERE) | ~(is_verified | is_confirmed))
        | DETECTOR_INVALID * (scans.invalid[doc] >> detector_bit & 1)
        | NOT_CALIBRATED * ((scans.invalid[doc] & UNCALIBRATED != 0) & (channel > 1))
    )
    return quality, times
