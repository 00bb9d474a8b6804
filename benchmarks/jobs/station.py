"""A station that converts its files as they arrive, against one run over them all."""

import hashlib
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from shutil import copytree
from typing import NamedTuple
from unittest.mock import patch

from benchmarks import captures
from benchmarks.measure import Cost, Rounds, Row, compile_decoder, emptied, in_turn, satarc, timed_here
from satarc.pipeline.config.loading import validated
from satarc.pipeline.convert import convert
from satarc.readers.grb import apids
from satarc.readers.grb.decode import grids, tiles
from satarc.readers.grb.framing.packet_map import PacketMap
from satarc.readers.grb.sample import broadcast, encoder, scenery, station
from satarc.readers.grb.sample.encoder import Message
from satarc.readers.times import DAY, HOUR, MINUTE, SECOND, iso

_SHAPE, _BLOCK = (60, 80), (30, 40)
_PERIODS = station.MODE_6 | {"meso1": 5 * MINUTE, "meso2": 5 * MINUTE}
_SCENES, _STORES, _ROUNDS = 24, 20_000, 5


class _Work(NamedTuple):
    cpu: float
    """Seconds, without starting Python and importing satarc."""
    fragments: int
    exit_status: int


def _convert(archive: Path, out: Path, **settings: object) -> _Work:
    decode_tile, fragments = tiles.decode_tile, []

    def counted(sent_scene, grid, region, fragment_sources, *rest):
        fragments.extend(len(PacketMap.unpack(source.packets).payloads) for source in fragment_sources)
        return decode_tile(sent_scene, grid, region, fragment_sources, *rest)

    with patch.object(tiles, "decode_tile", counted):
        start = time.process_time()
        summary = convert(validated({"sources": [archive], "out": out, "workers": 1} | settings))
    return _Work(time.process_time() - start, sum(fragments), summary.exit_status)


