"""The satellite's track: its direction of travel, and quantities that vary smoothly along it.

Nothing here reaches across a break in the track: a missing record, a missing position, or a step that is too fast.

Tracing a field line from every record would be slow. So lines are traced from every eighth record, and a cubic in time
through the four nearest gives the rest. A record is traced itself wherever that is in doubt: where the four span a
break, where the same cubic misses the record's own position by `_OFF_TRACK`, or where a parabola through three of them
differs from it by more than a tolerance, as it does where the foot point changes hemisphere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from satarc.readers.sem2.derived.geometry import Floats, length, up_south_east
from satarc.readers.sem2.framing.clock import MINOR_FRAMES_PER_RECORD, PERIOD
from satarc.readers.times import SECOND

_FASTEST = 10 / SECOND
"""In km. The satellites move at 7.5 km a second."""
_HEADING_RECORDS = 5
_TRACED_EVERY = 8 * MINOR_FRAMES_PER_RECORD
_OFF_TRACK = 0.3
"""In km. The altitude is given in steps of 0.1 km."""


@dataclass(frozen=True)
class GroundTrack:
    time: NDArray[np.int64]
    points: Floats
    """NaN where the position is missing."""
    minor_frame: NDArray[np.int64]

    @cached_property
    def _stretch(self) -> NDArray[np.int64]:
        """Number the unbroken stretches."""
        step = np.diff(self.time)
        is_unbroken = (step < 1.5 * PERIOD) & (length(np.diff(self.points)) <= _FASTEST * step)
        return np.cumsum(np.append(False, ~is_unbroken))[: len(self.time)]

    def heading(self) -> Floats:
        """Return the southward and eastward parts of the unit vector of motion over the turning Earth."""
        rows = np.arange(len(self.time))
        before = np.maximum(rows - _HEADING_RECORDS, np.searchsorted(self._stretch, self._stretch))
        after = np.minimum(rows + _HEADING_RECORDS, np.searchsorted(self._stretch, self._stretch, "right") - 1)
        motion = up_south_east(self.points[:, after] - self.points[:, before], self.points)[1:]
        speed = length(motion)
        return motion / np.where(speed > 0, speed, np.nan)

    def traced(self, trace: Callable[[Floats], Floats], tolerance: Floats) -> Floats:
        """Return `trace` of every position. It gives a row for each quantity, and each row has its tolerance."""
        is_pending = np.isfinite(length(self.points))
        nodes = np.flatnonzero(is_pending & (self.minor_frame % _TRACED_EVERY == 0))
        values = np.full((len(tolerance), len(self.time)), np.nan)
        values[:, nodes], is_pending[nodes] = trace(self.points[:, nodes]), False

        rows = np.flatnonzero(is_pending)
        following = np.searchsorted(nodes, rows)
        is_inside = (following >= 2) & (following <= len(nodes) - 2)
        rows, nearest = rows[is_inside], nodes[following[is_inside] + np.arange(-2, 2)[:, None]]
        offsets = (self.time[nearest] - self.time[rows]) / SECOND
        cubic = _interpolate(offsets, values[:, nearest])
        is_reliable = (
            (self._stretch[nearest[0]] == self._stretch[nearest[-1]])
            & (length(_interpolate(offsets, self.points[:, nearest]) - self.points[:, rows]) < _OFF_TRACK)
            & (np.abs(cubic - _interpolate(offsets[:3], values[:, nearest[:3]])) < tolerance[:, None]).all(axis=0)
        )
        values[:, rows[is_reliable]], is_pending[rows[is_reliable]] = cubic[:, is_reliable], False
        values[:, is_pending] = trace(self.points[:, is_pending])
        return values


def _interpolate(offsets: Floats, values: Floats) -> Floats:
    """Evaluate Lagrange's polynomial at offset 0. `values` is by quantity, node and record."""
    others = [np.delete(offsets, node, axis=0) for node in range(len(offsets))]
    weights = np.array([(other / (other - own)).prod(axis=0) for own, other in zip(offsets, others, strict=True)])
    return np.asarray((weights * values).sum(axis=1))
