"""Deriving from a published hour of an imager channel: its counts, and what it says of each line."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput
from satarc.readers.derivation import DerivationInput, DerivedValues, Slices, StoreDerivation
from satarc.readers.gvar import calibration
from satarc.readers.gvar.decode import lookup
from satarc.readers.gvar.decode.lines import MISSING, NO_PHYSICAL_VALUE, NOT_CALIBRATED
from satarc.readers.gvar.decode.lookup import Correction
from satarc.readers.gvar.decode.pixels import ImageStrip
from satarc.readers.gvar.decode.stored_navigation import row_cameras
from satarc.readers.gvar.navigation import POSITIONS
from satarc.readers.variables import tiled


@dataclass(frozen=True, kw_only=True)
class _StoredStrip(ImageStrip):
    stored: NDArray[np.uint16]

    def counts(self) -> NDArray[np.uint16]:
        return self.stored


def derive(store: DerivationInput, name: str, correction: Correction) -> StoreDerivation:
    """A temperature is missing in space, so it brings latitude and longitude with it."""
    counts, channel = store.arrays["counts"], int(store.attrs["product"][-1])
    sizes = dict(zip(counts.dims, counts.shape, strict=True))
    variables = {}
    if name != "lonlat":
        knows_calibration = channel == 1 or NOT_CALIBRATED in store.arrays["line_quality"].attrs["flag_masks"]
        if not (knows_calibration or name in store.arrays):
            raise BadInput("the release that wrote it did not note which lines were sent without calibration")
        mapping = {key: value for key, value in counts.attrs.items() if key == "grid_mapping"}
        variables[name] = tiled(
            sizes, np.float32, counts.chunks, {**calibration.imager_attrs(channel)[name], **mapping}
        )
    is_located = name in ("lonlat", "brightness_temperature")
    if is_located:
        variables |= {own: tiled(sizes, np.float32, counts.chunks, attrs) for own, attrs in POSITIONS.items()}
    compute = partial(_values, store, name, correction, is_located)
    return StoreDerivation(variables, compute, coordinates=tuple(POSITIONS), needs_other_stores=is_located)


def _values(store: DerivationInput, name: str, correction: Correction, is_located: bool, part: Slices) -> DerivedValues:
    channel, spacecraft = int(store.attrs["product"][-1]), int(store.attrs["platform"].removeprefix("goes"))
    quality = store.read("line_quality", part)[0]
    rows = np.flatnonzero(quality & MISSING == 0)
    lines = np.zeros(len(rows), [("detector", np.int64), ("side", np.int64)])
    for field in ("detector", "side"):
        lines[field] = store.read(field, part)[0, rows]
    is_valid, wanted = quality[rows] & NO_PHYSICAL_VALUE == 0, frozenset([name])
    if channel == 1:
        start = int(store.read("time", part)[0])
        calibrated = lookup.visible(spacecraft, start, correction, lines, is_valid, wanted)
    else:
        calibrated = lookup.infrared(spacecraft, channel, lines, is_valid, wanted)
    x, step = store.read("x", part), 1 if channel == 1 else 4
    offset = (step - 1) / 2
    strip = _StoredStrip(
        stored=store.read("counts", part)[0],
        sources={},
        lines=lines,
        rows=rows,
        y=store.read("y", part),
        x=range(int(x[0] - offset), int(x[-1] - offset) + 1, step),
        offset=offset,
        tables=calibrated.tables,
        choice=calibrated.choice,
        cameras=row_cameras(store, part["time"].start)[part["y"]] if is_located else (),
    )
    return DerivedValues(strip().arrays, warnings=calibrated.warnings if name != "lonlat" else ())
