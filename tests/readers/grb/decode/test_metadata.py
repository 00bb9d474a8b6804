"""Metadata as variables and attributes of a store."""

import re

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.grb.sample import broadcast
from tests.outputs import open_only, stores
from tests.readers.grb.captures import TIME, capture, convert, scene


def test_awkward_names_in_metadata_become_safe_variables(tmp_path):
    odd = {name: ("", np.int32(7), {"coordinates": "nowhere", "a/b": 1}) for name in ("../up", "time", "received")}
    odd["wide"] = "x", np.arange(80, dtype=np.int16), {}
    out, _ = convert(
        tmp_path, capture([*scene()[:-1], broadcast.metadata(0x0CC, TIME, {"y": 60, "x": 80}, odd)]), format="both"
    )
    stored = open_only(out)
    assert [stored[name].item() for name in ("up", "time_in_metadata", "received_in_metadata")] == [7, 7, 7]


@settings(max_examples=25)
@given(st.data())
def test_metadata_with_any_value_converts_to_a_store_that_opens(tmp_path_factory, data):
    *rest, last = data.draw(
        st.sampled_from([scene(), list(broadcast.lightning(TIME)), list(broadcast.reports(0x430, TIME, 2))])
    )
    text = last.data
    for _ in range(6):
        value = data.draw(
            st.sampled_from(list(re.finditer(rb'(?<=value=")[^"]*|(?<=type=")[^"]*|(?<=shape=")[^"]*', text)))
        )
        word = data.draw(st.sampled_from([b"", b"0", b"-1", b"nan", b"1e300", b"1 2", b"char", b"x x", b"ulong"]))
        text = text[: value.start()] + word + text[value.end() :]
    out, _ = convert(
        tmp_path_factory.mktemp("odd"),
        capture([*rest, last._replace(data=text)]),
        derive="lonlat,brightness_temperature",
    )
    assert all(xr.open_zarr(store, chunks=None).variables for store in stores(out))
