"""The space clamp: CERES counts above the detectors' drifting zero. It has never met a real count.

Cold space has no radiance, so the mean count over `WINDOW` is a scan's zero, provided that the gimbal rests at the
space look throughout. The looks on the far side are not used, because they still hold some of the signal that precedes
them. The zero is interpolated linearly in time to the next scan's. If that scan is missing or has no zero, the scan's
own is used alone, and flagged. NASA's level 1B product is corrected for drift too (CERES Data Products Catalog, BDS,
R6V1), but its equations were not available, so this method is satarc's own.

Each channel also has a slow mode, of 1 to 3 % of the signal with a time constant of 0.3 to 0.4 s (Smith et al. 2002,
J. Atmos. Oceanic Technol. 19, 172; Szewczyk et al. 2007, doi:10.1117/12.737954). No values for these instruments were
found, so it is removed only with the user's own. For counts m, a share c and a time constant tau, the filter is

    p = exp(-0.01 s (1 + c) / tau),  w[n] = p w[n-1] + (1 - p) m[n] c / (1 + c),  s[n] = (1 + c) (m[n] - w[n]).

It starts in its steady state at the beginning of the scan before, or of the scan itself after a gap. A scan lasts many
time constants, so nothing earlier matters. A scan's values therefore depend on its two neighbours alone.
"""

from collections.abc import Iterator
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.rdr.layouts import SAMPLE_INTERVAL, SAMPLES
from satarc.readers.rdr.navigation import SAMPLE_OFFSETS, Floats
from satarc.readers.rdr.products import CHANNELS, SPACE_CLAMP, RdrOptions, SlowMode
from satarc.readers.rdr.views import SPACE_LOOK, elevation_of, rests_at
from satarc.readers.times import MILLISECOND, SECOND
from satarc.readers.variables import flag_masks

WINDOW = slice(27, 40)
"""Late in the space look, where little of the slow mode is left."""
OPTIONS_UNUSED = f"the rdr options gains and slow_mode have no effect without --derive {SPACE_CLAMP}"

_SATURATED = (0, 4095)
_TIMING_ERROR = 50 * MILLISECOND
_BY_SCAN, _BY_SAMPLE = ("time",), ("time", "sample")


class ClampFlag(IntFlag):
    NO_SPACE_LOOK = 1
    ZERO_NOT_INTERPOLATED = 2
    SATURATED_SAMPLES = 4


class DerivedVariable(NamedTuple):
    dims: tuple[str, ...]
    attrs: dict[str, Any]
    dtype: str = "f4"


def describe(options: RdrOptions) -> dict[str, DerivedVariable]:
    """List the variables that `space_clamp` gives."""
    meanings = flag_masks({member.value: name.lower() for name, member in ClampFlag.__members__.items()})
    variables = {
        "space_clamp_flags": DerivedVariable(
            _BY_SCAN, {"long_name": "limits of the space clamp, in any channel"} | meanings, "u1"
        )
    }
    for channel in CHANNELS:
        counts = {
            "above_space": (_BY_SAMPLE, "counts above the space look, uncalibrated"),
            "space_zero": (_BY_SCAN, "mean count in the space look"),
            "space_noise": (_BY_SCAN, "standard deviation in the space look"),
            "zero_step": (_BY_SCAN, "the next scan's zero less this scan's"),
        }
        for suffix, (dims, meaning) in counts.items():
            variables[f"{channel}_{suffix}"] = DerivedVariable(
                dims, {"long_name": f"{channel} channel: {meaning}", "units": "count"}
            )
        if channel in options.gains:
            long_name = f"{channel} channel: filtered radiance by the user's gain, without scan-dependent offsets"
            variables[f"{channel}_filtered_radiance"] = DerivedVariable(
                _BY_SAMPLE, {"long_name": long_name, "units": "W m-2 sr-1"}
            )
    return variables


