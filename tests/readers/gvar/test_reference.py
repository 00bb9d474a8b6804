"""Against the real GOES-10 capture, the built files, and NOAA's own numbers."""

import hashlib
import json
import lzma
import re
from functools import cache

import numpy as np
import pytest
import xarray as xr

from satarc.gvar import camera_of
from satarc.readers.gvar import READER, calibration, navigation
from satarc.readers.gvar.framing.blocks import walk
from satarc.readers.gvar.framing.streams import SYNC_SIZE, mask, open_stream, pseudo_noise
from satarc.readers.gvar.layouts import RecordWords, layout
from satarc.readers.gvar.sample.encoder import fill_in, gould_words
from satarc.readers.source import InMemory
from tests.readers.gvar.captures import Converted

pytestmark = pytest.mark.reference

REAL = "data/goes10_2004112_0630.igvar"
OF_REAL, OF_V2, OF_V3 = "goes10_2004112_0630.igvar", "built_goes13_v2", "built_goes15_v3"


@pytest.fixture(scope="module")
def expected(reference):
    return cache(lambda name: json.loads((reference / "gvar" / "expected" / f"{name}.json").read_text()))


@pytest.fixture(scope="module")
def converted(reference, tmp_path_factory):
    @cache
    def run(name):
        derive = ["radiance", "reflectance", "lonlat"] if name.endswith(".blocks") else ["radiance", "reflectance"]
        settings = (
            {"derive": derive} if name.endswith((".blocks", ".igvar")) else {"options": {"gvar": {"counts_only": True}}}
        )
        settings |= {} if name.endswith((".blocks", ".igvar")) else {"products": "gvar-imager-*"}
        return Converted(reference / "gvar" / name, tmp_path_factory.mktemp("out"), **settings)

    return run


def assert_counts(result, channels):
    for channel, wanted in channels.items():
        height, width = wanted["shape"]
        image = result.channel(channel)
        counts, missing = image.counts[:height].values, image.line_quality.values & 1 > 0
        assert counts.shape == (height, width)
        assert missing[height:].all()
        assert np.flatnonzero(missing[:height]).tolist() == wanted.get(
            "rows_without_data", [0, 1, 2, 3] * (channel == "1")
        )
        assert np.isnan(counts[missing[:height]]).all()
        assert not image.line_quality.values[~missing].any()
        digest = hashlib.sha256(counts[~missing[:height]].astype("<u2").tobytes()).hexdigest()
        assert digest == wanted["sha256_of_rows_with_data"]


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        (REAL, OF_REAL),
        *((f"built/goes10_real_blocks.{form}", OF_REAL) for form in ("gvar.xz", "nrzs.bin")),
        *((f"built/goes13_v2.{form}", OF_V2) for form in ("blocks", "gvar.xz", "nrzs.bin")),
        *((f"built/goes15_v3.{form}", OF_V3) for form in ("blocks", "gvar.xz", "nrzs.bin")),
    ],
)
def test_every_form_gives_the_expected_counts_on_the_right_rows(converted, expected, name, truth):
    assert_counts(converted(name), expected(truth)["channels"])


def test_satdump_tails_are_repaired(converted, expected):
    name = "goes15_fullwidth_satdump122.gvar"
    assert_counts(converted(f"built/{name}.xz"), expected("built_containers")[name]["channels"])


def test_soft_symbols_give_the_first_scan(converted, expected, reference):
    result = converted("built/goes10_first12.soft.xz")
    for channel, rows in {"1": slice(4, 8), "2": slice(2), "3": slice(1), "4": slice(2), "5": slice(2)}.items():
        sums = result.channel(channel).counts[rows].values.astype(int).sum(axis=1)
        assert sums.tolist() == expected(OF_REAL)["channels"][channel]["row_sums"][rows]
    source = InMemory(lzma.decompress((reference / "gvar/built/goes10_first12.soft.xz").read_bytes()))
    blocks = list(walk(open_stream(source, READER().recognise(source, source.read(0, 1 << 18)))))
    assert [block.is_intact for block in blocks] == [True] * 12


