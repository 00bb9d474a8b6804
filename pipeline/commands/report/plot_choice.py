"""Which picture suits a product: a table for satarc's own, and a guess from the CF attributes for any other."""

from dataclasses import replace
from fnmatch import fnmatchcase

import xarray as xr

from satarc.pipeline.registry import products
from satarc.readers.quicklook import Quicklook
from satarc.readers.variables import INDEXES, is_source


class NoQuicklook(Exception):
    """There is nothing sensible to draw. The message says why."""


_OXYGEN_1356 = {"color": 2}
_FLUX = "differential flux"

# The first pattern that matches counts. None marks tables and packets of which any one variable would mislead.
_LOOKS: dict[str, Quicklook | None] = {
    "abi-*-c0[1-6]": Quicklook("image", "Rad", colours="gray"),
    "abi-*": Quicklook("image", "Rad", colours="gray_r"),  # Cold cloud is white, as on weather maps.
    "suvi-*": Quicklook("image", "RAD", log=True, colours="inferno", rows_upwards=True),
    "glm": Quicklook("map", "flash_energy", log=True, colours="plasma"),
    "exis-xrs": Quicklook("series", "irradiance_xrsa1 irradiance_xrsb1", log=True, quantity="X-ray irradiance"),
    "exis-euv": Quicklook(
        "series", "avgIrradiance256 avgIrradiance304 avgIrradiance1216", log=True, quantity="line irradiance"
    ),
    "seiss-ehis": Quicklook("series", "H5MinuteDifferentialFluxes", log=True, across="energy", quantity=_FLUX),
    "seiss-mpsl": Quicklook(
        "series", "DiffElectronFluxes", log=True, across="differential_flux_energy_band", quantity=_FLUX
    ),
    "seiss-mpsh": Quicklook("series", "DiffElectronFluxes", log=True, across="energy_electron", quantity=_FLUX),
    "seiss-sgps": Quicklook("series", "T1_DifferentialProtonFluxes", log=True, across="energy_T1", quantity=_FLUX),
    "mag": Quicklook("series", "amb_mag_EPN", across="coordinate", labels=("E", "P", "N"), quantity="ambient field"),
    "grb-*": None,
    "gvar-imager-c1": Quicklook("image", "radiance counts", colours="gray"),
    "gvar-imager-c?": Quicklook("image", "brightness_temperature counts", colours="gray_r"),
    "gvar-sounder": Quicklook("map", "brightness_temperature counts", colours="inferno", at={"channel": 7}),
    "gvar-*": None,
    "ceres-science": Quicklook("map", "total_counts", colours="inferno"),
    "ceres-*": None,
    "jpss-diary": Quicklook(
        "series", "position", across="xyz", labels=("x", "y", "z"), quantity="Earth-fixed position"
    ),
    "jpss-packets": None,
    "guvi-l1a-*": Quicklook("series", "input_rate", log=True),
    "guvi-l1b-spect": Quicklook("map", "pixelspectra", at={"numspectralbins": 88}),
    "guvi-l1c-spect-packed": Quicklook("map", "counts", at={"spectral_bin": 88}),
    "guvi-l1*": Quicklook("map", "disk_intensity_day disk_intensity_night radiancedata", log=True, at=_OXYGEN_1356),
    "guvi-l2b-aurora": Quicklook("image", "energy_flux_north_map", colours="magma", rows_upwards=True),
    "guvi-l2b-*-limb-*": Quicklook("map", "o_density edp", at={"level": 50}),
    "guvi-l[23]*": Quicklook("map", "on2 tec energy_flux"),
    "guvi-support-housekeeping": Quicklook(
        "series", "ecu_chassis_temperature fpe_1_temperature hvps_1_temperature", quantity="temperature"
    ),
    "guvi-support-*": None,
    "sem2": Quicklook(
        "series",
        "mep_ele_tel0_flux_e1 mep_ele_tel0_flux_e2 mep_ele_tel0_flux_e3",
        log=True,
        quantity="MEPED electron flux",
    ),
}


def look_for(product: str) -> Quicklook | None:
    """Return the table's look, or None if the table does not know the product."""
    declared = products()[product].quicklook if product in products() else "guess"
    if isinstance(declared, Quicklook):
        return declared
    if declared == "none":
        raise NoQuicklook("housekeeping, tables or undecoded data, which no one picture sums up")
    for pattern, look in _LOOKS.items():
        if fnmatchcase(product, pattern):
            if look is None:
                raise NoQuicklook("housekeeping, tables or undecoded data, which no one picture sums up")
            return look
    return None


def fitted(look: Quicklook | None, dataset: xr.Dataset) -> Quicklook:
    """Keep to the variables that the store has. If it has none of them, guess."""
    if look and (present := [name for name in look.variables.split() if name in dataset]):
        return replace(look, variables=" ".join(present))
    measured = [variable for variable in dataset.data_vars.values() if _is_measurement(variable)]
    # The largest is most likely the point of the product, and one with a standard name more than its neighbours.
    measured.sort(key=lambda v: (-v.size, "standard_name" not in v.attrs, v.attrs.get("units", "count") == "count"))
    for variable in measured:
        if variable.dims[-2:] in (("y", "x"), ("lat", "lon"), ("latitude", "longitude")):
            return Quicklook("image", str(variable.name))
        if position_of(variable, dataset):
            return Quicklook("map", str(variable.name))
        if clock_of(variable, dataset) is not None:
            return Quicklook("series", str(variable.name), across=str(variable.dims[1]) if variable.ndim > 1 else "")
    raise NoQuicklook("no variable is an image, or a measurement with a position or a time")


def _is_measurement(variable: xr.DataArray) -> bool:
    return (
        variable.ndim > 0
        and variable.dtype.kind in "fiu"
        and not is_source(str(variable.name))
        and not {"flag_meanings", "sample_dimension", INDEXES} & variable.attrs.keys()
        and variable.attrs.get("units") not in ("degrees_north", "degrees_east")
    )


def _companions(variable: xr.DataArray, dataset: xr.Dataset) -> list[xr.DataArray]:
    """List what describes a variable's records, first those that it names as its coordinates."""
    names = [variable.dims[0], *variable.encoding.get("coordinates", "").split(), *dataset.variables]
    others = [name for name in dict.fromkeys(names) if name in dataset.variables]
    return [
        dataset[name]
        for name in others
        if variable.dims[0] in (dims := dataset.variables[name].dims) and set(dims) <= set(variable.dims)
    ]


def position_of(variable: xr.DataArray, dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return the longitude and the latitude."""
    companions = _companions(variable, dataset)
    lon, lat = (
        next((other for other in companions if other.attrs.get("standard_name") == name or _is_in(other, units)), None)
        for name, units in (("longitude", "degrees_east"), ("latitude", "degrees_north"))
    )
    return None if lon is None or lat is None else (lon, lat)


def _is_in(variable: xr.DataArray, units: str) -> bool:
    return bool(variable.attrs.get("units") == units)


def clock_of(variable: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray | None:
    return next(
        (other for other in _companions(variable, dataset) if other.ndim == 1 and other.dtype.kind == "M"), None
    )
