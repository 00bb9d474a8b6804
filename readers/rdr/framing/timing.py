"""Give each packet its time, and check it.

Packets have no checksum, and one wrong bit in a time would make a store for a day that was never observed. A packet is
dropped and reported if its time is no date of the mission, or if it is over an hour from each of its `_NEIGHBOURS` on
either side and does not lie between them.

CERES and the diary also send at a steady rate. A packet of theirs that is out of step by more than `_JITTER` is
flagged, and it is dropped if it is out of order as well. The rates of other instruments are not known, so their packets
are flagged if they are out of order, and dropped if that is by more than `_LARGEST_DISORDER`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.rdr import times
from satarc.readers.rdr.framing import groups, search
from satarc.readers.rdr.framing.packets import (
    PRODUCTS,
    OpenGroups,
    PacketBatch,
    PacketQuality,
    flag,
    has,
    product_numbers,
)
from satarc.readers.rdr.layouts import PACKET_TYPES
from satarc.readers.times import HOUR, MILLISECOND, MINUTE, SECOND

_NEIGHBOURS = 3
_JITTER = 200 * MILLISECOND
_RATE_ERROR = 1e-4
_LARGEST_DISORDER = MINUTE


def assign_times(batch: PacketBatch, open_groups: OpenGroups, head: int = 0) -> None:
    """Give every packet its IET, and drop as damage those whose time cannot be right.

    The packets in the first `head` bytes may continue a group of the file before.
    """
    is_idle = batch.rows["apid"] == ccsds.IDLE_APID
    if is_idle.any():
        batch.filler += batch.regions[0].stored(int(batch.rows["size"][is_idle].sum()))
        batch.rows = batch.rows[~is_idle]
    rows = batch.rows
    headers, is_decoded = ccsds.headers(batch.octets, rows["offset"]), product_numbers(rows) > 0
    is_timed, codes = search.is_timed(headers) | is_decoded, search.time_codes(batch.octets, rows["offset"])
    rows["iet"], rows["group_offset"] = times.from_code(codes) * is_timed, rows["offset"]
    rows["sequence_flags"] = np.where(is_decoded, ccsds.UNSEGMENTED, headers.sequence_flags)
    flag(rows, ~is_timed, PacketQuality.TIME_INHERITED)
    is_tracked = is_timed & (rows["tracker_iet"] != 0)
    flag(rows, is_tracked & (rows["tracker_iet"] != rows["iet"]), PacketQuality.TRACKER_TIME_DIFFERS)
    batch.drop(is_timed & ~times.is_valid(codes), "a packet's time is not a date of the mission")
    batch.drop(_is_outlier(batch), "a packet's time is far from those of its neighbours")
    rejected = _is_out_of_step(batch.rows) | _is_out_of_order(batch.rows)
    batch.drop(rejected, "a packet's time fits neither its sequence count nor its neighbours")
    groups.inherit_times(batch, open_groups, head)


def _is_between(time: NDArray[np.int64], trusted: NDArray[np.bool_], ends: bool) -> NDArray[np.bool_]:
    """Say whether each time lies between the trusted ones on either side. `ends` answers for a side without one."""
    extreme = np.iinfo(np.int64).max * (1 if ends else -1)
    others, before = np.concatenate([[-extreme], time[trusted], [extreme]]), np.cumsum(trusted)
    return np.asarray((others[before] <= time) & (time <= others[before + 1]))


def _is_outlier(batch: PacketBatch) -> NDArray[np.bool_]:
    timed = np.flatnonzero(~has(batch.rows, PacketQuality.TIME_INHERITED))
    time, apid = batch.rows["iet"][timed], batch.rows["apid"][timed]
    start, stop = batch.bounds.T.take(batch.rows["region"][timed], axis=1)
    near = (time >= start - MINUTE) & (time < stop + MINUTE)
    outlier = np.zeros(len(batch.rows), bool)
    for distance in range(1, _NEIGHBOURS + 1):
        if near.all():
            return outlier
        gap = np.abs(time[distance:] - time[:-distance])
        confirms = (gap <= HOUR) & ((gap > 0) | (apid[distance:] != apid[:-distance]))
        near[distance:] |= confirms
        near[:-distance] |= confirms
    near |= np.isin(time, time[near])
    contradicted = near.any() | has(batch.rows, PacketQuality.TRACKER_TIME_DIFFERS)[timed]
    outlier[timed] = ~near & contradicted & ~_is_between(time, near, ends=False)
    return outlier


def _is_out_of_step(rows: NDArray[Any]) -> NDArray[np.bool_]:
    """Packets have no checksum, but those of a product come at a steady rate. Flag the odd ones that are in order."""
    rejected, numbers = np.zeros(len(rows), bool), product_numbers(rows)
    for number in np.flatnonzero(np.bincount(numbers)[1:]) + 1:
        mine, period = np.flatnonzero(numbers == number), PACKET_TYPES[PRODUCTS[number]].period
        time, count = rows["iet"][mine], rows["sequence"][mine].astype(np.int64)
        agreed, half = np.zeros(len(mine), bool), ccsds.SEQUENCE_MODULUS // 2
        for distance in range(1, _NEIGHBOURS + 1):
            gap = time[distance:] - time[:-distance]
            steps = (count[distance:] - count[:-distance] + half) % ccsds.SEQUENCE_MODULUS - half
            error = np.minimum(np.abs(gap - steps * period), np.abs(gap - distance * period))
            fits = error <= _JITTER + np.abs(gap) * _RATE_ERROR
            agreed[distance:] |= fits
            agreed[:-distance] |= fits
            if agreed.all():
                break
        if len(mine) > agreed.sum() > len(mine) / 2:
            flag(rows, mine[~agreed], PacketQuality.IRREGULAR_TIME)
            rejected[mine] = ~agreed & (rows["tracker_iet"][mine] != time) & ~_is_between(time, agreed, ends=True)
    return rejected


def _is_out_of_order(rows: NDArray[Any]) -> NDArray[np.bool_]:
    """Flag the undecoded packets whose time disagrees with those of their APID that were sent before and after."""
    rejected, timed = np.zeros(len(rows), bool), (product_numbers(rows) == 0) & ~has(rows, PacketQuality.TIME_INHERITED)
    for apid in np.unique(rows["apid"][timed]).tolist():
        mine = np.flatnonzero(timed & (rows["apid"] == apid))
        if len(mine) < 3:
            continue
        time, steps = rows["iet"][mine], (ccsds.packets_missed(rows["sequence"][mine]) + 1) % ccsds.SEQUENCE_MODULUS
        advances = (steps > 0) & (steps < ccsds.SEQUENCE_MODULUS // 2)
        disorder = np.zeros(len(mine), np.int64)
        is_framed = advances[:-1] & advances[1:] & (time[:-2] <= time[2:])
        disorder[1:-1] = np.maximum(time[:-2] - time[1:-1], time[1:-1] - time[2:]) * is_framed
        is_odd, pace = disorder > 0, np.diff(time) / np.maximum(steps, 1)
        # The first and last have one neighbour only, and are odd if they are much further from it than any other.
        for end, others in ((0, pace[1:]), (-1, pace[:-1])):
            is_odd[end] = advances[end] and not 0 <= pace[end] <= 2 * np.abs(others).max() + SECOND / max(steps[end], 1)
        flag(rows, mine[is_odd], PacketQuality.IRREGULAR_TIME)
        rejected[mine] = (disorder > _LARGEST_DISORDER) & (rows["tracker_iet"][mine] != time)
    return rejected
