"""Decoding several codestreams together, because one fragment has too few code-blocks of a size to fill the lanes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.codestream import Codestream
from satarc.readers.grb.jpeg2000.machine_code import Kernels
from satarc.readers.grb.jpeg2000.subbands import Table


def decode(kernels: Kernels, codestreams: Sequence[Codestream]) -> list[NDArray[Any] | None]:
    """Return the pixels of each codestream, or None where its packets are doubtful."""
    tables, corners = [], {}
    start = size = 0
    for number, (header, packets) in enumerate(codestreams):
        if (blocks := kernels.read_packets(header, packets)) is not None:
            blocks["start"] += start
            blocks["stop"] += start
            blocks["corner"] += size
            tables.append(blocks)
            corners[number] = size
            size += header.rows * header.columns
        start += len(packets)
    images: list[NDArray[Any] | None] = [None] * len(codestreams)
    if tables:
        data = b"".join(packets for _, packets in codestreams)
        coefficients = kernels.decode_blocks(data, _in_lane_order(np.concatenate(tables)), size)
        for number, corner in corners.items():
            header = codestreams[number].header
            images[number] = kernels.synthesise(header, coefficients[corner : corner + header.rows * header.columns])
    return images


def _in_lane_order(blocks: Table) -> Table:
    """Put like with like: 64 neighbours take as long as their most rows, columns and bit-planes."""
    blocks = blocks[blocks["planes"] > 0]
    return blocks[np.lexsort((blocks["planes"], -(-blocks["rows"] // 4), blocks["columns"]))[::-1]]
