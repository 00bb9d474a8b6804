"""NetCDF-4 files, through h5py's low-level interface, which is much the quicker for many small variables.

Only hard links of the root group are opened, and only data that lies in the file itself is read.
"""

import io
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage
from satarc.readers.guvi.container import (
    MAX_ATTRIBUTE,
    MAX_NAMES,
    MAX_TOTAL,
    MAX_VARIABLE,
    Container,
    Variable,
    attribute,
    check_sizes,
    unused,
)
from satarc.readers.guvi.granule import Unreadable
from satarc.readers.source import Source

_FAULTS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)
_READ_WHOLE = 4 << 20
# Deflate, shuffle, Fletcher-32 and SZIP. Any other filter would have the library look for a plug-in.
_BUILT_IN_FILTERS = {1, 2, 3, 4}
_BOOKKEEPING = (b"DIMENSION_LIST", b"REFERENCE_LIST", b"CLASS", b"_Netcdf4", b"_NCProperties", b"_nc3_strict")


class _Padded(Source):
    """A cut file at its stated size, without which the library will not open it."""

    def __init__(self, source: Source, size: int) -> None:
        self._source, self.size = source, size

    def read(self, offset: int, size: int) -> bytes:
        return self._source.read(offset, size).ljust(min(size, self.size - offset), b"\0")


def _stated_size(superblock: bytes) -> int:
    version = superblock[8] if len(superblock) > 8 else 0
    at, width_at = {0: (40, 13), 1: (44, 13)}.get(version, (28, 9))
    return int.from_bytes(superblock[at : at + 8], "little") if superblock[width_at : width_at + 1] == b"\x08" else 0


class _Attributes(Mapping[str, Any]):
    """Reads an attribute only when it is asked for: recognising a file takes six of its forty."""

    def __init__(self, owner: Any, failure: Callable[[Exception], Exception]) -> None:
        from h5py import h5a

        self._owner, self._failure = owner, failure
        self._values: dict[str, Any] = {}
        names: list[bytes] = []
        try:
            h5a.iterate(owner, names.append)
        except _FAULTS as error:
            raise failure(error) from None
        self._names = {_lower(name): name for name in names[:MAX_NAMES] if not name.startswith(_BOOKKEEPING)}

    def __getitem__(self, key: str) -> Any:
        name = self._names[key]
        if key not in self._values:
            try:
                self._values[key] = _attribute(self._owner, name)
            except _FAULTS as error:
                raise self._failure(error) from None
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _attribute(owner: Any, name: bytes) -> Any:
    import h5py

    handle = h5py.h5a.open(owner, name)
    stored, shape = handle.get_type(), handle.shape
    # Nearly all are short strings, which need no conversion.
    is_text = isinstance(stored, h5py.h5t.TypeStringID) and not stored.is_variable_str()
    dtype = np.dtype(f"S{stored.get_size()}") if is_text else stored.dtype
    if shape is None or not _is_plain(dtype) or math.prod(shape) * dtype.itemsize > MAX_ATTRIBUTE:
        return ""
    values = np.zeros(shape, dtype)
    handle.read(values, mtype=stored if is_text else None)
    return attribute(values)


def _is_plain(dtype: np.dtype[Any]) -> bool:
    is_free_text = dtype.metadata is not None and dtype.metadata.get("vlen") in (str, bytes)
    return (dtype.kind in "iuf" and dtype.itemsize <= 8) or dtype.kind == "S" or is_free_text


def _lower(name: bytes) -> str:
    return name.decode("utf-8", "replace").lower()


def _variable_attributes(dataset: Any) -> dict[str, Any]:
    return dict(_Attributes(dataset, lambda error: Unreadable(f"its attributes are damaged ({error})")))


def _damaged(error: Exception) -> BadInput:
    return BadInput(f"its HDF5 structure is damaged or cut short ({error}); fetch the file again")


