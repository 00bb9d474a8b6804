"""Dating records that hold a time of day, and at most a day of the year.

No record holds a year, so the header's span supplies the date. Files disagree on whether the time of day starts again
at midnight or counts on, and both are accepted. A time is believed within `_MARGIN` of the span, or within a day of it
where it follows on from a neighbour, since the header may be the one that is wrong.

In a file of a day or more, a time of day fits the span more than once, so the order decides: time runs forward, and a
step back of more than `_MARGIN` is a midnight. See `_count_midnights` for what happens when that does not fit the span.

In about a third of the real version 13 orbits examined, the evenly stepped bins cover less time than the header's span,
so late times are too early. `shortfall` measures that, and more than `_COMPRESSED` is flagged. No document describes
the fault; the threshold comes from 70 orbits of September 2017 and July 2021.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from satarc.readers.guvi.orbits import ORBIT_PERIOD, Orbit
from satarc.readers.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND, from_day_of_year, to_day_of_year

UNDATED = 0
"""Stands for a time that cannot be read. It lies in no file's span."""

_MARGIN = 10 * MINUTE
# Intact orbits fall short by up to 1.5 s, and compressed ones by 55 s or more.
_COMPRESSED = 20 * SECOND
_FEWEST_FOR_CADENCE = 8


class TimeAxis(NamedTuple):
    """The times of one along-track grid of one file."""

    time: NDArray[np.int64]
    is_dated: NDArray[np.bool_]
    shortfall: int | None = None
    """By how much an evenly stepped axis is shorter than the header's span."""
    is_binned: bool = False
    """Whether the records are bins that the ground processing chose, so that another file's may be offset from them."""
    is_uncertain: NDArray[np.bool_] | bool = False
    """Marks the records whose date the header's span does not settle."""

    @property
    def is_compressed(self) -> bool:
        return (self.shortfall or 0) > _COMPRESSED


def microseconds(values: ArrayLike, unit: int) -> NDArray[np.int64]:
    """Convert a duration. What is negative, absurd or not a number becomes -1."""
    with np.errstate(all="ignore"):
        scaled = np.asarray(values).astype(np.float64) * unit
        return np.asarray(np.rint(np.where((scaled >= 0) & (scaled < 1e17), scaled, -1)), np.int64)


def on_day(orbit: Orbit, day: NDArray[Any], of_day: NDArray[np.int64]) -> NDArray[np.int64]:
    """Give each day of the year the year that brings it nearest to the file's span."""
    year, middle_day, _ = to_day_of_year(orbit.middle)
    days = microseconds(day, 1)
    is_valid = (days >= 1) & (days <= 366) & (of_day >= 0) & (of_day < 2 * DAY)
    days = np.where(is_valid, days, 1)
    years = year + (days < middle_day - 183) - (days > middle_day + 183)
    return np.where(is_valid, from_day_of_year(years, days, of_day), UNDATED)


