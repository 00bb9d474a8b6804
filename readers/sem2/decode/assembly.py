"""Merging the records of overlapping dumps into one sorted day.

Successive dumps of the spacecraft's recorder overlap, and two stations may tag the same record some milliseconds apart.
Records less than `_SAME_RECORD` apart are therefore copies. The copy that is kept is the valid one, then the one with
fewer padded words, then one that does not fail its checksum, then one with a position.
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
from satarc.readers.sem2.framing import records
from satarc.readers.sem2.index import detail_of, facts_of
from satarc.readers.sem2.layouts import DATA_RECORD, FRAME_NOT_VALID, NO_LOCATION, TIME_SEQUENCE_ERROR
from satarc.readers.times import SECOND
from satarc.readers.variables import flag_values, source_variable, time_variable

_SAME_RECORD = SECOND
_CHECKSUM = flag_values({counts.NOT_TESTABLE: "not_testable", counts.CHECKSUM_GOOD: "good", counts.CHECKSUM_BAD: "bad"})


class _RecordTable(NamedTuple):
    records: NDArray[np.void]
    source: NDArray[np.int32]
    complemented: NDArray[np.bool_]


def decode_day(partition: Partition) -> Decoded:
    # Joined as octets, because numpy drops the gaps of a structured type when it concatenates.
    loaded = [(part, DATA_RECORD.read(data).view(np.uint8)) for part in partition.parts for data in _read(part)]
    lengths = [len(octets) // DATA_RECORD.size for _, octets in loaded]
    table = _RecordTable(
        DATA_RECORD.read(np.concatenate([octets for _, octets in loaded])),
        np.repeat([partition.source_number(part.source) for part, _ in loaded], lengths),
        np.repeat([facts_of(part)["complemented"] for part, _ in loaded], lengths),
    )
    del loaded
    all_times = records.times(table.records)
    chosen = _choose_copies(table, all_times)
    table, time = (
        _RecordTable(table.records[chosen], table.source[chosen], table.complemented[chosen]),
        all_times[chosen],
    )
    first, stop = np.searchsorted(time, [partition.start, partition.stop])
    dataset = _dataset(table, time, partition.platform)
    dataset = dataset.isel(time=slice(first, stop))
    bad = int((dataset["checksum_status"] == counts.CHECKSUM_BAD).sum())
    return Decoded(
        dataset,
        assumptions=list(_assumptions(partition)),
        warnings=[f"{bad:,} records lie in major frames that fail their checksum; see checksum_status"] if bad else [],
        duplicates=int(((all_times >= partition.start) & (all_times < partition.stop)).sum() - (stop - first)),
    )


def _read(part: Part) -> Iterator[bytes]:
    for start, stop in detail_of(part)["ranges"]:
        yield part.source.read(start, stop - start)


def _choose_copies(table: _RecordTable, time: NDArray[np.int64]) -> NDArray[np.intp]:
    """Pick one copy of each record. Two stations' time tags for it may differ by some milliseconds."""
    order = np.argsort(time, kind="stable")
    is_new = np.diff(time[order], prepend=time[order[:1]]) >= _SAME_RECORD
    identity = np.empty(len(time), np.int64)
    identity[order] = np.cumsum(is_new)
    quality = table.records["quality_flags"]
    faults = [
        quality & (FRAME_NOT_VALID | TIME_SEQUENCE_ERROR),
        counts.padded(table.records).sum(axis=1),
        _in_failed_frame(table, time),
        quality & NO_LOCATION,
    ]
    return best_copies([identity], faults, records.content(table.records))


def _in_failed_frame(table: _RecordTable, time: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Test the checksums in file order, so that a copy with a bit error loses to one without."""
    return np.asarray(_words(table).checksum_status(time) == counts.CHECKSUM_BAD)


def _words(table: _RecordTable) -> counts.InstrumentWords:
    codes = table.records["sem_words"] ^ (table.complemented * np.uint8(0xFF))[:, None]
    return counts.InstrumentWords(np.asfortranarray(codes), counts.padded(table.records), records.phases(table.records))


def _dataset(table: _RecordTable, time: NDArray[np.int64], platform: str) -> xr.Dataset:
    words, position = _words(table), navigation.position(table.records)
    padding = {"long_name": "words that were lost and stored as 0"} | flag_values({0: "received", 1: "padded"})
    polarity = {"long_name": "polarity of sem_words"} | flag_values({0: "plain", 1: "complemented"})
    checksum = {"long_name": "checksum of the record's major frame"} | _CHECKSUM
    variables = {
        **DATA_RECORD.variables(table.records, "time"),
        **housekeeping(table.records, time),
        **calibration.science(words, platform),
        "sem_word_padded": xr.Variable(("time", "word"), words.padded.view(np.uint8), padding),
        "sem_word_polarity": xr.Variable("time", table.complemented.view(np.uint8), polarity),
        "checksum_status": xr.Variable("time", words.checksum_status(time), checksum),
        "sat_direction": navigation.direction(position["lat"].to_numpy(), time),
        "source": source_variable("time", table.source),
    }
    coords = {"time": time_variable("time", time, "time at the start of the 2-second record"), **position}
    return xr.Dataset(variables, coords, {"processing_level": "NOAA level 1b, decommutated and calibrated"})


def _assumptions(partition: Partition) -> Iterator[str]:
    yield "The time tags are taken as they stand: whether clock_drift is already applied to them is not known."
    if any(facts_of(part)["polarity_from"] == "assumption" for part in partition.parts):
        yield "A source has no telling sync word, so its words are taken to be complemented, as they are broadcast."
    if partition.platform == UNKNOWN_PLATFORM:
        yield "The TED fluxes are missing, because their factors depend on the platform."
    elif partition.platform not in calibration.TED_CONFIRMED:
        yield "The TED flux factors of this platform rest on one source, and no real product has confirmed them."
