"""Where the sounder's counts were observed.

Detectors A and C look two pixels to one side of the aim point, and B and D two to the other. The ground system slides
the counts so that all four lie at the aim point's pixel, but each record gives the places that the detectors saw at its
own instant (DRL 504-02, section 3.3.7.3). Since A and C share a stagger, as do B and D, the step from one line to the
next follows from each pair, and the counts lie that many steps from the aim point. Whether a record is staggered at
all is measured, not assumed.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.gvar.navigation import Floats

_LINES_FROM_AIM = np.array([-1.5, -0.5, 0.5, 1.5])[:, None]
_LEAST_STAGGER = np.radians(0.09)
"""One pixel at the nadir, as an angle at the Earth's centre."""
_FARTHEST_AIM = np.radians(10)
"""An aim point that is further than this from its detectors was not filled in."""


def locations(records: xr.Dataset) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return latitude and longitude by sample and detector, or NaN for space."""
    latitude, longitude = _on_earth(records["dlat"].values, records["dlon"].values)
    places = _directions(latitude, longitude)
    aim = _directions(*_on_earth(records["aplat"].values, records["aplon"].values))[:, None]
    steps = (places[:, 2:] - places[:, :2]) / 2
    # At the limb, one pair may be in space.
    step = np.where(np.isnan(steps), steps[:, ::-1], steps).mean(axis=1, keepdims=True)
    slid = aim + _LINES_FROM_AIM * step
    shift = np.linalg.norm(places - slid, axis=-1).max(axis=1)
    is_staggered, is_measured = (shift > _LEAST_STAGGER) & (shift < _FARTHEST_AIM), np.isfinite(shift)
    is_staggered[~is_measured] = 2 * np.count_nonzero(is_staggered) > np.count_nonzero(is_measured)
    x, y, z = np.moveaxis(slid[is_staggered], -1, 0)
    latitude[is_staggered] = np.degrees(np.arctan2(z, np.hypot(x, y)))
    longitude[is_staggered] = np.degrees(np.arctan2(y, x))
    return latitude.astype(np.float32), longitude.astype(np.float32)


def _on_earth(latitude: NDArray[np.float32], longitude: NDArray[np.float32]) -> tuple[Floats, Floats]:
    in_space = ~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))
    longitude = np.where(np.abs(longitude) > 180, longitude - np.copysign(360, longitude), longitude)
    return np.where(in_space, np.nan, latitude.astype(float)), np.where(in_space, np.nan, longitude.astype(float))


def _directions(latitude: Floats, longitude: Floats) -> Floats:
    """Return unit vectors, in which a step across the date line is like any other."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
