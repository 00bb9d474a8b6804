"""An hour of one imager channel on one grid, as a dataset and the tiles that fill it."""

from collections import defaultdict
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Damage, Decoded, Partition, Tile
from satarc.readers.gvar import calibration
from satarc.readers.gvar.contents import MARKED_INVALID
from satarc.readers.gvar.decode.pixels import NO_COUNT, ImageStrip
from satarc.readers.gvar.decode.scans import IMC_ACTIVE, YAW_FLIPPED, ScanDocumentation, cameras, nadir_of, read_scans
from satarc.readers.gvar.decode.sequences import best_blocks, fails_crc, load_each, source_numbers
from satarc.readers.gvar.frame_vote import FrameGrid
from satarc.readers.gvar.framing.blocks import CRC_FAILED, CUT_SHORT, TAIL_UNVERIFIED
from satarc.readers.gvar.index_tables import BLOCK_ROW, LINE_ROW, Rows, best_rows, gather, grouped, streams_of
from satarc.readers.gvar.line_placement import NOWHERE, matches
from satarc.readers.gvar.navigation import Camera
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, CHANNELS, FACTORY, KINDS, GvarOptions
from satarc.readers.source import Source
from satarc.readers.times import NO_TIME, as_datetime, iso
from satarc.readers.variables import LATITUDE, LONGITUDE, flag_masks, pixel_axis, source_variable, tiled, time_variable

Correction = Literal["none", "published"] | float

