"""Bare packet files, such as the production data sets (PDS) of NASA's EDOS."""

import re
from collections.abc import Iterator

import numpy as np

from satarc.readers import ccsds
from satarc.readers.contract import Skipped
from satarc.readers.hdf5 import has_signature
from satarc.readers.layout import gaps
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.framing.packets import (
    GroupStarts,
    PacketBatch,
    Quality,
    assign_times,
    flag,
    last_group_starts,
    new_rows,
)
from satarc.readers.rdr.framing.regions import Region
from satarc.readers.rdr.layouts import SPACECRAFT_IDS
from satarc.readers.source import CHUNK, Source

_DATA_SET_NAME = re.compile(r"[PE](\d{3})\d{4}[0-9A-Z]{14}\d{14}")
_FRAME_SYNC = bytes.fromhex("1ACFFC1D")
_LOOK_AHEAD = 3 * search.LONGEST_PACKET


def named_platform(name: str) -> str | None:
    """Return the platform whose spacecraft identifier starts an EDOS file name."""
    match = _DATA_SET_NAME.match(name.upper())
    return SPACECRAFT_IDS.get(int(match[1])) if match else None


def is_packet_file(source: Source, head: bytes) -> bool:
    """Other missions use the same time code, so it takes a CERES or diary packet, or a JPSS name, to be sure."""
    if named_platform(head[4:40].decode("latin-1")):
        raise Skipped("an EDOS construction record, which holds no packets; they are in the file that ends in 01.PDS")
    octets = np.frombuffer(head, np.uint8)
    if has_signature(head) or head.count(_FRAME_SYNC) > 2 or not len(search.find_sync_points(octets)):
        return False
    headers = ccsds.headers(octets, search.find_packets(octets).offsets)
    # Almost anything can pass for a chain of continuation packets, so only APIDs that show a time count.
    timed = headers.apid[headers.has_secondary_header]
    if 2 * headers.size[np.isin(headers.apid, np.append(timed, ccsds.IDLE_APID))].sum() < len(head) - head.count(0):
        return False
    if search.KNOWN_SIZE[timed].any() or named_platform(source.name):
        return True
    counts = np.unique(headers.apid.astype(np.int64) * ccsds.SEQUENCE_MODULUS + headers.sequence_count)
    if (np.diff(counts) == 1).sum() > len(headers.apid) / 2:
        raise Skipped("CCSDS packets, but neither CERES's nor the diary's, and the name is not that of a JPSS PDS")
    return False


def read_batch(source: Source, start: int, group_starts: GroupStarts) -> PacketBatch:
    """Read about a chunk. The batch ends where a packet starts, if one is near."""
    is_last = source.size - start < CHUNK + 2 * _LOOK_AHEAD
    octets = np.frombuffer(source.read(start, source.size - start if is_last else CHUNK + _LOOK_AHEAD), np.uint8)
    offsets, sizes = search.find_packets(octets)
    count = len(offsets) if is_last else int(np.searchsorted(offsets, CHUNK))
    if is_last:
        stop = len(octets)
    else:
        stop = int(offsets[count] if count < len(offsets) else (offsets + sizes).max(initial=CHUNK))
    batch = PacketBatch([Region.at(start, stop)], octets[:stop], new_rows(octets, offsets[:count]))
    ends = offsets[:count] + sizes[:count]
    for low, high in gaps(offsets[:count], ends, 0, stop):
        used = search.without_padding(octets, low, high) if high == stop and not octets[stop:].any() else high
        batch.filler += high - used
        if used > low:
            is_cut = is_last and high == stop and used - low < search.LONGEST_PACKET and octets[low] >> 3 == 1
            batch.report(
                0, low, used - low, "the last packet is cut short" if is_cut else "no packet with a valid header"
            )
            if low and not is_cut:
                flag(batch.rows, np.searchsorted(ends, [low]), Quality.FOLLOWED_BY_DAMAGE)
    assign_times(batch, group_starts)
    return batch


def batches(source: Source) -> Iterator[tuple[int, GroupStarts, PacketBatch]]:
    """Yield each batch, after the arguments with which `read_batch` gives it again."""
    start = 0
    group_starts: GroupStarts = {}
    while start < source.size:
        batch = read_batch(source, start, group_starts)
        yield start, group_starts, batch
        start += len(batch.octets)
        group_starts = last_group_starts(batch, group_starts) if start < source.size else {}
