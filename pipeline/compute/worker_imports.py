"""What the fork server imports, so that each of its workers starts with that done."""

import gc
from importlib import import_module

from satarc.pipeline.compute.tuning import tune_process

tune_process()
gc.disable()
# xarray imports dask.array with its first variable. Plug-ins are left to the workers, as they may start threads.
for name in ("satarc.pipeline.convert", "satarc.pipeline.compute.dask_workers", "dask.array", "numcodecs"):
    import_module(name)
import_module("satarc.pipeline.registry").built_in_readers()
gc.freeze()  # A collection would write to every object, and so give each worker its own copy of them.
gc.enable()
