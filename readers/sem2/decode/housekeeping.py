"""Status bits and analog monitors, which a record carries only now and then, held between their updates."""

from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.layout import bits
from satarc.readers.sem2.decode.counts import is_invalid
from satarc.readers.sem2.layouts import MONITORS
from satarc.readers.times import MINUTE
from satarc.readers.variables import flag_values

LONGEST_GAP = 10 * MINUTE
"""No value is held across a longer gap in the records."""

_OFF_ON = flag_values({0: "off", 1: "on"})
_WATCHDOG = flag_values({0: "normal", 1: "tripped"})
_LEVEL = {"valid_range": [0, 3]}
# By name: the bits of the status word, highest first; the long name; other attributes.
_STATUS: dict[str, tuple[tuple[int, ...], str, dict[str, Any]]] = {
    "microprocessor": ((15,), "microprocessor in use", flag_values({0: "a", 1: "b"})),
    "ted_IFC_on": ((14,), "TED in-flight calibration, which puts artificial pulses in the data", _OFF_ON),
    "mep_IFC_on": ((13,), "MEPED in-flight calibration, which puts artificial pulses in the data", _OFF_ON),
    "ted_ele_PHD_level": ((12, 11), "TED electron pulse height discriminator level", _LEVEL),
    "ted_pro_PHD_level": ((5, 4), "TED proton pulse height discriminator level", _LEVEL),
    "microA_watchdog": ((7,), "microprocessor A watchdog", _WATCHDOG),
    "microB_watchdog": ((6,), "microprocessor B watchdog", _WATCHDOG),
}


def housekeeping(records: NDArray[np.void], time: NDArray[np.int64]) -> dict[str, xr.Variable]:
    is_after_gap = np.diff(time, prepend=time[:1] - 2 * LONGEST_GAP) > LONGEST_GAP
    is_valid = ~is_invalid(records)

    def held(values: NDArray[Any], stale: NDArray[Any]) -> NDArray[np.int16]:
        # A stretch begins with each update and after each gap, and holds that update or else nothing.
        is_update = is_valid & (stale == 0)
        starts = np.flatnonzero(is_update | is_after_gap)
        firsts = np.where(is_update[starts], values[starts].astype(np.int16), -1)
        return np.repeat(firsts, np.diff(starts, append=len(values)))

    variables = {}
    status, status_stale = records["status_word"].astype(np.uint16), records["status_update_flags"].astype(np.uint16)
    for name, (places, long_name, attrs) in _STATUS.items():
        digits = np.array([held(bits(status, place), bits(status_stale, place)) for place in places])
        value = np.where((digits >= 0).all(axis=0), reduce(lambda high, low: 2 * high + low, digits), -1)
        variables[name] = xr.Variable("time", value.astype(np.int8), {"long_name": long_name, "_FillValue": -1} | attrs)
    analog, analog_stale = records["analog_words"].T.copy(), records["analog_update_flags"].astype(np.uint32)
    for number, (name, what) in enumerate(MONITORS.items()):
        attrs = {"long_name": f"{what} monitor, in telemetry steps of 0.02 V", "units": "count", "_FillValue": -1}
        variables[f"{name}_counts"] = xr.Variable("time", held(analog[number], bits(analog_stale, number + 1)), attrs)
    return variables
