"""Group the pieces by product, platform and period, and give each day of scans the diaries that locate it.

A store is rebuilt whenever its sources change, so a day of scans takes only those diaries that overlap a scan.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from satarc.readers.contract import Part, Partition
from satarc.readers.rdr.inventory import detail_of
from satarc.readers.rdr.layouts import DIARY, SCIENCE
from satarc.readers.rdr.navigation import LONGEST_STEP, SAMPLE_OFFSETS
from satarc.readers.rdr.products import BY_NAME, RdrOptions
from satarc.readers.times import MILLISECOND

# A diary packet's attitude is up to 150 ms older than the packet.
_MARGIN = LONGEST_STEP + 250 * MILLISECOND


def plan(parts: Sequence[Part], options: RdrOptions) -> Iterator[Partition]:
    groups: dict[tuple[str, str, int], list[Part]] = defaultdict(list)
    parts = [_with_platform_of_its_files(part, parts) if part.source.cuts else part for part in parts]
    for part in parts:
        period = BY_NAME[part.piece.product].period
        groups[part.piece.product, part.platform, part.piece.start // period * period].append(part)
    for (product, platform, start), members in groups.items():
        if product == SCIENCE:
            diaries = [part for part in parts if (part.piece.product, part.platform) == (DIARY, platform)]
            members += _overlapping(members, diaries, options)
        yield Partition(BY_NAME[product], platform, start, "", tuple(members))


def _with_platform_of_its_files(bridge: Part, parts: Sequence[Part]) -> Part:
    """A bridge sees only the bytes near its cut, so the files that it joins know their satellite better."""
    digests = {file.digest for file in bridge.source.files}
    named = {part.piece.platform for part in parts if part.source.digest in digests} - {None}
    return replace(bridge, piece=replace(bridge.piece, platform=named.pop())) if len(named) == 1 else bridge


def _overlapping(scans: Sequence[Part], diaries: Sequence[Part], options: RdrOptions) -> list[Part]:
    spans = np.array(sorted(span for part in scans for span in detail_of(part)["spans"]))
    starts = spans[:, 0] + options.first_sample - _MARGIN
    stops = np.maximum.accumulate(spans[:, 1]) + options.first_sample + SAMPLE_OFFSETS[-1] + _MARGIN

    def overlaps(diary: Part) -> bool:
        first, last = np.array(detail_of(diary)["spans"]).T
        begun = np.searchsorted(starts, last, "right")
        return bool(((begun > 0) & (stops[begun - 1] >= first)).any())

    return list(filter(overlaps, diaries))
