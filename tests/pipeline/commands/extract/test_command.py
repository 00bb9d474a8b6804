"""What `satarc extract` refuses, and how its file comes into place."""

import errno
import shutil
from pathlib import Path

import fsspec
import pytest
import xarray as xr

from satarc.pipeline.commands.extract import command, subset
from satarc.readers.times import HOUR, MINUTE
from tests.outputs import published_bytes, stores
from tests.readers.grb.captures import TIME, capture, convert, pixels, scene

SUFFIXES = [".zarr", ".nc", ".parquet", ".csv", ".tif"]
ABI = "--product abi-meso1-c13"


@pytest.fixture(scope="module")
def _converted(tmp_path_factory):
    return convert(tmp_path_factory.mktemp("scene"), capture(scene()), format="both")[0]


@pytest.fixture
def out(_converted, tmp_path):
    return shutil.copytree(_converted, tmp_path / "out")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_same_request_gives_the_same_bytes_anywhere_and_replaces_an_earlier_extract(out, extract, tmp_path, suffix):
    extract(out, f"one/a{suffix}", ABI)
    extract(out, f"two/a{suffix}", f"{ABI} --variables received")
    extract(out.rename(tmp_path / "moved"), f"two/a{suffix}", ABI)
    assert published_bytes(tmp_path / "one") == published_bytes(tmp_path / "two") != {}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_failure_leaves_the_earlier_extract_and_nothing_else(out, extract, tmp_path, monkeypatch, suffix):
    extract(out, f"to/a{suffix}", ABI)
    before, read = published_bytes(tmp_path / "to"), subset.Subset.read

    def fail(self, name, region=()):
        if name == "Rad":
            raise OSError(errno.ENOSPC, "No space left on device")
        return read(self, name, region)

    monkeypatch.setattr(subset.Subset, "read", fail)
    assert "No space left" in extract(out, f"to/a{suffix}", ABI, status=1)
    assert published_bytes(tmp_path / "to") == before
    assert not list((tmp_path / "to").glob(".*"))


def test_earlier_cube_is_put_back_if_the_new_one_cannot_be_moved_in(out, extract, tmp_path, monkeypatch):
    extract(out, "to/a.zarr", ABI)
    before = published_bytes(tmp_path / "to")
    monkeypatch.setattr(Path, "replace", lambda *paths: Path(tmp_path / "absent").rename(tmp_path / "other"))
    extract(out, "to/a.zarr", f"{ABI} --variables DQF", status=1)
    assert published_bytes(tmp_path / "to") == before


def test_stores_raw_files_and_other_folders_are_never_written_to(out, extract, tmp_path):
    [zarr], [netcdf] = stores(out), stores(out, suffix=".nc")
    (tmp_path / "link").symlink_to(zarr.parent)
    shutil.copytree(zarr, tmp_path / "copy.zarr")
    shutil.copy(netcdf, tmp_path / "raw.nc")
    for folder in "notes.zarr", "notes.csv":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "notes.txt").write_text("mine")
    before = published_bytes(tmp_path)
    among = zarr, netcdf, zarr / "a.csv", zarr.parent / "a.csv", "link/a.nc", "out/.satarc/a.csv", "copy.zarr/a.nc"
    for name in among:
        assert "among an output's stores" in extract(out, name, ABI, status=2)
    for name in "copy.zarr", "raw.nc", "notes.zarr", "notes.csv":
        assert "is not an earlier extract" in extract(out, name, ABI, status=2)
    assert published_bytes(tmp_path) == before


def test_extract_can_go_to_object_storage(out, extract, bucket):
    local = extract(out, "a.csv", ABI)
    extract(out, f"{bucket}/a.csv", ABI)
    extract(out, f"{bucket}/a.zarr", f"{ABI} --variables Rad")
    assert fsspec.filesystem("s3").cat(f"{bucket}/a.csv") == local.read_bytes()
    xr.testing.assert_equal(xr.open_zarr(f"{bucket}/a.zarr").Rad, xr.open_zarr(stores(out)[0]).Rad)
    assert "remove it first" in extract(out, f"{bucket}/a.zarr", ABI, status=2)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("a.xlsx", "", "use one of .zarr, .nc, .parquet, .csv, .tif"),
        ("a.nc", "--variables recieved", 'did you mean "received"'),
        ("a.nc", "--bbox -1,2,3", "is not west,south,east,north"),
        ("a.nc", "--bbox -1,20,3,-20", "south (20) is above north (-20)"),
        ("a.nc", "--since 2024-06-01 --until 2024-06-01", "until must be later than since"),
        ("a.nc", "--since 2024-06-01T18:30", "has no record of abi-meso1-c13 at that time"),
        ("a.tif", "--variables completeness", "completeness is none"),
    ],
)
def test_wrong_request_is_explained_and_writes_nothing(out, extract, tmp_path, name, flags, message):
    assert message in extract(out, f"to/{name}", f"{ABI} {flags}", status=2)
    assert not (tmp_path / "to").exists()


@pytest.mark.parametrize(("name", "extra"), [("a.tif", "geotiff"), ("a.parquet", "parquet")])
def test_missing_library_names_its_extra(out, extract, monkeypatch, name, extra):
    monkeypatch.setattr(command, "find_spec", lambda library: None)
    assert f'pip install ".[{extra}]"' in extract(out, name, ABI, status=2)


def test_grids_are_offered_as_flags_and_scenes_that_are_left_out_are_reported(tmp_path, extract):
    sent = [*scene(), *scene(TIME + MINUTE, corner=(1000, 2000)), *pixels(time=TIME + HOUR)]
    out, _ = convert(tmp_path, capture(sent))
    error = extract(out, "a.nc", ABI, status=2)
    assert ("grid=" in error, error.count('--grid "80x60-')) == (False, 2), error
    moved = xr.load_dataset(extract(out, "a.nc", f"{ABI} --grid 1"))
    assert moved.time.values.astype("M8[s]").astype(str).tolist() == ["2024-06-01T18:01:20"]
    extract(out, "a.nc", f"{ABI} --since 2024-06-01T18:01")
    assert '--grid "counts" opens them' in extract.result["warnings"][0]