def assumptions(options: RdrOptions) -> Iterator[str]:
    yield (
        f"The space clamp takes each scan's zero from samples {WINDOW.start} to {WINDOW.stop - 1}. It is satarc's own "
        "method, and has never met a real count."
    )
    if left := [channel for channel in CHANNELS if channel not in options.slow_mode]:
        yield f"The slow mode is not removed from these channels: {', '.join(left)} (slow_mode)."
    if options.gains:
        yield "Radiances are the user's gains times the counts above space, with no other correction (gains)."


def space_clamp(scans: xr.Dataset, options: RdrOptions) -> xr.Dataset:
    """Return the derived variables of a `ceres-science` dataset, from its stored variables alone."""
    steps, is_whole = np.diff(scans["iet"].values), scans["fill_percent"].values == 0
    has_next = np.append(
        (np.abs(steps - SAMPLES * SAMPLE_INTERVAL) <= _TIMING_ERROR) & is_whole[1:] & is_whole[:-1], False
    )
    sees_space = rests_at(elevation_of(scans), SPACE_LOOK) & np.isnan(scans["lat"].values)
    has_look = sees_space[:, WINDOW].all(axis=1) & is_whole
    # How far each sample is on the way from the middle of its own window to that of the next scan.
    progress = (SAMPLE_OFFSETS - SAMPLE_OFFSETS[WINDOW].mean()) / np.where(has_next, np.append(steps, 0), np.inf)[
        :, None
    ]
    flags = np.zeros(len(has_look), np.uint8)
    values: dict[str, NDArray[Any]] = {"space_clamp_flags": flags}
    for channel in CHANNELS:
        counts = scans[f"{channel}_counts"].values.astype(np.float64)
        is_saturated = np.isin(counts, _SATURATED)
        if channel in options.slow_mode:
            counts = _without_slow_mode(counts, has_next, options.slow_mode[channel])
        counts[is_saturated] = np.nan
        window = np.where(has_look[:, None], counts[:, WINDOW], np.nan)
        zero = window.mean(axis=1)
        step = np.where(has_next, np.diff(zero, append=np.nan), np.nan)
        above = counts - zero[:, None] - np.nan_to_num(step)[:, None] * progress
        values[f"{channel}_above_space"], values[f"{channel}_zero_step"] = above, step
        values[f"{channel}_space_zero"], values[f"{channel}_space_noise"] = zero, window.std(axis=1, ddof=1)
        if channel in options.gains:
            values[f"{channel}_filtered_radiance"] = options.gains[channel] * above
        flags[np.isnan(zero)] |= ClampFlag.NO_SPACE_LOOK.value
        flags[np.isnan(step) & ~np.isnan(zero)] |= ClampFlag.ZERO_NOT_INTERPOLATED.value
        flags[is_saturated.any(axis=1)] |= ClampFlag.SATURATED_SAMPLES.value
    return xr.Dataset(
        {name: (dims, values[name].astype(dtype), attrs) for name, (dims, attrs, dtype) in describe(options).items()}
    )


def _without_slow_mode(counts: Floats, has_next: NDArray[np.bool_], mode: SlowMode) -> Floats:
    decay = np.exp(-SAMPLE_INTERVAL / SECOND * (1 + mode.share) / mode.time_constant)
    steady = counts * (mode.share / (1 + mode.share))
    # The filter is linear, so all scans run at once from a state of 0, and their true first states are added after.
    slow, reach = (1 - decay) * steady, 1
    while reach < SAMPLES:  # Each pass doubles the number of earlier samples that a value includes.
        slow[:, reach:] += decay**reach * slow[:, :-reach]
        reach *= 2
    remaining = decay ** np.arange(1, SAMPLES + 1)
    last_state = slow[:, -1] + remaining[-1] * steady[:, 0]
    first_state = np.where(np.roll(has_next, 1), np.roll(last_state, 1), steady[:, 0])
    return np.asarray((1 + mode.share) * (counts - slow - first_state[:, None] * remaining))
