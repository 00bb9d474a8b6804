"""The HDF5 library, kept to the file at hand: only hard links are followed, and only plain values are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from satarc.readers.hdf5 import SIGNATURE, SUPERBLOCK_OFFSETS
from satarc.readers.source import Source

FAULTS = (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError)
"""What h5py raises for a damaged file."""
LONGEST_ATTRIBUTE = 1024


class Refused(ValueError):
    """An object that may well be sound, but is not to be read."""


class _Extended(Source):
    """A file that was cut short, with zeros for the rest, since the library will not open it otherwise."""

    def __init__(self, source: Source) -> None:
        self._source, self.size = source, 1 << 48

    def read(self, offset: int, size: int) -> bytes:
        return self._source.read(offset, size).ljust(size, b"\0")


def stated_size(source: Source) -> int:
    """Return where the superblock says that the file ends, which the library does not tell."""
    for offset in SUPERBLOCK_OFFSETS:
        if (data := source.read(offset, 64)).startswith(SIGNATURE) and len(data) == 64:
            width, first = (data[13], 24 + 4 * data[8]) if data[8] < 2 else (data[9], 12)
            base, end = (int.from_bytes(data[first + n * width :][:width], "little") for n in (0, 2))
            return max(offset + end - base, 0)
    return source.size


@contextmanager
def opened(source: Source) -> Iterator[tuple[Any, bool]]:
    """Give the root group's low-level identifier, and whether the file is cut short."""
    import h5py

    try:
        file, is_cut = h5py.File(source.open(), "r"), False
    except OSError as error:
        if "truncated" not in str(error):
            raise
        file, is_cut = h5py.File(_Extended(source).open(), "r"), True
    with file:
        yield h5py.h5g.open(file.id, b"/"), is_cut


def is_group(identifier: Any) -> bool:
    return hasattr(identifier, "links")


def names(group: Any) -> list[str]:
    if not is_group(group):
        raise TypeError("a dataset stands where a group belongs")
    found: list[bytes] = []
    group.links.iterate(found.append)
    return [name.decode("latin-1") for name in found]


def child(group: Any, path: str) -> Any:
    """Open an object. A soft link is refused as well, because it may lead through an external one."""
    import h5py

    for name in path.encode("latin-1").split(b"/"):
        if not is_group(group):
            raise TypeError("a dataset stands where a group belongs")
        if group.links.get_info(name).type != h5py.h5l.TYPE_HARD:
            raise Refused("it is a link to another place or file, and those are never followed")
        group = h5py.h5o.open(group, name)
    return group


def attribute(owner: Any, name: str) -> str | int | float | None:
    """Return an attribute that holds one number or one fixed-length string. All of them are optional."""
    import h5py

    try:
        held = h5py.h5a.open(owner, name.encode())
        kind = held.get_type()
        size, family = kind.get_size(), kind.get_class()
        if size > LONGEST_ATTRIBUTE or held.get_storage_size() != size:
            return None
        if family == h5py.h5t.STRING and not kind.is_variable_str():
            text = np.zeros(1, f"S{size}")
            held.read(text, mtype=kind)
            return str(text[0].partition(b"\0")[0].decode("ascii", "replace").strip())
        if family in (h5py.h5t.INTEGER, h5py.h5t.FLOAT):
            is_whole = family == h5py.h5t.INTEGER
            number = np.zeros(1, np.int64 if is_whole else np.float64)
            held.read(number, mtype=h5py.h5t.NATIVE_INT64 if is_whole else h5py.h5t.NATIVE_DOUBLE)
            return int(number[0]) if is_whole else float(number[0])
    except FAULTS:
        pass
    return None


def read_packed(source: Source, path: str, start: int, stop: int) -> bytes:
    import h5py

    with opened(source) as (root, _):
        return bytes(h5py.Dataset(child(root, path))[start:stop].tobytes())


def explain(error: Exception) -> str:
    """Keep the library's cause, without its wrapping or anything that differs from run to run."""
    text = str(error.args[0]) if error.args else type(error).__name__
    return text if isinstance(error, Refused) else text.partition("(")[2].rstrip(")").partition(":")[0] or text
