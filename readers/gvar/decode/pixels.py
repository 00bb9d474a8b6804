"""One tile of an imager frame: unpacking its lines, and whatever is derived from them."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import TileData
from satarc.readers.gvar.framing.blocks import DATA_START
from satarc.readers.gvar.framing.streams import SYNC_SIZE, open_stream
from satarc.readers.gvar.index_tables import Rows, read_data
from satarc.readers.gvar.navigation import Camera
from satarc.readers.gvar.words import unpack_tens
from satarc.readers.source import Source

NO_COUNT = 0xFFFF
_NEAR = 8 * 2 * SYNC_SIZE
"""In bits: room for the sync and the headers between two lines."""
_PIXELS_AT_ONCE = 8192
"""Few enough that navigation's many intermediate arrays stay in the processor's cache."""


def _groups(joined: NDArray[np.bool_], first: int = 0) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) of each run of items, given whether each item is joined to the next."""
    return pairwise([first, *(first + 1 + np.flatnonzero(~joined)).tolist(), first + 1 + len(joined)])


@dataclass(frozen=True, kw_only=True)
class ImageStrip:
    sources: Mapping[int, tuple[Source, str]]
    """With their forms, by the number in the lines' column `part`."""
    lines: Rows
    rows: NDArray[np.int64]
    """Where in the strip each line goes."""
    y: NDArray[np.float64]
    x: range
    offset: float
    """Add it to `x` for the centres of the columns."""
    tables: Mapping[str, NDArray[np.float32]] = field(default_factory=dict)
    """For each derived variable, its value by detector and count."""
    choice: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    """The row of those tables that each line uses."""
    cameras: Sequence[Camera | None] = ()
    """By row; none at all if no location is wanted."""

    def __call__(self) -> TileData:
        counts = self.counts()
        arrays: dict[str, NDArray[Any]] = {"counts": counts}
        for name, table in self.tables.items():
            # The fill is clipped to the last entry.
            padded = np.column_stack([table, np.full(len(table), np.nan, np.float32)])
            values = arrays[name] = np.empty(counts.shape, np.float32)
            values[np.setdiff1d(np.arange(len(counts)), self.rows)] = np.nan
            for row, choice in zip(self.rows.tolist(), self.choice.tolist(), strict=True):
                padded[choice].take(counts[row], out=values[row], mode="clip")
        if self.cameras:
            arrays["lat"], arrays["lon"] = self._locations()
            if "brightness_temperature" in arrays:
                arrays["brightness_temperature"][np.isnan(arrays["lat"])] = np.nan
        return TileData({name: values[None] for name, values in arrays.items()})

    def fingerprint(self) -> str:
        """Digest all that the values depend on. The lines count by their content, whichever file they lie in."""
        views = {id(view): view for view in self.cameras if view}
        numbers = {key: number for number, key in enumerate(views)}
        inputs = [
            *(self.lines[name] for name in ("digest", "size", "word", "pixels")),
            *(self.rows, self.y, self.x.start, self.x.stop, self.x.step, self.offset, self.choice),
            *(item for table in self.tables.items() for item in table),
            [numbers.get(id(view), -1) for view in self.cameras],
            *(term for view in views.values() for term in astuple(view)),
        ]
        digest = hashlib.sha256()
        for values in map(np.asarray, inputs):
            digest.update(f"{values.dtype}{values.shape}".encode() + values.tobytes())
        return digest.hexdigest()

    def counts(self) -> NDArray[np.uint16]:
        counts = np.full((len(self.y), len(self.x)), NO_COUNT, np.uint16)
        streams = {number: open_stream(source, form) for number, (source, form) in self.sources.items()}
        lines = self.lines
        # Four words fill five bytes.
        starts, skips = lines["word"] // 4 * 5, lines["word"] % 4
        sizes = np.minimum(-(-(skips + lines["pixels"]) // 4) * 5, lines["size"] - starts)
        widths = np.minimum(lines["pixels"], sizes * 8 // 10 - skips).clip(0)
        lows = lines["position"] + 8 * (DATA_START + starts)
        highs = lows + 8 * sizes
        # The lines of one scan follow each other, so one read fetches them. Those that are alike are unpacked as one.
        is_near = (np.diff(lines["part"]) == 0) & (abs(lows[1:] - highs[:-1]) <= _NEAR)
        is_alike = is_near & (np.diff(self.rows) == 1) & ~np.diff([skips, sizes, widths]).any(axis=0)
        reads = np.column_stack([lines["position"], lines["flags"], starts, sizes]).tolist()
        for first, stop in _groups(is_near) if len(lines) else ():
            stream = streams[lines["part"][first]]
            stream.hold(int(lows[first]), int(highs[stop - 1]))
            for low, high in _groups(is_alike[first : stop - 1], first):
                data, row = b"".join([read_data(stream, *read) for read in reads[low:high]]), self.rows[low]
                unpack_tens(data, int(skips[low]), counts[row : row + high - low, : widths[low]])
        return counts

    def _locations(self) -> NDArray[np.float32]:
        places = np.full((2, len(self.y), len(self.x)), np.nan, np.float32)
        x = np.arange(self.x.start, self.x.stop, self.x.step) + self.offset
        height, row = max(_PIXELS_AT_ONCE // len(x), 1), 0
        while row < len(self.y):
            camera, stop = self.cameras[row], row + 1
            while stop < min(row + height, len(self.y)) and self.cameras[stop] is camera:
                stop += 1
            if camera:
                with np.errstate(all="ignore"):
                    places[0, row:stop], places[1, row:stop] = camera.to_earth(self.y[row:stop, None], x)
            row = stop
        return places
