"""Recognising a SEM-2 file, and placing its records in days."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage, Index, Part, Piece
from satarc.readers.sem2.decode.counts import polarity_votes
from satarc.readers.sem2.framing import headers, records
from satarc.readers.sem2.layouts import RECORD_SIZE
from satarc.readers.sem2.products import SEM2
from satarc.readers.source import Source
from satarc.readers.times import DAY, HOUR, MINUTE

# A day is decoded with its own files' records from either side: held values come from before midnight, and the
# checksum of the last major frame from after it.
LOOK_BACK, LOOK_AHEAD = 2 * HOUR, MINUTE


class DayDetail(TypedDict):
    ranges: list[list[int]]
    """The (start, stop) of each run of records that the day needs."""


class FileFacts(TypedDict):
    """What decoding needs to know of a file. The facts also hold the header's fields, for `satarc inspect`."""

    complemented: bool
    polarity_from: Literal["sync words", "assumption"]
    records: int


def detail_of(part: Part) -> DayDetail:
    return cast(DayDetail, part.piece.detail)


def facts_of(part: Part) -> FileFacts:
    return cast(FileFacts, part.facts)


@dataclass
class _Day:
    """The byte ranges that a day needs from one file, and the times of its own records."""

    ranges: list[list[int]] = field(default_factory=list)
    times: list[int] = field(default_factory=list)

    def add(self, start: int, offsets: NDArray[np.int64], time: NDArray[np.int64]) -> None:
        own = time[(time >= start) & (time < start + DAY)]
        self.times += [int(own.min()), int(own.max())] if own.size else []
        needed = offsets[(time >= start - LOOK_BACK) & (time < start + DAY + LOOK_AHEAD)]
        for run in np.split(needed, np.flatnonzero(np.diff(needed) != RECORD_SIZE) + 1):
            first = self.ranges.pop()[0] if self.ranges and self.ranges[-1][1] == run[0] else int(run[0])
            self.ranges.append([first, int(run[-1]) + RECORD_SIZE])


def recognise(source: Source, head: bytes) -> str | None:
    return headers.form_of(head)


def index(source: Source, form: str) -> Index:
    preamble = headers.read_preamble(source.read(0, 16 * RECORD_SIZE))
    days: dict[int, _Day] = defaultdict(_Day)
    damage: list[Damage] = []
    count, filler, votes = 0, 0, np.zeros(2, int)
    for chunk in records.read_chunks(source, preamble.size):
        time = records.times(chunk.records)
        for day in np.unique([(time - LOOK_AHEAD) // DAY, time // DAY, (time + LOOK_BACK) // DAY]).tolist():
            days[day].add(day * DAY, chunk.offsets, time)
        count, filler = count + len(time), filler + chunk.filler
        votes += polarity_votes(chunk.records)
        damage += chunk.damage
    pieces = [
        Piece(SEM2.name, preamble.platform, min(day.times), max(day.times), detail=DayDetail(ranges=day.ranges))
        for day in days.values()
        if day.times
    ]
    facts = FileFacts(
        complemented=bool(votes[0] >= votes[1]),
        polarity_from="assumption" if votes[0] == votes[1] else "sync words",
        records=count,
    )
    decoded = preamble.size + count * RECORD_SIZE
    return Index(pieces=pieces, decoded=decoded, filler=filler, damage=damage, facts={**preamble.facts, **facts})
