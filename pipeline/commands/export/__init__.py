"""Writing ABI and GLM stores back out as NOAA's files, one for each product, for the tools that read only those."""
