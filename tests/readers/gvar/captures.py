"""Making small captures and converting them."""

import numpy as np
import xarray as xr
from fastcrc import crc16

import satarc
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.gvar.sample.files import Frame
from satarc.readers.times import instant
from tests.outputs import stores

START = instant("2012-06-01T12:15:00")
SYNC_TAIL = bytes.fromhex("1be7d01fbf80fffe")
MISSING, CRC_FAILED, CUT_SHORT, TAIL_UNVERIFIED, MARKED_INVALID, DETECTOR_INVALID, BLOCK_0_LOST = 1 << np.arange(7)


def ramp(channel, line, pixels):
    """A scene in which every line of every channel differs."""
    return (channel * 101 + line * 7 + pixels) % 1000 + 1


def frame(**changes):
    return Frame(**{"start": START, "scans": 4, "width": 64, "scene": ramp} | changes)


def blocks_of(spacecraft=13, **changes):
    sent = frame(**changes)
    return list(sent.blocks(Transmitter(spacecraft, sent.start)))


def truth(sent, channel, depth=None):
    """The counts that `sent` should give, without the half scan that is never sent."""
    depth = depth or (8 if channel == 1 else 2)
    lines = sent.north + np.arange(sent.scans * depth) * (8 // depth)
    pixels = np.arange(sent.west, sent.west + sent.width, 1 if channel == 1 else 4)
    counts = ramp(channel, lines[:, None], pixels).astype(float)
    counts[: 4 * (channel == 1)] = np.nan
    return counts


def flip(block, at, bits=0x10):
    return block[:at] + bytes([block[at] ^ bits]) + block[at + 1 :]


def slots(blocks, size, lead=SYNC_TAIL):
    return b"".join((lead + block + b"\0\xff" * (size // 2))[:size] for block in blocks)


IMAGES = {"products": "gvar-imager-c[14]"}


def assert_image(image, sent, channel):
    np.testing.assert_array_equal(image.counts, truth(sent, channel))


def resealed(block):
    return block[:-2] + crc16.genibus(block[90:-2]).to_bytes(2)


class Converted:
    def __init__(self, sources, out, **settings):
        self.out, self.summary = out, satarc.convert(sources, out, workers=1, prefect=False, **settings)
        assert [f"{notice}\n{notice.detail}" for notice in self.summary.failed] == []
        self.damage = " ".join(notice.message for notice in self.summary.damage)
        self.warnings = " ".join(notice.message for notice in self.summary.warnings)

    def all(self, product):
        return [xr.open_zarr(store, chunks=None) for store in stores(self.out, f"gvar-{product}")]

    def __getitem__(self, product):
        [dataset] = self.all(product)
        return dataset

    def channel(self, number):
        return self[f"imager-c{number}"].squeeze("time")
