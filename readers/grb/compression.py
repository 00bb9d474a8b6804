"""The three ways in which a payload's data is packed: not at all, as JPEG 2000, or with SZIP."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.choice import ReadAhead

NONE, JPEG2000, SZIP = range(3)
MAX_FRAGMENT_PIXELS = 32 << 20
SZIP_PARAMETERS = {"options_mask": 168, "pixels_per_block": 8, "bits_per_pixel": 8, "pixels_per_scanline": 8}
SZIP_PREFIX = 4

_SZIP_EXTRA_BYTES = 16
_SIZ = struct.Struct(">4s4x8IH3B")
_MAX_CODESTREAM_TILES = 4096


class UnreadablePayload(Exception):
    """A payload passed its CRCs but does not hold what it should. The message completes "because"."""


class Decompressed(NamedTuple):
    octets: bytes
    slack: int = 0
    """How many bytes at the end may be the decompressor's and not the sender's."""

    def fits(self, size: int) -> bool:
        return 0 <= len(self.octets) - size <= self.slack


def decompress(compression: int, packed: bytes, prefix: int = SZIP_PREFIX) -> Decompressed:
    """Undo no compression or SZIP, whose parameters are those that CSPP Geo GRB uses."""
    if compression == NONE:
        return Decompressed(packed)
    if compression != SZIP:
        raise UnreadablePayload(f"compression {compression} is not known for this kind of data")
    import imagecodecs

    try:
        # With a reference sample in every block of eight, SZIP cannot reach a ratio of six.
        octets = bytes(imagecodecs.szip_decode(packed[prefix:], *SZIP_PARAMETERS.values(), out=8 * len(packed) + 64))
    except (imagecodecs.SzipError, ValueError) as error:
        raise UnreadablePayload(f"its SZIP data does not decode ({error})") from None
    data = Decompressed(octets, _SZIP_EXTRA_BYTES)
    for size in (int.from_bytes(packed[:prefix], "little"), int.from_bytes(packed[:prefix], "big")):
        if size and data.fits(size):
            return Decompressed(octets[:size])
    return data


def codestream_shape(codestream: bytes) -> tuple[int, int]:
    """Read the rows and columns from a JPEG 2000 header, and refuse what would be costly to decode."""
    codestream = codestream[max(codestream.find(b"\xff\x4f\xff\x51", 0, 512), 0) :][: _SIZ.size]
    if len(codestream) < _SIZ.size or not codestream.startswith(b"\xff\x4f\xff\x51"):
        raise UnreadablePayload("it does not start as a JPEG 2000 codestream")
    _, right, bottom, left, top, tile_width, tile_height, _, _, components, depth, *steps = _SIZ.unpack(codestream)
    rows, columns = bottom - top, right - left
    if components != 1 or depth & 0x7F > 15 or steps != [1, 1] or min(rows, columns, tile_width, tile_height) < 1:
        raise UnreadablePayload("its JPEG 2000 image is not one plane of up to 16 bits")
    if (
        rows * columns > MAX_FRAGMENT_PIXELS
        or -(-right // tile_width) * -(-bottom // tile_height) > _MAX_CODESTREAM_TILES
    ):
        raise UnreadablePayload(f"its JPEG 2000 image of {rows:,} x {columns:,} is over the limit of pixels or tiles")
    return rows, columns


def _unpacked_rows(compression: int, packed: bytes, row_size: int) -> NDArray[np.uint8]:
    """No SZIP image has been seen, so the length decides whether it has the prefix that generic data has."""
    for prefix in (SZIP_PREFIX, 0):
        try:
            data = decompress(compression, packed, prefix)
        except UnreadablePayload:
            if not prefix:
                raise
            continue
        rows = len(data.octets) // row_size
        if rows and data.fits(rows * row_size):
            return np.frombuffer(data.octets, np.uint8, rows * row_size).reshape(rows, row_size)
    raise UnreadablePayload("its pixels do not make whole rows of the block")


def plane_shape(compression: int, packed: bytes, width: int) -> tuple[int, int]:
    if compression == JPEG2000:
        return codestream_shape(packed)
    return len(_unpacked_rows(compression, packed, 2 * width)), width


def decode_plane(compression: int, packed: bytes, shape: tuple[int, int], kind: str, ahead: ReadAhead) -> NDArray[Any]:
    """Return pixels that must not be changed. Plain ones have the type `kind`; a codestream declares its own."""
    if compression != JPEG2000:
        pixels = _unpacked_rows(compression, packed, shape[1] * np.dtype(kind).itemsize).view(kind)[: shape[0]]
    elif codestream_shape(packed) != shape:
        raise UnreadablePayload("its flags and its pixels differ in size")
    elif (decoded := ahead.get(packed)) is not None:
        pixels = decoded
    else:
        is_plain = len(packed) < 4096 and shape[0] * shape[1] <= 2 << 20
        pixels = (_decode_plain_codestream if is_plain else _decode_codestream)(packed)
    if pixels.shape != shape:
        raise UnreadablePayload("it decodes to another size than its header gives")
    return pixels


def _decode_codestream(codestream: bytes) -> NDArray[Any]:
    import imagecodecs

    try:
        return np.asarray(imagecodecs.jpeg2k_decode(codestream, numthreads=1))
    except (imagecodecs.Jpeg2kError, ValueError, NotImplementedError) as error:
        raise UnreadablePayload(f"its JPEG 2000 data does not decode ({error})") from None


# Blocks of space, and flags that are all good, have the same few codestreams over and over.
_decode_plain_codestream = lru_cache(maxsize=16)(_decode_codestream)
