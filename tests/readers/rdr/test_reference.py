"""The real NOAA-20 packets, NASA's footprints and the built files, against values decoded by other tools."""

import hashlib
import json
import re

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import satarc
from satarc.pipeline.commands.inspect import inspect_files
from satarc.pipeline.registry import make_readers
from tests.outputs import open_only, provenance, stores
from tests.readers.rdr.archives import NOON, SECOND, Run, scans

pytestmark = pytest.mark.reference

PDS = "P1590011AAAAAAAAAAAAAT21099051420501.PDS"
DIAGNOSTIC = "RCERD-RNSCA_j01_d20210409_t0001570_e0012570"
LONG = "RCERS-RNSCA_j01_d20210409_t0001570_e0034570"
LOCATED = "RCERS-RNSCA_j01_d20210409_t1156570_e1207570"
TELEMETRY = "RCERT_j01_d20210409_t0001570_e0012570"
PRODUCTS = {
    11: "jpss-diary",
    146: "ceres-telemetry",
    147: "ceres-science",
    149: "ceres-science",
    150: "ceres-diagnostic",
}
COUNTS = {"analog": "analog_counts", "ch1": "shortwave_counts", "ch2": "longwave_counts", "ch3": "total_counts"}
COUNTS |= {"elevation": "elevation", "azimuth": "azimuth"}


@pytest.fixture(scope="module")
def converted(reference, tmp_path_factory):
    results = {}
    for name in (PDS, DIAGNOSTIC, LONG, LOCATED, TELEMETRY):
        expected = json.loads((reference / "rdr/expected" / f"{name}.json").read_text())
        out = tmp_path_factory.mktemp("out")
        summary = satarc.convert(reference / "rdr" / ("built" if expected["built"] else "data") / expected["file"], out)
        assert (summary.failed, summary.damage) == ([], [])
        results[name] = out, expected
    return results


def utc(text):
    return np.datetime64(text.removesuffix("Z"))


def of_apid(out, apid):
    dataset = open_only(out, PRODUCTS[apid], mask_and_scale=False)
    return dataset.isel(time=dataset["apid"].values == apid)


@pytest.mark.parametrize("name", [PDS, DIAGNOSTIC, LONG, LOCATED, TELEMETRY])
def test_each_apid_has_its_packets_times_and_gaps(converted, name):
    out, expected = converted[name]
    for apid, wanted in expected["apids"].items():
        dataset = of_apid(out, int(apid))
        assert dataset.attrs["platform"] == "noaa20"
        assert dataset.sizes["time"] == wanted["packets"] - wanted["repeated"]
        assert list(dataset["time"].values[[0, -1]]) == [utc(wanted[f"{end}_packet_utc"]) for end in ("first", "last")]
        assert dataset["sequence_count"].values[[0, -1]].tolist() == [wanted["first_sequence"], wanted["last_sequence"]]
        assert dataset["missing_before"].sum() == wanted["missing_by_sequence"]
        assert not dataset["quality_flags"].any()


@pytest.mark.parametrize("name", [PDS, DIAGNOSTIC, LONG, LOCATED])
def test_diary_values_are_those_of_ccsdspy(converted, name):
    out, expected = converted[name]
    wanted, diary = expected["apids"]["11"], open_only(out, "jpss-diary")
    values = np.hstack([diary[key].values for key in ("position", "velocity", "quaternion")]).astype(np.float64)
    columns = ["x", "y", "z", "vx", "vy", "vz", "q1", "q2", "q3", "q4"]
    np.testing.assert_allclose(values.sum(axis=0), [wanted["sums_float64"][key] for key in columns], rtol=1e-12)
    for number, record in wanted["records"].items():
        assert values[int(number)].tolist() == [record[key] for key in columns]
        for ours, theirs in {"time": "packet", "ephemeris_time": "ephemeris", "attitude_time": "attitude"}.items():
            assert diary[ours].values[int(number)] == utc(record[f"{theirs}_utc"])
    assert not diary["state_flags"].any()


