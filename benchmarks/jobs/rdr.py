"""CERES with geolocation against its floor, and packet decoding against ccsdspy."""

import io
import logging
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.floors import against_copying, usual_rows
from benchmarks.measure import Row, reference, write_files

FILES, SCANS, SECONDS = 393, 3000, 86_400


def rows(scratch: Path) -> Iterator[Row]:
    from satarc.readers.rdr.sample.files import science_files

    archive, job = write_files(scratch / "in", science_files(FILES)), "CERES with geolocation"
    rounds = against_copying(archive, scratch / "out")
    yield Row(job, "read, sha256, Blosc and write", rounds.ratio, "<=", 3, note=f"{FILES} files: {rounds.figures}")
    yield from usual_rows(job, rounds, archive, scratch / "out")
    yield from _decoding()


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