class Hdf5(Container):
    def __init__(self, source: Source) -> None:
        import h5py

        self._source, self.damage = source, []
        self._stated = _stated_size(source.read(0, 64))
        self._is_cut = source.size < self._stated <= MAX_TOTAL
        whole = _Padded(source, self._stated) if self._is_cut else source
        stream = io.BytesIO(whole.read(0, whole.size)) if whole.size <= _READ_WHOLE else whole.open()
        try:
            self._file = h5py.File(stream, "r", rdcc_nbytes=0)
        except _FAULTS as error:
            raise _damaged(error) from None
        self._links: list[bytes] = []
        try:
            self._root = h5py.h5g.open(self._file.id, b"/")
            self._root.links.iterate(self._list)
            self.attrs = _Attributes(self._root, _damaged)
        except (BadInput, *_FAULTS) as error:
            self.close()
            raise error if isinstance(error, BadInput) else _damaged(error) from None
        self.names = {_lower(name) for name in self._links}

    def _list(self, link: bytes) -> bool | None:
        """Return None to be called again."""
        self._links.append(link)
        return len(self._links) > MAX_NAMES or None

    def close(self) -> None:
        self._file.close()

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        if len(self._links) > MAX_NAMES:
            raise BadInput(f"it holds more than the limit of {MAX_NAMES:,} variables; no GUVI product does")
        self._account()
        opened: dict[str, tuple[int, Any, tuple[int, ...], np.dtype[Any]]] = {}
        dims: dict[tuple[int, int], str] = {}
        for link in self._links:
            try:
                address, dataset = self._open(link)
                if not self._is_only_a_dimension(dataset, address, _lower(link), dims):
                    opened[unused(_lower(link), opened)] = address, dataset, *self._checked(dataset)
            except (Unreadable, *_FAULTS) as error:
                self.damage.append(Damage(0, 0, f"{_lower(link)!r} is left out: {error}"))
        variables = {
            name: Variable(
                tuple(dims.get((address, axis), f"dim_{size}") for axis, size in enumerate(shape)),
                shape,
                dtype,
                partial(_variable_attributes, dataset),
                partial(self._read, dataset, shape, dtype),
            )
            for name, (address, dataset, shape, dtype) in opened.items()
        }
        check_sizes(variables)
        return variables

    def _account(self) -> None:
        size = self._source.size
        if self._is_cut:
            reason = f"the file is cut short ({size:,} of {self._stated:,} bytes); what is whole was kept"
            self.damage.append(Damage(size, 0, reason))
        elif self._stated and any(data.strip(b"\0") for _, data in self._source.chunks(self._stated)):
            self.damage.append(Damage(self._stated, size - self._stated, "bytes after the end of the HDF5 file"))
        elif self._stated:
            self.filler = size - self._stated

    def _open(self, link: bytes) -> tuple[int, Any]:
        from h5py import h5d, h5l

        info = self._root.links.get_info(link)
        if info.type != h5l.TYPE_HARD:
            raise Unreadable("it is a link, and links are never followed")
        try:
            return info.u, h5d.open(self._root, link)
        except _FAULTS:
            raise Unreadable("it is damaged, or is not a variable") from None

    @staticmethod
    def _is_only_a_dimension(dataset: Any, address: int, name: str, dims: dict[tuple[int, int], str]) -> bool:
        """Note which axes of which variables a dimension names.

        The dimension's own list is used, not the variables': theirs lie in the global heap, which has no checksum.
        """
        from h5py import h5a

        if not h5a.exists(dataset, b"CLASS"):
            return False
        dims[address, 0] = name
        if h5a.exists(dataset, b"REFERENCE_LIST"):
            handle = h5a.open(dataset, b"REFERENCE_LIST")
            stored = handle.get_type()
            if stored.get_size() not in (12, 16) or stored.get_member_type(0).get_size() != 8:
                raise Unreadable("its list of variables is of an unknown form")
            pairs = np.dtype({"names": ["address", "axis"], "formats": ["u8", "u4"], "itemsize": stored.get_size()})
            users = np.zeros(handle.shape, pairs)
            handle.read(users, mtype=stored)
            dims |= dict.fromkeys(users.tolist(), name)
        label = _attribute(dataset, b"NAME") if h5a.exists(dataset, b"NAME") else ""
        return str(label).startswith("This is a netCDF dimension")

    def _checked(self, dataset: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
        from h5py import h5d

        # This comes first, because merely asking a virtual dataset for its shape can open the files it names.
        storage = dataset.get_create_plist()
        layout = storage.get_layout()
        if layout == h5d.VIRTUAL or storage.get_external_count():
            raise Unreadable("its values lie in other files, which are never opened")
        if any(storage.get_filter(number)[0] not in _BUILT_IN_FILTERS for number in range(storage.get_nfilters())):
            raise Unreadable("it is compressed with a plug-in; rewrite the file with `nccopy -d 1`")
        shape, dtype = dataset.shape, dataset.dtype
        if shape is None or not _is_plain(dtype):
            raise Unreadable("it holds neither numbers nor text")
        if layout == h5d.CHUNKED and math.prod(storage.get_chunk()) * dtype.itemsize > MAX_VARIABLE:
            raise BadInput(f"it has chunks past the limit of {MAX_VARIABLE:,} bytes; rewrite it with `nccopy -c`")
        if self._is_cut:
            ends = [(dataset.get_offset() or 0) + dataset.get_storage_size()] if layout == h5d.CONTIGUOUS else []
            if layout == h5d.CHUNKED:
                dataset.chunk_iter(lambda chunk: ends.append(chunk.byte_offset + chunk.size))
            if max(ends, default=0) > self._source.size:
                raise Unreadable("it lies beyond the cut")
        return shape, dtype

    @staticmethod
    def _read(
        dataset: Any, shape: tuple[int, ...], dtype: np.dtype[Any], axis: int | None, first: int, stop: int
    ) -> NDArray[Any]:
        from h5py import h5s

        try:
            memory = stored = h5s.ALL
            if axis is not None and (first, stop) != (0, shape[axis]):
                start = tuple(first * (number == axis) for number in range(len(shape)))
                shape = (*shape[:axis], max(min(stop, shape[axis]) - first, 0), *shape[axis + 1 :])
                memory, stored = h5s.create_simple(shape), dataset.get_space()
                stored.select_hyperslab(start, shape)
            values = np.zeros(shape, dtype)
            if values.size:
                dataset.read(memory, stored, values)
        except _FAULTS:
            raise Unreadable("its stored values are damaged") from None
        return values
