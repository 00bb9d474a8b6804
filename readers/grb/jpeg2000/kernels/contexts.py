"""The contexts of the decisions (T.800 Tables D.1 to D.4), for 64 code-blocks at once.

A flag of a coefficient, such as its significance, is one mask: an integer with a bit for each code-block. So a row of
a table becomes a few logical operations. Each function returns a mask for each context, in the order of their labels.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.kernels.jit import inlined
from satarc.readers.grb.jpeg2000.kernels.lanes import Mask
from satarc.readers.grb.jpeg2000.workspace import ROW

Flags = NDArray[np.int64]


@inlined
def any_neighbour(significant: Flags, at: int) -> Mask:
    above = significant[at - ROW - 1] | significant[at - ROW] | significant[at - ROW + 1]
    below = significant[at + ROW - 1] | significant[at + ROW] | significant[at + ROW + 1]
    return int(above | significant[at - 1] | significant[at + 1] | below)


@inlined
def of_significance(significant: Flags, at: int, coded: Mask, hl: Mask, hh: Mask) -> tuple[Mask, ...]:
    """Table D.1. `h2` means at least two significant horizontal neighbours, and so on for vertical and diagonal."""
    left, right, up, down = significant[at - 1], significant[at + 1], significant[at - ROW], significant[at + ROW]
    h1, h2, v1, v2 = left | right, left & right, up | down, up & down
    hv1, hv2 = h1 | v1, h2 | v2 | h1 & v1
    # The column for HL is that for LL and LH with horizontal and vertical exchanged.
    swap1, swap2 = (h1 ^ v1) & hl, (h2 ^ v2) & hl
    h1, h2, v1, v2 = h1 ^ swap1, h2 ^ swap2, v1 ^ swap1, v2 ^ swap2

    left, right = significant[at - ROW - 1], significant[at - ROW + 1]
    above1, above2 = left | right, left & right
    left, right = significant[at + ROW - 1], significant[at + ROW + 1]
    below1, below2 = left | right, left & right
    d1, d2, d3 = above1 | below1, above2 | below2 | above1 & below1, above2 & below1 | above1 & below2

    plain, diagonal = coded & ~hh, coded & hh
    h_is_1, h_is_0, hv_is_0 = plain & h1 & ~h2, plain & ~h1, plain & ~hv1
    d_is_2, d_is_1, d_is_0 = diagonal & d2 & ~d3, diagonal & d1 & ~d2, diagonal & ~d1
    return (
        coded & ~hv1 & ~d1,
        hv_is_0 & d1 & ~d2 | d_is_0 & hv1 & ~hv2,
        hv_is_0 & d2 | d_is_0 & hv2,
        h_is_0 & v1 & ~v2 | d_is_1 & ~hv1,
        h_is_0 & v2 | d_is_1 & hv1 & ~hv2,
        h_is_1 & ~v1 & ~d1 | d_is_1 & hv2,
        h_is_1 & ~v1 & d1 | d_is_2 & ~hv1,
        h_is_1 & v1 | d_is_2 & hv1,
        plain & h2 | diagonal & d3,
    )


@inlined
def _contribution(significant: Flags, negative: Flags, one: int, other: int) -> tuple[Mask, Mask]:
    """Table D.2: return where two opposite neighbours contribute 1, and where -1."""
    plus = significant[one] ^ negative[one] | significant[other] ^ negative[other]
    minus = negative[one] | negative[other]
    return plus & ~minus, minus & ~plus


@inlined
def of_sign(significant: Flags, negative: Flags, at: int, coded: Mask) -> tuple[tuple[Mask, ...], Mask]:
    """Table D.3, for labels 9 to 13. Also return its XORbit."""
    h_plus, h_minus = _contribution(significant, negative, at - 1, at + 1)
    v_plus, v_minus = _contribution(significant, negative, at - ROW, at + ROW)
    h, v = h_plus | h_minus, v_plus | v_minus
    opposed = h_plus ^ v_plus
    contexts = coded & ~h & ~v, coded & ~h & v, coded & h & v & opposed, coded & h & ~v, coded & h & v & ~opposed
    return contexts, coded & (h_minus | v_minus & ~h)


@inlined
def of_refinement(significant: Flags, at: int, coded: Mask, refined: Mask) -> tuple[Mask, ...]:
    """Table D.4, for labels 14 to 16."""
    first, near = coded & ~refined, any_neighbour(significant, at)
    return first & ~near, first & near, coded & refined
