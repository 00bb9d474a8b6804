"""The engine's grid=, bbox= and contains=."""

import re

import numpy as np
import pyproj
import pytest
import xarray as xr

import satarc
from satarc import UsageError
from satarc.pipeline.access.geostationary import Geostationary
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import HOUR, MINUTE
from satarc.readers.variables import LATITUDE, LONGITUDE, SECTOR
from satarc.writers import zarr_store
from tests.readers.grb.captures import TIME, capture, convert, picture, pixels, scene

# The first row and column on the full disk. The limb crosses the last of them.
NORTH, SOUTH, LIMB = (1000, 2000), (3500, 3000), (760, 780)


def _open(location, **keywords):
    return xr.open_dataset(location, engine="satarc", **keywords)


def _minutes(dataset):
    return [str(time)[11:16] for time in dataset.time.values]


def _refusal(location, **keywords):
    with pytest.raises(UsageError) as refusal:
        _open(location, **keywords)
    return str(refusal.value)


def _lon_lat(image):
    """Locate the pixels with PROJ."""
    crs = pyproj.CRS.from_cf(image.goes_imager_projection.attrs)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(image.x_metres, image.y_metres))
    return np.where(np.isfinite(lon), lon, np.nan), np.where(np.isfinite(lat), lat, np.nan)


def _inside(lon, lat, west, south, east, north):
    return (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)


def _block(inside):
    rows, columns = np.nonzero(inside)
    return {"y": slice(rows.min(), rows.max() + 1), "x": slice(columns.min(), columns.max() + 1)}


@pytest.fixture(scope="module")
def sectors(tmp_path_factory):
    """A sector that is north, south and at the limb in one hour, and south and north in the next; and lightning."""
    places = [(0, NORTH), (MINUTE, SOUTH), (2 * MINUTE, LIMB), (HOUR, SOUTH), (HOUR + MINUTE, NORTH)]
    messages = [message for later, corner in places for message in scene(TIME + later, corner=corner)]
    return convert(tmp_path_factory.mktemp("sectors"), capture([*messages, *broadcast.lightning(TIME)]))[0]


ABI = {"product": "abi-meso1-c13"}


def test_name_of_a_grid_means_the_same_at_any_time_and_in_raw_files(sectors):
    first, second = (re.findall(r'grid="(.*?)"', _refusal(sectors, time=f"2024-06-01T{h}", **ABI)) for h in (18, 19))
    assert (len(first), second) == (3, first[1::-1])
    assert _minutes(_open(sectors, grid=first[0], **ABI)) == ["18:00", "19:01"]
    assert _minutes(_open(sectors, grid=first[0], time="2024-06-01T19", **ABI)) == ["19:01"]
    assert _minutes(_open(sectors.parent / "archive/capture", grid=first[1], **ABI)) == ["18:01", "19:00"]
    assert _open(sectors, time="2024-06-01T18:02", **ABI).encoding["grid"] == first[2]
    tree = xr.open_datatree(sectors, engine="satarc", grid=first[2])
    assert {node.path: _minutes(node) for node in tree.leaves} == {"/abi-meso1-c13/goes16": ["18:02"]}


@pytest.mark.parametrize("grid", ["grid2", "abi-meso1-c13_goes16_20240601T18", 3, -1, 0.5])
def test_grid_that_is_not_there_is_refused_with_those_that_are(sectors, grid):
    message = _refusal(sectors, grid=grid, **ABI)
    assert message.splitlines()[1:] == _refusal(sectors, **ABI).splitlines()[1:]
    assert f"no grid {grid!r}" in message


def test_sector_selects_its_grid_unless_it_has_several(shaped):
    def alter(dataset, day):
        dataset.coords["x"] = [0.0, day]
        dataset.attrs[SECTOR] = "CONUS" if day == 2 else "north"

    out = shaped(alter)
    assert _open(out, grid="conus").x.values.tolist() == [0, 2]
    assert "north" not in _refusal(out)
    assert re.findall(r"grid=(\d)", _refusal(out, grid="north")) == ["0", "2"]


