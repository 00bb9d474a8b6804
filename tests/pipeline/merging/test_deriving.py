"""`convert --derive` on an output that was converted without it."""

import shutil

import pytest

import satarc
from satarc.pipeline.commands.sample import write_samples
from satarc.pipeline.output.integrity import read_back
from satarc.pipeline.registry import reader_types
from satarc.writers.storage import storage_path
from tests.outputs import array_digests, provenance, published_bytes, stores
from tests.readers.grb.captures import TIME, capture, scene
from tests.readers.gvar.captures import blocks_of

GAINS = {"rdr": {"gains": {"total": 0.15}}}
CASES = {
    "grb": ({"products": "abi-*", "format": "both"}, "brightness_temperature,lonlat"),
    "gvar": ({"products": "gvar-imager-c1", "format": "both"}, "radiance,reflectance"),
    "rdr": ({"products": "ceres-science", "format": "both", "options": GAINS}, "space_clamp"),
    "sem2": ({}, "fluxes"),
}


def _archive(folder, name):
    (archive := folder / "archive").mkdir()
    if name == "grb":
        (archive / "a").write_bytes(capture(scene()[1:]))
    elif name == "gvar":
        (archive / "a").write_bytes(b"".join(blocks_of()))
    else:
        list(write_samples(folder / "sample", "small", [name]))
        data = min((folder / "sample" / name).glob("RCERS-*" if name == "rdr" else "*")).read_bytes()
        (archive / "a").write_bytes(data[: 512 * 100] if name == "sem2" else data)
    return archive


def _convert(archive, out, **settings):
    summary = satarc.convert(archive, out, workers=1, prefect=False, **settings)
    assert summary.failed == []
    return summary


@pytest.mark.parametrize("name", CASES)
def test_deriving_later_decodes_nothing_and_gives_the_bytes_of_a_fresh_run(tmp_path, out, monkeypatch, name):
    archive, (settings, derive) = _archive(tmp_path, name), CASES[name]
    _convert(archive, tmp_path / "fresh", derive=derive, **settings)
    _convert(archive, out, **settings)
    monkeypatch.delattr(reader_types()[name], "decode")
    assert _convert(archive, out, derive=derive, **settings).written
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")


@pytest.mark.parametrize("layout", [{"format": "zip"}, {"shards": False, "delta": True}])
def test_derived_store_has_the_layout_that_a_fresh_run_gives(tmp_path, out, monkeypatch, layout):
    archive = _archive(tmp_path, "grb")
    _convert(archive, tmp_path / "fresh", derive="brightness_temperature", **layout)
    _convert(archive, out, **layout)
    monkeypatch.delattr(reader_types()["grb"], "decode")
    _convert(archive, out, derive="brightness_temperature")
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")


def test_corrupt_store_is_decoded_again_rather_than_derived_from(tmp_path, out):
    archive = _archive(tmp_path, "grb")
    _convert(archive, tmp_path / "fresh", derive="brightness_temperature")
    _convert(archive, out)
    next(stores(out, "abi-*")[0].glob("DQF/c*")).unlink()
    _convert(archive, out, derive="brightness_temperature")
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")


@pytest.mark.parametrize("name", ["grb", "rdr"])
def test_store_whose_sources_are_gone_gets_the_variables_once(tmp_path, out, name):
    archive, (settings, derive) = _archive(tmp_path, name), CASES[name]
    _convert(archive, tmp_path / "fresh", derive=derive, **settings)
    _convert(archive, out, **settings | {"options": {}})
    shutil.move(archive / "a", tmp_path / "a")
    assert _convert(archive, out, derive=derive, **settings).written
    assert array_digests(out) == array_digests(tmp_path / "fresh")
    for store, fresh in zip(stores(out), stores(tmp_path / "fresh"), strict=True):
        assert not read_back(storage_path(str(store))).fault
        assert provenance(store)["settings"] == provenance(fresh)["settings"]
    assert not _convert(archive, out, derive=derive, **settings).written
    shutil.move(tmp_path / "a", archive / "a")
    _convert(archive, out, **settings)
    assert published_bytes(out) == published_bytes(tmp_path / "fresh")


def test_new_scene_and_new_variable_reach_one_store_whose_source_is_gone(tmp_path, out):
    archive = _archive(tmp_path, "grb")
    _convert(archive, out)
    (archive / "b").write_bytes(capture(scene(TIME + 60_000_000, seed=1)))
    _convert(archive, tmp_path / "fresh", derive="brightness_temperature")
    (archive / "a").unlink()
    _convert(archive, out, derive="brightness_temperature")
    assert array_digests(out) == array_digests(tmp_path / "fresh")


def test_store_that_cannot_give_a_variable_without_its_sources_stays_and_the_run_says_why(tmp_path, out):
    archive = _archive(tmp_path, "gvar")
    _convert(archive, out, products="gvar-imager-c1")
    before = published_bytes(out)
    (archive / "a").unlink()
    [failure] = satarc.convert(archive, out, products="gvar-imager-c1", derive="lonlat", prefect=False).failed
    assert "it takes gvar-block0" in failure.message
    assert published_bytes(out) == before
