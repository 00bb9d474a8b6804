"""GRB: minutes of a mixed broadcast, and a 0.5 km full disk, against merely decoding their JPEG 2000."""

import pickle
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, cycle
from pathlib import Path

from benchmarks.measure import Row, call, convert, reference, size_of
from satarc.readers.grb import apids, contents, encoder, grids, sample, scenery
from satarc.readers.grb.capture import PACKETS, Capture
from satarc.readers.grb.encoder import Message
from satarc.readers.grb.layouts import IMAGE_HEADER
from satarc.readers.source import InMemory
from satarc.readers.times import MINUTE, SECOND

BROADCAST = 31e6 / 8
"""Bytes a second."""


@cache
def _texture() -> list[tuple[bytes, bytes]]:
    """Return the codestreams of whole blocks on the Earth: a real broadcast's, if the reference files are at hand."""
    if real := reference():
        source = InMemory(next(real.glob("grb/data/abi_fd_*.ccsds")).read_bytes())
        fragments = map(contents.read, Capture(source, PACKETS).payloads(source, 0, source.size))
        return [(fragment.counts, fragment.flags) for fragment in fragments if len(fragment.counts) > 30_000]
    return [tuple(map(encoder.plane, scenery.earth(16, (2000, 452 * n, *sample.BLOCK)))) for n in range(2, 10)]


@cache
def _cropped(codestream: bytes, rows: int, columns: int) -> bytes:
    from imagecodecs import jpeg2k_decode

    return codestream if (rows, columns) == sample.BLOCK else encoder.plane(jpeg2k_decode(codestream)[:rows, :columns])


def _scene(sector: str, band: int, time: int) -> Iterator[Message]:
    apid = apids.ABI_FIRST[6, sector] + 0x10 + band - 1
    boxes = sample.blocks(grids.nominal(apids.abi_product(sector, band)).shape)
    for box, planes in zip(boxes, cycle(_texture())):
        yield encoder.fragment(apid, time, box, *(_cropped(plane, *box[2:]) for plane in planes))
    yield sample.abi_metadata(sector, band, time)


def _write(folder: Path, streams: Iterable[Iterable[Message]]) -> Path:
    """Write the streams as CADUs, a packet of each in turn, and beside them their codestreams."""
    folder.mkdir(parents=True)
    with folder.with_suffix(".codestreams").open("wb") as codestreams, (folder / "capture.cadu").open("wb") as file:

        def noted(messages: Iterable[Message]) -> Iterator[Message]:
            for message in messages:
                if message.variant:
                    split = IMAGE_HEADER.size + IMAGE_HEADER.unpack_from(message.data)[-1]
                    pickle.dump((message.data[IMAGE_HEADER.size : split], message.data[split:]), codestreams)
                yield message

        def in_turn() -> Iterator[tuple[int, bytes]]:
            live = [encoder.packets(noted(stream)) for stream in streams]
            while live:
                turn = [(stream, packet) for stream in live if (packet := next(stream, None))]
                live = [stream for stream, _ in turn]
                yield from (packet for _, packet in turn)

        file.writelines(encoder.cadus(in_turn()))
    return folder


def bare_loop(codestreams: str) -> None:
    from imagecodecs import jpeg2k_decode

    with Path(codestreams).open("rb") as file:
        while file.peek(1):
            for codestream in pickle.load(file):
                jpeg2k_decode(codestream, numthreads=1)


def _mixed(folder: Path) -> Path:
    def band(number: int) -> Iterator[Message]:
        mesos = (_scene("meso1", number, sample.START + n * MINUTE) for n in range(10))
        return chain(_scene("fd", number, sample.START), _scene("conus", number, sample.START), *mesos)

    lightning = (sample.lightning(sample.START + n * 20 * SECOND, 400) for n in range(30))
    return _write(folder, [*map(band, (7, 8, 10, 14, 15, 16)), chain(*lightning)])


def _compared(job: str, archive: Path, workers: int, *flags: str) -> Iterator[Row]:
    ours = convert(archive, archive.with_suffix(".out"), *flags, workers=workers)
    bare = call(bare_loop, archive.with_suffix(".codestreams"))
    size = size_of(archive)
    note = f"{ours.cpu:.1f} s against {bare.cpu:.1f} s of CPU, {size / 1e6:.0f} MB"
    yield Row(job, "a bare loop of jpeg2k_decode", ours.cpu / bare.cpu, "<=", 1.35, note=note)
    yield Row(f"{job}, one core", "the broadcast's 31 Mbit/s", size / BROADCAST / ours.cpu)
    yield Row(f"{job}, peak memory", "", ours.peak / 1e6, "<=", 1000, "MB", f"{ours.wall:.1f} s of wall time")
    yield Row(f"{job}, output size", "the capture", size_of(archive.with_suffix(".out")) / size)


def rows(scratch: Path) -> Iterator[Row]:
    yield from _compared("GRB, six interleaved bands", _mixed(scratch / "mixed"), 1, "--product", "abi-*")
    disk = _write(scratch / "disk", [_scene("fd", 2, sample.START)])
    yield from _compared("GRB, 0.5 km full disk on 2 workers", disk, 2)
    if real := reference():
        convert(real / "grb/built/g17_meso_glm.cadu", scratch / "meso", "--product", "abi-*")
        ours = sum(size_of(folder) for folder in (scratch / "meso").glob("abi-*/*/*/*.zarr"))
        theirs = sum(path.stat().st_size for path in real.glob("grb/data/products/OR_ABI*"))
        note = f"{ours:,} against {theirs:,} bytes, one scene a store"
        yield Row(
            "GRB, size of three real mesoscale scenes", "NOAA's NetCDF files", ours / theirs, "<=", 1.1, note=note
        )