def _mapping(longitude):
    attrs = {"grid_mapping_name": "geostationary", "semi_major_axis": 6378137.0, "inverse_flattening": 298.257}
    attrs |= {"perspective_point_height": 35786023.0, "longitude_of_projection_origin": longitude}
    return attrs | {"sweep_angle_axis": "x"}


def test_fitted_mapping_locates_each_store_but_does_not_rename_its_grid(shaped):
    def alter(dataset, day):
        dataset["image"] = ("time", "y", "x"), np.zeros((dataset.sizes["time"], 3, 3))
        for dim in "yx":
            dataset.coords[dim] = [1, 2, 3]
            if day < 5:
                attrs = {"standard_name": f"projection_{dim}_coordinate", "units": "m"}
                dataset.coords[f"{dim}_metres"] = dim, [-4000.0, 0, 4000], attrs
                dataset[f"mapping_{day}"] = (), 0, _mapping(-60 * day)

    out = shaped(alter)
    assert len({_open(out, time=f"2021-04-0{day}").encoding["grid"] for day in (1, 2, 5)}) == 1
    with pytest.warns(UserWarning, match="leaves out toy-table_unknown_20210405,"):
        cut = _open(out, bbox=(-120.01, -1, -119, 0.01))
    assert (_minutes(cut), cut.y.values.tolist(), cut.x.values.tolist()) == (["00:00"], [1, 2], [2, 3])


def test_frame_is_cut_by_its_stored_positions(converted_sample):
    out, frames = converted_sample("gvar").out, {"product": "gvar-imager-c4", "platform": "goes14"}
    whole = _open(out, **frames)
    box = [float(whole[name].quantile(share)) for share in (0.3, 0.6) for name in ("lon", "lat")]
    cut = _open(out, bbox=box, **frames)
    xr.testing.assert_equal(cut, whole.isel(_block(_inside(whole.lon, whole.lat, *box).any("time").values)))
    assert cut.counts.size < whole.counts.size / 2


@pytest.mark.reference
def test_variant_of_a_frame_selects_it_on_each_day(reference):
    raw, frame = reference.parent / "cases/gvar/grid-numbers.bin", {"grid": "l2533-p8301-192x240"}
    assert _minutes(_open(raw, product="gvar-imager-c4", **frame)) == ["12:20", "12:10"]
    assert 'grid="l2533-p8301-192x240"' in _refusal(raw, product="gvar-imager-c4", time="2015-06-02")


def test_scene_without_metadata_is_warned_of_and_stays_reachable(tmp_path):
    out, _ = convert(tmp_path, capture([*pixels(), *scene(TIME + MINUTE), *pixels(time=TIME + HOUR)]))
    with pytest.warns(UserWarning, match='2024-06-01T18:00:20 to 2024-06-01T19:00:20 .* grid="counts"'):
        assert _minutes(_open(out)) == ["18:01"]
    counts = _open(out, grid="counts")
    assert _minutes(counts) == _minutes(_open(out, grid=0)) == ["18:00", "19:00"]
    np.testing.assert_array_equal(counts.Rad[1, :60, :80], picture()[0])
    with pytest.warns(UserWarning, match="node /abi-meso1-c13/goes16/grid0"):
        assert len(xr.open_datatree(out, engine="satarc").leaves) == 2
    with pytest.warns(UserWarning, match="leaves out abi-meso1-c13_goes16_20240601T18_counts and 1 more"):
        assert len(xr.open_datatree(out, engine="satarc", bbox=(-180, -90, 180, 90)).leaves) == 1


@pytest.mark.reference
def test_lost_frame_of_metadata_leaves_two_calibrated_scenes(reference):
    with pytest.warns(UserWarning, match="18:00:28"):
        scenes = _open(reference.parent / "cases/grb/late-metadata/oneframe.cadu")
    np.testing.assert_allclose(scenes.Rad.max(["y", "x"]), [66.95, 66.95], atol=0.005)


@pytest.mark.parametrize("sweep", "xy")
def test_scan_angles_are_those_of_proj(sweep):
    attrs = _mapping(-137) | {"sweep_angle_axis": sweep}
    crs, view = pyproj.CRS.from_cf(attrs), Geostationary.from_cf(attrs)
    lon, lat = np.array([-190.0, -100, -137, 20]), np.array([40.0, -55, 0, 10])
    metres = np.array(pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(lon, lat))
    np.testing.assert_allclose(view.angles(lon, lat), np.where(np.isinf(metres), np.nan, metres / 35786023), atol=1e-9)
    np.testing.assert_allclose(view.places(*metres[:, :3] / 35786023), [lon[:3], lat[:3]], atol=1e-6)


