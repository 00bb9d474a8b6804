"""The large variables of the CERES products, and the tiles that fill them."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Tile, TileData
from satarc.readers.rdr import calibration, times
from satarc.readers.rdr.decode.counts import gimbal_angles, unpack
from satarc.readers.rdr.decode.series import PacketSelection, PacketSeries
from satarc.readers.rdr.layouts import DEGREES_PER_COUNT, SAMPLES, SCAN_PACKET
from satarc.readers.rdr.navigation import SAMPLE_OFFSETS, Track, footprints
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.rdr.views import View, label_views
from satarc.readers.variables import LATITUDE, LONGITUDE, flag_values, tiled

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
    "view": ("u1", "what the sample views", flag_values({view.value: view.name.lower() for view in View})),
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


def science(
    series: PacketSeries, track: Track, options: RdrOptions, *, clamp: bool
) -> tuple[dict[str, xr.Variable], list[Tile]]:
    count = len(series.rows)
    sizes, chunks = {"time": count, "sample": SAMPLES}, (SCANS_PER_TILE, SAMPLES)
    variables = {name: value for name, value in _raw_variables(count).items() if name in _RAW_IN_SCIENCE}
    for name, (kind, long_name, attrs) in _BY_SAMPLE.items():
        variables[name] = tiled(sizes, kind, chunks, {"long_name": long_name, **attrs})
    if clamp:
        variables |= clamp_variables(count, options)
    tiles = []
    for own in _slices(series):
        # The space clamp needs the scan on either side.
        read = slice(max(own.start - clamp, 0), own.stop + clamp)
        iet, fill_percent = (series.rows[name][read].copy() for name in ("iet", "fill_percent"))
        kept = slice(own.start - read.start, own.stop - read.start)
        scans = _TileScans(series.select(read), iet, fill_percent, track.around(iet + options.first_sample), kept)
        tiles.append(Tile({"time": own.start}, partial(_science_tile, scans, options, clamp)))
    return variables, tiles


def clamp_variables(scans: int, options: RdrOptions) -> dict[str, xr.Variable]:
    sizes, chunks = {"time": scans, "sample": SAMPLES}, (SCANS_PER_TILE, SAMPLES)
    return {
        name: tiled({dim: sizes[dim] for dim in dims}, kind, chunks[: len(dims)], attrs)
        for name, (dims, attrs, kind) in calibration.describe(options).items()
    }


class _TileScans(NamedTuple):
    selection: PacketSelection
    iet: NDArray[np.int64]
    fill_percent: NDArray[np.uint8]
    track: Track
    kept: slice
    """The scans that belong to the tile, and not to its neighbours."""


def _science_tile(scans: _TileScans, options: RdrOptions, clamp: bool) -> TileData:
    records, starts = scans.selection.records(SCAN_PACKET), scans.iet + options.first_sample
    counts = unpack(records, options)
    elevation, azimuth = gimbal_angles(counts)
    elevation[scans.fill_percent > 0] = np.nan
    arrays: dict[str, NDArray[Any]] = {**counts, **footprints(scans.track, starts, elevation, azimuth, options)}
    by_scan = {"iet": scans.iet, "fill_percent": scans.fill_percent, "diary_gap": ~scans.track.covers(starts)}
    stored = xr.Dataset(
        {name: (("time", "sample"), values, _BY_SAMPLE[name][2]) for name, values in arrays.items()}
        | {name: ("time", values) for name, values in by_scan.items()}
    )
    arrays |= {name: records[name].astype(np.uint16) for name in _RAW_IN_SCIENCE}
    arrays |= {"sample_time": times.to_utc(starts[:, None] + SAMPLE_OFFSETS), "view": label_views(stored, options)}
    if clamp:
        arrays |= {str(name): values.values for name, values in calibration.space_clamp(stored, options).items()}
    return TileData({name: values[scans.kept] for name, values in arrays.items()})
