"""CERES with geolocation against its floor, and packet decoding against ccsdspy."""

import hashlib
import io
import logging
import pickle
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Cost, Row, call, convert, emptied, in_turn, reference, size_of, write_files

FILES, SCANS, SECONDS = 393, 3000, 86_400


def rows(scratch: Path) -> Iterator[Row]:
    from satarc.readers.rdr.sample.files import science_files

    write_files(scratch / "in", science_files(FILES))
    convert(scratch / "in", scratch / "out")
    call(keep_datasets, scratch / "out", scratch / "datasets")

    def least() -> Cost:
        folders = scratch / "in", scratch / "datasets", emptied(scratch / "floor")
        cost = call(floor, *folders)
        return cost._replace(cpu=cost.cpu - call(load_only, *folders).cpu + call(imports_only).cpu)

    rounds = in_turn(lambda: convert(scratch / "in", scratch / "out"), least)
    note = f"three days in {FILES} files: {rounds.figures}"
    yield Row("CERES with geolocation", "read, sha256 and `to_zarr`", rounds.ratio, "<=", 4, note=note)
    yield Row("CERES, peak memory", "", rounds.peak / 1e6, "<=", 1000, " MB")
    before, after = size_of(scratch / "in"), size_of(scratch / "out")
    note = f"{after / 1e6:.0f} MB from {before / 1e6:.0f} MB; the radiometer counts are made up"
    yield Row("CERES, output size", "the RDR files", after / before, note=note)
    yield from _decoding()


def keep_datasets(out: str, folder: str) -> None:
    """Leave the finished datasets where the floor can load them at a cost that is measured and taken off."""
    import xarray as xr

    Path(folder).mkdir()
    for store in Path(out).glob("*/*/*/*.zarr"):
        dataset = xr.open_zarr(store, chunks=None, decode_cf=False).load()
        for variable in dataset.variables.values():
            variable.encoding = {key: variable.encoding[key] for key in ("chunks", "compressors")}
        (Path(folder) / store.name).write_bytes(pickle.dumps(dataset))


def imports_only() -> None:
    import xarray
    import zarr  # noqa: F401

    xarray.Dataset({"x": ("x", [0])})


def load_only(_source: str, datasets: str, _out: str) -> list:
    imports_only()
    return [(path.name, pickle.loads(path.read_bytes())) for path in Path(datasets).iterdir()]


def floor(source: str, datasets: str, out: str) -> None:
    for path in Path(source).rglob("*.h5"):
        hashlib.sha256(path.read_bytes())
    for name, dataset in load_only(source, datasets, out):
        dataset.to_zarr(Path(out) / name)


def _cpu(*works: Callable[[], object]) -> list[float]:
    """Run them in turn, and return the least time of each."""
    rounds = [[timeit.timeit(work, timer=time.process_time, number=1) for work in works] for _ in range(9)]
    return np.min(rounds, axis=0).tolist()


def _decoding() -> Iterator[Row]:
    """Both sides turn packets in memory into header fields and native arrays, and neither checks anything."""
    from ccsdspy import FixedLength, PacketArray, PacketField

    from satarc.readers import ccsds
    from satarc.readers.rdr import layouts
    from satarc.readers.rdr.decode import counts
    from satarc.readers.rdr.framing import search, streams
    from satarc.readers.rdr.products import RdrOptions
    from satarc.readers.rdr.sample import files as sample
    from satarc.readers.source import InMemory

    logging.getLogger("ccsdspy").setLevel(logging.ERROR)

    def ours(data: bytes, layout, finish: Callable) -> None:
        octets = np.frombuffer(data, np.uint8)
        offsets, _ = ccsds.walk(octets)
        ccsds.headers(octets, offsets)
        native(layouts.TIMED_HEADER.gather(octets, offsets))
        finish(search.records_at(layout, octets, offsets))

    def checked(source, layout, finish: Callable) -> None:
        for _, batch in streams.batches(source, 0, source.size, 0):
            finish(search.records_at(layout, batch.octets, batch.rows["offset"]))

    def native(records, *names: str) -> list:
        return [records[name].astype(records[name].dtype.newbyteorder("=")) for name in names or records.dtype.names]

    def scan(records) -> None:
        counts.unpack(records, RdrOptions())
        native(records, "identification_words", "status_words")

    def code(prefix: str) -> list:
        return [PacketField(prefix + name, "uint", size) for name, size in (("day", 16), ("ms", 32), ("us", 16))]

    def row(job: str, data: bytes, layout, finish: Callable, fields: list, target: float) -> Row:
        peer = FixedLength([*code(""), *fields])
        theirs, mine, careful = _cpu(
            lambda: peer.load(io.BytesIO(data), include_primary_header=True),
            partial(ours, data, layout, finish),
            partial(checked, InMemory(data), layout, finish),
        )
        count = len(data) // layout.size
        note = (
            f"{count / mine:,.0f} against {count / theirs:,.0f} packets a second; "
            f"{theirs / careful:.3g}x with satarc's checks of headers and times"
        )
        return Row(job, "ccsdspy", theirs / mine, ">=", target, note=note)

    start = sample.GRID_START
    data = sample.scan_packets(start + sample.SCAN * np.arange(SCANS)).tobytes()
    words = [PacketArray("words", "uint", 16, array_shape=3490)]
    yield row("CERES packets, decode only", data, layouts.SCAN_PACKET, scan, words, 10)
    if folder := reference():
        data = next(folder.glob("rdr/data/*01.PDS")).read_bytes() * 12
    else:
        data = sample.diary_packets(start + 1_000_000 * np.arange(SECONDS)).tobytes()
    state, attitude = (
        [PacketField(f"{name}{n}", "float", 32) for n in range(size)] for name, size in (("s", 6), ("q", 4))
    )
    fields = [PacketField("spacecraft", "uint", 8), *code("ephemeris"), *state, *code("attitude"), *attitude]
    yield row("Diary packets, decode only", data, layouts.DIARY_PACKET, native, fields, 1)
