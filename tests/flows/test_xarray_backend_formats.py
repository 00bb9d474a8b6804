"""The engine on the five formats, against the stores as plain xarray opens them."""

import json
import shutil
from collections import defaultdict

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import HOUR, MINUTE, SECOND, instant
from tests.outputs import provenance, stores
from tests.readers.grb.captures import SHAPE, TIME, capture, convert, picture, pixels, scene
from tests.snapshot import FORMATS

REFERENCE_FILES = {
    "grb": ["built/g17_meso_glm.cadu", "built/g16_spacewx.cadu", "built/g17_glm_2018_layout.cadu"],
    "guvi": ["data/TIMED_GUVI_L1C-2-disk-SPECT_202118[47]0[17]*", "data/TIMED_GUVI_L1C-disk-SPECT_*REV085367*"],
    "gvar": ["data/goes10_2004112_0630.igvar"],
    "rdr": ["built/RCERS*", "data/*.PDS"],
    "sem2": ["built/NSS.*"],
}
# Opening a raw file converts it again, so these stand for their formats.
RAW_PRODUCTS = {"grb": "[ag][bl]*", "guvi": "guvi-l1c*-spect", "gvar": "gvar-imager-c4", "rdr": "ceres-*", "sem2": "*"}


def _open(location, **keywords):
    return xr.open_dataset(location, engine="satarc", **keywords)


def _meaning(dataset, name):
    """Replace positions, which a join renumbers, by what they lead to."""
    variable = dataset[name].variable
    if name == "source" or name.endswith("_source"):
        files = np.array([*(file["sha256"] for file in json.loads(dataset.provenance)["sources"]), ""])
        return files[variable.values]
    if target := variable.attrs.get("indexes_dimension"):
        return np.array([*_identities(dataset, target), ""])[variable.values]
    return variable.values


def _identities(dataset, dim):
    """Tell the records of a dimension apart, by their times, ids and files."""
    names = [
        name
        for name, variable in sorted(dataset.variables.items())
        if variable.dims == (dim,) and (variable.dtype.kind == "M" or name in (f"{dim}_id", f"{dim}_source"))
    ]
    return [" ".join(row) for row in zip(*(map(str, _meaning(dataset, name)) for name in names), strict=True)]


def _rows_in(joined, store, dim):
    places = defaultdict(list)
    for row, identity in enumerate(_identities(joined, dim)):
        places[identity].append(row)
    return [places[identity].pop(0) for identity in _identities(store, dim)]


def _check_against_stores(out):
    """Every record of every store is in the joined dataset with the same values, and nothing else is."""
    nodes = {node.path: node.to_dataset() for node in xr.open_datatree(out, engine="satarc").leaves}
    found = defaultdict(set)
    for path in stores(out, suffix=".nc"):  # The engine reads the Zarr twins, which plain xarray reads more slowly.
        store = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
        [(key, joined)] = [
            (key, node)
            for key, node in nodes.items()
            if store.id in (node.attrs.get("id"), *(s["id"] for s in json.loads(node.provenance).get("stores", ())))
        ]
        dims = [store[name].dims[0] for name in store.variables if name == "source" or name.endswith("_source")]
        rows = {dim: _rows_in(joined, store, dim) for dim in dims}
        for name, sizes in joined.filter_by_attrs(sample_dimension=bool).items():
            runs = np.split(np.arange(joined.sizes[sizes.sample_dimension]), sizes.values.cumsum()[:-1])
            rows[sizes.sample_dimension] = np.concatenate([runs[row] for row in rows[store[name].dims[0]]])
        part = joined.isel({dim: rows.get(dim, slice(size)) for dim, size in store.sizes.items()})
        for name, variable in store.variables.items():
            if "indexes_dimension" in variable.attrs:
                values = _meaning(joined, name)[rows[variable.dims[0]]]
            else:
                values = _meaning(part, name)
            expected = np.broadcast_to(_meaning(store, name), values.shape)
            np.testing.assert_array_equal(values, expected.astype(values.dtype), f"{name} of {path.name}")
        assert set(store.coords) <= set(joined.coords)
        for dim in rows:
            found[key, dim] |= set(rows[dim])
    assert {key for key, _ in found} == set(nodes)
    assert [where for where, rows in found.items() if len(rows) != nodes[where[0]].sizes[where[1]]] == []


