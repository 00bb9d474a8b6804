"""Against ppigrf, IRBEM and aacgmv2 at made-up positions, and against NCEI's processed files of 24 October 2019."""

import csv
import gzip
from collections import defaultdict
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from functools import cache

import numpy as np
import pytest
import xarray as xr

from satarc.readers.sem2.derived import igrf
from satarc.readers.sem2.derived.fluxes import fluxes
from satarc.readers.sem2.derived.magnetic import magnetic
from satarc.readers.times import instant
from tests.readers.sem2.files import day, header, record

pytestmark = pytest.mark.reference

PLATFORMS = {"NK": "noaa15", "NN": "noaa18", "NP": "noaa19"}


@pytest.fixture(scope="module")
def science(reference):
    return reference.parent / "science/sem2"


def _rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def _column(rows, key):
    return np.array([float(row[key] or "nan") for row in rows])


def _difference(name, ours, theirs):
    period = 24 if name == "MLT" else 360 if "lon" in name else 0
    return np.abs((ours - theirs + period / 2) % period - period / 2 if period else ours - theirs)


def test_field_l_foot_aacgm_and_local_time_match_other_programs(science):
    tolerances = {"Br_sat": 0.2, "Bt_sat": 0.2, "Bp_sat": 0.2, "foot_lat": 0.03, "foot_lon": 0.03}
    tolerances |= {"aacgm_lat": 0.1, "aacgm_lon": 0.1, "MLT": 0.01}
    names = {"foot_lat": "geod_lat_foot", "foot_lon": "geod_lon_foot"}
    names |= {"aacgm_lat": "aacgm_lat_foot", "aacgm_lon": "aacgm_lon_foot"}
    dates = defaultdict(list)
    for row in _rows(science / "independent.csv"):
        dates[row["utc"]].append(row)
    assert len(dates) == 5
    for date, rows in dates.items():
        # As consecutive records, so that interpolating between these scattered positions would show.
        places = [
            [round(float(row[k]) * scale) for k, scale in (("alt", 10), ("lat", 1e4), ("lon", 1e4))] for row in rows
        ]
        dataset = day(header() + b"".join(record(n, date, fields={63: ("Hii", *at)}) for n, at in enumerate(places)))
        ours = {name: variable.values for name, variable in magnetic(dataset, "noaa19").variables.items()}
        ours["MLT"] = ours["MLT"] - 2 * np.arange(len(rows)) / 3600
        for key, tolerance in tolerances.items():
            theirs = _column(rows, key)
            assert (_difference(key, ours[names.get(key, key)], theirs)[~np.isnan(theirs)] < tolerance).all(), key
        shells = _column(rows, "L")
        np.testing.assert_allclose(ours["L_IGRF"][shells < 10], shells[shells < 10], rtol=0.005)
        assert np.isfinite(ours["L_IGRF"][shells < 90]).all()


@pytest.fixture(scope="module")
def ncei(science):
    with xr.open_dataset(science / "ncei_20191024.nc", decode_cf=False) as dataset:
        values = {name: variable.values.astype(float) for name, variable in dataset.variables.items()}
    can_be_minus_one = [name for name in values if "gamma" in name]
    return {k: v if k in can_be_minus_one else np.where(np.isin(v, [-1, -999]), np.nan, v) for k, v in values.items()}


@pytest.fixture(scope="module")
def ours(science):
    """NCEI's files use the field of 2015, and that of 2005 for AACGM, so the comparison must be able to do the same."""
    days = {
        name: day(gzip.decompress(next(science.glob(f"*.{code}.*")).read_bytes())) for code, name in PLATFORMS.items()
    }

    @cache
    def derive(year=None):
        with pytest.MonkeyPatch.context() as patch:
            if year:
                model = igrf.field_model(instant(f"{year}-01-01"))
                patch.setattr(igrf, "field_model", lambda time: model)
            parts = [dataset.assign(magnetic(dataset, name).variables) for name, dataset in days.items()]
        parts = [part.assign(fluxes(part, name).variables) for part, name in zip(parts, days, strict=True)]
        return {name: np.concatenate([part.variables[name] for part in parts]) for name in parts[0].variables}

    return derive


def _names(ncei, patterns):
    names = [name for name in ncei if any(fnmatchcase(name, pattern) for pattern in patterns.split())]
    assert names
    return names


def test_only_the_four_variables_that_cannot_be_computed_are_lacking(ours, ncei):
    assert ncei.keys() - ours().keys() == {"satID", "mag_lon_sat", "mag_lon_foot", "mep_omni_flux_flag_iter_lim"}


# The median and the 99th percentile that another implementation of these formulas reached, for each group as a whole.
@pytest.mark.parametrize(
    ("patterns", "year", "expected"),
    [
        ("B[rtp]_sat Btot_sat", 2015, (1.0, 4.6)),
        ("B*_foot", 2015, (1.6, 11)),
        ("B[xyz]_sat", 2015, (3.1, 37)),
        ("*alpha*_sat", 2015, (0.008, 0.07)),
        ("*alpha*_foot", 2015, (0.009, 0.13)),
        ("geod_lat_foot", 2015, (0.003, 0.008)),
        ("geod_lon_foot", 2015, (0.003, 0.006)),
        ("aacgm_lat_foot", 2005, (0.20, 0.50)),
        ("aacgm_lon_foot", 2005, (0.13, 0.92)),
        ("MLT", 2005, (0.21, 0.46)),
        ("ted_???_eflux_atmo_low ted_???_eflux_atmo_hi", 2015, (1e-7, 5e-4)),
    ],
)
def test_differences_from_ncei_are_those_that_the_formulas_allow(ours, ncei, patterns, year, expected):
    differences = []
    for name in _names(ncei, patterns):
        values = ours(year)[name.replace("geod_lat", "geoc_lat")]
        assert (np.isnan(values) != np.isnan(ncei[name])).sum() <= 2, name
        compared = np.abs(ncei["aacgm_lat_foot"]) > 40 if "aacgm" in name else slice(None)
        differences.append(_difference(name, values, ncei[name])[compared])
    found = np.nanpercentile(np.concatenate(differences), [50, 99])
    # The expected figures are measurements, given to one or two digits.
    assert (found <= 1.1 * np.array(expected)).all(), found


