"""Take the packets out of granules.

A granule (JPSS 474-00448-02-09, section 4.1) describes its packets twice: they lie end to end in its storage area, and
its tracker lists the place of each. Writers lay these areas out differently, so every offset is read from the static
header and checked against the granule's size. If the tracker agrees with the packets' own headers, it is used as it is.
Otherwise the storage is walked, and a tracker entry fills in where the walk fails, provided that the packet at its
offset shares two of its APID, size and sequence count.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds, hdf5
from satarc.readers.layout import gaps
from satarc.readers.rdr import times
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.framing.packets import ROW, ListedApid, PacketBatch, PacketQuality, flag, new_rows
from satarc.readers.rdr.framing.regions import Buffered, PacketRegion
from satarc.readers.rdr.framing.timing import assign_times
from satarc.readers.rdr.layouts import APID_ENTRY, STATIC_HEADER, TRACKER, UNUSED_SLOT
from satarc.readers.source import Source
from satarc.readers.times import DAY

_MOST_APIDS = ccsds.IDLE_APID + 1


class _GranuleAreas(NamedTuple):
    """A granule's areas, as offsets in the batch, once its header's claims are held to its size."""

    start: int
    stop: int
    """The storage area in use."""
    slots: Sequence[tuple[int, int, int]] = ()
    """For each APID: the APID, where its tracker entries start, and how many there are."""
    received: int = 0


def read_granules(source: Source, regions: Sequence[PacketRegion]) -> PacketBatch:
    """The granules of a batch are checked together, because a diary granule holds a mere twenty packets."""
    source, contents, unreadable = Buffered(source), [], {}
    for number, region in enumerate(regions):
        try:
            contents.append(region.read(source).ljust(region.size, b"\0"))
        except hdf5.ERRORS as error:
            contents.append(bytes(region.size))
            unreadable[number] = f"it does not decompress ({hdf5.explain(error)})"
    batch = PacketBatch(regions, np.frombuffer(b"".join(contents), np.uint8))
    del contents
    areas = [_read_areas(batch, number, unreadable.get(number, "")) for number in range(len(regions))]
    tracked = _tracker_rows(batch, areas)
    is_intact = _agrees_with_a_walk(batch, areas, tracked)
    tables = [tracked[is_intact[tracked["region"]]]]
    for number, area in enumerate(areas):
        stop = area.stop
        if not is_intact[number]:
            rows, stop = _recover(batch, number, area, tracked[tracked["region"] == number])
            tables.append(rows)
        _account_for_spare_room(batch, number, stop)
    rows = np.concatenate(tables)
    batch.rows = rows[np.argsort(rows["offset"], kind="stable")] if len(tables) > 1 else rows
    assign_times(batch, {})
    return batch


def _read_areas(batch: PacketBatch, number: int, fault: str) -> _GranuleAreas:
    base, size = int(batch.bases[number]), batch.regions[number].size
    if batch.regions[number].bare:
        return _GranuleAreas(base, base + size)
    if fault or size < STATIC_HEADER.size:
        batch.report(number, base, size, fault or f"its {size} bytes are too few for a static header")
        return _GranuleAreas(base + size, base + size)

    def outside(claim: str, outcome: str = "the packets are found without it") -> None:
        batch.report(number, base, 0, f"{claim} points outside the granule's {size:,} bytes; {outcome}")

    octets = batch.octets[base : base + size]
    *_, apids, apid_list, tracker, storage, used, start, stop = STATIC_HEADER.read(octets[: STATIC_HEADER.size]).item()
    if times.EARLIEST <= start < stop <= min(start + DAY, times.LATEST):
        batch.bounds[number] = start, stop
    entries, tables_end = [], None
    if apids > _MOST_APIDS or not STATIC_HEADER.size <= apid_list <= size - apids * APID_ENTRY.size:
        outside(f"the APID list (numAPIDs {apids:,}, apidListOffset {apid_list:,})")
    else:
        entries = APID_ENTRY.read(octets[apid_list : apid_list + apids * APID_ENTRY.size]).tolist()
        batch.apid_lists[number] = [
            ListedApid(apid, _name(name), reserved, received)
            for name, apid, _, reserved, received in entries
            if apid < _MOST_APIDS
        ]
        slots = max((first + reserved for _, _, first, reserved, _ in entries), default=0)
        total = sum(reserved for *_, reserved, _ in entries)
        if not STATIC_HEADER.size <= tracker <= size - max(slots, total) * TRACKER.size:
            outside(f"the packet tracker ({max(slots, total):,} entries, pktTrackerOffset {tracker:,})")
            entries = []
        elif entries:
            tables_end = max(tracker + slots * TRACKER.size, apid_list + apids * APID_ENTRY.size)
    if not STATIC_HEADER.size <= storage <= size:
        outside(f"apStorageOffset {storage:,}")
        storage, used = (tables_end, used) if tables_end else (STATIC_HEADER.size, size - STATIC_HEADER.size)
    if storage + used > size:
        outside(f"nextPktPos {used:,}", "the storage is read as far as it goes")
    return _GranuleAreas(
        base + storage,
        base + min(storage + used, size),
        [(apid, base + tracker + first * TRACKER.size, reserved) for _, apid, first, reserved, _ in entries],
        sum(received for *_, received in entries),
    )


@lru_cache(maxsize=256)
def _name(field: bytes) -> str:
    """Return an APID's name, or nothing if the field does not hold text."""
    name = field.partition(b"\0")[0].decode("latin-1").strip()
    return name if name.isascii() and name.isprintable() else ""


