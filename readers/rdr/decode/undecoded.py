"""Packets of any size as one array of bytes: a contiguous ragged array, in CF's terms."""

from functools import partial

import numpy as np
import xarray as xr

from satarc.readers.contract import Tile, TileData
from satarc.readers.rdr.decode.series import PacketSelection, PacketSeries
from satarc.readers.variables import tiled

BYTES_PER_CHUNK = 2 << 20
BYTES_PER_TILE = 8 * BYTES_PER_CHUNK


def packet_bytes(series: PacketSeries) -> tuple[dict[str, xr.Variable], list[Tile]]:
    sizes = np.ascontiguousarray(series.rows["size"])
    stops = np.cumsum(sizes, dtype=np.int64)
    starts, total = stops - sizes, int(stops[-1])
    tiles = []
    for low in range(0, total, BYTES_PER_TILE):
        high = min(low + BYTES_PER_TILE, total)
        first, stop = int(np.searchsorted(stops, low, "right")), int(np.searchsorted(starts, high))
        selection = series.select(slice(first, stop))
        tiles.append(Tile({"byte": low}, partial(_tile, selection, low - int(starts[first]), high - low)))
    whole = {"long_name": "the packets, with their headers, end to end"}
    variables = {
        "packet_size": xr.Variable("packet", sizes, {"long_name": "bytes in the packet", "sample_dimension": "byte"}),
        "packet_bytes": tiled({"byte": total}, np.uint8, (BYTES_PER_CHUNK,), whole),
    }
    return variables, tiles


def _tile(selection: PacketSelection, skip: int, size: int) -> TileData:
    stops = np.cumsum(selection.size, dtype=np.int64)
    joined = np.empty(stops[-1], np.uint8)
    for mine, octets, offsets in selection.spans():
        sizes = selection.size[mine]
        targets = stops[mine] - sizes
        # Packets that are neighbours in both places move as one.
        apart = np.flatnonzero((np.diff(offsets) != sizes[:-1]) | (np.diff(targets) != sizes[:-1])) + 1
        firsts = np.append(0, apart)
        moves = np.stack([offsets[firsts], targets[firsts], np.add.reduceat(sizes, firsts)], axis=1)
        for offset, target, length in moves.tolist():
            joined[target : target + length] = octets[offset : offset + length]
    return TileData({"packet_bytes": joined[skip : skip + size]})
