"""NetCDF-4 files, through h5py's low-level interface, which is much the quicker for many small variables.

Only hard links of the root group are opened, and only data that lies in the file itself is read.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers import hdf5
from satarc.readers.contract import BadInput, Damage
from satarc.readers.guvi.decode.columns import DamagedVariable
from satarc.readers.guvi.framing.netcdf.container import (
    MAX_ATTRIBUTE,
    MAX_NAMES,
    MAX_TOTAL,
    MAX_VARIABLE,
    Container,
    NetcdfVariable,
    attribute,
    check_sizes,
    unique_name,
)
from satarc.readers.source import Source

_READ_WHOLE = 4 << 20
_REFUSALS = {
    "link": "it is a link, and links are never followed",
    "other file": "its values lie in other files, which are never opened",
    "filter": "it is compressed with a plug-in; rewrite the file with `nccopy -d 1`",
}
_BOOKKEEPING = (b"DIMENSION_LIST", b"REFERENCE_LIST", b"CLASS", b"_Netcdf4", b"_NCProperties", b"_nc3_strict")


class _Attributes(Mapping[str, Any]):
    """Reads an attribute only when it is asked for: recognising a file takes six of its forty."""

    def __init__(self, owner: Any, failure: Callable[[Exception], Exception]) -> None:
        from h5py import h5a

        self._owner, self._failure = owner, failure
        self._values: dict[str, Any] = {}
        names: list[bytes] = []
        try:
            h5a.iterate(owner, names.append)
        except hdf5.ERRORS as error:
            raise failure(error) from None
        self._names = {_lower(name): name for name in names[:MAX_NAMES] if not name.startswith(_BOOKKEEPING)}

    def __getitem__(self, key: str) -> Any:
        name = self._names[key]
        if key not in self._values:
            try:
                self._values[key] = _attribute(self._owner, name)
            except hdf5.ERRORS as error:
                raise self._failure(error) from None
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _attribute(owner: Any, name: bytes) -> Any:
    values = hdf5.attribute_values(owner, name, MAX_ATTRIBUTE, free_text=True)
    return "" if values is None else attribute(values)


def _lower(name: bytes) -> str:
    return name.decode("utf-8", "replace").lower()


def _variable_attributes(dataset: Any) -> dict[str, Any]:
    return dict(_Attributes(dataset, lambda error: DamagedVariable(f"its attributes are damaged ({error})")))


def _damaged(error: Exception) -> BadInput:
    return BadInput(f"its HDF5 structure is damaged or cut short ({error}); fetch the file again")


class Netcdf4(Container):
    def __init__(self, source: Source) -> None:
        self._source, self.damage = source, []
        self._left_out: list[str] = []
        self._stated = hdf5.stated_size(source)
        may_be_cut = self._stated <= MAX_TOTAL
        with ExitStack() as stack:
            try:
                file = hdf5.opened(source, allow_cut=may_be_cut, read_whole_up_to=_READ_WHOLE, cache_chunks=False)
                self._root, self._is_cut = stack.enter_context(file)
                self._links = [name.encode("latin-1") for name in hdf5.names(self._root, MAX_NAMES + 1)]
            except hdf5.ERRORS as error:
                raise _damaged(error) from None
            self.attrs = _Attributes(self._root, _damaged)
            self._open_file = stack.pop_all()
        self.names = {_lower(name) for name in self._links}

    def close(self) -> None:
        self._open_file.close()

    @cached_property
    def variables(self) -> Mapping[str, NetcdfVariable]:
        if len(self._links) > MAX_NAMES:
            raise BadInput(f"it holds more than the limit of {MAX_NAMES:,} variables; no GUVI product does")
        self._account()
        opened: dict[str, tuple[int, Any, tuple[int, ...], np.dtype[Any]]] = {}
        dims: dict[tuple[int, int], str] = {}
        for link in self._links:
            try:
                address, dataset = self._open(link)
                if not self._is_only_a_dimension(dataset, address, _lower(link), dims):
                    opened[unique_name(_lower(link), opened)] = address, dataset, *self._checked(dataset)
            except (DamagedVariable, *hdf5.ERRORS) as error:
                self._left_out += [] if isinstance(error, hdf5.Refused) else [_lower(link)]
                cause = _REFUSALS[error.kind] if isinstance(error, hdf5.Refused) else error
                self.damage.append(Damage(0, 0, f"{_lower(link)!r} is left out: {cause}"))
        variables = {
            name: NetcdfVariable(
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

    def damaged_variables(self) -> list[str]:
        found = []
        for name, variable in self.variables.items():
            try:
                variable.attrs()
                variable.read(None, 0, 0)
            except DamagedVariable:
                found.append(name)
        return [*self._left_out, *found]

    def _account(self) -> None:
        size = self._source.size
        if self._is_cut:
            reason = f"the file is cut short ({size:,} of {self._stated:,} bytes); what is whole was kept"
            self.damage.append(Damage(size, 0, reason))
        elif any(data.strip(b"\0") for _, data in self._source.chunks(self._stated)):
            self.damage.append(Damage(self._stated, size - self._stated, "bytes after the end of the HDF5 file"))
        else:
            self.filler = size - self._stated

    def _open(self, link: bytes) -> tuple[int, Any]:
        """Return a variable's address in the file, and the variable."""
        address = self._root.links.get_info(link).u
        try:
            dataset = hdf5.child(self._root, link.decode("latin-1"))
        except hdf5.Refused:
            raise
        except hdf5.ERRORS:
            dataset = None
        if not hasattr(dataset, "get_space"):
            raise DamagedVariable("it is damaged, or is not a variable")
        return address, dataset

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
                raise DamagedVariable("its list of variables is of an unknown form")
            pairs = np.dtype({"names": ["address", "axis"], "formats": ["u8", "u4"], "itemsize": stored.get_size()})
            users = np.zeros(handle.shape, pairs)
            handle.read(users, mtype=stored)
            dims |= dict.fromkeys(users.tolist(), name)
        label = _attribute(dataset, b"NAME") if h5a.exists(dataset, b"NAME") else ""
        return str(label).startswith("This is a netCDF dimension")

    def _checked(self, dataset: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
        from h5py import h5d

        storage = hdf5.check_storage(dataset)
        layout = storage.get_layout()
        shape, dtype = dataset.shape, dataset.dtype
        if shape is None or not hdf5.is_plain(dtype):
            raise DamagedVariable("it holds neither numbers nor text")
        if layout == h5d.CHUNKED and math.prod(storage.get_chunk()) * dtype.itemsize > MAX_VARIABLE:
            raise BadInput(f"it has chunks past the limit of {MAX_VARIABLE:,} bytes; rewrite it with `nccopy -c`")
        if self._is_cut:
            ends = [(dataset.get_offset() or 0) + dataset.get_storage_size()] if layout == h5d.CONTIGUOUS else []
            if layout == h5d.CHUNKED:
                dataset.chunk_iter(lambda chunk: ends.append(chunk.byte_offset + chunk.size))
            if max(ends, default=0) > self._source.size:
                raise DamagedVariable("it lies beyond the cut")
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
        except hdf5.ERRORS:
            raise DamagedVariable("its stored values are damaged") from None
        return values
