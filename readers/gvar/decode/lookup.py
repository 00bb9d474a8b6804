"""The tables in which a frame's pixels look up their physical values, by detector and count."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.gvar import calibration
from satarc.readers.gvar.index_tables import Rows
from satarc.readers.times import iso

Correction = Literal["none", "published"] | float
_SATURATED = 1023


class Lookup(NamedTuple):
    tables: dict[str, NDArray[np.float32]]
    """By variable. Row 0 is all NaN, for lines that are invalid or name no detector."""
    choice: NDArray[np.int64]
    """The row that each line uses."""
    coefficients: dict[str, NDArray[np.float64] | float]
    """Variables that let a user do the same, by line or for the frame."""
    warnings: list[str]


def _tables(tables: dict[str, NDArray[np.float64]], wanted: frozenset[str]) -> dict[str, NDArray[np.float32]]:
    is_measured = np.arange(1024) != _SATURATED
    return {
        name: np.where(is_measured, tables[name], np.nan).astype(np.float32) for name in sorted(tables.keys() & wanted)
    }


def visible(
    spacecraft: int, time: int, correction: Correction, lines: Rows, is_valid: NDArray[np.bool_], wanted: frozenset[str]
) -> Lookup:
    slope, albedo = calibration.visible_terms("imager", spacecraft, np.arange(9))
    factor, warnings = 1.0 if isinstance(correction, str) else correction, []
    if correction == "published":
        factor = calibration.post_launch_factor(spacecraft, time)
    if np.isnan(factor):
        factor, when = 1.0, f"goes{spacecraft} on {iso(time)[:10]}"
        warnings.append(f"no post-launch factor is known for {when}; give visible_correction as a number")
    choice, space = np.where(is_valid, lines["detector"], 0), calibration.IMAGER_SPACE_COUNT
    radiance = factor * slope[:, None] * (np.arange(1024) - space)
    coefficients = {"radiance_slope": slope[choice], "space_count": space, "reflectance_per_radiance": albedo[1]}
    tables = _tables({"radiance": radiance, "reflectance": albedo[:, None] * radiance}, wanted)
    return Lookup(tables, choice, {**coefficients, "post_launch_factor": factor}, warnings)


def infrared(spacecraft: int, channel: int, lines: Rows, is_valid: NDArray[np.bool_], wanted: frozenset[str]) -> Lookup:
    # Odd numbers are a channel's first detector. A line without a number has a radiance, but no temperature.
    pairs = [(0, 0), *((side, detector) for side in (1, 2) for detector in (1, 2)), (0, 0)]
    choice = np.select([~is_valid, lines["detector"] == 0], [0, 5], 2 * lines["side"] - 1 + (lines["detector"] - 1) % 2)
    temperature = np.array([calibration.imager_temperature(spacecraft, side, channel, one) for side, one in pairs])
    radiance = np.tile(calibration.imager_radiance(channel), (len(pairs), 1))
    radiance[0] = np.nan
    warnings = [
        f"no coefficients are published for goes{spacecraft} side {side}, channel {channel}, detector {detector}: "
        "its lines have no temperature"
        for row, (side, detector) in enumerate(pairs)
        if wanted and side and row in choice and np.isnan(temperature[row]).all()
    ]
    return Lookup(_tables({"radiance": radiance, "brightness_temperature": temperature}, wanted), choice, {}, warnings)
