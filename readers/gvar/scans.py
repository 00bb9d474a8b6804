"""Keeps working the import that earlier documentation taught. New code takes `camera_of` from `satarc.gvar`."""

from satarc.readers.gvar.decode.scans import camera_of

__all__ = ["camera_of"]
