"""From the stored words to counts: padding, polarity, decommutation, decompression and the checksum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.layout import bits
from satarc.readers.sem2.channels import CHANNELS, CHECKSUM_WORD, SYNC_CODES, SYNC_PHASE, SYNC_WORDS, ScienceChannel
from satarc.readers.sem2.framing.clock import PERIOD, RECORDS_PER_FRAME, phases
from satarc.readers.sem2.layouts import FRAME_NOT_VALID

NOT_TESTABLE, CHECKSUM_GOOD, CHECKSUM_BAD = range(3)


def _decompression_table() -> NDArray[np.float32]:
    """NOAA's table. Codes are exact up to 32; above, each is the centre of a bin, and bins double every 14 codes."""
    octave = np.array([4] * 10 + [6] * 4)
    widths = np.concatenate([[2] * 9, [3] * 4, *(octave << power for power in range(15))])
    edges = 34 + np.cumsum(widths) - widths
    centres = edges + (widths - 1) / 2
    # The last bin has no upper edge, so it stands for its lower one.
    return np.concatenate([np.arange(33), centres[:-1], edges[-1:]]).astype(np.float32)


COUNTS = _decompression_table()
_TOP_CODE = 255
_HOLDS_COUNT = np.zeros((RECORDS_PER_FRAME, 40), bool)
"""By a record's place in its major frame, and by word."""
for _channel in CHANNELS:
    _HOLDS_COUNT[_channel.phases, _channel.word] = _channel.kind != "peak_band"


def unless_saturated(counts: NDArray[Any]) -> NDArray[Any]:
    """The top code is only a lower bound. It is also what a lost word gives if its pad flag is not set."""
    return np.where(counts >= COUNTS[_TOP_CODE], np.nan, counts)


def padded(records: NDArray[np.void]) -> NDArray[np.bool_]:
    """Return, by record and word, whether the word was lost. It is stored as 0, which would decode as two million."""
    octets = records["pad_flags"].astype("<u8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(octets, axis=1, bitorder="little")[:, 1:41].astype(bool)


def is_invalid(records: NDArray[np.void]) -> NDArray[np.bool_]:
    return np.asarray(records["quality_flags"] & FRAME_NOT_VALID != 0)


def unusable(records: NDArray[np.void]) -> NDArray[np.bool_]:
    """Return, by record and word, whether the word was lost or lies in a record that is flagged as not valid."""
    # Column by column, as the channels read it.
    return np.asfortranarray(padded(records) | is_invalid(records)[:, None])


def polarity_votes(records: NDArray[np.void]) -> tuple[int, int]:
    """Count the sync words that are stored complemented, as they are broadcast, and those that are not."""
    syncs = records.take(np.flatnonzero(phases(records) == SYNC_PHASE))
    stored, usable = syncs["sem_words"][:, SYNC_WORDS], ~unusable(syncs)[:, SYNC_WORDS]
    plain = np.array(SYNC_CODES, np.uint8)
    return int((usable & (stored == ~plain)).sum()), int((usable & (stored == plain)).sum())


@dataclass(frozen=True)
class InstrumentWords:
    """The 40 words of records in time order, with the polarity undone."""

    codes: NDArray[np.uint8]
    unusable: NDArray[np.bool_]
    phase: NDArray[np.int64]

    @cached_property
    def _phase_bits(self) -> NDArray[np.uint16]:
        return np.asarray(1 << self.phase, np.uint16)

    def _present(self, channel: ScienceChannel) -> NDArray[np.bool_]:
        is_sampled = self._phase_bits & sum(1 << phase for phase in channel.phases) != 0
        return np.asarray(is_sampled & ~self.unusable[:, channel.word])

    def counts(self, channel: ScienceChannel) -> NDArray[np.float32]:
        counts = COUNTS.take(self.codes[:, channel.word], mode="wrap")
        np.putmask(counts, ~self._present(channel), np.nan)
        return counts

    def band_index(self, channel: ScienceChannel) -> NDArray[np.int8]:
        """Return 0 to 15, or -1 where it is missing."""
        return np.where(self._present(channel), bits(self.codes[:, channel.word], channel.shift, 4).astype(np.int8), -1)

    def is_saturated(self) -> NDArray[np.bool_]:
        """Say of each record whether any of its counts has the top code."""
        is_top = (self.codes == _TOP_CODE) & ~self.unusable
        rows, is_saturated = np.flatnonzero(is_top.any(axis=1)), np.zeros(len(self.phase), bool)
        is_saturated[rows] = (is_top[rows] & _HOLDS_COUNT[self.phase[rows]]).any(axis=1)
        return is_saturated

    def checksum_status(self, time: NDArray[Any]) -> NDArray[np.uint8]:
        """Test each whole major frame against the first word of the next, which is the sum of its 640 words."""
        status = np.full(len(time), NOT_TESTABLE, np.uint8)
        starts = np.flatnonzero(self.phase[:-RECORDS_PER_FRAME] == 0)
        frames, following = starts[:, None] + np.arange(RECORDS_PER_FRAME), starts + RECORDS_PER_FRAME
        testable = (
            (self.phase[frames] == np.arange(RECORDS_PER_FRAME)).all(axis=1)
            & (np.abs(time[following] - time[starts] - RECORDS_PER_FRAME * PERIOD) < PERIOD // 2)
            & ~np.asarray(self.unusable.any(axis=1))[frames].any(axis=1)
            & ~self.unusable[following, CHECKSUM_WORD]
        )
        sums = self.codes.sum(axis=1, dtype=np.uint8)[frames].sum(axis=1, dtype=np.uint8)
        result = np.where(sums == self.codes[following, CHECKSUM_WORD], CHECKSUM_GOOD, CHECKSUM_BAD)
        status[frames[testable]] = result[testable, None]
        return status
