"""Find packets that lie end to end, and regain their alignment after damage.

Packets have no sync marker: each header only says where the next one starts (CCSDS 133.0-B), so one lost byte derails
a plain walk. The walk therefore stops at the first header that is not plausible, and starts again at the next sync
point. That is a header with a date of the mission, which either has the known size for its APID or is followed by
another plausible header.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.layout import Layout
from satarc.readers.rdr import times
from satarc.readers.rdr.layouts import PACKET_TYPES, TIMED_HEADER

LONGEST_PACKET = 0xFFFF + 7

KNOWN_SIZE = np.zeros(ccsds.IDLE_APID + 1, np.int64)
"""By APID; 0 where any size will do."""
for _type in PACKET_TYPES.values():
    KNOWN_SIZE[list(_type.apids)] = _type.layout.size


class PacketPlaces(NamedTuple):
    offsets: NDArray[np.int64]
    sizes: NDArray[np.int64]


def time_codes(octets: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.void]:
    """Gather the secondary headers. A packet too short for one gets other bytes, which `is_timed` rules out."""
    if len(octets) < TIMED_HEADER.size:
        return np.zeros(len(offsets), TIMED_HEADER.dtype)
    return TIMED_HEADER.gather(octets, np.minimum(offsets, len(octets) - TIMED_HEADER.size))


def records_at(layout: Layout, octets: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.void]:
    """Packets that lie end to end, as CERES's do, need no copy."""
    if len(offsets) and (np.diff(offsets) == layout.size).all():
        return layout.read(octets[offsets[0] : offsets[-1] + layout.size])
    return layout.gather(octets, offsets)


def is_timed(headers: ccsds.Headers) -> NDArray[np.bool_]:
    return np.asarray(headers.has_secondary_header & (headers.size >= TIMED_HEADER.size))


def _is_plausible(octets: NDArray[np.uint8], offsets: NDArray[np.int64], *, need_time: bool) -> NDArray[np.bool_]:
    headers = ccsds.headers(octets, offsets)
    known = KNOWN_SIZE[headers.apid]
    plausible = is_timed(headers) & times.is_valid(time_codes(octets, offsets))
    if not need_time:
        # Zeros would pass for continuation packets of APID 0.
        continues = np.isin(headers.sequence_flags, (ccsds.CONTINUATION, ccsds.LAST)) & (headers.apid != 0)
        plausible |= (continues & ~headers.has_secondary_header & (known == 0)) | (headers.apid == ccsds.IDLE_APID)
    return np.asarray(
        plausible & (headers.version == 0) & ~headers.is_command & ((known == 0) | (known == headers.size))
    )


def find_sync_points(octets: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Return every offset, aligned or not, at which a packet with a time surely starts."""
    room = max(len(octets) - TIMED_HEADER.size + 1, 0)
    starts = np.flatnonzero(octets[:room] >> 3 == 1)
    starts = starts[(octets[starts + 8] <= 5) & (octets[starts + 12] <= 3)]
    starts = starts[_is_plausible(octets, starts, need_time=True)]
    headers = ccsds.headers(octets, starts)
    known, stops = KNOWN_SIZE[headers.apid] > 0, starts + headers.size
    # Where the size proves nothing, a packet must follow, and no surer one may start inside.
    followed = stops == len(octets)
    followed[stops < room] = _is_plausible(octets, stops[stops < room], need_time=False)
    encloses_none = np.searchsorted(starts[known], starts) == np.searchsorted(starts[known], stops)
    return np.asarray(starts[known | (followed & encloses_none)])


def find_packets(octets: NDArray[np.uint8]) -> PacketPlaces:
    """Return the whole packets. They never overlap."""
    runs, position, sync_points = [np.zeros(0, np.int64)], 0, None
    while position < len(octets):
        run, stop = _follow(octets, position)
        if stop == len(octets):
            runs.append(run)
            break
        run, stop = _without_false_packets(octets, run, stop)
        last = int(run[-1]) if len(run) else position
        sync_points = last + find_sync_points(octets[last:]) if sync_points is None else sync_points
        following = sync_points[np.searchsorted(sync_points, last, "right") :]
        position = int(following[0]) if len(following) else len(octets)
        # If the next packet starts inside the last one, the last one has lost bytes.
        runs.append(run[:-1] if position < stop else run)
    offsets = np.concatenate(runs)
    return PacketPlaces(offsets, ccsds.headers(octets, offsets).size)


def _follow(octets: NDArray[np.uint8], start: int) -> tuple[NDArray[np.int64], int]:
    """Walk while the packets are plausible, in growing steps so that much damage does not mean many long walks."""
    runs, position, window = [], start, 2 * LONGEST_PACKET
    while True:
        limit = position + window
        offsets, position = ccsds.walk(octets[:limit], position)
        faults = np.flatnonzero(~_is_plausible(octets, offsets, need_time=False))
        if len(faults):
            offsets, position = offsets[: faults[0]], int(offsets[faults[0]])
        runs.append(offsets)
        if len(faults) or limit >= len(octets):
            return np.concatenate(runs), position
        window *= 4


def _without_false_packets(
    octets: NDArray[np.uint8], run: NDArray[np.int64], stop: int
) -> tuple[NDArray[np.int64], int]:
    """Shorten a run that ends in damage: one random header in 64 passes for a continuation, but of an unseen APID."""
    headers = ccsds.headers(octets, run)
    is_sure = np.isin(headers.apid, [*np.unique(headers.apid[headers.has_secondary_header]), ccsds.IDLE_APID])
    count = int(np.flatnonzero(is_sure).max(initial=-1)) + 1
    # A long tail of one APID is a group whose first packet came before the run.
    if count == len(run) or (headers.apid[count:] == headers.apid[-1]).sum() > 2:
        return run, stop
    return run[:count], int(run[count])


def without_padding(octets: NDArray[np.uint8], start: int, stop: int) -> int:
    """Return where a range ends without its trailing zeros."""
    return start + len(octets[start:stop].tobytes().rstrip(b"\0"))
