"""Against NCEI's products and two other decoders, by way of files built around real measurements."""

import csv
import json

import numpy as np
import pytest

from satarc import convert
from satarc.readers.sem2 import calibration
from satarc.readers.sem2.channels import CHANNELS
from satarc.readers.sem2.decode import counts
from satarc.readers.sem2.layouts import PLATFORMS
from tests.outputs import open_only

pytestmark = pytest.mark.reference

METOP = "NSS.SEMX.M2.D18365.S0305.E0448.B0000000.SV"
NOAA15 = "NSS.SEMX.NK.D19297.S0140.E0320.B0000000.WI"
NOAA18 = "NSS.SEMX.NN.D16102.S0105.E0116.B0000000.WI"


def _rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def _converted(reference, name, out):
    summary = convert(reference / "sem2/built" / name, out)
    assert (summary.failed, summary.damage) == ([], [])
    rows = _rows(reference / "sem2/expected" / f"{name}.csv")
    dataset = open_only(out, "sem2")
    np.testing.assert_array_equal(dataset.time, np.array([row["time"][:-1] for row in rows], "datetime64[ms]"))
    return dataset, {key: np.array([float(row[key] or "nan") for row in rows]) for key in rows[0] if key != "time"}


@pytest.mark.parametrize(("name", "platform", "atol"), [(METOP, "metopa", 0.006), (NOAA15, "noaa15", 1e-5)])
def test_rates_fluxes_and_positions_are_nceis(reference, tmp_path, name, platform, atol):
    dataset, expected = _converted(reference, name, tmp_path)
    assert dataset.attrs["platform"] == platform
    expected["lon"] = (expected["lon"] + 180) % 360 - 180
    for key, values in expected.items():
        # NCEI gives the calibration flags only when they are updated; they are held here.
        given = ~np.isnan(values) if key.endswith("IFC_on") else slice(None)
        tolerance = {"rtol": 2e-3, "atol": 1e-8} if key.endswith("plus_bg") else {"rtol": 1e-3, "atol": atol}
        np.testing.assert_allclose(dataset[key].values[given], values[given], err_msg=key, **tolerance)


def _our_name(row):
    return row["ncei_raw_name"] or row["ncei_proc_name"].replace("max_flux", "max_cps")


def test_all_62_channels_match_two_other_decoders_on_real_frames(reference, tmp_path):
    dataset, codes = _converted(reference, NOAA18, tmp_path)
    table = np.array(
        [float(row["counts"]) for row in _rows(reference / "sem2/tables/count_decompression.csv")] + [np.nan]
    )
    channels = _rows(reference / "sem2/tables/channels.csv")
    assert len(channels) == 62
    for row in channels:
        expected = codes[row["channel"]]
        if "index" not in row["quantity"]:
            seconds = float(row["accumulation_s"]) if row["sensor"].startswith("MEPED") else 1
            expected = table[np.nan_to_num(expected, nan=256).astype(int)] / seconds
        np.testing.assert_array_equal(dataset[_our_name(row)], expected, err_msg=row["channel"])


def test_real_frames_keep_their_pads_gaps_and_one_checksum(reference, tmp_path):
    dataset, _ = _converted(reference, NOAA18, tmp_path)
    facts = json.loads((reference / "sem2/expected" / f"{NOAA18}.json").read_text())
    assert dataset.sem_word_padded.sum() == facts["padded_words"]
    assert np.count_nonzero(dataset.quality_flags & 1 << 29) == facts["records_flagged_gap"]
    assert dataset.lat.isnull().all()
    tested = dataset.checksum_status[dataset.checksum_status > 0]
    assert tested.values.tolist() == [counts.CHECKSUM_GOOD] * 16
    assert tested.time[0] == np.datetime64(facts["checksums_of_complete_major_frames"][0]["major_frame_start"][:-1])


def test_decompression_is_noaas_table(reference):
    table = [float(row["counts"]) for row in _rows(reference / "sem2/tables/count_decompression.csv")]
    assert counts.COUNTS.tolist() == table


def test_channels_lie_where_the_decommutation_table_says(reference):
    names = {row["channel"]: _our_name(row) for row in _rows(reference / "sem2/tables/channels.csv")}
    expected = {
        (
            names[row["channel"]],
            int(row["record_minor_frame"]) // 20,
            int(row["word_index"]),
            row["kind"] == "high_nibble",
        )
        for row in _rows(reference / "sem2/tables/decommutation.csv")
        if row["channel"] in names
    }
    assert {(c.name, phase, c.word, c.shift == 4) for c in CHANNELS for phase in c.phases} == expected


def test_each_of_the_eight_spacecraft_has_its_own_ted_factors(reference):
    for row in _rows(reference / "sem2/tables/ted_number_flux_factors.csv"):
        platform = PLATFORMS[int(row["header_id"])]
        assert platform == row["spacecraft"].lower().replace("-", "")
        for column in ("ele_0", "ele_30", "pro_0", "pro_30"):
            ours = calibration._ted_factors()[platform, column.replace("_", "")][1 + int(row["band"])]
            np.testing.assert_equal(ours, float(row[column] or "nan"))


def test_nceis_products_and_bare_frames_are_not_taken_for_level_1b(reference, tmp_path):
    assert convert(reference / "sem2/data", tmp_path).recognised == 0
