"""CERES scans: their bits, their settings, their footprints and the diaries that those need."""

import struct

import numpy as np
import pytest
from pyorbital.astronomy import sun_zenith_angle
from pyproj import Geod, Transformer

import satarc
from satarc.readers.rdr.decode import ceres
from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from tests.outputs import provenance, published_bytes, stores
from tests.readers.rdr.archives import NOON, SCAN, SECOND, Run, diary, packet, patched, record_words, scans, time_code

MIDNIGHT = NOON + 12 * 3600 * SECOND
NIGHT = NOON + 5400 * SECOND
NAMES = ["analog_counts", "shortwave_counts", "longwave_counts", "total_counts", "elevation", "azimuth"]


def convert(folder, packets, start=NOON, **options):
    files = {"scans": packets, "diary": diary(20 + 7 * len(packets), start - 10 * SECOND)}
    return Run(folder, files, platform="noaa20", products="ceres-science", options={"rdr": options})


@pytest.fixture(scope="module")
def located(tmp_path_factory):
    return convert(tmp_path_factory.mktemp("located"), scans(5)).open().load()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0x234, 0x781, 0xC56, 0x9AB, 100, 200]),
        ({"bit_order": "msb_first"}, [0x123, 0x456, 0x789, 0xABC, 100, 200]),
        ({"channel_order": ["total", "shortwave", "longwave"]}, [0x234, 0xC56, 0x9AB, 0x781, 100, 200]),
        ({"angle_order": "azimuth_first"}, [0x234, 0x781, 0xC56, 0x9AB, 200, 100]),
    ],
)
def test_record_is_unpacked_as_the_settings_say_and_provenance_records_them(tmp_path, options, expected):
    record = struct.pack(">5H", 0x1234, 0x5678, 0x9ABC, 100, 200)
    body = struct.pack(">5H", *range(5)) + 660 * record + struct.pack(">185H", *range(185))
    run = Run(tmp_path, {"a": packet(149, 0, body, time_code("2021-04-09", 0))}, options={"rdr": options})
    dataset = run.open(mask_and_scale=False)
    assert [dataset[name].values[0, 659] for name in NAMES] == expected
    assert dataset["identification_words"].values.tolist() == [list(range(5))]
    assert dataset["status_words"].values.tolist() == [list(range(185))]
    assert options.items() <= run.provenance()["settings"]["options"]["rdr"].items()


def test_channel_named_twice_is_refused(tmp_path):
    with pytest.raises(satarc.UsageError, match="once"):
        satarc.convert(tmp_path, tmp_path / "out", options={"rdr": {"channel_order": ["total"] * 3}})


def test_packet_time_marks_the_last_sample_unless_set_to_the_first(tmp_path, located):
    noon = np.datetime64("2021-04-09T12:00")
    assert list(located["sample_time"].values[0, [0, 659]]) == [noon - np.timedelta64(6590, "ms"), noon]
    first = convert(tmp_path, scans(5), packet_time_sample="first").open()
    assert first["sample_time"].values[0, 0] == first["time"].values[0] == noon
    moved = Geod(ellps="WGS84").inv(
        *(data[name].values[0, 167] for data in (located, first) for name in ("lon", "lat"))
    )
    assert 43_000 < moved[2] < 45_000


def test_zenith_angles_agree_with_other_tools(located):
    seen = located["lat"].notnull().values
    lon, lat, time = (located[name].values[seen] for name in ("lon", "lat", "sample_time"))
    lon, lat = lon.astype(float), lat.astype(float)
    np.testing.assert_allclose(located["solar_zenith"].values[seen], sun_zenith_angle(time, lon, lat), atol=0.02)
    positions = diary(60)[:, 23:35].copy().view(">f4")
    seconds = (time - np.datetime64("2021-04-09T11:59:50.024")) / np.timedelta64(1, "s")
    satellite = np.array([np.interp(seconds, np.arange(60), axis) for axis in positions.T])
    to_xyz = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    ground, above = (np.array(to_xyz(lat, lon, np.full(len(lat), height))) for height in (0.0, 1.0))
    cosine = ((satellite - ground) * (above - ground)).sum(axis=0) / np.linalg.norm(satellite - ground, axis=0)
    np.testing.assert_allclose(located["view_zenith"].values[seen], np.degrees(np.arccos(cosine)), atol=0.01)


