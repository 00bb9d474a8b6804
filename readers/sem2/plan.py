"""Grouping pieces into days, and keeping different satellites apart.

Files without a header, or with a wrong one, can bring two satellites under one platform name. Their records share their
times, but are not copies. So a piece that overlaps others in time joins them only if it could lie on their track at
half or more of the points that they share. Otherwise it goes to a sibling store.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from satarc.readers.contract import Part, Partition
from satarc.readers.sem2.index import TRACK_STEP, detail_of
from satarc.readers.sem2.navigation import TrackPoint, is_within_reach
from satarc.readers.sem2.products import SEM2
from satarc.readers.times import DAY


@dataclass
class _Satellite:
    parts: list[Part] = field(default_factory=list)
    track: dict[int, TrackPoint] = field(default_factory=dict)

    def admits(self, part: Part) -> bool:
        """`part` must not start before any of the parts so far."""
        shared = [
            (point, known) for point in detail_of(part)["track"] if (known := self.track.get(point[0] // TRACK_STEP))
        ]
        if not shared or all(other.piece.stop < part.piece.start for other in self.parts):
            return True
        return bool(is_within_reach(*np.array(shared).transpose(1, 2, 0)).mean() >= 0.5)

    def add(self, part: Part) -> None:
        self.parts.append(part)
        self.track |= {point[0] // TRACK_STEP: point for point in detail_of(part)["track"]}


def plan(parts: Sequence[Part]) -> Iterator[Partition]:
    days: dict[tuple[str, int], list[_Satellite]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: (part.piece.start, part.source.digest, detail_of(part)["ranges"])):
        satellites = days[part.platform, part.piece.start // DAY * DAY]
        satellite = next((known for known in satellites if known.admits(part)), None)
        if satellite is None:
            satellites.append(satellite := _Satellite())
        satellite.add(part)
    for (platform, start), satellites in days.items():
        # The plain name goes to the satellite that the files themselves call by it, rather than `--platform`.
        satellites.sort(key=lambda satellite: -sum(part.piece.platform is not None for part in satellite.parts))
        for number, satellite in enumerate(satellites, 1):
            members = tuple(sorted(satellite.parts, key=lambda part: part.source.digest))
            yield Partition(SEM2, platform, start, f"track{number}" if number > 1 else "", members)
