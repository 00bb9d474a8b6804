"""The memory in which 64 code-blocks are decoded. Its size is fixed, and each call has its own."""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.subbands import MAX_PLANES, SIDE

LANES = 64
ROW = SIDE + 2
"""A code-block's flags have a border of coefficients that are never significant."""
AREA = ROW * ROW

WORKSPACE = np.dtype(
    [
        # For each lane: the MQ decoder's registers, the states of its 19 contexts, and its place in the bytes.
        *((name, np.uint16, LANES) for name in ("a", "c", "near", "far")),
        ("count", np.int16, LANES),
        ("states", np.uint8, (19, LANES)),
        *((name, np.int64, LANES) for name in ("next", "stop", "last")),
        # One row of coefficients, column by column and then lane by lane.
        ("row", np.int32, (SIDE, LANES)),
        # From here on, a number is a mask of lanes. First, which code-blocks have each row, column and bit-plane.
        *((name, np.int64, SIDE) for name in ("has_row", "has_column")),
        ("has_plane", np.int64, MAX_PLANES + 1),
        ("hl", np.int64),
        ("hh", np.int64),
        # The flags of each coefficient. `visited` is for those coded in this plane's significance propagation pass.
        *((name, np.int64, AREA) for name in ("significant", "negative", "visited", "refined")),
        ("magnitude", np.int64, (MAX_PLANES, AREA)),
    ],
    align=True,
)


def allocate() -> NDArray[np.void]:
    """Return a workspace that begins a cache line, so that no vector lies across two."""
    memory = np.empty(WORKSPACE.itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: WORKSPACE.itemsize].view(WORKSPACE)
