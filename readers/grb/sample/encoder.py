"""The sending side, for samples, tests and benchmarks: payloads into packets, frames and BBFrames."""

import binascii
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from fastcrc import crc8
from numpy.typing import NDArray

from satarc.readers.ccsds import FIRST, IDLE_APID, LAST, SEQUENCE_MODULUS
from satarc.readers.grb import ncml
from satarc.readers.grb.compression import JPEG2000, NONE, SZIP, SZIP_PARAMETERS
from satarc.readers.grb.framing import bbframes, frames
from satarc.readers.grb.framing.frames import COUNT_MODULUS, IDLE_CHANNEL, ZONE_SIZE
from satarc.readers.grb.framing.packets import EPOCH
from satarc.readers.grb.framing.payloads import GENERIC, IMAGE_WITH_DQF
from satarc.readers.grb.layouts import IMAGE_HEADER
from satarc.readers.times import DAY, MILLISECOND, SECOND

PIECE = 1188
OPERATIONAL = 2

Declaration = tuple[str, NDArray[Any] | np.generic | str, Mapping[str, Any]]
"""A variable's shape, its values or only its numpy type, and its attributes."""


class Message(NamedTuple):
    apid: int
    variant: int
    data: bytes
    sent: int
    channel: int = frames.RIGHT_HAND


def compress(data: bytes, compression: int) -> bytes:
    import imagecodecs

    if compression != SZIP:
        return data
    return struct.pack("<I", len(data)) + bytes(imagecodecs.szip_encode(data, *SZIP_PARAMETERS.values()))


def generic(apid: int, time: int, data: bytes, number: int = 0, compression: int = NONE) -> Message:
    header = struct.pack(">BII8xI", compression, *divmod(time - EPOCH, SECOND), number)
    return Message(apid, GENERIC, header + compress(data, compression), time)


def plane(pixels: NDArray[Any], compression: int = JPEG2000) -> bytes:
    """Pack int16 counts or uint8 flags."""
    import imagecodecs

    if compression != JPEG2000:
        return compress(pixels.astype(pixels.dtype.newbyteorder("<")).tobytes(), compression)
    biased = pixels.view(np.uint16) ^ np.uint16(0x8000) if pixels.dtype == np.int16 else pixels
    return bytes(
        imagecodecs.jpeg2k_encode(np.ascontiguousarray(biased), codecformat="j2k", reversible=True, numthreads=1)
    )


def fragment(
    apid: int,
    time: int,
    box: tuple[int, int, int, int],
    counts: bytes,
    flags: bytes,
    compression: int = JPEG2000,
    row: int = 0,
) -> Message:
    """`box` is the block's y, x, rows and columns, and `row` the fragment's first row in it."""
    y, x, rows, columns = box
    header = IMAGE_HEADER.pack(
        compression, *divmod(time - EPOCH, SECOND), 0, row.to_bytes(3), x, y, rows, columns, len(counts)
    )
    return Message(apid, IMAGE_WITH_DQF, header + counts + flags, time)


def document(lengths: Mapping[str, int], attrs: Mapping[str, Any], variables: Mapping[str, Declaration]) -> bytes:
    names = {np.dtype(kind): name for name, kind in reversed(ncml.TYPES.items())}

    def words(values: Any) -> str:
        return " ".join(map(str, np.ravel(values)))

    def describe(parent: ElementTree.Element, attrs: Mapping[str, Any]) -> None:
        for name, value in attrs.items():
            kind = names.get(np.asarray(value).dtype, "string")
            ElementTree.SubElement(parent, "attribute", name=name, value=words(value), type=kind)

    root = ElementTree.Element("netcdf", xmlns="http://www.unidata.ucar.edu/namespaces/netcdf/ncml-2.2")
    for name, length in lengths.items():
        ElementTree.SubElement(root, "dimension", name=name, length=str(length))
    describe(root, attrs)
    for name, (shape, values, own) in variables.items():
        kind = names.get(np.dtype(values) if isinstance(values, str) else values.dtype, "string")
        element = ElementTree.SubElement(root, "variable", name=name, type=kind, shape=shape)
        describe(element, own)
        if not isinstance(values, str):
            ElementTree.SubElement(element, "values").text = words(values)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))


def packets(messages: Iterable[Message], first_count: int = 0, assembler: int = 0) -> Iterator[tuple[int, bytes]]:
    """Yield each packet with its virtual channel."""
    counts: dict[int, int] = defaultdict(lambda: first_count)
    for apid, variant, data, sent, channel in messages:
        day, microseconds = divmod(sent - EPOCH, DAY)
        secondary = struct.pack(">HIH", day, microseconds // MILLISECOND, variant << 6 | assembler << 4 | OPERATIONAL)
        for at in range(0, len(data), PIECE):
            piece = data[at : at + PIECE]
            flags = FIRST * (at == 0) | LAST * (at + PIECE >= len(data))
            primary = struct.pack(">3H", 0x800 | apid, flags << 14 | counts[apid] % SEQUENCE_MODULUS, len(piece) + 11)
            counts[apid] += 1
            yield channel, primary + secondary + piece + zlib.crc32(primary + secondary + piece).to_bytes(4)


def cadu(spacecraft: int, channel: int, count: int, pointer: int, zone: bytes) -> bytes:
    header = (1 << 14 | spacecraft << 6 | channel).to_bytes(2) + (count % COUNT_MODULUS).to_bytes(3) + b"\x40"
    frame = header + pointer.to_bytes(2) + zone
    return bbframes.MARKER + frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2)


def cadus(
    sent: Iterable[tuple[int, bytes]], spacecraft: int = 80, first_count: int = 0, idle_every: int = 24
) -> Iterator[bytes]:
    zones: dict[int, bytes] = defaultdict(bytes)
    pointers: dict[int, int] = {}
    counts: dict[int, int] = defaultdict(lambda: first_count)

    def send(channel: int, packet: bytes) -> Iterator[bytes]:
        pointers.setdefault(channel, len(zones[channel]))
        zones[channel] += packet
        while len(zones[channel]) >= ZONE_SIZE:
            zone, zones[channel] = zones[channel][:ZONE_SIZE], zones[channel][ZONE_SIZE:]
            yield cadu(spacecraft, channel, counts[channel], pointers.pop(channel, frames.NO_HEADER), zone)
            counts[channel] += 1
            if (counts[channel] - first_count) % idle_every == 0:
                yield cadu(0, IDLE_CHANNEL, 0, frames.ONLY_IDLE_DATA, bytes(ZONE_SIZE))

    for channel, packet in sent:
        yield from send(channel, packet)
    for channel in [channel for channel, zone in zones.items() if zone]:
        size = (-len(zones[channel]) - 7) % ZONE_SIZE + 7
        yield from send(channel, struct.pack(">3H", IDLE_APID, 0xC000, size - 7).ljust(size, b"\0"))


def baseband(stream: bytes, size: int = bbframes.QPSK_SIZE, used: int | None = None) -> Iterator[bytes]:
    """Yield BBFrames, of which `used` bytes are data."""
    used = used or size - bbframes.HEADER_SIZE
    for at in range(0, len(stream), used):
        data = stream[at : at + used]
        header = struct.pack(">B3xH3x", 0x71, len(data) * 8)
        yield (header + bytes([crc8.dvb_s2(header)]) + data).ljust(size, b"\0")
