"""How a kernel is compiled: with no allocation and no exception, so that its machine code needs nothing of numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """A kernel that becomes part of its callers, so that vectors stay in registers."""
    return cast(_Function, numba.njit(**_OPTIONS, forceinline=True)(function))
