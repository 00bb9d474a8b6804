"""Merge the packets of overlapping granules and files into one sorted series, with each packet once.

Neighbouring RDRs repeat their diary granules, and two stations may record one pass. Packets have no checksum, so copies
can differ without any sign of which is right.

1. Packets are copies if they share their APID, sequence count and time. The count alone will not do, because it wraps
   at 16,384 (CCSDS 133.0-B). For CERES and the diary, whose rate is known, the times may differ by half a period, or by
   an hour if just one of them is flagged as irregular: damage to a time must not turn one packet into two.
2. Among copies that differ, the one with the fewest impossible values wins (see `faults`). Then come the least serious
   flags, the least padding and the bytes that most copies have. Last, the larger sum of bytes wins, because a run
   of zeros is the commonest damage that nothing else reveals.
3. Packets of CERES or the diary that still share a time are copies if their data is equal, so that only a header is
   damaged. Otherwise they are different observations, which all stay and are flagged.

Only a table of the packets is merged. The bytes of the large ones are read again later, a tile at a time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.contract import Part
from satarc.readers.duplicates import best_copies
from satarc.readers.rdr import times
from satarc.readers.rdr.decode import faults
from satarc.readers.rdr.decode.series import PacketOrigin, PacketSelection, PacketSeries
from satarc.readers.rdr.framing.cuts import own_rows
from satarc.readers.rdr.framing.packets import PRODUCTS, ROW, PacketQuality, flag, has, product_numbers, sending_order
from satarc.readers.rdr.index import read_batch
from satarc.readers.rdr.inventory import detail_of
from satarc.readers.rdr.layouts import DIARY, PACKET_TYPES, SCAN_PACKET, SCIENCE, TIMED_HEADER
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.times import HOUR

_SCANS_AT_ONCE = 1024


def merge(product: str, parts: Sequence[Part], options: RdrOptions, *, load: bool = False) -> PacketSeries:
    """Hold only the table in memory, unless `load` asks for the packets too."""
    tables, origins = [np.zeros(0, ROW)], list[PacketOrigin]()
    packets = [np.zeros(0, np.uint8)]
    for part in parts:
        for address in detail_of(part)["batches"]:
            batch = read_batch(part.source, address)
            rows = own_rows(part.source, batch)
            time, is_mine = times.to_utc(rows["iet"]), product_numbers(rows) == PRODUCTS.index(product)
            rows = rows[is_mine & (time >= part.piece.start) & (time <= part.piece.stop)]
            rows["checksum"] = _sums(batch.octets, rows)
            if load:
                packets.append(PACKET_TYPES[product].layout.gather(batch.octets, rows["offset"]).view(np.uint8))
            rows["offset"] -= batch.bases[rows["region"]]
            rows["region"] += len(origins)
            tables.append(rows)
            origins += [
                PacketOrigin(part.source, region, bounds, batch.apid_lists.get(number, ()))
                for number, (region, bounds) in enumerate(zip(batch.regions, batch.bounds.tolist(), strict=True))
            ]
    rows = np.concatenate(tables)
    records = PACKET_TYPES[product].layout.read(np.concatenate(packets)) if load else np.zeros(0, "V1")
    chosen = _choose(product, rows, origins, records, options) if len(rows) else np.zeros(0, np.intp)
    if load:
        layout = PACKET_TYPES[product].layout
        records = layout.read(records.view(np.uint8).reshape(-1, layout.size)[chosen])
    fingerprints = (rows["iet"] << 8) ^ (rows["checksum"].astype(np.int64) << 32) ^ rows["sequence"]
    conflicts = int((~np.isin(np.delete(fingerprints, chosen), fingerprints[chosen])).sum())
    return PacketSeries(product, rows[chosen], origins, len(rows) - len(chosen), conflicts, records)


def _sums(octets: NDArray[np.uint8], rows: NDArray[Any]) -> NDArray[np.uint32]:
    """Add up each packet's bytes, a few hundred packets at a time because numpy widens them all first."""
    sums = np.zeros(len(rows), np.uint32)
    starts, stops = rows["offset"], rows["offset"] + rows["size"]
    for some in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(starts >> 20)) + 1) if len(rows) else ():
        low, edges = starts[some[0]], np.stack([starts[some], stops[some]], axis=1).ravel()
        sums[some] = np.add.reduceat(octets[low : edges[-1]], edges[:-1] - low, dtype=np.uint32)[::2]
    return sums


