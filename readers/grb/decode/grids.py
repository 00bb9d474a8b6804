"""What the scenes of one store have in common: size, packing and place on the ABI fixed grid."""

import hashlib
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.compression import UnreadablePayload
from satarc.readers.grb.ncml import NcmlDocument

MAX_SIDE = 21_696
PROJECTION = "goes_imager_projection"
STEP_AT_2KM = 56e-6
SUVI_SHAPE, SUVI_FILL = (1280, 1280), -32768
SHAPES_AT_2KM = {"fd": (5424, 5424), "conus": (1500, 2500), "meso1": (500, 500), "meso2": (500, 500)}
# Pixels in 2 km, and bits in a count, as CSPP Geo GRB and SatDump have them.
# band:          1   2   3   4   5   6   7   8   9  10  11  12  13  14  15  16
PER_2KM = (      2,  4,  2,  1,  2,  1,  1,  1,  1,  1,  1,  1,  1,  1,  1,  1)  # fmt: skip
BITS = (        10, 12, 10, 11, 10, 10, 14, 12, 11, 12, 12, 11, 12, 12, 12, 10)  # fmt: skip
LAST_REFLECTIVE_BAND = 6

_NEEDED = "perspective_point_height", "semi_major_axis", "semi_minor_axis", "longitude_of_projection_origin"


class LinearScale(NamedTuple):
    """A value is its index or count times `scale`, plus `offset`."""

    scale: float
    offset: float

    def at(self, numbers: NDArray[Any]) -> NDArray[np.float64]:
        return np.asarray(numbers.astype(np.float64) * self.scale + self.offset)


@dataclass(frozen=True)
class ImageGrid:
    shape: tuple[int, int]
    fill: int
    packing: LinearScale | None = None
    y: LinearScale | None = None
    x: LinearScale | None = None
    projection: dict[str, Any] = field(default_factory=dict)

    @property
    def signature(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:12]


def is_abi(product: str) -> bool:
    return product.startswith("abi-")


def is_image(product: str) -> bool:
    return product.startswith(("abi-", "suvi-"))


def band_of(product: str) -> int:
    return int(product[-2:])


def counts_name(product: str) -> str:
    return "Rad" if is_abi(product) else "RAD"


def scale_of(document: NcmlDocument, name: str) -> LinearScale | None:
    variable = document.variables.get(name)
    scale = variable and variable.number("scale_factor")
    return LinearScale(scale, variable.number("add_offset") or 0.0) if variable and scale else None


def nominal(product: str) -> ImageGrid:
    """Return what the APID alone tells. Only a full disk has scan angles that never change."""
    if not is_abi(product):
        return ImageGrid(SUVI_SHAPE, SUVI_FILL)
    sector, band = product.split("-")[1], band_of(product)
    rows, columns = (size * PER_2KM[band - 1] for size in SHAPES_AT_2KM[sector])
    grid = ImageGrid((rows, columns), (1 << BITS[band - 1]) - 1)
    step = STEP_AT_2KM / PER_2KM[band - 1]
    edge = step * (rows - 1) / 2
    return replace(grid, y=LinearScale(-step, edge), x=LinearScale(step, -edge)) if sector == "fd" else grid


def described(product: str, document: NcmlDocument | None) -> ImageGrid:
    grid = nominal(product)
    if document is None:
        return grid
    dims = ("y", "x") if is_abi(product) else ("NAXIS2", "NAXIS1")
    rows, columns = (document.lengths.get(dim) or size for dim, size in zip(dims, grid.shape, strict=True))
    if max(rows, columns) > MAX_SIDE:
        raise UnreadablePayload(
            f"its metadata gives an image of {rows:,} x {columns:,}, over the limit of {MAX_SIDE:,} a side"
        )
    packing = scale_of(document, counts_name(product))
    if not is_abi(product):
        return ImageGrid((rows, columns), grid.fill, packing)
    counts = document.variables.get("Rad")
    fill = counts.number("_FillValue") if counts else None
    mask = int(fill) if fill and fill + 1 in {1 << bits for bits in range(8, 16)} else grid.fill
    return ImageGrid(
        (rows, columns), mask, packing, scale_of(document, "y"), scale_of(document, "x"), _projection(document)
    )


def _projection(document: NcmlDocument) -> dict[str, Any]:
    variable = document.variables.get(PROJECTION)
    if variable is None:
        return {}
    numbers = {name: variable.number(name) for name in (*_NEEDED, "inverse_flattening")}
    if any(numbers[name] is None for name in _NEEDED) or min(numbers[name] or 0 for name in _NEEDED[:3]) <= 0:
        return {}
    given = {name: number for name, number in numbers.items() if number is not None}
    return {
        "grid_mapping_name": "geostationary",
        **given,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
    }


def covered(boxes: NDArray[np.int64], shape: tuple[int, int]) -> int:
    """Count the pixels of an image that lie in any box of (y, x, rows, columns). One that sticks out is not placed."""
    boxes = boxes[((boxes[:, :2] + boxes[:, 2:]) <= shape).all(axis=1)]
    low, high = boxes[:, :2], boxes[:, :2] + boxes[:, 2:]
    edges, total = np.unique([low[:, 1], high[:, 1]]).tolist(), 0
    for left, right in pairwise(edges):
        inside = (low[:, 1] <= left) & (high[:, 1] >= right)
        tops, bottoms = np.sort(low[inside, 0]), np.sort(high[inside, 0])
        total += (right - left) * int((bottoms - np.maximum(tops, np.append(0, bottoms[:-1]))).sum())
    return total
