"""Bare packet files, such as the production data sets (PDS) of NASA's EDOS."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from satarc.readers import ccsds
from satarc.readers.contract import Skipped
from satarc.readers.hdf5 import has_signature
from satarc.readers.layout import gaps
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.framing.packets import OpenGroups, PacketBatch, PacketQuality, flag, new_rows
from satarc.readers.rdr.framing.regions import PacketRegion
from satarc.readers.rdr.framing.timing import assign_times
from satarc.readers.rdr.platforms import edos_platform
from satarc.readers.source import CHUNK, Source

REACH = 4 << 20
"""How far a group is followed on each side of a cut between files. A whole VIIRS scan has under 3 MB."""
NO_PACKET = "no packet with a valid header"

_FRAME_SYNC = bytes.fromhex("1ACFFC1D")
_LOOK_AHEAD = 3 * search.LONGEST_PACKET
_ENOUGH_KNOWN_PACKETS = 8
_SPACING_SAMPLE = 256 << 10


class StreamAddress(TypedDict):
    """What `read_batch` needs to give a batch again, packet for packet."""

    start: int
    stop: int
    """The end of the file, or of one satellite's part of it. The batch may end sooner."""
    spacing: int
    open_groups: OpenGroups


def is_packet_file(source: Source, head: bytes) -> bool:
    """Other missions use the same time code, so it takes a CERES or diary packet, or a JPSS name, to be sure."""
    if has_signature(head) or head.count(_FRAME_SYNC) > 2:
        return False
    has_record = edos_platform(head[4:40].decode("latin-1"))
    is_named, headers = has_record or edos_platform(source.name), _headers_if_packets(head)
    if headers is None and is_named and source.size > len(head):
        # A file that starts inside a long group has no time in its head.
        headers = _headers_if_packets(source.read(0, REACH))
    if headers is None:
        if has_record:
            raise Skipped(
                "an EDOS construction record, which holds no packets; they are in the file that ends in 01.PDS"
            )
        return False
    if is_named or search.has_known_size(headers).any():
        return True
    counts = np.unique(headers.apid.astype(np.int64) * ccsds.SEQUENCE_MODULUS + headers.sequence_count)
    if (np.diff(counts) == 1).sum() > len(headers.apid) / 2:
        raise Skipped("CCSDS packets, but neither CERES's nor the diary's, and the name is not that of a JPSS PDS")
    return False


def _headers_if_packets(data: bytes) -> ccsds.Headers | None:
    """Return the packets' headers, if they are surely JPSS's or fill half of the bytes from the first one on."""
    octets = np.frombuffer(data, np.uint8)
    spacing = search.find_spacing(octets)
    if not spacing and not len(search.find_sync_points(octets)):
        return None
    offsets, sizes = search.find_packets(octets, spacing)
    headers = ccsds.headers(octets, offsets)
    # Almost anything can pass for a chain of continuation packets, so only APIDs that show a time count.
    timed = headers.apid[headers.has_secondary_header]
    if not len(timed):
        return None
    if search.has_known_size(headers).sum() >= _ENOUGH_KNOWN_PACKETS:
        return headers
    counts = np.isin(headers.apid, np.append(timed, ccsds.IDLE_APID))
    return headers if 2 * (sizes + spacing)[counts].sum() >= np.count_nonzero(octets[offsets[counts][0] :]) else None


def spacing_of(source: Source) -> int:
    """Return the number of bytes that a receiver has put between every two packets."""
    return search.find_spacing(np.frombuffer(source.read(0, _SPACING_SAMPLE), np.uint8))


def read_batch(source: Source, address: StreamAddress) -> PacketBatch:
    """Read about a chunk. The batch ends where a packet starts, if one is near."""
    start, left, spacing = address["start"], address["stop"] - address["start"], address["spacing"]
    is_last = left < CHUNK + 2 * _LOOK_AHEAD
    octets = np.frombuffer(source.read(start, left if is_last else CHUNK + _LOOK_AHEAD), np.uint8)
    offsets, sizes = search.find_packets(octets, spacing, list(map(int, address["open_groups"])))
    count = len(offsets) if is_last else int(np.searchsorted(offsets, CHUNK))
    if is_last:
        stop = len(octets)
    else:
        stop = int(offsets[count] if count < len(offsets) else (offsets + sizes).max(initial=CHUNK))
    batch = PacketBatch([PacketRegion.at(start, stop)], octets[:stop], new_rows(octets, offsets[:count]))
    ends, head = offsets[:count] + sizes[:count], 0 if start else REACH
    # The framing after a packet is no gap, and a file may start or end with a part of it.
    for low, high in gaps(offsets[:count], ends + spacing, 0, stop):
        used = search.without_padding(octets, low, high) if high == stop and not octets[stop:].any() else high
        batch.filler += high - used
        if used == low or (not low and high <= spacing):
            continue
        if low and start + high == source.size and used - low < search.LONGEST_PACKET and octets[low] >> 4 == 0:
            batch.report(0, low, used - low, "the last packet is cut short", "tail")
        elif low:
            batch.report(0, low, used - low, NO_PACKET)
            flag(batch.rows, np.searchsorted(ends + spacing, [low]), PacketQuality.FOLLOWED_BY_DAMAGE)
        else:
            batch.report(0, low, used, NO_PACKET, "head" if high <= head else "")
    assign_times(batch, address["open_groups"], head)
    return batch


def batches(source: Source, start: int, stop: int, spacing: int) -> Iterator[tuple[StreamAddress, PacketBatch]]:
    open_groups: OpenGroups = {}
    while start < stop:
        address = StreamAddress(start=start, stop=stop, spacing=spacing, open_groups=open_groups)
        batch = read_batch(source, address)
        start, open_groups = start + len(batch.octets), batch.open_groups
        yield address, batch
