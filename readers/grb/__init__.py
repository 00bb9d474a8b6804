"""Recordings of the GOES-R Rebroadcast (GRB)."""

from satarc.readers.grb.reader import GrbReader

READER = GrbReader
