"""The table of the packets in some regions, and the checks of their times.

Packets have no checksum, and one wrong bit in a time would make a store for a day that was never observed. A packet is
dropped and reported if its time is no date of the mission, or if it is over an hour from each of its `_NEIGHBOURS` on
either side and does not lie between them. CERES and the diary also send at a steady rate. A packet of theirs that is
out of step by more than `_JITTER` is flagged, and it is dropped if it is out of order as well.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import Damage
from satarc.readers.layout import runs
from satarc.readers.rdr import times
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.framing.regions import Region
from satarc.readers.rdr.layouts import OTHER, PACKET_TYPES
from satarc.readers.times import HOUR, MILLISECOND, MINUTE


class Quality(IntFlag):
    """Among copies of a packet, the one with the lowest value wins."""

    IN_LEAP_SECOND = 1
    TRACKER_TIME_DIFFERS = 2
    TIME_INHERITED = 4
    HEADER_FROM_TRACKER = 8
    FOLLOWED_BY_DAMAGE = 16
    PADDED = 32
    IRREGULAR_TIME = 64


ROW = np.dtype(
    [
        ("iet", "i8"),
        ("tracker_iet", "i8"),  # 0 without a tracker entry.
        ("offset", "i8"),  # In the batch's octets; once merged, in the region.
        ("size", "i4"),
        ("region", "i4"),
        ("checksum", "u4"),
        ("apid", "u2"),
        ("sequence", "u2"),
        ("segment", "u2"),  # The place in a group of packets that share the first one's time.
        ("quality", "u1"),
        ("fill_percent", "u1"),
    ]
)
PRODUCTS = (OTHER, *PACKET_TYPES)
_PRODUCT_NUMBER = np.zeros(ccsds.IDLE_APID + 1, np.uint8)
for _name, _type in PACKET_TYPES.items():
    _PRODUCT_NUMBER[list(_type.apids)] = PRODUCTS.index(_name)

_NEIGHBOURS = 3
_JITTER = 200 * MILLISECOND
_RATE_ERROR = 1e-4

GroupStarts = Mapping[str, Sequence[int]]
"""By APID, as text: the IET and sequence count of the last packet before a batch that began a group."""


@dataclass
class PacketBatch:
    """Some regions, end to end in `octets`, with their packets and what became of their other bytes."""

    regions: Sequence[Region]
    octets: NDArray[np.uint8]
    rows: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, ROW))
    filler: int = 0
    damage: list[Damage] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.bases = np.cumsum([0, *(region.size for region in self.regions)])
        self.bounds = np.zeros((len(self.regions), 2), np.int64)
        """The IET at which each granule starts and ends; 0 where that is not known."""

    def report(self, region: int, start: int, size: int, reason: str) -> None:
        """Note damage at an offset in `octets`."""
        self.damage.append(self.regions[region].damage(start - int(self.bases[region]), size, reason))

    def drop(self, rejected: NDArray[np.bool_], reason: str) -> None:
        if rejected.any():
            for region in np.unique(self.rows["region"][rejected]).tolist():
                for first, stop in runs(rejected & (self.rows["region"] == region)):
                    rows = self.rows[first:stop]
                    self.report(region, int(rows["offset"][0]), int(rows["size"].sum()), reason)
            self.rows = self.rows[~rejected]


def new_rows(octets: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.void]:
    headers, rows = ccsds.headers(octets, offsets), np.zeros(len(offsets), ROW)
    rows["offset"], rows["size"] = offsets, headers.size
    rows["apid"], rows["sequence"] = headers.apid, headers.sequence_count
    return rows


def flag(rows: NDArray[Any], where: NDArray[Any], quality: Quality) -> None:
    rows["quality"][where] |= quality.value


def has(rows: NDArray[Any], quality: Quality) -> NDArray[np.bool_]:
    return np.asarray(rows["quality"] & quality.value != 0)


def product_numbers(rows: NDArray[Any]) -> NDArray[np.uint8]:
    """Return each packet's place in `PRODUCTS`. One of the wrong size for its APID is left undecoded."""
    apids = rows["apid"].astype(np.intp)
    return np.asarray(_PRODUCT_NUMBER[apids] * (search.KNOWN_SIZE[apids] == rows["size"]))


