"""The Earth's main magnetic field, from the International Geomagnetic Reference Field (IGRF-14).

The potential is a series of solid harmonics W(n, m) = P(n, m) exp(i m lon) / r^(n + 1). Each Cartesian derivative of
one is a sum of harmonics of the next degree, and the harmonics follow from each other by Cunningham's recurrences in x,
y and z. So the field needs no trigonometry, and the poles are no special case.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from math import factorial, sqrt

import numpy as np
from numpy.typing import NDArray

from satarc.readers.sem2.derived.geometry import Floats, dot
from satarc.readers.times import instant

EARTH_RADIUS = 6371.2
DEGREE = 13
_EPOCHS = [instant(f"{year}-01-01") for year in range(1995, 2031, 5)]
VALID_UNTIL = _EPOCHS[-1]

_POINTS_AT_ONCE = 2048
"""Few enough for the harmonics to stay in the processor's cache."""


@dataclass(frozen=True)
class FieldModel:
    weights: Floats
    """Of each harmonic in the field: by degree, component, order, and real or imaginary part."""
    dipole_moment: float
    """The dipole's field at the equator, in nT."""
    dipole_frame: Floats
    """The rows are the axes. Z points to the northern pole of the dipole, and Y lies in the geographic equator."""

    def field(self, points: Floats, degree: int = DEGREE) -> Floats:
        """Return the field vectors in nT."""
        starts = range(0, points.shape[1] or 1, _POINTS_AT_ONCE)
        return np.hstack([self._sum(points[:, at : at + _POINTS_AT_ONCE] / EARTH_RADIUS, degree) for at in starts])

    def _sum(self, points: Floats, degree: int) -> Floats:
        inverse_square = 1 / dot(points, points)
        x, y, z = points * inverse_square
        older, old = np.zeros((0, 2, len(x))), np.array([[np.sqrt(inverse_square), np.zeros(len(x))]])
        total = np.zeros(points.shape)
        for n in range(1, degree + 2):
            new, m = np.empty((n + 1, 2, len(x))), np.arange(n)[:, None, None]
            np.multiply(old, (2 * n - 1) / (n - m) * z, out=new[:n])
            new[: n - 1] -= older * (((n + m - 1) / (n - m))[:-1] * inverse_square)
            real, imaginary = (2 * n - 1) * old[-1]
            new[n] = x * real - y * imaginary, x * imaginary + y * real
            # Not a matrix product, whose rounding depends on the BLAS library and on its number of threads.
            total += np.einsum("cmp,mpi->ci", self.weights[n, :, : n + 1], new)
            older, old = old, new
        return total

    def in_dipole_frame(self, vectors: Floats) -> Floats:
        return np.asarray(np.einsum("ac,ci->ai", self.dipole_frame, vectors))


@cache
def _coefficients() -> NDArray[np.complex128]:
    """Return g - ih by epoch, degree and order."""
    table = np.zeros((len(_EPOCHS), DEGREE + 1, DEGREE + 1), complex)
    lines = files("satarc.readers.sem2").joinpath("tables", "igrf14.csv").read_text().splitlines()
    for kind, n, m, *values, rate in (line.split(",") for line in lines if line.startswith(("g,", "h,"))):
        by_epoch = np.array([*map(float, values), float(values[-1]) + 5 * float(rate)])
        table[:, int(n), int(m)] += by_epoch if kind == "g" else -1j * by_epoch
    return table


def field_model(time: int) -> FieldModel:
    """Interpolate between the epochs. After `VALID_UNTIL` the last rate of change is continued."""
    epoch = int(np.clip(np.searchsorted(_EPOCHS, time) - 1, 0, len(_EPOCHS) - 2))
    before, after = _coefficients()[epoch : epoch + 2]
    gauss = before + (after - before) * ((time - _EPOCHS[epoch]) / (_EPOCHS[epoch + 1] - _EPOCHS[epoch]))
    weights = np.zeros((DEGREE + 2, 3, DEGREE + 2), complex)
    for n in range(1, DEGREE + 1):
        weights[n + 1, :2, 1] = gauss[n, 0] * np.array([1, -1j])
        for m in range(n + 1):
            unnormalised = gauss[n, m] * (sqrt(2 * factorial(n - m) / factorial(n + m)) if m else 1)
            weights[n + 1, 2, m] = unnormalised * (n - m + 1)
            if m:
                weights[n + 1, :2, m + 1] += unnormalised / 2 * np.array([1, -1j])
                weights[n + 1, :2, m - 1] -= unnormalised / 2 * (n - m + 2) * (n - m + 1) * np.array([1, 1j])
    dipole = -np.array([gauss[1, 1].real, -gauss[1, 1].imag, gauss[1, 0].real])
    moment = sqrt((dipole**2).sum())
    z, y = dipole / moment, np.array([-dipole[1], dipole[0], 0]) / np.hypot(dipole[0], dipole[1])
    return FieldModel(np.stack([weights.real, -weights.imag], axis=-1), moment, np.array([np.cross(y, z), y, z]))