MISSING, DETECTOR_INVALID, UNDOCUMENTED = 1, 32, 64
_QUALITY = {
    MISSING: "missing",
    CRC_FAILED: "crc_failed",
    CUT_SHORT: "cut_short",
    TAIL_UNVERIFIED: "tail_unverified",
    MARKED_INVALID: "marked_invalid",
    DETECTOR_INVALID: "detector_invalid",
    UNDOCUMENTED: "block_0_lost",
}
_INFRARED = frozenset({"radiance", "brightness_temperature", "lonlat"})
_CHUNK_ROWS, _CHUNK_COLUMNS = 256, 4096
_TILE_PIXELS = 6 << 20
_BY_LINE: dict[str, tuple[Any, Any, dict[str, Any]]] = {
    "line_quality": (np.uint8, MISSING, {"long_name": "quality of the line", **flag_masks(_QUALITY)}),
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
    return ImagerDecoder(partition, frozenset() if options.counts_only else _INFRARED).decode()


class ImagerDecoder:
    """Collects a partition's frames. Only their Block 0s are read here; the pixels are left to the tiles."""

    def __init__(self, partition: Partition, wanted: frozenset[str], correction: Correction = "none") -> None:
        self._partition, self._wanted, self._correction = partition, wanted, correction
        self._channel, self._spacecraft = int(partition.product.name[-1]), int(partition.platform.removeprefix("goes"))
        self._parts = [part for part in partition.parts if part.piece.product == partition.product.name]
        self._doc_parts, self._docs, _ = best_blocks(partition, BLOCK_0_PRODUCT.name)
        self._lines = gather(self._parts, LINE_ROW)
        grid = FrameGrid(*(int(self._docs[name][0]) for name in FrameGrid._fields))
        self._depth = depth = int(np.bincount(self._lines["depth"]).argmax())
        # A frame's last scan may be the half-sided one that flushes the lagged detectors.
        scans = max(grid.scans, int(self._lines["scan"].max()) + 1)
        self._y = grid.north + (np.arange(scans * depth) + 0.5) * (8 / depth) - 0.5
        step = 1 if self._channel == 1 else 4
        self._x, self._offset = range(grid.west, grid.west + grid.width // step * step, step), (step - 1) / 2
        self._values: dict[str, list[Any]] = defaultdict(list)
        self._tiles: list[Tile] = []
        self._warnings: list[str] = []
        self._damage: list[tuple[Source, Damage]] = []
        self._footprint = [np.zeros((2, 0))]
        self._duplicates = 0

    def decode(self) -> Decoded:
        for number, lines in enumerate(grouped(self._lines, self._lines["frame"])):
            self._add(number, lines)
        assumptions = ["An infrared column is centred on the four visible pixels that it covers."] * (self._channel > 1)
        return Decoded(self._dataset(), self._tiles, assumptions, self._warnings, self._damage, self._duplicates)

    def _add(self, number: int, lines: Rows) -> None:
        start = int(lines["frame"][0])
        scans = read_scans(self._doc_parts, self._docs[self._docs["frame"] == start])
        lines, rows, sources = self._choose(lines)
        doc = matches(scans.docs, lines)
        detector_bit = (lines["detector"] - 1).clip(0) + 8 * (self._channel > 1)
        own = {
            "line_quality": lines["flags"] & 0xFF
            | np.where(doc == NOWHERE, UNDOCUMENTED, DETECTOR_INVALID * (scans.invalid[doc] >> detector_bit & 1)),
            "line_time": np.where((doc == NOWHERE) | (lines["lag"] > 2), NO_TIME, scans.times[doc, lines["lag"] % 3]),
            "detector": lines["detector"],
            "side": lines["side"],
            "line_source": sources,
        }
        first = int(np.argmax(scans.trusted))
        whole: dict[str, Any] = {
            "time": start,
            "end_time": max(int(scans.times.max()), start),
            "source": sources[0] if len(lines) else source_numbers(self._partition, self._doc_parts, scans.docs)[0],
            "ifram": scans.docs["ifram"][0],
            "priority": (0, 2, 1, 1)[scans.docs["priority"][0]],
            "imc_active": scans.status[first] & IMC_ACTIVE > 0,
            "yaw_flip": scans.status[first] & YAW_FLIPPED > 0,
        }
        tables, choice = self._visible(lines, own, whole) if self._channel == 1 else self._infrared(lines)
        for name, values in own.items():
            dtype, fill, _ = _BY_LINE[name]
            whole[name] = np.full(len(self._y), whole["source"] if name == "line_source" else fill, dtype)
            whole[name][rows] = values
        for name, value in whole.items():
            self._values[name].append(value)
        views = self._cameras(scans, rows, start) if len(rows) else []
        height = _CHUNK_ROWS * max(_TILE_PIXELS // (_CHUNK_ROWS * len(self._x)), 1)
        for top in range(0, len(self._y), height):
            inside, span = (rows >= top) & (rows < top + height), slice(top, top + height)
            if inside.any() or any(views[span]):
                used = np.unique(lines["part"][inside]).tolist()
                strip = ImageStrip(
                    sources={part: (self._parts[part].source, self._parts[part].form) for part in used},
                    lines=lines[inside],
                    rows=rows[inside] - top,
                    y=self._y[span],
                    x=self._x,
                    offset=self._offset,
                    tables=tables,
                    choice=choice[inside],
                    cameras=views[span],
                )
                self._tiles.append(Tile({"time": number, "y": top}, strip))

    def _choose(self, lines: Rows) -> tuple[Rows, NDArray[np.int64], NDArray[np.int32]]:
        """Keep the best line for each row, and fix the documentation of those that fail their CRC."""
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
        faulty = fails_crc(lines)
        for slot in np.unique(lines["slot"][faulty]).tolist():
            peers = lines["slot"] == slot
            voters = peers & ~faulty if (peers & ~faulty).any() else peers
            for name in ("detector", "side", "lag"):
                lines[name][peers & faulty] = np.bincount(lines[name][voters]).argmax()
        lines["detector"][lines["detector"] > 8] = 0
        lines["pixels"] = np.where(
            faulty | (lines["pixels"] == 0), len(self._x), lines["pixels"].clip(max=len(self._x))
        )
        return lines, rows[order], sources[order]

    def _visible(
        self, lines: Rows, own: dict[str, Any], whole: dict[str, Any]
    ) -> tuple[dict[str, NDArray[np.float32]], NDArray[np.int64]]:
        slope, albedo = calibration.visible_terms("imager", self._spacecraft, np.arange(9))
        factor = 1.0 if isinstance(self._correction, str) else self._correction
        if self._correction == "published":
            factor = calibration.post_launch_factor(self._spacecraft, whole["time"])
        if np.isnan(factor):
            factor = 1.0
            when = f"{self._partition.platform} on {iso(whole['time'])[:10]}"
            self._warnings.append(f"no post-launch factor is known for {when}; give visible_correction as a number")
        own["radiance_slope"] = slope[lines["detector"]]
        space = calibration.IMAGER_SPACE_COUNT
        whole |= {"space_count": space, "reflectance_per_radiance": albedo[1], "post_launch_factor": factor}
        radiance = factor * slope[:, None] * (np.arange(1024) - space)
        return self._selected({"radiance": radiance, "reflectance": albedo[:, None] * radiance}), lines["detector"]

    def _infrared(self, lines: Rows) -> tuple[dict[str, NDArray[np.float32]], NDArray[np.int64]]:
        # Odd numbers are a channel's first detector. A line without a number gets the last row, which is all NaN.
        pairs = [(side, detector) for side in (1, 2) for detector in (1, 2)] + [(0, 0)]
        choice = np.where(lines["detector"] > 0, 2 * (lines["side"] - 1) + (lines["detector"] - 1) % 2, 4)
        craft, channel = self._spacecraft, self._channel
        temperature = np.array([calibration.imager_temperature(craft, side, channel, one) for side, one in pairs])
        for row in np.unique(choice[choice < 4]).tolist() if self._wanted else ():
            if np.isnan(temperature[row]).all():
                which = f"goes{craft} side {pairs[row][0]}, channel {channel}, detector {pairs[row][1]}"
                self._warnings.append(f"no coefficients are published for {which}: its lines have no temperature")
        radiance = np.tile(calibration.imager_radiance(channel), (len(pairs), 1))
        return self._selected({"radiance": radiance, "brightness_temperature": temperature}), choice

    def _selected(self, tables: dict[str, NDArray[np.float64]]) -> dict[str, NDArray[np.float32]]:
        return {name: table.astype(np.float32) for name, table in tables.items() if name in self._wanted}

    def _cameras(self, scans: ScanDocumentation, rows: NDArray[np.int64], start: int) -> list[Camera | None]:
        """Give a camera for each row from the first scan received to the last, or only sample the footprint."""
        parts = [part for part in self._partition.parts if part.piece.product == KINDS[FACTORY].product.name]
        factory = gather(parts, BLOCK_ROW)
        nadir = nadir_of(scans, load_each(parts, factory[factory["frame"] == start]))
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
            self._warnings.append(
                f"the frame of {iso(start)} has no lat and lon, as its Block 0s lack the instrument's nadir; "
                "add a capture of the same hour that holds the factory coefficients (a Block 11)"
            )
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
        derived = {
            "radiance": calibration.VISIBLE_RADIANCE if self._channel == 1 else calibration.INFRARED_RADIANCE,
            "reflectance": calibration.REFLECTANCE,
            "brightness_temperature": calibration.TEMPERATURE,
        }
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
        for name in values.keys() & _BY_FRAME.keys():
            variables[name] = xr.Variable("time", np.array(values[name], _BY_FRAME[name][0]), _BY_FRAME[name][1])
        place = "{} at the centre of the {}, in visible {}s of the instrument's field of view"
        coords = {
            "time": time_variable("time", values["time"], "start of the frame"),
            "y": pixel_axis("y", self._y, place.format("line number", "row", "line")),
            "x": pixel_axis("x", np.array(self._x) + self._offset, place.format("pixel number", "column", "pixel")),
        }
        if "lonlat" in self._wanted:
            coords["lat"] = tiled(sizes, np.float32, chunks, {"long_name": "geodetic latitude", **LATITUDE})
            coords["lon"] = tiled(sizes, np.float32, chunks, {"long_name": "longitude", **LONGITUDE})
        return xr.Dataset(variables, coords, self._extent())

    def _extent(self) -> dict[str, float]:
        extent = {}
        for axis, values in zip(("lat", "lon"), np.concatenate(self._footprint, axis=1), strict=True):
            if len(values):
                extent[f"geospatial_{axis}_min"] = float(np.floor(values.min() * 100) / 100)
                extent[f"geospatial_{axis}_max"] = float(np.ceil(values.max() * 100) / 100)
        return extent
