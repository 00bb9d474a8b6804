"""Packed files put together with `struct`, from the tables of the file definitions and not from the reader's layouts.

A row is (variable, struct code, count). A code of "t" is a 2-byte integer scaled by 10.
"""

import struct
from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

START = datetime.fromisoformat("2004-02-29T10:00:00")


def rows(text):
    return [(name, code[-1], int(code[:-1] or 1)) for name, code in (word.split(":") for word in text.split())]


class Table(NamedTuple):
    product: str
    suffix: str
    mode: str
    scan: str
    region: str
    size: int
    """Of a record: the field sums, worked out apart from the rows."""
    record: str
    cell: str = ""
    cells: int = 0
    once: str = ""


WHEN = "doy:h time_stored:i"
OPTICS = "detector:B slit:B"
MIRROR = "mirrorstartposition:h mirrornadirposition:h"
DARK = "darkcountpixels:4H backgroundpixels:21H"
RATES = "input_rate:I output_rate:I"
COLORS = "radiancedata:5f calibrationerror:5t counterror:5t"
LIMB = f"""dqi:B backgroundstaratpixel:B tangentpointlatitude:f tangentpointlongitude:f tangentpointaltitude:f
    zenithangle:f ra:f dec:f {COLORS}"""
PLACE = "geomaglat:f geomaglon:f geographlat:f geographlon:f"
IN_SCAN = "along_track_angle:f across_track_index:h dqi:B"
PIXEL = f"time_stored:i {PLACE} piercepointalt:f {IN_SCAN}"
PROFILE = f"{WHEN} {PLACE} profile_altitude:f tangentpointaltitude:f {IN_SCAN}"
QEUV = "qeuv:f qeuv_uncertainty:T qeuv_present:B"
SIZES = "along_track_pixel_size:f across_track_pixel_size:26f pixel_size_scaling:f"
BOUNDARIES = " ".join(
    f"{curve}_geographic_latitude:{n}f {curve}_geographic_longitude:{n}f "
    f"{curve}_geomagnetic_latitude:{n}f {curve}_geomagnetic_longitude:{n}f"
    for curve, n in [
        ("proton_boundary_actual", 500),
        ("proton_boundary_model", 122),
        ("mixed_boundary_actual", 500),
        ("mixed_boundary_model", 122),
    ]
)


def retrieved(*names, count=1):
    return " ".join(f"{name}:{count}f {name}_uncertainty:{count}t" for name in names)


