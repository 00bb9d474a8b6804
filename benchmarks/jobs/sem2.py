"""SEM-2: a month of overlapping dumps, against reading them and writing the finished days with xarray."""

import hashlib
import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measure import Row, call, convert, in_turn, reference, size_of, write_files
from satarc.readers.sem2.layouts import DATA_RECORD, RECORD_SIZE
from satarc.readers.sem2.sample import dump_file

DUMPS = 440
_RECORDS, _STEP = 3072, 2912
_FIRST_OF_A_DAY, _RECORDS_A_DAY = 4500, 43_200


def write_dumps(folder: Path, count: int, records: int = _RECORDS, step: int = _STEP) -> Path:
    """Write the sample's dumps, with the words of a real MetOp orbit where the reference files are available."""
    folder.mkdir(parents=True)
    real = next((reference() or folder).glob("sem2/built/*.M2.*"), None)
    texture = DATA_RECORD.read(real.read_bytes()[RECORD_SIZE:]) if real else None
    for number in range(count):
        file = dump_file(8, "NP", number * step, records)
        header, body = file.content
        table = DATA_RECORD.read(np.frombuffer(body, np.uint8).copy())
        if texture is not None:
            rows = (number * step + np.arange(records)) % len(texture)
            table["sem_words"], table["pad_flags"] = texture["sem_words"][rows], texture["pad_flags"][rows]
        (folder / f"{file.name}.{number}").write_bytes(header + table.tobytes())
    return folder


def floor(archive: str, days: str, out: str) -> None:
    from zarr.codecs import BloscCodec

    for file in Path(archive).iterdir():
        hashlib.sha256(file.read_bytes()).digest()
    codec = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    for day in Path(days).iterdir():
        dataset = pickle.loads(day.read_bytes())
        encoding = {name: {"compressors": codec, "chunks": values.shape} for name, values in dataset.variables.items()}
        dataset.to_zarr(Path(out, day.name), encoding=encoding)


def derived_rows(scratch: Path) -> Iterator[Row]:
    archive = write_files(scratch / "day", [dump_file(8, "NP", _FIRST_OF_A_DAY, _RECORDS_A_DAY)])
    derived, plain = partial(convert, archive, scratch / "derived"), partial(convert, archive, scratch / "plain")
    rounds = in_turn(partial(derived, "--derive", "magnetic,fluxes"), plain, count=5)
    yield Row("SEM-2, a day with both derivations", "the plain day", rounds.ratio, "<=", 10, note=rounds.figures)
    yield Row("SEM-2, a day with both derivations, peak memory", "", rounds.peak / 1e6, "<=", 1000, " MB")


def rows(scratch: Path) -> Iterator[Row]:
    archive = write_dumps(scratch / "archive", DUMPS)
    ours = convert(archive, scratch / "out")
    (days := scratch / "days").mkdir()
    for store in (scratch / "out").glob("sem2/*/*/*.zarr"):
        (days / store.name).write_bytes(pickle.dumps(xr.open_zarr(store, decode_cf=False).load().drop_encoding()))
    least = call(floor, archive, days, scratch / "floor")
    figures = f"{DUMPS} dumps, {size_of(archive) / 1e6:.0f} MB: {ours.cpu:.1f} s against {least.cpu:.1f} s"
    yield Row("SEM-2", "read, sha256 and `to_zarr` of the finished days", ours.cpu / least.cpu, "<=", 1.5, note=figures)
    yield Row("SEM-2, peak memory", "", ours.peak / 1e6, "<=", 1000, " MB")
    yield Row("SEM-2, size of the output", "the source files", size_of(scratch / "out") / size_of(archive))
    yield from derived_rows(scratch)
