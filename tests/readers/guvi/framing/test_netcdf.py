import io

import h5py
import numpy as np
import pytest

from satarc.readers.contract import BadInput
from satarc.readers.guvi.decode import join
from tests.readers.guvi.conversion import clock, convert, days, decode, only_dataset
from tests.readers.guvi.netcdf_bytes import binned, edited, l1b, netcdf, ramp, spectrograph

PIXELS = "NumScans NumAcrossTrackPixels NumAlongTrackPixels"


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize(("scan", "point"), [("disk", "pierce"), ("limb", "tangent")])
def test_legacy_level_1b_is_read_from_any_container(model, scan, point):
    data = l1b(scan, model=model)
    assert decode(data)[0].pieces[0].product == f"guvi-l1b-{scan}"
    radiance = only_dataset(data)["radiancedata"]
    np.testing.assert_array_equal(radiance, ramp(4, 6, 14, 5, start=100))
    assert clock(radiance)[-1] == "2002-04-17T01:00:45"
    assert radiance[f"{point}pointlatitude"].standard_name == "latitude"
    assert radiance["color_name"].values.tolist() == ["H_121.6", "O_130.4", "O_135.6", "LBH_short", "LBH_long"]


def test_legacy_quality_is_unsigned_and_switches_the_count_error_per_color():
    quality = np.zeros((4, 6, 14, 5), "i1")
    quality[0, 0, 0] = [0, 0x40, -128, -64, 0x20]
    pixel = only_dataset(l1b(more={"DQI": (f"{PIXELS} NumColors", quality)})).isel(
        time=0, numacrosstrackpixels=0, numalongtrackpixels=0
    )
    assert pixel["dqi"].values.tolist() == [0, 64, 128, 192, 32]
    np.testing.assert_allclose(pixel["counterror"], [0.1, np.nan, 0.3, np.nan, 0.5])
    np.testing.assert_allclose(pixel["radiance_per_count"], [np.nan, 2, np.nan, 4, np.nan])


def test_legacy_year_advances_when_the_day_drops():
    data = l1b(count=2, start="2004366235945", day=[366, 1], ms=[86_385_000, 0])
    assert [clock(day.dataset) for day in decode(data)[1]] == [["2004-12-31T23:59:45"], ["2005-01-01T00:00:00"]]


def test_orbit_number_comes_from_the_name_only_where_the_content_lacks_it():
    name = "GUVI_im_disk_v008r01_2002107_REV01929.L1B"
    assert only_dataset(l1b(), name)["orbit_number"] == 1929
    assert only_dataset(l1b(attrs={"Starting_Orbit_Number": 7}), name)["orbit_number"] == 7
    assert only_dataset(l1b())["orbit_number"].isnull()


def test_limb_file_that_says_level_1c_is_not_labelled_1b():
    assert decode(l1b("limb"), "GUVI_im_limb_v004r00_2002107_REV01929.L1C")[0].pieces[0].product == "guvi-l1c-limb"


def test_level_1c_orbits_of_different_widths_join_with_fill(tmp_path):
    def orbit(hour, width, zenith):
        grid = "NumPhiBins NumThetaBins"
        variables = {
            "DOY": ("NumPhiBins", np.int16([107, 107])),
            "TIME": ("NumPhiBins", np.int32([0, 3500]) + np.int32(hour * 3_600_000)),
            "GeographLat": (grid, ramp(2, width)),
            zenith: (grid, ramp(2, width)),
            "DataRegion": (grid, np.full((2, width), -128, "i1")),
            "RadianceData": (f"{grid} NumRectificationTypes NumColors", ramp(2, width, 2, 5)),
        }
        return netcdf({"STARTING_TIME": f"2002107{hour:02}0000"}, variables)

    convert(tmp_path, {"a": orbit(1, 119, "SZA"), "b": orbit(3, 130, "SolarZenithAngle")})
    [day] = days(tmp_path, "guvi-l1c-disk")
    for name in ("solarzenithangle", "dataregion"):
        assert day[name].count("numthetabins").values.tolist() == [119, 119, 130, 130]
    assert day["dataregion"].max() == 128
    assert day["rectification_name"].values.tolist() == ["rectified", "unrectified"]


