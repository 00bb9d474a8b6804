"""GVAR, the processed broadcast of the imagers and sounders of GOES-8 to GOES-15."""

from satarc.readers.gvar.reader import GvarReader

READER = GvarReader