@pytest.mark.parametrize(("name", "apid"), [(LONG, 147), (LONG, 149), (LOCATED, 149)])
def test_scan_counts_are_those_of_ccsdspy(converted, name, apid):
    out, expected = converted[name]
    wanted, dataset = expected["apids"][str(apid)], of_apid(out, apid)
    for sample, values in wanted["first_packet_samples"].items():
        assert {key: dataset[ours].values[0, int(sample)] for key, ours in COUNTS.items()} == values
    status = dataset["status_words"].values[0]
    assert {str(6624 + 2 * n): status[n] for n in np.flatnonzero(status)} == wanted["first_packet_nonzero_status_words"]
    assert (dataset["calibration"] == (apid == 147)).all()
    # The expected sums count a repeated packet twice.
    sums = np.stack([dataset[ours].values.sum(axis=1, dtype=np.int64) for ours in COUNTS.values()], axis=1)
    rest = [wanted["count_sums"][key] for key in COUNTS] - sums.sum(axis=0)
    assert rest.tolist() in (sums.tolist() if wanted["repeated"] else [[0] * 6])


@pytest.mark.parametrize(
    ("name", "apid", "parts"),
    [(DIAGNOSTIC, 150, ["identification_words", "record_words", "status_words"]), (TELEMETRY, 146, ["words"])],
)
def test_raw_products_hold_every_byte_of_their_packets(converted, name, apid, parts):
    out, expected = converted[name]
    dataset = of_apid(out, apid)
    body = np.hstack([dataset[part].values.reshape(dataset.sizes["time"], -1) for part in parts])
    day, rest = np.divmod((dataset["time"].values - np.datetime64("1958")) // np.timedelta64(1, "us"), 86_400_000_000)
    ms, us = np.divmod(rest, 1000)
    header = [0x800 | apid, 0xC000 | dataset["sequence_count"].values, 2 * body.shape[1] + 7, day, ms >> 16, ms, us]
    words = np.hstack([np.stack(np.broadcast_arrays(*header), axis=1), body]).astype(">u2")
    assert hashlib.sha256(words.tobytes()).hexdigest() == expected["apids"][str(apid)]["sha256_of_packets"]


@pytest.mark.parametrize("name", [DIAGNOSTIC, LONG, LOCATED, TELEMETRY])
def test_granule_metadata_is_kept_in_time_order(converted, name):
    out, expected = converted[name]
    for collection, wanted in expected["products"].items():
        table = open_only(out, collection.lower().removesuffix("-rdr").replace("spacecraft", "jpss"))
        assert table.sizes["granule"] == wanted["granules"]
        listed = enumerate(wanted["all"]) if "all" in wanted else [(0, wanted["first"]), (10, wanted["index_10"])]
        for number, granule in listed:
            assert table["granule_id"].values[number] == granule["id"]
            assert table["granule_version"].values[number] == "A1"
            for end in ("start", "end"):
                tai = np.datetime64("1958") + np.timedelta64(granule[f"{end}_iet"], "us")
                assert table[f"granule_{end}"].values[number] == tai - np.timedelta64(37, "s")


def test_repeat_and_lost_scans_are_reported(converted):
    [store] = stores(converted[LONG][0], "ceres-science")
    notes = provenance(store)
    assert notes["duplicates"] == 1
    assert any(warning.startswith("APID 149 lacks 7 packets") for warning in notes["warnings"])


def test_footprints_match_nasas(converted, reference):
    truth = pd.read_csv(next((reference / "rdr/data").glob("*lonlat*")), index_col=0)
    science = open_only(converted[LOCATED][0], "ceres-science")
    lon, lat, time = (science[name].values.ravel()[truth.index] for name in ("lon", "lat", "sample_time"))
    km = Geod(ellps="WGS84").inv(lon, lat, truth["LON"].to_numpy(), truth["LAT"].to_numpy())[2] / 1000
    assert np.median(km) < 0.2
    assert np.percentile(km, 95) < 1
    gps = np.datetime64("1980-01-06") + truth["UGPS"].to_numpy().astype("m8[us]")
    assert np.abs(time - (gps - np.timedelta64(18, "s"))).max() <= np.timedelta64(2, "us")
    assert np.flatnonzero(science["lat"].notnull()).tolist() == truth.index.tolist()


def test_gimbal_angles_match_nasas(converted, reference):
    truth = pd.read_csv(next((reference / "rdr/data").glob("*azel*")), index_col=0)
    science = open_only(converted[LOCATED][0], "ceres-science")
    np.testing.assert_allclose(science["elevation"].values.ravel()[truth.index], 90 - truth["EL_ANGLE"], atol=1e-4)
    np.testing.assert_allclose(science["azimuth"].values.ravel()[truth.index], truth["AZ_ANGLE"], atol=1e-4)


def test_real_diary_packets_bridge_the_quaternions_change_of_sign(reference, tmp_path):
    flip = NOON + (4875 - 12 * 3600) * SECOND
    files = {"diary": (reference / "rdr/data" / PDS).read_bytes(), "scans": scans(6, flip - 12 * SECOND)}
    science = Run(tmp_path, files, platform="noaa20").open()
    assert (science["lat"].notnull().sum("sample") > 380).all()
    assert science["view_zenith"].min("sample").max() < 0.5


def test_only_this_formats_files_are_claimed(reference):
    files = {file["file"]: file for file in inspect_files([str(reference)], make_readers())}
    claimed = {name.rpartition("/")[2][: len(LONG)] for name, file in files.items() if file.get("format") == "rdr"}
    assert {name.partition("_b0")[0] for name in claimed} == {PDS, DIAGNOSTIC, LONG, LOCATED, TELEMETRY}
    explained = [name for name, file in files.items() if re.search("CCSDS|JPSS|EDOS", file.get("reason", ""))]
    assert len(explained) == 1
    assert "construction record" in files[str(reference / "rdr/data" / PDS.replace("501.", "500."))]["reason"]


def convert_case(reference, folder, case, files=slice(None)):
    paths = sorted((reference.parent / "cases/rdr" / case).iterdir())[files]
    return Run(folder, {path.name: path.read_bytes() for path in paths}, products="jpss-*")


def test_group_without_its_first_packet_is_completed_by_another_station_and_never_misdated(reference, tmp_path):
    alone = convert_case(reference, tmp_path, "lost-first-packet", slice(1))
    assert alone.open("jpss-packets")["sequence_count"].values.tolist() == [*range(4804, 4821), *range(7677, 7694)]
    assert "first packet, and so its time, is missing" in alone.damage
    both = convert_case(reference, tmp_path, "lost-first-packet").open("jpss-packets")
    assert (both.sizes["packet"], both["missing_before"].sum()) == (51, 2839)
    assert (both["time"].values[17:34] == np.datetime64("2023-01-01T17:38:04.145441")).all()


def test_group_across_two_files_is_whole(reference, tmp_path):
    run = convert_case(reference, tmp_path, "group-across-files")
    assert run.open("jpss-packets")["sequence_count"].values.tolist() == list(range(4804, 4855))
    assert (run.damage, run.summary.damage) == ("", [])


def test_spacecraft_177_is_noaa21(reference, tmp_path):
    run = convert_case(reference, tmp_path, "noaa21")
    assert [store.parts[-4:-2] for store in stores(run.out)] == [("jpss-diary", "noaa21"), ("jpss-packets", "noaa21")]


def test_views_of_the_real_scans_are_those_measured_on_nasas_product(converted, reference):
    truth = pd.read_csv(next((reference / "rdr/data").glob("*lonlat*")), index_col=0)
    view = open_only(converted[LOCATED][0], "ceres-science")["view"].values
    assert np.flatnonzero(view == 1).tolist() == truth.index.tolist()
    for scan in view:
        assert np.flatnonzero(scan == 2).tolist() == np.r_[0:54, 277:304, 360:384, 607:660].tolist()
        assert np.flatnonzero(scan == 3).tolist() == list(range(321, 344))
