"""The three coding passes over a bit-plane (T.800 D.3), for 64 code-blocks in lock step.

All the code-blocks are scanned together, in stripes of four rows (D.1). At each coefficient, a mask says which of
them have a decision to make there.
"""

from typing import NamedTuple

import numpy as np

from satarc.readers.grb.jpeg2000.kernels import contexts, mq
from satarc.readers.grb.jpeg2000.kernels.jit import inlined, kernel
from satarc.readers.grb.jpeg2000.kernels.lanes import Lanes, Mask, all_bytes
from satarc.readers.grb.jpeg2000.kernels.mq import Octets, Registers
from satarc.readers.grb.jpeg2000.subbands import SIDE
from satarc.readers.grb.jpeg2000.workspace import ROW

_STRIPE = 4


class Coder(NamedTuple):
    """The MQ decoder, and the states of its 19 contexts by their use."""

    registers: Registers
    significance: tuple[Lanes, ...]
    sign: tuple[Lanes, ...]
    refinement: tuple[Lanes, ...]
    run: tuple[Lanes, ...]
    uniform: tuple[Lanes, ...]


@inlined
def position(y: int, x: int) -> int:
    """Return the index of a coefficient's flags. The masks prove to the compiler that it is within bounds."""
    return ((y & SIDE - 1) + 1) * ROW + (x & SIDE - 1) + 1


@inlined
def _become_significant(
    data: Octets, work: np.void, registers: Registers, states: tuple[Lanes, ...], plane: int, at: int, new: Mask
) -> tuple[Registers, tuple[Lanes, ...]]:
    """D.3.2: a coefficient's sign follows its first one."""
    labels, flipped = contexts.of_sign(work["significant"], work["negative"], at, new)
    registers, states, ones = mq.decode(data, work, registers, states, labels)
    work["negative"][at] |= ones ^ flipped
    work["significant"][at] |= new
    work["magnitude"][plane, at] |= new
    return registers, states


@inlined
def _propagate(data: Octets, work: np.void, coder: Coder, plane: int, rows: int, columns: int) -> Coder:
    """D.3.1: the coefficients that are not significant but have a neighbour that is."""
    registers, significance, sign, refinement, run, uniform = coder
    significant, active = work["significant"], work["has_plane"][plane + 1]
    for top in range(0, rows, _STRIPE):
        for x in range(columns):
            for y in range(top, top + _STRIPE):
                at, inside = position(y, x), active & work["has_column"][x] & work["has_row"][y]
                coded = inside & ~significant[at] & contexts.any_neighbour(significant, at)
                work["visited"][at] = coded
                if coded:
                    labels = contexts.of_significance(significant, at, coded, work["hl"], work["hh"])
                    registers, significance, new = mq.decode(data, work, registers, significance, labels)
                    if new:
                        registers, sign = _become_significant(data, work, registers, sign, plane, at, new)
    return Coder(registers, significance, sign, refinement, run, uniform)


@inlined
def _refine(data: Octets, work: np.void, coder: Coder, plane: int, rows: int, columns: int) -> Coder:
    """D.3.3: the coefficients that became significant in an earlier bit-plane."""
    registers, significance, sign, refinement, run, uniform = coder
    for top in range(0, rows, _STRIPE):
        for x in range(columns):
            for y in range(top, top + _STRIPE):
                at = position(y, x)
                coded = work["significant"][at] & ~work["visited"][at]
                if coded:
                    labels = contexts.of_refinement(work["significant"], at, coded, work["refined"][at])
                    registers, refinement, ones = mq.decode(data, work, registers, refinement, labels)
                    work["refined"][at] |= coded
                    work["magnitude"][plane, at] |= ones
    return Coder(registers, significance, sign, refinement, run, uniform)


@inlined
def _clean_up(data: Octets, work: np.void, coder: Coder, plane: int, rows: int, columns: int) -> Coder:
    """D.3.4: all the other coefficients.

    A whole column of a stripe with nothing significant in or around it is a run. One decision says whether the run is
    broken, and two more at which row. Ordinary coding resumes below that row.
    """
    registers, significance, sign, refinement, run, uniform = coder
    significant, active = work["significant"], work["has_plane"][plane]
    for top in range(0, rows, _STRIPE):
        for x in range(columns):
            in_column = active & work["has_column"][x]
            in_run = in_column & work["has_row"][top + _STRIPE - 1]
            for at in range(position(top, x) - ROW, position(top, x) + (_STRIPE + 1) * ROW, ROW):
                in_run &= ~(significant[at - 1] | significant[at] | significant[at + 1])
            broken = high = low = 0
            if in_run:
                registers, run, broken = mq.decode(data, work, registers, run, (in_run,))
                if broken:
                    registers, uniform, high = mq.decode(data, work, registers, uniform, (broken,))
                    registers, uniform, low = mq.decode(data, work, registers, uniform, (broken,))
            for y in range(top, top + _STRIPE):
                at = position(y, x)
                coded = in_column & work["has_row"][y] & ~(significant[at] | work["visited"][at] | in_run)
                new = broken & (high if y & 2 else ~high) & (low if y & 1 else ~low)
                in_run &= ~new
                if coded:
                    labels = contexts.of_significance(significant, at, coded, work["hl"], work["hh"])
                    registers, significance, ones = mq.decode(data, work, registers, significance, labels)
                    new |= ones
                if new:
                    registers, sign = _become_significant(data, work, registers, sign, plane, at, new)
    return Coder(registers, significance, sign, refinement, run, uniform)


@kernel
def decode_planes(data: Octets, work: np.void, planes: int, rows: int, columns: int) -> None:
    """A code-block joins in at the clean-up pass of its first bit-plane. Table D.7 gives the first states."""
    zero = all_bytes(0)
    significance = all_bytes(4), zero, zero, zero, zero, zero, zero, zero, zero
    sign, refinement = (zero, zero, zero, zero, zero), (zero, zero, zero)
    coder = Coder(mq.start(data, work), significance, sign, refinement, (all_bytes(3),), (all_bytes(46),))
    for plane in range(planes - 1, -1, -1):
        if plane < planes - 1:
            coder = _propagate(data, work, coder, plane, rows, columns)
            coder = _refine(data, work, coder, plane, rows, columns)
        coder = _clean_up(data, work, coder, plane, rows, columns)
