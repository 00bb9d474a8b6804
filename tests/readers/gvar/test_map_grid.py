"""The fixed grid, as pyresample reads it, and the names of the sectors."""

import numpy as np
import pytest
import xarray as xr
from pyresample.utils import load_cf_area

from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.times import HOUR, MINUTE
from tests.outputs import stores
from tests.readers.gvar.captures import START, Converted, InMemoryRun, blocks_of, frame


def error_in_pixels(images):
    """How far pyresample puts the store's own latitudes and longitudes from their rows and columns."""
    area, _ = load_cf_area(images, variable="counts", y="y_metres", x="x_metres")
    lat, lon = images.lat[0, :48].values, images.lon[0, :48].values
    rows, columns = np.nonzero(np.isfinite(lat))
    x, y = area.get_array_coordinates_from_lonlat(lon[rows, columns], lat[rows, columns])
    assert area.shape == images.counts.shape[1:]
    return np.hypot(x - columns, y - rows).max()


@pytest.mark.reference
def test_pyresample_puts_the_real_frame_within_a_pixel_of_its_navigation(reference, tmp_path):
    real = reference / "gvar/data/goes10_2004112_0630.igvar"
    result = Converted(real, tmp_path, products="gvar-imager-c[134]", derive="lonlat")
    for channel in (1, 3, 4):
        images = result[f"imager-c{channel}"]
        assert error_in_pixels(images) <= images.projection_error.item() + 0.01 < 1
        assert images.attrs["sector"] == "northern_hemisphere"


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(("longitude", "name"), [(-75, "75w"), (-89.5, "89p5w"), (155, "155e")])
def test_the_grid_follows_the_reference_longitude(flipped, longitude, name):
    blocks = frame(west=19_001).blocks(Transmitter(13, START, flipped=flipped), reflo=np.radians(longitude))
    images = InMemoryRun(blocks, "imager-c1", derive=["lonlat"])["imager-c1"]
    assert images.counts.grid_mapping == f"geostationary_{name}"
    assert error_in_pixels(images) < 0.1


@pytest.mark.parametrize(
    "changes", [{"iscan": 1 << 16}, {"reyaw": 0.1}, {"iofnc": 0}, {"iwfpx": 1, "iefpx": 64}], ids=str
)
def test_the_grid_is_left_out_if_one_frame_does_not_lie_on_it(changes):
    sender, same_grid = Transmitter(13, START), changes if "iwfpx" in changes else {}
    first = list(frame().blocks(sender, **same_grid))
    images = InMemoryRun([*first, *frame(start=START + MINUTE, ifram=8).blocks(sender, **changes)], "imager-c1")
    assert images["imager-c1"].sizes["time"] == 2
    assert not {"x_metres", "projection_error"} & set(images["imager-c1"].variables)
    assert "grid_mapping" not in images["imager-c1"].counts.attrs


def test_stores_with_other_mappings_or_none_still_join(convert):
    moved = frame(start=START + HOUR).blocks(Transmitter(13, START), reflo=-1.309)
    result = convert(blocks_of(), moved, blocks_of(start=START + 2 * HOUR, imc=False), products="gvar-imager-c4")
    assert len(stores(result.out)) == 3
    with xr.open_dataset(result.out, engine="satarc") as joined:
        assert joined.projection_error.notnull().values.tolist() == [True, True, False]
        assert "grid_mapping" not in joined.counts.attrs


# The sizes of the full disk and the hemispheres are those by which satpy knows CLASS's images.
@pytest.mark.parametrize(
    ("longitude", "north", "lines", "west", "width", "sector"),
    [
        (-75, 2541, 10_819, 4881, 20_800, "full_disk"),
        (-75, 2701, 7307, 9049, 13_852, "northern_hemisphere"),
        (-75, 9901, 2267, 9049, 13_852, "southern_hemisphere"),
        (-135, 7901, 4251, 10_001, 11_044, "southern_hemisphere"),
        (-75, 3001, 3600, 9049, 11_000, "conus"),
        (-135, 3001, 3600, 9049, 12_000, "pacus"),
        (61.5, 3001, 3600, 9049, 11_000, None),
        (-75, 3601, 800, 12_001, 2000, None),
    ],
)
def test_routine_sectors_are_named_by_their_extent(longitude, north, lines, west, width, sector):
    sent = frame(north=north, scans=lines // 8, west=west, width=width)
    blocks = sent.blocks(Transmitter(13, START), range(1), reflo=np.radians(longitude))
    assert InMemoryRun(blocks, "imager-c6")["imager-c6"].attrs.get("sector") == sector
