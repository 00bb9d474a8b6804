"""Separate files that were joined by `cat`, or that lie behind an archive's header.

HDF5 files are told apart by their signatures, and each says where it ends. Bare packet files need separating only if
they are of different satellites, which shows where the spacecraft identifier in the diary changes and stays changed for
`FEWEST_IN_A_RUN` packets. Other packets do not name their satellite. Those between the last diary packet of one
satellite and the first of the next are divided at the largest jump in time, if it is over `_SMALLEST_JUMP` and twice as
large as any other. Otherwise they are given to neither.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from satarc.readers import hdf5
from satarc.readers.rdr.framing import streams
from satarc.readers.rdr.framing.packets import spacecraft_ids
from satarc.readers.rdr.framing.regions import ByteWindow
from satarc.readers.rdr.platforms import SPACECRAFT_IDS
from satarc.readers.source import Source
from satarc.readers.times import SECOND

FEWEST_IN_A_RUN = 3

_SMALLEST_JUMP = 10 * SECOND
_SEARCHED_AT_ONCE = 64 << 10


class FileRange(NamedTuple):
    start: int
    stop: int
    is_hdf5: bool


def hdf5_files(source: Source) -> list[FileRange]:
    """Divide the whole source into HDF5 files and what lies before them. The last file takes all that follows it."""
    ranges, position = list[FileRange](), 0
    while (signature := _find_signature(source, position)) is not None:
        start = position if signature - position in hdf5.SUPERBLOCK_OFFSETS else signature
        stop = max(start + hdf5.stated_size(ByteWindow(source, start)), signature + len(hdf5.SIGNATURE))
        ranges += [FileRange(position, start, False)] if start > position else []
        ranges.append(FileRange(start, stop, True))
        position = stop
    return [*ranges[:-1], FileRange(ranges[-1].start if ranges else 0, source.size, True)]


def _find_signature(source: Source, start: int) -> int | None:
    for offset in range(start, source.size, _SEARCHED_AT_ONCE):
        if (found := source.read(offset, _SEARCHED_AT_ONCE + len(hdf5.SIGNATURE)).find(hdf5.SIGNATURE)) >= 0:
            return offset + found
    return None


def satellite_ranges(source: Source, spacing: int) -> list[tuple[int, int]]:
    """Divide a bare packet file into ranges that each hold one satellite's packets, or those of an uncertain one."""
    tables = [
        np.stack([address["start"] + batch.rows["offset"], batch.rows["iet"], spacecraft_ids(batch)])
        for address, batch in streams.batches(source, 0, source.size, spacing)
    ]
    offset, time, spacecraft = np.hstack(tables)
    diary = np.flatnonzero(np.isin(spacecraft, list(SPACECRAFT_IDS)))
    run = np.cumsum(np.diff(spacecraft[diary], prepend=0) != 0)
    diary = diary[np.bincount(run)[run] >= FEWEST_IN_A_RUN]

    def first_packets() -> Iterator[int]:
        for change in np.flatnonzero(np.diff(spacecraft[diary])):
            last, following = diary[change : change + 2]
            jumps = np.abs(np.diff(time[last : following + 1]))
            second, largest = np.sort(np.append(0, jumps))[-2:]
            is_clear = largest > max(2 * second, _SMALLEST_JUMP)
            yield from [last + 1 + jumps.argmax()] if is_clear else [last + 1, following]

    return list(pairwise(sorted({0, *offset[list(first_packets())].tolist(), source.size})))
