"""The records of a SEM-2 level-1b file, from the NOAA KLM User's Guide, sections 8.3.1.2 and 8.3.1.8."""

from dataclasses import replace

from satarc.readers.layout import Field, Layout
from satarc.readers.variables import flag_masks, flag_values

RECORD_SIZE = 512

# The guide's SEM page swaps 2 and 4; NCEI's products confirm 4, 7, 8 and 12.
PLATFORMS = {4: "noaa15", 2: "noaa16", 6: "noaa17", 7: "noaa18", 8: "noaa19", 12: "metopa", 11: "metopb", 13: "metopc"}

FRAME_NOT_VALID, TIME_SEQUENCE_ERROR, NO_LOCATION = 1 << 31, 1 << 30, 1 << 27
QUALITY = flag_masks(
    {
        FRAME_NOT_VALID: "frame_not_valid",
        TIME_SEQUENCE_ERROR: "time_sequence_error",
        1 << 29: "data_gap_precedes",
        NO_LOCATION: "no_earth_location",
        1 << 26: "first_good_time_after_clock_update",
        1 << 25: "instrument_status_changed",
    }
)

NO_LOCATION_FOR_BAD_TIME = 1 << 7
BAD_TIME = 1 << 23 | 1 << 22 | NO_LOCATION_FOR_BAD_TIME
TIME_QUALITY = flag_masks(
    {
        1 << 23: "time_bad_but_inferable",
        1 << 22: "time_bad_and_not_inferable",
        1 << 21: "time_discontinuity",
        1 << 20: "time_repeats_earlier_times",
        NO_LOCATION_FOR_BAD_TIME: "no_location_because_of_bad_time",
        1 << 6: "location_questionable_because_of_time",
        1 << 5: "location_marginal_in_reasonableness_check",
        1 << 4: "location_fails_reasonableness_check",
    }
)

# By lowest bit: the meanings of the values from 1 up. 0 is the nominal state of each field.
_NAVIGATION_FIELDS = {
    16: ["location_corrected_for_euler_angles"],
    12: ["ephemeris_older_than_24_hours", "no_earth_location"],
    8: ["attitude_control_in_other_mode", "attitude_out_of_tolerance", "attitude_in_other_mode_and_out_of_tolerance"],
    4: ["rate_nulling_mode", "yaw_gyrocompassing_mode", "search_mode", "coast_mode"],
    0: ["yaw_axis_test", "roll_axis_test", "pitch_axis_test"],
}
NAVIGATION = flag_values(
    {value << lowest: name for lowest, names in _NAVIGATION_FIELDS.items() for value, name in enumerate(names, 1)}
) | {"flag_masks": [(1 if low == 16 else 15) << low for low, names in _NAVIGATION_FIELDS.items() for _ in names]}

# The bits of the digital B word, and of the word before it that says which of them are stale.
STATUS_BITS = {
    15: "microprocessor_b",
    14: "ted_calibration",
    13: "meped_calibration",
    12: "ted_electron_discriminator_high_bit",
    11: "ted_electron_discriminator_low_bit",
    7: "microprocessor_a_watchdog",
    6: "microprocessor_b_watchdog",
    5: "ted_proton_discriminator_high_bit",
    4: "ted_proton_discriminator_low_bit",
}
STATUS = flag_masks({1 << bit: name for bit, name in STATUS_BITS.items()})
STATUS_STALE = flag_masks({1 << bit: f"{name}_not_updated" for bit, name in STATUS_BITS.items()})

# Octets 145 to 166, under NCEI's names where it has one. Monitor n, from 0, is stale if bit n + 1 is set.
MONITORS = {
    "microA_V": "microprocessor A +5 V",
    "microB_V": "microprocessor B +5 V",
    "DPU_V": "data processing unit +5 V",
    "MEPED_V": "MEPED +5 V",
    "ted_V": "TED +5 V",
    "ted_sweepV": "TED sweep voltage",
    "ted_electron_CEM_V": "TED electron channeltron high voltage",
    "ted_proton_CEM_V": "TED proton channeltron high voltage",
    "mep_omni_biase_V": "MEPED omnidirectional detector bias voltage",
    "mep_circuit_temp": "MEPED electronics temperature",
    "mep_proton_tel_temp": "MEPED proton telescope temperature",
    "TED_temp": "TED temperature",
    "DPU_temp": "data processing unit temperature",
    "s_gyro_torque": "S gyro torque current",
    "x_gyro_torque": "X gyro torque current",
    "y_gyro_torque": "Y gyro torque current",
    "z_gyro_torque": "Z gyro torque current",
    "primary_roll_yaw_coil": "primary roll/yaw coil driver current",
    "backup_roll_yaw_coil": "backup roll/yaw coil driver current",
    "primary_pitch_coil": "primary pitch coil driver current",
    "backup_pitch_coil": "backup pitch coil driver current",
    "primary_bus_V": "primary bus voltage",
}
ANALOG_STALE = flag_masks({2 << number: f"{name}_not_updated" for number, name in enumerate(MONITORS)})
DIRECTION = flag_values({0: "northbound", 1: "southbound"})