def _write(folder: Path, files: dict[str, bytes]) -> Path:
    folder.mkdir(exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def _recorded(messages: Iterator[Message]) -> bytes:
    return b"".join(encoder.cadus(encoder.packets(messages)))


def _published(out: Path) -> dict[Path, bytes]:
    files = (path for path in out.rglob("*") if path.is_file() and ".satarc" not in path.parts)
    return {path.relative_to(out): hashlib.sha256(path.read_bytes()).digest() for path in files}


def _small_scene(sector: str, band: int, when: int) -> Iterator[Message]:
    def draw(box: broadcast.Box) -> scenery.Picture:
        return scenery.earth(band, (2000 + box[0], 2000 + box[1], *box[2:]), (when - station.START) // MINUTE)

    apid = apids.ABI_FIRST[6, sector] + 0x10 + band - 1
    pixels = broadcast.image(apid, when, broadcast.blocks(_SHAPE, _BLOCK), draw)
    for message in (*pixels, broadcast.abi_metadata(sector, band, when, shape=_SHAPE)):
        yield message._replace(channel=broadcast.channel_of(band))


def _arrivals() -> list[dict[str, bytes]]:
    images = [
        station.series(partial(_small_scene, sector, band), period)
        for sector, period in _PERIODS.items()
        for band in apids.BANDS
    ]
    xrs = station.series(lambda when: broadcast.reports(0x382, when, 30), 30 * SECOND)
    return station.recordings([*images, station.series(broadcast.lightning, 20 * SECOND), xrs])


def _conus_scene(number: int) -> bytes:
    """It has about the pixels of a real hour's mean scene, and metadata of real length."""
    return _recorded(captures.scene("conus", 13, station.START + number * HOUR // _SCENES))


def _last_scene(scratch: Path) -> Rounds:
    """Add an hour's last scene, in turn with converting the whole hour."""
    archive = _write(scratch / "conus", {f"{number:02}": _conus_scene(number) for number in range(_SCENES - 1)})
    _convert(archive, scratch / "earlier")
    _write(archive, {"last": _conus_scene(_SCENES - 1)})

    def add() -> Cost:
        out = copytree(scratch / "earlier", emptied(scratch / "added"))
        return timed_here(lambda: _convert(archive, out))

    def convert_whole() -> Cost:
        out = emptied(scratch / "conus-whole")
        return timed_here(lambda: _convert(archive, out))

    return in_turn(add, convert_whole)


def _raw_day(day: int) -> bytes:
    times = range(station.START // DAY * DAY + day * DAY, station.START // DAY * DAY + (day + 1) * DAY, HOUR)
    return _recorded(encoder.generic(0x1B0, when, bytes(900)) for when in times)


def _large_output(scratch: Path, days: int) -> Path:
    """Copy the root metadata of one day's stores to other days, and have satarc catalogue them and their sources."""
    files = {f"{day:04}": _raw_day(day) for day in range(days)}
    _convert(_write(scratch / "days", {"0000": files["0000"]}), model := scratch / "model")

    def marks(day: int) -> list[str]:
        date, name = iso(station.START + day * DAY)[:10], f"{day:04}"
        return [date, date.replace("-", ""), f"/{date[:4]}/", f'\\"{name}\\"', hashlib.sha256(files[name]).hexdigest()]

    for root in model.glob("grb-raw/*/*/*.zarr/zarr.json"):
        for day in range(days):
            path, text = str(root.relative_to(model)), root.read_text()
            for old, new in zip(marks(0), marks(day), strict=True):
                path, text = path.replace(old, new), text.replace(old, new)
            (scratch / "large" / path).parent.mkdir(parents=True)
            (scratch / "large" / path).write_text(text)
    _convert(_write(scratch / "days", files), scratch / "large", products="glm")
    return scratch / "large"


def _one_new_file(scratch: Path) -> tuple[Row, float]:
    """Also return the CPU time of such a command on an empty output, most of which is starting."""
    days = -(-_STORES // 24)
    large, when = _large_output(scratch, days), station.START + days * DAY
    # Each is of a new day, and goes to the collection that all the stores are in.
    new = {f"new{n}": _recorded(iter([encoder.generic(0x1B0, when + n * DAY, bytes(20_000))])) for n in range(99)}
    waiting = iter(new)

    def run(out: Path):
        name = next(waiting)
        return satarc("convert", _write(scratch / "days", {name: new[name]}) / name, "--out", out, "--workers", 1)

    rounds = in_turn(lambda: run(large), lambda: run(emptied(scratch / "empty")), count=_ROUNDS)
    items = sum(1 for _ in large.glob("stac/*/grb-raw_*.json"))
    job, note = f"One new file on an output of {_STORES:,} stores", f"{items:,} STAC items; {rounds.figures}"
    return Row(job, "an empty output", rounds.ratio, "<=", 1.5, note=note), rounds.middle[1].cpu


def _projection(extra: float, added: float, hour: float, start: float) -> Row:
    """Scale up what the twelve small runs take beyond one, and add the keeping of real scenes and the starts."""
    real, small = (sum(HOUR // period for period in periods.values()) for periods in (station.MODE_6, _PERIODS))
    pixels = sum(
        HOUR // period * rows * columns
        for sector, period in station.MODE_6.items()
        for rows, columns in (grids.nominal(apids.abi_product(sector, band)).shape for band in apids.BANDS)
    )
    rows, columns = grids.nominal("abi-conus-c13").shape
    scenes, runs = pixels / (rows * columns), HOUR // station.FILE_PERIOD
    decoding, keeping = hour / _SCENES, max(added - hour / _SCENES, 0) / (_SCENES - 1)
    one = start + scenes * decoding
    more = scenes * keeping * (runs - 1) / 2 + extra * real / small + start * (runs - 1)
    note = (
        f"{one + more:,.0f} s against {one:,.0f} s; a CONUS scene takes {decoding:.2f} s, and {keeping:.3f} s to keep"
    )
    return Row("A station's hour at real size, projected", "one run", 1 + more / one, "<=", 1.3, note=note)


def rows(scratch: Path) -> Iterator[Row]:
    compile_decoder()
    arrivals, waits = _arrivals(), {"scene_wait_seconds": 1800}
    _convert(_write(scratch / "warm", {"a": _recorded(_small_scene("fd", 13, station.START))}), scratch / "warmed")
    runs = [_convert(_write(scratch / "kept", files), scratch / "live", **waits) for files in arrivals]
    one, job = _convert(scratch / "kept", whole := scratch / "whole"), "A station's small hour in twelve runs"
    fragments, cpu = sum(run.fragments for run in runs), sum(run.cpu for run in runs)
    note = f"{fragments:,} against {one.fragments:,}"
    yield Row(f"{job}, fragments decoded", "one run", fragments / one.fragments, "<=", 1.2, note=note)
    ours, theirs = _published(scratch / "live"), _published(whole)
    differing = len({path for path, _ in ours.items() ^ theirs.items()})
    yield Row(f"{job}, files that differ", "one run", differing, "<=", 0, "", f"of {len(theirs):,}")

    rounds = _last_scene(scratch)
    (added, hour), note = (cost.cpu for cost in rounds.middle), f"2 km CONUS, without starting: {rounds.figures}"
    yield Row("Adding a 24th scene", "its hour", 100 * added / hour, "<=", 10, " %", note)
    row, start = _one_new_file(scratch)
    yield _projection(cpu - one.cpu, added, hour, start)
    yield row
