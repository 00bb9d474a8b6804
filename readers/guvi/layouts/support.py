"""The supporting files of the GUVI Data File Definitions: housekeeping, pointing and dynamic overlays."""

from satarc.readers.guvi.layouts.fields import PackedLayout, item, position
from satarc.readers.guvi.layouts.level1 import DARK, OUTPUT_RATE, TIME
from satarc.readers.layout import Field
from satarc.readers.variables import flag_masks, flag_values

# Each word is the document's byte 1, then its byte 2, in either byte order. Byte 1 is the high byte here.
_EVENTS = flag_masks(
    {
        1 << 7: "day_night_indicator",
        1 << 6: "south_atlantic_anomaly",
        1 << 5: "polar_region",
        1 << 4: "sun_safe_attitude",
        1 << 3: "nadir_pointing_attitude",
        1 << 2: "solar_panel_rotation",
        1 << 1: "yaw_maneuver",
        1 << 0: "sun_sensor_tripped",
    }
)
_SYSTEM = flag_masks(
    {
        1 << 7: "high_voltage_error",
        1 << 6: "scan_motor_position_error",
        1 << 5: "scan_motor_on",
        1 << 4: "detector_2_selected",
    }
)
_SIS = flag_masks(
    {
        1 << 12: "scan_motor_heater_on",
        1 << 11: "detector_1_on",
        1 << 10: "detector_2_on",
        1 << 9: "narrow_slit_not_in",
        1 << 8: "narrow_slit_not_out",
        1 << 7: "medium_slit_not_in",
        1 << 6: "medium_slit_not_out",
        1 << 5: "pop_up_mirror_not_out",
        1 << 4: "secondary_scan_motor_drive",
        1 << 3: "mirror_at_start",
        1 << 2: "mirror_at_nadir",
        1 << 1: "cover_not_closed",
        1 << 0: "cover_not_fully_open",
    }
)
WORDS = ("significant_events", "system_status", "sis_status")
MODE = {"long_name": "instrument mode, from bits 0 to 3 of system_status"} | flag_values(
    dict(enumerate(["maintenance", "test", "spectrograph", "imaging", "safe", "static_imaging", "forced_convert"]))
)


def _monitor(name: str, long_name: str) -> Field:
    return item(name, "f4", f"{long_name}, in an unstated unit")


HOUSEKEEPING = PackedLayout(
    name="support-housekeeping",
    title="instrument housekeeping",
    per_record=[
        TIME,
        item("significant_events", "u2", "significant event flags", "", _EVENTS),
        item("system_status", "u2", "system status word", "", _SYSTEM),
        item("error_counter", "u1", "error counter"),
        item("sis_status", "u2", "status of the scanning imaging spectrograph (SIS)", "", _SIS),
        item("mirrorstartposition", "i2", "start position, or fixed position, of the scan mirror"),
        item("mirrornadirposition", "i2", "nadir position of the scan mirror"),
        item("detector_1_hv_setting", "u1", "high voltage setting of detector 1"),
        item("detector_2_hv_setting", "u1", "high voltage setting of detector 2"),
        item("reference_voltage", "f4", "reference voltage of the housekeeping converter", "V"),
        item("ecu_5v_voltage", "f4", "+5 V supply of the electronics control unit (ECU)", "V"),
        _monitor("sis_housing_temperature", "SIS housing temperature"),
        _monitor("sis_electronics_temperature", "SIS electronics temperature"),
        _monitor("sis_scan_mirror_temperature", "SIS scan mirror temperature"),
        _monitor("fpe_1_temperature", "temperature of focal plane electronics 1"),
        _monitor("fpe_2_temperature", "temperature of focal plane electronics 2"),
        _monitor("hvps_1_temperature", "temperature of high voltage supply 1"),
        _monitor("hvps_2_temperature", "temperature of high voltage supply 2"),
        _monitor("ecu_power_board_temperature", "ECU power board temperature"),
        _monitor("ecu_chassis_temperature", "ECU chassis temperature"),
        _monitor("scan_motor_current", "scan motor current"),
        _monitor("detector_1_hv_monitor", "high voltage of detector 1"),
        _monitor("detector_2_hv_monitor", "high voltage of detector 2"),
        _monitor("detector_1_current", "current of detector 1"),
        _monitor("detector_2_current", "current of detector 2"),
        item("detector_1_input_rate", "u4", "input rate of detector 1"),
        item("detector_2_input_rate", "u4", "input rate of detector 2"),
        OUTPUT_RATE,
        item("integration_count_min", "u4", "smallest integration count"),
        item("integration_count_max", "u4", "largest integration count"),
        DARK,
    ],
)


def _sky_angles(name: str, place: str) -> list[Field]:
    return [
        item(f"{name}_{body}_{angle}_angle", "f4", f"{body} {angle} angle at {place}", "degree")
        for body in ("solar", "lunar")
        for angle in ("zenith", "azimuth")
    ]


_POINT = "the tangent or pierce point"
POINTING = PackedLayout(
    name="support-pointing",
    title="pointing information",
    per_record=[
        TIME,
        item("satellite_earth_radius", "f4", "Earth's radius at the satellite", "km"),
        *_sky_angles("satellite", "the satellite"),
        *position("point_latitude", "point_longitude", _POINT),
        item("point_altitude", "f4", f"altitude of {_POINT}", "km"),
        item("point_local_solar_time", "f4", f"local solar time at {_POINT}", "h"),
        item("point_earth_radius", "f4", f"Earth's radius at {_POINT}", "km"),
        *_sky_angles("point", _POINT),
    ],
    records="pixels",
)


def _curve(name: str, of: str) -> list[Field]:
    return [
        item(f"{name}_{frame}_{axis}", "f4", f"{frame} {axis} of {of}", "degree")
        for frame in ("geographic", "geomagnetic")
        for axis in ("latitude", "longitude")
    ]


OVERLAY_TIME = item("entry_time", "i4", "time of measurement of the overlay entry, as stored", "s")
OVERLAY_ARRAYS = [
    *position("ground_track_geographic_latitude", "ground_track_geographic_longitude", "the ground track"),
    *_curve("ground_track", "the ground track")[2:],
    *_curve("sunward_boundary", "the sunward edge of the disk scan"),
    *_curve("antisunward_boundary", "the anti-sunward edge of the disk scan"),
    *_curve("terminator", "the terminator crossing"),
    item("time_stored", "f4", "time of day, as stored", "s"),
]
