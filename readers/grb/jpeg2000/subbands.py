"""The division of an image into resolutions, subbands and code-blocks (T.800 B.5 to B.7).

The coefficients of an image lie in one array of its own shape. At each level LL is at the top left, with HL to its
right, LH below it and HH opposite.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.codestream import MainHeader

SIDE = 64
"""Of a whole code-block."""
MAX_PLANES = 20
"""Of a code-block that the kernels decode. Samples of 16 bits need 18. See `wavelet` for why there is a limit."""
LL, HL, LH, HH = range(4)

SUBBAND = np.dtype([(name, np.int64) for name in ("resolution", "planes", "first_block", "down", "across")])
"""`down` and `across` count code-blocks."""
CODE_BLOCK = np.dtype(
    [(name, np.int64) for name in ("orientation", "rows", "columns", "corner", "stride", "planes", "start", "stop")]
)
"""Row y of its coefficients begins at `corner + y * stride`. The packet header gives the last three fields: the number
of coded bit-planes, and the range of its bytes."""

Table = NDArray[Any]


@lru_cache(maxsize=32)
def divide(header: MainHeader) -> tuple[Table, Table]:
    """Return the subbands and the code-blocks in the order of the packets. Neither may be changed."""
    subbands: list[tuple[int, ...]] = []
    blocks: list[tuple[int, ...]] = []
    planes = iter(header.planes)
    for resolution in range(header.levels + 1):
        rows, columns = (-(-side >> header.levels - resolution) for side in (header.rows, header.columns))
        low_rows, low_columns = (-(-rows // 2), -(-columns // 2)) if resolution else (rows, columns)
        for orientation in (HL, LH, HH) if resolution else (LL,):
            ys = range(low_rows, rows, SIDE) if orientation in (LH, HH) else range(0, low_rows, SIDE)
            xs = range(low_columns, columns, SIDE) if orientation in (HL, HH) else range(0, low_columns, SIDE)
            subbands.append((resolution, next(planes), len(blocks), len(ys), len(xs)))
            for y in ys:
                for x in xs:
                    shape = min(SIDE, ys.stop - y), min(SIDE, xs.stop - x)
                    blocks.append((orientation, *shape, y * header.columns + x, header.columns, 0, 0, 0))
    return np.array(subbands, SUBBAND), np.array(blocks, CODE_BLOCK)