@pytest.mark.parametrize(("low", "high", "expected"), [(0, 10, (0.18, 0.49)), (10, 20, (0.22, 0.79))])
def test_l_is_nceis_at_the_true_date(ours, ncei, low, high, expected):
    percent = 100 * np.abs(ours()["L_IGRF"] / ncei["L_IGRF"] - 1)[(ncei["L_IGRF"] >= low) & (ncei["L_IGRF"] < high)]
    assert (np.percentile(percent, [50, 99]) <= 1.1 * np.array(expected)).all()


def test_dipole_latitude_differs_from_nceis_by_no_more_than_the_two_poles_do(ours, ncei):
    # The dipole's pole of 2015 lies at 80.3 N, 72.6 W, which is 2.1 degrees from NCEI's.
    for name in "mag_lat_sat", "mag_lat_foot":
        assert 2 < np.abs(ours(2015)[name] - ncei[name]).max() < 2.2


def test_meped_errors_equal_nceis(ours, ncei):
    names = _names(ncei, "mep_*_err")
    assert len(names) == 20
    for name in names:
        np.testing.assert_array_equal(ours()[name], ncei[name], err_msg=name)


def test_ted_fluxes_and_backgrounds_follow_nceis_rule(ours, ncei):
    # NCEI interpolates the background from beyond the ends of these files, which spoils about one value in 100.
    for patterns in "ted_*_tel*_eflux", "ted_*_bg_*_low ted_*_bg_*_hi":
        is_close = [np.isclose(ours()[name], ncei[name], rtol=1e-4, atol=1e-6) for name in _names(ncei, patterns)]
        assert len(is_close) == 8 and round(np.mean(is_close), 3) >= 0.990
    assert round(np.mean([np.abs(ours()[name] - ncei[name]) <= 1 for name in _names(ncei, "*_error")]), 3) >= 0.993


def test_totals_of_the_flux_into_the_atmosphere_are_nceis(ours, ncei):
    for name in _names(ncei, "*_atmo_total ted_total_eflux_atmo"):
        is_strong = np.abs(ncei[name]) > 0.01
        percent = 100 * np.abs(ours(2015)[name][is_strong] / ncei[name][is_strong] - 1)
        assert np.median(percent) < 0.08, name


def test_errors_of_the_flux_into_the_atmosphere_are_nceis_but_for_its_zeros(ours, ncei):
    names = [name for name in _names(ncei, "*atmo*_err") if name != "ted_ele_eflux_atmo_low_err"]
    has_flux = ~np.isnan(ncei["ted_total_eflux_atmo"])
    share = np.mean([np.abs(ours(2015)[name] - ncei[name])[has_flux] <= 1 for name in names])
    assert round(share, 2) >= 0.97
    has_both = ~np.isnan(ours()["ted_alpha_0_foot"] + ours()["ted_alpha_30_foot"])
    assert np.median(ncei["ted_ele_eflux_atmo_low_err"][has_both]) == 0
    assert np.median(ours()["ted_ele_eflux_atmo_low_err"][has_both]) > 1


def test_full_omnidirectional_fits_are_nceis(ours, ncei):
    has_counts = ours()["mep_omni_flux_flag_fit"] >= 0
    assert has_counts.sum() == 1186
    np.testing.assert_array_equal(
        ours()["mep_omni_flux_flag_fit"][has_counts], ncei["mep_omni_flux_flag_fit"][has_counts]
    )
    percent = [
        100 * np.abs(ours()[name][has_counts] / ncei[name][has_counts] - 1) for name in _names(ncei, "*omni_flux_p?")
    ]
    assert (np.percentile(percent, [50, 99]) <= [0.013, 0.11]).all()
    for name in _names(ncei, "mep_omni_gamma_*"):
        np.testing.assert_allclose(ours()[name][has_counts], ncei[name][has_counts], atol=0.055)


def test_omnidirectional_fit_of_real_rates_is_nceis(science):
    rows = _rows(science / "omni_n15_20240119.csv")
    start = datetime.fromisoformat(f"2024-01-19T{rows[0]['utc']}")
    dataset = day(header(4) + b"".join(record(n, start.isoformat()) for n in range(len(rows))))
    assert dataset.time[-1] == np.datetime64(start + timedelta(seconds=20))
    dataset = dataset.assign({f"mep_omni_cps_p{n}": ("time", _column(rows, f"cps_p{n}")) for n in range(6, 10)})
    found = fluxes(dataset.assign(magnetic(dataset, "noaa15").variables), "noaa15").variables
    assert found["mep_omni_flux_flag_fit"].values.tolist() == [-1, -1, *_column(rows, "flag_fit")[2:]]
    for key in "flux_p1", "flux_p2", "flux_p3":
        np.testing.assert_allclose(found[f"mep_omni_{key}"][2:], _column(rows, key)[2:], rtol=5e-4)
    np.testing.assert_allclose(found["mep_omni_gamma_p1"][2:], _column(rows, "gamma_p1")[2:], atol=0.051)
