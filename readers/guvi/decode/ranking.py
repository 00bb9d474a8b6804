"""Putting a day's files in order, the most trustworthy first.

Damage in a compressed chunk shows only when it is read, which the index does not do. So where two files hold the same
orbit, both are read through first. A file whose variables can all be read goes before any other; then the later
version, the one with less damage and fewer doubtful times, and the fuller one. Their hashes decide only what is left.
Where every copy is damaged, a variable that the best one has lost is taken from the next.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.guvi.decode import quality
from satarc.readers.guvi.decode.columns import PER_FILE, Column, DamagedVariable, FileColumns
from satarc.readers.guvi.decode.gather import InputFile


def examined(files: Sequence[InputFile]) -> list[InputFile]:
    """Fill in the defects of each file that has a rival."""
    has_rival = [any(other is not file and other.orbit.is_same_orbit(file.orbit) for other in files) for file in files]
    return [_examined(file) if wanted else file for file, wanted in zip(files, has_rival, strict=True)]


def _examined(file: InputFile) -> InputFile:
    with file.open() as opened:
        flags = [quality.of_times(found, axis) for axis, found in opened.time_axes().items()]
        doubtful = sum(int(np.count_nonzero(own & quality.DOUBTFUL_TIME)) for own in flags)
        return file._replace(damaged=tuple(opened.damaged_variables()), out_of_order=doubtful)


def ranked(files: Sequence[InputFile]) -> list[InputFile]:
    def merit(file: InputFile) -> tuple[Any, ...]:
        orbit, fewer_defects = file.orbit, [-count for count in file.defects]
        return not file.damaged, orbit.stated_version, fewer_defects, orbit.version, file.records, file.source.digest

    order = sorted(files, key=merit, reverse=True)
    return [_with_spares(file, order[number + 1 :]) for number, file in enumerate(order)]


def _with_spares(file: InputFile, worse: Sequence[InputFile]) -> InputFile:
    for spare in worse:
        is_copy = spare.orbit.is_same_orbit(file.orbit) and not spare.orbit.is_other_version(file.orbit)
        if is_copy and set(file.damaged) - set(spare.damaged):
            file = file._replace(open=partial(_open_both, file, spare))
    return file


@contextmanager
def _open_both(file: InputFile, spare: InputFile) -> Iterator[FileColumns]:
    with file.open() as first, spare.open() as second:
        own, other = first.time_axes(), second.time_axes()
        same_axes = {
            PER_FILE,
            *(axis for axis in own.keys() & other.keys() if np.array_equal(own[axis].time, other[axis].time)),
        }
        columns = dict(first.columns)
        for name, column in second.columns.items():
            if column.axis not in same_axes:
                continue
            if name not in columns:
                columns[name] = column
            elif (columns[name].axis, columns[name].dims, columns[name].dtype) == (
                column.axis,
                column.dims,
                column.dtype,
            ):
                columns[name] = replace(columns[name], read=partial(_read_either, columns[name], column))
        notice = f"what is damaged in it is taken from its copy {spare.source.name}, where that has the same times"
        yield replace(first, columns=columns, warnings=[*first.warnings, notice])


def _read_either(column: Column, spare: Column, first: int, stop: int) -> NDArray[Any]:
    try:
        return column.read(first, stop)
    except DamagedVariable:
        return spare.read(first, stop)
