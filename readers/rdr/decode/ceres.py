"""The large variables of the CERES products, and the tiles that fill them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Tile, TileData
from satarc.readers.rdr import times
from satarc.readers.rdr.decode.counts import gimbal_angles, unpack
from satarc.readers.rdr.decode.series import PacketSelection, PacketSeries
from satarc.readers.rdr.framing.packets import Quality, has
from satarc.readers.rdr.layouts import DEGREES_PER_COUNT, SAMPLES, SCAN_PACKET
from satarc.readers.rdr.navigation import SAMPLE_OFFSETS, Track, footprints
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.variables import LATITUDE, LONGITUDE, tiled

SCANS_PER_TILE = 1024

_COUNT = {"units": "count", "valid_range": [0, 4095]}
_GIMBAL = {"units": "degree", "scale_factor": DEGREES_PER_COUNT}
_BY_SAMPLE: dict[str, tuple[str, str, dict[str, Any]]] = {
    "shortwave_counts": ("u2", "shortwave channel, uncalibrated", _COUNT),
    "longwave_counts": ("u2", "window channel on S-NPP, longwave channel on NOAA-20, uncalibrated", _COUNT),
    "total_counts": ("u2", "total channel, uncalibrated", _COUNT),
    "analog_counts": ("u2", "analog housekeeping, subcommutated by sample", _COUNT),
    "elevation": ("u2", "elevation gimbal angle, 90 at nadir", _GIMBAL),
    "azimuth": ("u2", "azimuth gimbal angle, 180 when scanning across the track", _GIMBAL),
    "lat": ("f4", "geodetic latitude of the footprint", LATITUDE),
    "lon": ("f4", "longitude of the footprint", LONGITUDE),
    "view_zenith": (
        "f4",
        "zenith angle of the satellite at the footprint",
        {"standard_name": "sensor_zenith_angle", "units": "degree"},
    ),
    "solar_zenith": (
        "f4",
        "zenith angle of the Sun at the footprint",
        {"standard_name": "solar_zenith_angle", "units": "degree"},
    ),
    "sample_time": (
        "i8",
        "time of the sample",
        {
            "units": "microseconds since 1970-01-01 00:00:00",
            "calendar": "proleptic_gregorian",
        },
    ),
}
_RAW_IN_SCIENCE = ("identification_words", "status_words")


def _raw_variables(scans: int) -> dict[str, xr.Variable]:
    return {
        field.name: tiled(
            {"time": scans, **field.dims},
            field.kind,
            (SCANS_PER_TILE, *field.dims.values()),
            {"long_name": field.long_name},
        )
        for field in SCAN_PACKET.fields
    }


def _slices(series: PacketSeries) -> Iterator[slice]:
    return (slice(first, first + SCANS_PER_TILE) for first in range(0, len(series.rows), SCANS_PER_TILE))


def diagnostic(series: PacketSeries) -> tuple[dict[str, xr.Variable], list[Tile]]:
    tiles = [Tile({"time": some.start}, partial(_diagnostic_tile, series.select(some))) for some in _slices(series)]
    return _raw_variables(len(series.rows)), tiles


def _diagnostic_tile(selection: PacketSelection) -> TileData:
    records = selection.records(SCAN_PACKET)
    return TileData({field.name: records[field.name].astype(np.uint16) for field in SCAN_PACKET.fields})


def science(series: PacketSeries, track: Track, options: RdrOptions) -> tuple[dict[str, xr.Variable], list[Tile]]:
    sizes, starts = {"time": len(series.rows), "sample": SAMPLES}, series.rows["iet"] + options.first_sample
    variables = {name: value for name, value in _raw_variables(len(starts)).items() if name in _RAW_IN_SCIENCE}
    for name, (kind, long_name, attrs) in _BY_SAMPLE.items():
        variables[name] = tiled(sizes, kind, (SCANS_PER_TILE, SAMPLES), {"long_name": long_name, **attrs})
    is_padded = has(series.rows, Quality.PADDED)
    tiles = [
        Tile(
            {"time": some.start},
            partial(
                _science_tile, series.select(some), starts[some], is_padded[some], track.around(starts[some]), options
            ),
        )
        for some in _slices(series)
    ]
    return variables, tiles


def _science_tile(
    selection: PacketSelection,
    starts: NDArray[np.int64],
    is_padded: NDArray[np.bool_],
    track: Track,
    options: RdrOptions,
) -> TileData:
    records = selection.records(SCAN_PACKET)
    counts = unpack(records, options)
    elevation, azimuth = gimbal_angles(counts)
    elevation[is_padded] = np.nan
    return TileData(
        {
            **counts,
            **{name: records[name].astype(np.uint16) for name in _RAW_IN_SCIENCE},
            **footprints(track, starts, elevation, azimuth, options),
            "sample_time": times.to_utc(starts[:, None] + SAMPLE_OFFSETS),
        }
    )