def in_span(orbit: Orbit, of_day: NDArray[np.int64], *, in_order: bool = True) -> NDArray[np.int64]:
    """Date times of day by the file's span, whether they start again at midnight or count on past it."""
    is_valid = (of_day >= 0) & (of_day < 2 * DAY)
    if orbit.stop - orbit.start < DAY - 2 * HOUR:
        time = _nearest(of_day, orbit.middle)
    else:
        time = _nearest(of_day, orbit.start + DAY // 2 - _MARGIN)
        if in_order and is_valid.any():
            time[is_valid] = _count_midnights(orbit, time[is_valid])
    return np.where(is_valid, time, UNDATED)


def _count_midnights(orbit: Orbit, time: NDArray[np.int64]) -> NDArray[np.int64]:
    """Date times that have all been put in the span's first day."""
    forward = _run_forward(time)
    if forward[-1] <= orbit.stop + _MARGIN:
        # A gap of over a day hides a midnight. If the span lacks just those days, a file's only gap must hold them.
        days, rest = divmod(orbit.stop + _MARGIN - int(forward[-1]), DAY)
        gaps = _gaps_before(orbit, forward)
        is_settled = gaps[-1] == 1 and rest <= 2 * _MARGIN and orbit.has_stop
        return np.asarray(forward + gaps * days * DAY * is_settled, np.int64)
    # Too many midnights. A corrupt time makes one, so leave out each record that is a detour between its neighbours.
    before, after = np.append(orbit.start, time[:-1]), np.append(time[1:], orbit.stop)
    is_direct = _step(before, time) + _step(time, after) == _step(before, after)
    if is_direct.any() and (forward := _run_forward(time[is_direct]))[-1] <= orbit.stop + _MARGIN:
        return _nearest(time, forward[np.maximum(np.cumsum(is_direct) - 1, 0)])
    return np.asarray(np.unwrap(time, period=DAY), np.int64)


def _step(earlier: NDArray[np.int64], later: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.asarray((later - earlier + _MARGIN) % DAY - _MARGIN)


def _run_forward(time: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.cumsum(np.append(time[0], _step(time[:-1], time[1:])))


def _gaps_before(orbit: Orbit, time: NDArray[np.int64]) -> NDArray[np.int64]:
    """Count, for each record, the gaps between the span's start and it."""
    return np.cumsum(np.diff(time, prepend=orbit.start) > _MARGIN)


def _nearest(of_day: NDArray[np.int64], instant: int | NDArray[np.int64]) -> NDArray[np.int64]:
    return np.asarray((of_day - instant + DAY // 2) % DAY - DAY // 2 + instant)


def is_inside(orbit: Orbit, time: NDArray[np.int64], margin: int = _MARGIN) -> NDArray[np.bool_]:
    return (time >= orbit.start - margin) & (time <= max(orbit.stop, orbit.start + ORBIT_PERIOD) + margin)


def validated(
    orbit: Orbit, time: NDArray[np.int64], of_day: NDArray[np.int64] | None = None, *, has_day: bool = True
) -> TimeAxis:
    """Believe a time that lies in the header's span, or that lies near it and follows on from a neighbour."""
    step = np.diff(time)
    follows = (step > 0) & (step <= _MARGIN)
    has_neighbour = np.zeros(len(time), bool)
    has_neighbour[1:] |= follows
    has_neighbour[:-1] |= follows
    is_dated = is_inside(orbit, time) | (is_inside(orbit, time, DAY) & has_neighbour)
    is_uncertain = ~is_inside(orbit, time)
    if not has_day and orbit.stop - orbit.start >= DAY - _MARGIN and is_dated.any():
        dated = time[is_dated]
        # Any gap may hide a midnight if the span has room for one more, or if one gap already holds a whole day.
        if dated.max() + DAY <= orbit.stop + _MARGIN or (np.diff(dated, prepend=orbit.start) >= DAY).any():
            is_uncertain[is_dated] |= _gaps_before(orbit, dated) > 0
    folded = time if of_day is None else _fold_leap_second(time, of_day, is_dated)
    return TimeAxis(folded, is_dated, is_uncertain=is_uncertain)


def _fold_leap_second(
    time: NDArray[np.int64], of_day: NDArray[np.int64], is_dated: NDArray[np.bool_]
) -> NDArray[np.int64]:
    """Fit second 86,400 into the day's last millisecond, or it would displace the next day's first second."""
    is_extra = is_dated & (of_day >= DAY)
    if not is_extra.any() or of_day[is_extra].max() >= DAY + SECOND:
        return time
    midnight = time // DAY * DAY
    month = midnight.astype("datetime64[us]").astype("datetime64[M]")
    is_extra &= (month.astype("datetime64[us]").astype(np.int64) == midnight) & (month.astype(np.int64) % 6 == 0)
    return np.where(is_extra, midnight - MILLISECOND + 1 + (time - midnight) * (MILLISECOND - 1) // SECOND, time)


def shortfall(time_axis: TimeAxis, orbit: Orbit) -> int | None:
    """Return the header's span less the time that the bins cover, if they are evenly stepped."""
    rows = np.flatnonzero(time_axis.is_dated)
    if len(rows) < 3:
        return None
    steps = np.diff(time_axis.time[rows]) / np.diff(rows)
    step = float(np.median(steps))
    if np.mean(np.abs(steps - step) <= 2 * MILLISECOND) < 0.9:
        return None
    covered = (
        int(time_axis.time[rows[-1]] - time_axis.time[rows[0]]) + (len(time_axis.time) - int(rows[-1] - rows[0])) * step
    )
    return round(orbit.stop - orbit.start - covered)


def is_out_of_order(time: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Mark each time that does not lie between its neighbours', where those are in order."""
    padded = np.concatenate([[np.iinfo(np.int64).min], time, [np.iinfo(np.int64).max]])
    before, after = padded[:-2], padded[2:]
    return np.asarray((before <= after) & ((time < before) | (time > after)))


def usual_step(time: NDArray[np.int64]) -> int:
    """Return the median step between distinct times, or 0 if there is only one."""
    steps = np.diff(np.unique(time))
    return int(np.sort(steps)[len(steps) // 2]) if steps.size else 0


def is_off_cadence(time: NDArray[np.int64]) -> NDArray[np.bool_]:
    """In a file that keeps a steady step, mark each time that is a whole number of steps from neither neighbour.

    Few files have a checksum, and this is the only sign of a wrong low bit in a time.
    """
    distinct, position = np.unique(time, return_inverse=True)
    if len(distinct) < _FEWEST_FOR_CADENCE:
        return np.zeros(len(time), bool)
    steps, usual = np.diff(distinct), usual_step(distinct)
    # Times are rounded, and may jitter. Three quarters of the steps show by how much.
    jitter = int(np.sort(np.abs(steps - usual))[len(steps) * 3 // 4 - 1])
    if jitter > usual // 100:
        return np.zeros(len(time), bool)
    count = np.maximum(np.rint(steps / usual), 1).astype(np.int64)
    is_whole = np.abs(steps - count * usual) <= count * (4 * jitter + 2)
    return np.asarray(~(np.append(False, is_whole) | np.append(is_whole, False))[position])


def early_end(orbit: Orbit, time_axis: TimeAxis) -> int:
    """Return by how much the records end before the header's span, or 0 if that is under a tenth of it."""
    dated = time_axis.time[time_axis.is_dated]
    if not (orbit.has_stop and dated.size):
        return 0
    missing = orbit.stop - int(dated.max())
    return missing if missing > max((orbit.stop - orbit.start) // 10, 2 * usual_step(dated), MINUTE) else 0


def place_among_equals(time: NDArray[Any]) -> NDArray[np.int64]:
    """Number the records that share a time, from 0, in the file's order."""
    order = np.argsort(time, kind="stable")
    place = np.empty(len(time), np.int64)
    place[order] = np.arange(len(time)) - np.searchsorted(time[order], time[order])
    return place
