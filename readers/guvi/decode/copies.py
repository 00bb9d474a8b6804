"""Choosing the records of one time axis from files that may repeat, overlap or revise each other.

A shared time does not make a copy: rows of a grid, pixels and profiles share the time of their scan. So records are
compared by content, and the better file (see `ranking`) displaces a record of the worse only in these cases:

1. The two records have the same time and the same values.
2. The files are different versions of one orbit, and the better has a record within half a step.
3. The files are one version of one orbit, and the records differ but must be the same observation: no other record has
   their time, or the files agree in most others. Bins match within half a step, since they may be laid out afresh.

Everything else stays. Where two files disagree on the same moment and nothing shows which is right, the records that
stay are flagged. Records that still share a time are set a microsecond apart, except along `pixel`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from satarc.readers.duplicates import best_copies
from satarc.readers.guvi import times
from satarc.readers.guvi.decode import quality
from satarc.readers.guvi.decode.columns import TEXT, DamagedVariable, FileColumns
from satarc.readers.guvi.decode.gather import ChosenRows, InputFile, batches
from satarc.readers.guvi.decode.quality import Quality
from satarc.readers.guvi.times import TimeAxis

_ODD = np.uint64(0x9E3779B97F4A7C15)


class ChosenRecords(NamedTuple):
    """In time order."""

    rows: ChosenRows
    time: NDArray[np.int64]
    flags: NDArray[np.int64]
    dropped: int


@dataclass
class _Candidates:
    """The dated records of one file."""

    number: int
    file: InputFile
    is_binned: bool
    row: NDArray[np.int64]
    time: NDArray[np.int64]
    flags: NDArray[np.int64]
    key: NDArray[np.uint64]
    """Equal for records with the same time and values."""
    is_kept: NDArray[np.bool_]

    @property
    def is_in_order(self) -> NDArray[np.bool_]:
        return np.asarray(self.flags & Quality.TIME_OUT_OF_ORDER == 0)

    @property
    def is_alone(self) -> NDArray[np.bool_]:
        """Whether no other record of the file has the same time."""
        return ~np.isin(self.time, _repeated(self.time))


def choose(
    axis: str,
    time_axes: Mapping[int, TimeAxis],
    inputs: Sequence[InputFile],
    opened: Mapping[int, FileColumns],
    day: range,
) -> ChosenRecords:
    """Files are numbered best first. Their records outside the `day` take part, so that both days choose alike."""
    files = [_candidates(number, inputs[number], found, axis) for number, found in sorted(time_axes.items())]
    _add_keys(files, axis, opened)
    for better, worse in combinations([file for file in files if file.time.size], 2):
        _compare(better, worse)
    number = np.concatenate([np.full(len(file.row), file.number) for file in files])
    row, time, flags, key, is_kept = (
        np.concatenate([getattr(file, name) for file in files]) for name in ("row", "time", "flags", "key", "is_kept")
    )
    is_in_day = (time >= day.start) & (time < day.stop)
    kept, out_of_order = np.flatnonzero(is_kept & is_in_day), flags & Quality.TIME_OUT_OF_ORDER
    kept = kept[best_copies((time[kept], key[kept]), (out_of_order[kept],), np.zeros((len(kept), 1), np.uint8))]
    kept = kept[np.lexsort((kept, out_of_order[kept], time[kept]))]
    time, flags = time[kept], flags[kept]
    if axis != "pixel":
        count = np.arange(len(time))
        spread = np.maximum.accumulate(time - count) + count
        time, flags = spread, flags | Quality.TIME_SHIFTED_BY_MICROSECONDS.value * (spread != time)
    return ChosenRecords(ChosenRows(number[kept], row[kept]), time, flags, int(is_in_day.sum()) - len(kept))


def _candidates(number: int, file: InputFile, found: TimeAxis, axis: str) -> _Candidates:
    row, flags = np.flatnonzero(found.is_dated), quality.of_times(found, axis)
    time = found.time[row]
    return _Candidates(number, file, found.is_binned, row, time, flags, time.astype(np.uint64), np.ones(len(row), bool))


def _repeated(time: NDArray[np.int64]) -> NDArray[np.int64]:
    distinct, counts = np.unique(time, return_counts=True)
    return distinct[counts > 1]


def _add_keys(files: Sequence[_Candidates], axis: str, opened: Mapping[int, FileColumns]) -> None:
    """Only records whose time is contested are read. The pixels of one file never contest each other."""
    contested = _repeated(np.concatenate([np.unique(file.time) if axis == "pixel" else file.time for file in files]))
    wanted = [(file, own) for file in files if contested.size and (own := np.isin(file.time, contested)).any()]
    hashes = [_hashes(opened[file.number], axis, file.row[own]) for file, own in wanted]
    for (file, own), by_name in zip(wanted, hashes, strict=True):
        file.key[own] += sum(by_name[name] for name in by_name if all(name in other for other in hashes))
    for file in files if axis == "pixel" else ():
        file.key += times.place_among_equals(file.key).astype(np.uint64) * _ODD


def _hashes(file: FileColumns, axis: str, rows: NDArray[np.int64]) -> dict[str, NDArray[np.uint64]]:
    """Hash some records of each variable that can be read."""
    found = {name: np.zeros(len(rows), np.uint64) for name, column in file.columns.items() if column.axis == axis}
    for _, places, wanted in batches(ChosenRows(np.zeros(len(rows), np.int64), rows), {0: file}):
        for name in list(found):
            try:
                with np.errstate(all="ignore"):
                    values = file.columns[name].read(int(wanted[0]), int(wanted[-1]) + 1)[wanted - wanted[0]]
            except DamagedVariable:
                del found[name]
            else:
                found[name][places] = _hash_rows(values, crc32(name.encode()))
    return found


def _hash_rows(values: NDArray[Any], seed: int) -> NDArray[np.uint64]:
    """Sum each row's words with random weights, modulo 2**64."""
    values = np.ascontiguousarray(values.astype(str) if values.dtype == TEXT else values).reshape(len(values), -1)
    words = values.view(f"u{min(values.dtype.itemsize, 4)}")
    return np.asarray(words.astype(np.uint64) @ np.random.PCG64(seed).random_raw(words.shape[1]))


