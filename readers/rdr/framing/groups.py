"""Give the later packets of a segmented group the time of its first.

Only the first packet of a group has a time (CCSDS 133.0-B, section 4.1.3.4, gives the sequence flags). A dropout can
take the end of one group and the start of another, so the last first packet that was seen may be of the wrong group. A
packet takes its time only where the counts show that it belongs to it:

- The counts run on from the first packet without passing a last one. Single packets may be missing, because it takes
  two to hide the end of one group and the start of the next.
- Or all whole groups of the APID have one length, and the packet and those next to it fit into a group of that length.

Any other packet takes the time that a granule's tracker gives it. Without one it is dropped and reported.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.ccsds import CONTINUATION, FIRST, LAST, SEQUENCE_MODULUS, UNSEGMENTED
from satarc.readers.rdr import times
from satarc.readers.rdr.framing.packets import ROW, OpenGroups, PacketBatch, PacketQuality, flag, has
from satarc.readers.times import MINUTE

_LONGEST_GROUP = 256  # Packets. VIIRS sends groups of 17 and 33.
_NO_FIRST_PACKET = "packets continue a group whose first packet, and so its time, is missing"


class OpenGroup(NamedTuple):
    """What the next batch needs to know of a group's first packet, and how many packets have followed it."""

    iet: int
    sequence: int
    offset: int
    """Counted from the start of the next batch, and so negative."""
    quality: int
    later_packets: int


def inherit_times(batch: PacketBatch, open_groups: OpenGroups, head: int) -> None:
    rows, still_open = batch.rows, dict[str, OpenGroup]()
    is_grouped = has(rows, PacketQuality.TIME_INHERITED) | (rows["sequence_flags"] != UNSEGMENTED)
    at_head = np.zeros(len(rows), bool)
    for apid in sorted({*np.unique(rows["apid"][is_grouped]).tolist(), *map(int, open_groups)}):
        mine, earlier = rows["apid"] == apid, _earlier_rows(open_groups, apid)
        packets = np.concatenate([earlier, rows[mine]])
        first = _date(packets, batch.bounds[packets["region"]])
        rows[mine], at_head[mine] = packets[len(earlier) :], first[len(earlier) :] == 0
        last, start = packets[-1], packets[first[-1]]
        if last["iet"] and last["sequence_flags"] in (FIRST, CONTINUATION):
            later = (int(last["sequence"]) - int(start["sequence"])) % SEQUENCE_MODULUS
            offset = int(start["group_offset"]) - len(batch.octets)
            still_open[str(apid)] = OpenGroup(
                int(start["iet"]), int(start["sequence"]), offset, int(start["quality"]), later
            )
    batch.open_groups = still_open
    batch.drop((rows["iet"] == 0) & at_head & (rows["offset"] + rows["size"] <= head), _NO_FIRST_PACKET, "head")
    batch.drop(batch.rows["iet"] == 0, _NO_FIRST_PACKET)


def _earlier_rows(open_groups: OpenGroups, apid: int) -> NDArray[Any]:
    """Stand in for the group that the last batch left open, or else for a packet without a time."""
    group = OpenGroup(*open_groups.get(str(apid), (0, 0, 0, 0, 0)))
    rows = np.zeros(1 + group.later_packets, ROW)
    rows["iet"], rows["group_offset"] = group.iet, group.offset
    rows["sequence"] = (group.sequence + np.arange(len(rows))) % SEQUENCE_MODULUS
    rows["sequence_flags"][0], rows["quality"][0] = FIRST if group.iet else UNSEGMENTED, group.quality
    rows["sequence_flags"][1:], rows["quality"][1:] = CONTINUATION, PacketQuality.TIME_INHERITED
    return rows


def _date(packets: NDArray[Any], bounds: NDArray[np.int64]) -> NDArray[np.intp]:
    """Fill in the times of one APID's packets. Return for each the place of the last packet with a time of its own."""
    is_timed = ~has(packets, PacketQuality.TIME_INHERITED)
    first = np.maximum.accumulate(np.arange(len(packets)) * is_timed)
    belongs, may_belong = _membership(packets, is_timed, first)
    tracked, start = packets["tracker_iet"], packets[first]
    low, high = np.where(
        bounds[:, 0] > 0, [bounds[:, 0] - MINUTE, bounds[:, 1] + MINUTE], [[times.EARLIEST], [times.LATEST]]
    )
    is_tracked, agrees = ~is_timed & (tracked >= low) & (tracked < high), tracked == start["tracker_iet"]
    # A writer may itself have given a packet the time of the wrong group, so the counts have the last word.
    belongs |= may_belong & is_tracked & agrees
    is_alone = np.isin(packets["sequence_flags"], (FIRST, UNSEGMENTED))
    packets["iet"] = np.where(belongs, start["iet"], tracked * (is_tracked & (is_alone | ~agrees)))
    packets["group_offset"][belongs] = start["group_offset"][belongs]
    flag(packets, belongs & has(start, PacketQuality.IRREGULAR_TIME), PacketQuality.IRREGULAR_TIME)
    flag(packets, belongs & is_tracked & ~agrees, PacketQuality.TRACKER_TIME_DIFFERS)
    return np.asarray(first)


def _membership(
    packets: NDArray[Any], is_timed: NDArray[np.bool_], first: NDArray[np.intp]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Say which packets surely belong to the group of their `first`, and which the counts do not rule out."""
    count, flags = packets["sequence"].astype(np.int64), packets["sequence_flags"]
    step, position = np.diff(count, prepend=0) % SEQUENCE_MODULUS, (count - count[first]) % SEQUENCE_MODULUS
    is_later = ~is_timed & np.isin(flags, (CONTINUATION, LAST))
    follows_an_end = np.roll(np.isin(flags, (LAST, UNSEGMENTED)), 1)
    run = np.cumsum(~(is_later & ((step == 0) | ((step <= 2) & ~follows_an_end))))
    belongs, has_first = run == run[first], is_later & (flags[first] == FIRST)
    last_positions = np.unique(position[belongs & has_first & (flags == LAST)])
    if len(last_positions) == 1:
        [last] = last_positions
        contradicts = (position > last) | ((position == last) != (flags == LAST))
        belongs |= has_first & ~np.isin(run, run[contradicts])
        return belongs, belongs
    ends = np.cumsum(follows_an_end)
    return belongs, has_first & (ends == ends[first]) & (position < _LONGEST_GROUP)
