"""Testing the assumed CERES layout against the data, since no real packet has confirmed it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from satarc.readers.rdr.decode.counts import Counts, gimbal_angles, unpack
from satarc.readers.rdr.navigation import CROSS_TRACK, Track, footprints
from satarc.readers.rdr.products import RdrOptions

SCANS_CHECKED = 256

_SPACE_VIEW = slice(0, 51)
_FLAT = 8  # Counts, as the median standard deviation of a scan's samples.
_SWEEP, _STILL = 90, 1  # Degrees.
_NIGHT = 110  # Degrees of solar zenith angle, which is past twilight.
_FEWEST_AT_NIGHT = 100


def contradictions(
    records: NDArray[np.void], starts: NDArray[np.int64], track: Track, options: RdrOptions
) -> Iterator[str]:
    """Judge by medians, so that a few damaged scans raise no alarm."""
    counts = unpack(records, options)
    elevation, azimuth = gimbal_angles(counts)
    sweeps = np.ptp(elevation, axis=1) > _SWEEP
    if sweeps.mean() < 0.5 and np.median(np.ptp(azimuth, axis=1)) > _SWEEP:
        yield "the azimuth sweeps and the elevation does not, which contradicts the rdr option angle_order"
        return
    if not sweeps.any():
        yield "the elevation never sweeps: CERES is stowed or staring, or the packets do not have the assumed layout"
        return
    if np.median(np.abs(np.diff(elevation[sweeps], axis=1))) > 5 * _STILL:
        yield "the elevation jumps from sample to sample, so the packets do not have the assumed layout"
    if (turned := np.abs(np.median(azimuth, axis=1) - CROSS_TRACK) > _STILL).any():
        yield (
            f"{turned.mean():.0%} of the scans checked are not cross-track; their footprints rest on the rdr option "
            "azimuth_sense, which no real data has confirmed"
        )
    noise = _space_noise(counts, sweeps)
    if noise > _FLAT:
        other = "msb_first" if options.bit_order == "lsb_first" else "lsb_first"
        better = _space_noise(unpack(records, options.model_copy(update={"bit_order": other})), sweeps) <= _FLAT
        advice = f'it is flat with bit_order = "{other}"' if better else "the other order does no better"
        yield f"a channel varies by {noise:.0f} counts in the space view, against the rdr option bit_order; {advice}"
        return
    night = footprints(track, starts, elevation, azimuth, options)["solar_zenith"] > _NIGHT
    dark = sweeps & (night.sum(axis=1) >= _FEWEST_AT_NIGHT)
    if dark.any():
        shortwave, longwave, total = (
            float(np.median(np.std(counts[f"{name}_counts"][dark], axis=1, where=night[dark])))
            for name in ("shortwave", "longwave", "total")
        )
        if shortwave > _FLAT and shortwave > min(longwave, total) / 4:
            yield (
                f"the shortwave channel varies by {shortwave:.0f} counts at night, when it should be flat; "
                "check the rdr option channel_order"
            )


def _space_noise(counts: Counts, scans: NDArray[np.bool_]) -> float:
    channels = (counts[f"{name}_counts"][scans, _SPACE_VIEW] for name in ("shortwave", "longwave", "total"))
    return max(float(np.median(channel.std(axis=1))) for channel in channels)
