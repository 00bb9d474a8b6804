"""Writing a span of one product as one file, for tools other than xarray."""
