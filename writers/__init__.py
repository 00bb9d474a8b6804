"""xarray to files: CF encoding, Zarr, NetCDF and publishing."""
