"""The flags of `<dimension>_quality`."""

from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from satarc.readers.guvi import times
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.variables import flag_masks


class Quality(IntFlag):
    TIME_AXIS_COMPRESSED = 1
    TIME_OUT_OF_ORDER = 2
    TIME_SHIFTED_BY_MICROSECONDS = 4
    VALUES_LOST = 8
    FILES_DISAGREE = 16
    DATE_UNCERTAIN = 32
    TIME_OFF_CADENCE = 64


ATTRS = {"long_name": "faults found in conversion"} | flag_masks(
    {int(flag): str(flag.name).lower() for flag in Quality}
)
DOUBTFUL_TIME = Quality.TIME_OUT_OF_ORDER | Quality.TIME_OFF_CADENCE


def of_times(time_axis: TimeAxis, axis: str) -> NDArray[np.int64]:
    """Return the flags of each dated record. Pixels may come in any order."""
    time = time_axis.time[time_axis.is_dated]
    is_uncertain = np.broadcast_to(time_axis.is_uncertain, time_axis.time.shape)[time_axis.is_dated]
    return np.asarray(
        Quality.TIME_AXIS_COMPRESSED.value * time_axis.is_compressed
        | Quality.TIME_OUT_OF_ORDER.value * (axis != "pixel" and times.is_out_of_order(time))
        | Quality.DATE_UNCERTAIN.value * is_uncertain
        | Quality.TIME_OFF_CADENCE.value * times.is_off_cadence(time),
        np.int64,
    )
