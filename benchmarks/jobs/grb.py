"""GRB: minutes of a mixed broadcast, and a 0.5 km full disk, against merely decoding their JPEG 2000."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from random import Random

from benchmarks.captures import bare_loop, scene, write
from benchmarks.measure import Row, call, convert, in_turn, reference, size_of
from satarc.readers.grb.decode.files import MAX_BYTES
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.grb.sample.encoder import Message
from satarc.readers.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND

BROADCAST = 31e6 / 8
"""Bytes a second."""


def _mixed(folder: Path) -> Path:
    def band(number: int) -> Iterator[Message]:
        mesos = (scene("meso1", number, broadcast.START + n * MINUTE) for n in range(10))
        return chain(scene("fd", number, broadcast.START), scene("conus", number, broadcast.START), *mesos)

    lightning = (broadcast.lightning(broadcast.START + n * 20 * SECOND, 400) for n in range(30))
    return write(folder, [*map(band, (7, 8, 10, 14, 15, 16)), chain(*lightning)])


def _compared(job: str, archive: Path, workers: int, *flags: str, count: int = 3) -> Iterator[Row]:
    out, codestreams, size = archive.with_suffix(".out"), archive.with_suffix(".codestreams"), size_of(archive)
    rounds = in_turn(
        lambda: convert(archive, out, *flags, workers=workers), lambda: call(bare_loop, codestreams), count=count
    )
    note = f"{size / 1e6:.0f} MB: {rounds.figures}"
    yield Row(job, "a bare loop of jpeg2k_decode", rounds.ratio, "<=", 1.35, note=note)
    yield Row(f"{job}, one core", "the broadcast's 31 Mbit/s", size / BROADCAST / rounds.middle[0].cpu)
    yield Row(f"{job}, peak memory", "", rounds.peak / 1e6, "<=", 1000, " MB")
    yield Row(f"{job}, output size", "the capture", size_of(out) / size)


def _longest_tables(scratch: Path) -> Iterator[Row]:
    hour, day = broadcast.START // HOUR * HOUR, broadcast.START // DAY * DAY
    noise = Random(0).randbytes
    jobs = {
        "an hour of GLM with 10.8 million events": (
            broadcast.lightning(hour + n * 20 * SECOND, 10_000) for n in range(180)
        ),
        "a day of MAG": (broadcast.reports(0x500, day + n * MINUTE, 60) for n in range(1440)),
        "the most payloads that `grb-raw` takes": (
            [encoder.generic(0x1B0, hour + n * MILLISECOND, noise(50_000))] for n in range(MAX_BYTES // 50_100)
        ),
    }
    for number, (job, products) in enumerate(jobs.items()):
        cost = convert(write(scratch / f"table{number}", [chain.from_iterable(products)]), scratch / "tables")
        yield Row(f"GRB, {job}, peak memory", "", cost.peak / 1e6, "<=", 1000, " MB", f"{cost.cpu:.1f} s")


def rows(scratch: Path) -> Iterator[Row]:
    yield from _compared("GRB, six interleaved bands", _mixed(scratch / "mixed"), 1, "--product", "abi-*", count=9)
    disk = write(scratch / "disk", [scene("fd", 2, broadcast.START)])
    yield from _compared("GRB, 0.5 km full disk on 2 workers", disk, 2)
    yield from _longest_tables(scratch)
    if real := reference():
        convert(real / "grb/built/g17_meso_glm.cadu", scratch / "meso", "--product", "abi-*")
        ours = sum(size_of(folder) for folder in (scratch / "meso").glob("abi-*/*/*/*.zarr"))
        theirs = sum(path.stat().st_size for path in real.glob("grb/data/products/OR_ABI*"))
        note = f"{ours:,} against {theirs:,} bytes, one scene a store"
        yield Row(
            "GRB, size of three real mesoscale scenes", "NOAA's NetCDF files", ours / theirs, "<=", 1.1, note=note
        )