def _choose(
    product: str, rows: NDArray[Any], origins: Sequence[PacketOrigin], records: NDArray[np.void], options: RdrOptions
) -> NDArray[np.intp]:
    """Return the places of the packets to keep, in time order."""
    identity = _identities(product, rows)
    _, version, votes = np.unique(identity << 32 | rows["checksum"], return_inverse=True, return_counts=True)
    disputed = np.flatnonzero(votes[version] < np.bincount(identity)[identity])
    impossible = np.zeros(len(rows), np.int64)
    if len(disputed) and product == DIARY:
        impossible[disputed] = faults.in_diary(records)[disputed]
    elif len(disputed) and product == SCIENCE:
        for some in np.array_split(disputed, len(disputed) // _SCANS_AT_ONCE + 1):
            impossible[some] = faults.in_scans(PacketSelection.of(rows[some], origins).records(SCAN_PACKET), options)
    sums = (~rows["checksum"]).astype(">u4").view(np.uint8).reshape(-1, 4)
    chosen = best_copies([identity], [impossible, rows["quality"], rows["fill_percent"], -votes[version]], sums)
    chosen = chosen[sending_order(rows[chosen])]
    return _resolve_shared_times(product, rows, origins, chosen) if product in PACKET_TYPES else chosen


def _identities(product: str, rows: NDArray[Any]) -> NDArray[np.int64]:
    """Number the packets so that copies have the same number."""
    order = np.lexsort((rows["iet"], rows["sequence"], rows["apid"]))
    counter = (rows["apid"].astype(np.int64) * ccsds.SEQUENCE_MODULUS + rows["sequence"])[order]
    allowed = np.zeros(len(rows) - 1, np.int64)
    if product in PACKET_TYPES:
        is_odd = has(rows, PacketQuality.IRREGULAR_TIME)[order]
        allowed = np.where(is_odd[1:] ^ is_odd[:-1], HOUR, PACKET_TYPES[product].period // 2)
    identity = np.zeros(len(rows), np.int64)
    identity[order[1:]] = np.cumsum((np.diff(counter) != 0) | (np.diff(rows["iet"][order]) > allowed))
    return identity


def _shares_its_time(time: NDArray[np.int64]) -> NDArray[np.bool_]:
    same = np.diff(time) == 0
    return np.asarray(np.append(same, False) | np.append(False, same))


def _resolve_shared_times(
    product: str, rows: NDArray[Any], origins: Sequence[PacketOrigin], chosen: NDArray[np.intp]
) -> NDArray[np.intp]:
    rivals = chosen[_shares_its_time(rows["iet"][chosen])]
    if not len(rivals):
        return chosen
    layout = PACKET_TYPES[product].layout
    packets = PacketSelection.of(rows[rivals], origins).records(layout).view(np.uint8).reshape(-1, layout.size)
    data = np.ascontiguousarray(packets[:, TIMED_HEADER.size :]).view(f"S{layout.size - TIMED_HEADER.size}").ravel()
    # The copy with the right header is the one whose count follows or precedes another packet's.
    counter = rows["apid"].astype(np.int64) * ccsds.SEQUENCE_MODULUS + rows["sequence"]
    place = np.flatnonzero(np.isin(chosen, rivals))
    nearby = chosen[np.clip(place[:, None] + np.arange(-2, 3), 0, len(chosen) - 1)]
    fits = (np.abs(counter[nearby] - counter[rivals, None]) == 1) & (rows["iet"][nearby] != rows["iet"][rivals, None])
    kept = rivals[best_copies([rows["iet"][rivals], data], [rows["quality"][rivals], -fits.sum(axis=1)], packets)]
    chosen = chosen[~np.isin(chosen, np.setdiff1d(rivals, kept))]
    flag(rows, chosen[_shares_its_time(rows["iet"][chosen])], PacketQuality.IRREGULAR_TIME)
    return chosen
