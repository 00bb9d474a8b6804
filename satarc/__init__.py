"""Turn archives of raw satellite files into CF Zarr and NetCDF, with provenance, reproducibly.

The names here are public; `docs/python.md` lists the whole public surface. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from satarc.flows.api import convert
    from satarc.pipeline.errors import SatarcError, UsageError
    from satarc.pipeline.summary import Notice, Summary

__all__ = ["Notice", "SatarcError", "Summary", "UsageError", "convert"]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "convert": "flows.api",
    "SatarcError": "pipeline.errors",
    "UsageError": "pipeline.errors",
    "Notice": "pipeline.summary",
    "Summary": "pipeline.summary",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'satarc' has no attribute {name!r}")
        return getattr(import_module(f"satarc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
