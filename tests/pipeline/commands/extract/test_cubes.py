"""Extracts as Zarr and NetCDF."""

import json
import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr

from satarc.pipeline.commands.extract import subset
from satarc.readers.times import MINUTE
from tests.outputs import open_only, provenance, stores
from tests.readers.grb.captures import TIME, capture, convert, picture, scene

SEM2 = "--product sem2 --platform noaa19"


def _on_microseconds(dataset):
    times = {
        name: dataset[name].dt.round("us").variable for name in dataset.variables if dataset[name].dtype.kind == "M"
    }
    return dataset.assign(times)


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
@pytest.mark.parametrize(
    ("format", "product"),
    [("grb", "abi-meso1-c13"), ("grb", "glm"), ("grb", "mag"), ("rdr", "ceres-science"), ("guvi", "guvi-l1c-spect")],
)
def test_plain_xarray_finds_what_the_engine_gives(converted_sample, extract, format, product, suffix):
    out = converted_sample(format).out
    with xr.open_dataset(extract(out, f"a{suffix}", f"--product {product}")) as found:
        expected = xr.open_dataset(out, engine="satarc", product=product)
        xr.testing.assert_equal(_on_microseconds(found), _on_microseconds(expected))


def test_cube_is_long_in_time_and_is_written_in_less_memory_than_it_takes(tmp_path, extract, monkeypatch):
    out, _ = convert(tmp_path, capture([part for n in range(70) for part in scene(TIME + n * MINUTE, seed=n)]))
    monkeypatch.setattr(subset, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr("satarc.pipeline.commands.extract.cube.CHUNK_BYTES", 50_000)
    flags = "--product abi-meso1-c13 --variables Rad"
    extract(out, "warm.zarr", f"{flags} --until 2024-06-01T18:01")
    tracemalloc.start()
    path = extract(out, "a.zarr", flags)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    counts = xr.open_zarr(path, mask_and_scale=False).Rad
    np.testing.assert_array_equal(counts, [picture(n)[0] for n in range(70)])
    assert counts.encoding["chunks"] == (70, 15, 20)
    assert peak < counts.nbytes


def test_provenance_names_the_request_the_stores_and_each_records_source(converted_sample, extract):
    out = converted_sample("sem2").out
    found = xr.open_zarr(extract(out, "a.zarr", f"{SEM2} --since 2021-04-10 --variables alt,source"))
    document, store = json.loads(found.provenance), sorted(out.glob("sem2/noaa19/*/*.zarr"))[-1]
    assert (document["extract"]["since"], document["extract"]["until"]) == ("2021-04-10T00:00:00.000000Z", None)
    assert {"id": store.stem, "digest": provenance(store)["digest"]} in document["stores"]
    own = provenance(store)["sources"][int(xr.open_zarr(store).source[0])]
    assert document["sources"][int(found.source[0])] == own
    assert "satarc_format" not in found.attrs


def test_until_is_exclusive_and_since_is_not(converted_sample, extract):
    flags = "--product abi-meso1-c13 --variables dqf --since 2024-06-01T18:00:20 --until 2024-06-01T18:01:20"
    found = xr.open_zarr(extract(converted_sample("grb").out, "a.zarr", flags))
    assert found.time.values.astype("M8[s]").astype(str).tolist() == ["2024-06-01T18:00:20"]
    assert set(found.data_vars) == {"DQF", "goes_imager_projection"}


def test_cdo_reads_the_times_and_values_of_a_track(converted_sample, extract, tool):
    out = converted_sample("sem2").out
    path = extract(out, "a.nc", f"{SEM2} --since 2021-04-09T23:59:50 --until 2021-04-10T00:00:10")
    stored = xr.concat([xr.open_zarr(day).lat for day in sorted(out.glob("sem2/noaa19/*/*.zarr"))], "time")
    stored = stored.sel(time=slice("2021-04-09T23:59:50", "2021-04-10T00:00:09.999999"))
    times = np.array(tool("cdo", "-s", "showtimestamp", path).split(), "M8[us]")
    assert len(times) == 10
    assert (abs(times - stored.time.values) < np.timedelta64(1, "s")).all()
    np.testing.assert_allclose(
        np.array(tool("cdo", "-s", "outputf,%.5f", "-selname,lat", path).split(), float), stored, atol=1e-4
    )


def test_cdo_reads_scenes_at_their_start_and_unpacks_them(converted_sample, extract, tool):
    out = converted_sample("grb").out
    path = extract(out, "a.nc", "--product abi-meso1-c13")
    assert tool("cdo", "-s", "showtimestamp", path).split() == ["2024-06-01T18:00:20", "2024-06-01T18:01:20"]
    highest = tool("cdo", "-s", "outputf,%.4f", "-fldmax", "-selname,Rad", path).split()
    np.testing.assert_allclose(np.array(highest, float), open_only(out, "abi-meso1-c13").Rad.max(["y", "x"]), 1e-5)


def test_ncrcat_joins_the_extracts_of_two_days(converted_sample, extract, tool, tmp_path):
    out, flags = converted_sample("sem2").out, f"{SEM2} --variables sem_words"
    ends = "2021-04-09T23:59", "2021-04-10", "2021-04-10T00:01"
    first, second, both = (
        extract(out, f"{a}{b}.nc", f"{flags} --since {ends[a]} --until {ends[b]}") for a, b in ((0, 1), (1, 2), (0, 2))
    )
    tool("ncrcat", first, second, tmp_path / "joined.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "joined.nc"), xr.load_dataset(both))


def test_id_that_equals_netcdfs_default_fill_is_not_masked(converted_sample, extract):
    out = converted_sample("grb").out
    with netCDF4.Dataset(extract(out, "a.nc", "--product glm --variables flash_id")) as file:
        assert 65535 in file["flash_id"][:].compressed()


def test_output_of_netcdf_stores_gives_the_same_values(converted_sample, extract):
    out = converted_sample("grb").out
    [zarr], [netcdf] = stores(out, "glm"), stores(out, "glm", ".nc")
    one, other = (extract(store, f"{n}.zarr", "--product glm") for n, store in enumerate([zarr, netcdf]))
    xr.testing.assert_equal(xr.open_zarr(one), xr.open_zarr(other))
