"""CF decoding of a joined dataset, with a shortcut for its time axes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from satarc.writers.cf import TIME_ATTRS

_NANOSECONDS = np.dtype("datetime64[ns]")
_FURTHEST = np.iinfo(np.int64).max // 1000
"""From 1970, in microseconds, of the times that nanoseconds can hold."""


def decode(joined: xr.Dataset, **decoders: Any) -> xr.Dataset:
    """Give what `xarray.decode_cf` gives. The time axes of `joined` are overwritten, so it cannot be used again."""
    if decoders.get("decode_times", True) is True:
        decoders["decode_times"] = _TimeAxesInPlace()
    return xr.decode_cf(joined, **decoders)


class _TimeAxesInPlace(xr.coders.CFDatetimeCoder):
    """xarray makes several copies of the times, which for years of records cost more than reading them does."""

    def decode(self, variable: xr.Variable, name: Hashable = None) -> xr.Variable:
        decoded = super().decode(variable, name)
        is_ours = variable.dtype == np.int64 and variable.attrs.get("units") == TIME_ATTRS["units"]
        if not (is_ours and variable.dims == (name,) and decoded.dtype == _NANOSECONDS):
            return decoded
        times = variable.to_numpy()
        if not -_FURTHEST <= times.min(initial=0) <= times.max(initial=0) <= _FURTHEST:
            return decoded
        times *= 1000
        return xr.Variable(decoded.dims, times.view(_NANOSECONDS), decoded.attrs, decoded.encoding, fastpath=True)
