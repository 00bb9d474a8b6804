"""Choosing between the kernels and OpenJPEG.

The kernels decode a codestream only if it is within the profile (`codestream`), its packets are beyond doubt
(`kernels.packets`), it has enough company to fill the lanes, and the machine code is ready. Everything else is left to
OpenJPEG. The two give the same values, and only OpenJPEG reports errors, so the choice never shows in a store.

Nobody waits for the compiler. A process that has seen enough work starts it in the background, carries on with
OpenJPEG, and changes over when the machine code appears in the cache.
"""

import threading
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000 import batch, cache, codestream
from satarc.readers.grb.jpeg2000.codestream import Codestream
from satarc.readers.grb.jpeg2000.machine_code import Kernels, host_target, is_installed

BATCH_PIXELS = 6 << 20
"""Bounds the memory of a batch, at six bytes a pixel."""
MIN_BATCH_BYTES = 64 << 10
"""With less, so many lanes are empty that OpenJPEG is as fast."""
COMPILE_AFTER_BYTES = 1 << 20
"""Of codestreams in one process. A job with less starts no compiler."""
LARGE_JOB_BYTES = 256 << 20
"""Of recordings. With less, the kernels would save under half a minute."""


class _Loader:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kernels: Kernels | None = None
        self._seen = 0
        self._may_load = self._may_compile = True

    def kernels_for(self, size: int) -> Kernels | None:
        """Count `size` more bytes of work, and return the kernels if they are ready."""
        with self._lock:
            self._seen += size
            if self._may_load:
                try:
                    self._load()
                except (ImportError, OSError, RuntimeError):  # A broken LLVM must not stop what OpenJPEG can do.
                    self._may_load = False
            return self._kernels

    def _load(self) -> None:
        if not (is_installed() and (target := host_target())):
            self._may_load = False
        elif code := cache.read(cache.name_for(target)):
            self._kernels, self._may_load = Kernels.from_object_file(code, target), False
        elif self._may_compile and self._seen >= COMPILE_AFTER_BYTES:
            self._may_compile = False
            cache.build_in_background(target)


_loader = _Loader()


class ReadAhead:
    """Codestreams that will be asked for in about this order. They are decoded a batch at a time."""

    def __init__(self, codestreams: Iterable[bytes] = ()) -> None:
        self._batch_of: dict[bytes, dict[bytes, Codestream]] = {}
        self._images: dict[bytes, NDArray[Any] | None] = {}
        members: dict[bytes, Codestream] = {}
        pixels = 0
        for data in codestreams:
            if data not in self._batch_of and (parsed := codestream.parse(data)):
                size = parsed.header.rows * parsed.header.columns
                if pixels + size > BATCH_PIXELS:
                    members, pixels = {}, 0
                members[data], self._batch_of[data] = parsed, members
                pixels += size

    def get(self, data: bytes) -> NDArray[Any] | None:
        """Return pixels that must not be changed, or None if the codestream is for OpenJPEG."""
        if members := self._batch_of.get(data):
            size, self._images = sum(map(len, members)), {}
            if size >= MIN_BATCH_BYTES and (kernels := _loader.kernels_for(size)):
                self._images = dict(zip(members, batch.decode(kernels, list(members.values())), strict=True))
            members.clear()
        return self._images.get(data)


def advice(size: int) -> str | None:
    """Say what a job of `size` bytes loses by going without the kernels, if it must."""
    if size < LARGE_JOB_BYTES:
        return None
    gain = "JPEG 2000 takes most of the time for images, and satarc's own decoder is 2 to 4 times as fast"
    if not is_installed():
        return f'{gain}; install satarc with the extra "fast" to use it'
    try:
        target = host_target()
    except (ImportError, OSError, RuntimeError) as error:
        return f'{gain}, but llvmlite does not work ({error}); install the extra "fast" again'
    if not target or cache.read(name := cache.name_for(target)):
        return None
    if not (folder := cache.writable_folder()):
        return f"{gain}, but no folder can hold it; set SATARC_CACHE_DIR to one that only you can write to"
    if (failure := folder / f"{name}.failed").exists():
        return f"{gain}, but it did not compile; see {failure}, and delete that file to try again"
    return None
