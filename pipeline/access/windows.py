"""Which rows and columns of a store's scenes lie in a box.

A scene's window is the smallest that holds every pixel whose centre is in the box. A box so small that it holds no
centre gets the pixel under its own centre, so a box of no size tells whether a scene contains a place.

A full disk has up to 470 million pixels, which are too many to locate. So a lattice over the box is projected first,
which gives a window that is slightly too large. Only there are the stored latitudes and longitudes read or, if there
are none, is each side moved inwards until it meets a pixel in the box.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from satarc.pipeline.access.box import Box
from satarc.pipeline.access.geostationary import Floats, Geostationary
from satarc.pipeline.access.store import OpenStore, unpacked
from satarc.writers.schema import Schema

_LATTICE = 257
_BEYOND_LIMB = 0.05
"""In Earth radii, and more than a step of the lattice: an edge of the box is followed until it has left the disk."""
_MARGIN = 3e-4
"""In radians, about 10 km. It covers an edge's bulge between lattice points, and a mapping that is only a close fit."""
_STRIP = 32


class Window(NamedTuple):
    rows: range
    columns: range


def union(windows: Sequence[Window]) -> Window:
    sides = zip(*windows, strict=True)
    return Window(*(range(min(run.start for run in side), max(run.stop for run in side)) for side in sides))


def position_names(schema: Schema, fits: Callable[[tuple[str, ...]], bool]) -> tuple[str, str] | None:
    """Name the longitude and latitude that are coordinates of the data, and whose dimensions fit."""
    coordinates = {name for array in schema.values() for name in array.attrs.get("coordinates", "").split()}
    names = [name for name in sorted(coordinates) if name in schema and fits(schema[name].dims)]
    lons, lats = ([n for n in names if schema[n].attrs.get("standard_name") == w] for w in ("longitude", "latitude"))
    return next(((lon, lat) for lon, lat in product(lons, lats) if schema[lon].dims == schema[lat].dims), None)


class Navigation(NamedTuple):
    """The variables that locate a store's pixels."""

    positions: tuple[str, ...]
    """Longitude and latitude, or nothing."""
    mapping: tuple[str, ...]
    """A geostationary grid mapping, its x and its y, or nothing."""


def navigation_of(schema: Schema) -> Navigation | None:
    mappings = [name for name, array in schema.items() if array.attrs.get("grid_mapping_name") == "geostationary"]
    standard = {array.attrs.get("standard_name"): name for name, array in schema.items() if len(array.dims) == 1}
    axes = [
        standard.get(f"projection_{d}_angular_coordinate", standard.get(f"projection_{d}_coordinate")) for d in "xy"
    ]
    mapping = (mappings[0], *filter(None, axes)) if mappings and all(axes) else ()
    positions = position_names(schema, lambda dims: dims[-2:] == ("y", "x") and len(dims) <= 3) or ()
    return Navigation(positions, mapping) if positions or mapping else None


def find_windows(store: OpenStore, navigation: Navigation, box: Box, scenes: Sequence[int]) -> list[Window | None]:
    """Give the window of each of some scenes, or None for one that has no pixel in the box."""
    near = Window(range(store.sizes["y"]), range(store.sizes["x"]))
    if navigation.mapping:
        grid = _FixedGrid(store, *navigation.mapping)
        near = grid.around(box)
        if not navigation.positions:
            return [grid.trim(near, box) or grid.pixel_at(*box.centre)] * len(scenes)
    lon, lat = navigation.positions
    if len(store.schema[lat].dims) == 2:
        return [_search(store, lon, lat, (), near, box)] * len(scenes)
    return [_search(store, lon, lat, (scene,), near, box) for scene in scenes]