def test_pseudo_noise_is_that_of_the_format_document(expected):
    vectors = expected("link_layer")
    assert hashlib.sha256(pseudo_noise()[:SYNC_SIZE]).hexdigest() == vectors["sync_1254_bytes_sha256"]
    assert mask()[:32].tobytes().hex() == vectors["mask_pn_and_complement_32"]


def test_the_cut_block_at_the_end_of_the_real_capture_is_reported(converted):
    assert "at byte 1,598,008: Block 9 is cut short (8,492 of 16,672 bytes)" in converted(REAL).damage


FILES = [(REAL, OF_REAL), ("built/goes13_v2.blocks", OF_V2), ("built/goes15_v3.blocks", OF_V3)]


@pytest.mark.parametrize(("name", "truth"), FILES)
def test_samples_are_calibrated_by_their_own_detector(converted, expected, name, truth):
    for channel, wanted in expected(truth)["channels"].items():
        image = converted(name).channel(channel).isel(y=slice(wanted["shape"][0])).load()
        for sample in wanted["samples"]:
            pixel = image.isel(y=sample["row"], x=sample["col"])
            assert (pixel.counts, pixel.detector) == (sample["count"], sample["LIDET"])
            assert pixel.radiance == pytest.approx(sample["radiance"], abs=1e-4)
            if channel == "1":
                assert pixel.reflectance == pytest.approx(sample["reflectance_factor"], abs=1e-6)
            elif sample["temperature_K"] is None or np.isnan(pixel.lat):
                assert np.isnan(pixel.brightness_temperature)
            elif sample["temperature_K"] > 180:
                # The expected values use NOAA's linear form, which is this much coarser.
                assert pixel.brightness_temperature == pytest.approx(sample["temperature_K"], abs=0.04)


@pytest.mark.parametrize("spacecraft", [13, 14, 15])
def test_temperatures_match_noaa_tables_for_every_count_and_detector(reference, spacecraft):
    text = lzma.decompress((reference / f"gvar/data/noaa_goes{spacecraft}_gvar_lut.txt.xz").read_bytes()).decode()
    _, *sections = re.split(r"\*+ Ch(\d)(?:/Det(\d))? \*+", text)
    assert len(sections) >= 21
    for channel, detector, body in zip(sections[::3], sections[1::3], sections[2::3], strict=True):
        table = np.array(re.findall(r"^ *(\d+) +([-\d.]+) +([\d.]+) +\d+", body, re.MULTILINE), float)
        table = table[(table[:, 2] >= (205 if channel == "2" else 180)) & (table[:, 2] <= 340)]
        ours = calibration.imager_temperature(spacecraft, 1, int(channel), int(detector or 1))
        assert len(table) > 500
        np.testing.assert_allclose(ours[table[:, 0].astype(int)], table[:, 2], rtol=0, atol=0.002)


def test_block_0_has_the_real_fields(converted, expected):
    docs = converted(REAL)["block0"].load()
    for number, wanted in enumerate(expected(OF_REAL)["scans"]):
        scan = docs.isel(time=number)
        for name, value in wanted.items():
            if name.isupper() and scan[name.lower()].dtype.kind == "M":
                assert str(scan[name.lower()].values.astype("M8[ms]")) == (value or "NaT").rstrip("Z")
            elif name.isupper():
                assert scan[name.lower()].item() == value
        assert f"{scan.iscan.item():08x}" == wanted["iscan_hex"]
        assert scan.time == scan.tched
    assert (docs.parity == 0).all()
    assert docs.iisf1[0, 7].item() == pytest.approx(5.2285)
    assert docs.ivcr1[0, 7].item() == pytest.approx(0.5613536)


def test_a_lagged_line_has_the_time_of_the_sweep_before(converted, expected):
    times, scan = converted(REAL).channel(1).line_time.values.astype("M8[ms]"), expected(OF_REAL)["scans"][1]
    assert [f"{time}Z" for time in times[8:16]] == [scan["TLHED"]] * 4 + [scan["TCHED"]] * 4


