"""`--derive magnetic`: the field, the foot point, pitch angles, L, AACGM coordinates and magnetic local time.

The frames and the detectors' directions are those of Evans and Greer, "POES Space Environment Monitor-2: Instrument
Descriptions and Archive Data Documentation", sections 3.2 and 4.2.2, with the angles fitted to NCEI's processed files.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.sem2.derived import geometry, igrf, tracing
from satarc.readers.sem2.derived.geometry import Floats, length
from satarc.readers.sem2.derived.track import GroundTrack
from satarc.readers.sem2.derived.variables import Derivation, column, instants, series
from satarc.readers.times import DAY, MINUTE, iso

# The direction in which an arriving particle moves. X points to the Earth's centre, and Y against the motion.
_Directions = dict[int, tuple[float, ...]]
_TED: _Directions = {0: (1, 0, 0), 30: (0.866025, 0, 0.5)}
_MEPED: dict[str, _Directions] = {
    "noaa": {0: (0.987688, 0.024687, 0.154474), 90: (0, -0.987469, 0.157813)},
    "metop": {0: (1, 0, 0), 90: (0, -1, 0)},
    "": dict.fromkeys((0, 90), (np.nan,) * 3),
}
_LOOK_ASSUMPTIONS = {
    "metop": (
        "MetOp's MEPED telescopes are assumed to look straight up and straight back, without NOAA's 9 degree tilts, "
        "and its TED as on NOAA's satellites. No real product has confirmed these look directions, so the pitch angles "
        "may be up to 9 degrees off."
    ),
    "noaa": "The look directions of the detectors are assumed to be those of NOAA-15, -18 and -19.",
    "": "The MEPED pitch angles are missing, because the look directions depend on the platform.",
}
_LOOKS_CONFIRMED = ("noaa15", "noaa18", "noaa19")
# How far a parabola may differ from the cubic: in km for the foot, then for AACGM's unit vector, and for 1 / L.
_FOOT_TOLERANCES, _L_TOLERANCE = np.array([0.5] * 3 + [1e-4] * 3), np.array([5e-5])
_SUN_HEIGHT, _SUN_STEP = 700, 5 * MINUTE

_FOOT = f"foot point ({tracing.FOOT_HEIGHT} km)"
_PLACES = {"sat": "satellite", "foot": _FOOT}
_AACGM_NOTE = "Traced in the field of the date. NCEI's values fit the field of 2005 best."
_DIPOLE_NOTE = "About the dipole of the date. NCEI's variable of this name uses a fixed pole at 78.3 N, 69.0 W."
_GEODETIC_NOTE = "NCEI's variable of this name is geocentric, up to 0.2 degrees nearer the equator; see geoc_lat_foot."
_L_NOTE = (
    f"Internal field only. Missing if the line reaches {tracing.LONGEST_LINE} Earth radii. Unlike NCEI's, it is also "
    "given where the far mirror point lies underground."
)


def magnetic(dataset: xr.Dataset, platform: str) -> Derivation:
    time = instants(dataset)
    midnight = int(time[0]) // DAY * DAY if len(time) else 0
    points = geometry.from_geodetic(*(column(dataset, name) for name in ("lat", "lon", "alt")))
    track = GroundTrack(time, points, dataset["minor_frame"].to_numpy().astype(np.int64))
    # Lines are traced in the field of noon. It changes by about 0.1 nT in half a day.
    model = igrf.field_model(midnight + DAY // 2)

    def foot_and_aacgm(at: Floats) -> Floats:
        foot = tracing.foot_point(model, at)
        return np.vstack([foot, tracing.aacgm_direction(model, foot)])

    foot, aacgm = np.split(track.traced(foot_and_aacgm, _FOOT_TOLERANCES), 2)
    [inverse_l] = track.traced(lambda at: 1 / tracing.mcilwain_l(model, at)[None], _L_TOLERANCE)
    at_noon = model.field(points)
    change = (igrf.field_model(midnight + DAY).field(points) - at_noon) * (2 * (time - midnight) / DAY - 1)
    fields = {
        "sat": geometry.up_south_east(at_noon + change, points),
        "foot": geometry.up_south_east(model.field(foot), foot),
    }
    (up, south, east), (to_south, to_east) = fields["sat"], track.heading()
    on_board = np.array([-up, -(to_south * south + to_east * east), to_south * east - to_east * south])
    family = next(family for family in _MEPED if platform.startswith(family))
    local_time = (12 + (geometry.longitude(aacgm) - _sun_longitude(model, midnight, time)) / 15) % 24

    variables = {
        **dict(_components(fields, on_board)),
        **dict(_pitch_angles(fields, on_board, family)),
        "geod_lat_foot": series(
            geometry.to_geodetic(foot)[0], "degree", f"geodetic latitude of the {_FOOT}", _GEODETIC_NOTE
        ),
        "geoc_lat_foot": series(geometry.latitude(foot), "degree", f"geocentric latitude of the {_FOOT}"),
        "geod_lon_foot": series(geometry.longitude(foot), "degree", f"east longitude of the {_FOOT}, from 0 to 360"),
        "aacgm_lat_foot": series(geometry.latitude(aacgm), "degree", f"AACGM latitude of the {_FOOT}", _AACGM_NOTE),
        "aacgm_lon_foot": series(geometry.longitude(aacgm), "degree", f"AACGM longitude of the {_FOOT}", _AACGM_NOTE),
        "MLT": series(local_time, "hour", f"magnetic local time of the {_FOOT}", _AACGM_NOTE),
        "L_IGRF": series(1 / inverse_l, "1", "McIlwain L; for particles that mirror at the satellite", _L_NOTE),
    }
    for place, at in (("sat", points), ("foot", foot)):
        dipole = geometry.latitude(model.in_dipole_frame(at))
        variables[f"mag_lat_{place}"] = series(
            dipole, "degree", f"dipole latitude of the {_PLACES[place]}", _DIPOLE_NOTE
        )
    assumptions = ["Magnetic quantities use IGRF-14 at the true date, no external field, and the nominal attitude."]
    assumptions += [] if platform in _LOOKS_CONFIRMED else [_LOOK_ASSUMPTIONS[family]]
    beyond = (
        f"the date is beyond IGRF-14, which ends on {iso(igrf.VALID_UNTIL)[:10]}; its field is extrapolated, so the "
        "magnetic variables are less accurate"
    )
    return Derivation(variables, assumptions, [beyond] if midnight >= igrf.VALID_UNTIL else [])


def _sun_longitude(model: igrf.FieldModel, midnight: int, time: NDArray[np.int64]) -> Floats:
    """Return the AACGM longitude of magnetic noon, which aacgmv2 takes from a point above the subsolar one."""
    grid = midnight + np.arange(0, DAY + 1, _SUN_STEP)
    noon = tracing.aacgm_direction(model, geometry.from_geodetic(*geometry.subsolar_point(grid), _SUN_HEIGHT))
    return np.asarray(np.interp(time, grid, np.unwrap(geometry.longitude(noon), period=360)))


def _components(fields: dict[str, Floats], on_board: Floats) -> Iterator[tuple[str, xr.Variable]]:
    for place, field in fields.items():
        where = f"IGRF-14 field at the {_PLACES[place]}"
        for axis, direction, values in zip("rtp", ("outward", "southward", "eastward"), field, strict=True):
            yield f"B{axis}_{place}", series(values, "nT", f"{where}, geocentric {direction} component")
        yield f"Btot_{place}", series(length(field), "nT", f"strength of the {where}")
    directions = "towards the Earth's centre", "against the motion", "completing the right-handed frame"
    for axis, direction, values in zip("xyz", directions, on_board, strict=True):
        yield f"B{axis}_sat", series(values, "nT", f"IGRF-14 field along the spacecraft's {axis} axis, {direction}")


def _pitch_angles(fields: dict[str, Floats], on_board: Floats, family: str) -> Iterator[tuple[str, xr.Variable]]:
    strength = length(fields["sat"])
    focusing = np.sqrt(length(fields["foot"]) / strength)
    for sensor, detectors in (("meped", _MEPED[family]), ("ted", _TED)):
        for look, direction in detectors.items():
            # Zeros are left out, so that a detector that looks straight up has an angle even without a heading.
            along = np.sum([share * part for share, part in zip(direction, on_board, strict=True) if share], axis=0)
            at_satellite = np.arccos(np.clip(along / strength, -1, 1))
            sine = np.sin(at_satellite) * focusing
            at_foot = np.arcsin(np.where(sine <= 1, sine, np.nan))
            at_foot = np.where(along < 0, np.pi - at_foot, at_foot)
            name, what = (
                f"{sensor}_alpha_{look}",
                f"pitch angle of particles in the {sensor.upper()} {look} degree detector",
            )
            mirrors = "Missing where the particles mirror above the foot point."
            yield f"{name}_sat", series(np.degrees(at_satellite), "degree", f"{what}, at the satellite")
            yield f"{name}_foot", series(np.degrees(at_foot), "degree", f"{what}, at the {_FOOT}", mirrors)
