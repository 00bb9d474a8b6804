"""Choosing among copies of one observation, by content alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def best_copies(
    identity: Sequence[NDArray[Any]], faults: Sequence[NDArray[Any]], content: NDArray[np.uint8]
) -> NDArray[np.intp]:
    """Return the position of one copy of each observation, sorted by identity.

    Records that agree in every `identity` key are copies. The one with the lowest `faults` wins, the first key
    deciding first; then the one whose row of `content` sorts first; then the earliest.
    """
    rows = np.ascontiguousarray(content).view(f"S{content.shape[1]}").ravel()
    order = np.lexsort(identity[::-1])
    first = _starts(identity, order)
    contested = ~(first & np.append(first[1:], True))
    rivals = order[contested]
    order[contested] = rivals[np.lexsort([key[rivals] for key in (*identity, *faults, rows)][::-1])]
    return order[first]


def _starts(keys: Sequence[NDArray[Any]], order: NDArray[np.intp]) -> NDArray[np.bool_]:
    first = np.ones(len(order), bool)
    first[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return first
