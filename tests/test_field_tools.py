"""What satpy, cf-xarray and pyproj make of the output."""

import cf_xarray  # noqa: F401 (registers the accessor)
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import satarc
from satarc.flows.cli import main
from tests.outputs import open_only, stores
from tests.snapshot import FORMATS

ABI = {
    "C01": "OR_ABI-L1b-RadM1-M6C01_G17_s20193002000275_e20193002000332_c20193002000379.nc",
    "C07": "OR_ABI-L1b-RadM1-M6C07_G17_s20193002000275_e20193002000344_c20193002000390.nc",
    "C13": "OR_ABI-L1b-RadM1-M6C13_G17_s20193002000275_e20193002000344_c20193002000386.nc",
}
GLM = [
    "OR_GLM-L2-LCFA_G17_s20182831047000_e20182831047200_c20182831047223.nc",
    "OR_GLM-L2-LCFA_G17_s20221542100000_e20221542100200_c20221542100217.nc",
]


@pytest.fixture(scope="module")
def exported(reference, tmp_path_factory):
    """A folder with the output of two captures in `out`, and its export in `noaa`."""
    folder = tmp_path_factory.mktemp("exported")
    captures = [reference / "grb/built" / name for name in ("g17_meso_glm.cadu", "g17_glm_2018_layout.cadu")]
    satarc.convert(captures, folder / "out", workers=1, prefect=False)
    assert main(["export", str(folder / "out"), "--to", str(folder / "noaa")]) == 0
    return folder


def _satpy(folder, band):
    import satpy

    with satpy.config.set(download_aux=False):
        scene = satpy.Scene([str(folder / ABI[band])], reader="abi_l1b")
        scene.load([band])
        return scene[band].compute()


@pytest.mark.reference
@pytest.mark.parametrize(("band", "units"), [("C01", "%"), ("C07", "K"), ("C13", "K")])
def test_satpy_gives_the_same_values_and_area_as_for_noaas_file(exported, reference, band, units):
    ours, noaas = _satpy(exported / "noaa", band), _satpy(reference / "grb/data/products", band)
    assert (ours.units, bool(ours.count() > 0.99 * ours.size)) == (units, True)
    np.testing.assert_array_equal(ours, noaas)
    assert (ours.area.crs, ours.area.area_extent) == (noaas.area.crs, noaas.area.area_extent)
    for key in ("start_time", "end_time", "platform_name", "orbital_parameters"):
        assert ours.attrs[key] == noaas.attrs[key]


def _exactly(value):
    return np.asarray(value).dtype.str, np.shape(value), np.asarray(value).tobytes()


def _everything(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        found = {f"dimension {name}": (len(dim), dim.isunlimited()) for name, dim in file.dimensions.items()}
        found |= {name: (item.dimensions, _exactly(item[...])) for name, item in file.variables.items()}
        for name, item in {"": file, **file.variables}.items():
            found |= {f"{name}:{key}": _exactly(item.getncattr(key)) for key in item.ncattrs()}
        return found | {"order": list(file.variables)}


@pytest.mark.reference
@pytest.mark.parametrize("name", [*ABI.values(), *GLM])
def test_every_dimension_variable_and_attribute_is_noaas(exported, reference, name):
    ours, noaas = _everything(exported / "noaa" / name), _everything(reference / "grb/data/products" / name)
    assert [key for key in ours | noaas if ours.get(key) != noaas.get(key)] == []


def _lonlat(dataset):
    crs = pyproj.CRS.from_cf(dataset[dataset.Rad.grid_mapping].attrs)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    return to_degrees.transform(*np.meshgrid(dataset.x_metres, dataset.y_metres))


def test_pyproj_builds_the_crs_and_finds_our_longitudes_and_latitudes(converted_sample):
    dataset = xr.open_dataset(converted_sample("grb").out, engine="satarc", product="abi-meso1-c13")
    np.testing.assert_allclose(_lonlat(dataset), [dataset.lon, dataset.lat], atol=1e-4)


@pytest.mark.reference
def test_pyproj_puts_our_pixels_where_satpy_puts_noaas(exported, reference):
    area = _satpy(reference / "grb/data/products", "C13").area
    np.testing.assert_allclose(_lonlat(open_only(exported / "out", "abi-meso1-c13")), area.get_lonlats(), atol=1e-3)


def _datasets(sample):
    return ((store.stem, xr.open_zarr(store, chunks=None)) for store in stores(sample.out))


@pytest.mark.parametrize("name", FORMATS)
def test_cf_xarray_finds_the_axes_of_every_product(converted_sample, name):
    lacking = []
    for store, dataset in _datasets(converted_sample(name)):
        axes, coordinates = dataset.cf.axes, dataset.cf.coordinates
        expected = {"time": coordinates} | {"T": axes}
        expected |= {"X": axes, "Y": axes} if {"x", "y"} <= set(dataset.dims) else {}
        expected |= {"latitude": coordinates, "longitude": coordinates} if "lat" in dataset.variables else {}
        lacking += [f"{store}: {key}" for key, found in expected.items() if not found.get(key)]
    assert lacking == []


@pytest.mark.parametrize("name", FORMATS)
def test_cf_xarray_decodes_every_flag_as_cf_defines_it(converted_sample, name):
    checked, wrong = 0, []
    for store, dataset in _datasets(converted_sample(name)):
        for key, flags in dataset.filter_by_attrs(flag_meanings=bool).items():
            flags, meanings = flags.load(), flags.flag_meanings.split()
            masks, values = (flags.attrs.get(f"flag_{kind}", [None] * len(meanings)) for kind in ("masks", "values"))
            try:
                decoded = flags.cf.flags
                for meaning, mask, value in zip(meanings, masks, values, strict=True):
                    bits = flags.values if mask is None else flags.values & mask
                    np.testing.assert_array_equal(decoded[meaning], bits != 0 if value is None else bits == value)
            except (AssertionError, TypeError, ValueError, OverflowError) as error:
                wrong.append(f"{store} {key}: {str(error).strip()[:80]}")
            checked += 1
    assert (wrong, checked > 0) == ([], True)
