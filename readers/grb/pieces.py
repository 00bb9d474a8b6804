"""What the index records about a piece and about a whole file, for planning and decoding to read."""

import base64
import hashlib
from typing import NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Part, Piece
from satarc.readers.packing import unpack_table

RANGE_COLUMNS, IMAGE_COLUMNS = 2, 6


class PieceDetail(TypedDict):
    """A piece holds either data, and has a `layout`, or one version of the metadata, and has a `rank`."""

    time: int
    """The product time, which data and metadata share."""
    spacecraft: int | None
    """The spacecraft ID of the frames. Packets that come without frames have none."""
    apids: list[int]
    locations: str
    """A packed table of the (start, stop) of the payloads. An image's rows go on with y, x, rows and columns."""
    columns: int
    """The width of that table."""
    digests: str
    """For each row of that table, 64 bits that identify its payloads by their content, in base64."""
    packets: str
    """A packed `PacketMap`."""
    layout: NotRequired[str]
    rank: NotRequired[str]
    """Of several versions of a product's metadata, the one whose rank sorts first is used."""
    signature: NotRequired[str]
    """Identifies the grid that an image's metadata describes. It is empty for other metadata."""
    shape: NotRequired[list[int]]
    """The rows and columns of that grid."""
    named: NotRequired[list[str]]
    """The satellites that the metadata names."""
    witness: NotRequired[bool]
    """Set by the plan on another product's metadata, which only shows the platform of the product at `time`."""


class SceneFacts(TypedDict):
    product: str
    time: str
    completeness: float
    metadata: bool


class FileFacts(TypedDict, total=False):
    link_quality: list[dict[str, int]]
    scenes: list[SceneFacts]
    kept_raw: dict[str, int]
    """The number of payloads that were kept raw, by APID and reason."""
    missing_bytes: int
    """How many of the packet bytes that a classic netCDF file declares lie beyond its end."""
    overlaps: list[list[int]]
    """For joined files: the (start, stop) ranges in which one repeats the end of the one before."""


def detail_of(item: Part | Piece) -> PieceDetail:
    return cast(PieceDetail, (item.piece if isinstance(item, Part) else item).detail)


def facts_of(part: Part) -> FileFacts:
    return cast(FileFacts, part.facts)


def is_metadata(part: Part) -> bool:
    return "rank" in detail_of(part)


def is_witness(part: Part) -> bool:
    return "witness" in detail_of(part)


def digests_of(item: Part | Piece) -> NDArray[np.uint64]:
    return np.frombuffer(base64.b64decode(detail_of(item)["digests"]), "<u8")


def pack_digests(digests: NDArray[np.uint64]) -> str:
    return base64.b64encode(digests.astype("<u8").tobytes()).decode()


def fingerprint_of(*values: object) -> str:
    """Digest plain values: numbers, text, bytes, and containers of them."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:32]


def locations_of(part: Part) -> NDArray[np.int64]:
    return unpack_table(detail_of(part)["locations"], detail_of(part)["columns"])
