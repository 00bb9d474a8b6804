"""Test the assumed CERES layout against the data, since no real packet has confirmed it.

Each check looks for something that a working instrument must show. All judge by medians, so that a few damaged scans
raise no alarm. Where a check fails so that the later ones would mean nothing, those are not made.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.rdr.decode.counts import Counts, gimbal_angles, unpack
from satarc.readers.rdr.decode.diary import read_diary
from satarc.readers.rdr.framing.packets import PRODUCTS, ROW, PacketBatch, product_numbers
from satarc.readers.rdr.layouts import DIARY, DIARY_PACKET, SCAN_PACKET, SCIENCE, SCIENCE_APID
from satarc.readers.rdr.navigation import CROSS_TRACK, Floats, Track, footprints
from satarc.readers.rdr.products import CHANNELS, RdrOptions
from satarc.readers.rdr.views import SPACE_LOOK, rests_at
from satarc.readers.times import SECOND

SCANS_CHECKED = 256
"""In each store."""
_SCANS_CHECKED_IN_A_FILE = 8
_DIARY_MARGIN = 10 * SECOND

_SPACE_VIEW = slice(0, 51)
_FLAT = 8  # Counts, as the median standard deviation of a scan's samples.
_SWEEP, _STILL = 90, 1  # Degrees.
_NIGHT = 110  # Degrees of solar zenith angle, which is past twilight.
_FEWEST_AT_NIGHT = 100


class CheckResult(NamedTuple):
    outcome: Literal["passed", "failed", "not tested"]
    finding: str


def check_layout(
    records: NDArray[np.void], starts: NDArray[np.int64], track: Track, options: RdrOptions
) -> Iterator[CheckResult]:
    counts = unpack(records, options)
    elevation, azimuth = gimbal_angles(counts)
    sweeps = np.ptp(elevation, axis=1) > _SWEEP
    yield (result := _check_sweep(elevation, azimuth, sweeps))
    if result.outcome == "failed":
        yield CheckResult("not tested", "the channels, because the scan is not as expected")
        return
    yield _check_azimuth(azimuth)
    yield _check_space_look(elevation[sweeps])
    yield (result := _check_space_noise(records, counts, sweeps, options))
    if result.outcome == "failed":
        yield CheckResult("not tested", "the order of the channels, because they are not flat in the space view")
        return
    night = footprints(track, starts, elevation, azimuth, options)["solar_zenith"] > _NIGHT
    yield _check_night(counts, night & sweeps[:, None])


def _check_sweep(elevation: Floats, azimuth: Floats, sweeps: NDArray[np.bool_]) -> CheckResult:
    if sweeps.mean() < 0.5 and np.median(np.ptp(azimuth, axis=1)) > _SWEEP:
        fault = "the azimuth sweeps and the elevation does not, which contradicts the rdr option angle_order"
    elif not sweeps.any():
        fault = "the elevation never sweeps: CERES is stowed or staring, or the packets do not have the assumed layout"
    elif np.median(np.abs(np.diff(elevation[sweeps], axis=1))) > 5 * _STILL:
        fault = "the elevation jumps from sample to sample, so the packets do not have the assumed layout"
    else:
        return CheckResult("passed", "the elevation sweeps smoothly (angle_order)")
    return CheckResult("failed", fault)


def _check_azimuth(azimuth: Floats) -> CheckResult:
    turned = np.abs(np.median(azimuth, axis=1) - CROSS_TRACK) > _STILL
    if not turned.any():
        return CheckResult("passed", "the scans are cross-track, so azimuth_sense does not matter")
    return CheckResult(
        "failed",
        f"{turned.mean():.0%} of the scans checked are not cross-track; their footprints rest on the rdr option "
        "azimuth_sense, which no real data has confirmed",
    )


def _check_space_look(elevation: Floats) -> CheckResult:
    if rests_at(elevation, SPACE_LOOK)[:, _SPACE_VIEW].all(axis=1).mean() >= 0.5:
        return CheckResult("passed", f"the scans start at rest in the space look, near {SPACE_LOOK} degrees")
    start = np.median(elevation[:, _SPACE_VIEW])
    return CheckResult(
        "failed",
        f"most scans do not start at rest near {SPACE_LOOK} degrees but near {start:.2f}; "
        "satarc does not know this scan profile, and cannot give it a space clamp",
    )


def _check_space_noise(
    records: NDArray[np.void], counts: Counts, sweeps: NDArray[np.bool_], options: RdrOptions
) -> CheckResult:
    noise = _space_noise(counts, sweeps)
    if noise <= _FLAT:
        return CheckResult("passed", f"each channel is flat to {noise:.1f} counts in the space view (bit_order)")
    other = "msb_first" if options.bit_order == "lsb_first" else "lsb_first"
    better = _space_noise(unpack(records, options.model_copy(update={"bit_order": other})), sweeps) <= _FLAT
    advice = f'it is flat with bit_order = "{other}"' if better else "the other order does no better"
    return CheckResult(
        "failed",
        f"a channel varies by {noise:.0f} counts in the space view, against the rdr option bit_order; {advice}",
    )


def _space_noise(counts: Counts, scans: NDArray[np.bool_]) -> float:
    return max(float(np.median(counts[f"{name}_counts"][scans, _SPACE_VIEW].std(axis=1))) for name in CHANNELS)


def _check_night(counts: Counts, night: NDArray[np.bool_]) -> CheckResult:
    dark = night.sum(axis=1) >= _FEWEST_AT_NIGHT
    if not dark.any():
        return CheckResult("not tested", "the order of the channels, which takes scans at night and their diary")
    shortwave, longwave, total = (
        float(np.median(np.std(counts[f"{name}_counts"][dark], axis=1, where=night[dark]))) for name in CHANNELS
    )
    if shortwave <= max(_FLAT, min(longwave, total) / 4):
        return CheckResult(
            "passed", f"the shortwave channel is flat to {shortwave:.1f} counts at night (channel_order)"
        )
    return CheckResult(
        "failed",
        f"the shortwave channel varies by {shortwave:.0f} counts at night, when it should be flat; "
        "check the rdr option channel_order",
    )


class FileSample:
    """A file's first few science scans and their diary, kept while it is indexed so that `inspect` can check."""

    def __init__(self) -> None:
        self._scans, self._iet = list[bytes](), np.zeros(0, np.int64)
        self._diary: NDArray[Any] = np.zeros((0, DIARY_PACKET.size), np.uint8)
        self._diary_rows: NDArray[Any] = np.zeros(0, ROW)

    def add(self, batch: PacketBatch) -> None:
        rows, numbers = batch.rows, product_numbers(batch.rows)
        scans = rows[(numbers == PRODUCTS.index(SCIENCE)) & (rows["apid"] == SCIENCE_APID)]
        scans = scans[: _SCANS_CHECKED_IN_A_FILE - len(self._iet)]
        self._scans += [batch.octets[offset : offset + SCAN_PACKET.size].tobytes() for offset in scans["offset"]]
        self._iet = np.append(self._iet, scans["iet"])
        if len(self._iet):
            diary = rows[numbers == PRODUCTS.index(DIARY)]
            diary = diary[(np.abs(diary["iet"] - self._iet[:, None]) <= _DIARY_MARGIN).any(axis=0)]
            packets = DIARY_PACKET.gather(batch.octets, diary["offset"]).view(np.uint8).reshape(-1, DIARY_PACKET.size)
            self._diary, self._diary_rows = np.vstack([self._diary, packets]), np.append(self._diary_rows, diary)

    def check(self, platform: str, options: RdrOptions) -> list[CheckResult]:
        if not len(self._iet):
            return []
        track = read_diary(DIARY_PACKET.read(self._diary), self._diary_rows, platform).track()
        results = check_layout(
            SCAN_PACKET.read(b"".join(self._scans)), self._iet + options.first_sample, track, options
        )
        return [*results, CheckResult("not tested", "packet_time_sample, which nothing in an RDR can confirm")]
