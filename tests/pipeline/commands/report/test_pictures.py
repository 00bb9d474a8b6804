import numpy as np
import pytest
import xarray as xr

from satarc.pipeline.commands.report import drawing, plot_choice, plot_data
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
