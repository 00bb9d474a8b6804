"""Packing of an index's tables of integers into text, so that a piece's detail stays small in the catalog.

A day has millions of rows, and each column (positions, times, sizes) changes slowly. So the differences between rows
are stored, column by column and with the bytes of equal weight together, which gives zlib long runs of zeros.
A reader that stores such text must raise its `index_version` if this packing changes.
"""

import base64
import zlib

import numpy as np
from numpy.typing import NDArray


def pack_table(table: NDArray[np.int64]) -> str:
    """Turn a table of shape (rows, columns) into ASCII text."""
    steps = np.diff(table, axis=0, prepend=0).T.astype("<i8").ravel()
    return base64.b64encode(zlib.compress(steps.view(np.uint8).reshape(-1, 8).T.tobytes())).decode()


def unpack_table(text: str, columns: int) -> NDArray[np.int64]:
    """Return the table that `pack_table` was given."""
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    steps = np.ascontiguousarray(planes.T).view("<i8").reshape(columns, -1)
    return np.cumsum(steps, axis=1, dtype=np.int64).T
