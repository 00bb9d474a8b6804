"""The spacecraft diary's ephemeris and attitude packets."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.rdr import times
from satarc.readers.rdr.decode.series import counted
from satarc.readers.rdr.framing.packets import PacketQuality, has
from satarc.readers.rdr.layouts import DIARY_PACKET
from satarc.readers.rdr.navigation import TimedVectors, Track
from satarc.readers.rdr.platforms import SPACECRAFT_IDS
from satarc.readers.times import SECOND, as_datetime
from satarc.readers.variables import flag_masks

BAD_EPHEMERIS, BAD_ATTITUDE, OTHER_SPACECRAFT = 1, 2, 4

_RADIUS = (6.9e6, 7.5e6)
_SPEED = (7e3, 8e3)
_NORM = (0.9999, 1.0001)
_LONGEST_DELAY = 10 * SECOND


class Diary(NamedTuple):
    records: NDArray[np.void]
    ephemeris_iet: NDArray[np.int64]
    attitude_iet: NDArray[np.int64]
    """0 where the time is not a date, or is far from the packet's."""
    flags: NDArray[np.uint8]

    def track(self) -> Track:
        """Return the valid records, for geolocation."""

        def samples(iet: NDArray[np.int64], fault: int, *names: str) -> TimedVectors:
            valid = np.flatnonzero(self.flags & (fault | OTHER_SPACECRAFT) == 0)
            valid = valid[np.unique(iet[valid], return_index=True)[1]]
            return TimedVectors(iet[valid], np.hstack([self.records[name][valid].astype(np.float32) for name in names]))

        return Track(
            samples(self.ephemeris_iet, BAD_EPHEMERIS, "position", "velocity"),
            samples(self.attitude_iet, BAD_ATTITUDE, "quaternion"),
        )

    def variables(self) -> dict[str, xr.Variable]:
        def time(iet: NDArray[np.int64], long_name: str) -> xr.Variable:
            values = np.where(iet > 0, as_datetime(times.to_utc(iet)), np.datetime64("NaT", "us"))
            return xr.Variable("time", values, {"long_name": long_name})

        meanings = {BAD_EPHEMERIS: "bad_ephemeris", BAD_ATTITUDE: "bad_attitude", OTHER_SPACECRAFT: "other_spacecraft"}
        flags = {"long_name": "values that cannot be right, and that geolocation ignores"} | flag_masks(meanings)
        return {
            **DIARY_PACKET.variables(self.records, "time"),
            "ephemeris_time": time(self.ephemeris_iet, "time of the position and velocity"),
            "attitude_time": time(self.attitude_iet, "time of the quaternion"),
            "state_flags": xr.Variable("time", self.flags, flags),
        }

    def warnings(self) -> list[str]:
        count = int(np.count_nonzero(self.flags))
        return [f"impossible values in {counted(count, 'diary record')}; see state_flags"] if count else []


def read_diary(records: NDArray[np.void], rows: NDArray[Any], platform: str) -> Diary:
    # Nothing says which of a padded packet's bytes are padding.
    for name in ("position", "velocity", "quaternion"):
        records[name][has(rows, PacketQuality.PADDED)] = np.nan

    def time(prefix: str) -> NDArray[np.int64]:
        iet = times.from_code(records, prefix)
        return np.asarray(iet * (times.is_valid(records, prefix) & (np.abs(iet - rows["iet"]) <= _LONGEST_DELAY)))

    def fits(name: str, limits: tuple[float, float]) -> NDArray[np.bool_]:
        with np.errstate(invalid="ignore"):
            length = np.linalg.norm(records[name].astype(np.float64), axis=1)
        return np.asarray((length >= limits[0]) & (length <= limits[1]))

    ephemeris, attitude = time("ephemeris_"), time("attitude_")
    others = [number for number, name in SPACECRAFT_IDS.items() if name != platform]
    flags = (
        BAD_EPHEMERIS * ~((ephemeris > 0) & fits("position", _RADIUS) & fits("velocity", _SPEED))
        + BAD_ATTITUDE * ~((attitude > 0) & fits("quaternion", _NORM))
        + OTHER_SPACECRAFT * np.isin(records["spacecraft_id"], others)
    )
    return Diary(records, ephemeris, attitude, flags.astype(np.uint8))
