"""Made-up SEM-2 dumps: a polar orbit through auroral ovals and radiation belts."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import SampleFile, SampleSize
from satarc.readers.sem2.channels import CHANNELS, CHECKSUM_WORD, SYNC_CODES, SYNC_PHASE, SYNC_WORDS
from satarc.readers.sem2.decode.counts import COUNTS
from satarc.readers.sem2.framing.clock import MINOR_FRAMES_PER_RECORD, PERIOD, RECORDS_PER_FRAME
from satarc.readers.sem2.layouts import (
    ARCHIVE_HEADER,
    ARCHIVE_SIGNATURE,
    DATA_RECORD,
    HEADER_RECORD,
    MONITORS,
    RECORD_SIZE,
)
from satarc.readers.times import DAY, MILLISECOND, MINUTE, instant, iso, to_day_of_year

_ORBIT = 102 * MINUTE
_RECORDS_PER_DUMP = 3072
_OVERLAP = 160
_INCLINATION = np.radians(98.7)
_START = instant("2021-04-09T21:30:00.250")
_DUMPS = {"small": 2, "medium": 44, "large": 440}
# By kind of channel: the quiet count, the peak count, and the latitude and width of the peak.
_PROFILES = {
    "telescope": (0.6, 4000, 62, 6),
    "omni": (2, 120, 25, 9),
    "band": (0.3, 900, 71, 3),
    "peak": (1, 2500, 71, 3),
    "energy_flux": (8, 90000, 71, 3),
    "background": (3, 40, 62, 6),
}


def sample_files(size: SampleSize) -> Iterator[SampleFile]:
    """Yield overlapping NOAA-19 dumps that cross midnight, and one MetOp-B dump with an archive header."""
    for dump in range(_DUMPS[size]):
        yield dump_file(8, "NP", dump * (_RECORDS_PER_DUMP - _OVERLAP), _RECORDS_PER_DUMP)
    yield dump_file(11, "M1", -4 * _RECORDS_PER_DUMP, _RECORDS_PER_DUMP, archived=True)


def dump_file(spacecraft: int, code: str, first: int, count: int, *, archived: bool = False) -> SampleFile:
    """Make `count` records, from the `first` after the sample's start. Any two dumps agree where they overlap."""
    start, stop = _START + first * PERIOD, _START + (first + count - 1) * PERIOD
    year, day, _ = to_day_of_year(start)
    clocks = [iso(time)[11:16].replace(":", "") for time in (start, stop)]
    name = f"NSS.SEMX.{code}.D{year % 100:02}{day:03}.S{clocks[0]}.E{clocks[1]}.B0000000.WI"

    def content() -> Iterator[bytes]:
        if archived:
            archive = ARCHIVE_HEADER.read(np.full(RECORD_SIZE, ord(" "), np.uint8))
            archive["data_set_name"], archive["signature"] = name, ARCHIVE_SIGNATURE
            yield archive.tobytes()
        header = HEADER_RECORD.read(np.zeros(RECORD_SIZE, np.uint8))
        header[0] = ("NSS", 2, 1998, 1, 1, name, "SAMPLE", spacecraft, 0, 0, 0, 0, 0)
        yield header.tobytes()
        frames = np.arange(first // RECORDS_PER_FRAME - 1, (first + count) // RECORDS_PER_FRAME + 1)
        skip = first - int(frames[0]) * RECORDS_PER_FRAME
        yield _records(spacecraft, frames).tobytes()[skip * RECORD_SIZE : (skip + count) * RECORD_SIZE]

    return SampleFile(name, content())


def _records(spacecraft: int, frames: NDArray[np.int64]) -> NDArray[np.void]:
    number = (frames[:, None] * RECORDS_PER_FRAME + np.arange(RECORDS_PER_FRAME)).ravel()
    time, phase = _START + number * PERIOD, number % RECORDS_PER_FRAME
    angle = 2 * np.pi * (time % _ORBIT) / _ORBIT + spacecraft
    lat = np.degrees(np.arcsin(np.sin(_INCLINATION) * np.sin(angle)))
    lon = np.degrees(np.arctan2(np.cos(_INCLINATION) * np.sin(angle), np.cos(angle))) - 360 * (time % DAY) / DAY
    records = DATA_RECORD.read(np.zeros(len(number) * RECORD_SIZE, np.uint8))
    records["year"], records["day"], microseconds = to_day_of_year(time)
    records["msec"] = microseconds // MILLISECOND
    records["major_frame"], records["minor_frame"] = number // RECORDS_PER_FRAME % 8, phase * MINOR_FRAMES_PER_RECORD
    records["lat"], records["lon"] = np.rint(lat * 1e4), np.rint(((lon + 180) % 360 - 180) * 1e4)
    records["alt"] = np.rint(8500 + 150 * np.sin(angle))
    records["sat_direction_sent"] = np.cos(angle) < 0
    records["status_update_flags"] = np.where(phase == 12, 0, 0xF8F0)
    records["status_word"] = np.where(phase == 12, 0x0810 | np.where(number % 4096 // 192 == 5, 0x2000, 0), 0)
    records["analog_update_flags"] = np.where(phase % 8 == 3, 0, 0x7FFFFE)
    records["analog_words"] = np.where((phase % 8 == 3)[:, None], 100 + 5 * np.arange(len(MONITORS)), 0)
    is_lost = (number % 997 == 0)[:, None] & (np.arange(40) // 8 == 1)
    records["pad_flags"] = is_lost @ (np.uint64(2) << np.arange(40, dtype=np.uint64))
    records["sem_words"] = np.where(is_lost, 0, ~_codes(number, lat))
    return records


def _codes(number: NDArray[np.int64], lat: NDArray[np.float64]) -> NDArray[np.uint8]:
    phase = number % RECORDS_PER_FRAME
    codes = np.zeros((len(number), 40), np.uint8)
    for order, channel in enumerate(CHANNELS):
        # Noise that depends on the record's number alone, so that overlapping dumps agree.
        noise = ((number * 2654435761 + order * 40503) ** 2 >> 16) % 1000 / 500
        sampled = np.isin(phase, channel.phases)
        if channel.kind == "peak_band":
            codes[:, channel.word] |= ((noise * 8).astype(np.uint8) << channel.shift).astype(np.uint8)
            continue
        quiet, peak, centre, width = _PROFILES[channel.kind]
        mean = quiet + peak / (1 + channel.word % 9) ** 2 * np.exp(-(((np.abs(lat) - centre) / width) ** 2))
        codes[sampled, channel.word] = np.searchsorted(COUNTS, np.floor(mean + (noise - 1) * np.sqrt(mean)))[sampled]
    codes[np.ix_(phase == SYNC_PHASE, SYNC_WORDS)] = SYNC_CODES
    # A checksum covers the checksum before it. Spare word 0 of the next record cancels that, so frames stand alone.
    frames = codes.reshape(-1, RECORDS_PER_FRAME * 40)
    frames[1:, CHECKSUM_WORD] = frames[:-1].sum(axis=1, dtype=np.uint8)
    frames[:, 40 + CHECKSUM_WORD] = -frames[:, CHECKSUM_WORD]
    return codes
