"""Finding the records of a packed file that may have gained, lost or changed bytes.

There is no sync word and no checksum, so a record is known by its time, which must lie in the header's span. A file of
whole records that all pass is taken as it is. Otherwise records are followed from the start until one fails, and the
search resumes at the first offset from which three records follow each other, at most `_LONGEST_STEP` apart. Another
field can pass for a time, so among such offsets the one whose first `_COMPARED` bytes are most like the last intact
record's wins. If the gap is not a whole number of records, bytes were lost or gained somewhere, and the record before
the gap is given up too. The rule is satarc's own: the GUVI Data File Definitions say nothing of damage.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage
from satarc.readers.guvi import times
from satarc.readers.guvi.layouts.fields import ByteOrder, PackedLayout, end_to_end
from satarc.readers.guvi.orbits import Orbit
from satarc.readers.guvi.times import TimeAxis
from satarc.readers.layout import runs
from satarc.readers.source import CHUNK, Source
from satarc.readers.times import DAY, MILLISECOND, MINUTE

_STAMP_SIZE = 16
_PROBED = 32
_SEARCHED = 1 << 14
_COMPARED = 1024
_BITS_OF_A_DAY = 27
_LONGEST_STEP = 30 * MINUTE
_SMALL_TIME = 20 * MINUTE


class RecordRun(NamedTuple):
    offset: int
    records: int


class FoundRecords(NamedTuple):
    runs: list[RecordRun]
    filler: int
    damage: list[Damage]


class _Cadence(NamedTuple):
    """The usual step between records that hold no day, whose time another field can imitate."""

    step: float = 0
    may_repeat: bool = True

    def allows(self, time: NDArray[np.int64], step: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Just after midnight any small number is a valid time, so there the step must be the usual one too."""
        is_usual = ((step >= self.step / 2) & (step <= self.step * 2)) | ((step == 0) & self.may_repeat)
        return np.asarray(is_usual | (time % DAY > _SMALL_TIME) | (not self.step))

    def jumps(self, step: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray(np.abs(step) > 4 * (self.step or np.inf))


@dataclass(frozen=True)
class Interpretation:
    """One way to read a file."""

    layout: PackedLayout
    header_size: int
    byte_order: ByteOrder
    orbit: Orbit

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        return self.layout.dtype(self.byte_order)

    @property
    def size(self) -> int:
        return self.dtype.itemsize

    @cached_property
    def start(self) -> int:
        return self.header_size + end_to_end(self.layout.per_file, self.byte_order).size

    @cached_property
    def _has_day(self) -> bool:
        return self.layout.per_record[0].name == "doy"

    @cached_property
    def _stamp_at(self) -> int:
        """A spectrograph scan of level 1C has no time but those of its pixels."""
        return 0 if "time_stored" in (self.dtype["record"].names or ()) else self.dtype["record"].itemsize

    @cached_property
    def _stamp(self) -> np.dtype[np.void]:
        order = self.byte_order
        formats = [f"{order}i2", f"{order}i4", "u8", "u8"]
        offsets = [0, 2 * self._has_day, 0, 8]
        return np.dtype({"names": ["day", "ms", "first", "second"], "formats": formats, "offsets": offsets})

    def _view(self, data: bytes, stride: int) -> NDArray[np.void]:
        count = max((len(data) - self._stamp_at - _STAMP_SIZE) // stride + 1, 0)
        return np.ndarray(count, self._stamp, data, self._stamp_at, (stride,)) if count else np.zeros(0, self._stamp)

    def _stamps(self, source: Source, run: RecordRun) -> NDArray[np.void]:
        whole = max(CHUNK // self.size, 1) * self.size
        chunks = source.chunks(run.offset, run.offset + run.records * self.size, whole)
        octets = (np.frombuffer(data, np.uint8).reshape(-1, self.size) for _, data in chunks)
        parts = [rows[:, self._stamp_at : self._stamp_at + _STAMP_SIZE].tobytes() for rows in octets]
        return np.frombuffer(b"".join(parts), self._stamp)

    def _times(self, stamps: NDArray[np.void], *, in_order: bool) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        of_day = np.where((stamps["first"] | stamps["second"]) == 0, -1, stamps["ms"].astype(np.int64) * MILLISECOND)
        if self._has_day:
            return times.on_day(self.orbit, stamps["day"], of_day), of_day
        return times.in_span(self.orbit, of_day, in_order=in_order), of_day

    def _is_dated(self, stamps: NDArray[np.void]) -> NDArray[np.bool_]:
        return times.is_inside(self.orbit, self._times(stamps, in_order=False)[0])

    def time_axis(self, source: Source, found: list[RecordRun]) -> TimeAxis:
        stamps = np.frombuffer(
            b"".join(self._stamps(source, run).view(np.uint8).tobytes() for run in found), self._stamp
        )
        return times.validated(self.orbit, *self._times(stamps, in_order=True), has_day=self._has_day)

    def whole_records(self, source: Source) -> int:
        return max(source.size - self.start, 0) // self.size

    def fits(self, source: Source) -> bool:
        return source.size > self.start and (source.size - self.start) % self.size == 0

    def share_dated(self, source: Source) -> float:
        """Try the first records."""
        count = min(self.whole_records(source), _PROBED)
        return float(self.time_axis(source, [RecordRun(self.start, count)]).is_dated.mean()) if count else 0

    def find_records(self, source: Source) -> FoundRecords:
        """Account for every byte after the per-file part."""
        whole = [RecordRun(self.start, self.whole_records(source))]
        if self.fits(source) and self.time_axis(source, whole).is_dated.all():
            return FoundRecords(whole, 0, [])
        found = [run for run in self._runs(source) if run.records > 0]
        filler, damage = 0, []
        ends = [self.start, *(run.offset + run.records * self.size for run in found)]
        for start, stop in zip(ends, [*(run.offset for run in found), source.size], strict=True):
            if stop == source.size and _is_blank(source, start):
                filler = stop - start
            elif stop == source.size and stop - start < self.size:
                reason = f"the last record is cut short ({stop - start:,} of {self.size:,} bytes)"
                damage.append(Damage(start, stop - start, reason))
            elif start < stop:
                reason = f"no whole record of {self.size:,} bytes with a time in the header's span"
                damage.append(Damage(start, stop - start, reason))
        return FoundRecords(found, filler, damage)

    def _runs(self, source: Source) -> Iterator[RecordRun]:
        position: int | None = self.start
        cadence, model = _Cadence(), b""
        while position is not None:
            cadence = cadence if cadence.step or self._has_day else self._cadence(source, position)
            count = self._run_length(source, position, cadence)
            end = position + count * self.size
            if end == source.size or self._ends_cleanly(source, end):
                yield RecordRun(position, count)
                return
            if count > 1:
                model = source.read(end - 2 * self.size, min(self.size, _COMPARED))
            resumed = self._resume(source, max(end - self.size, position) + 1, model, cadence)
            gap = (source.size if resumed is None else resumed) - end
            if gap % self.size:
                # Bytes came or went, and nothing shows that it was after the last record and not within it.
                yield RecordRun(position, count - 1)
            else:
                is_dated = self._is_dated(self._stamps(source, RecordRun(end, gap // self.size)))
                yield RecordRun(position, count)
                yield from (RecordRun(end + first * self.size, stop - first) for first, stop in runs(is_dated))
            position = resumed

    def _cadence(self, source: Source, position: int) -> _Cadence:
        """Learn from the first records, as few as will show it, because later ones may be past the damage."""
        time_axis = self.time_axis(
            source, [RecordRun(position, min(max(source.size - position, 0) // self.size, 4 * _PROBED))]
        )
        steps = np.abs(np.diff(time_axis.time[np.logical_and.accumulate(time_axis.is_dated)]))
        if not steps.any():
            return _Cadence()
        return _Cadence(float(np.median(steps[steps > 0][:3])), self.layout.records == "pixels")

    def _run_length(self, source: Source, position: int, cadence: _Cadence) -> int:
        count, room, before = 0, (source.size - position) // self.size, np.zeros(0, np.int64)
        while count < room:
            stamps = self._stamps(source, RecordRun(position + count * self.size, min(count + 8, room - count)))
            time = self._times(stamps, in_order=False)[0]
            steps = np.diff(time, prepend=before if count else time[:1] - round(cadence.step))
            follows = times.is_inside(self.orbit, time) & cadence.allows(time, steps) & ~cadence.jumps(steps)
            if not follows.all():
                return count + int(follows.argmin())
            count, before = count + len(time), time[-1:]
        return count

    def _ends_cleanly(self, source: Source, end: int) -> bool:
        """Say whether all that follows is padding, or the start of one more record."""
        if source.size - end >= self.size:
            return _is_blank(source, end)
        stamps = self._view(source.read(end, self.size), self.size)
        return not len(stamps) or bool(self._is_dated(stamps)[0]) or _is_blank(source, end)

    def _resume(self, source: Source, start: int, model: bytes, cadence: _Cadence) -> int | None:
        """Return where the records go on. Of several candidates, the one most like the `model` record wins."""
        window = max(_SEARCHED, self.size)
        for base in range(start, source.size - self.size + 1, window):
            data = source.read(base, window + 6 * self.size)
            offsets, time = self._chains(data, window + 3 * self.size, source.size - base, cadence)
            if not len(offsets) or offsets[0] >= window:
                continue
            candidates = offsets[offsets < offsets[0] + 3 * self.size][:_COMPARED]
            if not model:
                return base + int(candidates[np.abs(time[candidates] - self.orbit.start).argmin()])
            records = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), len(model))[candidates]
            similarity = (records == np.frombuffer(model, np.uint8)).sum(axis=1)
            phases = candidates % self.size
            return base + int(candidates[phases == phases[similarity.argmax()]][0])
        return None

    def _chains(
        self, data: bytes, stop: int, end: int, cadence: _Cadence
    ) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """Find the offsets from which three records follow each other, or fewer reach the file's `end`."""
        stamps = self._view(data, 1)
        time = np.zeros(stop + 2 * self.size, np.int64)
        candidates = np.flatnonzero(stamps["ms"][: len(time)] >> _BITS_OF_A_DAY == 0)
        time[candidates] = self._times(stamps[candidates], in_order=False)[0]
        is_dated = times.is_inside(self.orbit, time)
        offsets = np.flatnonzero(is_dated[: min(stop, end - self.size + 1)])
        is_at_end, follows = np.zeros(len(offsets), bool), np.ones(len(offsets), bool)
        for later in (offsets + self.size, offsets + 2 * self.size):
            is_at_end |= later == end
            step = time[later] - time[later - self.size]
            is_near = (step >= 0) & (step <= _LONGEST_STEP) & cadence.allows(time[later], step)
            follows &= is_at_end | (is_dated[later] & is_near)
        return offsets[follows], time


def _is_blank(source: Source, start: int) -> bool:
    return not any(data.strip(b"\0") for _, data in source.chunks(start, size=_SEARCHED))


class Records:
    """The records of some runs, numbered through. The fields of a record are read in turn, and share one read."""

    def __init__(self, source: Source, dtype: np.dtype[np.void], found: list[RecordRun]) -> None:
        self._source, self._dtype, self._runs = source, dtype, found
        self.release()

    def release(self) -> None:
        self._range, self._records = (0, 0), np.zeros(0, self._dtype)

    def read(self, first: int, stop: int) -> NDArray[np.void]:
        if self._range != (first, stop):
            parts, before, size = [], 0, self._dtype.itemsize
            for offset, count in self._runs:
                low, high = max(first - before, 0), min(stop - before, count)
                if low < high:
                    parts.append(self._source.read(offset + low * size, (high - low) * size))
                before += count
            self._range, self._records = (first, stop), np.frombuffer(b"".join(parts), self._dtype)
        return self._records
