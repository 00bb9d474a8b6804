"""Settings of the interpreter and the allocator, for the processes that are satarc's own: its command and workers."""

import atexit
import ctypes
import gc
import os
import platform

_THRESHOLDS = {"MALLOC_TRIM_THRESHOLD_": (-1, 64 << 20), "MALLOC_MMAP_THRESHOLD_": (-3, 32 << 20)}
"""By the variable with which a user sets it: glibc's number for each of `mallopt`'s parameters, and the bytes."""
_is_tuned = False


def is_tuned() -> bool:
    """Say whether this process is satarc's own."""
    return _is_tuned


def tune_process() -> None:
    global _is_tuned
    _is_tuned = True
    # The imports make many lasting objects. By default they are searched for cycles as they come, and again on the
    # way out, which is much of the time of a small job.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    # satarc multiplies no large matrices, and OpenBLAS's threads spin for a while after numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if platform.libc_ver()[0] == "glibc":
        # Memory that is handed back at once must be faulted in again for the next array, page by page.
        for name, setting in _THRESHOLDS.items():
            if name not in os.environ:
                ctypes.CDLL(None).mallopt(*setting)