def _tracker_rows(batch: PacketBatch, areas: Sequence[_GranuleAreas]) -> NDArray[np.void]:
    """Return what the used tracker entries say, granule by granule in the order of storage."""
    lists = np.array([(number, *slots) for number, area in enumerate(areas) for slots in area.slots], np.int64)
    region, apid, first, count = lists.reshape(-1, 4).T
    owner = np.repeat(np.arange(len(count)), count)
    place = np.arange(len(owner)) - (np.cumsum(count) - count)[owner]
    entries = TRACKER.gather(batch.octets, first[owner] + place * TRACKER.size)
    used = np.flatnonzero((entries["offset"] != UNUSED_SLOT) & (entries["size"] != 0))
    used = used[np.lexsort((entries["offset"][used], region[owner[used]]))]
    entries, owner, rows = entries[used], owner[used], np.zeros(len(used), ROW)
    rows["region"], rows["apid"] = region[owner], apid[owner] % _MOST_APIDS
    rows["offset"] = np.array([area.start for area in areas], np.int64)[rows["region"]] + entries["offset"]
    rows["size"], rows["sequence"] = entries["size"], entries["sequenceNumber"] % ccsds.SEQUENCE_MODULUS
    rows["tracker_iet"], rows["fill_percent"] = entries["obsTime"], np.clip(entries["fillPercent"], 0, 100)
    flag(rows, rows["fill_percent"] > 0, PacketQuality.PADDED)
    return rows


def _agreements(batch: PacketBatch, tracked: NDArray[Any]) -> NDArray[np.int64]:
    """Count how many of each entry's APID, size and sequence count the packet at its offset shares."""
    low, high = batch.bases[tracked["region"]], batch.bases[tracked["region"] + 1]
    inside = (tracked["offset"] >= low) & (tracked["size"] > 6) & (tracked["offset"] + tracked["size"] <= high)
    seen, count = new_rows(batch.octets, tracked["offset"][inside]), np.zeros(len(tracked), np.int64)
    count[inside] = sum(seen[name] == tracked[name][inside] for name in ("apid", "size", "sequence"))
    return count


def _agrees_with_a_walk(batch: PacketBatch, areas: Sequence[_GranuleAreas], tracked: NDArray[Any]) -> NDArray[np.bool_]:
    """If each entry matches its packet and starts where the last one ends, a walk would find just these."""
    region = tracked["region"]
    start, stop, received = np.array([(area.start, area.stop, area.received) for area in areas], np.int64).T
    expected = np.roll(tracked["offset"] + tracked["size"], 1)
    is_first = np.diff(region, prepend=-1) != 0
    expected[is_first] = start[region[is_first]]
    faults = (_agreements(batch, tracked) < 3) | (tracked["offset"] != expected)
    count, size, faulty = (np.bincount(region, weights, len(areas)) for weights in (None, tracked["size"], faults))
    return np.asarray((faulty == 0) & (size == stop - start) & (count == received))


