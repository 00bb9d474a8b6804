"""`derive=` on an output whose raw files are gone, against a conversion with `--derive`."""

import pickle
import shutil

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.sample import write_samples
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.readers.grb import calibration
from satarc.readers.grb.decode import tiles
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.rdr.decode import ceres
from satarc.readers.times import HOUR
from tests.outputs import stores
from tests.readers.grb.captures import TIME, capture, convert, scene
from tests.readers.gvar.captures import START, blocks_of, flip, frame

GVAR = ["gvar-imager-c[14]", "gvar-block0", "gvar-factory-imager"]


def _open(location, product, **keywords):
    return xr.open_dataset(location, engine="satarc", product=product, **keywords)


def _convert(folder, name, **settings):
    assert satarc.convert(folder / "archive", folder / name, workers=1, prefect=False, **settings).failed == []
    return folder / name


def _both(folder, products, derive, plain=None, full=None):
    """Convert without the derived variables and with them, and delete the raw files."""
    outs = (
        _convert(folder, "plain", products=products, options=plain or {}),
        _convert(folder, "full", products=products, derive=derive, options=full or {}),
    )
    shutil.rmtree(folder / "archive")
    return outs


def _assert_same(derived, converted):
    xr.testing.assert_identical(derived.drop_attrs(deep=False), converted.drop_attrs(deep=False))
    assert {name: v.dtype for name, v in derived.variables.items()} == {
        n: v.dtype for n, v in converted.variables.items()
    }


def _assert_derives(plain, full, product, derive, **keywords):
    options = keywords.pop("options", None)
    keywords |= {"decode_coords": False}
    derived = _open(plain, product, derive=derive, options=options, **keywords)
    assert derived.variables.keys() - _open(plain, product, **keywords).variables.keys()
    _assert_same(pickle.loads(pickle.dumps(derived)), _open(full, product, **keywords))


@pytest.fixture(scope="module")
def abi(tmp_path_factory):
    folder = tmp_path_factory.mktemp("abi")
    list(write_samples(folder / "archive", "small", ["grb"]))
    return _both(folder, "abi-*", "brightness_temperature,brightness_temperature_clipped,reflectance,lonlat")


@pytest.mark.parametrize(
    ("band", "derive"),
    [("01", "reflectance,lonlat"), ("13", "brightness_temperature,brightness_temperature_clipped,lonlat")],
)
def test_abi_derives_what_conversion_gives(abi, band, derive):
    _assert_derives(*abi, f"abi-meso1-c{band}", derive)


def test_tree_gives_each_product_the_variables_that_it_offers(abi):
    tree = xr.open_datatree(abi[0], engine="satarc", derive=["reflectance", "brightness_temperature"])
    assert "reflectance" in tree["abi-meso1-c01/goes16"] and "reflectance" not in tree["abi-meso1-c13/goes16"]
    assert "brightness_temperature" in tree["abi-meso1-c13/goes16"]


def test_no_image_is_read_until_it_is_indexed_and_a_stored_one_is_not_derived_again(abi, monkeypatch):
    read, chunks = [], OpenStore.chunks
    monkeypatch.setattr(OpenStore, "chunks", lambda store, name: read.append(name) or chunks(store, name))
    plain, full = (_open(out, "abi-meso1-c13", derive="brightness_temperature") for out in abi)
    full.brightness_temperature.load()
    assert "Rad" not in read
    plain.brightness_temperature[0, 0, 0].load()
    assert read.count("Rad") == 1


def test_name_that_the_product_does_not_offer_is_refused(abi):
    with pytest.raises(UsageError, match='no "reflectance" for abi-meso1-c13; it has brightness_temperature, '):
        _open(abi[0], "abi-meso1-c13", derive="reflectance")


def test_stores_with_and_without_the_variables_join_as_if_all_had_them(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "_LONGEST_CHUNK", 35)
    (tmp_path / "archive").mkdir()
    for hour in range(2):
        (tmp_path / f"archive/{hour}.cadu").write_bytes(capture(scene(time=TIME + hour * HOUR)))
    plain, full = _both(tmp_path, "abi-*", "brightness_temperature,lonlat")
    first, _ = stores(plain, "abi-*")
    shutil.rmtree(first)
    shutil.copytree(stores(full, "abi-*")[0], first)
    _assert_same(_open(plain, None, derive="brightness_temperature,lonlat"), _open(full, None))


def test_scene_without_coefficients_is_fill_with_the_warning_of_conversion(tmp_path, monkeypatch):
    monkeypatch.setitem(calibration.COEFFICIENTS, "brightness_temperature", ("never_sent",))
    out, _ = convert(tmp_path, capture(scene()))
    with pytest.warns(UserWarning, match="has no coefficients for brightness_temperature: it is fill"):
        assert _open(out, None, derive="brightness_temperature").brightness_temperature.isnull().all()


