import hashlib
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pystac
import pytest
import xarray as xr

from satarc import convert
from tests.outputs import published_bytes


def _items(out):
    return {item.id: item for item in pystac.Catalog.from_file(out / "catalog.json").get_items(recursive=True)}


def test_moved_catalog_leads_to_every_store_with_its_span_variables_and_checksums(toy, archive, out, tmp_path):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    convert(archive, out, format="both")
    moved = out.rename(tmp_path / "moved")
    table = pystac.Catalog.from_file(moved / "catalog.json").get_child("toy-table_unknown")
    assert table.extent.temporal.intervals == [
        [datetime(2021, 4, 1, 1, tzinfo=UTC), datetime(2021, 4, 5, 12, tzinfo=UTC)]
    ]
    items = _items(moved)
    assert len(items) == 4
    item = items["toy-table_unknown_20210401"]
    assert (item.common_metadata.end_datetime.hour, item.geometry, item.get_collection().id) == (23, None, table.id)
    assert set(item.properties["cube:variables"]) == {"source", "value"}
    assert Path(item.assets["zarr"].get_absolute_href()).is_dir()
    for asset in (item.assets["netcdf"], item.assets["zarr-metadata"]):
        data = Path(asset.get_absolute_href()).read_bytes()
        assert asset.extra_fields == {
            "file:checksum": f"1220{hashlib.sha256(data).hexdigest()}",
            "file:size": len(data),
        }


def test_footprint_bounds_the_positions(converted_sample):
    out = converted_sample("sem2").out
    item = _items(out)["sem2_metopb_20210409"]
    dataset = xr.open_zarr(item.assets["zarr"].get_absolute_href())
    assert item.bbox == [
        float(end) for end in (dataset.lon.min(), dataset.lat.min(), dataset.lon.max(), dataset.lat.max())
    ]
    assert item.geometry["type"] == "Polygon"


def test_update_rewrites_only_what_changed(toy, archive, out):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    convert(archive, out)
    before = {path: path.stat().st_ino for path in [out / "catalog.json", *(out / "stac").rglob("*.json")]}
    toy.write(archive / "late.toy", ["2021-04-05T13"])
    convert(archive, out)
    changed = [path.name for path, inode in before.items() if path.stat().st_ino != inode]
    assert sorted(changed) == ["collection.json", "toy-table_unknown_20210405.json"]


@pytest.mark.parametrize("lost", ["stac", ".satarc", "stac/toy-table_goes16"])
def test_same_stores_give_the_same_catalog_whatever_went_before(archive, out, tmp_path, lost):
    convert(archive, tmp_path / "direct", platform="g16")
    convert(archive, out)
    convert(archive, out, platform="g16")
    shutil.rmtree(out / lost)
    convert(archive, out, platform="g16")
    assert published_bytes(out) == published_bytes(tmp_path / "direct")


@pytest.mark.parametrize(
    "path", ["catalog.json", "stac/mine/collection.json", "stac/toy-table_unknown/collection.json", "stac/notes.txt"]
)
def test_users_own_documents_are_neither_overwritten_nor_removed(archive, out, path):
    (out / path).parent.mkdir(parents=True)
    (out / path).write_text('{"type": "Catalog", "id": "satarc"}')
    first = convert(archive, out)
    for file in archive.iterdir():
        file.unlink()
    second = convert(archive, out, allow_shrink=True)
    assert (len(first.written), len(second.removed)) == (3, 3)
    assert (out / path).read_text() == '{"type": "Catalog", "id": "satarc"}'
    is_in_the_way = path == "catalog.json" or "toy-table" in path
    assert [notice.subject for notice in first.warnings] == [path] * is_in_the_way