def _check_raw(raw, out, product, derive=None):
    trees = [
        xr.open_datatree(raw, engine="satarc", product=product, derive=derive),
        xr.open_datatree(out, engine="satarc", product=product),
    ]
    ours, converted = ({node.path: node.to_dataset() for node in tree.leaves} for tree in trees)
    assert set(ours) == set(converted)
    for path, dataset in ours.items():
        xr.testing.assert_identical(dataset, converted[path])


@pytest.mark.parametrize("name", FORMATS)
def test_sample_opens_with_the_values_of_its_stores(converted_sample, name):
    _check_against_stores(converted_sample(name).out)


@pytest.mark.parametrize("name", FORMATS)
def test_raw_sample_opens_as_its_conversion_does(converted_sample, name):
    archive, out, _ = converted_sample(name)
    derive = {word for store in stores(out) for word in provenance(store)["settings"].get("derive", ())}
    _check_raw(archive / "**", out, RAW_PRODUCTS[name], sorted(derive))


@pytest.mark.reference
@pytest.mark.parametrize("name", FORMATS)
def test_reference_files_open_alike_raw_joined_and_by_the_store(reference, tmp_path, name):
    (archive := tmp_path / "archive").mkdir()
    for file in (file for glob in REFERENCE_FILES[name] for file in (reference / name).glob(glob)):
        (archive / file.name).write_bytes(file.read_bytes())
    assert satarc.convert(archive, tmp_path / "out", format="both", workers=1, prefect=False).failed == []
    _check_against_stores(tmp_path / "out")
    _check_raw(archive / "*", tmp_path / "out", RAW_PRODUCTS[name])


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    """Three GLM products around 19:00 with the same ids. Each one's flashes begin 4 s before it does."""
    messages = []
    for start in (instant("2024-06-01T19:00") + n * 20 * SECOND for n in (-1, 0, 1)):
        *units, metadata = broadcast.lightning(start)
        messages += [*units, metadata._replace(data=metadata.data.replace(b'value="-5.0"', b'value="-9.0"'))]
    return convert(tmp_path_factory.mktemp("storm"), capture(messages), format="both")[0]


@pytest.mark.parametrize("time", [None, "2024-06-01T18", slice("2024-06-01T18:59:50", "2024-06-01T19:00:21")])
def test_lightning_links_hold_across_hours_and_slices(storm, time):
    glm = _open(storm, time=time)
    for child, parent in ("event", "group"), ("group", "flash"):
        index = glm[f"{child}_parent_{parent}_index"].values
        assert index.min() >= 0
        np.testing.assert_array_equal(glm[f"{parent}_id"][index], glm[f"{child}_parent_{parent}_id"])
        np.testing.assert_array_equal(glm[f"{parent}_product_index"][index], glm[f"{child}_product_index"])
    age = (glm.event_time_offset.values - glm.product_start.values[glm.event_product_index]) / np.timedelta64(1, "s")
    assert -4.01 < age.min() < age.max() < 16


def test_hours_of_lightning_add_up_although_a_store_holds_events_of_the_hour_before(storm):
    _check_against_stores(storm)
    # A product has 72 events in 20 s, of which 15 come before its start.
    assert [_open(storm, time=f"2024-06-01T{hour}").sizes["event"] for hour in (18, 19)] == [72 + 15, 2 * 72 - 15]


def test_scenes_of_another_packing_join_and_those_of_another_grid_are_a_choice(tmp_path):
    repacked = broadcast.abi_metadata("meso1", 13, TIME + MINUTE, shape=SHAPE)
    repacked = repacked._replace(data=repacked.data.replace(b'value="-1.5"', b'value="-11.5"'))
    moved = scene(TIME + 2 * MINUTE, corner=(1000, 2000))
    messages = [*scene(), *pixels(time=TIME + MINUTE), repacked, *moved, *scene(TIME + HOUR)]
    out, _ = convert(tmp_path, capture([*messages, *pixels(time=TIME + 3 * MINUTE)]), format="both")
    _check_against_stores(out)
    with pytest.raises(satarc.UsageError, match=r"(?s)grid=0.*grid=1.*grid=2") as refusal:
        _open(out)
    starts = [line.split()[1][11:] for line in str(refusal.value).splitlines()[1:]]
    assert starts == ["18:00:20", "18:02:20", "18:03:20"]
    radiance = picture()[0] / 4095 * 187 - 1.5
    np.testing.assert_allclose(_open(out, grid=0).Rad, [radiance, radiance - 10, radiance], atol=1e-4)
    assert _open(out, time="2024-06-01T18:02").x[0] > _open(out, time="2024-06-01T18:01").x[0]
    np.testing.assert_array_equal(_open(out, time="2024-06-01T18:03").Rad[0, :60, :80], picture()[0])


