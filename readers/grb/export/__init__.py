"""Rebuilding NOAA's ABI and GLM files from a store, for `satarc export`."""
