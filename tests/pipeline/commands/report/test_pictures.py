import numpy as np
import pyproj
import pytest
import xarray as xr

from satarc.pipeline.commands.report import coastlines, drawing, plot_choice, plot_data, scenes
from satarc.pipeline.commands.report.plot_choice import NoQuicklook
from satarc.readers.quicklook import Quicklook
from tests.outputs import stores
from tests.pipeline.commands.report.pages import captions, report, text
from tests.snapshot import FORMATS

NOON = np.datetime64("2021-04-01T12:00:00")


def drawn(dataset, look=None):
    look = plot_choice.fitted(look, dataset)
    sample = plot_data.read(look, dataset)
    assert drawing.webp(look, sample)[8:12] == b"WEBP"
    return drawing.figure(look, sample).axes, sample.notes


def series(values, seconds=None, **attrs):
    time = NOON + np.array(seconds or range(len(values)), "timedelta64[s]")
    return xr.Dataset({"flux": ("time", np.array(values, float), attrs)}, {"time": time})


def located(lon, lat):
    positions = {"lon": ("time", lon, {"units": "degrees_east"}), "lat": ("time", lat, {"standard_name": "latitude"})}
    return series(range(len(lon)), units="K").assign_coords(positions)


@pytest.mark.parametrize("name", FORMATS)
def test_every_product_of_the_sample_is_drawn_as_the_table_says_or_is_housekeeping(name, converted_sample, tmp_path):
    out = converted_sample(name).out
    page = report(out, "--to", tmp_path / "report.html")
    pictures = captions(page)
    for product, platform in {store.parts[-4:-2] for store in stores(out)}:
        if f"{product}_{platform}" in pictures:
            # Were its variables renamed, the look would give way to a guess without a word.
            dataset = xr.open_zarr(stores(out, product)[-1], chunks=None, decode_cf=False)
            assert any(variable in dataset for variable in plot_choice.look_for(product).variables.split()), product
        else:
            assert f"{product} {platform}" in text(page.xpath("//dt[contains(., 'housekeeping')]")[0].getnext())


def test_series_has_units_and_breaks_at_a_gap():
    [axes], _ = drawn(series([1, 2, 3, 4, 5], [0, 1, 2, 600, 601], units="cm-2 s-1", long_name="flux"))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time (UTC)", "flux (cm⁻² s⁻¹)")
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [1, 2, 3, np.nan, 4, 5])


def test_logarithmic_series_owns_up_to_the_zeros_that_it_cannot_show():
    [axes], notes = drawn(series([0, 5, 5000]), Quicklook("series", "flux", log=True))
    assert (axes.get_yscale(), notes[-1]) == ("log", "zero and below are off the scale")
    [axes], _ = drawn(series([0, 0, 0]), Quicklook("series", "flux", log=True))
    assert axes.get_yscale() == "linear"


PROFILE = Quicklook("profile", "flux", against="shell", limits=(1, 10), fallback=Quicklook("series", "flux"))


def test_profile_puts_each_value_at_its_time_and_height_within_the_limits():
    dataset = series([7, 8, np.nan, 9, 6]).assign(shell=("time", [2, 30, 3, 4, np.nan], {"long_name": "McIlwain L"}))
    (axes, _), notes = drawn(dataset, PROFILE)
    days, heights = axes.collections[0].get_offsets().T
    assert (heights.tolist(), axes.collections[0].get_array().tolist()) == ([2, 4], [7, 9])
    assert (days[1] - days[0]) * 86_400 == pytest.approx(3, abs=0.01)
    assert (axes.get_ylabel(), axes.get_ylim(), notes[0]) == ("McIlwain L", (1, 10), "flux against shell")


@pytest.mark.parametrize("extra", [{}, {"shell": ("time", [np.nan, 30])}], ids=["no variable", "no value"])
def test_profile_gives_way_to_its_fallback_where_the_store_has_no_heights(extra):
    [axes], _ = drawn(series([7, 8]).assign(extra), PROFILE)
    assert axes.lines[0].get_ydata().tolist() == [7, 8]


def test_dollar_signs_in_a_label_are_not_taken_for_mathematics():
    [axes], _ = drawn(series([1], long_name=r"$\nosuch{$ 雲"))
    assert "nosuch" in axes.get_ylabel()