def test_space_and_the_calibration_source_have_no_footprint(located):
    seen = located["lat"].notnull().values
    assert seen[:, 75:260].all()
    assert seen[:, 405:590].all()
    assert not seen[:, np.r_[:60, 275:390, 605:660]].any()


@pytest.mark.parametrize(("sense", "ahead"), [("right_handed", False), ("left_handed", True)])
def test_azimuth_of_270_scans_along_the_track_in_the_set_sense(tmp_path, located, sense, ahead):
    packets = scans(5)
    record_words(packets)[..., 4] = round(270 / 0.0054932)
    run = convert(tmp_path, packets, azimuth_sense=sense)
    lon, lat, geod = located["lon"].values, located["lat"].values, Geod(ellps="WGS84")
    heading = geod.inv(lon[0, 167], lat[0, 167], lon[4, 167], lat[4, 167])[0]
    bearing = geod.inv(lon[0, 167], lat[0, 167], run.open()["lon"].values[0, 100], run.open()["lat"].values[0, 100])[0]
    assert np.cos(np.radians(bearing - heading)) == pytest.approx(1 if ahead else -1, abs=0.01)
    assert "100% of the scans checked are not cross-track" in run.warnings


def test_lag_moves_the_footprints_by_as_many_samples(tmp_path):
    none, some = (convert(tmp_path / str(lag), scans(2), elevation_lag=lag).open() for lag in (0, 0.03))
    np.testing.assert_allclose(some["view_zenith"][:, 103:233], none["view_zenith"][:, 100:230], atol=0.01)


@pytest.mark.parametrize("fault", ["missing", "nan", "jump", "quaternion"])
def test_one_missing_or_absurd_diary_record_leaves_two_seconds_without_a_position(tmp_path, located, fault):
    packets = diary(55)
    if fault == "missing":
        packets = np.delete(packets, 12, axis=0)
    elif fault == "quaternion":
        packets[12, 55:71] = 0
    else:
        packets[12, 23:27].view(">f4")[0] += np.nan if fault == "nan" else 5000
    run = Run(tmp_path, {"scans": scans(5), "diary": packets}, platform="noaa20")
    dataset = run.open()
    seconds = (dataset["sample_time"].values - np.datetime64("2021-04-09T12:00:02")) / np.timedelta64(1, "s")
    assert np.isnan(dataset["lat"].values[abs(seconds) < 0.9]).all()
    assert located["lat"].notnull().values[abs(seconds) < 0.9].sum() > 100
    np.testing.assert_array_equal(dataset["lat"].values[abs(seconds) > 1.1], located["lat"].values[abs(seconds) > 1.1])
    assert dataset["diary_gap"].values.tolist() == [0, 1, 0, 0, 0]
    assert "1 of 5 scans lack footprints" in run.warnings


def test_late_diary_rebuilds_the_scans_as_if_it_had_come_with_them(tmp_path):
    settings = {"platform": "noaa20", "products": "ceres-science"}
    early = Run(tmp_path / "late", {"scans": scans(5)}, **settings)
    assert early.open()["lat"].isnull().all()
    assert "add the diary" in early.warnings
    (tmp_path / "diary").write_bytes(diary(55).tobytes())
    [rebuilt] = satarc.convert(tmp_path / "diary", early.out, **settings).written
    assert rebuilt.message == "new source diary"
    assert published_bytes(early.out) == published_bytes(convert(tmp_path / "together", scans(5)).out)


def test_diary_of_the_day_before_locates_the_first_scan(tmp_path):
    files = {"scans": scans(3, MIDNIGHT + SECOND), "today": diary(30, MIDNIGHT)}
    assert Run(tmp_path, files, platform="noaa20").open()["diary_gap"].values.tolist() == [1, 0, 0]
    run = Run(tmp_path, {"yesterday": diary(30, MIDNIGHT - 30 * SECOND)}, platform="noaa20")
    assert run.open()["lat"].notnull().values[:, 167].all()


