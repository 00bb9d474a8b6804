"""What must hold for every product of every format, tried on the samples."""

import json
import re
import tomllib
from functools import lru_cache
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.pipeline.commands.reproduce import Reproduction, reproduce_store
from satarc.pipeline.commands.verify import Verification, verify_output
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from satarc.pipeline.registry import reader_types
from tests.outputs import is_source_variable, provenance, published_bytes, stores
from tests.snapshot import FORMATS, ROOT, changed_without_a_version, snapshots, variable_page

pytestmark = pytest.mark.parametrize("name", FORMATS)


def test_sample_converts_without_failure_or_stranger(name, converted_sample):
    summary = converted_sample(name).summary
    assert (summary.failed, summary.skipped) == ([], [])
    assert summary.written


def test_values_and_schema_change_only_with_the_product_version(name, converted_sample):
    current = dict(snapshots(name, converted_sample(name).out))
    assert sorted(current) == sorted((ROOT / "tests" / "snapshots" / name).glob("*.txt"))
    for path, text in current.items():
        advice = "raise the product's version, then run" if changed_without_a_version(path, text) else "run"
        assert text == path.read_text(), f"{path.stem} changed: {advice} `make snapshots`"


def test_variable_tables_in_the_docs_are_current(name, converted_sample):
    path, text = variable_page(name, converted_sample(name).out)
    assert path.read_text() == text, "run `make snapshots`"


def _one_of_each_product(out, suffix):
    return {store.parts[-4]: store for store in stores(out, suffix=suffix)}.values()


def _cf_findings(path):
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as dataset:
        results, crashes = suite.run_all(dataset, ["cf:1.11"])["cf:1.11"]
    assert not crashes
    assert results
    for result in results:
        if result.value[0] < result.value[1]:
            messages = [*result.msgs, *(message for child in result.children for message in child.msgs)]
            yield from ((result.weight, f"{result.name}: {message}") for message in messages or ["failed"])


@pytest.fixture
def quick_checker(monkeypatch):
    """The checker lists a file's coordinates anew for every variable, which takes minutes. Remember the lists."""
    from compliance_checker.cf import util

    for kind in ("auxiliary_coordinate", "z", "axis", "coordinate", "geophysical", "time", "latitude", "longitude"):
        once = lru_cache(1)(getattr(util, f"get_{kind}_variables"))
        monkeypatch.setattr(util, f"get_{kind}_variables", lambda dataset, once=once: once(dataset).copy())


@pytest.mark.usefixtures("quick_checker")
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
def test_cf_checker_finds_no_error_and_only_explained_warnings(name, converted_sample):
    lists = [
        path for stem in ("all", name) if (path := Path(__file__).with_name("cf_warnings") / f"{stem}.toml").exists()
    ]
    accepted = [
        entry["pattern"] for path in lists for entry in tomllib.loads(path.read_text())["accepted"] if entry["reason"]
    ]
    error = 3
    unexplained = [
        f"{path.name}: {message}"
        for path in _one_of_each_product(converted_sample(name).out, ".nc")
        for weight, message in _cf_findings(path)
        if weight >= error or not any(re.search(pattern, message) for pattern in accepted)
    ]
    assert unexplained == []


def test_no_attribute_is_from_a_later_cf_than_the_stores_declare(name, converted_sample):
    for store in stores(converted_sample(name).out):
        root = json.loads((store / "zarr.json").read_text())
        assert "CF-1.11" in root["attributes"]["Conventions"]
        assert "leap_seconds:" not in json.dumps(root["consolidated_metadata"])


def test_zarr_and_netcdf_hold_the_same_values(name, converted_sample):
    for store in _one_of_each_product(converted_sample(name).out, ".zarr"):
        with xr.open_zarr(store, chunks=None) as zarr, xr.open_dataset(store.with_suffix(".nc")) as netcdf:
            xr.testing.assert_equal(zarr.load(), netcdf.load())
            assert zarr.attrs["provenance"] == netcdf.attrs["provenance"]
            assert zarr.attrs["satarc_format"] == netcdf.attrs["satarc_format"] == 2


def test_observations_are_in_time_order_and_name_their_source(name, converted_sample):
    for store in stores(converted_sample(name).out):
        arrays = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
        wanted = [key for key, array in arrays.items() if is_source_variable(key) or array["dimension_names"] == [key]]
        dataset = xr.open_zarr(store, chunks=None, drop_variables=arrays.keys() - set(wanted))
        for axis in dataset.indexes.values():
            assert axis.dtype.kind != "M" or (axis.is_monotonic_increasing and axis.is_unique), store.name
        numbers = np.concatenate([dataset[key].values.ravel() for key in wanted if is_source_variable(key)])
        assert set(numbers.tolist()) <= set(range(len(provenance(store)["sources"]))), store.name


def test_one_file_at_a_time_in_reverse_gives_the_same_bytes(name, converted_sample, tmp_path):
    sample, products = converted_sample(name), reader_types()[name].products
    derive = [derived for product in products for derived in product.derivable]
    for file in sorted((path for path in sample.archive.rglob("*") if path.is_file()), reverse=True):
        summary = satarc.convert(file, tmp_path, products=[product.name for product in products], derive=derive)
        assert summary.failed == []
    whole = {path: digest for path, digest in published_bytes(sample.out).items() if ".zarr/" in path}
    assert {path: digest for path, digest in published_bytes(tmp_path).items() if ".zarr/" in path} == whole


def test_every_store_matches_its_digests(name, converted_sample):
    result = verify_output(str(converted_sample(name).out), Compute(workers=1), Supervisor())
    assert result == Verification(stores=len(converted_sample(name).summary.written))


def test_stores_are_reproduced_from_their_provenance(name, converted_sample):
    families = {store.parts[-4].rstrip("0123456789"): store for store in stores(converted_sample(name).out)}
    for store in list(families.values())[:: max(len(families) // 4, 1)]:
        assert reproduce_store(str(store)) == Reproduction(str(store), identical=True, same_values=True)
