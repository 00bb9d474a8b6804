import gzip
import hashlib
import json
import re

import netCDF4
import numpy as np
import pytest
import xarray as xr
from cf_units import Unit

import satarc
from satarc.readers.contract import BadInput
from tests.outputs import array_digests, stores
from tests.readers.guvi.conversion import clock, convert, days, decode, joined
from tests.readers.guvi.netcdf_bytes import netcdf, with_damaged_chunk

pytestmark = pytest.mark.reference

MILLISECOND = np.timedelta64(1, "ms")
CDF_EPOCH_OF_1970 = 62_167_219_200_000


@pytest.fixture(scope="module")
def converted(reference, tmp_path_factory):
    out = tmp_path_factory.mktemp("guvi")
    return out, satarc.convert(reference / "guvi" / "data", out, workers=1)


@pytest.fixture(scope="module")
def orbits(reference, converted):
    """Each real file's expectations, with its own records from the day that it went into."""
    datasets = [xr.open_zarr(store, chunks=None).load() for store in stores(converted[0])]
    found = []
    for path in sorted((reference / "guvi" / "expected").glob("TIMED_GUVI*.json")):
        expected = json.loads(path.read_text())
        [day] = [day for day in datasets if expected["file"] in day["filename"].values]
        source = day["orbit_source"].values[day["filename"].values == expected["file"]]
        own = {dim: day[f"{dim}_source"].values == source for dim in day.dims if f"{dim}_source" in day}
        found.append((expected, day.isel(own)))
    assert len(found) == 10
    return found


def real_file(reference, pattern):
    [path] = (reference / "guvi" / "data").glob(pattern)
    return path


