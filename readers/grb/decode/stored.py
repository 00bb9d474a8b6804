"""Deriving from a published hour of ABI: its counts and flags, its scan angles, and the metadata that it keeps."""

from functools import lru_cache, partial

import numpy as np

from satarc.readers.derivation import DerivationInput, DerivedValues, Slices, StoreDerivation
from satarc.readers.grb import calibration, navigation
from satarc.readers.grb.decode import tiles
from satarc.readers.grb.decode.grids import PROJECTION, ImageGrid, LinearScale
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.variables import tiled


def derive(store: DerivationInput, name: str) -> StoreDerivation | None:
    counts = store.arrays["Rad"]
    sizes = dict(zip(counts.dims, counts.shape, strict=True))
    shape = sizes["y"], sizes["x"]
    chunks = tiles.chunk_shape(shape)
    if name == "lonlat":
        if PROJECTION not in store.arrays:
            return None
        attrs = store.arrays[PROJECTION].attrs
        numbers = {key: float(value) for key, value in attrs.items() if not isinstance(value, str)}
        return StoreDerivation(
            navigation.position_variables(shape, chunks),
            partial(_positions, store, numbers),
            coordinates=("lat", "lon"),
            fingerprint=f"{sorted(numbers.items())} {store.digest('y')} {store.digest('x')}",
        )
    if "scale_factor" not in counts.attrs:
        return None
    packing = LinearScale(float(counts.attrs["scale_factor"]), float(counts.attrs["add_offset"]))
    grid = ImageGrid(shape, int(counts.attrs["_FillValue"]), packing)
    mapping = {"grid_mapping": PROJECTION} if "grid_mapping" in counts.attrs else {}
    image = tiled(sizes, "f4", (1, *chunks), {**calibration.ATTRS[name], **mapping})
    return StoreDerivation({name: image}, partial(_calibrated, store, name, grid))


def _positions(store: DerivationInput, projection: dict[str, float], part: Slices) -> DerivedValues:
    return DerivedValues(tiles.position_tile(projection, store.read("y", part), store.read("x", part)).arrays)


def _calibrated(store: DerivationInput, name: str, grid: ImageGrid, part: Slices) -> DerivedValues:
    counts = store.read("Rad", part)
    if (coefficients := _coefficients(store, name, part["time"].start)) is None:
        warning = calibration.no_coefficients(store.attrs["product"], int(store.read("time", part)[0]), name)
        return DerivedValues({name: np.full(counts.shape, np.nan, np.float32)}, warnings=[warning])
    return DerivedValues({name: calibration.calibrate(name, coefficients, grid, counts, store.read("DQF", part))})


@lru_cache(64)
def _coefficients(store: DerivationInput, name: str, scene: int) -> tuple[float, ...] | None:
    """The document is read, and not the variables made from it, as those take their type from the first scene."""
    [text] = store.read("ncml", {"time": slice(scene, scene + 1)})
    return calibration.coefficients_of(name, NcmlDocument(text.encode()) if text else None)
