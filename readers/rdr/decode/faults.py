"""Count the values of a packet that cannot be right, in order to choose between copies that differ.

The counts only rank the copies of one packet. A real cloud edge adds as much to one copy as to the other.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.rdr import times
from satarc.readers.rdr.decode.counts import unpack
from satarc.readers.rdr.layouts import TIMED_HEADER
from satarc.readers.rdr.navigation import LONGEST_STEP
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.times import SECOND

_POSITION_ERROR = 5.0  # Metres. The positions are float32, which rounds them to half a metre.
_NORM_ERROR = 1e-6  # Real NOAA-20 quaternions are within 5e-8 of unit length.
_SPIKE = 64  # Counts, as a second difference.


def in_diary(records: NDArray[np.void]) -> NDArray[np.int64]:
    """Check each record, in the order of its file, against the one before and the one after."""
    with np.errstate(invalid="ignore"):
        position, velocity, quaternion = (
            records[name].astype(float) for name in ("position", "velocity", "quaternion")
        )
        ephemeris = times.from_code(records, "ephemeris_")
        moved = (velocity[1:] + velocity[:-1]) / 2 * (np.diff(ephemeris) / SECOND)[:, None]
        agrees = np.linalg.norm(np.diff(position, axis=0) - moved, axis=1) <= _POSITION_ERROR
        has_unit_length = np.abs(np.linalg.norm(quaternion, axis=1) - 1) <= _NORM_ERROR
    sent = times.from_code(TIMED_HEADER.read(records.view(np.uint8).reshape(len(records), -1)[:, : TIMED_HEADER.size]))
    is_next = (np.diff(sent) > 0) & (np.diff(sent) <= LONGEST_STEP)
    has_neighbour, is_confirmed = (
        np.append(pairs, False) | np.append(False, pairs) for pairs in (is_next, is_next & agrees)
    )
    is_late = [np.abs(time - sent) > LONGEST_STEP for time in (ephemeris, times.from_code(records, "attitude_"))]
    return np.asarray(np.sum([has_neighbour & ~is_confirmed, ~has_unit_length, *is_late], axis=0))


def in_scans(records: NDArray[np.void], options: RdrOptions) -> NDArray[np.int64]:
    """Count the spikes in the channels and the gimbal angles, and the records that hold only zeros or only ones."""
    words = records["record_words"]
    is_blank = (words == 0).all(axis=2) | (words == 0xFFFF).all(axis=2)
    counts = unpack(records, options)
    del counts["analog_counts"]  # It is subcommutated, and so never smooth.
    spikes = [(np.abs(np.diff(values.astype(np.int32), 2)) > _SPIKE).sum(axis=1) for values in counts.values()]
    return np.asarray(np.sum(spikes, axis=0) + len(spikes) * is_blank.sum(axis=1))
