"""Dividing a scene among workers, and decoding one worker's share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import Damage, TileData
from satarc.readers.grb import calibration, compression, contents, navigation
from satarc.readers.grb.compression import UnreadablePayload
from satarc.readers.grb.contents import ImageFragment
from satarc.readers.grb.decode import grids
from satarc.readers.grb.decode.grids import ImageGrid
from satarc.readers.grb.framing.capture import Capture
from satarc.readers.grb.jpeg2000.choice import ReadAhead
from satarc.readers.source import Source

DQF_FILL = 255

_BLOCK_PAIR = 904
"""Two of the 452-column blocks that a 2 km full disk is sent in. It divides the side of every full disk."""
_LONGEST_CHUNK = 1300
_MAX_TILE_PIXELS = 20 << 20
_MIN_TILE_PIXELS = 2 << 20
"""Up to this, a region is not halved. Fewer than about ten fragments leave many of the decoder's lanes empty."""
_TILES_PER_SCENE = 6
"""Of a scene. Each costs a task, and decodes again the fragments that it shares with another."""
_MAX_REPEATED_SHARE = 0.04


class TileRegion(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def touches(self, boxes: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Say which boxes of (y, x, rows, columns) reach into the region."""
        return np.asarray(((boxes[:, :2] < self[2:]) & (boxes[:, :2] + boxes[:, 2:] > self[:2])).all(axis=1))


def chunk_shape(shape: tuple[int, int]) -> tuple[int, int]:
    rows, columns = (-(-side // -(-side // _LONGEST_CHUNK)) if side % _BLOCK_PAIR else _BLOCK_PAIR for side in shape)
    return rows, columns


def divide(boxes: NDArray[np.int64], shape: tuple[int, int]) -> Iterator[TileRegion]:
    """Cover the boxes with regions of whole chunks. A box that two regions share is decoded twice.

    So a region is halved where fewest pixels are shared: always if it is too large to hold, and otherwise only if that
    is cheap and leaves enough work to be worth a task. The choice leans as little as it can on which boxes came,
    so that a file which fills a hole leaves the other regions as they were, to be reused.
    """
    boxes, chunks = np.unique(boxes, axis=0), np.array(chunk_shape(shape))
    enough = max(1 << (int(boxes[:, 2:].prod(axis=1).sum()) // _TILES_PER_SCENE).bit_length(), _MIN_TILE_PIXELS)
    waiting = [TileRegion(0, 0, *shape)]
    while waiting:
        outer = waiting.pop()
        if not len(inside := boxes[outer.touches(boxes)]):
            continue
        starts, stops, work = inside[:, :2], inside[:, :2] + inside[:, 2:], inside[:, 2:].prod(axis=1)
        low = np.maximum(starts.min(axis=0) // chunks * chunks, outer[:2])
        high = np.minimum(-(-stops.max(axis=0) // chunks) * chunks, outer[2:])
        region = TileRegion(*low.tolist(), *high.tolist())
        options = [
            (
                work[(starts[:, axis] < at) & (stops[:, axis] > at)].sum(),
                abs(2 * at - low[axis] - high[axis]),
                axis,
                at,
            )
            for axis in (0, 1)
            for at in range(low[axis] + chunks[axis], high[axis], chunks[axis])
        ]
        repeated, _, axis, at = min(options, default=(np.inf, 0, 0, 0))
        if (high - low).prod() <= _MAX_TILE_PIXELS and (
            work.sum() <= enough or repeated > _MAX_REPEATED_SHARE * work.sum()
        ):
            yield region
        elif axis:
            waiting += [region._replace(left=at), region._replace(right=at)]
        else:
            waiting += [region._replace(top=at), region._replace(bottom=at)]


class FragmentSource(NamedTuple):
    """Where one source holds fragments of a tile."""

    capture: Capture
    spacecraft: int | None
    packets: str
    """A packed `PacketMap`."""


@dataclass(frozen=True)
class SentScene:
    """A scene as it is sent, and where the stored image lies in it."""

    product: str
    time: int
    shape: tuple[int, int]
    origin: tuple[int, int] = 0, 0

    def holds(self, boxes: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray((boxes[:, :2] + boxes[:, 2:] <= self.shape).all(axis=1))


class _Canvas:
    def __init__(self, sent_scene: SentScene, grid: ImageGrid, region: TileRegion, ahead: ReadAhead) -> None:
        self._sent_scene, self._grid, self._region, self._ahead = sent_scene, grid, region, ahead
        self.counts = np.full(region.shape, grid.fill, np.int16)
        self.flags = np.full(region.shape, DQF_FILL, np.uint8)
        self.received = np.zeros(region.shape, np.uint8)

    def paint(self, fragment: ImageFragment, *, with_flags: bool = True) -> str:
        """Fill in the pixels that no earlier fragment gave, and say what is odd about the fragment, if anything.

        If it raises, nothing has been painted, so that another copy can still take its place.
        """
        top = fragment.y - self._sent_scene.origin[0] - self._region.top
        left = fragment.x - self._sent_scene.origin[1] - self._region.left
        target = np.s_[max(top, 0) : max(top + fragment.shape[0], 0), max(left, 0) : max(left + fragment.shape[1], 0)]
        known = self.received[target]
        if not known.size:
            return ""
        inner = np.s_[max(-top, 0) : max(-top, 0) + known.shape[0], max(-left, 0) : max(-left, 0) + known.shape[1]]
        decode = partial(compression.decode_plane, fragment.compression, shape=fragment.shape, ahead=self._ahead)
        pixels = decode(fragment.counts, kind="<i2")[inner]
        fresh, remark = known == 0 if known.any() else True, ""
        if fragment.flags and with_flags:
            flags = decode(fragment.flags, kind="u1")[inner]
            np.copyto(self.flags[target], flags, "unsafe", fresh)
        # The ground system codes signed counts but declares them unsigned, which adds 32768.
        if grids.is_abi(self._sent_scene.product):
            pixels = pixels & np.uint16(0x7FFF)
            if pixels.max() > self._grid.fill:
                pixels, remark = (
                    np.minimum(pixels, self._grid.fill),
                    "has counts beyond the band's range, which are fill",
                )
        elif pixels.dtype == np.uint16:
            pixels = pixels ^ np.uint16(0x8000)
        np.copyto(self.counts[target], pixels, "unsafe", fresh)
        if fresh is not True and not np.array_equal(self.counts[target], pixels.astype(np.int16)):
            remark = "differs from another of the same place and time, and is left out where they overlap"
        known[...] = 1
        return remark


def _preference(fragment: ImageFragment) -> tuple[Any, ...]:
    """Copies with flags come first, then those that end as a JPEG 2000 codestream must. Content decides the rest."""
    is_cut = not (fragment.counts.endswith(b"\xff\xd9") and fragment.flags.endswith(b"\xff\xd9"))
    return not fragment.flags, is_cut, fragment.y, fragment.x, fragment.shape, fragment.counts, fragment.flags


def _paint_all(canvas: _Canvas, fragments: Iterable[ImageFragment]) -> Iterator[tuple[ImageFragment, str, bool]]:
    """Yield each fragment that is to be reported, with the reason and whether its bytes are lost.

    One that fails gets a second try without its flags, but only after every intact copy has had its turn.
    """
    failed = []
    for fragment in fragments:
        try:
            if remark := canvas.paint(fragment):
                yield fragment, remark, False
        except UnreadablePayload as reason:
            failed.append(fragment)
            yield fragment, f"is fill, unless another copy gives it: {reason}", True
    for fragment in failed:
        with suppress(UnreadablePayload):
            canvas.paint(fragment, with_flags=False)


def decode_tile(
    sent_scene: SentScene,
    grid: ImageGrid,
    region: TileRegion,
    fragment_sources: Sequence[FragmentSource],
    derive: Mapping[str, tuple[float, ...]],
    only_openjpeg: bool,
) -> TileData:
    copies: dict[ImageFragment, list[tuple[Source, int, int]]] = defaultdict(list)
    for capture, spacecraft, packets in fragment_sources:
        for payload in capture.fetch(packets, spacecraft):
            if isinstance(fragment := contents.read(payload), ImageFragment):
                copies[fragment].append((capture.source, capture.origin(payload.start), len(payload.data)))
    fragments = sorted(copies, key=_preference)
    boxes = np.array([(f.y, f.x, *f.shape) for f in fragments], np.int64).reshape(-1, 4)
    fragments = list(compress(fragments, region.touches(boxes - (*sent_scene.origin, 0, 0))))
    planes = [plane for f in fragments if f.compression == compression.JPEG2000 for plane in (f.counts, f.flags)]
    canvas, damage = _Canvas(sent_scene, grid, region, ReadAhead(() if only_openjpeg else planes)), []
    for fragment, reason, is_lost in _paint_all(canvas, fragments):
        message = f"the fragment at row {fragment.y}, column {fragment.x} of {sent_scene.product} {reason}"
        damage += [(source, Damage(offset, size * is_lost, message)) for source, offset, size in copies[fragment]]
    arrays: dict[str, NDArray[Any]] = {
        grids.counts_name(sent_scene.product): canvas.counts,
        "DQF": canvas.flags,
        "received": canvas.received,
    }
    for name, coefficients in derive.items():
        arrays[name] = calibration.calibrate(name, coefficients, grid, canvas.counts, canvas.flags)
    return TileData({name: values[np.newaxis] for name, values in arrays.items()}, damage)


def position_tile(projection: Mapping[str, Any], y: NDArray[np.float64], x: NDArray[np.float64]) -> TileData:
    lon, lat = np.empty((2, len(y), len(x)), np.float32)
    step = max((1 << 16) // len(x), 1)
    for top in range(0, len(y), step):
        lon[top : top + step], lat[top : top + step] = navigation.lon_lat(projection, y[top : top + step], x)
    return TileData({"lon": lon, "lat": lat})