def test_legacy_spectra_have_wavelengths_in_angstroms_and_no_day_of_their_own():
    variables = {
        "TIME": ("scan", np.int32([86_397_000, 0])),
        "PIXELLONGITUDE": ("scan pixel", np.full((2, 14), 350, "f4")),
        "PIXELSPECTRA": ("scan pixel bin", ramp(2, 14, 176)),
        "WAVELENGTHS": ("pixel bin", ramp(14, 176, start=1200)),
    }
    _, [_, second] = decode(netcdf({"STARTING_TIME": "2015354235957"}, variables))
    assert clock(second.dataset) == ["2015-12-21T00:00:00"]
    assert second.dataset["wavelengths"].units == "angstrom"
    assert (second.dataset["pixellongitude"] == -10).all()


def test_level_3_reads_fractional_days_a_sixtieth_second_and_huge_fills():
    variables = {
        "FRACTIONAL_DOY": ("length_default", [76.25, 76.5]),
        "ON2": ("length_default", np.float32([0.75, 1e21])),
        "ORBIT": ("length_default", np.int32([71_900, 71_904])),
        "SOLAR ZENITH ANGLE": ("length_default", np.float32([30, 40])),
        "ON2_GRID": ("y x", ramp(3, 4)),
    }
    dataset = only_dataset(netcdf({"STARTING_TIME": "2015076055960", "STOPPING_TIME": "2015076235959"}, variables))
    assert (clock(dataset), clock(dataset, "file_start")) == (
        ["2015-03-17T06:00:00", "2015-03-17T12:00:00"],
        ["2015-03-17T06:00:00"],
    )
    np.testing.assert_array_equal(dataset["on2"], [0.75, np.nan])
    assert (dataset["orbit"].dims, dataset["solar_zenith_angle"].dims) == (("time",), ("time",))
    assert dataset["on2_grid"].dims == ("file", "y", "x")


def test_each_imaging_grid_keeps_its_own_time_axis_and_pierce_points(tmp_path):
    def orbit(number, hour, auroral):
        lengths = {"DAY": ("Day", 4), "NIGHT": ("Night", 5), "DAY_AURORAL": ("DayAur", auroral)}
        grids = {grid: (dim, hour * 3600 + np.arange(n) * 60 / n) for grid, (dim, n) in lengths.items()}
        quality = {"DQI_DAY_AURORAL": ("nCrossDayAur nAlongDayAur", np.full((13, auroral), 2, "i2"))}
        return binned(number, f"2005179{hour:02}0000", f"2005179{hour:02}0100", grids, cross=13, more=quality)

    convert(tmp_path, {"a": orbit(19_200, 1, 3), "b": orbit(19_201, 3, 6)})
    [day] = days(tmp_path, "guvi-l1c2-imaging")
    assert [day.sizes[axis] for axis in ("time", "time_night", "time_day_auroral")] == [8, 10, 9]
    radiance = day["disk_intensity_day_auroral"]
    np.testing.assert_array_equal(radiance[:3], ramp(13, 3, 5).transpose(1, 0, 2))
    assert {name for name in radiance.coords if "latitude" in name} == {"piercepoint_day_latitude_auroral"}
    assert day["dqi_day_auroral"].flag_meanings.split()[1] == "south_atlantic_anomaly"


def test_quality_words_of_a_large_day_stay_integers(tmp_path, monkeypatch):
    monkeypatch.setattr(join, "_TILE_BYTES", 8000)
    quality = {"DQI_DAY": ("nCrossDay nAlongDay", np.full((130, 10), 2, "i2"))}
    convert(tmp_path, {"a": spectrograph(cross=130, more=quality)})
    [day] = days(tmp_path)
    assert day["dqi_day"].encoding["chunks"][0] < 10
    assert (day["dqi_day"] & 2).all()
    np.testing.assert_array_equal(day["disk_intensity_day"], ramp(130, 10, 5).transpose(1, 0, 2))


