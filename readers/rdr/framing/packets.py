"""The table of the packets in some regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntFlag
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import Damage
from satarc.readers.layout import runs
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.framing.regions import PacketRegion
from satarc.readers.rdr.layouts import DIARY, DIARY_PACKET, OTHER, PACKET_TYPES


class PacketQuality(IntFlag):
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
        ("group_offset", "i8"),  # Of the packet that gave this one its time.
        ("size", "i4"),
        ("region", "i4"),
        ("checksum", "u4"),
        ("apid", "u2"),
        ("sequence", "u2"),
        ("sequence_flags", "u1"),
        ("quality", "u1"),
        ("fill_percent", "u1"),
    ]
)
PRODUCTS = (OTHER, *PACKET_TYPES)
_PRODUCT_NUMBER = np.zeros(ccsds.IDLE_APID + 1, np.uint8)
for _name, _type in PACKET_TYPES.items():
    _PRODUCT_NUMBER[list(_type.apids)] = PRODUCTS.index(_name)


class ListedApid(NamedTuple):
    """An entry of a granule's APID list."""

    apid: int
    name: str
    reserved: int
    received: int


OpenGroups = Mapping[str, Sequence[int]]
"""The fields of a `groups.OpenGroup` for each APID, as text, whose last group is not complete yet."""
FileEnd = Literal["", "head", "tail"]


@dataclass
class PacketBatch:
    """Some regions, end to end in `octets`, with their packets and what became of their other bytes."""

    regions: Sequence[PacketRegion]
    octets: NDArray[np.uint8]
    rows: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, ROW))
    filler: int = 0
    damage: list[Damage] = field(default_factory=list)
    apid_lists: dict[int, list[ListedApid]] = field(default_factory=dict)
    """By the number of the region."""
    open_groups: OpenGroups = field(default_factory=dict)
    """Those that the next batch may continue."""

    def __post_init__(self) -> None:
        self.bases = np.cumsum([0, *(region.size for region in self.regions)])
        self.bounds = np.zeros((len(self.regions), 2), np.int64)
        """The IET at which each granule starts and ends; 0 where that is not known."""

    def report(self, region: int, start: int, size: int, reason: str, end: FileEnd = "") -> None:
        """Note damage at an offset in `octets`."""
        damage = self.regions[region].damage(start - int(self.bases[region]), size, reason)
        self.damage.append(replace(damage, end=end))

    def drop(self, rejected: NDArray[np.bool_], reason: str, end: FileEnd = "") -> None:
        if rejected.any():
            for region in np.unique(self.rows["region"][rejected]).tolist():
                for first, stop in runs(rejected & (self.rows["region"] == region)):
                    rows = self.rows[first:stop]
                    self.report(region, int(rows["offset"][0]), int(rows["size"].sum()), reason, end)
            self.rows = self.rows[~rejected]


def new_rows(octets: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.void]:
    headers, rows = ccsds.headers(octets, offsets), np.zeros(len(offsets), ROW)
    rows["offset"], rows["size"] = offsets, headers.size
    rows["apid"], rows["sequence"] = headers.apid, headers.sequence_count
    return rows


def flag(rows: NDArray[Any], where: NDArray[Any], quality: PacketQuality) -> None:
    rows["quality"][where] |= quality.value


def has(rows: NDArray[Any], quality: PacketQuality) -> NDArray[np.bool_]:
    return np.asarray(rows["quality"] & quality.value != 0)


def product_numbers(rows: NDArray[Any]) -> NDArray[np.uint8]:
    """Return each packet's place in `PRODUCTS`. One of the wrong size for its APID is left undecoded."""
    apids = rows["apid"].astype(np.intp)
    return np.asarray(_PRODUCT_NUMBER[apids] * (search.KNOWN_SIZE[apids] == rows["size"]))


def sending_order(rows: NDArray[Any]) -> NDArray[np.intp]:
    """Sort by time and APID, and then by sequence count, which may wrap among the packets that share a time."""
    order = np.lexsort((rows["sequence"], rows["apid"], rows["iet"]))
    time, apid, count = rows["iet"][order], rows["apid"][order], rows["sequence"][order].astype(np.int64)
    is_new = np.append(True, (np.diff(time) != 0) | (apid[1:] != apid[:-1]))
    group = np.cumsum(is_new) - 1
    is_before_wrap = count - count[is_new][group] > ccsds.SEQUENCE_MODULUS // 2
    return np.asarray(order[np.lexsort((~is_before_wrap, group))] if is_before_wrap.any() else order)


def spacecraft_ids(batch: PacketBatch) -> NDArray[np.int64]:
    """Return the identifier in each diary packet, and -1 for every other packet."""
    is_diary, ids = product_numbers(batch.rows) == PRODUCTS.index(DIARY), np.full(len(batch.rows), -1)
    ids[is_diary] = DIARY_PACKET.gather(batch.octets, batch.rows["offset"][is_diary])["spacecraft_id"]
    return ids
