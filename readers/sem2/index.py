"""Recognising a SEM-2 file, and placing its records in days.

A file may hold several dumps, each with its own header, platform and polarity. Where the time steps back within a dump,
a header may have been lost, so the records from there on make pieces of their own, which `plan` can tell apart.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage, Index, Part, Piece, Skipped
from satarc.readers.sem2 import navigation
from satarc.readers.sem2.decode.counts import polarity_votes
from satarc.readers.sem2.framing import clock, records
from satarc.readers.sem2.framing.headers import Preamble, find_preamble, parse_name
from satarc.readers.sem2.layouts import PLATFORMS, RECORD_SIZE
from satarc.readers.sem2.platforms import weigh_platform
from satarc.readers.sem2.products import SEM2
from satarc.readers.source import Source
from satarc.readers.times import DAY, HOUR, MINUTE, iso

# A day is decoded with its own files' records from either side: held values come from before midnight, and the
# checksum of the last major frame from after it.
LOOK_BACK, LOOK_AHEAD = 2 * HOUR, MINUTE
TRACK_STEP = 5 * MINUTE

_ENDS_EARLY = 2 * MINUTE
"""A name gives its times to the minute only."""
_MOST_STEPS_BACK = 16
_NEARLY_ALL = 0.9


class DayDetail(TypedDict):
    ranges: list[list[int]]
    """The offset, number and stride of each series of records that the day needs."""
    complemented: bool | None
    """The polarity of the words, or None if no sync word tells."""
    track: list[navigation.TrackPoint]
    """One position in every `TRACK_STEP`."""
    warnings: list[str]


def detail_of(part: Part) -> DayDetail:
    return cast(DayDetail, part.piece.detail)


@dataclass
class _Day:
    """What one day needs from a series of records whose time never steps back."""

    ranges: list[list[int]] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    track: dict[int, navigation.TrackPoint] = field(default_factory=dict)

    def add(self, start: int, offsets: NDArray[np.int64], time: NDArray[np.int64], stride: int) -> None:
        own = time[(time >= start) & (time < start + DAY)]
        self.times += [int(own.min()), int(own.max())] if own.size else []
        needed = offsets[(time >= start - LOOK_BACK) & (time < start + DAY + LOOK_AHEAD)]
        for run in np.split(needed, np.flatnonzero(np.diff(needed) != stride) + 1):
            offset, count, last_stride = self.ranges[-1] if self.ranges else (0, 0, 0)
            if last_stride == stride and offset + count * stride == run[0]:
                self.ranges[-1][1] += len(run)
            else:
                self.ranges.append([int(run[0]), len(run), stride])


@dataclass
class _Dump:
    """The records that follow one header, or that precede the first."""

    preamble: Preamble | None
    days: dict[tuple[int, int], _Day] = field(default_factory=lambda: defaultdict(_Day))
    """By the number of steps back so far, and the day."""
    votes: NDArray[np.int64] = field(default_factory=lambda: np.zeros(2, np.int64))
    count: int = 0
    steps_back: int = 0
    last_time: int = 0

    def add(self, offsets: NDArray[np.int64], found: NDArray[np.void], stride: int) -> None:
        time = clock.times(found)
        back = np.diff(time, prepend=self.last_time) < -clock.PERIOD
        series = np.minimum(self.steps_back + np.cumsum(back), _MOST_STEPS_BACK)
        for number in np.unique(series).tolist():
            rows = slice(*np.searchsorted(series, [number, number + 1]))
            own = time[rows]
            for day in np.unique([(own - LOOK_AHEAD) // DAY, own // DAY, (own + LOOK_BACK) // DAY]).tolist():
                self.days[number, day].add(day * DAY, offsets[rows], own, stride)
            for point in navigation.track(found[rows], own, TRACK_STEP):
                self.days[number, point[0] // DAY].track.setdefault(point[0] // TRACK_STEP, point)
        self.votes += polarity_votes(found)
        self.count, self.steps_back, self.last_time = self.count + len(time), int(series[-1]), int(time[-1])

    @property
    def complemented(self) -> bool | None:
        return None if self.votes[0] == self.votes[1] else bool(self.votes[0] > self.votes[1])

    def pieces(self, file_name: str) -> Iterator[Piece]:
        days = [day for day in self.days.values() if day.times]
        last = max(max(day.times) for day in days)
        platform, conflict = weigh_platform(self.preamble, file_name, last)
        for day in days:
            warnings = [conflict, _early_end(self.preamble, file_name, last) if last in day.times else ""]
            track, warnings = list(day.track.values()), [text for text in warnings if text]
            detail = DayDetail(ranges=day.ranges, complemented=self.complemented, track=track, warnings=warnings)
            yield Piece(SEM2.name, platform, min(day.times), max(day.times), detail=detail)


def recognise(source: Source, head: bytes) -> str | None:
    """Go by the data records: no real header was available, and other level-1b types have garbled ones."""
    starts = records.find_starts(np.frombuffer(head, np.uint8))
    preamble = find_preamble(head[: starts[0] if len(starts) else 2 * RECORD_SIZE], 0)
    name = parse_name(head[: 2 * RECORD_SIZE].decode("ascii", "replace"))
    is_sem = name is not None and name.data_type.startswith("SEM")
    has_own_header = is_sem and preamble is not None and preamble.spacecraft_id in PLATFORMS
    if has_own_header or len(starts) >= (1 if preamble else max(2, len(head) // RECORD_SIZE // 8)):
        if preamble is None:
            return "records without a header"
        return "level 1b" if preamble.archive_name is None else "level 1b with an archive header"
    if name and not is_sem and b"\0" in head[: 2 * RECORD_SIZE]:
        raise Skipped(f"a NOAA level-1b file of type {name.data_type}, not SEM-2")
    return None


def index(source: Source, form: str) -> Index:
    dumps, damage = [_Dump(None)], list[Damage]()
    for chunk in records.read_chunks(source):
        edges = np.searchsorted(chunk.offsets, [0, *(preamble.offset for preamble in chunk.preambles), source.size])
        for preamble, first, stop in zip([None, *chunk.preambles], edges[:-1], edges[1:], strict=True):
            dumps += [_Dump(preamble)] if preamble else []
            if first < stop:
                dumps[-1].add(chunk.offsets[first:stop], chunk.records[first:stop], chunk.stride)
        damage += chunk.damage
    preambles = [dump.preamble for dump in dumps if dump.preamble]
    header_size, lost = sum(preamble.size for preamble in preambles), sum(item.size for item in damage)
    decoded = header_size + RECORD_SIZE * sum(dump.count for dump in dumps)
    empty = [dump.preamble for dump in dumps if dump.preamble and not dump.count]
    damage += [Damage(preamble.offset, 0, "this header is followed by no usable data record") for preamble in empty]
    if lost > max(_NEARLY_ALL * (source.size - header_size), 8 * RECORD_SIZE):
        damage.append(Damage(0, 0, "nearly nothing here is a valid 512-byte record, so the framing may be unknown"))
    filled = [dump for dump in dumps if dump.count]
    # The name of a file that was joined from several speaks for none of them.
    pieces = [piece for dump in filled for piece in dump.pieces(source.name if len(filled) == 1 else "")]
    facts = _facts(preambles[0] if preambles else None, filled)
    return Index(pieces=pieces, decoded=decoded, filler=source.size - decoded - lost, damage=damage, facts=facts)


def _early_end(preamble: Preamble | None, file_name: str, last: int) -> str:
    """A file that was cut between two records shows no damage, so compare its end with what it announces."""
    texts = [preamble.name, preamble.archive_name or "", file_name] if preamble else [file_name]
    announced = [name.stop for name in map(parse_name, texts) if name]
    announced += [preamble.stop] if preamble and preamble.stop else []
    stop = next((stop for stop in announced if _ENDS_EARLY < stop - last < DAY), None)
    if stop is None:
        return ""
    return (
        f"the records end at {iso(last)[:19]}Z, {(stop - last) // MINUTE} minutes before the end that the header or "
        "the name gives; the file may be cut short, so fetch it again"
    )


def _facts(preamble: Preamble | None, dumps: list[_Dump]) -> dict[str, Any]:
    """Describe the file for `satarc inspect`: its first header, and the polarity of its first dump."""
    complemented = dumps[0].complemented if dumps else None
    return {
        "archive_header": preamble is not None and preamble.archive_name is not None,
        **(preamble.fields if preamble else {}),
        "complemented": complemented is not False,
        "polarity_from": "assumption" if complemented is None else "sync words",
        "dumps": len(dumps),
        "records": sum(dump.count for dump in dumps),
    }
