"""An hour of one ABI band or SUVI wavelength."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Damage, Decoded, Part, Partition, Tile
from satarc.readers.grb import apids, calibration, navigation, plan
from satarc.readers.grb.decode import grids, metadata, tiles
from satarc.readers.grb.decode.grids import PROJECTION, ImageGrid, covered
from satarc.readers.grb.decode.tiles import DQF_FILL, FragmentSource, SentScene
from satarc.readers.grb.framing.capture import Capture
from satarc.readers.grb.framing.packet_map import PacketMap
from satarc.readers.grb.framing.packets import EPOCH
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.grb.pieces import detail_of, digests_of, fingerprint_of, locations_of
from satarc.readers.grb.plan import SentProduct
from satarc.readers.source import Source
from satarc.readers.times import MINUTE, SECOND, instant, iso
from satarc.readers.variables import flag_values, pixel_axis, source_variable, tiled, time_variable

_ABI_FLAGS = {
    0: "good_pixel_qf",
    1: "conditionally_usable_pixel_qf",
    2: "out_of_range_pixel_qf",
    3: "no_value_pixel_qf",
    4: "focal_plane_temperature_threshold_exceeded_qf",
}
_RADIANCE = {
    "W m-2 sr-1 um-1": "toa_outgoing_radiance_per_unit_wavelength",
    "mW m-2 sr-1 (cm-1)-1": "toa_outgoing_radiance_per_unit_wavenumber",
}
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?)Z?")
_LONGEST_SCENE = 20 * MINUTE
"""The slowest scan, a full disk in mode 3, takes under 15 minutes."""
_SUVI = "No real SUVI image has been seen: counts are the decoded values less 32768, and rows are as sent."
_SPEC = "Some scenes came on APIDs known from the 2013 guide only."
_NOMINAL = "Without metadata, x and y are the full disk's nominal scan angles, and the projection is unknown."
_CUT = "Mode 4 CONUS scenes are cut from the full disk that was being scanned at their product time."


def decode(partition: Partition, derive: frozenset[str], only_openjpeg: bool) -> Decoded:
    return _Hour(partition, derive, only_openjpeg).decoded()


class _Hour:
    def __init__(self, partition: Partition, derive: frozenset[str], only_openjpeg: bool) -> None:
        self._partition, self._product, self._derive = partition, partition.product.name, derive
        self._only_openjpeg = only_openjpeg
        self._scenes = plan.sent_products(partition.parts, self._product)
        self._disks = plan.full_disks(partition.parts, self._product)
        self._documents = [metadata.document_of(scene) for scene in self._scenes]
        self._grid = grids.described(self._product, self._documents[0])
        self._tiles: list[Tile] = []
        self._damage: list[tuple[Source, Damage]] = []
        self._assumptions = [] if grids.is_abi(self._product) else [_SUVI]
        self._warnings: list[str] = []
        self._duplicates = 0

    def decoded(self) -> Decoded:
        described = metadata.MetadataCollector({grids.counts_name(self._product), "DQF", "x", "y", PROJECTION})
        for document in self._documents:
            described.add(document)
        shares, sources = zip(*map(self._lay_out, range(len(self._scenes))), strict=True)
        variables = {
            "time": time_variable("time", [scene.time for scene in self._scenes], "start of the scene"),
            "source": source_variable("time", sources),
            "completeness": xr.Variable(
                "time", np.array(shares, np.float32), {"long_name": "share of the pixels that came", "units": "1"}
            ),
            **self._images(described.first),
            **self._navigation(),
        }
        if grids.is_abi(self._product):
            modes = np.array([scene.mode for scene in self._scenes], np.int8)
            variables["abi_mode"] = xr.Variable("time", modes, {"long_name": "ABI scan mode"})
        dataset = described.dataset("time", variables, ("lat", "lon", "y_metres", "x_metres"))
        dataset.attrs |= navigation.footprint(self._grid)
        ends = map(_end_of_scene, self._scenes, self._documents)
        dataset.attrs["time_coverage_end"] = iso(max(ends))
        return Decoded(dataset, self._tiles, self._assumptions, self._warnings, self._damage, self._duplicates)

    def _sent_scene(self, scene: SentProduct) -> tuple[SentScene, list[Part]]:
        grid, disk = self._grid, plan.full_disk_of(scene, self._disks)
        if disk and grid.y and grid.x:
            product = disk.parts[0].piece.product
            whole = grids.nominal(product)
            top, left = (
                round((own.offset - line.offset) / line.scale)
                for own, line in ((grid.y, whole.y), (grid.x, whole.x))
                if line
            )
            if 0 <= top < whole.shape[0] and 0 <= left < whole.shape[1]:
                self._assumptions.append(_CUT)
                return SentScene(product, disk.time, whole.shape, (top, left)), disk.data
        return SentScene(self._product, scene.time, grid.shape), scene.data

    def _lay_out(self, number: int) -> tuple[float, int]:
        """Add a scene's tiles. Return its completeness, and the source that gives most of it."""
        scene, shape = self._scenes[number], self._grid.shape
        sent_scene, parts = self._sent_scene(scene)
        coefficients = self._coefficients(scene, self._documents[number])
        if not parts:
            return 0.0, metadata.source_of(self._partition, scene.parts[0])
        tables, digests, maps = zip(*(self._placeable(part, sent_scene) for part in parts), strict=True)
        boxes, all_digests = np.concatenate([table[:, 2:] for table in tables]), np.concatenate(digests)
        # Counts do not depend on the packing, so those of a scene whose metadata comes late are not decoded again.
        recipe = sent_scene, shape, self._grid.fill, coefficients, coefficients and self._grid.packing
        self._duplicates += len(boxes) - len(np.unique(boxes, axis=0))
        for region in tiles.divide(boxes, shape):
            fragment_sources = [
                FragmentSource(Capture.of(part), detail_of(part)["spacecraft"], packets.of_rows(rows).pack())
                for part, table, packets in zip(parts, tables, maps, strict=True)
                if (rows := region.touches(table[:, 2:])).any()
            ]
            origin = {"time": number, "y": region.top, "x": region.left}
            decode = partial(
                tiles.decode_tile, sent_scene, self._grid, region, fragment_sources, coefficients, self._only_openjpeg
            )
            content = np.unique(all_digests[region.touches(boxes)]).tobytes()
            self._tiles.append(Tile(origin, decode, fingerprint_of(recipe, region, content)))
        low, high = np.clip(boxes[:, :2], 0, shape), np.clip(boxes[:, :2] + boxes[:, 2:], 0, shape)
        largest = max(range(len(parts)), key=lambda part: tables[part][:, 4:].prod(axis=1).sum())
        share = covered(np.hstack([low, high - low]), shape) / (shape[0] * shape[1])
        return share, metadata.source_of(self._partition, parts[largest])

    def _placeable(self, part: Part, sent_scene: SentScene) -> tuple[NDArray[np.int64], NDArray[np.uint64], PacketMap]:
        """Return a part's rows, with boxes in the stored image, their digests and their packets.

        Those that lie outside the scene are reported and left out.
        """
        table = locations_of(part)
        fits = sent_scene.holds(table[:, 2:])
        for start, _, y, x, _, _ in table[~fits].tolist():
            place = f"the fragment at row {y}, column {x} of {sent_scene.product}"
            reason = f"{place} lies outside {sent_scene.shape}, and is left out"
            self._damage.append((part.source, Damage(Capture.of(part).origin(start), 0, reason)))
        if any(apids.IMAGES[apid].spec_only for apid in detail_of(part)["apids"]):
            self._assumptions.append(_SPEC)
        packets = PacketMap.unpack(detail_of(part)["packets"]).of_rows(fits)
        return table[fits] - (0, 0, *sent_scene.origin, 0, 0), digests_of(part)[fits], packets

    def _coefficients(self, scene: SentProduct, document: NcmlDocument | None) -> dict[str, tuple[float, ...]]:
        found = {}
        for name in self._calibrated():
            if numbers := calibration.coefficients_of(name, document):
                found[name] = numbers
            else:
                self._warnings.append(calibration.no_coefficients(self._product, scene.time, name))
        return found

    def _calibrated(self) -> list[str]:
        return sorted(self._derive & calibration.COEFFICIENTS.keys()) if self._grid.packing else []

    def _images(self, document: NcmlDocument | None) -> dict[str, xr.Variable]:
        grid, name = self._grid, grids.counts_name(self._product)
        sizes = {"time": len(self._scenes), "y": grid.shape[0], "x": grid.shape[1]}
        mapping = {"grid_mapping": PROJECTION} if grid.projection and grid.x and grid.y else {}

        def image(dtype: str, attrs: Mapping[str, Any]) -> xr.Variable:
            return tiled(sizes, dtype, (1, *tiles.chunk_shape(grid.shape)), {**attrs, **mapping})

        flags = {"long_name": "data quality flags", "_FillValue": DQF_FILL}
        if grids.is_abi(self._product):
            flags |= flag_values(_ABI_FLAGS)
        elif document and "DQF" in document.variables:
            flags = metadata.attrs_of(document.variables["DQF"], np.dtype("u1")) | flags
        received = {"long_name": "whether the pixel came", **flag_values({0: "not_received", 1: "received"})}
        return {
            name: image("i2", _counts_attrs(grid, document, name)),
            "DQF": image("u1", flags),
            "received": image("u1", received),
            **{name: image("f4", calibration.ATTRS[name]) for name in self._calibrated()},
        }

    def _navigation(self) -> dict[str, xr.Variable]:
        grid, variables = self._grid, {}
        if not (grid.y and grid.x):
            rows, columns = (np.arange(size, dtype=np.int32) for size in grid.shape)
            return {"y": pixel_axis("y", rows, "row number"), "x": pixel_axis("x", columns, "column number")}
        y, x = grid.y.at(np.arange(grid.shape[0])), grid.x.at(np.arange(grid.shape[1]))
        for name, angles in {"y": y, "x": x}.items():
            attrs = {"standard_name": f"projection_{name}_angular_coordinate", "units": "rad", "axis": name.upper()}
            variables[name] = xr.Variable(name, angles, attrs | {"long_name": "scan angle of the pixel's centre"})
        if not grid.projection:
            self._assumptions += [_NOMINAL] if self._documents[0] is None else []
            return variables
        variables[PROJECTION] = xr.Variable((), np.int32(0), {"long_name": "ABI fixed grid", **grid.projection})
        for name, angles in {"y": y, "x": x}.items():
            attrs = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
            attrs["long_name"] = "scan angle times the perspective point height, as PROJ takes it"
            variables[f"{name}_metres"] = xr.Variable(name, angles * grid.projection["perspective_point_height"], attrs)
        if "lonlat" in self._derive:
            chunks = tiles.chunk_shape(grid.shape)
            variables |= navigation.position_variables(grid.shape, chunks)
            for top in range(0, len(y), chunks[0]):
                strip = partial(tiles.position_tile, grid.projection, y[top : top + chunks[0]], x)
                self._tiles.append(Tile({"y": top}, strip, fingerprint_of(grid.projection, grid.y, grid.x, top)))
        return variables


