"""Made-up NOAA-20 files: a circular orbit, and a CERES that scans made-up clouds across the track."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import SampleFile, SampleSize
from satarc.readers.layout import Field, Layout
from satarc.readers.rdr import layouts, navigation, times
from satarc.readers.rdr.layouts import DIARY_PACKET, HOUSEKEEPING_PACKET, SAMPLES, SCAN_PACKET
from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample.encode import GRID_START, Collection
from satarc.readers.times import DAY, MILLISECOND, SECOND, instant

SCAN = SAMPLES * layouts.SAMPLE_INTERVAL
SCIENCE = Collection("CERES", "SCIENCE", 660 * SECOND, {147: "CAL", 149: "SCI"}, 100)
DIAGNOSTIC = Collection("CERES", "DIAGNOSTIC", 660 * SECOND, {150: "DIA"}, 100)
TELEMETRY = Collection("CERES", "TELEMETRY", 660 * SECOND, {146: "HK"}, 100)
DIARY = Collection("SPACECRAFT", "DIARY", 20 * SECOND, {0: "CRITICAL", 8: "ADCS_HKH", 11: "DIARY"}, 21)

_MIDNIGHT = "2021-04-10"
_GRANULES = {"medium": 131, "large": 5 * 131}
_RADIUS, _INCLINATION, _ORBIT = 7_205_000.0, np.radians(98.7), 6087 * SECOND
_EARTH_RATE = 7.292115e-5
_TAI_MINUS_UT1 = 37 * SECOND
_PROFILE = {0: 19.68, 53: 19.68, 276: 160.3, 302: 160.3, 322: 194, 342: 194, 362: 160.3, 383: 160.3, 606: 19.68}
_ADCS_PACKET = Layout(size=62, byte_order=">", fields=[Field("words", 14, "u2", dims={"word": 24})])


def _orbit(iet: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the angle from the ascending node, and in J2000 the directions up and ahead."""
    angle = 2 * np.pi * (iet % _ORBIT) / _ORBIT
    node, apex = np.array([1.0, 0, 0]), np.array([0, np.cos(_INCLINATION), np.sin(_INCLINATION)])
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    return angle, cos * node + sin * apex, cos * apex - sin * node