class _FixedGrid:
    def __init__(self, store: OpenStore, mapping: str, x: str, y: str) -> None:
        self._view = view = Geostationary.from_cf(store.schema[mapping].attrs)
        self._x, self._y = (
            unpacked(store.load(name), store.schema[name])
            / (view.orbit - view.equator if store.schema[name].attrs.get("units") == "m" else 1)
            for name in (x, y)
        )

    def around(self, box: Box) -> Window:
        lon, lat = box.west + np.linspace(0, box.width, _LATTICE), np.linspace(box.south, box.north, _LATTICE)
        x, y = self._view.angles(lon, lat[:, None], _BEYOND_LIMB)
        return Window(_run_around(self._y, y), _run_around(self._x, x))

    def trim(self, near: Window, box: Box) -> Window | None:
        def inside(rows: range, columns: range) -> NDArray[np.bool_]:
            return box.holds(*self._view.places(self._x[columns], self._y[rows][:, None]))

        rows = _trim(near.rows, lambda strip: inside(strip, near.columns).any(axis=1))
        return Window(rows, _trim(near.columns, lambda strip: inside(rows, strip).any(axis=0))) if rows else None

    def pixel_at(self, lon: float, lat: float) -> Window | None:
        x, y = self._view.angles(np.array(lon), np.array(lat))
        sides = []
        for axis, angle in (self._y, y), (self._x, x):
            nearest = int(np.argmin(abs(axis - angle)))
            if not abs(axis[nearest] - angle) <= _step(axis) / 2:
                return None
            sides.append(range(nearest, nearest + 1))
        return Window(*sides)


def _step(axis: Floats) -> float:
    return float(abs(np.diff(axis)).max(initial=0))


def _run_around(axis: Floats, angles: Floats) -> range:
    seen, margin = angles[np.isfinite(angles)], _MARGIN + _step(axis)
    return _run((axis >= seen.min(initial=np.inf) - margin) & (axis <= seen.max(initial=-np.inf) + margin))


def _run(mask: ArrayLike, offset: int = 0) -> range:
    """Return the run from the first that is true to the last."""
    found = np.flatnonzero(mask) + offset
    return range(found[0], found[-1] + 1) if len(found) else range(0)


def _trim(run: range, has_pixel: Callable[[range], Any]) -> range:
    def first(order: range) -> int | None:
        strips = (order[at : at + _STRIP] for at in range(0, len(order), _STRIP))
        return next((strip[found.argmax()] for strip in strips if (found := has_pixel(strip)).any()), None)

    start = first(run)
    return range(0) if start is None else range(start, (first(run[::-1]) or start) + 1)


def _search(store: OpenStore, lon: str, lat: str, scene: tuple[int, ...], near: Window, box: Box) -> Window | None:
    """Go through a scene's stored positions, a chunk at a time."""
    array, windows, pixels = store.schema[lat], [], []
    steps = array.chunks[-2:]
    numbers = [range(run.start // step, -(-run.stop // step)) for run, step in zip(near, steps, strict=True)]
    leading = tuple(number // array.chunks[0] for number in scene)
    within = tuple(number % array.chunks[0] for number in scene)
    with store.chunks(lon) as read_lon, store.chunks(lat) as read_lat:
        for row, column in product(*numbers):
            position, top, left = (*leading, row, column), row * steps[0], column * steps[1]
            if (lats := read_lat(position)) is None or (lons := read_lon(position)) is None:
                continue
            lons, lats = unpacked(lons[within], store.schema[lon]), unpacked(lats[within], array)
            if (inside := box.holds(lons, lats)).any():
                windows.append(Window(_run(inside.any(axis=1), top), _run(inside.any(axis=0), left)))
            elif not windows and (pixel := _pixel_near(lons, lats, *box.centre)):
                pixels.append((pixel[0], top + pixel[1], left + pixel[2]))
    if pixels and not windows:
        _, row, column = min(pixels)
        return Window(range(row, row + 1), range(column, column + 1))
    return union(windows) if windows else None


def _pixel_near(lons: Floats, lats: Floats, lon: float, lat: float) -> tuple[float, int, int] | None:
    """Return the distance, row and column of the nearest pixel, if the place is within half its diagonal."""
    offsets = ((lons - lon + 180) % 360 - 180) * np.cos(np.radians(lat)) + 1j * (lats - lat)
    distances = np.nan_to_num(abs(offsets), nan=np.inf)
    row, column = map(int, np.unravel_index(distances.argmin(), distances.shape))
    lines = offsets[max(row - 1, 0) : row + 2, column], offsets[row, max(column - 1, 0) : column + 2]
    height, width = (np.fmax.reduce(abs(np.diff(line)), initial=0) for line in lines)
    return (distances[row, column], row, column) if distances[row, column] <= np.hypot(height, width) / 2 else None
