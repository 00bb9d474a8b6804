"""Find packets that lie end to end, and regain their alignment after damage.

Packets have no sync marker: each header only says where the next one starts (CCSDS 133.0-B), so one lost byte derails
a plain walk. The walk therefore stops at the first header that is not plausible, and starts again at the next sync
point. That is a header with a date of the mission, which either has the known size for its APID or is followed by
another plausible header. The later packets of a group have no date, so one of them is a sync point only if its APID is
known to have groups, a packet with the next or previous count is nearby, and such a header follows it.

Some receivers put a fixed number of bytes before or after every packet. That spacing is the commonest distance from
the end of one header's packet to the next header, if most of them agree on it and it is at most `_WIDEST_SPACING`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.layout import Layout
from satarc.readers.rdr import times
from satarc.readers.rdr.layouts import PACKET_TYPES, TIMED_HEADER

LONGEST_PACKET = 0xFFFF + 7
_WIDEST_SPACING = 256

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


def has_known_size(headers: ccsds.Headers) -> NDArray[np.bool_]:
    return np.asarray(KNOWN_SIZE[headers.apid] == headers.size)


def _is_header(octets: NDArray[np.uint8], offsets: NDArray[np.int64], headers: ccsds.Headers) -> NDArray[np.bool_]:
    dated = is_timed(headers) & times.is_valid(time_codes(octets, offsets))
    # Zeros would pass for continuation packets of APID 0.
    continues = np.isin(headers.sequence_flags, (ccsds.CONTINUATION, ccsds.LAST)) & (headers.apid != 0)
    continues &= ~headers.has_secondary_header & (KNOWN_SIZE[headers.apid] == 0)
    is_idle = headers.apid == ccsds.IDLE_APID
    return np.asarray((dated | continues | is_idle) & (headers.version == 0) & ~headers.is_command)


def _is_boundary(
    octets: NDArray[np.uint8], offsets: NDArray[np.int64], *, need_time: bool = False
) -> NDArray[np.bool_]:
    """Say whether a header starts at each offset, or the bytes end there."""
    found, fits = offsets == len(octets), offsets <= len(octets) - TIMED_HEADER.size
    headers = ccsds.headers(octets, offsets[fits])
    found[fits] = _is_header(octets, offsets[fits], headers) & (is_timed(headers) | (not need_time))
    return np.asarray(found)


def _is_plausible(octets: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.bool_]:
    headers = ccsds.headers(octets, offsets)
    plausible, known = _is_header(octets, offsets, headers), KNOWN_SIZE[headers.apid]
    # An unusual size is another layout if the next packet bears it out, and otherwise a damaged length.
    if (odd := plausible & (known != 0) & (known != headers.size)).any():
        usual_end, stated_end = (offsets + known)[odd], (offsets + headers.size)[odd]
        plausible[odd] = _is_boundary(octets, stated_end) & ~_is_boundary(octets, usual_end, need_time=True)
    return plausible


def _has_neighbouring_count(headers: ccsds.Headers) -> NDArray[np.bool_]:
    base, count = headers.apid.astype(np.int64) * ccsds.SEQUENCE_MODULUS, headers.sequence_count.astype(np.int64)
    before, after = (np.isin(base + (count + step) % ccsds.SEQUENCE_MODULUS, base + count) for step in (-1, 1))
    return np.asarray(before | after)


def _grouped_apids(headers: ccsds.Headers) -> list[int]:
    return list(np.unique(headers.apid[headers.sequence_flags == ccsds.FIRST]))


def _candidates(octets: NDArray[np.uint8], grouped: Sequence[int]) -> NDArray[np.int64]:
    """Return every offset, aligned or not, that looks like the start of a packet."""
    room = max(len(octets) - TIMED_HEADER.size + 1, 0)
    timed = np.flatnonzero(octets[:room] >> 3 == 1)
    timed = timed[(octets[timed + 8] <= 5) & (octets[timed + 12] <= 3)]
    timed = timed[_is_plausible(octets, timed)]
    if not len(timed) and not grouped:
        return timed
    wanted = np.zeros(1 << 16, bool)
    wanted[[*grouped, *_grouped_apids(ccsds.headers(octets, timed)), ccsds.IDLE_APID]] = True
    untimed = np.flatnonzero(wanted[octets[:room].astype(np.uint16) << 8 | octets[1 : room + 1]])
    starts = np.union1d(timed, untimed[_is_plausible(octets, untimed)])
    headers = ccsds.headers(octets, starts)
    return np.asarray(starts[is_timed(headers) | _has_neighbouring_count(headers) | (headers.apid == ccsds.IDLE_APID)])


def find_sync_points(octets: NDArray[np.uint8], grouped: Sequence[int] = ()) -> NDArray[np.int64]:
    """Return every offset at which a packet surely starts. `grouped` are APIDs that are known to have groups."""
    starts = _candidates(octets, grouped)
    headers = ccsds.headers(octets, starts)
    known, stops = has_known_size(headers), starts + headers.size
    # Where the size proves nothing, a packet must follow, and no surer one may start inside.
    followed = np.where(is_timed(headers), _is_boundary(octets, stops), np.isin(stops, np.append(starts, len(octets))))
    encloses_none = np.searchsorted(starts[known], starts) == np.searchsorted(starts[known], stops)
    return np.asarray(starts[known | (followed & encloses_none & (headers.apid != ccsds.IDLE_APID))])


def find_spacing(octets: NDArray[np.uint8]) -> int:
    """Return the number of bytes that lie between every two packets, which is usually 0."""
    starts = _candidates(octets, ())
    headers = ccsds.headers(octets, starts)
    # Idle packets have only two bytes to be known by, so chance makes too many of them for a vote.
    stops = (starts + headers.size)[headers.apid != ccsds.IDLE_APID]
    stops = stops[stops <= starts.max(initial=0)]
    distances = starts[np.searchsorted(starts, stops)] - stops
    votes = np.bincount(distances[distances <= _WIDEST_SPACING], minlength=1)
    spacing = int(votes.argmax())
    if votes[spacing] < 2 or 2 * votes[spacing] <= len(stops):
        return 0
    # Bytes that state their own length as a packet does are no framing.
    return 0 if (ccsds.headers(octets, stops[distances == spacing]).size == spacing).all() else spacing


def find_packets(octets: NDArray[np.uint8], spacing: int = 0, grouped: Sequence[int] = ()) -> PacketPlaces:
    """Return the whole packets. They never overlap."""
    offsets = _spaced_packets(octets, spacing, grouped) if spacing else _adjacent_packets(octets, grouped)
    return PacketPlaces(offsets, ccsds.headers(octets, offsets).size)


def _spaced_packets(octets: NDArray[np.uint8], spacing: int, grouped: Sequence[int]) -> NDArray[np.int64]:
    starts = _candidates(octets, grouped)
    headers = ccsds.headers(octets, starts)
    stops = starts + headers.size
    leads, follows = np.isin(stops + spacing, starts), np.isin(starts, stops + spacing)
    is_enclosed = starts < np.append(0, np.maximum.accumulate(stops * (leads & follows)))[:-1]
    kept = (leads | follows | has_known_size(headers)) & ~is_enclosed & (stops <= len(octets))
    return np.asarray(starts[kept][stops[kept] <= np.append(starts[kept], len(octets))[1:]])


def _adjacent_packets(octets: NDArray[np.uint8], grouped: Sequence[int]) -> NDArray[np.int64]:
    runs, position, sync_points = [np.zeros(0, np.int64)], 0, None
    while position < len(octets):
        run, stop = _follow(octets, position)
        if stop == len(octets):
            runs.append(run)
            break
        run, stop = _without_false_packets(octets, run, stop, grouped)
        last = int(run[-1]) if len(run) else position
        if sync_points is None:
            apids = [*grouped, *_grouped_apids(ccsds.headers(octets, run))]
            sync_points = last + find_sync_points(octets[last:], apids)
        following = sync_points[np.searchsorted(sync_points, last, "right") :]
        position = int(following[0]) if len(following) else len(octets)
        # If the next packet starts inside the last one, the last one has lost bytes.
        runs.append(run[:-1] if position < stop else run)
    return np.concatenate(runs)


def _follow(octets: NDArray[np.uint8], start: int) -> tuple[NDArray[np.int64], int]:
    """Walk while the packets are plausible, in growing steps so that much damage does not mean many long walks."""
    runs, position, window = [], start, 2 * LONGEST_PACKET
    while True:
        limit = position + window
        offsets, position = ccsds.walk(octets[:limit], position)
        faults = np.flatnonzero(~_is_plausible(octets, offsets))
        if len(faults):
            offsets, position = offsets[: faults[0]], int(offsets[faults[0]])
        runs.append(offsets)
        if len(faults) or limit >= len(octets):
            return np.concatenate(runs), position
        window *= 4


def _without_false_packets(
    octets: NDArray[np.uint8], run: NDArray[np.int64], stop: int, grouped: Sequence[int]
) -> tuple[NDArray[np.int64], int]:
    """Shorten a run that ends in damage: one random header in 64 passes for a continuation, but of an unseen APID."""
    headers = ccsds.headers(octets, run)
    is_sure = np.isin(headers.apid, [*grouped, *np.unique(headers.apid[headers.has_secondary_header]), ccsds.IDLE_APID])
    if not is_sure[-1:].all():
        # Counts that run on show a group whose first packet came before the run.
        is_sure |= _has_neighbouring_count(headers)
    count = int(np.flatnonzero(is_sure).max(initial=-1)) + 1
    return run[:count], int(np.append(run, stop)[count])


def without_padding(octets: NDArray[np.uint8], start: int, stop: int) -> int:
    """Return where a range ends without its trailing zeros."""
    return start + len(octets[start:stop].tobytes().rstrip(b"\0"))
