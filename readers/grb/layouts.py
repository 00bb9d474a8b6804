"""The records inside payloads: the image header, GLM's tables, and the reports of EXIS, SEISS and MAG."""

import struct
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from satarc.readers.grb.apids import GLM_EVENTS, GLM_FLASHES, GLM_GROUPS
from satarc.readers.layout import Field, Layout

SPEC = "spec2013"
GENERIC_HEADER, SPEC_GENERIC_HEADER = 21, 25
DATA_UNIT_COUNT = slice(17, 21)
# GOES-R PUG volume 4, confirmed on a real broadcast.
# Compression, seconds, microseconds, block count, row offset, x, y, the block's height and width, DQF offset.
IMAGE_HEADER = struct.Struct(">BIIH3s5I")
SECONDS = "seconds since 2000-01-01 12:00:00"


def _packed(*fields: tuple[str, str], without: str = "\0") -> Layout:
    placed, at = [], 0
    for name, kind in fields:
        if without not in name:
            placed.append(Field(name, at, kind))
            at += int(kind[1:])
    return Layout(size=at, byte_order="<", fields=placed)


_EVENT = (
    ("event_id", "u4"),
    ("event_time_offset", "u2"),
    ("event_lat", "u2"),
    ("event_lon", "u2"),
    ("event_energy", "u2"),
    ("event_parent_group_id", "u4"),
)
_GROUP = (
    ("group_id", "u4"),
    ("group_time_offset", "u2"),
    ("group_frame_time_offset", "u2"),
    ("group_lat", "f4"),
    ("group_lon", "f4"),
    ("group_area", "u2"),
    ("group_energy", "u2"),
    ("group_parent_flash_id", "u2"),
    ("group_quality_flag", "u2"),
)
_FLASH = (
    ("flash_id", "u2"),
    ("flash_time_offset_of_first_event", "u2"),
    ("flash_time_offset_of_last_event", "u2"),
    ("flash_frame_time_offset_of_first_event", "u2"),
    ("flash_frame_time_offset_of_last_event", "u2"),
    ("flash_lat", "f4"),
    ("flash_lon", "f4"),
    ("flash_area", "u2"),
    ("flash_energy", "u2"),
    ("flash_quality_flag", "u2"),
)
GLM_TABLES = {GLM_EVENTS: "event", GLM_GROUPS: "group", GLM_FLASHES: "flash"}
# As flown (CSPP Geo GRB, SatDump): rows after a u64 count. The frame times came in October 2018.
GLM_RECORDS = {
    "event": (_packed(*_EVENT),),
    "group": (_packed(*_GROUP), _packed(*_GROUP, without="frame")),
    "flash": (_packed(*_FLASH), _packed(*_FLASH, without="frame")),
}
# Tables 3.2.2-2, -4 and -6 of the 2013 guide, under the flown names: columns after a u32 count.
GLM_SPEC_COLUMNS = {
    "event": _packed(
        ("event_id", "u4"),
        ("event_time_offset", "f8"),
        ("event_lat", "f4"),
        ("event_lon", "f4"),
        ("event_energy", "f4"),
        ("event_parent_group_id", "u4"),
        ("event_quality_flag", "u1"),
    ),
    "group": _packed(
        ("group_id", "u4"),
        ("group_time_offset_of_first_event", "f8"),
        ("group_time_offset_of_last_event", "f8"),
        ("group_lat", "f4"),
        ("group_lon", "f4"),
        ("group_area", "f4"),
        ("group_energy", "f4"),
        ("group_parent_flash_id", "u4"),
        ("group_event_count", "u4"),
        ("group_first_event_id", "u4"),
        ("group_quality_flag", "u1"),
    ),
    "flash": _packed(
        ("flash_id", "u4"),
        ("flash_time_offset_of_first_event", "f8"),
        ("flash_time_offset_of_last_event", "f8"),
        ("flash_lat", "f4"),
        ("flash_lon", "f4"),
        ("flash_area", "f4"),
        ("flash_energy", "f4"),
        ("flash_group_count", "u4"),
        ("flash_first_group_id", "u4"),
        ("flash_quality_flag", "u1"),
    ),
}

# The fields that say when a report was observed. The first value that is not fill is its time.
REPORT_TIMES = {
    "exis-xrs": ("time",),
    "exis-euv": ("time",),
    "seiss-ehis": ("ELF_StartStopTime", "PEC_StartStopTime", "HCR_StartStop_Time"),
    "seiss-mpsl": ("L1a_SciData_TimeStamp",),
    "seiss-mpsh": ("L1a_SciData_TimeStamp",),
    "seiss-sgps": ("L1a_SciData_TimeStamp",),
    "mag": ("IB_time", "OB_time"),
}


class _Row(NamedTuple):
    name: str
    offset: str
    kind: str
    dims: str = ""
    units: str = ""
    fill: str = ""

    def field(self) -> Field:
        return Field(
            self.name,
            int(self.offset),
            self.kind,
            dims={name: int(size) for name, size in (dim.split("=") for dim in self.dims.split())},
            long_name=self.name.replace("_", " "),
            units=SECONDS if self.units == "time" else self.units,
            attrs={"_FillValue": (float if self.kind[0] == "f" else int)(self.fill)} if self.fill else {},
        )


@cache
def report_layouts() -> dict[str, dict[str, Layout]]:
    """Return each product's layouts by name, the oldest flown one first."""
    layouts: dict[str, dict[str, Layout]] = {product: {} for product in REPORT_TIMES}
    for section in files(__package__).joinpath("tables", "report_layouts.tsv").read_text().split("\n\n")[1:]:
        heading, *lines = section.splitlines()
        product, name, size = heading.strip("[]").split()
        fields = [_Row(*line.split("\t")).field() for line in lines]
        layouts[product][name] = Layout(size=int(size), byte_order="<", fields=fields)
    return layouts
