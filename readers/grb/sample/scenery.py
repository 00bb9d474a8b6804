"""Made-up pictures of the Earth and the Sun. They are drawn with integers, so every machine draws the same."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.decode.grids import BITS, LAST_REFLECTIVE_BAND, PER_2KM

Picture = tuple[NDArray[np.int16], NDArray[np.uint8]]
"""Counts and flags."""

_DISK_CENTRE, _DISK_RADIUS = 2712, 2705


def _hash(y: NDArray[Any], x: NDArray[Any], seed: int) -> NDArray[np.int32]:
    mixed = np.add.outer(
        y.astype(np.uint32) * np.uint32(0x9E3779B1), (x + seed * 7919).astype(np.uint32) * np.uint32(0x85EBCA77)
    )
    mixed = (mixed ^ mixed >> 15) * np.uint32(0x2C1B3C6D)
    return np.asarray(((mixed ^ mixed >> 13) * np.uint32(0x297A2D39) >> 22).astype(np.int32))


def _billows(y: NDArray[Any], x: NDArray[Any], seed: int, largest: int) -> NDArray[np.int32]:
    """Return values from 0 to 1023 with features of every size from `2 ** largest` pixels down."""
    total = np.zeros((len(y), len(x)), np.int32)
    for level in range(largest, 1, -1):
        (row, down), (column, across) = (np.divmod(axis.astype(np.int32), 1 << level) for axis in (y, x))
        corners = _hash(np.arange(row[0], row[-1] + 2), np.arange(column[0], column[-1] + 2), seed + level)
        row, column = row - row[0], column - column[0]
        lines = corners[:, column] + (np.diff(corners, axis=1)[:, column] * across >> level)
        total += (lines[row] + (np.diff(lines, axis=0)[row] * down[:, None] >> level)) * (level * level)
    return total // sum(level * level for level in range(2, largest + 1))


def earth(band: int, box: tuple[int, int, int, int], drift: int = 0) -> Picture:
    """Draw (y, x, rows, columns) of a full disk: sea, land, and clouds that have moved east by `drift`."""
    top, left, rows, columns = box
    fine, fill = PER_2KM[band - 1], (1 << BITS[band - 1]) - 1
    y, x = np.arange(top, top + rows), np.arange(left, left + columns)
    land = _billows(y, x, 1, 8 + fine.bit_length()) > 530
    cloud = np.clip((_billows(y, x + 4096 - drift, 2, 6 + fine.bit_length()) - 500) * 3, 0, 600)
    north, east = y // fine - _DISK_CENTRE, x // fine - _DISK_CENTRE
    level = (
        60 + 70 * land + cloud
        if band <= LAST_REFLECTIVE_BAND
        else 580 + 50 * land - cloud * 2 // 3 - (north**2 >> 16)[:, None]
    )
    counts = (level << BITS[band - 1] - 10) + (_hash(y, x, 3) >> 7)
    space = np.add.outer(north**2, east**2) > _DISK_RADIUS**2
    return np.where(space, fill, counts).astype(np.int16), np.where(space, 255, 0).astype(np.uint8)


def sun(side: int) -> Picture:
    """Draw a mottled disk with a bright limb and a corona, on a background that dips below zero."""
    axis = np.arange(side)
    radius = np.add.outer((axis - side // 2) ** 2, (axis - side // 2) ** 2) * 1000 // (side * 3 // 10) ** 2
    mottle = _billows(axis, axis, 4, 6)
    disk = 300 + radius**2 // 4000 + np.clip(mottle - 560, 0, None) * 12 + mottle // 4
    corona = (200 + mottle) * 10**6 // np.maximum(radius, 1000) ** 2 * 1000 // np.maximum(radius, 1000) - 12
    return (np.where(radius < 1000, disk, corona) // 4).astype(np.int16), np.zeros((side, side), np.uint8)
