"""Reading many stores as one lazy dataset: the work behind `xarray.open_dataset(..., engine="satarc")`."""
