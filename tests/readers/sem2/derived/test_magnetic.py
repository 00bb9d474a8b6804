from functools import cache

import numpy as np
import pytest
import xarray as xr

from satarc.readers.sem2.derived import geometry, igrf, tracing
from satarc.readers.sem2.derived.magnetic import magnetic
from satarc.readers.sem2.sample import dump_file
from satarc.readers.times import instant
from tests.readers.sem2.files import day, decode, dump

BOTH = frozenset({"magnetic", "fluxes"})


@cache
def _half_orbit():
    return b"".join(dump_file(8, "NP", 0, 1600).content)


@cache
def _derived():
    return decode(_half_orbit(), derive=BOTH)[0].dataset


def _magnetic(dataset, platform="noaa19"):
    return xr.Dataset(magnetic(dataset, platform).variables)


def test_tracing_in_a_pure_dipole_gives_the_textbook_values(monkeypatch):
    table = np.zeros((8, 14, 14), complex)
    table[:, 1, :2] = -30_000, 1e-6  # Without any tilt, the dipole frame would have no y axis.
    monkeypatch.setattr(igrf, "_coefficients", lambda: table)
    model, lat = igrf.field_model(instant("2020-06-01")), np.radians([5, 30, -55, 75])
    points = 1.13 * 6371.2 * np.array([np.cos(lat) * 0.6, np.cos(lat) * 0.8, np.sin(lat)])
    shells = 1.13 / np.cos(lat) ** 2
    strength = 30_000 / 1.13**3 * np.sqrt(1 + 3 * np.sin(lat) ** 2)
    np.testing.assert_allclose(geometry.length(model.field(points)), strength)
    np.testing.assert_allclose(tracing.mcilwain_l(model, points), shells, rtol=1e-3)
    foot = tracing.foot_point(model, points)
    np.testing.assert_allclose(geometry.to_geodetic(foot)[1], 110, atol=0.05)
    np.testing.assert_allclose(
        geometry.length(foot) / np.cos(np.radians(geometry.latitude(foot))) ** 2, shells * 6371.2, 1e-4
    )
    assert (np.sign(foot[2]) == np.sign(lat)).all()


def test_interpolated_values_are_those_of_tracing_every_record():
    plain = day(_half_orbit())
    traced = _magnetic(plain.assign(minor_frame=plain.minor_frame * 0))
    np.testing.assert_allclose(_derived().L_IGRF, traced.L_IGRF, rtol=0.005)
    for name in "geod_lat_foot", "geod_lon_foot", "aacgm_lat_foot", "aacgm_lon_foot", "MLT":
        np.testing.assert_allclose(_derived()[name], traced[name], atol=0.005, err_msg=name)


def test_values_do_not_depend_on_how_the_day_was_split_into_files():
    data = _half_orbit()
    files = [
        data[:512] + data[512 * first : 512 * stop] for first, stop in ((1, 302), (302, 305), (305, 900), (850, 1601))
    ]
    [split] = decode(*files, derive=BOTH)
    xr.testing.assert_identical(split.dataset.drop_vars("source"), _derived().drop_vars("source"))


@pytest.mark.parametrize("fault", ["no records", "no position"])
def test_nothing_reaches_across_a_gap_in_position(fault):
    plain = day(_half_orbit()).isel(time=slice(200))
    is_known = (np.arange(200) < 99) | (np.arange(200) > 101)
    gappy = plain.isel(time=is_known) if fault == "no records" else plain.assign_coords(lat=plain.lat.where(is_known))
    found = _magnetic(gappy)
    xr.testing.assert_allclose(found.isel(time=slice(99)), _magnetic(plain.isel(time=slice(99))), rtol=1e-7)
    xr.testing.assert_allclose(
        found.isel(time=slice(-98, None)), _magnetic(plain.isel(time=slice(102, None))), rtol=1e-7
    )
    assert fault == "no records" or found.isel(time=~is_known).to_array().isnull().all()


def test_lone_record_has_all_that_needs_no_heading():
    lone = _magnetic(day(_half_orbit()).isel(time=[50])).isel(time=0)
    assert np.isfinite([lone.L_IGRF, lone.MLT, lone.Bx_sat, lone.ted_alpha_0_sat]).all()
    assert np.isnan([lone.By_sat, lone.meped_alpha_90_sat]).all()


def test_day_without_any_position_still_gives_what_needs_none():
    [decoded] = decode(dump(range(20), fields={29: ("B", 0b1000)}), derive=frozenset({"fluxes"}))
    assert decoded.dataset.L_IGRF.isnull().all() and decoded.dataset.ted_total_eflux_atmo.isnull().all()
    assert decoded.dataset.ted_ele_tel0_low_eflux.notnull().all()


def test_metop_looks_straight_up_and_says_that_this_is_assumed():
    plain = day(dump(range(20)))
    metop, noaa, unknown = (magnetic(plain, platform) for platform in ("metopb", "noaa19", "unknown"))
    np.testing.assert_array_equal(metop.variables["meped_alpha_0_sat"], metop.variables["ted_alpha_0_sat"])
    assert ["look directions" in str(found.assumptions) for found in (metop, noaa, unknown)] == [True, False, True]
    assert unknown.variables["meped_alpha_0_sat"].isnull().all()


@pytest.mark.parametrize(("date", "is_beyond"), [("2029-12-31", False), ("2030-01-01", True)])
def test_date_beyond_the_model_is_said_to_be_so(date, is_beyond):
    [decoded] = decode(dump(range(20), start=date), derive=frozenset({"magnetic"}))
    assert any("beyond IGRF-14" in warning for warning in decoded.warnings) == is_beyond
    assert decoded.dataset.Btot_sat.notnull().all() and "mep_omni_flux_p1" not in decoded.dataset
