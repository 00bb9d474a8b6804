"""What no real CERES packet has settled, as settings."""

from typing import Literal

from pydantic import Field, field_validator

from satarc.readers.contract import Options
from satarc.readers.rdr.layouts import SAMPLE_INTERVAL, SAMPLES

Channel = Literal["shortwave", "longwave", "total"]


class RdrOptions(Options):
    packet_time_sample: Literal["last", "first"] = Field(
        "last", description="The sample of a CERES scan that the packet's time marks."
    )
    bit_order: Literal["lsb_first", "msb_first"] = Field(
        "lsb_first", description="The end of each 16-bit word from which a CERES record's 12-bit fields fill it."
    )
    channel_order: tuple[Channel, Channel, Channel] = Field(
        ("shortwave", "longwave", "total"), description="The order of the radiometer channels in a CERES record."
    )
    angle_order: Literal["elevation_first", "azimuth_first"] = Field(
        "elevation_first", description="The order of the gimbal angles in a CERES record."
    )
    azimuth_sense: Literal["right_handed", "left_handed"] = Field(
        "right_handed", description="How a growing azimuth turns the scan plane about the body's +Z (nadir) axis."
    )
    elevation_lag: float = Field(
        0.024905, ge=0, le=1, description="Seconds by which a footprint trails the elevation gimbal's reading."
    )

    @field_validator("channel_order")
    @classmethod
    def _each_once(cls, order: tuple[Channel, ...]) -> tuple[Channel, ...]:
        if len(set(order)) < len(order):
            raise ValueError("name each of shortwave, longwave and total once")
        return order

    @property
    def first_sample(self) -> int:
        """The time of a scan's first sample, counted from the packet's time."""
        return -(SAMPLES - 1) * SAMPLE_INTERVAL if self.packet_time_sample == "last" else 0
