"""Reading an HDF5 or netCDF-4 file without letting it lead anywhere else.

An HDF5 file can make the library open other files (through external links, external storage and virtual datasets) and
load code (through filter plug-ins). A store must depend on its sources alone, so all of these are refused: open every
object with `child`, and call `check_storage` on a dataset before asking it anything else.

Groups and datasets are h5py's low-level identifiers, which are much quicker than its high-level objects where a file
has many small ones. `h5py.Dataset(identifier)` gives the high-level object. The superblock is described in section
II.A of the HDF5 File Format Specification, version 3.0.
"""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.source import Source

__all__ = [
    "ERRORS",
    "SIGNATURE",
    "OpenFile",
    "Refused",
    "attribute_values",
    "check_storage",
    "child",
    "explain",
    "filters",
    "has_signature",
    "is_group",
    "is_plain",
    "names",
    "opened",
    "scalar_attribute",
    "stated_size",
]

SIGNATURE = b"\x89HDF\r\n\x1a\n"
SUPERBLOCK_OFFSETS = (0, *(512 << power for power in range(20)))
"""A user block may come first."""
ERRORS = (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError)
"""What h5py and this module raise for a damaged file. `Refused` is among them, and a failure of the storage is not."""

_BUILT_IN_FILTERS = {1, 2, 3, 4}  # Deflate, shuffle, Fletcher-32 and SZIP.
_LARGEST_PADDED_FILE = 1 << 48
_LONGEST_SCALAR = 1024


class Refused(ValueError):
    """An object that may well be intact, but is not to be read. `kind` lets a format use its own words for it."""

    def __init__(self, message: str, kind: Literal["link", "other file", "filter", "limit"] = "limit") -> None:
        super().__init__(message)
        self.kind = kind


class OpenFile(NamedTuple):
    root: Any
    is_cut: bool
    """Whether the file is shorter than it says. What lay beyond the cut reads as zeros, so check where data lies."""


class _ZeroPadded(Source):
    """A file that was cut short, at its stated size, without which the library will not open it."""

    def __init__(self, source: Source, size: int) -> None:
        self._source, self.size = source, size

    def read(self, offset: int, size: int) -> bytes:
        return self._source.read(offset, size).ljust(min(size, self.size - offset), b"\0")


def has_signature(head: bytes) -> bool:
    return any(head.startswith(SIGNATURE, offset) for offset in SUPERBLOCK_OFFSETS)


def stated_size(source: Source) -> int:
    """Return where the superblock says that the file ends, or the real size if there is no whole superblock."""
    for offset in SUPERBLOCK_OFFSETS:
        if (data := source.read(offset, 64)).startswith(SIGNATURE) and len(data) == 64:
            version = data[8]
            width, first = (data[13], 24 + 4 * version) if version < 2 else (data[9], 12)
            base, end = (int.from_bytes(data[first + n * width :][:width], "little") for n in (0, 2))
            return max(offset + end - base, 0)
    return source.size


@contextmanager
def opened(
    source: Source, *, allow_cut: bool = True, read_whole_up_to: int = 0, cache_chunks: bool = True
) -> Iterator[OpenFile]:
    """Open a file, even one that is cut short unless `allow_cut` is false.

    A file of at most `read_whole_up_to` bytes is fetched in one read, which is quicker where all of it is wanted.
    Turn `cache_chunks` off where each chunk is read once, or every open dataset holds on to some.
    """
    import h5py

    size = stated_size(source) if allow_cut else source.size
    is_cut = size > source.size
    whole = _ZeroPadded(source, min(size, _LARGEST_PADDED_FILE)) if is_cut else source
    stream = io.BytesIO(whole.read(0, whole.size)) if whole.size <= read_whole_up_to else whole.open()
    with h5py.File(stream, "r", rdcc_nbytes=None if cache_chunks else 0) as file:
        yield OpenFile(h5py.h5g.open(file.id, b"/"), is_cut)


def is_group(identifier: Any) -> bool:
    return hasattr(identifier, "links")


