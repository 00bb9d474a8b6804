"""Fitting a fixed geostationary grid to the imager's navigation, and naming the routine sectors.

With image motion compensation on, the imager looks as if from a fixed point over the equator, and its lines and pixels
are even steps of elevation and scan angle. That is CF's `geostationary` projection with the sweep along x, apart from a
small skew and any reference attitude. So only the origin of each axis is fitted, over a lattice that covers the frame,
and the grid is offered only if no point of that lattice lies more than a pixel from its place in it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.gvar.frame_vote import FrameGrid
from satarc.readers.gvar.navigation import EQUATORIAL_RADIUS, IMAGER, ORBIT_RADIUS, POLAR_RADIUS, Camera, Floats

_STEPS = IMAGER.increment * np.array([-IMAGER.line_step, IMAGER.pixel_step])
"""Radians north for each visible line, and east for each visible pixel."""
_LATTICE = 96
_HEIGHT = round(1000 * (ORBIT_RADIUS - EQUATORIAL_RADIUS), 1)
_WIDE = 8000
"""In visible pixels. The routine sectors are wider, and those of the rapid scans of storms much narrower."""


class MapGrid(NamedTuple):
    name: str
    """Of the grid mapping. It states the longitude, so that stores from before and after a move still join."""
    variables: dict[str, xr.Variable]
    coordinates: dict[str, xr.Variable]


def fit(frames: Sequence[Sequence[Camera]], y: Floats, x: Floats, pixel_size: tuple[int, int]) -> MapGrid | None:
    """Fit one grid to the cameras of several frames. `pixel_size` is the channel's, in visible lines and pixels."""
    position = frames[0][0].position
    longitude = round(float(np.degrees(np.arctan2(position[1], position[0]))), 2)
    lattice = np.stack(np.meshgrid(*(np.linspace(axis[0], axis[-1], _LATTICE) for axis in (y, x))), axis=-1)
    origins = [np.concatenate([_origins(view, lattice, longitude) for view in views]) for views in frames]
    if not all(len(own) for own in origins):
        return None
    together = np.concatenate(origins)
    # Rounded, so that a store's coordinates do not depend on the last bits of a processor's sines.
    origin = np.round((together.min(axis=0) + together.max(axis=0)) / 2, 7)
    errors = [np.linalg.norm((own - origin) / (_STEPS * pixel_size), axis=1).max() for own in origins]
    if max(errors) > 1:
        return None
    name = f"geostationary_{abs(longitude):g}{'w' if longitude < 0 else 'e'}".replace(".", "p")
    attrs = {"long_name": "largest distance of a pixel from its place in the grid mapping, in pixels", "units": "1"}
    variables = {
        name: xr.Variable((), np.int32(0), _projection(longitude)),
        "projection_error": xr.Variable("time", (np.ceil(100 * np.array(errors)) / 100).astype(np.float32), attrs),
    }
    coordinates = {}
    for dim, numbers, start, step in zip("yx", (y, x), origin, _STEPS, strict=True):
        attrs = {"standard_name": f"projection_{dim}_coordinate", "units": "m"}
        attrs["long_name"] = "scan angle times the perspective point height, as PROJ takes it"
        coordinates[f"{dim}_metres"] = xr.Variable(dim, (start + step * numbers) * _HEIGHT, attrs)
    return MapGrid(name, variables, coordinates)


def _origins(view: Camera, lattice: Floats, longitude: float) -> Floats:
    """For each point of the lattice that is on the Earth, return the angles at which it puts line and pixel 0."""
    with np.errstate(all="ignore"):
        north, east = np.radians(view.to_earth(lattice[..., 0], lattice[..., 1]))
    east -= np.radians(longitude)
    # The reduced latitude turns the ellipse into a cosine and a sine.
    reduced = np.arctan(POLAR_RADIUS / EQUATORIAL_RADIUS * np.tan(north))
    radius, up = EQUATORIAL_RADIUS * np.cos(reduced), POLAR_RADIUS * np.sin(reduced)
    ahead, across = ORBIT_RADIUS - radius * np.cos(east), radius * np.sin(east)
    angles = np.stack([np.arctan(up / ahead), np.arctan(across / np.hypot(ahead, up))], axis=-1)
    return np.asarray((angles - lattice * _STEPS)[np.isfinite(north)])


def _projection(longitude: float) -> dict[str, str | float]:
    return {
        "long_name": "fixed grid that fits the navigation to within projection_error",
        "grid_mapping_name": "geostationary",
        "sweep_angle_axis": "x",
        "longitude_of_projection_origin": longitude,
        "latitude_of_projection_origin": 0.0,
        "perspective_point_height": _HEIGHT,
        "semi_major_axis": round(1000 * EQUATORIAL_RADIUS, 1),
        "semi_minor_axis": round(1000 * POLAR_RADIUS, 1),
    }


def sector(view: Camera, grid: FrameGrid) -> str | None:
    """Name a frame by the latitudes that it spans on the satellite's meridian. Schedules differ in the exact edges."""
    longitude = np.degrees(np.arctan2(view.position[1], view.position[0]))
    latitudes = np.arange(-80, 81)
    with np.errstate(all="ignore"):
        lines, pixels = view.to_image(latitudes, longitude)
        line, pixel = view.to_image(40, -110)

    def holds(line: Floats, pixel: Floats) -> NDArray[np.bool_]:
        in_rows = (line >= grid.north) & (line < grid.north + 8 * grid.scans)
        return np.asarray(in_rows & (pixel >= grid.west) & (pixel < grid.west + grid.width))

    seen = latitudes[holds(lines, pixels)]
    if grid.width < _WIDE or not len(seen):
        return None
    south, north = seen[[0, -1]]
    if south <= -70 and north >= 70:
        return "full_disk" if grid.width >= 18_000 else None
    if north >= 55 and -25 <= south <= 5:
        return "northern_hemisphere"
    if -25 <= north <= 5 and south <= -40:
        return "southern_hemisphere"
    if north >= 48 and 5 < south <= 25 and holds(line, pixel):
        return "conus" if longitude > -110 else "pacus"
    return None
