"""Finding granules, and packets outside any granule, in a file whose HDF5 structure is damaged."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from satarc.readers import ccsds
from satarc.readers.rdr import search
from satarc.readers.rdr.blocks import LARGEST_GRANULE, Block
from satarc.readers.rdr.layouts import STATIC_HEADER, STATIC_HEADER_PATTERN
from satarc.readers.source import CHUNK, Source

_FEWEST_UNKNOWN = 3


def salvage(source: Source, listed: Sequence[Block]) -> tuple[list[Block], list[Block]]:
    """Return the listed granules, cut back where they run into something else, and the blocks that a search adds."""
    found = list(_granules(source, listed))
    blocks = _separated([*listed, *found])
    extents = sorted((*extent, block.packed) for block in blocks for extent in block.extents)
    loose, last, covered = list[Block](), 0, 0
    for offset, size, packed in [*extents, (source.size, 0, True)]:
        if offset > covered:
            # A granule that has gained bytes ends inside a packet.
            loose += _packets(source, max(last, covered - search.LONGEST_PACKET), covered, offset)
        covered = max(covered, offset + size)
        last = covered if packed else offset + 1
    blocks = _separated([*blocks, *loose])
    return blocks[: len(listed)], blocks[len(listed) :]


def _granules(source: Source, listed: Sequence[Block]) -> Iterator[Block]:
    known = {block.extents[0][0] for block in listed if block.extents}
    packed = [extent for block in listed if block.packed for extent in block.extents]
    for offset in range(0, source.size, CHUNK):
        data = source.read(offset, CHUNK + STATIC_HEADER.size)
        for match in STATIC_HEADER_PATTERN.finditer(data):
            start = offset + match.start()
            header = STATIC_HEADER.read(data[match.start() : match.start() + STATIC_HEADER.size])
            is_new = start not in known and not any(0 <= start - low < size for low, size in packed)
            if is_new and len(header) and match.start() < CHUNK:
                size = max(int(header[0]["apStorageOffset"]) + int(header[0]["nextPktPos"]), STATIC_HEADER.size)
                yield Block.at(start, min(size, source.size - start, LARGEST_GRANULE))


def _separated(blocks: Sequence[Block]) -> list[Block]:
    """End each block where any other one starts inside it."""
    starts = sorted(block.extents[0][0] for block in blocks if block.extents)

    def shortened(block: Block) -> Block:
        for number, (offset, size) in enumerate(() if block.packed else block.extents):
            following = bisect_right(starts, offset)
            if following < len(starts) and starts[following] < offset + size:
                return block.cut(number, starts[following] - offset)
        return block

    return [shortened(block) for block in blocks]


def _packets(source: Source, position: int, start: int, stop: int) -> Iterator[Block]:
    """Search from `position` for packets that end between `start` and `stop`."""
    while position < stop:
        octets = np.frombuffer(source.read(position, min(CHUNK, stop - position)), np.uint8)
        following = stop if position + len(octets) == stop else position + CHUNK - search.LONGEST_PACKET
        anchors = search.anchors(octets)
        if len(anchors) >= _FEWEST_UNKNOWN or search.KNOWN_SIZE[ccsds.headers(octets, anchors).apid].any():
            offsets, sizes = search.find_packets(octets[anchors[0] :])
            offsets = offsets + position + anchors[0]
            if (mine := offsets + sizes > start).any():
                low, high = int(offsets[mine][0]), int(offsets[-1] + sizes[-1])
                yield Block.at(low, high - low)._replace(bare=True)
                following = max(following, high)
                start = high
        position = following
