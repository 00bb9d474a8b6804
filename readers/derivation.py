"""How a format derives variables from a published store, without its sources. This is private to satarc's formats."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

Slices = Mapping[str, slice]
"""A part of a store, by dimension."""


class StoredArray(Protocol):
    @property
    def dims(self) -> tuple[str, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def chunks(self) -> tuple[int, ...]: ...

    @property
    def attrs(self) -> Mapping[str, Any]: ...


class DerivationInput(Protocol):
    """A published store. Values are as stored: not scaled, not masked, and with times as instants."""

    def __hash__(self) -> int: ...

    @property
    def attrs(self) -> Mapping[str, Any]: ...

    @property
    def arrays(self) -> Mapping[str, StoredArray]: ...

    def read(self, name: str, part: Slices | None = None) -> NDArray[Any]:
        """Read a variable, whole along the dimensions that `part` leaves out. Raise `BadInput` if there is none."""

    def digest(self, name: str) -> str:
        """Equal for variables that hold the same values."""

    def beside(self, product: str, start: int, stop: int) -> Sequence[DerivationInput]:
        """Open the stores of another product, of the same output and platform, whose periods meet a span."""


class DerivedValues(NamedTuple):
    arrays: Mapping[str, NDArray[Any]]
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """Both in the words of `Decoded`."""


@dataclass(frozen=True, eq=False)
class StoreDerivation:
    """What one name of `--derive` adds to one store. Values, attributes and chunks are exactly those of `decode`."""

    variables: Mapping[str, xr.Variable]
    """From `variables.tiled`."""
    compute: Callable[[Slices], DerivedValues]
    """Gives all the variables within one chunk, or raises `BadInput`. It must pickle."""
    coordinates: Collection[str] = ()
    """Which of the variables are coordinates."""
    fingerprint: str = ""
    """For variables without a time: equal for the stores that get the same values."""
    needs_other_stores: bool = False
    """Whether `compute` uses `DerivationInput.beside`."""
    outdated: Collection[str] = ()
    """The variables and the warnings that the store would not have with this derivation."""
