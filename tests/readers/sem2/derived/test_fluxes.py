import numpy as np
import pytest
import xarray as xr

from satarc.readers.sem2.calibration import ted_factors
from satarc.readers.sem2.derived import omni, ted
from satarc.readers.sem2.derived.fluxes import fluxes
from tests.readers.sem2.files import day, header, record

LOW_ELECTRONS = 1.133e-6, 1.402e-6
"""NOAA-19's factors, for the 0 and the 30 degree detector."""


def _fluxes(words, angles=(30, 60), numbers=range(48), platform="noaa19"):
    """`words` gives the codes that differ from 0, for a record's number."""
    dataset = day(
        header()
        + b"".join(record(n, words=dict.fromkeys([0, *range(22, 40)], 0) | _sync(n) | words(n)) for n in numbers)
    )
    pitch = {
        f"ted_alpha_{look}_foot": ("time", np.full(len(numbers), angle))
        for look, angle in zip((0, 30), angles, strict=True)
    }
    return fluxes(dataset.assign(pitch), platform)


def _sync(number):
    return {22: 0xF3, 24: 0x50} if number % 16 == 15 else {}


def test_meped_error_joins_counting_statistics_and_the_factors_uncertainty():
    found = _fluxes(lambda number: {}, numbers=range(5)).variables
    # 100 * sqrt(1 / N + (0.62 / 1.24)^2) for N from 1 to 4. E4 is missing once P5 counts 3.
    assert found["mep_ele_tel0_flux_e1_err"].values.tolist() == [0, 112, 87, 76, 71]
    np.testing.assert_array_equal(found["mep_ele_tel90_flux_e4_err"], [0, 124, 101, np.nan, np.nan])


def test_background_is_interpolated_past_a_count_above_30_and_the_corrected_one_is_an_eighth():
    backgrounds = {14: 8, 30: 31, 46: 16}
    found = xr.Dataset(_fluxes(lambda n: {26: 30} | ({22: backgrounds[n]} if n in backgrounds else {})).variables)
    middle, factor, background = found.isel(time=30), LOW_ELECTRONS[0], 26.25 * 12
    assert float(middle.ted_ele_eflux_bg_tel0_low) == pytest.approx(factor * background)
    assert float(middle.ted_ele_tel0_low_eflux) == pytest.approx(factor * (30 - background))
    assert float(middle.ted_ele_tel0_low_eflux_corrected) == pytest.approx(factor * (30 - background / 8))
    assert middle.ted_ele_tel0_low_eflux_error == round(100 * 345**0.5 / 285)
    assert "_corrected" in middle.ted_ele_tel0_low_eflux.attrs["comment"]


@pytest.mark.parametrize(
    ("angles", "shares"),
    [((10, 50), (0.25, 0.75)), ((130, 170), (0.75, 0.25)), ((40, np.nan), (1, 0)), ((np.nan, 40), (0, 1))],
)
def test_flux_into_the_atmosphere_weighs_each_detector_by_its_share_of_the_sky(angles, shares):
    found = _fluxes(lambda number: {26: 4, 27: 9}, angles).variables
    weights = np.pi * np.multiply(shares, LOW_ELECTRONS)
    flux, variance = weights @ [4, 9], weights**2 @ [4, 9]
    np.testing.assert_allclose(found["ted_total_eflux_atmo_corrected"], flux, rtol=1e-6)
    assert found["ted_total_eflux_atmo_corrected_err"][0] == round(100 * variance**0.5 / flux)


def test_estimated_background_weights_are_near_the_known_ones():
    ratios = [
        ted.estimated_weight(ted_factors(platform, species, look), energies) / weight
        for platform in ("noaa15", "noaa18", "noaa19")
        for (species, look, energies), weight in ted.background_weights(platform).items()
    ]
    assert (round(min(ratios), 2), round(max(ratios), 2)) == (0.84, 1.10)


@pytest.mark.parametrize("platform", ["noaa16", "noaa17", "metopa", "metopb", "metopc"])
def test_estimated_weights_give_fluxes_and_are_recorded_as_an_assumption(platform):
    found = _fluxes(lambda number: {}, platform=platform)
    assert found.variables["ted_total_eflux_atmo"].notnull().all()
    assert "estimated" in str(found.assumptions)
    assert all(8 < weight < 60 for weight in ted.background_weights(platform).values())


def test_unknown_platform_gives_no_ted_flux():
    assert _fluxes(lambda number: {}, platform="unknown").variables["ted_total_eflux_atmo"].isnull().all()


@pytest.mark.parametrize(
    ("counts", "flag", "expected"),
    [
        ((0, 0, 0, 0), 1, (0, 0, 0)),
        ((1, 0, 0, 0), 1, (0.0080, 0.0011, 0.0001)),
        ((0, 1, 0, 0), 1, (0.0370, 0.0050, 0.0007)),
        ((0, 0, 1, 0), 1, (0.0012, 0.0002, 0.0000)),
        ((0, 0, 0, 1), 1, (0.0007, 0.0001, 0.0000)),
        ((1, 1, 2, 2), 2, (0.0090, 0.0030, 0.0010)),
    ],
)
def test_few_counts_give_the_commonest_values_of_nceis_files(counts, flag, expected):
    flux, _, flags = omni.fit(np.divide(counts, [2, 2, 4, 4])[:, None])
    assert (flags[0], flux.ravel().tolist()) == (flag, pytest.approx(expected, abs=5e-5))


def test_omnidirectional_fit_takes_no_sample_from_before_a_gap():
    flags = _fluxes(lambda number: {}, numbers=[0, 1, 2, 3, 40, 41, 42]).variables["mep_omni_flux_flag_fit"]
    assert (flags.values < 0).tolist() == [True, True, False, False, True, True, False]
