"""What the made-up GUVI sees."""

import re
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.times import DAY, SECOND, instant, iso, to_day_of_year

ORBIT_PERIOD = 5808 * SECOND
FIRST_IMAGING_ORBIT = 19_200
FIRST_SPECTROGRAPH_ORBIT = 106_000

_INCLINATION = np.radians(74.1)
_DAYGLOW = np.array([9000, 8000, 800, 750, 700, 300])
_NIGHTGLOW = np.array([600, 2, 1, 2, 6, 3])


def orbit_start(orbit: int) -> int:
    """The second spectrograph orbit crosses midnight."""
    if orbit >= FIRST_SPECTROGRAPH_ORBIT:
        return instant("2021-06-24T21:40:00") + (orbit - FIRST_SPECTROGRAPH_ORBIT) * ORBIT_PERIOD
    return instant("2005-06-28T00:20:00") + (orbit - FIRST_IMAGING_ORBIT) * ORBIT_PERIOD


def stamp(time: int) -> str:
    """Return yyyydddhhmmss."""
    year, day, _ = to_day_of_year(time)
    return f"{year}{day:03}{iso(time)[11:19].replace(':', '')}"


class MadeUpSky:
    """An array whose first axis is time and whose second, unless it is the colors, runs across the track.

    Values are rounded, so that the last bit of a sine, which differs between processors, cannot change the bytes.
    """

    def __init__(self, time: NDArray[np.int64], shape: tuple[int, ...], *, has_colors: bool = False) -> None:
        self.shape, self._has_colors = shape, has_colors
        self._time = time.reshape(-1, *[1] * (len(shape) - 1))
        self._angle = 2 * np.pi * (self._time % ORBIT_PERIOD) / ORBIT_PERIOD
        has_swath = len(shape) > 1 + has_colors
        self._across = np.linspace(-12, 12, shape[1]).reshape(-1, *[1] * (len(shape) - 2)) if has_swath else 0

    @cached_property
    def latitude(self) -> Any:
        return np.round(np.degrees(np.arcsin(np.sin(_INCLINATION) * np.sin(self._angle))) + self._across / 4, 2)

    @property
    def longitude(self) -> Any:
        """From 0 to 360, as in version 13."""
        track = np.degrees(np.arctan2(np.cos(_INCLINATION) * np.sin(self._angle), np.cos(self._angle)))
        return np.round((track - 360 * (self._time % DAY) / DAY + self._across) % 360, 2)

    @property
    def solar_zenith(self) -> Any:
        return np.round(90 - 70 * np.cos(self._angle - 0.4) + self._across, 2)

    @property
    def noise(self) -> NDArray[np.float64]:
        """Between -1 and 1, and a function of the time and the place in the record alone."""
        cell = np.arange(prod(self.shape[1:])).reshape(self.shape[1:])
        return np.asarray(((self._time // SECOND * 40503 + cell * 2654435761) ** 2 >> 20) % 2001 / 1000 - 1)

    @property
    def radiance(self) -> NDArray[np.float64]:
        colors = slice(self.shape[-1]) if self._has_colors else 2
        sunlight = np.maximum(np.cos(np.radians(self.solar_zenith)), 0)
        aurora = 0.6 * np.exp(-(((np.abs(self.latitude) - 68) / 3) ** 2))
        mean = np.round(_NIGHTGLOW[colors] + _DAYGLOW[colors] * (sunlight + aurora))
        return np.asarray(mean + self.noise * np.sqrt(mean))


def value_of(name: str, scene: MadeUpSky) -> Any:
    """Return values that suit a variable's name, in a shape that broadcasts to the scene's."""
    makers: dict[str, Any] = {
        r"lat(itude)?(_auroral|_day|_night|_gaim_\w+)?$": lambda: scene.latitude,
        r"lon(gitude)?(_auroral|_day|_night|_gaim_\w+)?$": lambda: scene.longitude,
        r"sza|zenith.?angle": lambda: scene.solar_zenith,
        r"error$|uncertainty": lambda: np.round(60 + 20 * scene.noise),
        r"radiance|intensity|counts|spectra|density|edp|tec$|energy": lambda: scene.radiance,
        r"on2": lambda: 0.7 + scene.latitude / 400 + scene.noise / 50,
        r"alt": lambda: 150,
        r"system_status": lambda: 0x2323,
    }
    return next((make for pattern, make in makers.items() if re.search(pattern, name)), lambda: 1)()
