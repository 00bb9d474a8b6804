"""Making small inputs, and converting them as a user would."""

import io
import struct
from datetime import date

import h5py
import numpy as np

import satarc
from satarc.readers.rdr.reader import RdrReader
from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from satarc.readers.source import InMemory
from tests.outputs import open_only, provenance, stores

SECOND, SCAN = 1_000_000, 6_600_000
NOON = 1996660837 * SECOND
"""2021-04-09T12:00:00 as IET: 23,109 days, 12 hours and 37 leap seconds."""


def time_code(day, ms, us=0):
    return struct.pack(">HIH", (date.fromisoformat(day) - date(1958, 1, 1)).days, ms, us)


def packet(apid, count, body, code=b"", flags=3):
    """Build a packet from CCSDS 133.0-B alone, without the project's encoder."""
    identification = apid | (0x800 if code else 0)
    return struct.pack(">HHH", identification, flags << 14 | count % 16384, len(code + body) - 1) + code + body


def housekeeping(count, day, ms):
    return packet(146, count, bytes([count % 251 + 1]) * 242, time_code(day, ms))


def scans(count, start=NOON, **options):
    return sample.scan_packets(start + SCAN * np.arange(count), **options)


def diary(seconds, start=NOON - 10 * SECOND):
    return sample.diary_packets(start + SECOND * np.arange(seconds))


def science_granules(count=3, each=4):
    starts = [NOON + number * 660 * SECOND for number in range(count)]
    return [encode.granule(sample.SCIENCE, start, scans(each, start).tobytes()) for start in starts]


def science_file(granules, **storage):
    return encode.rdr_file({sample.SCIENCE.name: granules}, **storage)


def edited(data, change):
    """Apply `change` to an HDF5 file."""
    buffer = io.BytesIO(data)
    with h5py.File(buffer, "r+") as file:
        change(file)
    return buffer.getvalue()


def patched(data, offset, form, *values):
    new = struct.pack(form, *values)
    return data[:offset] + new + data[offset + len(new) :]


def index(data, name="input"):
    reader, source = RdrReader(), InMemory(bytes(data), name)
    found = reader.index(source, reader.recognise(source, source.read(0, 256 << 10)))
    assert found.decoded + found.filler + sum(item.size for item in found.damage) == source.size
    return found


class Run:
    """Convert some files, given by name, in a folder. A second run in the folder adds to the first."""

    def __init__(self, folder, files, **settings):
        (folder / "in").mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (folder / "in" / name).write_bytes(bytes(data))
        self.out = folder / "out"
        self.summary = satarc.convert(folder / "in", self.out, workers=1, **settings)
        assert self.summary.failed == []
        self.warnings = "\n".join(notice.message for notice in self.summary.warnings)

    def open(self, product="ceres-science", **options):
        return open_only(self.out, product, **options)

    def provenance(self, product="ceres-science"):
        [store] = stores(self.out, product)
        return provenance(store)

    @property
    def damage(self):
        return "\n".join(item["reason"] for store in stores(self.out) for item in provenance(store)["damage"])


def flagged(dataset, meaning):
    flags = dataset["quality_flags"]
    mask = flags.attrs["flag_masks"][flags.attrs["flag_meanings"].split().index(meaning)]
    return np.flatnonzero(flags.values & mask).tolist()


VIIRS_NAME = "P1590826VIIRSSCIENCEAT21099120000001.PDS"
GROUP_STEP = 1_786_000


def viirs(groups, length=5, apid=801, first_count=16370, size=60):
    """Return the packets of some groups that start at noon. The count wraps, and each packet's data is its own."""
    packets = []
    for number in range(groups * length):
        group, place = divmod(number, length)
        code = b"" if place else time_code("2021-04-09", 43_200_000 + 1786 * group)
        flags = 1 if place == 0 else 2 if place == length - 1 else 0
        packets.append(packet(apid, first_count + number, np.random.default_rng(number).bytes(size), code, flags))
    return packets


def packets_of(dataset):
    parts = np.split(dataset["packet_bytes"].values, np.cumsum(dataset["packet_size"].values)[:-1])
    return [part.tobytes() for part in parts]


def of_spacecraft(number, packets):
    packets[:, 14] = number
    return packets


def record_words(packets):
    return packets[:, 24:6624].view(">u2").reshape(-1, 660, 5)