def _compare(better: _Candidates, worse: _Candidates) -> None:
    orbit, other = better.file.orbit, worse.file.orbit
    is_same_orbit = orbit.is_same_orbit(other)
    if not is_same_orbit and (better.time.max() < worse.time.min() or worse.time.max() < better.time.min()):
        return
    reach = min(filter(None, (times.usual_step(better.time), times.usual_step(worse.time))), default=0) // 2
    if is_same_orbit and orbit.is_other_version(other):
        _revise(better, worse, reach)
    else:
        _reconcile(better, worse, reach, is_same_orbit)


def _revise(better: _Candidates, worse: _Candidates, reach: int) -> None:
    covering = better.time[better.is_kept & better.is_in_order]
    if covering.size:
        is_covered = np.abs(covering[_nearest(covering, worse.time)] - worse.time) <= reach
        # A file that was cut short may end within a scan.
        last = covering.max()
        is_past_the_end = (worse.time == last) & (times.place_among_equals(worse.time) >= (covering == last).sum())
        worse.is_kept &= ~is_covered | is_past_the_end


def _reconcile(better: _Candidates, worse: _Candidates, reach: int, is_same_orbit: bool) -> None:
    """Deal with the records that have no equal in the other file."""
    has_equal = np.isin(worse.key, better.key)
    mostly_agree = 2 * has_equal.sum() > np.isin(worse.time, better.time).sum()
    ours = np.flatnonzero(better.is_kept & better.is_in_order & ~np.isin(better.key, worse.key))
    if is_same_orbit and mostly_agree and ours.size and worse.file.out_of_order > better.file.out_of_order:
        worse.is_kept &= has_equal | (worse.flags & quality.DOUBTFUL_TIME == 0)
    theirs = np.flatnonzero(worse.is_kept & ~has_equal)
    if not (ours.size and theirs.size):
        return
    # Pair each of theirs with the nearest of ours, and those that share a time with each other in turn.
    ours = ours[np.argsort(better.time[ours], kind="stable")]
    time = better.time[ours]
    first = np.searchsorted(time, time[_nearest(time, worse.time[theirs])])
    paired = first + times.place_among_equals(worse.time[theirs])
    has_pair = paired < np.searchsorted(time, time[first], "right")
    ours, theirs = ours[paired[has_pair]], theirs[has_pair]
    distance = np.abs(better.time[ours] - worse.time[theirs])
    are_alone = better.is_alone[ours] & worse.is_alone[theirs]
    is_revised = better.file.orbit.is_other_version(worse.file.orbit)
    is_one_moment = (distance <= reach) & (are_alone | mostly_agree)
    is_displaced = (
        is_one_moment & (is_same_orbit or is_revised) & ((distance == 0) | (better.is_binned and is_same_orbit))
    )
    worse.is_kept[theirs[is_displaced]] = False
    worse.flags[theirs[is_one_moment]] |= Quality.FILES_DISAGREE
    is_settled = is_displaced & (is_revised or better.file.defects < worse.file.defects)
    better.flags[ours[is_one_moment & ~is_settled]] |= Quality.FILES_DISAGREE


def _nearest(time: NDArray[np.int64], wanted: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return the position in `time` that is nearest to each wanted time."""
    order = np.argsort(time, kind="stable")
    in_order = time[order]
    return order[np.searchsorted(in_order[:-1] + np.diff(in_order) // 2, wanted)]