@pytest.mark.parametrize(("last_latitude", "flag"), [(-0.5, 1), (-25, 0)])
def test_short_imaging_grid_is_compressed_only_if_it_goes_right_round(last_latitude, flag):
    track = {"LATITUDE_DAY": ("nAlongDay", np.float32([0.5, 70, -70, last_latitude]))}
    grids = {"DAY": ("Day", 3600 + 1300 * np.arange(4))}
    dataset = only_dataset(binned(1, "2005179010000", "2005179023700", grids, cross=13, more=track))
    assert dataset["time_quality"].values.tolist() == [flag] * 4


def test_variable_length_strings_are_read_as_text():
    def add(file):
        file.attrs["OPERATOR"] = "né"
        file["NOTES"] = ["one", "two"]

    dataset = only_dataset(edited(spectrograph(), add))
    assert (dataset["operator"].item(), dataset["notes"].values.tolist()) == ("né", [["one", "two"]])


@pytest.mark.parametrize("seconds", [[86_390, 86_410], [86_390, 10]])
def test_seconds_of_the_day_may_count_on_past_midnight_or_start_again(seconds):
    data = binned(1, "2020366235940", "2021001000020", {"DAY": ("Day", seconds), "GAIM_DAY": ("GAIMDay", seconds)})
    times = [clock(day.dataset, "time_gaim_day") for day in decode(data)[1]]
    assert times == [["2020-12-31T23:59:50"], ["2021-01-01T00:00:10"]]


def test_epoch_overrules_the_seconds_of_the_day_unless_it_is_absurd():
    epoch = 62_167_219_200_000 + np.datetime64("2017-09-07T01:00:04", "ms").astype(float) + 6000 * np.arange(10)
    epoch[1] = 9.96921e36
    dataset = only_dataset(spectrograph(more={"TIME_EPOCH_DAY": ("nAlongDay", epoch)}))
    assert [time[-2:] for time in clock(dataset)[:3]] == ["04", "09", "16"]


def test_unknown_variables_are_carried_through_even_if_only_one_orbit_has_them(tmp_path):
    more = {
        "New Thing": ("nAlongDay", ramp(10, kind="i2"), {"UNITS": "furlongs", "coordinates": "x", "_FillValue": 3}),
        "SQUARE": ("side side", ramp(2, 2)),
        "PACKED": ("nAlongDay", ramp(10, kind="i2"), {"scale_factor": 0.5}),
        "LABEL": ("letters", np.array(list("ok "), "S1")),
        "ORBIT_SOURCE": ("", np.int32(5)),
    }
    later = binned(85_001, "2017250030000", "2017250030010", {"DAY": ("Day", [10_805])})
    assert convert(tmp_path, {"a": spectrograph(more=more), "b": later}).failed == []
    [day] = days(tmp_path)
    np.testing.assert_array_equal(day["new_thing"], [1, 2, np.nan, *range(4, 11), np.nan])
    assert (day["new_thing"].source_units, day["new_thing"].source_coordinates) == ("furlongs", "x")
    np.testing.assert_array_equal(day["square"], [[[1, 2], [3, 4]], np.full((2, 2), np.nan)])
    assert (day["packed"][2], day["label"].values.tolist(), day["orbit_origin"][0]) == (1.5, ["ok", ""], 5)


def test_corrupt_times_neither_make_a_far_day_nor_displace_a_good_record():
    ms = [3_600_000, 3_660_000, 3_630_000, 3_645_000, 3_660_000, 3_675_000]
    index, [decoded] = decode(l1b(count=6, day=[107, 107, 107, 107, 107, 300], ms=ms))
    np.testing.assert_array_equal(decoded.dataset["radiancedata"], ramp(6, 6, 14, 5, start=100)[[0, 2, 3, 4, 1]])
    assert decoded.dataset["time_quality"].values[-2:].tolist() == [0, 2 | 4]
    assert [item.reason for item in index.damage] == [
        "records 5 to 5 are left out: their time is not in the file's span"
    ]


