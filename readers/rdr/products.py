"""The products, and the reader's options."""

from typing import Annotated, Any, Literal, get_args

import pydantic

from satarc.readers.contract import Options, Product
from satarc.readers.quicklook import Quicklook
from satarc.readers.rdr.layouts import DIAGNOSTIC, DIARY, OTHER, SAMPLE_INTERVAL, SAMPLES, SCIENCE, TELEMETRY
from satarc.readers.times import DAY, HOUR

Channel = Literal["shortwave", "longwave", "total"]


CHANNELS: tuple[Channel, ...] = get_args(Channel)
SPACE_CLAMP = "space_clamp"


class SlowMode(Options):
    share: float = pydantic.Field(ge=0, le=0.2, description="The slow mode's share of the signal.")
    time_constant: float = pydantic.Field(gt=0, le=1, description="Its time constant, in seconds.")


class RdrOptions(Options):
    """The choices that no real CERES packet has settled yet, and the constants that only the user can supply."""

    packet_time_sample: Literal["last", "first"] = pydantic.Field(
        "last", description="The sample of a CERES scan that the packet's time marks."
    )
    bit_order: Literal["lsb_first", "msb_first"] = pydantic.Field(
        "lsb_first", description="The end of each 16-bit word from which a CERES record's 12-bit fields fill it."
    )
    channel_order: tuple[Channel, Channel, Channel] = pydantic.Field(
        ("shortwave", "longwave", "total"), description="The order of the radiometer channels in a CERES record."
    )
    angle_order: Literal["elevation_first", "azimuth_first"] = pydantic.Field(
        "elevation_first", description="The order of the gimbal angles in a CERES record."
    )
    azimuth_sense: Literal["right_handed", "left_handed"] = pydantic.Field(
        "right_handed", description="How a growing azimuth turns the scan plane about the body's +Z (nadir) axis."
    )
    elevation_lag: float = pydantic.Field(
        0.024905, ge=0, le=1, description="Seconds by which a footprint trails the elevation gimbal's reading."
    )
    gains: dict[Channel, Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]] = pydantic.Field(
        {}, description="Your own gain of each CERES channel, in W m-2 sr-1 a count, for `--derive space_clamp`."
    )
    slow_mode: dict[Channel, SlowMode] = pydantic.Field(
        {}, description="Your own `share` and `time_constant` of each channel's slow mode, for `--derive space_clamp`."
    )

    @pydantic.model_serializer(mode="wrap")
    def _without_empty_tables(self, serialise: pydantic.SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A store is rebuilt when its recorded settings change, so constants that were never given are not recorded."""
        return {name: value for name, value in serialise(self).items() if value != {}}

    @pydantic.field_validator("channel_order")
    @classmethod
    def _each_once(cls, order: tuple[Channel, ...]) -> tuple[Channel, ...]:
        if len(set(order)) < len(order):
            raise ValueError("name each of shortwave, longwave and total once")
        return order

    @property
    def first_sample(self) -> int:
        """The time of a scan's first sample, counted from the packet's time."""
        return -(SAMPLES - 1) * SAMPLE_INTERVAL if self.packet_time_sample == "last" else 0


_NO_REAL_PACKET = "No real RDR file and no real CERES packet was available, so the packet's layout is not confirmed."

PRODUCTS = (
    Product(
        name=SCIENCE,
        title="CERES radiometer counts, geolocated",
        summary="Scans of 660 samples: uncalibrated radiometer counts, gimbal angles, footprints and zenith angles.",
        instrument="CERES",
        period=DAY,
        version=2,
        evidence="built files",
        evidence_note=(
            f"{_NO_REAL_PACKET} The footprints match NASA's own, given real NOAA-20 gimbal angles and diary values "
            "in cross-track mode. The space clamp has never met a real count."
        ),
        derivable=(SPACE_CLAMP,),
        options=tuple(RdrOptions.model_fields),
        quicklook=Quicklook("map", "total_counts", colours="inferno"),
    ),
    Product(
        name=DIAGNOSTIC,
        title="CERES diagnostic packets",
        summary="The time, sequence count and raw words of each diagnostic packet.",
        instrument="CERES",
        period=DAY,
        version=2,
        evidence="built files",
        evidence_note=_NO_REAL_PACKET,
        quicklook="none",
    ),
    Product(
        name=TELEMETRY,
        title="CERES housekeeping packets",
        summary="The time, sequence count and raw words of each housekeeping packet.",
        instrument="CERES",
        period=DAY,
        version=2,
        evidence="built files",
        evidence_note=_NO_REAL_PACKET,
        quicklook="none",
    ),
    Product(
        name=DIARY,
        title="JPSS spacecraft ephemeris and attitude",
        summary="The spacecraft's position, velocity and attitude, once a second.",
        instrument="spacecraft diary",
        period=DAY,
        version=2,
        evidence="real files",
        evidence_note=(
            "Checked on real NOAA-20 packets. The same layout is assumed for other satellites, and the HDF5 "
            "container is checked on built files only."
        ),
        quicklook=Quicklook(
            "series", "position", across="xyz", labels=("x", "y", "z"), quantity="Earth-fixed position"
        ),
    ),
    Product(
        name=OTHER,
        title="JPSS packets, undecoded",
        summary="The time, APID, sequence count and bytes of every packet that belongs to no other product.",
        instrument="JPSS",
        period=HOUR,
        version=2,
        evidence="spec only",
        evidence_note="No real ATMS, CrIS, VIIRS or OMPS packet was available; the CCSDS headers alone are read.",
        on_request=True,
        quicklook="none",
    ),
)
BY_NAME = {product.name: product for product in PRODUCTS}