def _recover(
    batch: PacketBatch, number: int, area: _GranuleAreas, tracked: NDArray[Any]
) -> tuple[NDArray[np.void], int]:
    """Walk the storage, and let the tracker fill in where the walk fails. Return the packets and where they end."""
    agreements = _agreements(batch, tracked)
    credible = tracked[agreements >= 2]
    stop = int((credible["offset"] + credible["size"]).max(initial=area.stop))
    if stop > area.stop:
        batch.report(number, area.stop, 0, "the tracker lists packets beyond nextPktPos, and they are kept")
    start = area.start if (agreements == 3).any() else _first_packet(batch, number, area)
    rows = new_rows(batch.octets, start + search.find_packets(batch.octets[start:stop]).offsets)
    rows["region"] = number
    # A packet whose length or APID changed is better known to the tracker, if that fits its neighbours.
    credible = credible[np.unique(credible["offset"], return_index=True)[1]]
    _, walked, listed = np.intersect1d(rows["offset"], credible["offset"], assume_unique=True, return_indices=True)
    for name in ("tracker_iet", "fill_percent", "quality"):
        rows[name][walked] = credible[name][listed]
    edges = np.append(rows["offset"], stop)
    ends, listed_ends = (rows["offset"] + rows["size"])[walked], (credible["offset"] + credible["size"])[listed]
    is_false = ~np.isin(rows["apid"][walked], tracked["apid"]) & (search.KNOWN_SIZE[rows["apid"][walked]] == 0)
    is_false &= search.KNOWN_SIZE[credible["apid"][listed]] == credible["size"][listed]
    rows = np.delete(
        rows, walked[is_false | (~np.isin(ends, edges) & np.isin(listed_ends, edges) & (ends != listed_ends))]
    )
    added = _in_gaps(rows, credible[credible["offset"] >= area.start])
    seen = new_rows(batch.octets, added["offset"])
    flag(added, (seen["apid"] != added["apid"]) | (seen["size"] != added["size"]), PacketQuality.HEADER_FROM_TRACKER)
    rows = np.concatenate([rows, added])
    rows = rows[np.argsort(rows["offset"])]
    matching = int((agreements == 3).sum())
    if area.slots and not matching == len(tracked) == len(rows) == area.received:
        reason = (
            f"the APID list counts {area.received:,} packets and the tracker {len(tracked):,}, of which {matching:,} "
            f"match the storage; kept {len(rows) - len(added):,} by walking it and {len(added):,} by the tracker"
        )
        batch.report(number, int(batch.bases[number]), 0, reason)
    unread = gaps(rows["offset"], rows["offset"] + rows["size"], start, stop)
    for low, high in unread:
        batch.report(number, low, high - low, "no whole packet with a valid header")
    flag(rows, np.isin(rows["offset"] + rows["size"], [low for low, _ in unread]), PacketQuality.FOLLOWED_BY_DAMAGE)
    return rows, stop


def _first_packet(batch: PacketBatch, number: int, area: _GranuleAreas) -> int:
    """Where no tracker entry bears out apStorageOffset, the packets may start before it."""
    base = int(batch.bases[number])
    sync_points = base + search.find_sync_points(
        batch.octets[base : min(area.start + 2 * search.LONGEST_PACKET, area.stop)]
    )
    return int(sync_points.min(initial=area.start))


def _in_gaps(rows: NDArray[Any], entries: NDArray[Any]) -> NDArray[Any]:
    """Return the entries that overlap neither a packet nor the next entry."""
    starts, stops = entries["offset"], entries["offset"] + entries["size"]
    entries = entries[
        np.searchsorted(rows["offset"] + rows["size"], starts, "right") == np.searchsorted(rows["offset"], stops)
    ]
    is_clear = np.ones(len(entries), bool)
    is_clear[:-1] = (entries["offset"] + entries["size"])[:-1] <= entries["offset"][1:]
    return np.asarray(entries[is_clear])


def _account_for_spare_room(batch: PacketBatch, number: int, stop: int) -> None:
    spare = batch.octets[stop : batch.bases[number + 1]]
    if len(spare) and spare.min() != spare.max():
        batch.report(number, stop, len(spare), "the storage holds more than padding after nextPktPos; it is not read")
    elif len(spare):
        batch.filler += batch.regions[number].stored(len(spare))
