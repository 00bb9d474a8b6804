"""Starting local workers as copies of one process that has done the imports, rather than each from nothing.

The imports take a worker two seconds. The driver itself cannot be copied, as it has threads, locks and an open catalog,
so multiprocessing's fork server is used. A process has only one of those, with the environment of its first use. So
this is for satarc's own command, and not for a program that calls satarc.
"""

import atexit
import os
import sys
import tempfile
from multiprocessing import active_children, forkserver

from satarc.pipeline.compute import tuning

_LONGEST_TEMPORARY_FOLDER = 70
"""The server listens on a socket in that folder, and a socket's whole path may have 107 bytes."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
"""dask sets these for its workers, but too late for a server that imports numpy."""


def start_server() -> dict[str, str]:
    """Start the server if this process can use one, and return the settings that have dask use it."""
    has_room = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY_FOLDER
    if not (tuning.is_tuned() and sys.platform == "linux" and has_room):
        return {}
    # The server must find the driver's modules, and none in the current folder.
    environment = _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    before = {name: os.environ[name] for name in environment if name in os.environ}
    os.environ.update(environment)
    try:
        forkserver.set_forkserver_preload([f"{__package__}.worker_imports"])
        forkserver.ensure_running()
    finally:
        for name in environment:
            del os.environ[name]
        os.environ.update(before)
    atexit.unregister(_wait_for_server)
    atexit.register(_wait_for_server)
    return {"distributed.worker.multiprocessing-method": "forkserver"}


def _wait_for_server() -> None:
    """The server would end by itself, but the workers' time would then be missing from what `time` reports."""
    server = getattr(forkserver, "_forkserver", None)
    if (stop := getattr(server, "_stop", None)) and not active_children():
        stop()
