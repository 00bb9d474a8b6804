"""Putting code-blocks into lanes, and taking their coefficients out again (T.800 E.1.2: no quantisation)."""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.kernels import lanes
from satarc.readers.grb.jpeg2000.kernels.jit import inlined, kernel
from satarc.readers.grb.jpeg2000.kernels.mq import Octets
from satarc.readers.grb.jpeg2000.kernels.passes import decode_planes, position
from satarc.readers.grb.jpeg2000.subbands import HH, HL, MAX_PLANES, SIDE, Table
from satarc.readers.grb.jpeg2000.workspace import LANES, ROW


@kernel
def _prepare(work: np.void, blocks: Table) -> tuple[int, int, int]:
    """Return the most bit-planes, rows and columns of any of the code-blocks."""
    for number in range(SIDE):
        work["has_row"][number] = work["has_column"][number] = 0
    for plane in range(MAX_PLANES + 1):
        work["has_plane"][plane] = 0
    for lane in range(LANES):
        work["next"][lane] = work["stop"][lane] = 0
    planes = rows = columns = hl = hh = 0
    for lane in range(len(blocks)):
        block, bit = blocks[lane], 1 << lane
        work["next"][lane], work["stop"][lane] = block["start"], block["stop"]
        for y in range(block["rows"]):
            work["has_row"][y] |= bit
        for x in range(block["columns"]):
            work["has_column"][x] |= bit
        for plane in range(block["planes"]):
            work["has_plane"][plane] |= bit
        hl |= bit if block["orientation"] == HL else 0
        hh |= bit if block["orientation"] == HH else 0
        planes, rows, columns = max(planes, block["planes"]), max(rows, block["rows"]), max(columns, block["columns"])
    work["hl"], work["hh"] = hl, hh
    # The last stripe may reach three rows past the last, and its neighbours one more.
    used = min(rows + 5, ROW) * ROW
    for at in range(used):
        work["significant"][at] = work["negative"][at] = work["visited"][at] = work["refined"][at] = 0
    for plane in range(planes):
        for at in range(used):
            work["magnitude"][plane, at] = 0
    return planes, rows, columns


@inlined
def _assemble(work: np.void, planes: int, at: int, out: NDArray[np.int32]) -> None:
    """Turn the masks of one position's bits and sign into a number for each lane, a byte at a time."""
    for first in range(0, LANES, lanes.WIDTH):
        value = zero = lanes.all_integers(0)
        for lowest in range(planes - 1 & ~7, -1, -8):
            octet = lanes.all_bytes(0)
            for plane in range(lowest, min(lowest + 8, planes)):
                is_set = lanes.truths_of(work["magnitude"][plane, at], first)
                octet = lanes.where(is_set, lanes.either(octet, 1 << plane - lowest), octet)
            value = lanes.append_byte(value, octet)
        is_negative = lanes.truths_of(work["negative"][at], first)
        lanes.store(out, first, lanes.where(is_negative, lanes.subtract(zero, value), value))


@kernel
def _collect(work: np.void, blocks: Table, planes: int, rows: int, columns: int, out: NDArray[np.int32]) -> None:
    row = work["row"]
    for y in range(rows):
        for x in range(columns):
            _assemble(work, planes, position(y, x), row[x])
        for lane in range(len(blocks)):
            block = blocks[lane]
            if y < block["rows"]:
                target = out[block["corner"] + y * block["stride"] :]
                for x in range(block["columns"]):
                    target[x] = row[x, lane]


@kernel
def decode_blocks(data: Octets, blocks: Table, work: np.void, coefficients: NDArray[np.int32]) -> None:
    """Decode code-blocks that `read_packets` has passed. It is quickest when neighbours in the table are alike."""
    for first in range(0, len(blocks), LANES):
        group = blocks[first : first + LANES]
        planes, rows, columns = _prepare(work, group)
        decode_planes(data, work, planes, rows, columns)
        _collect(work, group, planes, rows, columns, coefficients)
