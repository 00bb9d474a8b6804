"""The kinds of variable and CF attribute that every format needs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from satarc.readers.times import as_datetime

LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
INDEXES = "indexes_dimension"
"""The attribute of a variable that holds positions along another dimension, or -1, so that joins can renumber it."""
COMPLETENESS = "completeness"
"""The name of the variable, if there is one, that gives the share of each scene that came."""
RECEIVED = "received"
"""The name of the image, if there is one, that is 1 where a pixel came. Otherwise the fill of the counts tells."""
HAS_METADATA = "has_metadata"
"""The name of the variable, if there is one, that is 0 for a scene whose calibration and navigation never came."""
SECTOR = "sector"
"""The global attribute, if there is one, that names the routine area that a store's images cover."""


def flag_masks(meanings: Mapping[int, str]) -> dict[str, Any]:
    """Describe independent bits. The writer gives the masks the variable's type."""
    return {"flag_masks": list(meanings), "flag_meanings": " ".join(meanings.values())}


def flag_values(meanings: Mapping[int, str]) -> dict[str, Any]:
    """Describe states that exclude each other."""
    return {"flag_values": list(meanings), "flag_meanings": " ".join(meanings.values())}


def time_variable(dims: str | Sequence[str], instants: ArrayLike, long_name: str) -> xr.Variable:
    return xr.Variable(dims, as_datetime(instants), {"standard_name": "time", "long_name": long_name})


def pixel_axis(dim: str, numbers: ArrayLike, long_name: str) -> xr.Variable:
    """Number the rows (`y`) or columns (`x`) of an image that has no projection.

    cf-xarray finds the axis by `cartesian_axis`. With `axis`, compliance-checker would take the numbers for degrees.
    """
    return xr.Variable(dim, np.asarray(numbers), {"long_name": long_name, "units": "1", "cartesian_axis": dim.upper()})


def source_variable(dims: str | Sequence[str], numbers: ArrayLike) -> xr.Variable:
    """Hold the values of `Partition.source_number`. Name it `source`, or `<dimension>_source` if there are several."""
    long_name = "source file, as its position in the list of sources in the provenance attribute"
    return xr.Variable(dims, np.asarray(numbers, np.int32), {"long_name": long_name})


def is_source(name: str) -> bool:
    return name == "source" or name.endswith("_source")


def tiled(sizes: Mapping[str, int], dtype: DTypeLike, chunks: Sequence[int], attrs: Mapping[str, Any]) -> xr.Variable:
    """Declare a variable whose values come from tiles. It takes no memory, and is fill wherever no tile gives any.

    Without `chunks`, the writer chooses them.
    """
    fill = np.array(attrs.get("_FillValue", {"f": np.nan, "O": ""}.get(np.dtype(dtype).kind, 0)), dtype)
    values = np.broadcast_to(fill, tuple(sizes.values()))
    return xr.Variable(tuple(sizes), values, dict(attrs), {"chunks": tuple(chunks), "tiled": True})


def safe_name(text: str) -> str:
    """Turn a name found in a source into one that CF allows and that can be part of a path."""
    name = re.sub(r"[^A-Za-z0-9_]+", "_", text).strip("_")[:120]
    return name if name[:1].isalpha() else f"v_{name}"
