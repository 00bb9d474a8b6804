"""What NetCDF classic and NetCDF-4 have in common, and the limits on both."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Damage
from satarc.readers.guvi.decode.columns import text

# The largest known variable has 21 MB, the longest dimension 1,937 steps, and the fullest file 111 variables.
MAX_VARIABLE = 256 << 20
MAX_TOTAL = 2 << 30
MAX_DIMENSION = 1 << 20
MAX_RANK = 8
MAX_NAMES = 2000
MAX_ATTRIBUTE = 1 << 16


@dataclass(frozen=True)
class NetcdfVariable:
    dims: tuple[str, ...]
    """In lower case, like the names of variables and attributes."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: Callable[[], Mapping[str, Any]]
    read: Callable[[int | None, int, int], NDArray[Any]]
    """Give a range along one axis, or everything if the axis is None. What a cut file lacks is masked."""


class Container(ABC):
    attrs: Mapping[str, Any]
    names: Collection[str]
    damage: list[Damage]
    filler = 0
    records_per_read = MAX_DIMENSION

    @property
    @abstractmethod
    def variables(self) -> Mapping[str, NetcdfVariable]:
        """Describe every variable that can be read safely. The others are added to `damage`."""

    @abstractmethod
    def damaged_variables(self) -> list[str]:
        """Name the variables whose values are lost, in whole or in part."""

    def extent(self, dim: str, first: int, stop: int) -> tuple[int, int]:
        """Return the offset and size of some records, or zeros if they lie in no one place."""
        return 0, 0

    def release(self) -> None:  # noqa: B027 (only classic files keep records)
        pass

    def close(self) -> None:
        self.release()


def attribute(values: NDArray[Any]) -> Any:
    """Return text, one number, or an array of numbers."""
    if values.dtype.kind in "SO":
        return " ".join(text(item) if isinstance(item, bytes) else str(item) for item in values.ravel().tolist())
    native = values.astype(values.dtype.newbyteorder("=")).ravel()
    return native[0] if native.size == 1 else native


def unique_name(name: str, taken: Collection[str]) -> str:
    """Number a name that differs from an earlier one only in case or punctuation."""
    return name if name not in taken else next(new for n in count(2) if (new := f"{name}_{n}") not in taken)


def check_sizes(variables: Mapping[str, NetcdfVariable]) -> None:
    sizes = {name: math.prod(variable.shape) * variable.dtype.itemsize for name, variable in variables.items()}
    for name, variable in variables.items():
        shape = variable.shape
        if sizes[name] > MAX_VARIABLE or max(shape, default=0) > MAX_DIMENSION or len(shape) > MAX_RANK:
            raise BadInput(
                f"its variable {name!r} of shape {shape} passes the limit of {MAX_VARIABLE:,} bytes, {MAX_RANK} "
                f"dimensions or {MAX_DIMENSION:,} steps along one; no GUVI product is that large, so fetch it again"
            )
    if (total := sum(sizes.values())) > MAX_TOTAL:
        raise BadInput(f"its variables hold {total:,} bytes, past the limit of {MAX_TOTAL:,}; split it by orbit")
