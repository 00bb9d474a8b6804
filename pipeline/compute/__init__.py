"""Where and how the work runs: in this process or on a dask cluster."""
