"""The space clamp of a published day of CERES scans."""

from functools import partial

import xarray as xr

from satarc.readers.derivation import DerivationInput, DerivedValues, Slices, StoreDerivation
from satarc.readers.rdr import calibration
from satarc.readers.rdr.decode.ceres import clamp_variables
from satarc.readers.rdr.products import CHANNELS, RdrOptions

_NEEDED = ("iet", "fill_percent", "elevation", "lat", *(f"{channel}_counts" for channel in CHANNELS))


def derive(store: DerivationInput, options: RdrOptions) -> StoreDerivation:
    variables = clamp_variables(store.arrays["time"].shape[0], options)
    without_gain = {f"{channel}_filtered_radiance" for channel in CHANNELS} - variables.keys()
    outdated = {*without_gain, calibration.OPTIONS_UNUSED}
    return StoreDerivation(variables, partial(_clamped, store, options), outdated=outdated)


def _clamped(store: DerivationInput, options: RdrOptions, part: Slices) -> DerivedValues:
    own = part["time"]
    read = slice(max(own.start - 1, 0), own.stop + 1)  # The space clamp needs the scan on either side.
    values = {name: store.read(name, {"time": read}) for name in _NEEDED}
    scans = xr.Dataset({name: (store.arrays[name].dims, values[name], store.arrays[name].attrs) for name in _NEEDED})
    clamped = calibration.space_clamp(scans, options).isel(time=slice(own.start - read.start, own.stop - read.start))
    arrays = {str(name): variable.to_numpy() for name, variable in clamped.items()}
    return DerivedValues(arrays, list(calibration.assumptions(options)))
