"""What the bits of GVAR's status words mean, and what the positions of its arrays stand for."""

from typing import Any

from satarc.readers.variables import flag_masks, flag_values


def _from_the_top(width: int, names: str) -> dict[str, Any]:
    """Name bits from the highest down, as the format document numbers them. A dash is a bit without a meaning."""
    return flag_masks({1 << (width - 1 - bit): name for bit, name in enumerate(names.split()) if name != "-"})


def _numbered(pattern: str, count: int) -> list[str]:
    return [pattern.format(number) for number in range(1, count + 1)]


def _each(pattern: str, count: int) -> str:
    return " ".join(_numbered(pattern, count))


_SCAN = "frame_start frame_end lines_lost pixels_lost priority_1 priority_2 east_to_west south_to_north imc_active"
_PROCESSING = "side_2 visible_normalised infrared_calibrated"
_ACTIVITY = "blackbody normal_frame priority_1 priority_2 east_to_west south_to_north imc_active"
_DWELL = "dwell_4 dwell_2 dwell_1 double_step"
_WARNING = (
    "- - - - - - too_few_samples mean_low filtered_mean_low mean_high filtered_mean_high deviation_high "
    "filtered_deviation_high"
)

FLAGS = {
    "imager_scan": _from_the_top(
        32,
        f"{_SCAN} header_lost trailer_lost telemetry_lost time_break {_PROCESSING} yaw_flipped "
        f"{_each('infrared_{}_invalid', 7)} {_each('visible_{}_invalid', 8)}",
    ),
    "sounder_scan": _from_the_top(16, f"{_SCAN} {_DWELL} {_PROCESSING}"),
    "imager_activity": _from_the_top(
        16,
        f"spacelook preclamp {_ACTIVITY} scan_clamp fast_space_clamp slow_space_clamp reversal side_2 star_sense slew",
    ),
    "sounder_activity": _from_the_top(16, f"spacelook ecal {_ACTIVITY} {_DWELL} side_2 star_sense slew"),
    "clamp": _from_the_top(
        32,
        f"- - - - - scan_clamp fast_space_clamp slow_space_clamp - {_each('infrared_{}_invalid', 7)} - "
        f"{_each('infrared_{}_drifting', 7)} - - - - - east_side long_interpolation atmosphere_excluded",
    ),
    "clamp8": _from_the_top(8, "- infrared_8_invalid infrared_8_drifting"),
    "interface": _from_the_top(32, "- " * 8 + "negative_bit_slip - - - data_lost clock_lost sync_fault sync_regained"),
    "telemetry_warning": _from_the_top(16, f"{_WARNING} value_low value_high value_deviation_high"),
    "look_warning": _from_the_top(16, f"{_WARNING} - radiance_deviation_high temperature_deviation_high"),
    "temperature_alarm": _from_the_top(16, f"{_each('thermistor_{}_too_few_samples', 8)} baseplate_cold baseplate_hot"),
    "gain_alarm": _from_the_top(8, "rate_high too_many_outliers standard_error_high root_sum_squares_high rate_low"),
    "side": flag_values({0: "side_1", 255: "side_2"}),
    "space_side": flag_values({0: "west", 255: "east"}),
    "trigger": flag_values({0: "spacelook", 255: "blackbody"}),
}

_VISIBLE, _INFRARED = _numbered("visible {}", 8), _numbered("infrared {}", 7)
_BOTH_SIDES = [f"{detector} side {side}" for side in (1, 2) for detector in _INFRARED]
_EIGHTH = _numbered("infrared 8 side {}", 2)
_BANDS = ["visible", "long wave", "mid wave", "short wave"]
_OPTICS = ["scan mirror", "primary mirror", *_numbered("secondary mirror {}", 2), *_numbered("baffle {}", 2)]
_OPTICS += ["aft optics", "cooler radiator", "detector, wide range", "detector, narrow range", "filter wheel housing"]
_POINTS = [*_numbered("electronics {}", 2), *_numbered("baseplate {}", 6), *_numbered("blackbody {}", 8), *_OPTICS[:10]]
_LAST_POINTS = ["patch control voltage", "instrument current", "cooler housing"]
_SOUNDER_POINTS = ["filter wheel housing", "filter wheel heater voltage", *_LAST_POINTS]

LABELS = {
    ("angle", 5): ["roll", "pitch", "yaw", "roll misalignment", "pitch misalignment"],
    ("detector", 16): [*_INFRARED, *_VISIBLE, "infrared 8"],
    ("substitution", 17): ["count", *_INFRARED, *_VISIBLE, "infrared 8"],
    ("element", 22): [*_VISIBLE, *_BOTH_SIDES],
    ("element", 24): [*_VISIBLE, *_BOTH_SIDES, *_EIGHTH],
    ("ir_element", 14): _BOTH_SIDES,
    ("ir_element", 16): [*_BOTH_SIDES, *_EIGHTH],
    ("band", 4): _BANDS,
    ("band_detector", 16): [name for band in _BANDS for name in _numbered(band + " {}", 4)],
    ("ecal_channel", 5): ["1", "2", "3", "4", "5 or 6"],
    ("emissivity_channel", 4): ["first", "second", "third", "fourth"],
    ("optics_sensor", 10): _OPTICS[:10],
    ("optics_sensor", 11): _OPTICS,
    ("alarm", 4): ["too few samples", "mean low", "mean high", "deviation high"],
    ("imager_point", 64): [*_POINTS, *_LAST_POINTS, *["unassigned"] * 35],
    ("sounder_point", 64): [*_POINTS, *_SOUNDER_POINTS, *["unassigned"] * 33],
}
