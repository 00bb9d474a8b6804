"""An hour of one imager channel on one grid, as a dataset and the tiles that fill it."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Damage, Decoded, Partition, Tile
from satarc.readers.gvar import calibration, map_grid
from satarc.readers.gvar.decode import lookup
from satarc.readers.gvar.decode.lines import (
    INFRARED_QUALITY,
    MISSING,
    NO_PHYSICAL_VALUE,
    NOT_CALIBRATED,
    QUALITY,
    fix_documentation,
    quality_and_time,
)
from satarc.readers.gvar.decode.lookup import Correction
from satarc.readers.gvar.decode.pixels import NO_COUNT, ImageStrip
from satarc.readers.gvar.decode.scans import IMC_ACTIVE, YAW_FLIPPED, ScanDocumentation, cameras, nadir_of, read_scans
from satarc.readers.gvar.decode.sequences import best_blocks, fails_crc, load_each, source_numbers
from satarc.readers.gvar.frame_vote import FrameGrid
from satarc.readers.gvar.index_tables import BLOCK_ROW, LINE_ROW, Rows, best_rows, gather, grouped, streams_of
from satarc.readers.gvar.line_placement import NOWHERE
from satarc.readers.gvar.navigation import POSITIONS, Camera, Nadir
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, CHANNELS, FACTORY, KINDS, GvarOptions
from satarc.readers.source import Source
from satarc.readers.times import NO_TIME, as_datetime, iso
from satarc.readers.variables import flag_masks, pixel_axis, source_variable, tiled, time_variable

INFRARED = frozenset({"radiance", "brightness_temperature", "lonlat"})
_CHUNK_ROWS, _CHUNK_COLUMNS = 256, 4096
_TILE_PIXELS = 6 << 20
_BY_LINE: dict[str, tuple[Any, Any, dict[str, Any]]] = {
    "line_quality": (np.uint8, MISSING, {"long_name": "quality of the line"}),
    "line_time": (np.int64, NO_TIME, {"long_name": "start of the sweep that observed the line"}),
    "detector": (np.uint8, 0, {"long_name": "physical detector, as the line's LIDET numbers it", "_FillValue": 0}),
    "side": (np.uint8, 0, {"long_name": "side of the instrument's electronics, 1 or 2", "_FillValue": 0}),
    "line_source": (np.int32, 0, {"long_name": "source file of the line, or of the frame if the line is missing"}),
    "radiance_slope": (
        np.float32,
        np.nan,
        {"long_name": "pre-launch radiance per count above space_count", "units": "W m-2 sr-1 um-1"},
    ),
}
_BY_FRAME: dict[str, tuple[Any, dict[str, Any]]] = {
    "ifram": (np.uint8, {"long_name": "frame counter"}),
    "priority": (np.uint8, {"long_name": "0 for a normal frame, else its priority, 1 or 2"}),
    "imc_active": (np.uint8, {"long_name": "1 if image motion compensation is on"}),
    "yaw_flip": (np.uint8, {"long_name": "1 if the spacecraft is yaw-flipped"}),
    "space_count": (np.uint16, {"long_name": "count of zero radiance", "units": "count"}),
    "reflectance_per_radiance": (np.float32, {"long_name": "reflectance factor per radiance", "units": "m2 sr um W-1"}),
    "post_launch_factor": (np.float32, {"long_name": "correction applied to radiance and reflectance", "units": "1"}),
}


def decode(partition: Partition, derive: frozenset[str], options: GvarOptions) -> Decoded:
    if partition.product == CHANNELS[1]:
        return ImagerDecoder(partition, derive, options.visible_correction).decode()
    return ImagerDecoder(partition, frozenset() if options.counts_only else INFRARED).decode()


class ImagerDecoder:
    """Collects a partition's frames. Only their Block 0s are read here; the pixels are left to the tiles."""

    def __init__(self, partition: Partition, wanted: frozenset[str], correction: Correction = "none") -> None:
        self._partition, self._wanted, self._correction = partition, wanted, correction
        self._channel, self._spacecraft = int(partition.product.name[-1]), int(partition.platform.removeprefix("goes"))
        self._parts = [part for part in partition.parts if part.piece.product == partition.product.name]
        self._doc_parts, self._docs, _ = best_blocks(partition, BLOCK_0_PRODUCT.name)
        self._lines = gather(self._parts, LINE_ROW)
        self._grid = grid = FrameGrid(*(int(self._docs[name][0]) for name in FrameGrid._fields))
        self._depth = depth = int(np.bincount(self._lines["depth"]).argmax())
        self._y = grid.north + (np.arange(grid.scans * depth) + 0.5) * (8 / depth) - 0.5
        step = 1 if self._channel == 1 else 4
        self._x, self._offset = range(grid.west, grid.west + grid.width // step * step, step), (step - 1) / 2
        self._values: dict[str, list[Any]] = defaultdict(list)
        self._tiles: list[Tile] = []
        self._warnings: list[str] = []
        self._damage: list[tuple[Source, Damage]] = []
        self._footprint = [np.zeros((2, 0))]
        self._flushed: dict[int, tuple[NDArray[np.uint16], NDArray[np.uint8]]] = {}
        self._fixed_views: list[list[Camera]] = []
        """By frame, its different cameras; none unless it is located and has image motion compensation throughout."""
        self._sectors: set[str | None] = set()
        self._duplicates = 0

    def decode(self) -> Decoded:
        for number, lines in enumerate(grouped(self._lines, self._lines["frame"])):
            self._add(number, lines)
        self._warn_of_cut_files()
        dataset = self._on_a_map(self._dataset())
        assumptions = ["An infrared column is centred on the four visible pixels that it covers."] * (self._channel > 1)
        return Decoded(dataset, self._tiles, assumptions, self._warnings, self._damage, self._duplicates)

    def _warn_of_cut_files(self) -> None:
        indexed = [part for part in self._parts if "promised_scans" in part.facts]
        received = len(np.unique(self._lines[["frame", "scan"]])) if indexed else 0
        for part in indexed:
            if received < 0.9 * (promised := part.facts["promised_scans"]):
                self._warnings.append(
                    f"{part.source.name} ends early: its own index lists {promised:,} scans, and {received:,} are "
                    "here; fetch it again if a whole copy exists"
                )

    def _add(self, number: int, lines: Rows) -> None:
        start = int(lines["frame"][0])
        scans = read_scans(self._doc_parts, self._docs[self._docs["frame"] == start])
        lines, rows, sources = self._choose(lines, start)
        quality, times = quality_and_time(lines, scans, self._channel)
        latest = max(start, scans.tags[~fails_crc(scans.docs)].max(initial=start), times.max(initial=start))
        if not (fits := rows < len(self._y)).all():
            self._keep_flush_scan(number, lines[~fits], rows[~fits] - len(self._y), quality[~fits])
            lines, rows, sources, quality, times = lines[fits], rows[fits], sources[fits], quality[fits], times[fits]
        if uncalibrated := np.count_nonzero(quality & NOT_CALIBRATED):
            self._warnings.append(
                f"infrared calibration was off for {uncalibrated:,} lines of the frame of {iso(start)}, "
                "so they have counts only"
            )
        is_valid, status = quality & NO_PHYSICAL_VALUE == 0, scans.status[np.argmax(scans.trusted)]
        if self._channel == 1:
            calibrated = lookup.visible(self._spacecraft, start, self._correction, lines, is_valid, self._wanted)
        else:
            calibrated = lookup.infrared(self._spacecraft, self._channel, lines, is_valid, self._wanted)
        self._warnings += calibrated.warnings
        source = sources[0] if len(lines) else source_numbers(self._partition, self._doc_parts, scans.docs)[0]
        values: dict[str, Any] = {
            "time": start,
            "end_time": latest,
            "source": source,
            "ifram": scans.docs["ifram"][0],
            "priority": (0, 2, 1, 1)[scans.docs["priority"][0]],
            "imc_active": status & IMC_ACTIVE > 0,
            "yaw_flip": status & YAW_FLIPPED > 0,
            "line_quality": quality,
            "line_time": times,
            "detector": lines["detector"],
            "side": lines["side"],
            "line_source": sources,
            **calibrated.coefficients,
        }
        for name, value in values.items():
            self._values[name].append(value)
            if name in _BY_LINE:
                dtype, fill, _ = _BY_LINE[name]
                self._values[name][-1] = np.full(len(self._y), source if name == "line_source" else fill, dtype)
                self._values[name][-1][rows] = value
        nadir = self._navigate(scans, start)
        views = self._cameras(scans, nadir, rows, start) if len(rows) else []
        height = _CHUNK_ROWS * max(_TILE_PIXELS // (_CHUNK_ROWS * len(self._x)), 1)
        for top in range(0, len(self._y), height):
            inside, span = (rows >= top) & (rows < top + height), slice(top, top + height)
            if inside.any() or any(views[span]):
                strip = self._strip(lines[inside], rows[inside] - top, self._y[span])
                strip = replace(strip, tables=calibrated.tables, choice=calibrated.choice[inside], cameras=views[span])
                self._tiles.append(Tile({"time": number, "y": top}, strip, strip.fingerprint()))

    def _strip(self, lines: Rows, rows: NDArray[np.int64], y: NDArray[np.float64]) -> ImageStrip:
        sources = {
            part: (self._parts[part].source, self._parts[part].form) for part in np.unique(lines["part"]).tolist()
        }
        return ImageStrip(sources=sources, lines=lines, rows=rows, y=y, x=self._x, offset=self._offset)

    def _keep_flush_scan(self, number: int, lines: Rows, rows: NDArray[np.int64], quality: NDArray[np.int64]) -> None:
        """Set aside the half-sided scan that may follow a frame's last, so that it does not change the grid."""
        flags = np.full(self._depth, MISSING, np.uint8)
        flags[rows] = quality
        self._flushed[number] = self._strip(lines, rows, np.zeros(self._depth)).counts(), flags

    def _choose(self, lines: Rows, start: int) -> tuple[Rows, NDArray[np.int64], NDArray[np.int32]]:
        """Keep the best line for each row. Return these, their rows and their sources."""
        fits = (lines["scan"] != NOWHERE) & (lines["slot"] < self._depth)
        streams = streams_of(self._parts)
        for part, position in sorted(set(lines[~fits][["part", "position"]].tolist())):
            reason = f"channel {self._channel} of this block is left out: no Block 0 or scan count places it in a frame"
            self._damage.append((streams[part].source, Damage(streams[part].offset(position), 0, reason)))
        lines = lines[fits]
        rows = lines["scan"] * self._depth + lines["slot"]
        sources = source_numbers(self._partition, self._parts, lines)
        order = best_rows(lines, [rows], sources)
        self._duplicates += len(lines) - len(order)
        lines = lines[order]
        # An infrared line may have one more pixel, for a width that four does not divide.
        if too_long := np.count_nonzero(~fails_crc(lines) & (lines["pixels"] > len(self._x) + 1)):
            self._warnings.append(
                f"{too_long:,} lines are wider than the frame of {iso(start)}; their ends are left out"
            )
        fix_documentation(lines, len(self._x))
        return lines, rows[order], sources[order]

    def _navigate(self, scans: ScanDocumentation, start: int) -> Nadir | None:
        """Find a frame's nadir, and note what `_on_a_map` needs of it."""
        parts = [part for part in self._partition.parts if part.piece.product == KINDS[FACTORY].product.name]
        factory = gather(parts, BLOCK_ROW)
        nadir = nadir_of(scans, load_each(parts, factory[factory["frame"] == start])) if scans.trusted.any() else None
        is_fixed, numbers = (scans.status[scans.trusted] & IMC_ACTIVE).all(), scans.docs["scan"][scans.trusted]
        views = cameras(scans, nadir, numbers if is_fixed else numbers[:1], start) if nadir else []
        self._fixed_views.append(list({id(view): view for view in views}.values()) if is_fixed else [])
        self._sectors |= {map_grid.sector(view, self._grid) for view in views[:1]}
        return nadir

    def _on_a_map(self, dataset: xr.Dataset) -> xr.Dataset:
        if len(self._sectors) == 1 and None not in self._sectors:
            dataset.attrs["sector"] = next(iter(self._sectors))
        if not all(self._fixed_views):
            return dataset
        pixel_size = 8 // self._depth, self._x.step
        if not (fitted := map_grid.fit(self._fixed_views, self._y, dataset["x"].values, pixel_size)):
            return dataset
        for variable in dataset.data_vars.values():
            if variable.dims == ("time", "y", "x"):
                variable.attrs["grid_mapping"] = fitted.name
        return dataset.assign(fitted.variables).assign_coords(fitted.coordinates)

    def _cameras(
        self, scans: ScanDocumentation, nadir: Nadir | None, rows: NDArray[np.int64], start: int
    ) -> list[Camera | None]:
        """Give a camera for each row from the first scan received to the last, or only sample the footprint."""
        if "lonlat" not in self._wanted:
            if nadir:
                [view] = cameras(scans, nadir, rows[:1] // self._depth, start)
                lines = np.linspace(self._y[rows[0]], self._y[rows[-1]], 128)
                pixels = np.linspace(self._x[0], self._x[-1], 128)
                with np.errstate(all="ignore"):
                    places = np.reshape(view.to_earth(lines[:, None], pixels + self._offset), (2, -1))
                self._footprint.append(places[:, np.isfinite(places[0])])
            return []
        if nadir is None:
            cause = (
                "its Block 0s lack the instrument's nadir; add a capture of the same hour that holds the factory "
                "coefficients (a Block 11)"
                if scans.trusted.any()
                else "all of its Block 0s are damaged, and too few agree on the orbit"
            )
            self._warnings.append(f"the frame of {iso(start)} has no lat and lon, and space is not masked, as {cause}")
            return []
        first, last = rows[0] // self._depth, rows[-1] // self._depth
        views: list[Camera | None] = [None] * len(self._y)
        by_scan = cameras(scans, nadir, np.arange(first, last + 1), start)
        views[first * self._depth : (last + 1) * self._depth] = [view for view in by_scan for _ in range(self._depth)]
        return views

    def _dataset(self) -> xr.Dataset:
        values, width = self._values, len(self._x)
        sizes = {"time": len(values["time"]), "y": len(self._y), "x": width}
        chunks = 1, _CHUNK_ROWS, -(-width // -(-width // _CHUNK_COLUMNS))
        derived = calibration.imager_attrs(self._channel)
        counts = {"long_name": "counts as sent", "units": "count", "_FillValue": NO_COUNT, "valid_range": [0, 1023]}
        values["line_time"] = list(as_datetime(values["line_time"]))
        variables = {
            "counts": tiled(sizes, np.uint16, chunks, counts),
            **{
                name: tiled(sizes, np.float32, chunks, attrs) for name, attrs in derived.items() if name in self._wanted
            },
            "source": source_variable("time", values["source"]),
            "end_time": time_variable("time", values["end_time"], "start of the last sweep received"),
        }
        for name in values.keys() & _BY_LINE.keys():
            variables[name] = xr.Variable(("time", "y"), np.array(values[name]), _BY_LINE[name][2])
        variables["line_quality"].attrs |= flag_masks(QUALITY if self._channel == 1 else INFRARED_QUALITY)
        if self._flushed:
            absent = np.full((self._depth, width), NO_COUNT, np.uint16), np.full(self._depth, MISSING, np.uint8)
            flushed, flags = zip(*(self._flushed.get(number, absent) for number in range(sizes["time"])), strict=True)
            attrs = counts | {"long_name": "counts of the scan after the frame's last, as sent"}
            variables["flush_counts"] = xr.Variable(("time", "flush_line", "x"), np.array(flushed), attrs)
            variables["flush_quality"] = xr.Variable(
                ("time", "flush_line"), np.array(flags), variables["line_quality"].attrs
            )
        for name in values.keys() & _BY_FRAME.keys():
            variables[name] = xr.Variable("time", np.array(values[name], _BY_FRAME[name][0]), _BY_FRAME[name][1])
        place = "{} at the centre of the {}, in visible {}s of the instrument's field of view"
        coords = {
            "time": time_variable("time", values["time"], "start of the frame"),
            "y": pixel_axis("y", self._y, place.format("line number", "row", "line")),
            "x": pixel_axis("x", np.array(self._x) + self._offset, place.format("pixel number", "column", "pixel")),
        }
        if "lonlat" in self._wanted:
            coords |= {name: tiled(sizes, np.float32, chunks, attrs) for name, attrs in POSITIONS.items()}
        return xr.Dataset(variables, coords, self._extent())

    def _extent(self) -> dict[str, float]:
        extent = {}
        for axis, values in zip(("lat", "lon"), np.concatenate(self._footprint, axis=1), strict=True):
            if len(values):
                extent[f"geospatial_{axis}_min"] = float(np.floor(values.min() * 100) / 100)
                extent[f"geospatial_{axis}_max"] = float(np.ceil(values.max() * 100) / 100)
        return extent
