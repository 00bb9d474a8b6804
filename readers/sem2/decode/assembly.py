"""Merging the records of overlapping dumps into one sorted day.

Successive dumps of the spacecraft's recorder overlap, and two stations may tag the same record a little differently.
Records with the same minor frame number and less than `_SAME_RECORD` apart are therefore copies. The time alone does
not tell, because a leap second or a clock update brings different records close together. `_choose_copies` lists what
makes one copy better than another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import UNKNOWN_PLATFORM, Decoded, Part, Partition
from satarc.readers.duplicates import best_copies
from satarc.readers.sem2 import calibration, navigation
from satarc.readers.sem2.decode import counts
from satarc.readers.sem2.decode.housekeeping import housekeeping
from satarc.readers.sem2.framing import clock, records
from satarc.readers.sem2.index import detail_of
from satarc.readers.sem2.layouts import DATA_RECORD, NO_LOCATION, RECORD_SIZE, USED_PART
from satarc.readers.times import SECOND, iso
from satarc.readers.variables import flag_values, source_variable, time_variable

_SAME_RECORD = SECOND + clock.JITTER
_CHECKSUM = flag_values({counts.NOT_TESTABLE: "not_testable", counts.CHECKSUM_GOOD: "good", counts.CHECKSUM_BAD: "bad"})


class _RecordTable(NamedTuple):
    records: NDArray[np.void]
    time: NDArray[np.int64]
    source: NDArray[np.int32]
    complemented: NDArray[np.bool_]

    def take(self, rows: NDArray[np.intp]) -> "_RecordTable":
        return _RecordTable(self.records.take(rows), self.time[rows], self.source[rows], self.complemented[rows])

    def words(self) -> counts.InstrumentWords:
        codes = self.records["sem_words"] ^ (self.complemented * np.uint8(0xFF))[:, None]
        return counts.InstrumentWords(
            np.asfortranarray(codes), counts.unusable(self.records), clock.phases(self.records)
        )


def decode_day(partition: Partition) -> Decoded:
    table = _load(partition)
    copies = np.count_nonzero((table.time >= partition.start) & (table.time < partition.stop))
    chosen, is_disputed = _choose_copies(table)
    table = table.take(chosen)
    # A clock update can give two different records one time tag. A microsecond between them keeps the axis unique.
    order = np.arange(len(chosen))
    table = table._replace(time=np.maximum.accumulate(table.time - order) + order)
    words = table.words()
    day = slice(*np.searchsorted(table.time, [partition.start, partition.stop]))
    dataset = _dataset(table, words, partition.platform)
    checksum = dataset["checksum_status"].to_numpy()
    is_misplaced = navigation.has_wrong_position(table.records, table.time)
    is_disputed &= checksum != counts.CHECKSUM_GOOD
    findings = {
        "lie in major frames that fail their checksum; see checksum_status": checksum == counts.CHECKSUM_BAD,
        "are flagged as not valid, and give no counts or fluxes; see sem_words": counts.is_invalid(table.records),
        "hold a saturated count, which gives no flux": words.is_saturated(),
        "have a position that is impossible, or far off the track": is_misplaced,
        "have copies with other counts, and no checksum tells which is right": is_disputed,
    }
    warnings = [
        f"{len(times):,} records, the first at {iso(times[0])[:19]}Z, {finding}"
        for finding, is_affected in findings.items()
        if len(times := table.time[day][is_affected[day]])
    ]
    return Decoded(
        dataset.isel(time=day),
        assumptions=list(_assumptions(partition)),
        warnings=[*warnings, *_source_warnings(partition)],
        duplicates=int(copies) - len(table.time[day]),
    )


def _load(partition: Partition) -> _RecordTable:
    # Joined as octets, because numpy drops the gaps of a structured type when it concatenates.
    loaded = [(part, octets) for part in partition.parts for octets in _read(part)]
    lengths = [len(octets) for _, octets in loaded]
    found = USED_PART.read(np.concatenate([octets for _, octets in loaded]))
    # A dump without a sync word follows the day's other dumps, or else the broadcast.
    usual = {detail_of(part)["complemented"] for part in partition.parts} - {None} != {False}
    polarities = [detail_of(part)["complemented"] for part, _ in loaded]
    return _RecordTable(
        found,
        clock.times(found),
        np.repeat([partition.source_number(part.source) for part, _ in loaded], lengths),
        np.repeat([usual if polarity is None else polarity for polarity in polarities], lengths),
    )


def _read(part: Part) -> Iterator[NDArray[np.uint8]]:
    for offset, count, stride in detail_of(part)["ranges"]:
        data = part.source.read(offset, (count - 1) * stride + RECORD_SIZE)
        yield np.ndarray((count, USED_PART.size), np.uint8, data, strides=(stride, 1))


def _choose_copies(table: _RecordTable) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return the best copy of each record in time order, and whether an equally good copy has other counts."""
    words = table.words()
    order = np.lexsort([table.time, words.phase])
    identity = np.zeros(len(order), np.int64)
    identity[order[1:]] = np.cumsum((np.diff(table.time[order]) >= _SAME_RECORD) | (np.diff(words.phase[order]) != 0))
    # The checksums are tested in file order, so that each copy answers for its own bit errors.
    checksum = words.checksum_status(table.time)
    faults = [
        counts.is_invalid(table.records),
        clock.has_bad_time_flag(table.records),
        words.unusable.sum(axis=1),
        checksum == counts.CHECKSUM_BAD,
        checksum != counts.CHECKSUM_GOOD,
        words.is_saturated(),
        table.records["quality_flags"] & NO_LOCATION,
        navigation.has_wrong_position(table.records, table.time),
    ]
    chosen = best_copies([identity], faults, records.content(table.records))
    losers = np.flatnonzero((chosen[identity] != np.arange(len(order))) & (checksum != counts.CHECKSUM_BAD))
    winners = chosen[identity[losers]]
    differs = (words.codes[losers] != words.codes[winners]) & ~words.unusable[losers] & ~words.unusable[winners]
    is_disputed = np.isin(chosen, winners[differs.any(axis=1)])
    in_time = np.argsort(table.time[chosen], kind="stable")
    return chosen[in_time], is_disputed[in_time]


