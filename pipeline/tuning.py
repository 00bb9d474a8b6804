"""Settings of the interpreter and the allocator, for the processes that are satarc's own: its command and workers."""

import atexit
import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # The imports make half a million lasting objects. By default they are searched for cycles as they come, and again
    # on the way out, which is a quarter of the time of a small job.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # Memory that is handed back at once must be faulted in again for the next array, page by page.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
