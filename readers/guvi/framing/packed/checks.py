"""Signs that a packed file has another layout than the one that its size and times suggest.

The GUVI Data File Definitions call the lengths of the auroral boundaries approximate, and no file states them. With
other lengths the size can still be that of whole records. Two signs give it away: records that begin within what should
be the tables, and longitudes where latitudes belong. The lengths cannot be worked out, since there are four, so such a
file is refused. A few impossible values are damage instead, and are masked when they are read.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput
from satarc.readers.guvi.decode.vocabulary import is_latitude
from satarc.readers.guvi.framing.packed.records import Interpretation, RecordRun
from satarc.readers.guvi.layouts.fields import end_to_end
from satarc.readers.source import Source
from satarc.readers.times import MINUTE

_PROBED_BYTES = 1 << 18
_MOST_BY_CHANCE = 8
_LARGEST_SHARE = 0.02
_LONGEST_STEP = 5 * MINUTE


def check_layout(source: Source, interpretation: Interpretation, runs: Sequence[RecordRun]) -> None:
    layout, size, first = interpretation.layout, interpretation.size, runs[0]
    count = min(first.records, max(_PROBED_BYTES // size, 1))
    records = np.frombuffer(source.read(first.offset, count * size), interpretation.dtype)
    tables = [records[part] for part in records.dtype.names or ()]
    cause = ""
    if layout.per_file:
        table = end_to_end(layout.per_file, interpretation.byte_order)
        tables.append(table.read(source.read(interpretation.header_size, table.size)))
        if _has_earlier_records(source, interpretation, first):
            cause = f"its records begin before byte {interpretation.start:,}, so its per-file tables are shorter"
    if not cause and any(map(_has_longitudes_for_latitudes, tables)):
        cause = "many of its latitudes lie beyond 90 degrees"
    if cause:
        raise BadInput(
            f"it is not laid out as the GUVI file definitions give {layout.name}: {cause}. satarc does not guess a "
            "layout; use the NetCDF form of the product, or fetch the file again"
        )


def _has_earlier_records(source: Source, interpretation: Interpretation, first: RecordRun) -> bool:
    """One time could be chance, so two records must lead up to the first that was found."""
    start = first.offset - 2 * interpretation.size
    if start < interpretation.header_size or first.offset >= interpretation.start + interpretation.size:
        return False
    found = interpretation.time_axis(source, [RecordRun(start, 3)])
    return bool(found.is_dated.all() and (np.abs(np.diff(found.time)) <= _LONGEST_STEP).all())


def _has_longitudes_for_latitudes(table: NDArray[Any]) -> bool:
    """A marker such as -999 is no sign."""
    with np.errstate(invalid="ignore"):
        sizes = [np.abs(table[name]).ravel() for name in table.dtype.names or () if is_latitude(name)]
        wrong = sum(int(((own > 90) & (own <= 360)).sum()) for own in sizes)
    return wrong > max(_MOST_BY_CHANCE, _LARGEST_SHARE * sum(map(len, sizes)))