def test_sem2_derives_what_conversion_gives(tmp_path):
    list(write_samples(tmp_path / "archive", "small", ["sem2"]))
    *others, kept = sorted((tmp_path / "archive/sem2").iterdir())
    for path in others:
        path.unlink()
    kept.write_bytes(kept.read_bytes()[: 512 * 200])
    _assert_derives(*_both(tmp_path, "sem2", "fluxes"), "sem2", "fluxes")


def test_ceres_derives_across_chunks_with_the_options_given_on_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(ceres, "SCANS_PER_TILE", 8)
    list(write_samples(tmp_path / "archive", "small", ["rdr"]))
    options = {"rdr": {"gains": {"total": 0.15}, "slow_mode": {"total": {"share": 0.02, "time_constant": 0.3}}}}
    plain, full = _both(tmp_path, "ceres-science", "space_clamp", full=options)
    _assert_derives(plain, full, "ceres-science", "space_clamp", options=options, platform="noaa20")
    other = _open(full, None, derive="space_clamp", options={"rdr": {"gains": {"shortwave": 2}}}, platform="noaa20")
    assert "total_filtered_radiance" not in other
    np.testing.assert_array_equal(other.shortwave_filtered_radiance, 2 * other.shortwave_above_space)


def _gvar(folder, blocks, products=GVAR):
    (folder / "archive").mkdir()
    (folder / "archive/a.gvar").write_bytes(b"".join(blocks))
    correction = {"visible_correction": 1.234567891}
    plain, full = {"gvar": {"counts_only": True, **correction}}, {"gvar": correction}
    return _both(folder, products, "radiance,reflectance,lonlat", plain, full)


@pytest.mark.parametrize("imc", [True, False])
def test_gvar_derives_what_conversion_gives_with_block_0s_lost_and_damaged(tmp_path, imc):
    blocks = blocks_of(scans=36, imc=imc, west=1001 if imc else 14_001, north=7805, width=8200 if imc else 64)
    blocks[55] = flip(blocks[55], 400)
    del blocks[33]
    outs = _gvar(tmp_path, blocks)
    _assert_derives(*outs, "gvar-imager-c1", "radiance,reflectance,lonlat")
    _assert_derives(*outs, "gvar-imager-c4", "radiance,brightness_temperature")
    with pytest.raises(UsageError, match="another visible_correction"):
        _open(outs[0], "gvar-imager-c1", derive="radiance", options={"gvar": {"visible_correction": 2}})


@pytest.mark.parametrize(
    ("products", "damaged", "reason"),
    [
        (GVAR[:1], (), "it takes gvar-block0"),
        (GVAR, range(6), "no intact Block 0"),
        (GVAR, (2, 3, 4), "Block 0s that are damaged"),
    ],
)
def test_gvar_frame_that_might_be_located_otherwise_is_refused(tmp_path, products, damaged, reason):
    blocks = blocks_of(scans=6, imc=False)
    for scan in damaged:
        blocks[11 * scan] = flip(blocks[11 * scan], 3000 + scan)
    plain, full = _gvar(tmp_path, blocks, products)
    derived = _open(plain, "gvar-imager-c4", derive="radiance,brightness_temperature")
    np.testing.assert_array_equal(derived.radiance, _open(full, "gvar-imager-c4").radiance)
    with pytest.raises(SatarcError, match=reason):
        derived.brightness_temperature.load()


def test_gvar_takes_the_nadir_from_the_factory_coefficients_where_block_0_has_none(tmp_path):
    sender = Transmitter(15, START)
    blocks = list(frame().blocks(sender, iofnc_copy=0, iofec_copy=0, iofni_copy=0, iofei_copy=0))
    factory = sender.report(49, {"f_iofnc": 4, "f_iofec": 2, "f_iofni": 3299, "f_iofei": 3025})
    plain, full = _gvar(tmp_path, [*blocks, *factory])
    assert _open(full, "gvar-imager-c4").lat.notnull().all()
    _assert_derives(plain, full, "gvar-imager-c4", "radiance,brightness_temperature")


@pytest.mark.reference
def test_real_gvar_frame_derives_what_conversion_gives(reference, tmp_path):
    blocks = [(reference / "gvar/data/goes10_2004112_0630.igvar").read_bytes()]
    _assert_derives(
        *_gvar(tmp_path, blocks, ["gvar-imager-c4", *GVAR[1:]]), "gvar-imager-c4", "radiance,brightness_temperature"
    )