def test_diary_that_no_scan_needs_changes_nothing(tmp_path):
    data = scans(3).tobytes() + scans(3, NOON + 100 * SCAN).tobytes()
    Run(tmp_path, {"scans": data}, platform="noaa20")
    other = diary(30)
    other[:, 14] = 157
    files = {"before": diary(20, NOON - 30 * SECOND), "between": diary(30, NOON + 50 * SCAN), "snpp": other}
    run = Run(tmp_path, files, platform="noaa20")
    assert [notice.subject.partition("/")[0] for notice in run.summary.written] == ["jpss-diary"] * 2
    assert [source["name"] for source in run.provenance()["sources"]] == ["scans"]


def test_changed_setting_rebuilds_the_scans_alone(tmp_path):
    Run(tmp_path, {"a": scans(2).tobytes() + diary(30).tobytes()})
    [store] = Run(tmp_path, {}, options={"rdr": {"packet_time_sample": "first"}}).summary.written
    assert store.subject.startswith("ceres-science")


def test_tiles_change_no_value(tmp_path, located, monkeypatch):
    monkeypatch.setattr(ceres, "SCANS_PER_TILE", 2)
    dataset = convert(tmp_path, scans(5)).open()
    assert dataset["lat"].encoding["chunks"] == (2, 660)
    for name in [*NAMES, "lat", "lon", "solar_zenith", "sample_time", "status_words"]:
        np.testing.assert_array_equal(dataset[name], located[name])


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, None),
        ({"bit_order": "msb_first"}, 'it is flat with bit_order = "lsb_first"'),
        ({"angle_order": "azimuth_first"}, "contradicts the rdr option angle_order"),
        ({"channel_order": ["longwave", "shortwave", "total"]}, "check the rdr option channel_order"),
    ],
)
def test_self_checks_name_the_setting_that_the_data_contradicts(tmp_path, options, warning):
    run = convert(tmp_path, scans(5, NIGHT), NIGHT, **options)
    assert warning in run.warnings if warning else run.warnings == ""
    assert warning or run.open()["solar_zenith"].min() > 110


@pytest.mark.parametrize(("seed", "warning"), [(None, "never sweeps"), (1, "jumps from sample to sample")])
def test_self_checks_notice_an_elevation_that_is_no_scan(tmp_path, seed, warning):
    packets = scans(3)
    record_words(packets)[..., 3] = np.random.default_rng(seed).integers(0, 65536, (3, 660)) if seed else 0
    assert warning in convert(tmp_path, packets).warnings


def test_sample_has_every_product_and_is_located_without_a_warning(converted_sample):
    made = converted_sample("rdr")
    assert (made.summary.warnings, made.summary.damage) == ([], [])
    names = {"ceres-science", "ceres-diagnostic", "ceres-telemetry", "jpss-diary", "jpss-packets"}
    assert {store.parts[-4] for store in stores(made.out)} == names
    assert [provenance(store)["duplicates"] for store in stores(made.out, "ceres-science")] == [0, 1]


def test_padded_packets_keep_their_counts_but_give_no_position(tmp_path, located):
    science = patched(encode.granule(sample.SCIENCE, NOON, scans(5).tobytes()), 136 + 24 * 104 + 20, ">i", 30)
    starts = [NOON + seconds * SECOND for seconds in (-10, 10)]
    first, second = (encode.granule(sample.DIARY, start, diary(20, start).tobytes()) for start in starts)
    granules = {
        sample.SCIENCE.name: [science],
        sample.DIARY.name: [patched(first, 168 + 24 * 42 + 20, ">i", 30), second],
    }
    run = Run(tmp_path, {"a.h5": encode.rdr_file(granules)})
    np.testing.assert_array_equal(run.open()["total_counts"], located["total_counts"])
    assert run.open()["lat"].notnull().any("sample").values.tolist() == [True] * 4 + [False]
    assert np.flatnonzero(run.open("jpss-diary")["position"].isnull().all("xyz")).tolist() == [0]


@pytest.mark.parametrize(("word", "value"), [(3, 0), (3, 0xFFFF), (3, 9000), (4, 0), (4, 0xFFFF)])
def test_gimbal_reading_that_cannot_be_gives_no_footprint(tmp_path, located, word, value):
    packets = scans(5)
    record_words(packets)[2, 200, word] = value
    lat = convert(tmp_path, packets).open()["lat"]
    assert 1 <= located["lat"].count() - lat.count() <= 5
    np.testing.assert_array_equal(lat, located["lat"].where(lat.notnull()))
