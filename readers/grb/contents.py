"""What a payload holds. The index and the decoders both ask here, so they cannot disagree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb import apids, compression, layouts
from satarc.readers.grb.compression import Decompressed, UnreadablePayload
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.packets import EPOCH
from satarc.readers.grb.framing.payloads import GENERIC, IMAGE, IMAGE_WITH_DQF, Payload
from satarc.readers.grb.layouts import GENERIC_HEADER, IMAGE_HEADER, SPEC, SPEC_GENERIC_HEADER
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.times import HOUR, SECOND

FLOWN = "flown"
MAX_REPORT_OFFSET = HOUR
"""How far a report's own time may lie from its product's."""


@dataclass(frozen=True)
class PayloadContent:
    product: str
    time: int


@dataclass(frozen=True)
class ImageFragment(PayloadContent):
    y: int
    x: int
    shape: tuple[int, int]
    compression: int
    counts: bytes
    flags: bytes


@dataclass(frozen=True)
class Metadata(PayloadContent):
    document: NcmlDocument
    signature: str


@dataclass(frozen=True)
class InstrumentReport(PayloadContent):
    layout: str
    record: bytes
    observed: int
    position: int = 0
    """Its place in the product, if it has no time of its own to tell it from the others."""


@dataclass(frozen=True)
class LightningUnit(PayloadContent):
    layout: str
    table: str
    number: int
    columns: dict[str, NDArray[Any]]


@dataclass(frozen=True)
class VerbatimFile(PayloadContent):
    """An INFO file under its name, or a whole payload that is kept raw, under the reason why."""

    label: str
    data: bytes


def read(payload: Payload) -> PayloadContent:
    try:
        return _read(payload)
    except UnreadablePayload as reason:
        return VerbatimFile("grb-raw", payload.time or payload.sent, str(reason), payload.data)


def _read(payload: Payload) -> PayloadContent:
    apid, time = payload.apid, payload.time
    if time is None:
        raise UnreadablePayload("it has no product time that can be true")
    if payload.variant in (IMAGE, IMAGE_WITH_DQF) and apid in apids.IMAGES:
        return _fragment(payload, time)
    if payload.variant != GENERIC or apid not in apids.GENERIC:
        raise UnreadablePayload(f"no product is known for this APID with payload variant {payload.variant}")
    data = compression.decompress(payload.data[0], payload.data[GENERIC_HEADER:])
    if apid in apids.METADATA:
        product, document = apids.METADATA[apid].product, NcmlDocument(data.octets)
        signature = grids.described(product, document).signature if grids.is_image(product) else ""
        return Metadata(product, time, document, signature)
    number = int.from_bytes(payload.data[layouts.DATA_UNIT_COUNT])
    if apid in apids.REPORTS:
        return _report(apids.REPORTS[apid].product, time, number, data)
    if apid == apids.INFO:
        return _info(time, data.octets)
    return _lightning(layouts.GLM_TABLES[apid], time, number, data)


def _fragment(payload: Payload, time: int) -> ImageFragment:
    if len(payload.data) <= IMAGE_HEADER.size:
        raise UnreadablePayload("it is too short to hold an image")
    packing, _, _, _, row, x, y, _, width, flags_at = IMAGE_HEADER.unpack_from(payload.data)
    split = IMAGE_HEADER.size + flags_at if payload.variant == IMAGE_WITH_DQF else len(payload.data)
    counts, flags = payload.data[IMAGE_HEADER.size : split], payload.data[split:]
    y += int.from_bytes(row)
    shape = compression.plane_shape(packing, counts, max(width, 1))
    if max(y + shape[0], x + shape[1]) > grids.MAX_SIDE:
        raise UnreadablePayload(f"it lies beyond the limit of {grids.MAX_SIDE:,} rows and columns")
    return ImageFragment(apids.IMAGES[payload.apid].product, time, y, x, shape, packing, counts, flags)


def _after_either_header(data: Decompressed) -> tuple[Decompressed, Decompressed]:
    """The 2013 guide's generic header ends in four more bytes than the flown one. Only its own layouts may have it."""
    return data, Decompressed(data.octets[SPEC_GENERIC_HEADER - GENERIC_HEADER :], data.slack)


def _report(product: str, time: int, number: int, whole: Decompressed) -> InstrumentReport:
    for name, layout in layouts.report_layouts()[product].items():
        if name == SPEC:
            plain, longer = _after_either_header(whole)
            for data, position in (plain, number), (longer, int.from_bytes(whole.octets[:4])):
                if data.fits(layout.size):
                    return InstrumentReport(product, time, name, data.octets[: layout.size], time, position)
        elif whole.fits(layout.size):
            record = whole.octets[: layout.size]
            fields = layout.read(record)
            for field in layouts.REPORT_TIMES[product]:
                for seconds in fields[field].ravel().tolist():
                    if abs(EPOCH + seconds * SECOND - time) < MAX_REPORT_OFFSET:
                        return InstrumentReport(product, time, name, record, EPOCH + round(seconds * SECOND))
            raise UnreadablePayload("the report has no time within an hour of its product's")
    raise UnreadablePayload(f"no layout of {product} has {len(whole.octets):,} bytes")


def _lightning(table: str, time: int, number: int, whole: Decompressed) -> LightningUnit:
    count = int.from_bytes(whole.octets[:8], "little")
    for layout in layouts.GLM_RECORDS[table]:
        if whole.fits(8 + count * layout.size):
            records = layout.read(whole.octets[8 : 8 + count * layout.size])
            return LightningUnit("glm", time, FLOWN, table, number, {f.name: records[f.name] for f in layout.fields})
    # Whole rows of an unknown size must not be read as the guide's columns just because the lengths happen to agree.
    if 0 < count < len(whole.octets) - 8 and (len(whole.octets) - 8) % count == 0:
        raise UnreadablePayload(f"no layout of GLM {table} records has {(len(whole.octets) - 8) // count:,} bytes")
    # The guide does not say which of its tables goes on which APID, but their rows differ in length.
    for data in _after_either_header(whole):
        count = int.from_bytes(data.octets[:4], "little")
        for name, layout in layouts.GLM_SPEC_COLUMNS.items():
            if data.fits(4 + count * layout.size):
                columns = {
                    f.name: np.frombuffer(data.octets, f"<{f.kind}", count, 4 + count * f.at) for f in layout.fields
                }
                return LightningUnit("glm", time, SPEC, name, number, columns)
    raise UnreadablePayload(f"its count and length fit no layout of GLM {table} records")


def _info(time: int, octets: bytes) -> VerbatimFile:
    octets = octets.removeprefix(bytes(SPEC_GENERIC_HEADER - GENERIC_HEADER))
    if not octets or octets[0] >= len(octets):
        raise UnreadablePayload("it is shorter than the file name that it announces")
    name = "".join(chr(byte) if 32 <= byte < 127 else f"%{byte:02X}" for byte in octets[1 : 1 + octets[0]])
    return VerbatimFile("grb-info", time, name, octets[1 + octets[0] :])