@pytest.mark.parametrize("derive", [(), ("lonlat",)])
@pytest.mark.parametrize("corner", [NORTH, LIMB])
def test_bbox_cuts_a_scene_to_the_pixels_in_it(tmp_path, corner, derive):
    out, _ = convert(tmp_path, capture(scene(corner=corner)), derive=derive)
    whole, random = _open(out).load(), np.random.default_rng(0)
    lon, lat = _lon_lat(whole)
    assert np.isnan(lon).any() == (corner == LIMB)
    for _ in range(6):
        middle, reach = random.choice(np.flatnonzero(np.isfinite(lon))), 10 ** random.uniform(-1, 1.3, 4)
        west, south, east, north = box = np.tile([lon.flat[middle], lat.flat[middle]], 2) + reach * [-1, -1, 1, 1]
        for given in box, (west % 360, south, east % 360, north):
            xr.testing.assert_equal(_open(out, bbox=given), whole.isel(_block(_inside(lon, lat, *box))))
    tiny = _open(out, bbox=np.tile([lon[50, 70], lat[50, 70]], 2) + 1e-3 * np.array([1, 1, 2, 2]))
    xr.testing.assert_equal(tiny, whole.isel(y=[50], x=[70]))


def test_bbox_reads_no_image_and_chooses_the_grid_that_reaches_it(sectors, monkeypatch):
    read, real = set(), zarr_store.read_chunk
    monkeypatch.setattr(zarr_store, "read_chunk", lambda *what: read.add(what[1]) or real(*what))
    south = _open(sectors, bbox=(170, -90, -69, 0), chunks={}, **ABI)
    assert not read & {"Rad", "DQF", "received"}
    assert (_minutes(south), "geospatial_lon_max" in south.attrs) == (["18:01", "19:00"], False)
    assert south.Rad.chunks[2] == (_block(_lon_lat(_open(sectors, grid=1, **ABI))[0] <= -69)["x"].stop,) < (80,)
    assert "no scene of abi-meso1-c13 at that time reaches" in _refusal(sectors, bbox=(60, -10, 120, 10), **ABI)


def test_place_selects_the_scenes_that_contain_it(sectors):
    north = _open(sectors, grid=0, **ABI)
    lon, lat = _lon_lat(north)
    xr.testing.assert_identical(_open(sectors, contains=(lon[0, 0] + 360, lat[0, 0]), **ABI), north)
    beside = 2 * lon[30, 0] - lon[30, 1], 2 * lat[30, 0] - lat[30, 1]
    assert "contains that place" in _refusal(sectors, contains=beside, **ABI)
    assert "use bbox=" in _refusal(sectors, contains=beside, product="glm")
    tree = xr.open_datatree(sectors.parent / "archive/capture", engine="satarc", contains=(lon[9, 9], lat[9, 9]))
    assert {node.path: _minutes(node) for node in tree.leaves} == {"/abi-meso1-c13/goes16": ["18:00", "19:01"]}


def test_scenes_that_move_are_cut_by_their_own_positions_across_the_date_line(shaped):
    def alter(dataset, day):
        # A pixel to a degree. The scenes start at 170 E plus the hour, and their rows at the equator.
        lon = 170.0 + dataset.time.dt.hour.values[:, None, None] + np.arange(12) + np.zeros((6, 1))
        dims, chunks = ("time", "y", "x"), {"chunks": (1, 4, 5)}
        dataset.coords["lon"] = xr.Variable(dims, (lon + 180) % 360 - 180, LONGITUDE, chunks)
        dataset.coords["lat"] = xr.Variable(dims, 0 * lon + np.arange(6)[:, None], LATITUDE, chunks)
        dataset["image"] = xr.Variable(dims, lon, {}, chunks)

    out = shaped(alter)
    cut = _open(out, bbox=(179, 2.5, -179, 4), chunks={})
    assert (_minutes(cut), cut.image.chunks[1:]) == (["01:00", "02:00", "00:00"], ((1, 1), (3, 2)))
    assert cut.image[:, 0].values.tolist() == [list(range(first, first + 5)) for first in (178, 179, 177)]
    assert _open(out, bbox=(179, 2.5, 181, 4), time="2021-04-02").lon[0, 0].values.tolist() == [179, -180, -179]
    assert _minutes(_open(out, contains=(-177.4, 3.5))) == ["02:00", "12:00"]


