import dataclasses
import gzip
import os
import shutil

import h5py
import pytest

from satarc import UsageError, convert
from satarc.flows.cli import main
from satarc.pipeline.commands import reproduce, status
from satarc.pipeline.commands.reproduce import reproduce_store
from satarc.pipeline.commands.verify import verify_output
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.settings import Compute
from tests.outputs import periods, published_bytes, stores


@pytest.fixture
def converted(archive, out):
    convert(archive, out, format="both", derive="double", options={"toy": {"gain": 3}}, platform="g16")
    return published_bytes(out)


def _verify(out):
    return verify_output(str(out), Compute(), Supervisor())


def _edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def _change_netcdf(store):
    with h5py.File(store.with_suffix(".nc"), "r+") as file:
        file["value"][0] += 1


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda store: shutil.copy(store / "double/c.0", store / "value/c.0"), "values of value do not match"),
        (lambda store: (store / "value/c.0").write_bytes(b"junk"), "values of value do not match"),
        (lambda store: (store / "time/c.0").unlink(), "values of time do not match"),
        (lambda store: (store / "time/zarr.json").unlink(), "metadata of time is missing"),
        (lambda store: _edit(store / "zarr.json", b'"instrument":"toy"', b'"instrument":"tot"'), "attributes"),
        (lambda store: _edit(store / "zarr.json", b"microseconds", b"milliseconds"), "metadata of time"),
        (lambda store: (store / "zarr.json").write_text("{"), "cannot be read"),
        (_change_netcdf, "values of value do not match"),
        (lambda store: store.with_suffix(".nc").write_bytes(b""), "cannot be read"),
    ],
    ids=range(9),
)
def test_corruption_is_named_and_the_next_conversion_rebuilds_it(archive, out, converted, harm, words):
    assert _verify(out).is_intact
    harm(stores(out)[1])
    [finding] = _verify(out).corrupt
    assert words in finding.message
    assert [fault["subject"] for fault in status.status(str(out))["faulty"]] == [finding.subject]
    rebuilt = convert(archive, out, derive="double", options={"toy": {"gain": 3}}, platform="g16").written
    assert [notice.subject for notice in rebuilt] == [finding.subject]
    assert (published_bytes(out), _verify(out).is_intact) == (converted, True)


def test_removed_store_is_missing_until_it_is_rebuilt(out, converted):
    shutil.rmtree(stores(out)[0])
    assert periods(_verify(out).missing) == periods(_verify(out).missing) == ["20210401"]


def test_store_is_stale_when_its_source_or_version_changes(toy, archive, out, converted, monkeypatch):
    (archive / "a.toy").touch()
    toy.write(archive / "c.toy", ["2021-04-05T12"], value=4)
    assert [notice.message for notice in _verify(out).stale] == ["its source c.toy has changed"] * 2
    monkeypatch.setattr(toy.ToyReader, "products", (dataclasses.replace(toy.ToyReader.products[0], version=2),))
    assert len(_verify(out).stale) == 6


def test_store_whose_source_is_gone_is_still_intact(archive, out, converted):
    (archive / "c.toy").unlink()
    result = _verify(out)
    assert (result.is_intact, periods(result.orphaned)) == (True, ["20210405.nc", "20210405"])


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_store_is_reproduced_alone_from_renamed_and_repacked_sources(archive, out, converted, tmp_path, suffix):
    store = stores(out, suffix=suffix)[0].rename(tmp_path / f"mine{suffix}")
    shutil.rmtree(out)
    for number, file in enumerate(sorted(archive.iterdir())):
        (archive / str(number)).write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert "give its folder as --sources" in reproduce_store(str(store)).differences[0].message
    assert reproduce_store(str(store), [str(archive)]).identical


def test_reproduce_names_the_source_that_differs(toy, archive, out, converted):
    toy.write(archive / "a.toy", ["2021-04-01T01"])
    result = reproduce_store(str(stores(out)[0]))
    assert (result.identical, result.same_values) == (False, None)
    assert [(notice.subject, notice.message[:17]) for notice in result.differences] == [
        ("source a.toy", "its sha256 is now")
    ]


def test_reproduce_names_the_variable_that_differs(toy, out, converted, monkeypatch):
    real = toy.ToyReader.decode

    def drifted(*arguments):
        decoded = real(*arguments)
        decoded.dataset["double"] += 1
        return decoded

    monkeypatch.setattr(toy.ToyReader, "decode", drifted)
    result = reproduce_store(str(stores(out)[0]))
    assert (result.same_values, list(map(str, result.differences))) == (False, ["variable double: has other values"])


def test_reproduce_names_the_version_and_the_setting_that_differ(toy, out, converted, monkeypatch):
    versions = reproduce.software() | {"numpy": "9.9"}
    monkeypatch.setattr(reproduce, "software", lambda: versions)
    changed = dataclasses.replace(toy.ToyReader.products[0], version=2, derivable=())
    monkeypatch.setattr(toy.ToyReader, "products", (changed,))
    subjects = [notice.subject for notice in reproduce_store(str(stores(out)[0])).differences]
    assert subjects == ["product version", "version of numpy", "setting"]


def test_reproduce_refuses_what_is_no_store(out, converted):
    with pytest.raises(UsageError, match="no readable satarc store"):
        reproduce_store(str(out))


def test_equal_values_under_another_library_version_are_a_success_that_names_it(out, converted, monkeypatch, capsys):
    versions = reproduce.software() | {"numpy": "9.9"}
    monkeypatch.setattr(reproduce, "software", lambda: versions)
    assert main(["reproduce", str(stores(out)[0])]) == 0
    assert "9.9 here" in capsys.readouterr().out


def test_output_in_a_folder_whose_name_is_not_utf_8_has_the_same_bytes_and_verifies(archive, out, tmp_path):
    odd = tmp_path / os.fsdecode(b"donn\xe9es")
    assert [convert(archive, place, format="both").exit_status for place in (out, odd)] == [0, 0]
    assert (published_bytes(odd), _verify(odd).is_intact) == (published_bytes(out), True)
