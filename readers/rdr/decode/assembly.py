"""Turning a partition's packets into a dataset."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from satarc.readers.contract import UNKNOWN_PLATFORM, Decoded, Part, Partition, Tile
from satarc.readers.rdr import calibration, layouts
from satarc.readers.rdr.decode import ceres, checks
from satarc.readers.rdr.decode.diary import read_diary
from satarc.readers.rdr.decode.merge import merge
from satarc.readers.rdr.decode.metadata import granule_table
from satarc.readers.rdr.decode.series import PacketSeries
from satarc.readers.rdr.decode.undecoded import packet_bytes
from satarc.readers.rdr.inventory import facts_of
from satarc.readers.rdr.layouts import DIAGNOSTIC, DIARY, OTHER, SCIENCE, TELEMETRY
from satarc.readers.rdr.platforms import FILE_NAME
from satarc.readers.rdr.products import SPACE_CLAMP, RdrOptions
from satarc.readers.variables import flag_values

_COORDINATES = ("time", "lat", "lon")
_VERIFIED_PLATFORM = "noaa20"


class _ProductData(NamedTuple):
    """What a product has beyond that which all have."""

    variables: dict[str, xr.Variable]
    tiles: Sequence[Tile] = ()
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()


def decode_partition(partition: Partition, derive: frozenset[str], options: RdrOptions) -> Decoded:
    product = partition.product.name
    own = [part for part in partition.parts if part.piece.product == product]
    series = merge(product, own, options, load=product in (DIARY, TELEMETRY))
    if product == SCIENCE:
        content = _science(partition, series, options, clamp=SPACE_CLAMP in derive)
    elif product == DIARY:
        diary = read_diary(series.records, series.rows, partition.platform)
        content = _ProductData(diary.variables(), warnings=diary.warnings())
    elif product == TELEMETRY:
        content = _ProductData(layouts.HOUSEKEEPING_PACKET.variables(series.records, "time"))
    else:
        content = _ProductData(*(ceres.diagnostic if product == DIAGNOSTIC else packet_bytes)(series))
    dim = "packet" if product == OTHER else "time"
    variables = series.variables(partition, dim) | granule_table(partition, series, dim) | content.variables
    coords = {name: variables.pop(name) for name in _COORDINATES if name in variables}
    level = "level 0, unpacked" + (" and geolocated" if product == SCIENCE else "")
    about_files = [f"{part.source.name}: {warning}" for part in own for warning in facts_of(part).get("warnings", ())]
    return Decoded(
        xr.Dataset(variables, coords, {"processing_level": level}),
        tiles=content.tiles,
        assumptions=[*_assumptions(partition, own, options), *content.assumptions],
        warnings=[*about_files, *series.warnings(), *content.warnings],
        duplicates=series.duplicates,
    )


def _science(partition: Partition, series: PacketSeries, options: RdrOptions, *, clamp: bool) -> _ProductData:
    diaries = [part for part in partition.parts if part.piece.product == DIARY]
    seconds = merge(DIARY, diaries, options, load=True)
    diary = read_diary(seconds.records, seconds.rows, partition.platform)
    track, starts = diary.track(), series.rows["iet"] + options.first_sample
    variables, tiles = ceres.science(series, track, options, clamp=clamp)
    is_calibration, is_covered = series.rows["apid"] == layouts.CALIBRATION_APID, track.covers(starts)
    kind = {"long_name": "kind of scan"} | flag_values({0: "science", 1: "calibration"})
    gap = {"long_name": "whether the diary covers the whole scan"} | flag_values({0: "covered", 1: "gap"})
    variables["calibration"] = xr.Variable("time", is_calibration.view(np.uint8), kind)
    variables["diary_gap"] = xr.Variable("time", (~is_covered).view(np.uint8), gap)
    warnings = diary.warnings()
    if not is_covered.all():
        advice = "name the satellite with --platform" if partition.platform == UNKNOWN_PLATFORM else "add the diary"
        warnings.append(
            f"{(~is_covered).sum():,} of {len(starts):,} scans lack footprints, wholly or in part, because no diary "
            f"covers them (see diary_gap); {advice} and run again"
        )
    # Calibration scans look at lamps and the Sun, so they would fail the checks.
    if len(ordinary := np.flatnonzero(~is_calibration)):
        some = ordinary[:: -(-len(ordinary) // checks.SCANS_CHECKED)]
        records = series.select(some).records(layouts.SCAN_PACKET)
        results = checks.check_layout(records, starts[some], track.around(starts[some]), options)
        warnings += [result.finding for result in results if result.outcome == "failed"]
    if (options.gains or options.slow_mode) and not clamp:
        warnings.append(calibration.OPTIONS_UNUSED)
    return _ProductData(variables, tiles, warnings, list(calibration.assumptions(options)) if clamp else ())


def _assumptions(partition: Partition, own: Sequence[Part], options: RdrOptions) -> Iterator[str]:
    product = partition.product.name
    if any(facts_of(part).get("platform_from") == FILE_NAME for part in own):
        yield "A source's packets do not name their platform, so it is taken from the file's name."
    for spacing in {facts_of(part).get("bytes_between_packets", 0) for part in own} - {0}:
        yield f"The {spacing} bytes between every two packets of a source are taken to be framing, and are not kept."
    if product in (SCIENCE, DIARY) and partition.platform != _VERIFIED_PLATFORM:
        yield "The diary packet is taken to have NOAA-20's layout."
    if product in (SCIENCE, DIAGNOSTIC):
        yield "The packet is taken to hold 5 identification words, 660 records and 185 status words, as on Aqua."
    if product != SCIENCE:
        return
    yield f"The packet's time is taken to mark the {options.packet_time_sample} sample (packet_time_sample)."
    yield (
        f"A record is taken to hold the analog word and the {', '.join(options.channel_order)} channels, packed "
        f"{options.bit_order}, and then the angles, {options.angle_order} (channel_order, bit_order, angle_order)."
    )
    yield f"Away from cross-track scanning, the azimuth is taken to be {options.azimuth_sense} (azimuth_sense)."
    yield "Calibration packets are taken to have the layout of science packets."
    yield "UT1 is taken as UTC, polar motion as nil, and footprints lie on the WGS-84 ellipsoid."
    if partition.platform != _VERIFIED_PLATFORM:
        yield "The instrument's mounting, elevation_lag and rest positions are taken to be as on NOAA-20."
    if any(part.piece.platform is None for part in own) and partition.platform != UNKNOWN_PLATFORM:
        yield "Scans that do not name their platform are located with the diary of the one given as a setting."
