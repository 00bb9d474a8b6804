"""The SEM-2 product, and the index that places a file's records in days."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage, Decoded, Index, Partition, Piece, Product, Reader, SampleFile, SampleSize
from satarc.readers.sem2 import headers, records
from satarc.readers.sem2.assembly import LOOK_AHEAD, LOOK_BACK, decode_day
from satarc.readers.sem2.counts import polarity_votes
from satarc.readers.sem2.layouts import RECORD_SIZE
from satarc.readers.sem2.sample import sample_files
from satarc.readers.source import Source
from satarc.readers.times import DAY

SEM2 = Product(
    name="sem2",
    title="POES and MetOp SEM-2 particle counts and fluxes",
    summary="Two-second records of the MEPED and TED particle detectors, with position, quality and housekeeping.",
    instrument="SEM-2",
    period=DAY,
    version=1,
    evidence="built files",
    evidence_note=(
        "No real level-1b file was at hand. The channels and calibration match real telemetry and NCEI's products, "
        "in files built around them; the header and the record's octet positions follow NOAA's guide alone."
    ),
)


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


class Sem2Reader(Reader):
    name = "sem2"
    title = "POES and MetOp SEM-2 level-1b files"
    products = (SEM2,)

    def recognise(self, source: Source, head: bytes) -> str | None:
        return headers.recognise(head)

    def index(self, source: Source, form: str) -> Index:
        preamble = headers.read_preamble(source.read(0, 16 * RECORD_SIZE))
        days: dict[int, _Day] = defaultdict(_Day)
        damage: list[Damage] = []
        count, filler, votes = 0, 0, np.zeros(2, int)
        for block in records.blocks(source, preamble.size):
            time = records.times(block.records)
            for day in np.unique([(time - LOOK_AHEAD) // DAY, time // DAY, (time + LOOK_BACK) // DAY]).tolist():
                days[day].add(day * DAY, block.offsets, time)
            count, filler = count + len(time), filler + block.filler
            votes += polarity_votes(block.records)
            damage += block.damage
        pieces = [
            Piece(SEM2.name, preamble.platform, min(day.times), max(day.times), detail={"ranges": day.ranges})
            for day in days.values()
            if day.times
        ]
        polarity = {
            "complemented": votes[0] >= votes[1],
            "polarity_from": "assumption" if votes[0] == votes[1] else "sync words",
        }
        facts = preamble.facts | polarity | {"records": count}
        return Index(
            pieces=pieces, decoded=preamble.size + count * RECORD_SIZE, filler=filler, damage=damage, facts=facts
        )

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return decode_day(partition)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        return sample_files(size)
