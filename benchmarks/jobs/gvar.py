"""GVAR full disks: against the floor that reading, unpacking and writing set, and as a bit stream."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.floors import against_copying, usual_rows
from benchmarks.measure import Row, convert, memory_row, reference, size_of
from satarc.readers.gvar.contents import lines
from satarc.readers.gvar.framing.blocks import walk
from satarc.readers.gvar.framing.streams import CLEAR, open_stream
from satarc.readers.gvar.sample.encoder import Transmitter, broadcast
from satarc.readers.gvar.sample.files import FULL_DISK, Frame, Scene, clouds
from satarc.readers.gvar.words import unpack
from satarc.readers.source import InMemory
from satarc.readers.times import HOUR, instant

FRAMES = 3


def _scene() -> tuple[Scene, str]:
    """Add the pixel-to-pixel texture of the real capture, if it is here, to the sample's clouds."""
    folder = reference()
    if folder is None:
        return clouds, "made-up texture"
    real: dict[int, list[NDArray[Any]]] = {}
    for block in walk(open_stream(InMemory((folder / "gvar/data/goes10_2004112_0630.igvar").read_bytes()), CLEAR)):
        for channel, line in lines(block, 0) if block.whole and block.header.block_id <= 10 else ():
            middle = unpack(block.data, 10)[line.word :][line.pixels // 2 : line.pixels * 5 // 8].astype(int)
            real.setdefault(channel, []).append(middle - np.convolve(middle, np.ones(33) / 33, "same").astype(int))

    def scene(channel: int, line: int, pixels: NDArray[np.int64]) -> NDArray[Any]:
        detail = real[channel][line % len(real[channel])][16:-16]
        shifted = np.resize(np.roll(detail, line * 37), len(pixels))
        return (clouds(channel, line, pixels) + shifted).clip(0, 1023)

    return scene, "real texture added"


def rows(scratch: Path) -> Iterator[Row]:
    start, (scene, texture) = instant("2006-06-21T18:00:20"), _scene()
    blocks, bits, settings = scratch / "blocks", scratch / "bits", scratch / "counts.toml"
    blocks.mkdir()
    with (blocks / "capture").open("wb") as clear, bits.open("wb") as scrambled:
        starts = range(start, start + FRAMES * HOUR, HOUR)
        sent = (
            b for at in starts for b in Frame(start=at, side=2, scene=scene, **FULL_DISK).blocks(Transmitter(10, at))
        )
        scrambled.writelines(broadcast(block for block in sent if clear.write(block)))
    settings.write_text("[options.gvar]\ncounts_only = true\n")

    job, out = "GVAR, counts only", scratch / "out"
    counts = against_copying(blocks, out, "--config", settings, variables="counts", packed_bits="10")
    note = f"{FRAMES} full disks, {texture}: {counts.figures}"
    yield Row(job, "read, sha256, unpack, Blosc and write the counts", counts.ratio, "<=", 1.4, note=note)
    yield from usual_rows(job, counts, blocks, out)

    default = convert(blocks, out)
    read, job = size_of(blocks), "GVAR, default output"
    yield Row(f"{job}, on one core", "", read / 1e6 / default.cpu, unit=" MB/s", note=f"{default.cpu:.1f} s")
    yield Row(f"{job}, size", "the blocks", size_of(out) / read, "<=", 1.4, note=f"{read / 1e6:.0f} MB of blocks")
    yield memory_row(job, default.peak)
    first_frame = "--until", "2006-06-21T19"
    derived = convert(
        blocks, out, *first_frame, "--product", "gvar-imager-c1", "--derive", "radiance,reflectance,lonlat"
    )
    yield memory_row("GVAR, a visible full disk with every --derive", derived.peak)
    stream = convert(bits, out, "--config", settings)
    job = "GVAR, counts only from a packed bit stream"
    yield Row(
        f"{job}, on one core", "", bits.stat().st_size / 1e6 / stream.cpu, unit=" MB/s", note=f"{stream.cpu:.1f} s"
    )
    yield memory_row(job, stream.peak)
