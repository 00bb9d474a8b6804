"""Earth location for the GVAR imager, from a stored record of `gvar-block0`. `docs/formats/gvar.md` has an example."""

from satarc.readers.gvar.decode.scans import camera_of
from satarc.readers.gvar.navigation import Nadir

__all__ = ["Nadir", "camera_of"]
