"""Telling a line that slipped, and is noise from there on, from one with a few wrong bits.

Both fail the block's CRC. But once a receiver gains or loses a bit, the descrambler is out of step until the next
block, and the pixels are random. Seven in eight neighbours then differ by more than `_JUMP` counts, which few do in a
picture, even at a bit error rate of 1e-2. So the noise is taken to be the end of the line in which such jumps outnumber
the smaller steps by most, if that is by `_LEAD` or more. A slip within about the last dozen pixels goes unseen.
"""

import numpy as np
from numpy.typing import NDArray

_JUMP, _LEAD, _END = 64, 10, 16


def noise_start(pixels: NDArray[np.uint16], *, is_documented: bool) -> int | None:
    """Return the first pixel of the noise, if there is any.

    A line that is rough from its start may be a test pattern, so it counts only if its documentation is noise too.
    """
    if np.count_nonzero(_jumps(pixels[-_END:])) < _END // 2:
        return None
    lead = np.cumsum(np.where(_jumps(pixels), 1, -1)[::-1])[::-1]
    start = int(lead.argmax()) + 1
    if lead.max() < _LEAD or (start < _END and is_documented):
        return None
    return start if is_documented or start >= _END else 0


def _jumps(pixels: NDArray[np.uint16]) -> NDArray[np.bool_]:
    return np.abs(np.diff(pixels.astype(np.int16))) > _JUMP
