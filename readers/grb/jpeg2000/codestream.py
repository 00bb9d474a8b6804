"""The marker segments of a codestream (T.800 Annex A), as far as the broadcast's profile goes.

The profile is that of the real fragments: one component of up to 16 bits in one tile at the origin, one layer in LRCP
order, the largest precincts, code-blocks of 64 x 64 in the default style, and the reversible 5/3 wavelet without
quantisation. Nothing here reports an error. What is not exactly so is left to OpenJPEG, which decodes or refuses it.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

MAX_PIXELS = 8 << 20
"""Bounds the memory for coefficients, which take four bytes a pixel."""
MAX_LEVELS = 32

_PRECINCT_SIDE = 1 << 15
_SOC_SIZ = struct.Struct(">8s8IHBBB")
_SOC_SIZ_START = bytes.fromhex("ff4f ff51 0029 0000")
_COD = struct.Struct(">9sB4s")
_COD_START = bytes.fromhex("ff52 000c 00 00 0001 00")
"""Table A.12: no precinct sizes, SOP or EPH; LRCP; one layer; no component transform."""
_COD_END = bytes.fromhex("04 04 00 01")
"""Table A.15: code-blocks of 64 x 64; none of the optional styles; the 5/3 wavelet."""
_QCD = struct.Struct(">2sHB")
_SOT_SOD = struct.Struct(">6sI4s")
_SOT_START = bytes.fromhex("ff90 000a 0000")
_SOT_END = bytes.fromhex("00 01 ff93")
"""Table A.5: the first tile-part of one. SOD follows at once."""
_QCD_MARKER, _COM_MARKER, _EOC_MARKER = b"\xff\x5c", b"\xff\x64", b"\xff\xd9"


class MainHeader(NamedTuple):
    rows: int
    columns: int
    depth: int
    signed: bool
    levels: int
    planes: tuple[int, ...]
    """M_b of equation E-2 for each subband: the most bit-planes that its code-blocks can have."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"{'i' if self.signed else 'u'}{1 if self.depth <= 8 else 2}")


class Codestream(NamedTuple):
    header: MainHeader
    packets: memoryview


def parse(data: bytes) -> Codestream | None:
    """Return None for a codestream outside the profile."""
    try:
        return _parse(data)
    except struct.error:
        return None


def _parse(data: bytes) -> Codestream | None:
    start, columns, rows, *tiling, components, precision, x_step, y_step = _SOC_SIZ.unpack_from(data)
    depth = (precision & 0x7F) + 1
    if start != _SOC_SIZ_START or tiling != [0, 0, columns, rows, 0, 0] or (components, x_step, y_step) != (1, 1, 1):
        return None
    if depth > 16 or not 0 < rows * columns <= MAX_PIXELS or max(rows, columns) > _PRECINCT_SIDE:
        return None
    at = _SOC_SIZ.size

    start, levels, end = _COD.unpack_from(data, at)
    if (start, end) != (_COD_START, _COD_END) or levels > MAX_LEVELS:
        return None
    at += _COD.size

    marker, length, style = _QCD.unpack_from(data, at)
    subbands, guard_bits, quantisation = 3 * levels + 1, style >> 5, style & 0x1F
    if marker != _QCD_MARKER or length != 3 + subbands or quantisation:
        return None
    planes = tuple(guard_bits + (step >> 3) - 1 for step in struct.unpack_from(f"{subbands}B", data, at + _QCD.size))
    at += 2 + length

    while data.startswith(_COM_MARKER, at):
        (length,) = struct.unpack_from(">H", data, at + 2)
        if length < 4:
            return None
        at += 2 + length

    start, length, end = _SOT_SOD.unpack_from(data, at)
    if (start, end) != (_SOT_START, _SOT_END) or length <= _SOT_SOD.size or data[at + length :] != _EOC_MARKER:
        return None
    header = MainHeader(rows, columns, depth, precision >= 0x80, levels, planes)
    return Codestream(header, memoryview(data)[at + _SOT_SOD.size : at + length])
