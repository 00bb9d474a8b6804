"""Packet headers and their tag trees (T.800 B.9 and B.10), for one layer and one precinct in each resolution.

This is the only kernel that takes lengths from the bytes. It vouches for every code-block that it passes on: its bytes
lie within the packets, it has at most `MAX_PLANES` bit-planes, and none of its coding passes is missing.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.kernels.jit import kernel
from satarc.readers.grb.jpeg2000.subbands import MAX_PLANES, Table

Octets = NDArray[np.uint8]
Integers = NDArray[np.int64]

_NEXT, _OCTET, _BITS_LEFT, _DOUBTFUL = range(4)
"""The fields of a cursor in the packets."""
_MAX_LENGTH_BITS = 24


@kernel
def _next_octet(data: Octets, cursor: Integers) -> None:
    """B.10.1: the byte after 0xFF begins with a stuffed zero. Past the end there are only zeros."""
    cursor[_BITS_LEFT] = 7 if cursor[_OCTET] == 0xFF else 8
    cursor[_OCTET] = data[cursor[_NEXT]] if cursor[_NEXT] < len(data) else 0
    cursor[_DOUBTFUL] |= cursor[_OCTET] >> cursor[_BITS_LEFT]
    cursor[_NEXT] += 1


@kernel
def _bits(data: Octets, cursor: Integers, count: int) -> int:
    value = 0
    for _ in range(count):
        if not cursor[_BITS_LEFT]:
            _next_octet(data, cursor)
        cursor[_BITS_LEFT] -= 1
        value = value << 1 | cursor[_OCTET] >> cursor[_BITS_LEFT] & 1
    return value


@kernel
def _tag(data: Octets, cursor: Integers, tree: Integers, down: int, across: int, y: int, x: int, limit: int) -> int:
    """B.10.2: return a leaf's value, or `limit` if it is at least that.

    The levels of the tree lie one after another, each in the shape of the leaves. A node holds twice the least value
    that it can still have, plus one once that is known to be its value.
    """
    root = 0
    while 1 << root < max(down, across):
        root += 1
    value = 0
    for level in range(root, -1, -1):
        node = (level * down + (y >> level)) * across + (x >> level)
        value, known = max(value, tree[node] >> 1), tree[node] & 1
        while value < limit and not known:
            known = _bits(data, cursor, 1)
            value += 1 - known
        tree[node] = value << 1 | known
    return value


@kernel
def _passes(data: Octets, cursor: Integers) -> int:
    """Table B.4: each field that is all ones is followed by another."""
    passes = 1
    for width in (1, 1, 2, 5, 7):
        field = _bits(data, cursor, width)
        passes += field
        if field != (1 << width) - 1:
            break
    return passes


@kernel
def _length(data: Octets, cursor: Integers, passes: int) -> int:
    """B.10.7.1: the width of the field is 3 + log2(passes), and one more for each leading one."""
    width = 3
    while passes >> width - 2:
        width += 1
    while width <= _MAX_LENGTH_BITS and _bits(data, cursor, 1):
        width += 1
    return _bits(data, cursor, width) if width <= _MAX_LENGTH_BITS else 0


@kernel
def _read_subband(data: Octets, cursor: Integers, subband: np.void, blocks: Table, trees: Integers) -> None:
    """B.10.8. Leave each code-block's length in its `stop`."""
    down, across = subband["down"], subband["across"]
    for node in range(len(trees)):
        trees[node] = 0
    inclusion, zero_planes = trees[: len(trees) // 2], trees[len(trees) // 2 :]
    for y in range(down):
        for x in range(across):
            if _tag(data, cursor, inclusion, down, across, y, x, 1):
                continue
            planes = subband["planes"] - _tag(data, cursor, zero_planes, down, across, y, x, subband["planes"])
            passes = _passes(data, cursor)
            length = _length(data, cursor, passes)
            if not 0 < planes <= MAX_PLANES or passes != 3 * planes - 2 or not length:
                cursor[_DOUBTFUL] = 1
                return
            block = blocks[subband["first_block"] + y * across + x]
            block["planes"], block["stop"] = planes, length


@kernel
def read_packets(data: Octets, subbands: Table, blocks: Table, cursor: Integers, trees: Integers) -> bool:
    """Complete `blocks`, and say whether the packets are within the profile and fill `data` exactly.

    `cursor` is four zeros. `trees` is room for two tag trees: 20 numbers for each code-block, since a subband is at
    most 512 code-blocks wide and so a tree has at most 10 levels.
    """
    for last in range(0, len(subbands), 3):
        first = max(last - 2, 0)
        cursor[_OCTET] = cursor[_BITS_LEFT] = 0
        if _bits(data, cursor, 1):
            for number in range(first, last + 1):
                _read_subband(data, cursor, subbands[number], blocks, trees)
        if cursor[_OCTET] == 0xFF:
            _next_octet(data, cursor)
        stop = subbands[last + 1]["first_block"] if last + 1 < len(subbands) else len(blocks)
        for number in range(subbands[first]["first_block"], stop):
            block = blocks[number]
            block["start"] = cursor[_NEXT]
            block["stop"] += cursor[_NEXT]
            cursor[_NEXT] = block["stop"]
    return bool(cursor[_NEXT] == len(data) and not cursor[_DOUBTFUL])