def test_navigation_meets_the_ground_systems_own_corner_and_subsatellite_point(converted):
    scan = converted(REAL)["block0"].isel(time=0).load()
    camera = camera_of(scan)
    corner = camera.to_earth(scan.isfln.item() + 0.5, scan.iefpx.item() + 1)
    np.testing.assert_allclose(corner, [scan.ifse1, scan.ifse2], rtol=0, atol=2e-5)
    assert np.round(camera.to_image(scan.subla.item(), scan.sublo.item())).tolist() == [scan.igvln, scan.igvpx]


def test_infrared_locations_are_those_of_the_centre_of_each_pixel(converted):
    image, camera = converted(REAL).channel(4), camera_of(converted(REAL)["block0"].isel(time=0).load())
    line, pixel = camera.to_image(image.lat[11, 1800].item(), image.lon[11, 1800].item())
    assert (line, pixel) == pytest.approx((2525 + 40 + 5.5, 7845 + 7200 + 1.5), abs=0.01)
    assert np.isnan(image.lat[0, 0])


def test_locations_match_the_class_product(converted, reference):
    ours = converted("built/goes13_v2.blocks").channel(1).isel(y=slice(9, 95), x=slice(3, 183))
    with xr.open_dataset(reference / "gvar/data/goes13.2015.048.143733.BAND_01.nc", decode_cf=False) as noaa:
        np.testing.assert_array_equal(ours.counts * 32, noaa["data"][0])
        np.testing.assert_allclose(ours.lat, noaa.lat, rtol=0, atol=1e-4)
        np.testing.assert_allclose(ours.lon, noaa.lon, rtol=0, atol=1e-4)


def test_without_imc_each_scan_is_located_at_its_own_time(converted, expected):
    image = converted("built/goes15_v3.blocks").channel(1)
    for point in (point for case in expected(OF_V3)["navigation"] for point in case["points"]):
        pixel = image.sel(y=point["line"], x=point["pixel"])
        np.testing.assert_allclose([pixel.lat, pixel.lon], point["visad_lat_lon"], rtol=0, atol=3e-4)
        np.testing.assert_allclose([pixel.lat, pixel.lon], point["notes_lat_lon"], rtol=0, atol=1e-5)


def test_navigation_passes_noaas_test_case_both_ways(expected):
    case = expected("elug_test_case")
    r = np.array(case["r"], float)
    words = gould_words(np.where(np.abs(r) < 1e9, r, 0))
    # The guide's integer terms: the counts of sinusoids and monomials, and each monomial's two orders.
    integers = (61 + 55 * np.arange(5))[:, None] + [3, 34, 35, 36, 40, 41, 45, 46, 50, 51]
    words[integers] = r[integers]
    block = fill_in("block0", 1, {})
    block[0, 278 : 278 + 4 * len(words)] = words.astype(">i4").view(np.uint8)
    records = RecordWords(block[None], np.ones((1, 1), bool), np.array([1]))
    terms = {name: layout("block0").values(name, records)[0] for name in layout("block0").fields}
    for wanted in case["cases"]:
        for name, instrument in (("imager", navigation.IMAGER), ("sounder", navigation.SOUNDER)):
            exact = instrument._replace(increment=np.radians(2.8125) / instrument.increments)
            minutes = None if wanted["imc_active"] else case["minutes_from_epoch"]
            nadir = navigation.Nadir(*wanted[name]["nadir"])
            camera = navigation.camera(terms, minutes, nadir, flipped=wanted["yaw_flip"], instrument=exact)
            np.testing.assert_allclose(
                camera.to_image(*wanted[name]["lat_lon"]), wanted[name]["line_pixel"], rtol=0, atol=0.01
            )
            np.testing.assert_allclose(
                camera.to_earth(*wanted[name]["line_pixel"]), wanted[name]["lat_lon"], rtol=0, atol=3e-3
            )
            assert np.isnan(camera.to_image(0, 80)).all()