def _links(group: Any) -> Any:
    if not is_group(group):
        raise TypeError("a dataset stands where a group belongs")
    return group.links


def names(group: Any, limit: int | None = None) -> list[str]:
    """List a group, or its first `limit` members. Names are read as Latin-1, so that `child` finds any of them."""
    found: list[str] = []

    def add(name: bytes) -> bool | None:
        found.append(name.decode("latin-1"))
        return len(found) == limit or None  # Any answer but None ends the listing.

    _links(group).iterate(add)
    return found


def child(group: Any, path: str) -> Any:
    """Open a group or dataset by hard links alone. A soft link could lead through an external one."""
    import h5py

    for name in path.encode("latin-1").split(b"/"):
        if _links(group).get_info(name).type != h5py.h5l.TYPE_HARD:
            raise Refused("it is a link to another place or file, and those are never followed", "link")
        group = h5py.h5o.open(group, name)
    return group


def check_storage(dataset: Any) -> Any:
    """Refuse a dataset that lies in other files or needs a plug-in. Return its creation property list.

    Call this first, because merely asking a virtual dataset for its shape can open the files that it names.
    """
    import h5py

    if not isinstance(dataset, h5py.h5d.DatasetID):
        raise TypeError("a group stands where a dataset belongs")
    creation = dataset.get_create_plist()
    if creation.get_layout() == h5py.h5d.VIRTUAL or creation.get_external_count():
        raise Refused("its bytes are stored in another file, which is never opened", "other file")
    if unknown := filters(creation) - _BUILT_IN_FILTERS:
        raise Refused(f"it needs HDF5 filter {min(unknown)}; unpack the file with h5repack", "filter")
    return creation


def filters(creation: Any) -> set[int]:
    """Return the numbers of the filters in a creation property list."""
    return {creation.get_filter(number)[0] for number in range(creation.get_nfilters())}


def is_plain(dtype: np.dtype[Any]) -> bool:
    """Say whether a type is a number or text, rather than a reference, a compound or a ragged array."""
    is_free_text = dtype.metadata is not None and dtype.metadata.get("vlen") in (str, bytes)
    return (dtype.kind in "iuf" and dtype.itemsize <= 8) or dtype.kind == "S" or is_free_text


def attribute_values(owner: Any, name: bytes, limit: int, *, free_text: bool = False) -> NDArray[Any] | None:
    """Return an attribute's numbers or text, or None if it holds anything else or more than `limit` bytes.

    Text of variable length lies in the file's global heap, which has no checksum, and is read only with `free_text`.
    """
    import h5py

    handle = h5py.h5a.open(owner, name)
    stored, shape = handle.get_type(), handle.shape
    # Nearly all attributes are short strings, which need no conversion.
    is_fixed_text = isinstance(stored, h5py.h5t.TypeStringID) and not stored.is_variable_str()
    dtype = np.dtype(f"S{stored.get_size()}") if is_fixed_text else stored.dtype
    if shape is None or math.prod(shape) * dtype.itemsize > limit:
        return None
    if not is_plain(dtype) or (dtype.kind == "O" and not free_text):
        return None
    values = np.zeros(shape, dtype)
    handle.read(values, mtype=stored if is_fixed_text else None)
    return values


def scalar_attribute(owner: Any, name: str) -> str | int | float | None:
    """Return an attribute that holds one number or one fixed-length string, or None if it is absent or damaged."""
    try:
        values = attribute_values(owner, name.encode(), _LONGEST_SCALAR)
    except ERRORS:
        return None
    if values is None or values.size != 1:
        return None
    value: bytes | int | float = values.item()
    return value.partition(b"\0")[0].decode("ascii", "replace").strip() if isinstance(value, bytes) else value


def explain(error: Exception) -> str:
    """Give the library's cause of an error, without its wrapping or anything that differs from run to run."""
    text = str(error.args[0]) if error.args else type(error).__name__
    return text if isinstance(error, Refused) else text.partition("(")[2].rstrip(")").partition(":")[0] or text
