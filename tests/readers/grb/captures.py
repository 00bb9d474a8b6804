"""Small captures, and what converting them gives."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from hypothesis import strategies as st

import satarc
from satarc.pipeline.stages.identify import checked_index
from satarc.readers.grb import READER
from satarc.readers.grb.compression import JPEG2000
from satarc.readers.grb.framing.progress import Pass
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.source import InMemory
from satarc.readers.times import instant
from tests.outputs import array_digests, stores

TIME = instant("2024-06-01T18:00:20")
SHAPE = 60, 80
MESO_13 = 0x0DC


def picture(seed=0, shape=SHAPE):
    random = np.random.default_rng(seed)
    return random.integers(0, 4095, shape).astype(np.int16), random.integers(0, 3, shape).astype(np.uint8)


def pixels(apid=MESO_13, time=TIME, seed=0, compression=JPEG2000, block=(30, 40)):
    counts, flags = picture(seed)

    def draw(box):
        y, x, rows, columns = box
        return counts[y : y + rows, x : x + columns], flags[y : y + rows, x : x + columns]

    return list(broadcast.image(apid, time, broadcast.blocks(SHAPE, block), draw, compression))


def scene(time=TIME, seed=0, **options):
    """Four blocks of mesoscale band 13, then their metadata."""
    return [*pixels(time=time, seed=seed), broadcast.abi_metadata("meso1", 13, time, shape=SHAPE, **options)]


@cache
def mixed():
    """Packets of several products on both polarisations, interleaved, with counters that wrap."""
    streams = [
        scene() + scene(TIME + 60_000_000, seed=1),
        list(broadcast.lightning(TIME, 60)),
        list(broadcast.reports(0x420, TIME, 8)),
    ]
    packets = [list(encoder.packets(messages, first_count=16_380)) for messages in streams]
    placed = [(number / len(stream), packet) for stream in packets for number, packet in enumerate(stream)]
    return [packet for _, packet in sorted(placed, key=lambda item: item[0])]


def wrapped(packets, form="cadu", spacecraft=80):
    if form == "packets":
        return b"".join(packet for _, packet in packets)
    cadus = list(encoder.cadus(packets, spacecraft, first_count=(1 << 24) - 5, idle_every=7))
    if form in ("cadu", "frames"):
        return b"".join(cadu[4 * (form == "frames") :] for cadu in cadus)
    size, used = {"qpsk": (7274, None), "8psk": (5380, None), "padded": (7274, 3001), "8psk padded": (5380, 4000)}[form]
    return b"".join(encoder.baseband(b"".join(cadus), size, used))


def capture(messages, form="cadu", spacecraft=80):
    return wrapped(encoder.packets(messages), form, spacecraft)


def convert(folder, files, **settings):
    """Convert files given as {name: bytes}, or one file's bytes. Return the output folder and the summary."""
    archive, out = Path(folder, "archive"), Path(folder, "out")
    archive.mkdir(parents=True, exist_ok=True)
    for name, data in (files if isinstance(files, dict) else {"capture": files}).items():
        (archive / name).write_bytes(data)
    summary = satarc.convert(archive, out, workers=1, prefect=False, **settings)
    assert summary.failed == []
    return out, summary


def arrays(files, **settings):
    with TemporaryDirectory() as folder:
        return array_digests(convert(folder, files, **settings)[0])


@cache
def whole():
    return arrays(wrapped(mixed()))


def form_of(data):
    return READER().recognise(InMemory(data), data[: 256 << 10])


def indexed(data, form=None):
    """Index as the pipeline does, which also checks that the byte account adds up."""
    return checked_index(READER(), InMemory(data), form or form_of(data))


def payloads(data, form):
    return list(Pass(InMemory(data), form).payloads())


FORMS = {
    "cadu": "CADU stream",
    "frames": "transfer frames",
    "packets": "space packets",
    "qpsk": "DVB-S2 BBFrames",
    "8psk": "DVB-S2 BBFrames",
    "padded": "DVB-S2 BBFrames",
    "8psk padded": "DVB-S2 BBFrames",
}


forms = st.sampled_from(sorted(FORMS))


def payload_contents(data, form="cadu"):
    return sorted((payload.apid, payload.data) for payload in payloads(data, FORMS[form]))


def damaged(data, kind, at, size):
    return {
        "truncate": data[:at],
        "flip": data[:at] + bytes([data[at] ^ 1 << size % 8]) + data[at + 1 :],
        "drop": data[:at] + data[at + size :],
        "repeat": data[: at + size] + data[at:],
        "insert": data[:at] + np.random.default_rng(size).bytes(size) + data[at:],
        "zero": data[:at] + bytes(size) + data[at + size :],
    }[kind]


damage_kinds = st.sampled_from(["truncate", "flip", "drop", "repeat", "insert", "zero"])


def names(out):
    return [store.stem for store in stores(out)]


def said(summary):
    """All of a run's warnings, as one text."""
    return "\n".join(notice.message for notice in summary.warnings)


def edited(message, old, new):
    assert old in message.data
    return message._replace(data=message.data.replace(old, new))