@pytest.mark.parametrize(
    ("bbox", "values"),
    [
        ((170, -5, -170, 5), [1, 23, 0]),
        ((170, -5, 190, 5), [1, 23, 0]),
        ((-170, -5, 170, 5), [2, 0]),
        ((0, -90, 360, 90), [1, 2, 23, 0]),
        ((-180, -90, 180, 90), [1, 2, 23, 0]),
        ((350, -5, 10, 5), [2]),
        ((20, -5, 30, 5), []),
    ],
)
def test_bbox_keeps_the_records_of_a_track_with_their_ragged_rows(shaped, bbox, values):
    def alter(dataset, day):
        hours = dataset.time.dt.hour.values
        lon = [{1: 175, 2: 355, 23: -175, 0: 190, 12: np.nan}[hour] for hour in hours]
        dataset.coords["lon"], dataset.coords["lat"] = (
            ("time", np.float32(lon), LONGITUDE),
            ("time", 0.0 * hours, LATITUDE),
        )
        dataset["length"] = "time", hours + 1, {"sample_dimension": "letter"}
        dataset["letters"] = "letter", np.repeat(hours, hours + 1)

    track = _open(shaped(alter), bbox=bbox)
    assert track.time.dt.hour.values.tolist() == values
    assert track.letters.values.tolist() == [hour for hour in values for _ in range(hour + 1)]


def test_lightning_in_a_bbox_keeps_its_links(sectors):
    box, whole = (-93.3, 28.5, -88.3, 32.3), _open(sectors, product="glm")
    cut = xr.open_datatree(sectors, engine="satarc", bbox=box)["glm/goes16"]
    for table in "event", "group", "flash":
        inside = _inside(whole[f"{table}_lon"].values, whole[f"{table}_lat"].values, *box)
        assert 0 < inside.sum() < len(inside)
        np.testing.assert_array_equal(cut[f"{table}_id"], whole[f"{table}_id"][inside])
    for child, parent in ("event", "group"), ("group", "flash"):
        parents = cut[f"{parent}_id"].values[cut[f"{child}_parent_{parent}_index"]]
        np.testing.assert_array_equal(parents, cut[f"{child}_parent_{parent}_id"])


def test_scan_with_a_sample_in_the_bbox_is_kept_with_its_granule(converted_sample):
    out = converted_sample("rdr").out
    whole = _open(out, product="ceres-science")
    box = -180, float(whole.lat.max()) - 1, 180, 90
    cut, inside = _open(out, product="ceres-science", bbox=box), _inside(whole.lon, whole.lat, *box).any("sample")
    assert 0 < inside.sum() < len(inside)
    xr.testing.assert_equal(cut.total_counts, whole.total_counts[inside])
    granules = np.append(whole.granule_id, "")[whole.granule_index[inside]]
    np.testing.assert_array_equal(np.append(cut.granule_id, "")[cut.granule_index], granules)
    assert {*cut.granule_id.values} == {*granules} - {""}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bbox": (1, 2, 3)}, "is not 4 numbers"),
        ({"bbox": "1234"}, "is not 4 numbers"),
        ({"bbox": (0, 20, 10, 10)}, "south (20) is above north (10)"),
        ({"bbox": (np.nan, 0, 1, 1)}, "west is nan"),
        ({"contains": (30, -95)}, "latitude is -95, which is not between -90 and 90; give (longitude, latitude)"),
        ({"bbox": (0, 0, 1, 1)}, "have no latitude and longitude"),
    ],
)
def test_region_that_cannot_be_meant_is_refused(archive, out, keywords, message):
    satarc.convert(archive, out)
    assert message in _refusal(out, **keywords)
