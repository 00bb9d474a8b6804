"""Find granules, and packets outside any granule, in a file whose HDF5 structure is damaged.

Uncompressed granules lie in the file as they are, so their static headers can be found by their pattern. A granule
ends where its header says, or where the next one starts. The bytes between granules are then searched for packets.
Chance bytes can imitate one packet, so it takes a packet of CERES or the diary, or `_FEWEST_UNKNOWN` others.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from satarc.readers import ccsds
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.framing.regions import LARGEST_GRANULE, PacketRegion
from satarc.readers.rdr.layouts import STATIC_HEADER, STATIC_HEADER_PATTERN
from satarc.readers.source import CHUNK, Source

_FEWEST_UNKNOWN = 3


def salvage(source: Source, listed: Sequence[PacketRegion]) -> tuple[list[PacketRegion], list[PacketRegion]]:
    """Return the listed granules, cut back where they run into something else, and the regions that a search adds."""
    found = list(_granules(source, listed))
    regions = _separated([*listed, *found])
    extents = sorted((*extent, region.is_encoded) for region in regions for extent in region.extents)
    loose, last, covered = list[PacketRegion](), 0, 0
    for offset, size, is_encoded in [*extents, (source.size, 0, True)]:
        if offset > covered:
            # A granule that has gained bytes ends inside a packet.
            loose += _packets(source, max(last, covered - search.LONGEST_PACKET), covered, offset)
        covered = max(covered, offset + size)
        last = covered if is_encoded else offset + 1
    regions = _separated([*regions, *loose])
    return regions[: len(listed)], regions[len(listed) :]


def _granules(source: Source, listed: Sequence[PacketRegion]) -> Iterator[PacketRegion]:
    known = {region.extents[0][0] for region in listed if region.extents}
    encoded = [extent for region in listed if region.is_encoded for extent in region.extents]
    for offset in range(0, source.size, CHUNK):
        data = source.read(offset, CHUNK + STATIC_HEADER.size)
        for match in STATIC_HEADER_PATTERN.finditer(data):
            start = offset + match.start()
            header = STATIC_HEADER.read(data[match.start() : match.start() + STATIC_HEADER.size])
            is_new = start not in known and not any(0 <= start - low < size for low, size in encoded)
            if is_new and len(header) and match.start() < CHUNK:
                size = max(int(header[0]["apStorageOffset"]) + int(header[0]["nextPktPos"]), STATIC_HEADER.size)
                yield PacketRegion.at(start, min(size, source.size - start, LARGEST_GRANULE))


def _separated(regions: Sequence[PacketRegion]) -> list[PacketRegion]:
    """End each region where any other one starts inside it."""
    starts = sorted(region.extents[0][0] for region in regions if region.extents)

    def shortened(region: PacketRegion) -> PacketRegion:
        for number, (offset, size) in enumerate(() if region.is_encoded else region.extents):
            following = bisect_right(starts, offset)
            if following < len(starts) and starts[following] < offset + size:
                return region.cut(number, starts[following] - offset)
        return region

    return [shortened(region) for region in regions]


def _packets(source: Source, position: int, start: int, stop: int) -> Iterator[PacketRegion]:
    """Search from `position` for packets that end between `start` and `stop`."""
    while position < stop:
        octets = np.frombuffer(source.read(position, min(CHUNK, stop - position)), np.uint8)
        following = stop if position + len(octets) == stop else position + CHUNK - search.LONGEST_PACKET
        sync_points = search.find_sync_points(octets)
        if len(sync_points) >= _FEWEST_UNKNOWN or search.has_known_size(ccsds.headers(octets, sync_points)).any():
            offsets, sizes = search.find_packets(octets[sync_points[0] :])
            offsets = offsets + position + sync_points[0]
            if (mine := offsets + sizes > start).any():
                low, high = int(offsets[mine][0]), int(offsets[-1] + sizes[-1])
                yield PacketRegion.at(low, high - low)._replace(bare=True)
                following = max(following, high)
                start = high
        position = following
