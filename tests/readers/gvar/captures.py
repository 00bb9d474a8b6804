"""Making small captures and converting them."""

import numpy as np
import xarray as xr
from fastcrc import crc16

import satarc
from satarc.pipeline.stages.identify import checked_index
from satarc.readers.contract import Part
from satarc.readers.gvar import READER
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.gvar.sample.files import Frame
from satarc.readers.source import InMemory
from satarc.readers.times import instant
from tests.outputs import stores

START = instant("2012-06-01T12:15:00")
SYNC_TAIL = bytes.fromhex("1be7d01fbf80fffe")
MISSING, CRC_FAILED, CUT_SHORT, TAIL_UNVERIFIED, MARKED_INVALID, DETECTOR_INVALID, BLOCK_0_LOST = 1 << np.arange(7)
NOT_CALIBRATED = 128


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


class InMemoryRun:
    """The reader alone on one file, which is much quicker than a conversion. Counts keep their fill value."""

    def __init__(self, data, *products, derive=()):
        data = data if isinstance(data, bytes) else b"".join(data)
        reader, source = READER(), InMemory(data)
        form = reader.recognise(source, data[: 1 << 18])
        self.index = checked_index(reader, source, form)
        self.damage, self.warnings, self.stores = " ".join(item.reason for item in self.index.damage), "", {}
        for partition in reader.plan([Part(source, form, self.index.facts, piece) for piece in self.index.pieces]):
            name = partition.product.name.removeprefix("gvar-"), partition.platform, partition.start, partition.variant
            self.stores[name] = None
            if name[0] in products:
                decoded = reader.decode(partition, frozenset(derive))
                self.stores[name], self.warnings = _filled(decoded), self.warnings + " ".join(decoded.warnings)

    def __getitem__(self, product):
        [dataset] = (dataset for name, dataset in self.stores.items() if name[0] == product)
        return dataset

    def channel(self, number):
        image = self[f"imager-c{number}"].squeeze("time")
        return image.assign(counts=image.counts.where(image.counts != 0xFFFF))


def _filled(decoded):
    dataset = decoded.dataset.copy(deep=True)
    for tile in decoded.tiles:
        for name, values in tile.decode().arrays.items():
            dataset[name].values[tile.origin["time"], tile.origin["y"] :][: values.shape[1]] = values[0]
    return dataset
