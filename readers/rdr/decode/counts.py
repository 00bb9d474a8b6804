"""Unpacking the five words of a CERES sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.rdr.layouts import DEGREES_PER_COUNT
from satarc.readers.rdr.products import RdrOptions

Counts = dict[str, NDArray[np.uint16]]

_SCANS_AT_ONCE = 48  # The intermediate arrays then stay in the processor's cache.


def unpack(records: NDArray[np.void], options: RdrOptions) -> Counts:
    """Return the counts of the analog word, the three channels and the two gimbals, by scan and sample."""
    words = records["record_words"]
    fields = np.empty((6, *words.shape[:2]), np.uint16)
    for first in range(0, len(words), _SCANS_AT_ONCE):
        some = slice(first, first + _SCANS_AT_ONCE)
        native: NDArray[Any] = np.moveaxis(words[some].astype(np.uint16), 2, 0).copy()
        w0, w1, w2, w3, w4 = native
        if options.bit_order == "lsb_first":
            twelves = w0 & 0xFFF, w0 >> 12 | (w1 & 0xFF) << 4, w1 >> 8 | (w2 & 0xF) << 8, w2 >> 4
        else:
            twelves = w0 >> 4, (w0 & 0xF) << 8 | w1 >> 8, (w1 & 0xFF) << 4 | w2 >> 12, w2 & 0xFFF
        np.stack([*twelves, w3, w4], out=fields[:, some])
    angles = ("elevation", "azimuth") if options.angle_order == "elevation_first" else ("azimuth", "elevation")
    names = [*(f"{name}_counts" for name in ("analog", *options.channel_order)), *angles]
    return dict(zip(names, fields, strict=True))


def gimbal_angles(counts: Counts) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the elevation and the azimuth in degrees."""
    elevation, azimuth = (np.asarray(counts[name] * DEGREES_PER_COUNT, np.float64) for name in ("elevation", "azimuth"))
    return elevation, azimuth
