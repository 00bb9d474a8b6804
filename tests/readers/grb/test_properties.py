"""After any small damage, every value is that of the clean recording, or is missing and said to be."""

from functools import cache
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.outputs import stores
from tests.readers.grb.captures import SHAPE, convert, damage_kinds, damaged, forms, mixed, wrapped

# The variable that identifies a record along each dimension.
KEYS = {"time": "time", "event": "event_id", "group": "group_id", "flash": "flash_id", "product": "product_start"}
BOOKKEEPING = ("source", "_index", "completeness", "received", "has_metadata")


def converted(data):
    with TemporaryDirectory() as folder:
        out, summary = convert(folder, data, platform="goes16")
        found = {store.stem: xr.open_zarr(store, chunks=None, decode_cf=False).load() for store in stores(out)}
    return found, summary


@cache
def clean():
    return converted(wrapped(mixed()))[0]


def is_missing(variable):
    if variable.dtype.kind in "OT":
        return variable.values == ""
    return variable.isnull().values | (variable.values == variable.attrs.get("_FillValue"))


@settings(max_examples=25)
@given(
    forms, st.lists(st.tuples(damage_kinds, st.integers(3000, 55_000), st.integers(1, 3000)), min_size=1, max_size=3)
)
def test_every_value_of_a_damaged_recording_is_right_or_missing(form, changes):
    data = wrapped(mixed(), form)
    for kind, at, size in changes:
        data = damaged(data, kind, min(at, len(data) - 1), size)
    found, summary = converted(data)
    for name, store in found.items():
        right = clean()[name.removesuffix("_counts")]
        if "Rad" in store:
            # Without its metadata a scene has the sector's nominal size, and its pixels are numbered.
            store = store.isel(y=slice(SHAPE[0]), x=slice(SHAPE[1]))
            store = store if store.has_metadata.all() else store.drop_vars(["y", "x"])
        for dim in KEYS.keys() & store.dims:
            rows = [right[KEYS[dim]].values.tolist().index(key) for key in store[KEYS[dim]].values.tolist()]
            right = right.isel({dim: rows})
        for key, variable in store.variables.items():
            if not key.endswith(BOOKKEEPING):
                wanted = right.variables[key]
                is_right = (variable.values == wanted.values) | (is_missing(variable) & is_missing(wanted))
                assert np.all(is_right | is_missing(variable)), (name, key)
                assert np.all(is_right) or summary.damage or summary.warnings or (store.completeness < 1).any()