def _end_of_scene(scene: SentProduct, document: NcmlDocument | None) -> int:
    """Take the most precise end that the metadata gives. Without any, only the start is known."""
    if document is None:
        return scene.time
    ends: list[float] = []
    bounds = document.variables.get("time_bounds")
    if bounds and bounds.values is not None and bounds.dtype.kind == "f":
        ends.append(EPOCH + float(bounds.values.flat[-1]) * SECOND)
    if stated := _ISO_TIME.fullmatch(str(document.attrs.get("time_coverage_end", "")).strip()):
        with suppress(ValueError):
            ends.append(instant(stated[1]))
    if middle := document.scalar("t"):
        ends.append(2 * (EPOCH + middle * SECOND) - scene.time)
    return next((round(end) for end in ends if 0 <= end - scene.time <= _LONGEST_SCENE), scene.time)


def _counts_attrs(grid: ImageGrid, document: NcmlDocument | None, name: str) -> dict[str, Any]:
    attrs: dict[str, Any] = {"_FillValue": grid.fill, "ancillary_variables": "DQF received"}
    if not (grid.packing and document):
        comment = "No scale for these counts was received, so they are not radiances."
        return {"long_name": "uncalibrated counts", "units": "count", "comment": comment, **attrs}
    sent = metadata.attrs_of(document.variables[name], np.dtype("i2"))
    if standard_name := _RADIANCE.get(sent.get("units", "")):
        attrs["standard_name"] = standard_name
    return {
        "long_name": "radiance",
        **sent,
        **attrs,
        "scale_factor": grid.packing.scale,
        "add_offset": grid.packing.offset,
    }
