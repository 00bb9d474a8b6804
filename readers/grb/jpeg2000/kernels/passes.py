"""The three coding passes over a bit-plane (T.800 D.3), for 64 code-blocks in lock step.

All the code-blocks are scanned together, in stripes of four rows (D.1). At each coefficient, a mask says which of
them have a decision to make there.
"""

import numpy as np

from satarc.readers.grb.jpeg2000.kernels import contexts, mq
from satarc.readers.grb.jpeg2000.kernels.jit import inlined, kernel
from satarc.readers.grb.jpeg2000.kernels.lanes import Mask
from satarc.readers.grb.jpeg2000.kernels.mq import Octets
from satarc.readers.grb.jpeg2000.subbands import SIDE
from satarc.readers.grb.jpeg2000.workspace import LANES, ROW

_STRIPE = 4
_SIGNIFICANCE, _SIGN, _REFINEMENT, _RUN, _UNIFORM = 0, 9, 14, 17, 18
"""The first label of each kind of context."""


@inlined
def position(y: int, x: int) -> int:
    """Return the index of a coefficient's flags. Knowing that it is not negative spares the compiler a test."""
    return ((y & SIDE - 1) + 1) * ROW + (x & SIDE - 1) + 1


@inlined
def _become_significant(data: Octets, work: np.void, plane: int, at: int, new: Mask) -> None:
    """D.3.2: a coefficient's sign follows its first one."""
    labels, flipped = contexts.of_sign(work["significant"], work["negative"], at, new)
    work["negative"][at] |= mq.decode(data, work, _SIGN, labels) ^ flipped
    work["significant"][at] |= new
    work["magnitude"][plane, at] |= new


@kernel
def _propagate(data: Octets, work: np.void, plane: int, rows: int, columns: int) -> None:
    """D.3.1: the coefficients that are not significant but have a neighbour that is."""
    significant, active = work["significant"], work["has_plane"][plane + 1]
    for top in range(0, rows, _STRIPE):
        for x in range(columns):
            for y in range(top, top + _STRIPE):
                at, inside = position(y, x), active & work["has_column"][x] & work["has_row"][y]
                coded = inside & ~significant[at] & contexts.any_neighbour(significant, at)
                work["visited"][at] = coded
                if coded:
                    labels = contexts.of_significance(significant, at, coded, work["hl"], work["hh"])
                    new = mq.decode(data, work, _SIGNIFICANCE, labels)
                    if new:
                        _become_significant(data, work, plane, at, new)


@kernel
def _refine(data: Octets, work: np.void, plane: int, rows: int, columns: int) -> None:
    """D.3.3: the coefficients that became significant in an earlier bit-plane."""
    for top in range(0, rows, _STRIPE):
        for x in range(columns):
            for y in range(top, top + _STRIPE):
                at = position(y, x)
                coded = work["significant"][at] & ~work["visited"][at]
                if coded:
                    labels = contexts.of_refinement(work["significant"], at, coded, work["refined"][at])
                    ones = mq.decode(data, work, _REFINEMENT, labels)
                    work["refined"][at] |= coded
                    work["magnitude"][plane, at] |= ones


@kernel
def _clean_up(data: Octets, work: np.void, plane: int, rows: int, columns: int) -> None:
    """D.3.4: all the other coefficients.

    A whole column of a stripe with nothing significant in or around it is a run. One decision says whether the run is
    broken, and two more at which row. Ordinary coding resumes below that row.
    """
    significant, active = work["significant"], work["has_plane"][plane]
    for top in range(0, rows, _STRIPE):
        for x in range(columns):
            in_column = active & work["has_column"][x]
            in_run = in_column & work["has_row"][top + _STRIPE - 1]
            for at in range(position(top, x) - ROW, position(top, x) + (_STRIPE + 1) * ROW, ROW):
                in_run &= ~(significant[at - 1] | significant[at] | significant[at + 1])
            broken = high = low = 0
            if in_run:
                broken = mq.decode(data, work, _RUN, (in_run,))
                if broken:
                    high = mq.decode(data, work, _UNIFORM, (broken,))
                    low = mq.decode(data, work, _UNIFORM, (broken,))
            for y in range(top, top + _STRIPE):
                at = position(y, x)
                coded = in_column & work["has_row"][y] & ~(significant[at] | work["visited"][at] | in_run)
                new = broken & (high if y & 2 else ~high) & (low if y & 1 else ~low)
                in_run &= ~new
                if coded:
                    labels = contexts.of_significance(significant, at, coded, work["hl"], work["hh"])
                    new |= mq.decode(data, work, _SIGNIFICANCE, labels)
                if new:
                    _become_significant(data, work, plane, at, new)


@kernel
def decode_planes(data: Octets, work: np.void, planes: int, rows: int, columns: int) -> None:
    """A code-block joins in at the clean-up pass of its first bit-plane. Table D.7 gives the first states."""
    for label in range(_UNIFORM + 1):
        first = 4 if label == _SIGNIFICANCE else 3 if label == _RUN else 46 if label == _UNIFORM else 0
        for lane in range(LANES):
            work["states"][label, lane] = first
    mq.start(data, work)
    for plane in range(planes - 1, -1, -1):
        if plane < planes - 1:
            _propagate(data, work, plane, rows, columns)
            _refine(data, work, plane, rows, columns)
        _clean_up(data, work, plane, rows, columns)
