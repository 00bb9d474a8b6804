"""SEM-2: a month of overlapping dumps, against merely copying them and their arrays."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.floors import against_copying, usual_rows
from benchmarks.measure import Row, convert, in_turn, memory_row, reference, write_files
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


def derived_rows(scratch: Path) -> Iterator[Row]:
    archive = write_files(scratch / "day", [dump_file(8, "NP", _FIRST_OF_A_DAY, _RECORDS_A_DAY)])
    derived, plain = partial(convert, archive, scratch / "derived"), partial(convert, archive, scratch / "plain")
    rounds = in_turn(partial(derived, "--derive", "magnetic,fluxes"), plain)
    yield Row("SEM-2, a day with both derivations", "the plain day", rounds.ratio, "<=", 10, note=rounds.figures)
    yield memory_row("SEM-2, a day with both derivations", rounds.peak)


def rows(scratch: Path) -> Iterator[Row]:
    archive = write_dumps(scratch / "archive", DUMPS)
    rounds = against_copying(archive, scratch / "out")
    yield Row(
        "SEM-2", "read, sha256, Blosc and write", rounds.ratio, "<=", 2.5, note=f"{DUMPS} dumps: {rounds.figures}"
    )
    yield from usual_rows("SEM-2", rounds, archive, scratch / "out")
    yield from derived_rows(scratch)