# fmt: off
ARCHIVE_HEADER = Layout(size=RECORD_SIZE, byte_order=">", first_octet=1, fields=[
    Field("data_set_name", 31, "S42"),
    Field("signature", 162, "S13"),
])
ARCHIVE_SIGNATURE = b"NOAA Level 1b"

# Only the first 72 octets are documented. The end time is placed as in AVHRR headers, and serves only for a warning.
HEADER_RECORD = Layout(size=RECORD_SIZE, byte_order=">", first_octet=1, fields=[
    Field("creation_site", 1, "S3"),
    Field("format_version", 5, "u2"),
    Field("format_year", 7, "u2"),
    Field("format_day", 9, "u2"),
    Field("header_records", 15, "u2"),
    Field("data_set_name", 19, "S42"),
    Field("processing_block", 61, "S8"),
    Field("spacecraft_id", 69, "u2"),
    Field("instrument_id", 71, "u2"),
    Field("end_days", 89, "u4"),  # since 1950-01-01
    Field("end_year", 93, "u2"),
    Field("end_day", 95, "u2"),
    Field("end_msec", 97, "u4"),
])

DATA_RECORD = Layout(size=RECORD_SIZE, byte_order=">", first_octet=1, fields=[
    Field("major_frame", 1, "u2", long_name="TIP major frame number"),
    Field("minor_frame", 3, "u2", long_name="TIP minor frame number at the start of the record"),
    Field("year", 5, "u2", long_name="year of the time tag"),
    Field("day", 7, "u2", long_name="day of the year of the time tag"),
    Field("clock_drift", 11, "i2", units="ms", long_name="satellite clock drift relative to UTC"),
    Field("msec", 13, "u4", units="ms", long_name="UTC time of day of the time tag"),
    Field("sat_direction_sent", 17, "u2", long_name="direction of travel as the file gives it", attrs=DIRECTION),
    Field("quality_flags", 29, "u4", long_name="quality indicators", attrs=QUALITY),
    Field("time_quality_flags", 33, "u4", long_name="time and location problems", attrs=TIME_QUALITY),
    Field("navigation_status", 49, "u4", long_name="navigation status", attrs=NAVIGATION),
    Field("euler_time", 53, "u4", units="s", long_name="time of the TIP Euler angles"),
    Field("roll", 57, "i2", scale=0.001, units="degree", long_name="TIP roll Euler angle"),
    Field("pitch", 59, "i2", scale=0.001, units="degree", long_name="TIP pitch Euler angle"),
    Field("yaw", 61, "i2", scale=0.001, units="degree", long_name="TIP yaw Euler angle"),
    Field("alt", 63, "u2"),  # 0.1 km
    Field("lat", 65, "i4"),  # 0.0001 degree
    Field("lon", 69, "i4"),
    Field("pad_flags", 81, "u8"),  # word w, from 0, is padded if bit w + 1 is set
    Field("sem_words", 89, "u1", dims={"word": 40}, long_name="TIP words 20 and 21 of 20 minor frames, as stored"),
    Field("status_update_flags", 133, "u2", long_name="status bits that are stale", attrs=STATUS_STALE),
    Field("status_word", 135, "u2", long_name="digital B status as stored, stale bits included", attrs=STATUS),
    Field("analog_update_flags", 141, "u4", long_name="analog monitors that are stale", attrs=ANALOG_STALE),
    Field("analog_words", 145, "u1", dims={"monitor": len(MONITORS)}),
])
# fmt: on

LAST_USED_OCTET = 166
USED_PART = replace(DATA_RECORD, size=LAST_USED_OCTET)
"""A record without the zero fill at its end. A day of them stays in the processor's cache."""
ZERO_FILL = ((9, 10), (19, 28), (37, 48), (73, 80), (129, 132), (137, 140), (LAST_USED_OCTET + 1, RECORD_SIZE))
