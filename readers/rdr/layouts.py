"""The records of a granule (JPSS 474-00448-02-09, section 4.1), and the packets that are decoded."""

import re
from typing import NamedTuple

from satarc.readers.layout import Field, Layout
from satarc.readers.times import MILLISECOND, SECOND

STATIC_HEADER = Layout(
    size=72,
    byte_order=">",
    fields=[
        Field("satellite", 0, "S4"),
        Field("sensor", 4, "S16"),
        Field("typeID", 20, "S16"),
        Field("numAPIDs", 36, "u4"),
        Field("apidListOffset", 40, "u4"),
        Field("pktTrackerOffset", 44, "u4"),
        Field("apStorageOffset", 48, "u4"),
        Field("nextPktPos", 52, "u4"),
        Field("startBoundary", 56, "i8"),
        Field("endBoundary", 64, "i8"),
    ],
)
HEADER_NAMES = re.compile(rb"[A-Z][A-Z0-9]{2}[\0 ](?:[A-Z][ -~\0]{15}){2}")
"""The satellite, sensor and type. To find a header in other bytes, it takes the two numbers after them too."""
STATIC_HEADER_PATTERN = re.compile(HEADER_NAMES.pattern + rb"\0\0..\0\0.[^\0]", re.DOTALL)
APID_ENTRY = Layout(
    size=32,
    byte_order=">",
    fields=[
        Field("name", 0, "S16"),
        Field("value", 16, "u4"),
        Field("pktTrackerStartIndex", 20, "u4"),
        Field("pktsReserved", 24, "u4"),
        Field("pktsReceived", 28, "u4"),
    ],
)
# The document omits this table. It is as NASA's RT-STPS writes it.
TRACKER = Layout(
    size=24,
    byte_order=">",
    fields=[
        Field("obsTime", 0, "i8"),
        Field("sequenceNumber", 8, "i4"),
        Field("size", 12, "i4"),
        Field("offset", 16, "i4"),
        Field("fillPercent", 20, "i4"),
    ],
)
UNUSED_SLOT = -1


def _time_code(prefix: str, at: int) -> list[Field]:
    return [Field(f"{prefix}day", at, "u2"), Field(f"{prefix}ms", at + 2, "u4"), Field(f"{prefix}us", at + 6, "u2")]


TIMED_HEADER = Layout(size=14, byte_order=">", fields=_time_code("", 6))

# The diary's layout is that of LASP's libera_utils, and is confirmed by real NOAA-20 packets.
_XYZ = {"xyz": 3}
DIARY_PACKET = Layout(
    size=71,
    byte_order=">",
    fields=[
        Field("spacecraft_id", 14, "u1", long_name="spacecraft identifier"),
        *_time_code("ephemeris_", 15),
        Field("position", 23, "f4", dims=_XYZ, units="m", long_name="Earth-fixed position at ephemeris_time"),
        Field("velocity", 35, "f4", dims=_XYZ, units="m s-1", long_name="Earth-fixed velocity at ephemeris_time"),
        *_time_code("attitude_", 47),
        Field(
            "quaternion",
            55,
            "f4",
            dims={"xyzw": 4},
            units="1",
            long_name="rotation from the body frame to J2000 at attitude_time, scalar last",
        ),
    ],
)

SAMPLES = 660
SAMPLE_INTERVAL = 10 * MILLISECOND
DEGREES_PER_COUNT = 0.0054932  # Fitted to the gimbal angles of NASA Langley's CER_BDS_NOAA20-FM6_Edition1.
# The layout follows SatDump's reader for the CERES on Aqua. No real JPSS packet has confirmed it.
SCAN_PACKET = Layout(
    size=6994,
    byte_order=">",
    fields=[
        Field("identification_words", 14, "u2", dims={"identification_word": 5}, long_name="identification, as sent"),
        Field(
            "record_words", 24, "u2", dims={"sample": SAMPLES, "record_word": 5}, long_name="sample records, as sent"
        ),
        Field("status_words", 6624, "u2", dims={"status_word": 185}, long_name="instrument status, as sent"),
    ],
)
HOUSEKEEPING_PACKET = Layout(
    size=256, byte_order=">", fields=[Field("words", 14, "u2", dims={"word": 121}, long_name="housekeeping, as sent")]
)

CALIBRATION_APID, SCIENCE_APID, DIARY_APID = 147, 149, 11


class PacketType(NamedTuple):
    """The packets of one product."""

    apids: tuple[int, ...]
    layout: Layout
    period: int
    """The usual time from one packet to the next."""


SCIENCE, DIAGNOSTIC, TELEMETRY = "ceres-science", "ceres-diagnostic", "ceres-telemetry"
DIARY, OTHER = "jpss-diary", "jpss-packets"
PACKET_TYPES = {
    SCIENCE: PacketType((CALIBRATION_APID, SCIENCE_APID), SCAN_PACKET, SAMPLES * SAMPLE_INTERVAL),
    DIAGNOSTIC: PacketType((150,), SCAN_PACKET, SAMPLES * SAMPLE_INTERVAL),
    TELEMETRY: PacketType((146,), HOUSEKEEPING_PACKET, SAMPLES * SAMPLE_INTERVAL),
    DIARY: PacketType((DIARY_APID,), DIARY_PACKET, SECOND),
}