def diary_packets(iet: NDArray[np.int64]) -> NDArray[np.uint8]:
    import erfa

    records = np.zeros(len(iet), DIARY_PACKET.dtype)
    ephemeris, attitude = iet + 24 * MILLISECOND, iet - 76 * MILLISECOND
    encode.set_time(records, ephemeris, "ephemeris_")
    encode.set_time(records, attitude, "attitude_")
    _, up, ahead = _orbit(ephemeris)
    # The Earth does not stop for a leap second, as the UTC behind this rotation does.
    lag = ephemeris - _TAI_MINUS_UT1 - (times.to_utc(ephemeris) - times.EPOCH)
    rotation = erfa.rz(_EARTH_RATE * lag / SECOND, navigation.earth_frame(ephemeris)[0])
    position = np.einsum("nij,nj->ni", rotation, up) * _RADIUS
    inertial = np.einsum("nij,nj->ni", rotation, ahead) * _RADIUS * 2 * np.pi * SECOND / _ORBIT
    records["spacecraft_id"], records["position"] = 159, position
    records["velocity"] = inertial - np.cross([0, 0, _EARTH_RATE], position)
    # A turn about X tilts the body's Y to the orbit's negative normal; one about that Y then keeps Z on nadir.
    tilt, pitch = (_INCLINATION - np.pi / 2) / 2, -(_orbit(attitude)[0] + np.pi / 2) / 2
    x, y = np.sin(tilt) * np.cos(pitch), np.cos(tilt) * np.sin(pitch)
    z, w = np.sin(tilt) * np.sin(pitch), np.cos(tilt) * np.cos(pitch)
    records["quaternion"] = np.stack([x, y, z, w], axis=1) * np.where(w < 0, -1, 1)[:, None]
    return encode.packets(DIARY_PACKET, records, layouts.DIARY_APID, iet // SECOND, iet)


def _noise(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return 0 to 3, from the keys alone, so that every copy of a packet is the same."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray((mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(62), np.int64)


def scan_packets(iet: NDArray[np.int64], apid: int = layouts.SCIENCE_APID, skipped: int = 0) -> NDArray[np.uint8]:
    """The sequence count follows the time, less the `skipped` scans that went to another APID."""
    records, sample = np.zeros(len(iet), SCAN_PACKET.dtype), np.arange(SAMPLES)
    elevation = np.interp(sample, list(_PROFILE), list(_PROFILE.values()))
    across, along = np.radians(elevation - 90), (iet % DAY / SECOND)[:, None]
    earth = np.abs(across) < np.radians(62)
    cloud = (1 + np.sin(along / 41 + 7 * across) * np.cos(along / 97 - 11 * across)) / 2
    rotation, sun = navigation.earth_frame(iet)
    daylight = np.einsum("nij,nj,ni->n", rotation, _orbit(iet)[1], sun).clip(0)[:, None]
    reflected, emitted = earth * daylight * (200 + 900 * cloud), earth * (800 - 450 * cloud)
    keys = iet[:, None] + 3 * sample
    shortwave, longwave, total = (
        (dark + signal).astype(np.int64) + _noise(keys + number)
        for number, (dark, signal) in enumerate([(2010, reflected), (2040, emitted), (2070, reflected + emitted)])
    )
    words = records["record_words"]
    words[..., 0] = (1000 + 7 * (sample % 60)) | (shortwave & 0xF) << 12
    words[..., 1] = shortwave >> 4 | (longwave & 0xFF) << 8
    words[..., 2] = longwave >> 8 | total << 4
    words[..., 3], words[..., 4] = np.rint(elevation / layouts.DEGREES_PER_COUNT), 32769
    records["identification_words"] = [6, 0, 1, 0, apid]
    records["status_words"][:, 7] = iet // SCAN & 0xFFFF
    return encode.packets(SCAN_PACKET, records, apid, iet // SCAN - skipped, iet)


def word_packets(iet: NDArray[np.int64], layout: Layout, apid: int, period: int) -> NDArray[np.uint8]:
    records = np.zeros(len(iet), layout.dtype)
    word = np.arange(records["words"].shape[1])
    records["words"] = 100 * word + _noise(iet[:, None] + word)
    return encode.packets(layout, records, apid, iet // period, iet)


def _floor(iet: int, collection: Collection) -> int:
    return iet - (iet - GRID_START) % collection.length


def diary_granules(start: int, stop: int) -> list[bytes]:
    """Cover a span, with a packet of another APID before each ephemeris packet."""
    starts = range(_floor(start, DIARY), stop, DIARY.length)
    iet = np.arange(starts[0], starts[-1] + DIARY.length, SECOND) + 7 * MILLISECOND
    seconds = np.hstack([word_packets(iet - MILLISECOND, _ADCS_PACKET, 8, SECOND), diary_packets(iet)])
    return [
        encode.granule(DIARY, *pair) for pair in zip(starts, map(bytes, seconds.reshape(len(starts), -1)), strict=True)
    ]


def _file(identifier: str, collection: Collection, iet: NDArray[np.int64], storage: bytes, diary: bool) -> SampleFile:
    start = _floor(int(iet[0]), collection)
    granules = {collection.name: [encode.granule(collection, start, storage)]}
    if diary:
        granules[DIARY.name] = diary_granules(int(iet[0]) - SCAN - SECOND, int(iet[-1]) + SECOND)
    return SampleFile(_name(identifier, start, start + collection.length), [encode.rdr_file(granules)])


def _name(identifier: str, start: int, stop: int) -> str:
    (date, begins), (made, ends) = encode.stamp(start), encode.stamp(stop)
    begins, ends = (time.replace(".", "")[:-1] for time in (begins, ends))
    return f"{identifier}_j01_d{date}_t{begins[:7]}_e{ends[:7]}_b00000_c{made}{ends}_made_dev.h5"


def science_files(count: int) -> Iterator[SampleFile]:
    """Make consecutive granules of 100 scans, each in a file with its diary."""
    first = _floor(int(times.from_utc(instant(_MIDNIGHT))), SCIENCE)
    for number in range(count):
        iet = first + number * SCIENCE.length + 2 * SECOND + SCAN * np.arange(100)
        yield _file("RCERS-RNSCA", SCIENCE, iet, scan_packets(iet).tobytes(), diary=True)


def sample_files(size: SampleSize) -> Iterator[SampleFile]:
    if size != "small":
        yield from science_files(_GRANULES[size])
        return
    midnight = int(times.from_utc(instant(_MIDNIGHT)))
    # The scans cross midnight. The last ones have their diary in a file of its own, which repeats a granule.
    iet = midnight + 3 * SECOND + SCAN * np.arange(-20, 20)
    scans = [scan_packets(iet[:24]), scan_packets(iet[24:28], layouts.CALIBRATION_APID)]
    yield _file("RCERS-RNSCA", SCIENCE, iet[:28], np.vstack(scans).tobytes(), diary=True)
    yield _file(
        "RCERS", SCIENCE, iet[27:], np.vstack([scans[1][-1:], scan_packets(iet[28:], skipped=4)]).tobytes(), False
    )
    start, stop = int(iet[27]), int(iet[-1]) + 6 * SCAN
    yield SampleFile(_name("RNSCA", start, stop), [encode.rdr_file({DIARY.name: diary_granules(start, stop)})])
    later = iet[-1] + SCAN * np.arange(1, 5)
    yield _file("RCERD-RNSCA", DIAGNOSTIC, later, scan_packets(later, 150).tobytes(), diary=True)
    yield _file("RCERT", TELEMETRY, iet, word_packets(iet, HOUSEKEEPING_PACKET, 146, SCAN).tobytes(), diary=False)