@pytest.mark.parametrize("start", ["2012107010000", "2002097010000", "2x02107010000"])
def test_corrupt_starting_time_is_outvoted_by_the_stopping_time_and_the_name(start):
    data = l1b(start=start, attrs={"Stopping_Time": "2002107010100"})
    dataset = only_dataset(data, "GUVI_im_disk_v008r01_2002107_REV01929.L1B")
    assert clock(dataset)[0] == "2002-04-17T01:00:00"
    assert dataset["orbit_start"] > np.datetime64("2002-04-16")


def test_header_times_years_apart_are_refused_if_no_name_decides():
    with pytest.raises(BadInput, match=r"starts at 2012-04-16T01:00:00 but stops at 2002-04-17T01:01:00"):
        decode(l1b(start="2012107010000", attrs={"Stopping_Time": "2002107010100"}))


def test_cut_classic_file_keeps_its_whole_records():
    index, [decoded] = decode(l1b()[:-100])
    np.testing.assert_array_equal(decoded.dataset["radiancedata"], ramp(4, 6, 14, 5, start=100)[:3])
    assert "cut short" in index.damage[0].reason


def test_values_beyond_the_cut_are_missing_and_not_zero():
    variables = {"FRACTIONAL_DOY": ("n", [76.1, 76.2, 76.3]), "ON2": ("n", np.float32([1, 2, 3]))}
    data = netcdf({}, variables)
    data = data[: data.index(np.array([1, 2, 3], ">f4").tobytes()) + 6]
    np.testing.assert_array_equal(only_dataset(data, "ON2_2015_076m.ncdf")["on2"], [1, np.nan, np.nan])


def test_damaged_chunk_costs_one_variable_and_is_flagged():
    data = bytearray(spectrograph())
    with h5py.File(io.BytesIO(data)) as file:
        data[file["DISK_INTENSITY_DAY"].id.get_chunk_info(0).byte_offset + 9] ^= 0xFF
    _, [decoded] = decode(bytes(data))
    assert decoded.dataset["disk_intensity_day"].isnull().all()
    assert decoded.dataset["piercepoint_day_latitude"].notnull().all()
    assert set(decoded.dataset["time_quality"].values) == {8}
    assert "'disk_intensity_day' is lost" in decoded.damage[0][1].reason


@pytest.mark.parametrize("make", [l1b, spectrograph])
def test_trailing_zeros_are_filler(make):
    index, _ = decode(make() + bytes(5000))
    assert (index.filler, index.damage) == (5000, [])


def test_links_virtual_datasets_and_external_storage_are_never_followed(tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "raw"
    with h5py.File(other, "w") as file:
        file["values"] = np.arange(10.0)
    raw.write_bytes(bytes(80))

    def add(file):
        file["LINKED"], file["SOFT"] = h5py.ExternalLink(other, "values"), h5py.SoftLink("/LINKED")
        file.create_dataset("EXTERNAL", (10,), "f8", external=[(str(raw), 0, 80)])
        layout = h5py.VirtualLayout((10,), "f8")
        layout[:] = h5py.VirtualSource(str(other), "values", (10,))
        file.create_virtual_dataset("VIRTUAL", layout)

    index, [decoded] = decode(edited(spectrograph(), add))
    names = {"linked", "soft", "external", "virtual"}
    assert {item.reason.split("'")[1] for item in index.damage} == names
    assert not names & decoded.dataset.keys()


def test_variable_past_the_limit_is_refused_before_it_is_read():
    data = edited(spectrograph(), lambda file: file.create_dataset("HUGE", (10**6, 10**6), "f8", chunks=(10, 10)))
    with pytest.raises(BadInput, match=r"'huge' of shape \(1000000, 1000000\) passes the limit"):
        decode(data)


def test_variable_beyond_the_cut_of_a_netcdf_4_file_is_left_out_and_not_read_as_zeros():
    data = edited(spectrograph(), lambda file: file.create_dataset("LAST", data=np.full(5000, 7.0)))
    index, [decoded] = decode(data[: data.index(np.full(5000, 7.0).tobytes()) + 39_000])
    assert "last" not in decoded.dataset
    assert "'last' is left out: it lies beyond the cut" in [item.reason for item in index.damage]
