"""Dynamic overlay files. They have no header, and their table leaves the arrays' length open.

A file is read as entries of one size: a time, then 17 arrays of x floats. The size and the values decide x.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput
from satarc.readers.guvi import orbits, times
from satarc.readers.guvi.decode import vocabulary
from satarc.readers.guvi.decode.columns import FileColumns, in_memory
from satarc.readers.guvi.layouts.fields import ByteOrder
from satarc.readers.guvi.layouts.support import OVERLAY_ARRAYS, OVERLAY_TIME
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.source import Source
from satarc.readers.times import SECOND

PRODUCT = "guvi-support-overlay"
MAX_SIZE = 4 << 20
POINT_SIZE = 4 * len(OVERLAY_ARRAYS)

_BYTE_ORDERS: tuple[ByteOrder, ...] = (">", "<")
_DAY_SECONDS = 86_400
_LONGEST_STEP = 3000
_BOUNDS = np.array([90 if field.name.endswith("latitude") else 360 for field in OVERLAY_ARRAYS[:-1]])[:, None]
_POINTS_TO_RECOGNISE = 8


class OverlayShape(NamedTuple):
    byte_order: ByteOrder
    entries: int
    points: int

    @property
    def size(self) -> int:
        return self.entries * (4 + self.points * POINT_SIZE)

    def view(self, data: bytes) -> NDArray[np.void]:
        arrays = ("arrays", f"{self.byte_order}f4", (len(OVERLAY_ARRAYS), self.points))
        return np.frombuffer(data, np.dtype([("time", f"{self.byte_order}i4"), arrays]), self.entries)


def is_named(name: str, head: bytes) -> bool:
    """An error page or a Finder file may bear the name too."""
    return bool(re.fullmatch(r"guvi_.*\.dyn_overlay", name.lower())) and b"\0" in head[:4]


def looks_like(source: Source, head: bytes) -> bool:
    is_time = min(int.from_bytes(head[:4], "big"), int.from_bytes(head[:4], "little")) <= _DAY_SECONDS
    if not is_time or source.size > MAX_SIZE:
        return False
    shapes = _shapes(source.read(0, source.size), source.size)
    return any(shape.entries * shape.points >= _POINTS_TO_RECOGNISE for shape in shapes)


def _shapes(data: bytes, size: int) -> Iterator[OverlayShape]:
    points = np.arange(1, size // POINT_SIZE + 1)
    for count in points[size % (4 + points * POINT_SIZE) == 0].tolist():
        shapes = (OverlayShape(order, size // (4 + count * POINT_SIZE), count) for order in _BYTE_ORDERS)
        yield from (shape for shape in shapes if _is_plausible(shape.view(data)))


def _is_plausible(entries: NDArray[np.void]) -> bool:
    with np.errstate(all="ignore"):
        angles, seconds = np.abs(entries["arrays"][:, :-1]), entries["arrays"][:, -1].ravel()
        # A round number in the wrong byte order is tiny, not huge.
        is_wrong = (angles > _BOUNDS) | ((angles > 0) & (angles < 1e-20))
        steps = np.diff(seconds) % _DAY_SECONDS
        follows = np.append((steps > 1e-3) & (steps < _LONGEST_STEP), True)
        is_time = follows & (seconds >= 0) & (seconds < 2 * _DAY_SECONDS)
    is_entry = (entries["time"] >= 0) & (entries["time"] < 2 * _DAY_SECONDS)
    return bool(is_wrong.mean() < 0.02 and is_time.mean() > 0.75 and is_entry.mean() > 0.75)


def choose(source: Source) -> OverlayShape:
    if source.size > MAX_SIZE:
        raise BadInput(f"its {source.size:,} bytes pass the limit of {MAX_SIZE:,} for an overlay; fetch it again")
    data = source.read(0, source.size)
    unpadded = -(-len(data.rstrip(b"\0")) // 4) * 4
    shapes = list(_shapes(data, min(unpadded, len(data)))) or list(_shapes(data, len(data)))
    if len(shapes) != 1:
        found = " and ".join(f"{shape.entries} of {shape.points} points" for shape in shapes)
        raise BadInput(
            f"its {source.size:,} bytes fit {f'more than one layout ({found})' if shapes else 'no layout'}: an overlay "
            f"is entries of 4 + {POINT_SIZE}x bytes, with angles and times in range; fetch it again"
        )
    return shapes[0]


class Overlay:
    def __init__(self, source: Source, shape: OverlayShape) -> None:
        self._entries = shape.view(source.read(0, shape.size))
        of_day = times.microseconds(self._entries["arrays"][:, -1].ravel(), SECOND)
        self.orbit = _orbit(source.name, of_day)
        self.time_axis: TimeAxis = times.validated(self.orbit, times.in_span(self.orbit, of_day), of_day)

    def columns(self) -> FileColumns:
        arrays = self._entries["arrays"].astype(np.float32)
        columns = {
            field.name: in_memory("time", arrays[:, number].ravel(), vocabulary.field_attrs(field))
            for number, field in enumerate(OVERLAY_ARRAYS)
        }
        times = np.repeat(self._entries["time"].astype(np.int32), arrays.shape[-1])
        columns[OVERLAY_TIME.name] = in_memory("time", times, vocabulary.field_attrs(OVERLAY_TIME))
        return FileColumns(vocabulary.complete(columns, {}), lambda: {"time": self.time_axis}, len(times))


def _orbit(name: str, of_day: NDArray[np.int64]) -> Orbit:
    """The name gives the date, day first; the earliest time of a run gives the start."""
    match = re.search(r"(?i)GUVI_(\d{7})_REV(\d{1,7})(?:_(\d{4})(\d{4}))?", name, re.ASCII)
    date = match[1] if match else "0" * 7
    midnight = orbits.day_start(int(date[3:]), int(date[:3])) or orbits.day_start(int(date[:4]), int(date[4:]))
    if not match or not midnight:
        raise BadInput("it is a GUVI overlay, which holds no date; name it GUVI_dddyyyy_REVooooo_aaaabbbb.dyn_overlay")
    steps = np.diff(of_day, append=of_day[-1] + 1) % (_DAY_SECONDS * SECOND)
    start = midnight + int(
        of_day[np.argmax((of_day >= 0) & (steps < _LONGEST_STEP * SECOND))] % (_DAY_SECONDS * SECOND)
    )
    version = (int(match[3] or 0), int(match[4] or 0))
    return Orbit(start, start + orbits.ORBIT_PERIOD, int(match[2]), int(match[2]), version)
