"""The products and their options, and which Block 11 goes to which."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from satarc.readers.contract import Options, Product
from satarc.readers.quicklook import Quicklook
from satarc.readers.times import DAY, HOUR

_REAL = "Checked on six scans of a real GOES-10 capture (version 1, side 2, yaw-flipped, IMC on)"
_NO_SAMPLE = "No real Block 11 was available. The layout follows the format document, word for word."
_OVERSAMPLING = 28 / 16
"""Lines are 28 microradians apart, and pixels 16."""
_SOUNDER_MAP = Quicklook("map", "brightness_temperature counts", colours="inferno", at={"channel": 7})
_WAVELENGTHS = {1: "visible", 2: "3.9 um", 3: "6.5 or 6.75 um", 4: "10.7 um", 5: "12.0 um", 6: "13.3 um"}


def _channel(number: int) -> Product:
    return Product(
        name=f"gvar-imager-c{number}",
        title=f"GOES imager channel {number} ({_WAVELENGTHS[number]}) from GVAR",
        summary=(
            "Frames of visible counts, with the coefficients that calibrate each line."
            if number == 1
            else "Frames of infrared counts, radiance and brightness temperature, with latitude and longitude."
        ),
        instrument="GOES Imager",
        period=HOUR,
        version=3,
        evidence="built files" if number == 6 else "real files",
        evidence_note=(
            "No real capture with this channel was available. Counts match built files that other decoders read alike, "
            "and temperatures match NOAA's tables."
            if number == 6
            else f"{_REAL}. Versions 2 and 3, narrow frames, IMC off and scrambled streams are checked on built files."
        ),
        derivable=("lonlat", "radiance", "reflectance") if number == 1 else (),
        options=("visible_correction",) if number == 1 else ("counts_only",),
        quicklook=(
            Quicklook("image", "radiance counts", colours="gray", aspect=_OVERSAMPLING)
            if number == 1
            else Quicklook("image", "brightness_temperature counts", colours="gray_r", aspect=_OVERSAMPLING)
        ),
    )


CHANNELS = {number: _channel(number) for number in _WAVELENGTHS}
BLOCK_0_PRODUCT = Product(
    name="gvar-block0",
    title="GOES imager scan documentation (GVAR Block 0)",
    summary="The status, time tags, geometry, orbit and attitude, grid points and calibration terms of each scan.",
    instrument="GOES Imager",
    period=HOUR,
    version=2,
    evidence="real files",
    evidence_note=f"{_REAL}. The words for the eighth infrared detector follow the format document alone.",
    quicklook="none",
)


class BlockKind(NamedTuple):
    product: Product
    product_id: int
    """What the block's header calls it."""
    tag: str
    """The field that dates a record. Without one, the time of sending does."""

    @property
    def table(self) -> str:
        return self.product.name.removeprefix("gvar-")


def _kind(name: str, product_id: int, tag: str, title: str, summary: str, period: int = DAY) -> BlockKind:
    instrument = "GOES Sounder" if "sounder" in name else "GOES Imager" if "imager" in name else "GOES ground system"
    product = Product(
        name=f"gvar-{name}",
        title=f"{instrument} {title} from GVAR",
        summary=summary,
        instrument=instrument,
        period=period,
        version=2,
        evidence="spec only",
        evidence_note=_NO_SAMPLE,
        quicklook=_SOUNDER_MAP if name == "sounder" else "none",
    )
    return BlockKind(product, product_id, tag)


_COMPENSATION = "compensation terms", "Samples of the scan mirror's position, motion compensation and servo errors."
_TELEMETRY = "telemetry statistics", "Two-minute statistics and alarms of the instrument's temperatures and supplies."
_ECAL = "electronic calibration", "The response of each detector's electronics to 16 input levels."
_SPACELOOK = "spacelooks", "Statistics and raw samples of the views of space."
_BLACKBODY = "blackbody views", "Statistics and raw samples of the views of the blackbody."
_CALIBRATION = "calibration coefficients", "The ground system's infrared calibration, with its alarms and limits."
_NLUT = "normalisation tables", "The look-up tables that remove stripes from the visible channel."
_STAR = "star senses", "Star crossings, with the samples in which they were found."
_FACTORY = "factory coefficients", "The nadir, detector offsets and laboratory calibration of GOES-12 and later."
_SOUNDER_DOC = "scan documentation", "The status, geometry, orbit and attitude and factory terms of each scan."
_SOUNDER = "soundings", "Counts, radiance and brightness temperature of 19 channels and 4 detectors, sample by sample."
_TEXT = "text messages", "Messages from the operators to GVAR's users."

FILL, SOUNDER_DOC, SOUNDER, FACTORY = 1, 32, 35, 49
KINDS = {
    7: _kind("compensation-imager", 8, "ttasi", *_COMPENSATION, HOUR),
    14: _kind("compensation-sounder", 8, "ttasi", *_COMPENSATION, HOUR),
    21: _kind("telemetry-imager", 9, "tftssi", *_TELEMETRY),
    22: _kind("spacelook-imager", 15, "fttshbi", *_SPACELOOK),
    25: _kind("calibration-imager", 17, "tircoc", *_CALIBRATION),
    26: _kind("ecal-imager", 14, "fhdfei", *_ECAL),
    28: _kind("blackbody-imager", 16, "fttbhbi", *_BLACKBODY),
    31: _kind("nlut-imager", 18, "", *_NLUT),
    SOUNDER_DOC: _kind("doc-sounder", 6, "tscls", *_SOUNDER_DOC, HOUR),
    SOUNDER: _kind("sounder", 7, "arrival", *_SOUNDER, HOUR),
    37: _kind("telemetry-sounder", 9, "tftsss", *_TELEMETRY),
    38: _kind("spacelook-sounder", 15, "ttfsds", *_SPACELOOK),
    41: _kind("calibration-sounder", 17, "tircalccs", *_CALIBRATION),
    42: _kind("ecal-sounder", 14, "tfecals", *_ECAL),
    44: _kind("blackbody-sounder", 16, "fttbhbs", *_BLACKBODY),
    47: _kind("nlut-sounder", 18, "", *_NLUT),
    FACTORY: _kind("factory-imager", 20, "", *_FACTORY),
    50: _kind("text-gimtacs", 11, "", *_TEXT),
    52: _kind("text-sps", 12, "", *_TEXT),
    59: _kind("star-imager", 19, "cdastarint", *_STAR),
    61: _kind("star-sounder", 19, "scdastarint", *_STAR),
}
"""By the data identity in word 3 of the block (Table 3-8)."""
TEXTS = (50, 52)
SAMPLED = (7, 14, SOUNDER)
"""Their blocks hold several records, each with a time of its own."""
BLOCK_0_KIND = BlockKind(BLOCK_0_PRODUCT, 3, "tched")

PRODUCTS = (*CHANNELS.values(), BLOCK_0_PRODUCT, *(kind.product for kind in KINDS.values()))


class GvarOptions(Options):
    visible_correction: Literal["none", "published"] | Annotated[float, Field(gt=0, lt=10)] = Field(
        "none",
        description='The post-launch factor for the imager\'s visible radiance and reflectance: "none", "published" '
        "for NOAA's value on the day, or a number.",
    )
    counts_only: bool = Field(
        False, description="Leave radiance, temperature, latitude and longitude out of the imager's infrared channels."
    )
