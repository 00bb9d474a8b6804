"""Where the coasts lie in an image, and what shape its pixels have."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from satarc.pipeline.access.geostationary import Floats, Geostationary
from satarc.pipeline.commands.report import coastlines


class Geography(NamedTuple):
    aspect: float
    """The length of a unit of y in units of x."""
    coast: Floats | None = None
    """Rows of x and y, from the image's projection."""
    land: Floats | None = None
    """Whether each pixel is land, for an image that has positions but no projection."""


def geography_of(scene: xr.DataArray, dataset: xr.Dataset, aspect: float) -> Geography:
    """`scene` is the part of a variable of `dataset` that is drawn. `aspect` holds if it has no projection."""
    y, x = (scene[dim] for dim in scene.dims)
    if min(scene.shape) < 2:
        return Geography(aspect)
    if (x.attrs.get("units"), y.attrs.get("units")) == ("degrees_east", "degrees_north"):
        return Geography(1, coast_in_degrees(_ends(x), _ends(y)))
    if projected := _from_projection(scene, dataset):
        return projected
    names = {str(name): other.attrs.get("standard_name") for name, other in scene.coords.items() if other.ndim == 2}
    lon, lat = ([name for name in names if names[name] == wanted] for wanted in ("longitude", "latitude"))
    if lon and lat:
        positions = (scene[name].transpose(*scene.dims).to_numpy() for name in (lon[0], lat[0]))
        return Geography(aspect, land=coastlines.is_land(*positions))
    return Geography(aspect)


def coast_in_degrees(lon: tuple[float, float], lat: tuple[float, float]) -> Floats:
    """The longitudes may run past the date line."""
    line = coastlines.shorelines(abs(lon[1] - lon[0]) < coastlines.DETAILED_WITHIN)
    turns = range(math.floor((min(lon) + 180) / 360), math.ceil((max(lon) + 180) / 360))
    return np.concatenate([coastlines.near(line + np.array([360 * turn, 0]), lon, lat) for turn in turns])


def _ends(axis: xr.DataArray) -> tuple[float, float]:
    return float(axis[0]), float(axis[-1])


def _from_projection(scene: xr.DataArray, dataset: xr.Dataset) -> Geography | None:
    mapping = dataset.variables.get(scene.attrs.get("grid_mapping", ""))
    if mapping is None or mapping.attrs.get("grid_mapping_name") != "geostationary":
        return None
    view = Geostationary.from_cf(mapping.attrs)
    axes = {other.attrs.get("standard_name"): other for other in scene.coords.values() if other.ndim == 1}
    angles, shown = [], [_ends(scene[dim]) for dim in reversed(scene.dims)]
    for side in "xy":
        axis = axes.get(f"projection_{side}_angular_coordinate", axes.get(f"projection_{side}_coordinate"))
        if axis is None:
            return None
        angles.append(_ends(axis / (view.orbit - view.equator if axis.attrs.get("units") == "m" else 1)))
    (first, last), (first_shown, last_shown) = np.transpose(angles), np.transpose(shown)
    degrees_at_nadir = np.degrees(np.abs(last - first).max() * (view.orbit / view.equator - 1))
    coast = coastlines.near(coastlines.seen_from(view, bool(degrees_at_nadir < coastlines.DETAILED_WITHIN)), *angles)
    # The image's own axes may count lines and pixels, which are proportional to the angles.
    per_radian = (last_shown - first_shown) / (last - first)
    return Geography(abs(per_radian[0] / per_radian[1]), first_shown + (coast - first) * per_radian)