# fmt: off
TABLES = {table.product: table for table in [
    Table("guvi-l1a-imaging-packed", "L1A", "Imaging", "None", "N/A", 62 + 81_748,
          f"{WHEN} {OPTICS} {MIRROR} {DARK}", f"counts:70f decompression_error:70t {RATES}", 191),
    Table("guvi-l1a-static-packed", "L1A", "Static Imaging", "None", "N/A", 59 + 82_512,
          f"{WHEN} {OPTICS} mirror_step_position:B {DARK}",
          f"fine_time:f counts:70f decompression_error:70t {RATES}", 191),
    Table("guvi-l1a-spect-packed", "L1A", "Spectrograph", "None", "N/A", 67 + 14_784,
          f"{WHEN} {OPTICS} mirror_step_position:B {RATES} {DARK}", "counts:176f decompression_error:176t", 14),
    Table("guvi-l1b-disk-packed", "L1B", "Imaging", "Disk", "N/A", 62 + 109_074, f"{WHEN} {OPTICS} {MIRROR} {DARK}",
          f"dqi:B piercepointlatitude:f piercepointlongitude:f {COLORS}", 159 * 14),
    Table("guvi-l1b-limb-packed", "L1B", "Imaging", "Limb", "N/A", 62 + 29_568,
          f"{WHEN} {OPTICS} {MIRROR} {DARK}", LIMB, 32 * 14),
    Table("guvi-l1b-static-packed", "L1B", "Static Imaging", "None", "N/A", 58 + 166_552, f"{WHEN} {OPTICS} {DARK}",
          """fine_time:f dqi:14B backgroundstaratpixel:14B ra:14f dec:14f tangentpointlatitude:14f
          tangentpointlongitude:14f tangentpointaltitude:14f radiancedata:70f calibrationerror:70t counterror:70t""",
          191),
    Table("guvi-l1c-disk-packed", "L1C", "Imaging", "Disk", "N/A", 8 + 119 * 146, f"{WHEN} {OPTICS}",
          f"""radiancedata:10f systematicerror:10f statisticalerror:10f dataregion:B {PLACE} piercepointalt:f
          solarzenithangle:f dqi:B""", 119),
    Table("guvi-l1c-limb-packed", "L1C", "Imaging", "Limb", "N/A", 118 + 29_568,
          f"{WHEN} {OPTICS} {MIRROR} pixelfov:14f {DARK}", LIMB, 32 * 14),
    Table("guvi-l1c-spect-packed", "L1C", "Spectrograph", "None", "N/A", 9870 + 14 * 1093,
          f"mirror_position:f {OPTICS} {RATES} wavelengths:2464f",
          """time_stored:i counts:176f counts_error:176t dqi:B geographlat:f geographlon:f geomaglat:f geomaglon:f
          tangentpointaltitude:f ra:f dec:f along_track_angle:f""", 14),
    Table("guvi-l2b-day-disk-packed", "L2B", "Imaging", "Disk", "Day", 37,
          f"{PIXEL} {retrieved('on2')}", once=f"{QEUV} {SIZES} {BOUNDARIES}"),
    Table("guvi-l2b-night-disk-packed", "L2B", "Imaging", "Disk", "Night", 37,
          f"{PIXEL} {retrieved('tec')}", once=f"{SIZES} {BOUNDARIES}"),
    Table("guvi-l2b-aurora-disk-packed", "L2B", "Imaging", "Disk", "Aurora", 61,
          f"""{PIXEL} {retrieved('energy_flux', 'mean_energy', 'peak_height', 'column_ionization_rate')}
          {retrieved('peak_column_density')}""", once=f"{SIZES} {BOUNDARIES}"),
    Table("guvi-l2b-day-limb-packed", "L2B", "Imaging", "Limb", "Day", 1837,
          f"{PROFILE} {retrieved('o_density', 'n2_density', 'o2_density', count=100)}",
          once=f"{QEUV} {SIZES} altitude_grid:100f"),
    Table("guvi-l2b-night-limb-packed", "L2B", "Imaging", "Limb", "Night", 637,
          f"{PROFILE} {retrieved('edp', count=100)}", once=f"{SIZES} altitude_grid:100f"),
    Table("guvi-support-housekeeping", "ghskp", "Imaging", "None", "N/A", 109,
          f"""time_stored:i significant_events:w system_status:w error_counter:B sis_status:w {MIRROR}
          detector_1_hv_setting:B detector_2_hv_setting:B reference_voltage:f ecu_5v_voltage:f
          sis_housing_temperature:f sis_electronics_temperature:f sis_scan_mirror_temperature:f fpe_1_temperature:f
          fpe_2_temperature:f hvps_1_temperature:f hvps_2_temperature:f ecu_power_board_temperature:f
          ecu_chassis_temperature:f scan_motor_current:f detector_1_hv_monitor:f detector_2_hv_monitor:f
          detector_1_current:f detector_2_current:f detector_1_input_rate:I detector_2_input_rate:I output_rate:I
          integration_count_min:I integration_count_max:I darkcountpixels:4H"""),
    Table("guvi-support-pointing", "pL2B_supportdata", "Imaging", "Disk", "Day", 60,
          """time_stored:i satellite_earth_radius:f satellite_solar_zenith_angle:f satellite_solar_azimuth_angle:f
          satellite_lunar_zenith_angle:f satellite_lunar_azimuth_angle:f point_latitude:f point_longitude:f
          point_altitude:f point_local_solar_time:f point_earth_radius:f point_solar_zenith_angle:f
          point_solar_azimuth_angle:f point_lunar_zenith_angle:f point_lunar_azimuth_angle:f"""),
]}
# fmt: on


