"""GRB: a mode 6 broadcast and part-filled scenes against merely decoding their radiances, and the largest stores."""

import base64
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from random import Random
from shutil import rmtree
from time import process_time
from unittest.mock import patch

from benchmarks.captures import mode_6, part_filled, scene, write
from benchmarks.floors import bare_loop, usual_rows
from benchmarks.measure import Row, compile_decoder, convert, emptied, in_turn, memory_row, reference, size_of, timed
from satarc import convert as convert_here
from satarc.pipeline.compute.tuning import tune_process
from satarc.readers.grb.decode.files import MAX_BYTES
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND
from satarc.writers.storage import LocalPath

MINUTES, SCENES = 4, 60
_BARE_LOOP = "a bare loop of jpeg2k_decode over the radiances"


def _convert_here(archive: Path | str, out: Path | str) -> None:
    if failed := convert_here(archive, out, workers=1, prefect=False).failed:
        raise RuntimeError(f"the conversion failed: {failed}")


def without_start_up(first: str, archive: str, out: str) -> float:
    """Converting a small `first` archive does the imports, and loads the decoder."""
    tune_process()
    _convert_here(first, emptied(Path(f"{out}.first")))
    start = process_time()
    _convert_here(archive, out)
    return process_time() - start


def _mix(scratch: Path) -> Iterator[Row]:
    archive, out, job = write(scratch / "mix", mode_6(MINUTES)), scratch / "out", "GRB, a mode 6 mix"
    first = write(scratch / "first", [scene("meso1", 16, broadcast.START)])
    rounds = in_turn(
        lambda: timed(without_start_up, first, archive, emptied(out)),
        lambda: timed(bare_loop, archive.with_suffix(".codestreams")),
    )
    note = f"{MINUTES} minutes, {size_of(archive) / 1e6:.0f} MB: {rounds.figures}"
    yield Row(f"{job}, without start-up", _BARE_LOOP, rounds.ratio, "<=", 0.7, note=note)
    yield from usual_rows(job, rounds, archive, out)
    catalog = (out / ".satarc/catalog.sqlite").stat().st_size
    yield Row(f"{job}, size of the catalog", "the capture", 100 * catalog / size_of(archive), unit=" %")


def _part_filled(scratch: Path) -> Iterator[Row]:
    archive, out = write(scratch / "scenes", [part_filled(SCENES)]), scratch / "out"
    rounds = in_turn(
        lambda: convert(archive, out, workers=2), lambda: timed(bare_loop, archive.with_suffix(".codestreams"))
    )
    job = f"GRB, {SCENES} part-filled {'real' if reference() else 'made-up'} scenes on 2 workers"
    note = f"{size_of(archive) / 1e6:.0f} MB: {rounds.figures}"
    yield Row(job, _BARE_LOOP, rounds.ratio, "<=", 1, note=note)
    yield from usual_rows(job, rounds, archive, out)


def _bytes_read(archive: Path, out: Path) -> int:
    sizes = []

    def counting(read):
        def counted(path, *arguments):
            data = read(path, *arguments)
            sizes.append(len(data) * path.url.startswith(f"{archive}/"))
            return data

        return counted

    with patch.multiple(LocalPath, read=counting(LocalPath.read), read_ranges=counting(LocalPath.read_ranges)):
        _convert_here(archive, emptied(out))
    return sum(sizes)


def _reading(scratch: Path) -> Iterator[Row]:
    for order in ("packets", "payloads"):
        archive = write(scratch / order, mode_6(1), whole_payloads=order == "payloads")
        times = _bytes_read(archive, scratch / "out") / size_of(archive)
        yield Row(f"GRB, a minute of the mix with its {order} interleaved, bytes read", "its size", times, "<=", 2.5)


def _largest_stores(scratch: Path) -> Iterator[Row]:
    hour, day = broadcast.START // HOUR * HOUR, broadcast.START // DAY * DAY
    noise, count = Random(0).randbytes, MAX_BYTES // 50_100
    jobs = {
        "a 0.5 km full disk": [scene("fd", 2, broadcast.START)],
        "an hour of GLM with 10.8 million events": (
            broadcast.lightning(hour + n * 20 * SECOND, 10_000) for n in range(180)
        ),
        "a day of MAG": (broadcast.reports(0x500, day + n * MINUTE, 60) for n in range(1440)),
        "the most payloads that `grb-raw` takes": (
            [encoder.generic(0x1B0, hour + n * MILLISECOND, noise(50_000))] for n in range(count)
        ),
        "the most that `grb-info` takes, half of it text": (
            [broadcast.info(hour + n * SECOND, b"a", noise(50_000) if n % 2 else base64.b64encode(noise(37_500)))]
            for n in range(count)
        ),
    }
    for job, products in jobs.items():
        cost = convert(write(emptied(scratch / "large"), [chain.from_iterable(products)]), scratch / "out")
        yield memory_row(f"GRB, {job}", cost.peak, f"{cost.cpu:.1f} s")


def _real_size(scratch: Path) -> Iterator[Row]:
    if real := reference():
        convert(real / "grb/built/g17_meso_glm.cadu", scratch / "meso", "--product", "abi-*")
        ours = sum(size_of(folder) for folder in (scratch / "meso").glob("abi-*/*/*/*.zarr"))
        theirs = sum(path.stat().st_size for path in real.glob("grb/data/products/OR_ABI*"))
        note = f"{ours:,} against {theirs:,} bytes, one scene a store"
        yield Row(
            "GRB, size of three real mesoscale scenes", "NOAA's NetCDF files", ours / theirs, "<=", 1.1, note=note
        )


def rows(scratch: Path) -> Iterator[Row]:
    compile_decoder()
    for part in (_mix, _part_filled, _reading, _largest_stores, _real_size):
        yield from part(scratch / "part")
        rmtree(scratch / "part", ignore_errors=True)
