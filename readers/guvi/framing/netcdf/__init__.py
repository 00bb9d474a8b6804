"""The archive's files, in classic NetCDF and in NetCDF-4."""
