"""The codecs of a Zarr chunk: what they make of values, and how the metadata names them."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.writers.schema import ArraySchema, Encoding

_DELTA_OFFSET = 128
"""Small differences of either sign then share their high byte, which shuffling turns into one long run."""
_SHUFFLES = "noshuffle", "shuffle", "bitshuffle"
"""In the order of Blosc's numbers."""
_BLOSC = {
    "shuffle": ("shuffle", 1),
    "bitshuffle": ("bitshuffle", 1),
    "delta": ("shuffle", 1),
    "unshuffled": ("noshuffle", 2),  # At level 1, zstd does not look for repeats as short as a value or two.
}
"""By codec: the shuffle and the level."""


def compress(raw: bytes | memoryview, typesize: int, encoding: Encoding) -> bytes:
    from numcodecs import blosc

    if encoding.codec == "delta":
        raw = (np.diff(np.frombuffer(raw, "<i2"), prepend=np.int16(0)) + np.int16(_DELTA_OFFSET)).tobytes()
    shuffle, level = _BLOSC[encoding.codec]
    number, block_size = _SHUFFLES.index(shuffle), _block_size(len(raw), encoding)
    with _WITHOUT_BLOSC_THREADS:
        return bytes(blosc.compress(raw, b"zstd", level, number, block_size, typesize=typesize))


def decompress(data: bytes | memoryview, array: ArraySchema) -> NDArray[Any]:
    """Return the values in one dimension."""
    from numcodecs import VLenUTF8, blosc

    raw = blosc.decompress(data)
    flat: NDArray[Any] = VLenUTF8().decode(raw) if array.is_text else np.frombuffer(raw, array.dtype)
    return np.cumsum(flat - np.int16(_DELTA_OFFSET), dtype=array.dtype) if array.encoding.codec == "delta" else flat


def typesize_of(array: ArraySchema) -> int:
    return 1 if array.is_text else array.dtype.itemsize


def describe_codecs(array: ArraySchema) -> list[dict[str, Any]]:
    """Give the chain that `compress` stands for, as Zarr's metadata lists it."""
    codec, typesize = array.encoding.codec, typesize_of(array)
    shuffle, level = _BLOSC[codec]
    blosc = {
        "typesize": typesize,
        "cname": "zstd",
        "clevel": level,
        "shuffle": shuffle,
        "blocksize": _block_size(int(np.prod(array.encoding.inner or array.chunks)) * typesize, array.encoding),
    }
    offset = {"offset": -_DELTA_OFFSET, "scale": 1, "dtype": "<i2"}
    filters = [
        {"name": "numcodecs.delta", "configuration": {"dtype": "<i2"}},
        {"name": "numcodecs.fixedscaleoffset", "configuration": offset},
    ]
    return [
        *(filters if codec == "delta" else ()),
        {"name": "vlen-utf8", "configuration": {}}
        if array.is_text
        else {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": blosc},
    ]


def _block_size(size: int, encoding: Encoding) -> int:
    """One block compresses best, but its bits are shuffled only if it has a multiple of 8 values. 0 is automatic."""
    return 0 if encoding == Encoding() else size // 16 * 16


class _WithoutBloscThreads:
    """With threads, Blosc's blocks land in the order in which they finish, so the bytes would differ from run to run.

    The switch is global, and belongs to the program that called satarc. It is put back when the last thread leaves.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._before = threading.Lock(), 0, None

    def __enter__(self) -> None:
        from numcodecs import blosc

        with self._lock:
            if not self._inside:
                self._before, blosc.use_threads = blosc.use_threads, False
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        from numcodecs import blosc

        with self._lock:
            self._inside -= 1
            if not self._inside:
                blosc.use_threads = self._before


_WITHOUT_BLOSC_THREADS = _WithoutBloscThreads()
