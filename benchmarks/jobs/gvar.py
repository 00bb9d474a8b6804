"""GVAR full disks: against the floor that reading, unpacking and writing set, and as a bit stream."""

import hashlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import Cost, Rounds, Row, call, convert, emptied, in_turn, reference, size_of
from satarc.readers.gvar.contents import lines
from satarc.readers.gvar.framing.blocks import walk
from satarc.readers.gvar.framing.streams import CLEAR, open_stream
from satarc.readers.gvar.sample.encoder import BIT_RATE, Transmitter, broadcast
from satarc.readers.gvar.sample.files import FULL_DISK, Frame, Scene, clouds
from satarc.readers.gvar.words import unpack
from satarc.readers.source import InMemory
from satarc.readers.times import HOUR, instant
from satarc.writers import zarr_store
from satarc.writers.storage import storage_path

_READ = 5 << 20
_FRAMES = 6
"""Enough that starting Python is under a tenth of the time."""


def _chunks(converted: str) -> Iterator[NDArray[Any]]:
    for store in sorted(Path(converted).glob("gvar-*/*/*/*.zarr")):
        with zarr_store.reopen(storage_path(str(store))) as opened:
            places = ((name, at) for name, array in opened.schema.items() if not array.is_text for at in array.grid())
            yield from (np.ravel(block) for place in places if (block := opened.read(*place)) is not None)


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


def floor(capture: str, converted: str, out: str, report: str) -> None:
    """Read, hash and unpack a capture, then compress and write the arrays that it gave. Loading those is not timed."""
    import xarray  # noqa: F401 (a conversion cannot start without it)
    from imagecodecs import packints_decode
    from numcodecs import blosc

    blosc.use_threads = False
    digest, loading = hashlib.sha256(), 0.0
    with Path(capture).open("rb") as file:
        while data := file.read(_READ):
            digest.update(data)
            packints_decode(data[: len(data) // 5 * 5], "u2", 10)
    Path(out).mkdir()
    chunks = enumerate(_chunks(converted))
    while True:
        began = time.process_time()
        number, values = next(chunks, (0, None))
        loading += time.process_time() - began
        if values is None:
            break
        (Path(out) / str(number)).write_bytes(blosc.compress(values, b"zstd", 1, blosc.SHUFFLE))
    Path(report).write_text(json.dumps(loading))


def _against_floor(capture: Path, out: Path, count: int, *flags: object) -> Rounds:
    def least() -> Cost:
        cost = call(floor, capture, out, emptied(out.with_suffix(".floor")), report := out.with_suffix(".json"))
        return cost._replace(cpu=cost.cpu - json.loads(report.read_text()))

    return in_turn(lambda: convert(capture, out, *flags), least, count=count)


def rows(scratch: Path) -> Iterator[Row]:
    start, (scene, texture) = instant("2006-06-21T18:00:20"), _scene()
    blocks, bits, settings = scratch / "blocks", scratch / "bits", scratch / "counts.toml"
    with blocks.open("wb") as clear, bits.open("wb") as scrambled:
        starts = range(start, start + _FRAMES * HOUR, HOUR)
        sent = (
            b for at in starts for b in Frame(start=at, side=2, scene=scene, **FULL_DISK).blocks(Transmitter(10, at))
        )
        scrambled.writelines(broadcast(block for block in sent if clear.write(block)))
    settings.write_text("[options.gvar]\ncounts_only = true\n")

    yardstick = "read, sha256, unpack, write the same arrays"
    bare = _against_floor(blocks, scratch / "counts", 5, "--config", settings)
    yield Row("GVAR blocks, counts only", yardstick, bare.ratio, "<=", 2, note=bare.figures)
    counts = bare.middle[0]
    stream = convert(bits, scratch / "stream", "--config", settings)
    note = f"counts only; {stream.cpu:.1f} s against {counts.cpu:.1f} s"
    yield Row("GVAR packed bit stream", "the same frame as clear blocks", stream.cpu / counts.cpu, "<=", 2, note=note)
    full = _against_floor(blocks, scratch / "default", 1)
    yield Row("GVAR, default output", yardstick, full.ratio, "<=", 3, note=full.figures)
    default = full.middle[0]
    first_visible = ["--product", "gvar-imager-c1", "--until", "2006-06-21T19"]
    derived = convert(blocks, scratch / "all", *first_visible, "--derive", "radiance,reflectance,lonlat")

    for job, peak in (
        ("", max(bare.peak, full.peak, stream.peak)),
        (", visible with every --derive", derived.peak),
    ):
        yield Row(f"GVAR full disk{job}, peak memory", "", peak / 1e6, "<=", 1000, " MB", "20,836 x 10,832 pixels")
    on_air = 8 * bits.stat().st_size / BIT_RATE
    yield Row("GVAR, default output", "the broadcast's 2.11 Mbit/s", on_air / default.cpu, note="on one core")
    for job, out in (("GVAR output, counts only", "counts"), ("GVAR output, default", "default")):
        written, read = size_of(scratch / out), blocks.stat().st_size
        note = f"{written / 1e6:.0f} MB from {read / 1e6:.0f} MB; {texture}"
        yield Row(job, "the size of the blocks", written / read, note=note)