def assign_times(batch: PacketBatch, group_starts: GroupStarts) -> None:
    """Give every packet its IET, and drop as damage those whose time cannot be right."""
    is_idle = batch.rows["apid"] == ccsds.IDLE_APID
    if is_idle.any():
        batch.filler += batch.regions[0].stored(int(batch.rows["size"][is_idle].sum()))
        batch.rows = batch.rows[~is_idle]
    rows = batch.rows
    is_timed = search.is_timed(ccsds.headers(batch.octets, rows["offset"])) | (product_numbers(rows) > 0)
    codes = search.time_codes(batch.octets, rows["offset"])
    rows["iet"] = times.from_code(codes) * is_timed
    flag(rows, ~is_timed, Quality.TIME_INHERITED)
    flag(
        rows, is_timed & (rows["tracker_iet"] != 0) & (rows["tracker_iet"] != rows["iet"]), Quality.TRACKER_TIME_DIFFERS
    )
    batch.drop(is_timed & ~times.is_valid(codes), "a packet's time is not a date of the mission")
    batch.drop(_is_outlier(batch), "a packet's time is far from those of its neighbours")
    batch.drop(_is_out_of_step(batch.rows), "a packet's time fits neither its sequence count nor its neighbours")
    if not is_timed.all():
        _inherit(batch.rows, group_starts)
        batch.drop(batch.rows["iet"] == 0, "packets continue a group whose first packet, and so its time, is missing")


def _is_between(time: NDArray[np.int64], trusted: NDArray[np.bool_], ends: bool) -> NDArray[np.bool_]:
    """Say whether each time lies between the trusted ones on either side. `ends` answers for a side without one."""
    extreme = np.iinfo(np.int64).max * (1 if ends else -1)
    others, before = np.concatenate([[-extreme], time[trusted], [extreme]]), np.cumsum(trusted)
    return np.asarray((others[before] <= time) & (time <= others[before + 1]))


def _is_outlier(batch: PacketBatch) -> NDArray[np.bool_]:
    timed = np.flatnonzero(~has(batch.rows, Quality.TIME_INHERITED))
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
    contradicted = near.any() | has(batch.rows, Quality.TRACKER_TIME_DIFFERS)[timed]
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
            flag(rows, mine[~agreed], Quality.IRREGULAR_TIME)
            rejected[mine] = ~agreed & (rows["tracker_iet"][mine] != time) & ~_is_between(time, agreed, ends=True)
    return rejected


def _inherit(rows: NDArray[Any], group_starts: GroupStarts) -> None:
    """Give the later packets of a group the time of its first, or the tracker's if the first is missing."""
    follows = has(rows, Quality.TIME_INHERITED)
    for apid in np.unique(rows["apid"][follows]).tolist():
        mine = rows["apid"] == apid
        earlier = np.zeros(1, ROW)
        earlier["iet"], earlier["sequence"] = group_starts.get(str(apid), (0, 0))
        first = np.concatenate([earlier, rows[mine & ~follows]])[np.cumsum(~follows[mine])[follows[mine]]]
        mine &= follows
        tracked = rows["tracker_iet"][mine]
        is_orphan = (tracked >= times.EARLIEST) & (tracked < times.LATEST) & (tracked != first["tracker_iet"])
        is_orphan &= (first["iet"] == 0) | (np.abs(tracked - first["iet"]) <= HOUR)
        rows["iet"][mine] = np.where(is_orphan, tracked, first["iet"])
        rows["segment"][mine] = (rows["sequence"][mine] - first["sequence"]) % ccsds.SEQUENCE_MODULUS * ~is_orphan


def last_group_starts(batch: PacketBatch, group_starts: GroupStarts) -> GroupStarts:
    """Return the group_starts for the batch that follows."""
    firsts = batch.rows[ccsds.headers(batch.octets, batch.rows["offset"]).sequence_flags == ccsds.FIRST][::-1]
    latest = firsts[np.unique(firsts["apid"], return_index=True)[1]]
    return {**group_starts, **{str(row["apid"]): (int(row["iet"]), int(row["sequence"])) for row in latest}}
