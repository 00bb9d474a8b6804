"""TIMED Global Ultraviolet Imager (GUVI): the NetCDF archive, and the packed layouts of the file definitions."""

from satarc.readers.guvi.reader import GuviReader

READER = GuviReader
