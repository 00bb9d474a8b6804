"""Built files that are odd in the ways that real archives are."""

import numpy as np
import pytest
import xarray as xr

from satarc import convert
from tests.outputs import open_only, provenance, stores

pytestmark = pytest.mark.reference


@pytest.fixture
def converted(reference, tmp_path):
    def run(name):
        summary = convert(reference.parent / "cases/sem2" / f"{name}.l1b", tmp_path, workers=1)
        assert summary.failed == []
        return summary, {store.stem: xr.open_zarr(store, chunks=None).sizes["time"] for store in stores(tmp_path)}

    return run


def test_name_and_launch_date_overrule_the_guides_id(converted, tmp_path):
    assert converted("id-against-name")[1] == {"sem2_noaa15_19980701": 32}
    assert float(open_only(tmp_path).ted_ele_tel0_flux_4.max()) == pytest.approx(224.8)
    assert "id 2 says noaa16 (not yet launched)" in str(provenance(stores(tmp_path)[0])["warnings"])


def test_archive_header_stands_in_for_a_garbled_header(converted):
    assert converted("garbled-header")[1] == {"sem2_noaa15_19980701": 32}


def test_two_satellites_in_one_file_get_a_store_each(converted):
    summary, sizes = converted("two-satellites")
    assert (sizes, summary.damage) == ({"sem2_noaa19_20190410": 32, "sem2_noaa18_20190410": 48}, [])


def test_invalid_frame_gives_no_flux(converted, tmp_path):
    converted("invalid-frame")
    dataset = open_only(tmp_path)
    assert np.flatnonzero(dataset.mep_ele_tel0_flux_e1.isnull()).tolist() == [10]
    assert dataset.sem_words[10].values.tolist() == [0] * 40


def test_flagged_times_make_no_store(converted):
    summary, sizes = converted("flagged-times")
    assert sizes == {"sem2_noaa19_20190410": 30}
    assert "flagged as bad" in str(summary.damage)


def test_leap_second_with_a_short_step_loses_no_record(converted):
    assert converted("leap-second")[1] == {"sem2_noaa19_20161231": 10, "sem2_noaa19_20170101": 10}