def header(table, order, size, start, stop, *, version=9, revision=1, orbit=12_345, is_named=True):
    number = {2026: "H", 2030: "I"}[size]
    codes = f"256s 256s 33s 6s 3H 6s 65s 6s 256s 256s 256s 81s 14s 14s 14s 2{number} 15s 5s 9s 3H 256s 133s 33s"
    name = f"GUVI_v{version:03}r{revision:02}_{start:%Y%j}_REV{orbit}.{table.suffix}" if is_named else ""
    values = [
        *("A title", "A type", "JHU/APL", "TIMED", version, revision, 2, "01.02", "Software", "02.03", "", "", ""),
        *(name, "2009001000000", f"{start:%Y%j%H%M%S}", f"{stop:%Y%j%H%M%S}", orbit, 0),
        *(table.mode, table.scan, table.region, 25, 0, 0, "", "", "Binary"),
        *(120.5, 131.25, "Final", 2.0, 3.0, "Estimated", 15.0),
    ]
    encoded = [value.encode() if isinstance(value, str) else value for value in values]
    data = struct.pack(f"{order}{codes} 2f 10s 2f 10s f", *encoded)
    assert len(data) == size
    return data


class Built(NamedTuple):
    head: bytes
    records: list
    times: list
    values: dict
    """By variable: what a user should see, flattened."""

    @property
    def data(self):
        return self.head + b"".join(self.records)


def build(product, order=">", size=2030, *, count=3, start=START, step=15, given=None, **in_header):
    """Every value differs from its neighbours. `given` sets some, as a function of (record, place in the field)."""
    table, values, serial = TABLES[product], defaultdict(list), 0

    def pack(table_rows, record, time):
        nonlocal serial
        parts = []
        for name, code, length in table_rows:
            numbers, serial = range(serial, serial + length), serial + length
            # The high bits of a quality word would mark the values as invalid.
            modulus = 13 if name == "dqi" else {"B": 61, "f": 701, "T": 701}.get(code, 30_011)
            stored = [n * 7 % modulus / 8 if code in "fT" else n * 7 % modulus for n in numbers]
            if name == "doy":
                stored = [time.timetuple().tm_yday]
            elif name == "time_stored":
                stored = [(time - time.replace(hour=0, minute=0, second=0, microsecond=0)) // timedelta(milliseconds=1)]
            if given and name in given:
                stored = [given[name](record, len(values[name]) + place) for place in range(length)]
            values[name] += [value / 10 for value in stored] if code in "tT" else stored
            plain = {"t": "h", "T": "f", "w": "H"}.get(code, code)
            parts.append(struct.pack(f"{'>' if code == 'w' else order}{length}{plain}", *stored))
        return b"".join(parts)

    times = [start + timedelta(seconds=step * number) for number in range(count)]
    head = header(table, order, size, start, times[-1] + timedelta(seconds=step), **in_header)
    head += pack(rows(table.once), 0, start)
    record, cell = rows(table.record), rows(table.cell)
    records = [
        b"".join([pack(record, number, time), *(pack(cell, number, time) for _ in range(table.cells))])
        for number, time in enumerate(times)
    ]
    assert {len(record) for record in records} == {table.size}
    return Built(head, records, times, values)


OVERLAY_ARRAYS = [
    f"{curve}_{frame}_{axis}"
    for curve in ("ground_track", "sunward_boundary", "antisunward_boundary", "terminator")
    for frame, axis in [
        ("geographic", "latitude"),
        ("geographic", "longitude"),
        ("geomagnetic", "latitude"),
        ("geomagnetic", "longitude"),
    ]
]


def overlay_entry(order, seconds):
    """Array k holds 5k - 40 + i/4 at point i."""
    arrays = [5 * k - 40 + i / 4 for k in range(16) for i in range(len(seconds))]
    return struct.pack(f"{order}i{17 * len(seconds)}f", int(seconds[0]), *arrays, *seconds)