@pytest.mark.parametrize(
    ("time", "orbits"),
    [(None, [106000, 106001]), ("2021-06-25", [106001]), (slice("2021-06-24T23:59", "2021-06-25T00:01"), [106001])],
)
def test_orbit_across_midnight_appears_once_and_with_any_of_its_records(converted_sample, time, orbits):
    guvi = _open(converted_sample("guvi").out, product="guvi-l1c-spect", time=time)
    assert guvi.orbit_number.values.tolist() == orbits
    assert {*guvi.time_source.values} == {*guvi.time_night_source.values} == {*guvi.orbit_source.values}


def test_each_time_axis_is_cut_to_the_span(converted_sample):
    out, span = converted_sample("guvi").out, slice("2021-06-24T23:30", "2021-06-25T00:10")
    whole, cut = (_open(out, product="guvi-l1c-spect", time=time) for time in (None, span))
    for axis in "time", "time_night":
        np.testing.assert_array_equal(cut[axis], whole[axis].sel({axis: span}))
        assert 0 < cut.sizes[axis] < whole.sizes[axis]


@pytest.mark.parametrize("time", [None, "2021-04-10", slice("2021-04-09T23:59:50", "2021-04-10T00:00:10")])
@pytest.mark.parametrize("product", ["ceres-science", "jpss-diary"])
def test_granule_across_midnight_appears_once_and_holds_its_packets(converted_sample, product, time):
    packets = _open(converted_sample("rdr").out, product=product, time=time)
    packets = packets.isel(time=packets.granule_index.values >= 0)
    own = packets.isel(granule=packets.granule_index)
    assert ((own.granule_start <= own.time) & (own.time < own.granule_end)).all()
    granules = set(zip(packets.granule_start.values, packets.granule_source.values, strict=True))
    assert len(granules) == len({*packets.granule_index.values}) == packets.sizes["granule"]


def test_reports_across_midnight_share_their_product(tmp_path):
    out, _ = convert(tmp_path, capture(broadcast.reports(0x420, instant("2024-06-01T23:59:57"), 6)))
    reports = _open(out)
    assert (len(stores(out)), reports.sizes["product"], reports.product_index.values.tolist()) == (2, 1, [0] * 6)


def test_span_without_records_gives_an_empty_dataset(converted_sample):
    for name, product, time in [("grb", "glm", "2024-06-01T18:30"), ("guvi", "guvi-l1c-spect", "2021-06-25T12")]:
        dataset = _open(converted_sample(name).out, product=product, time=time).load()
        assert {dataset.sizes[dim] for dim in ("event", "flash", "time", "orbit") if dim in dataset.dims} == {0}


def test_joined_dataset_can_be_saved_even_with_times_that_are_all_missing(tmp_path):
    *records, _ = broadcast.lightning(TIME)
    out, _ = convert(tmp_path, capture(records))
    glm = _open(out)
    assert (glm.sizes["event"], int(glm.event_time_offset.count())) == (72, 0)
    glm.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "saved.nc"), glm)


def test_read_only_output_opens_and_is_left_untouched(tmp_path):
    out, _ = convert(tmp_path, capture(scene()), format="both")
    shutil.rmtree(out / ".satarc")
    paths = [out, *out.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    before = {path: path.stat().st_ctime_ns for path in paths}
    try:
        for location in out, *stores(out, suffix=".nc"):
            np.testing.assert_array_equal(_open(location, mask_and_scale=False).Rad[0], picture()[0])
        assert {path: path.stat().st_ctime_ns for path in [out, *out.rglob("*")]} == before
    finally:
        for path in paths:
            path.chmod(0o755)
