"""Bytes to xarray: one package a format, beside what the formats share."""