def _dataset(table: _RecordTable, words: counts.InstrumentWords, platform: str) -> xr.Dataset:
    time, position = table.time, navigation.position(table.records)
    padding = {"long_name": "words that were lost and stored as 0"} | flag_values({0: "received", 1: "padded"})
    polarity = {"long_name": "polarity of sem_words"} | flag_values({0: "plain", 1: "complemented"})
    checksum = {"long_name": "checksum of the record's major frame"} | _CHECKSUM
    variables = {
        **DATA_RECORD.variables(table.records, "time"),
        **housekeeping(table.records, time),
        **calibration.science(words, platform),
        "sem_word_padded": xr.Variable(("time", "word"), counts.padded(table.records).view(np.uint8), padding),
        "sem_word_polarity": xr.Variable("time", table.complemented.view(np.uint8), polarity),
        "checksum_status": xr.Variable("time", words.checksum_status(time), checksum),
        "sat_direction": navigation.direction(position["lat"].to_numpy(), time),
        "source": source_variable("time", table.source),
    }
    coords = {"time": time_variable("time", time, "time at the start of the 2-second record"), **position}
    return xr.Dataset(variables, coords, {"processing_level": "NOAA level 1b, decommutated and calibrated"})


def _source_warnings(partition: Partition) -> Iterator[str]:
    for part in partition.parts:
        yield from (f"{part.source.name}: {warning}" for warning in detail_of(part)["warnings"])
        if partition.variant:
            yield (
                f"{part.source.name}: records lie on another track than those of {partition.platform} at the same "
                "time, so they are probably another satellite's and are stored apart; check the header and --platform"
            )


def _assumptions(partition: Partition) -> Iterator[str]:
    yield "The time tags are taken as they stand: whether clock_drift is already applied to them is not known."
    if any(detail_of(part)["complemented"] is None for part in partition.parts):
        yield (
            "A source has no telling sync word, so its words are taken to have the polarity of the day's other "
            "sources, or else to be complemented, as they are broadcast."
        )
    if partition.platform == UNKNOWN_PLATFORM:
        yield "The TED fluxes are missing, because their factors depend on the platform."
    elif partition.platform not in calibration.TED_CONFIRMED:
        yield "The TED flux factors of this platform rest on one source, and no real product has confirmed them."
