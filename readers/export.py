"""How a format turns a store back into its agency's own files. `satarc export` chooses them and puts them in place."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray


class ChunkedValues(NamedTuple):
    """The values of a variable that may be too large to hold at once."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    blocks: Callable[[], Iterable[tuple[tuple[slice, ...], NDArray[Any]]]]
    """Gives each region with its values."""

    @staticmethod
    def of(values: NDArray[Any]) -> "ChunkedValues":
        """Wrap values of one dimension that are already in memory."""
        size = len(values)
        return ChunkedValues((size,), (max(size, 1),), lambda: [((slice(size),), values)] if size else [])


class StoredValues(Protocol):
    """A published store. Values are as stored: not scaled, not masked, and with times as instants."""

    @property
    def variant(self) -> str: ...

    def __contains__(self, name: str) -> bool: ...

    def load(self, name: str) -> NDArray[Any]:
        """Read a whole variable."""

    def image(self, name: str, number: int) -> ChunkedValues:
        """Give one position along a variable's first dimension, to be read a chunk at a time."""


class ExportFile(NamedTuple):
    name: str
    """The agency's name for the file, as the source gives it."""
    name_objection: str
    """Why that name must not be used, or "" if it may. It completes "the name ..."."""
    write: Callable[[Path], None]
    """Raises ValueError if the stored values cannot make such a file."""
    warnings: Sequence[str] = ()


class Exporter(Protocol):
    """The files in one store. `Product.exporter` makes one, or raises `Skipped` if the store holds none."""

    @property
    def times(self) -> Sequence[int]:
        """The instant at which each file starts."""

    def file(self, number: int) -> ExportFile:
        """Raise `Skipped` if too little of the file was received, and ValueError if it is malformed."""
