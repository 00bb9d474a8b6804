"""Extracts as Parquet and CSV."""

import csv
import hashlib
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

from satarc.pipeline.commands.extract import columns
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import SECOND
from tests.outputs import open_only
from tests.readers.grb.captures import TIME, capture, convert


def _read(path):
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_track_has_the_decoded_values_in_any_number_of_batches(converted_sample, extract, monkeypatch, suffix):
    monkeypatch.setattr(columns, "BLOCK_BYTES", 50_000)
    out, span = converted_sample("sem2").out, slice("2021-04-09T23:58", "2021-04-10T00:01:59.999999")
    flags = "--product sem2 --platform noaa19 --since 2021-04-09T23:58 --until 2021-04-10T00:02"
    table = _read(extract(out, f"a{suffix}", flags))
    expected = xr.open_dataset(out, engine="satarc", product="sem2", platform="noaa19", time=span)
    assert extract.result["left_out"] == [name for name in sorted(expected) if expected[name].ndim > 1]
    assert list(pd.to_datetime(table.pop("time"))) == list(expected.indexes["time"].tz_localize("UTC"))
    assert (table.isna().any(axis=None), (table < 0).any(axis=None)) == (True, True)
    for name, values in table.items():
        np.testing.assert_allclose(values.astype(float), expected[name], rtol=1e-6, err_msg=name)


def test_variables_of_fewer_dimensions_repeat_for_each_row(converted_sample, extract, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_BYTES", 1000)
    out, names = converted_sample("grb").out, ["IB_data", "IB_time", "ECEF_X"]
    table = _read(extract(out, "a.parquet", f"--product mag --variables {','.join(names)}"))
    stored = open_only(out, "mag")
    expected = stored[names].to_dataframe(stored.IB_data.dims).reset_index()
    assert list(table) == list(expected)
    for name in "time", "IB_time":
        expected[name] = expected[name].dt.round("us").dt.as_unit("us").dt.tz_localize("UTC")
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def test_lightning_gives_flashes_unless_another_table_is_named(converted_sample, extract):
    out = converted_sample("grb").out
    flashes = _read(extract(out, "a.csv", "--product glm --bbox -93,28,-88.5,31"))
    stored = open_only(out, "glm")
    inside = (stored.flash_lon >= -93) & (stored.flash_lon <= -88.5) & (stored.flash_lat <= 31)
    assert 0 < len(flashes) < stored.sizes["flash"]
    assert sorted(flashes.flash_id) == sorted(stored.flash_id[inside].values)
    assert len(_read(extract(out, "b.csv", "--product glm --variables event_energy"))) == 216
    error = extract(out, "c.csv", "--product glm --variables event_energy,flash_area", status=2)
    assert "event_energy(event) and flash_area(flash) do not fit in one table" in error


def test_text_from_a_source_is_never_a_formula_in_csv_and_is_unchanged_in_parquet(tmp_path, extract):
    formulas, harmless = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1"], ['a "b",\n=1', "a;=1"]
    sent = [broadcast.info(TIME + n * SECOND, b"a.xml", text.encode()) for n, text in enumerate(formulas + harmless)]
    out, _ = convert(tmp_path, capture(sent))
    with extract(out, "a.csv", "--product grb-info").open(newline="") as file:
        assert [row["content"] for row in csv.DictReader(file)] == [f"'{text}" for text in formulas] + harmless
    assert '"a;=1"' in (tmp_path / "a.csv").read_text()
    assert list(_read(extract(out, "a.parquet", "--product grb-info")).content) == formulas + harmless


def test_tables_carry_units_and_provenance(converted_sample, extract, tmp_path):
    out, flags = converted_sample("grb").out, "--product glm --variables flash_energy"
    schema = pq.read_schema(extract(out, "a.parquet", flags))
    checksum = hashlib.sha256(extract(out, "a.csv", flags).read_bytes()).hexdigest()
    beside = json.loads((tmp_path / "a.csv.json").read_text())
    assert (schema.field("flash_energy").metadata[b"units"], beside["columns"]["flash_energy"]["units"]) == (b"J", "J")
    assert (beside["sha256"], beside["attributes"]["provenance"]) == (checksum, schema.metadata[b"provenance"].decode())
    assert json.loads(schema.metadata[b"provenance"])["stores"][0]["id"] == "glm_goes16_20240601T18"