def test_map_keeps_both_sides_of_the_date_line_together():
    (axes, bar), _ = drawn(located([178.0, -179.0, np.nan], [10.0, 12.0, 11.0]))
    assert axes.collections[0].get_offsets().tolist() == [[178, 10], [181, 12]]
    assert (axes.xaxis.get_major_formatter()(181), bar.get_ylabel()) == ("179°W", "flux (K)")


def test_swath_is_thinned_with_each_value_kept_at_its_position():
    lat, lon = np.meshgrid(np.linspace(-80, 80, 2000), np.linspace(-170, 170, 660), indexing="ij")
    dims = "scan", "sample"
    positions = {"lon": (dims, lon, {"units": "degrees_east"}), "lat": (dims[::-1], lat.T, {"units": "degrees_north"})}
    (axes, _), _ = drawn(xr.Dataset({"sum": (dims, lon + lat)}, positions))
    [points] = axes.collections
    assert plot_data.POINTS / 2 < len(points.get_array()) <= plot_data.POINTS
    np.testing.assert_allclose(points.get_array(), points.get_offsets().sum(axis=1))


def test_full_disk_is_thinned_and_has_north_up():
    side = 21_696
    angles = np.linspace(-0.15, 0.15, side)
    values = np.broadcast_to(angles[::-1, None], (side, side))
    coordinates = {"y": ("y", angles[::-1], {"units": "rad"}), "x": ("x", angles, {"units": "rad"})}
    (axes, _), _ = drawn(xr.Dataset({"Rad": (("y", "x"), values)}, coordinates))
    shown = axes.images[0].get_array()
    assert max(shown.shape) <= plot_data.PIXELS
    assert (axes.get_ylabel(), shown[0, 0]) == ("y (rad)", 0.15)
    assert axes.get_ylim() == pytest.approx((-0.15, 0.15), abs=0.001)


def test_a_few_scans_of_a_large_frame_fill_the_picture():
    values = np.full((3000, 400), np.nan)
    values[1001:1041] = 7
    (axes, _), notes = drawn(xr.Dataset({"counts": (("y", "x"), values)}))
    assert axes.images[0].get_array().count() == 40 * 400
    assert axes.get_ylim() == pytest.approx((1041, 1001), abs=6)
    assert "cropped to the part with data" in notes


CAPE_CANAVERAL, MID_ATLANTIC = (-80.53, 28.46), (-60, 30)
HEIGHT = 35_786_023.0
GOES_EAST = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": HEIGHT,
    "semi_major_axis": 6_378_137.0,
    "semi_minor_axis": 6_356_752.31414,
    "longitude_of_projection_origin": -75.0,
    "sweep_angle_axis": "x",
}


def distance(line, place):
    return np.nanmin(np.hypot(*(line - place).T))


def shape(axes):
    """Give the width of a picture over its height."""
    box = axes.get_window_extent()
    return box.width / box.height


@pytest.mark.parametrize("counts_pixels", [False, True], ids=["radians", "pixels and metres"])
def test_coast_of_a_projected_image_passes_where_proj_puts_a_cape(counts_pixels):
    cape = np.array(pyproj.Proj(proj="geos", h=HEIGHT, lon_0=-75, sweep="x", ellps="GRS80")(*CAPE_CANAVERAL)) / HEIGHT
    x, y = cape[0] + 16e-6 * np.arange(-100, 600), cape[1] - 28e-6 * np.arange(-150, 50)
    if counts_pixels:
        coordinates = {
            f"{dim}_metres": (dim, angles * HEIGHT, {"standard_name": f"projection_{dim}_coordinate", "units": "m"})
            for dim, angles in (("x", x), ("y", y))
        }
    else:
        coordinates = {
            dim: (dim, angles, {"standard_name": f"projection_{dim}_angular_coordinate", "units": "rad"})
            for dim, angles in (("x", x), ("y", y))
        }
    image = ("y", "x"), np.ones((200, 700)), {"grid_mapping": "view"}
    (axes, _), _ = drawn(xr.Dataset({"Rad": image, "view": ((), 0, GOES_EAST)}, coordinates))
    place, three_km = ((100, 150), 4) if counts_pixels else (cape, 84e-6)
    assert distance(axes.lines[0].get_xydata(), place) < three_km
    assert shape(axes) == pytest.approx(700 * 16 / (200 * 28), rel=0.01)


