"""The inverse reversible 5/3 wavelet transform (T.800 F.3), and the level shift that follows it (G.1.2).

Nothing overflows 32 bits, whatever the coefficients are. If all are below M, one dimension of lifting gives less than
the low-pass input plus 1.5 times the high-pass, so one level adds less than 5.25 M and a rounding to the largest value.
With M = 2 ** MAX_PLANES and 32 levels that stays below 2 ** 28.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.kernels.jit import inlined, kernel

Samples = NDArray[np.int32]


@inlined
def _even(low: np.int32, before: np.int32, after: np.int32) -> np.int32:
    """Equation F-5. numba widens each sum to 64 bits, and narrowing it again doubles the samples in a vector."""
    return np.int32(low - (np.int32(before + after + 2) >> 2))


@inlined
def _odd(high: np.int32, before: np.int32, after: np.int32) -> np.int32:
    """Equation F-6."""
    return np.int32(high + (np.int32(before + after) >> 1))


@kernel
def _synthesise_row(row: Samples, out: Samples) -> None:
    """HOR_SR. The row holds the low-pass half and then the high-pass, and both ends are mirrored (F.3.7)."""
    low, high = row[: (len(row) + 1) // 2], row[(len(row) + 1) // 2 :]
    if not len(high):
        out[0] = low[0]
        return
    last = len(high) - 1
    low[0] = _even(low[0], high[0], high[0])
    for n in range(last):
        low[n + 1] = _even(low[n + 1], high[n], high[n + 1])
    if len(low) > len(high):
        low[last + 1] = out[len(row) - 1] = _even(low[last + 1], high[last], high[last])
    for n in range(last):
        out[2 * n], out[2 * n + 1] = low[n], _odd(high[n], low[n], low[n + 1])
    out[2 * last], out[2 * last + 1] = low[last], _odd(high[last], low[last], low[len(low) - 1])


@kernel
def _synthesise_level(image: Samples, spare: Samples, stride: int, rows: int, columns: int) -> None:
    """2D_SR: the rows go interleaved into `spare`, and VER_SR brings them back, a whole row at a time."""
    low_rows = (rows + 1) // 2
    for y in range(rows):
        source = y // 2 + (low_rows if y & 1 else 0)
        _synthesise_row(image[source * stride :][:columns], spare[y * stride :])
    if rows == 1:
        for x in range(columns):
            image[x] = spare[x]
        return
    for parity in range(2):
        neighbours = image if parity else spare
        for y in range(parity, rows, 2):
            above, below = neighbours[abs(y - 1) * stride :], neighbours[(y + 1 if y + 1 < rows else y - 1) * stride :]
            here, out = spare[y * stride :], image[y * stride :]
            for x in range(columns):
                out[x] = _odd(here[x], above[x], below[x]) if parity else _even(here[x], above[x], below[x])


@kernel
def synthesise(
    image: Samples, spare: Samples, pixels: NDArray[np.uint16], columns: int, levels: int, depth: int, signed: int
) -> None:
    """Turn an image's coefficients into its pixels. The three arrays have the same size.

    A value outside the range of the depth is clipped, as OpenJPEG does.
    """
    rows = len(image) // columns
    for level in range(levels - 1, -1, -1):
        _synthesise_level(image, spare, columns, -(-rows >> level), -(-columns >> level))
    half = 1 << depth - 1
    lowest, highest, shift = np.int32(-half), np.int32(half - 1), 0 if signed else half
    for at in range(len(image)):
        pixels[at] = min(max(image[at], lowest), highest) + shift
