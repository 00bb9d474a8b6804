"""Following field lines: to the foot point, to the far mirror point for L, and to the dipole's equator for AACGM.

All lines advance together by fourth-order Runge-Kutta steps, and each drops out when it arrives. A step is a fifth of
the distance from the Earth's centre, but a tenth near the Earth: a longer one would dive deep underground, where the
field's series diverges.
"""

from collections.abc import Callable

import numpy as np

from satarc.readers.sem2.derived.geometry import Floats, dot, length, to_geodetic
from satarc.readers.sem2.derived.igrf import DEGREE, EARTH_RADIUS, FieldModel

FOOT_HEIGHT = 110
"""In km. NCEI's files use this height, although their labels say 120 km."""
LONGEST_LINE = 100
"""In Earth radii. A line that reaches farther has no L."""

_LONG_LINE_DEGREE = 10
_MOST_STEPS = 100
_LAST_STEP = 5
"""In km. A step as short as this is taken straight."""
_SLOWEST_APPROACH = 0.02
_FAR = 1000 * EARTH_RADIUS
"""From here on, the field is taken as a dipole's."""
_PARTS = np.linspace(0, 1, 17)[:, None]
"""Where within a step the integrand of L is sampled."""

_Surface = Callable[[Floats], tuple[Floats, Floats]]
"""From points to their height above a surface, and its upward normal. A height of NaN gives a line up."""


def _longest_step(points: Floats) -> Floats:
    radius = length(points)
    return radius * np.where(radius < 1.3 * EARTH_RADIUS, 0.1, 0.2)


def _advance(model: FieldModel, degree: int, points: Floats, field: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Go along the field, or against it if `step` is negative. Also return the field's strength halfway."""
    slopes, strengths = [field / length(field)], []
    for share in (0.5, 0.5, 1):
        field = model.field(points + share * step * slopes[-1], degree)
        strengths.append(length(field))
        slopes.append(field / strengths[-1])
    slope = (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
    return points + step * slope, (strengths[0] + strengths[1]) / 2


def _follow(model: FieldModel, degree: int, points: Floats, sense: Floats, surface: _Surface, side: Floats) -> Floats:
    """Return where each line meets a surface, closing in on it by Newton's method.

    `sense` is 1 to go along the field and -1 to go against it. `side` is 1 above the surface and -1 below it.
    """
    ends, rows = np.full(points.shape, np.nan), np.arange(points.shape[1])
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        field, longest = model.field(points, degree), _longest_step(points)
        direction = sense[rows] * field / length(field)
        height, normal = surface(points)
        approach = np.maximum(-side[rows] * dot(direction, normal), _SLOWEST_APPROACH)
        step = np.clip(side[rows] * height / approach, -longest, longest)
        arrived, going = np.abs(step) < _LAST_STEP, np.abs(step) >= _LAST_STEP
        ends[:, rows[arrived]] = (points + step * direction)[:, arrived]
        rows = rows[going]
        points = _advance(model, degree, points[:, going], field[:, going], step[going] * sense[rows])[0]
    return ends


def foot_point(model: FieldModel, points: Floats) -> Floats:
    """Follow each line the way that leads down, to `FOOT_HEIGHT` above the ellipsoid."""

    def atmosphere(at: Floats) -> tuple[Floats, Floats]:
        return to_geodetic(at)[1] - FOOT_HEIGHT, at / length(at)

    sense = np.where(dot(model.field(points), points) < 0, 1.0, -1.0)
    return _follow(model, DEGREE, points, sense, atmosphere, np.ones(len(sense)))


def aacgm_direction(model: FieldModel, points: Floats) -> Floats:
    """Return unit vectors whose latitude and longitude are the altitude-adjusted corrected geomagnetic coordinates.

    They say where a dipole's line would meet the ground, if it crossed the dipole's equator where the real line does.
    They are undefined where the real line goes underground first, which happens near the magnetic equator.
    """

    def dipole_equator(at: Floats) -> tuple[Floats, Floats]:
        radius, normal = length(at), model.dipole_frame[2][:, None]
        return np.select([radius < EARTH_RADIUS, radius > _FAR], [np.nan, 0], dot(at, normal)), normal

    side = np.where(model.in_dipole_frame(points)[2] > 0, 1.0, -1.0)
    ends = model.in_dipole_frame(_follow(model, _LONG_LINE_DEGREE, points, -side, dipole_equator, side))
    from_axis = np.hypot(ends[0], ends[1])
    # Along a dipole's line, the radius is proportional to the squared cosine of the latitude.
    cosine = np.minimum(np.sqrt(EARTH_RADIUS / length(ends)) * from_axis / length(ends), 1)
    return np.array([*(ends[:2] * cosine / from_axis), side * np.sqrt(1 - cosine**2)])


def mcilwain_l(model: FieldModel, points: Floats) -> Floats:
    """Return L for particles that mirror at the points, by Hilton's (1971) approximation.

    It needs the integral of sqrt(1 - B / Bm) between the two mirror points. The far one may lie underground.
    """
    field = model.field(points, _LONG_LINE_DEGREE)
    mirror = length(field)
    sense = np.where(length(model.field(points + field / mirror, _LONG_LINE_DEGREE)) < mirror, 1.0, -1.0)
    integral, rows, is_closed = np.zeros(len(mirror)), np.arange(len(mirror)), np.zeros(len(mirror), bool)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        step, first = _longest_step(points), length(field)
        points, middle = _advance(model, _LONG_LINE_DEGREE, points, field, step * sense[rows])
        field = model.field(points, _LONG_LINE_DEGREE)
        strengths = np.array([first, middle, length(field)]) / mirror[rows]
        integral[rows] += step / EARTH_RADIUS * _mean_integrand(strengths)
        is_closed[rows] = strengths[2] >= 1
        going = ~is_closed[rows] & (length(points) < LONGEST_LINE * EARTH_RADIUS)
        rows, points, field = rows[going], points[:, going], field[:, going]
    root = np.where(is_closed, integral, np.nan) * np.cbrt(mirror / model.dipole_moment)
    hilton = 1 + root * (1.35047 + root * (0.465376 + root * 0.0475455))
    return np.asarray(np.cbrt(hilton * model.dipole_moment / mirror))


def _mean_integrand(strengths: Floats) -> Floats:
    """Average sqrt(1 - B / Bm) over one step, given B / Bm at its start, middle and end."""
    # B falls as the cube of the distance, so its inverse cube root is nearly straight, and a parabola fits it well.
    first, middle, last = 1 / np.cbrt(strengths)
    fitted = first + _PARTS * (4 * middle - 3 * first - last + _PARTS * 2 * (first - 2 * middle + last))
    square = 1 - 1 / (fitted * fitted * fitted)
    root = np.sqrt(np.maximum(square, 0))
    # Exact where the square is linear within a part, which matters at the mirror points, where the root is steep.
    change = np.diff(square, axis=0)
    means = np.divide(np.diff(root**3, axis=0), 1.5 * change, out=root[1:].copy(), where=np.abs(change) > 1e-9)
    return np.asarray(means.mean(axis=0))