def test_image_with_positions_alone_gets_its_coast_from_them():
    lon, lat = np.meshgrid(np.linspace(-82, -79, 61), np.linspace(30, 27, 61))
    named = {
        "lon": (("y", "x"), lon, {"standard_name": "longitude"}),
        "lat": (("y", "x"), lat, {"standard_name": "latitude"}),
    }
    (axes, _), _ = drawn(xr.Dataset({"counts": (("y", "x"), lon)}, named))
    [outline] = axes.collections[0].get_paths()
    assert distance(outline.vertices, ((82 - 80.53) / 0.05, (30 - 28.46) / 0.05)) < 1.5


def test_map_has_coasts_only_where_there_are_some_and_is_true_to_shape():
    (axes, _), _ = drawn(located([-85.0, -55.0], [25.0, 35.0]))
    coast = axes.lines[0].get_xydata()
    assert distance(coast, CAPE_CANAVERAL) < 0.2 < 3 < distance(coast, MID_ATLANTIC)
    assert shape(axes) == pytest.approx(np.ptp(axes.get_xlim()) * np.cos(np.radians(30)) / np.ptp(axes.get_ylim()))


def test_coasts_go_on_past_the_date_line_and_do_not_run_along_it():
    (axes, _), _ = drawn(located([175.0, -168.0], [-18.0, -13.0]))
    apia = 360 - 171.76, -13.83
    assert distance(axes.lines[0].get_xydata(), apia) < 0.1
    on_the_line = np.abs(coastlines.shorelines(False)[:, 0]) == 180
    assert on_the_line.any() and not (on_the_line[1:] & on_the_line[:-1]).any()


def test_oversampled_columns_of_the_goes_imager_are_drawn_narrow():
    look = plot_choice.look_for("gvar-imager-c1")
    (axes, _), _ = drawn(xr.Dataset({"counts": (("y", "x"), np.ones((100, 175)))}), look)
    assert shape(axes) == pytest.approx(1)


@pytest.mark.parametrize(("rows", "ratio", "note"), [(100, 5, "counts"), (10, 4, "the middle of a narrow strip")])
def test_strip_is_never_stretched(rows, ratio, note):
    (axes, _), notes = drawn(xr.Dataset({"counts": (("y", "x"), np.ones((rows, 500)))}))
    assert (shape(axes), notes[-2]) == (pytest.approx(ratio, rel=0.1), note)
    assert shape(axes) == pytest.approx(np.ptp(axes.get_xlim()) / rows)


def test_scenes_share_a_colour_scale_and_an_empty_one_is_left_out():
    values = np.array([1, np.nan, 9])[:, None, None] * np.ones((2, 2))
    look = Quicklook("image", "Rad")
    first, last = scenes.each_scene(look, series([0, 0, 0]).assign(Rad=(("time", "y", "x"), values)))
    assert (first.time, last.time) == ("2021-04-01T12:00:00", "2021-04-01T12:00:02")
    assert {drawing.figure(look, scene.sample).axes[0].images[0].get_clim() for scene in (first, last)} == {(1, 9)}


def test_last_complete_scene_is_chosen_over_a_later_part_of_one():
    scenes = series([0, 0, 0]).assign(
        Rad=(("time", "y", "x"), np.arange(12.0).reshape(3, 2, 2)), completeness=("time", [1, 1, 0.3])
    )
    (axes, _), notes = drawn(scenes)
    assert (axes.images[0].get_array().tolist(), notes[1]) == ([[4, 5], [6, 7]], "2021-04-01T12:00:01Z")


@pytest.mark.parametrize(
    ("dataset", "reason"),
    [
        (series([np.nan, np.inf]), "every value of flux is missing"),
        (series([1], flag_meanings="bad"), "no variable is an image"),
        (series([]), "flux is empty"),
        (located([np.nan], [np.nan]), "no value of flux has a position"),
        (xr.Dataset({"Rad": (("y", "x"), [[np.nan]])}), "is missing"),
    ],
)
def test_nothing_to_show_is_said_and_not_drawn(dataset, reason):
    with pytest.raises(NoQuicklook, match=reason):
        drawn(dataset)