def contents(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        variables = {name: (" ".join(v.dimensions), v[:], v.__dict__) for name, v in file.variables.items()}
        return file.__dict__, variables


def test_every_stored_value_is_kept(orbits):
    for expected, orbit in orbits:
        for name, facts in expected["variables"].items():
            is_seconds = name.startswith("TIME_") and "EPOCH" not in name
            values = orbit[name.lower() + "_stored" * is_seconds].values
            assert values.dtype == facts["dtype"], name
            assert np.isnan(values).sum() == facts.get("n_nan", 0) + facts.get("n_default_fill", 0), name
            if "LONGITUDE" in name:
                assert np.abs(values).max() <= 180
                values = values % np.float32(360)
            gap = 9.969209968386869e36 if facts.get("n_default_fill") else 0
            stored = np.where(np.isnan(values), gap, values).astype(facts["dtype"])
            assert hashlib.sha256(stored.tobytes()).hexdigest() == facts["sha256_le"], name


def test_times_and_all_six_channels_agree_with_pysatnasa(orbits):
    for expected, orbit in orbits:
        peer = expected["pysatNASA"]
        assert orbit.sizes["time"] == peer["n_time"]
        for sample in peer["samples"]:
            record = orbit.isel(time=sample["index"], time_night=sample["index"])
            for axis in ("time", "time_night"):
                assert abs(record[axis] - np.datetime64(sample["time"])) < MILLISECOND
            for name in ("DISK_INTENSITY_DAY", "DISK_INTENSITY_NIGHT"):
                assert record[name.lower()].values.tolist() == sample[name]
        if ends := peer.get("time_gaim_day_first_last"):
            assert (abs(orbit["time_gaim_day"][[0, -1]] - np.array(ends, "datetime64[us]")) < MILLISECOND).all()
        epoch = (orbit["time_epoch_day"].values - CDF_EPOCH_OF_1970).astype("datetime64[ms]")
        assert (abs(orbit["time"] - epoch) <= MILLISECOND).all()


def test_compressed_orbits_are_flagged_on_every_grid_and_named_and_the_others_are_not(orbits, converted):
    for expected, orbit in orbits:
        assert orbit["time_shortfall"].item() == pytest.approx(expected["time_axis"]["shortfall_s"], abs=0.1)
        flags = np.concatenate([orbit[name] for name in orbit if name.endswith("_quality")])
        assert set(flags) == {orbit["orbit_number"].item() in (85_367, 85_369, 106_167)}
    assert {notice.message.split()[1] for notice in converted[1].warnings} == {"85367", "85369", "106167"}


def test_two_resolutions_are_separate_products_and_ssusi_is_skipped(converted):
    out, summary = converted
    assert (len(stores(out, "guvi-l1c-spect")), len(stores(out, "guvi-l1c2-spect")), len(stores(out))) == (2, 3, 5)
    assert [notice.message[:17] for notice in summary.skipped if "dmsp" in notice.subject] == ["a DMSP SSUSI file"]
    assert (summary.failed, summary.damage) == ([], [])


def test_radiances_are_in_rayleighs_at_the_pierce_points(orbits):
    radiance = orbits[0][1]["disk_intensity_gaim_night"]
    assert Unit(radiance.units).convert(1, "cm-2 s-1") == pytest.approx(1e6)
    places = {name for name in radiance.coords if "itude" in name}
    assert places == {"piercepoint_gaim_night_latitude", "piercepoint_gaim_night_longitude"}
    assert radiance["color_name"].values[-1] == "unidentified"
    assert orbits[0][1]["piercepoint_night_azimuth"].dims == ("time_night",)


def test_header_survives_per_orbit_but_its_junk_is_not_published_as_indices(orbits):
    for expected, orbit in orbits:
        stated = expected["global_attributes"]
        assert orbit["f10_7_daily"].item() == pytest.approx(float(stated["F10_7_DAILY"]))
        assert (orbit["origin"].item(), orbit["nodal_day"].item()) == (stated["SOURCE"], stated["NODAL_DAY"])
        assert not {"f10_7_81_day", "kp_3_hour", "kp_daily"} & orbit.keys()
        assert "F10_7_81_DAY=350000." in orbit["invalid_attributes"].item()


def test_gzipped_renamed_and_lower_cased_copies_give_the_same_arrays(reference, tmp_path):
    path = real_file(reference, "*106167*")
    attrs, variables = contents(path)
    lowered = netcdf(
        {name.lower(): value for name, value in attrs.items()},
        {name.lower(): (dims.lower(), *rest) for name, (dims, *rest) in variables.items()},
    )
    data = path.read_bytes()
    copies = [(path.name, data), ("x.gz", gzip.compress(data)), (path.name.lower(), lowered)]
    for number, (name, content) in enumerate(copies):
        convert(tmp_path / str(number), {name: content})
    first, *others = (array_digests(tmp_path / str(number) / "out") for number in range(3))
    assert len(first) > 111
    assert others == [first, first]


def test_cut_file_keeps_the_variables_before_the_cut(reference):
    data = real_file(reference, "*L1C-disk*85367*").read_bytes()
    (index, [cut]), (_, [whole]) = decode(data[:-100_000]), decode(data)
    assert 0 < len(whole.dataset.keys() - cut.dataset.keys()) < 10
    assert cut.dataset.equals(whole.dataset[list(cut.dataset)])
    assert any("cut short" in item.reason for item in index.damage)


def test_aurora_maps_laid_out_as_ssusis_are_dated_by_the_header_and_keep_zero_flags(reference, tmp_path):
    attrs, variables = contents(real_file(reference, "dmsp*"))
    summary = convert(tmp_path, {"stand-in": netcdf(attrs | {"MISSION": "TIMED"}, variables)})
    [day] = days(tmp_path, "guvi-l2b-aurora")
    assert day["time"].values == np.datetime64("2011-08-06T23:31:28.5")
    warnings = " ".join(notice.message for notice in summary.warnings)
    assert all(text in warnings for text in ("2011-08-07T18:15:33", "says SSUSI", "minus the magnetic local time"))
    flux, hours = variables["ENERGY_FLUX_NORTH_MAP"][1], variables["UT_N"][1]
    np.testing.assert_array_equal(day["energy_flux_north_map"][0], np.where(hours == 0, np.nan, flux))
    assert day["energy_flux_north_map"].mean() == pytest.approx(0.13, abs=0.005)
    assert day["electron_flux_north_boundary_map"].count() == (hours != 0).sum() - 315
    assert day["south_geomagnetic_latitude"].isnull().all()
    assert "swapped" in day["disk_dqi_north"].comment
    for name in ("PROTON_FLAG_NORTH", "DISK_DQI_SOUTH", "MLT_GRID_MAP", "NORTH_GEOMAGNETIC_LATITUDE"):
        np.testing.assert_array_equal(day[name.lower()][0], variables[name][1])


@pytest.mark.parametrize("kind", ["L1B_disk", "L1B_limb", "L1C_disk"])
def test_every_variable_of_the_legacy_structures_is_described(kind, reference):
    text = (reference / "guvi" / "built" / f"legacy_{kind}.cdl").read_text()
    sizes = {name: 2 if size == "UNLIMITED" else int(size) for name, size in re.findall(r"(Num\w+) = (\w+)", text)}
    kinds = {"byte": "i1", "short": "i2", "int": "i4", "float": "f4"}
    variables = {
        name: (dims.replace(",", ""), np.full([sizes[dim] for dim in dims.split(", ")], 107, kinds[stored]))
        for stored, name, dims in re.findall(r"^  (\w+) (\w+)\((.*?)\)", text, re.MULTILINE)
    }
    variables["Time"][1][1] += 15_000
    index, [decoded] = decode(netcdf(dict(re.findall(r':(\w+) = "(\d+)"', text)), variables))
    assert index.pieces[0].product == f"guvi-{kind.lower().replace('_', '-')}"
    for name in variables.keys() - {"Time"}:
        assert decoded.dataset[name.lower()].long_name != name.lower()
        assert decoded.dataset[name.lower()].shape == variables[name][1].shape


def case(reference, name):
    return [path.read_bytes() for path in sorted((reference.parent / "cases" / "guvi" / name).iterdir())]


def test_eight_rows_with_two_times_stay_eight(reference):
    assert joined(*case(reference, "equal-times")).dataset.sizes["time"] == 8


def test_orbits_more_than_twelve_hours_apart_get_their_own_dates(reference):
    times = [time for day in decode(*case(reference, "long-gap"))[1] for time in clock(day.dataset)]
    assert times[::3] == ["2004-04-01T10:00:00", "2004-04-02T00:00:00", "2004-04-02T13:00:00"]


def test_boundaries_of_463_points_are_refused(reference):
    with pytest.raises(BadInput, match="per-file tables are shorter"):
        decode(*case(reference, "boundary-463"))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("name", "from_the_part"), [("part-orbit-rebinned", 0), ("part-orbit-revised", 198)])
def test_part_of_a_real_orbit_beside_the_whole_leaves_408_bins(reference, name, from_the_part, order):
    dataset = joined(*case(reference, name)[::order]).dataset
    assert [dataset.sizes[axis] for axis in ("time", "time_night", "time_gaim_day")] == [408, 408, 136]
    assert (dataset["time_source"] == (order == 1)).sum() == from_the_part


@pytest.mark.parametrize("order", [1, -1])
def test_real_orbit_beats_its_copy_with_one_flipped_byte(reference, order):
    path = real_file(reference, "*L1C-2*85368*")
    copies = [path.read_bytes(), with_damaged_chunk(path.read_bytes(), "DISK_INTENSITY_DAY")]
    radiance = joined(*copies[::order]).dataset["disk_intensity_day"]
    np.testing.assert_array_equal(radiance, contents(path)[1]["DISK_INTENSITY_DAY"][1])
