"""The cameras of a published frame, from the stores of Block 0 and of the factory coefficients beside it.

Decoding navigates by a frame's intact Block 0s, which `gvar-block0` holds in full. What it votes from damaged ones
rests on their raw words, which are not stored. So a frame is refused if it has no intact Block 0, or if image motion
compensation is off and a damaged one may have dated a scan.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import BadInput
from satarc.readers.derivation import DerivationInput
from satarc.readers.gvar.contents import INTACT_VOTES, is_timely
from satarc.readers.gvar.decode.lines import BLOCK_0_LOST, MISSING
from satarc.readers.gvar.decode.scans import IMC_ACTIVE, NADIR_FIELDS, TAG_FIELDS, cameras_at, orbit_fields, scan_times
from satarc.readers.gvar.framing.blocks import CRC_FAILED
from satarc.readers.gvar.index_tables import BLOCK_ROW, nearest
from satarc.readers.gvar.navigation import Camera, Nadir
from satarc.readers.gvar.products import BLOCK_0_PRODUCT, FACTORY, KINDS
from satarc.readers.times import HOUR, NO_TIME, SECOND, iso

Columns = dict[str, NDArray[Any]]
_GRID = re.compile(r"_l(\d+)-p(\d+)-\d+x(\d+)")
_PLACE = ("sent", "quality", "iscan", "ifram", "risct", "insln", "infln", "iwfpx")
_NADIRS = [[name + suffix for name in NADIR_FIELDS] for suffix in ("", "_copy")]
_SWEEPS = 5 * SECOND
"""Longer than the two sweeps by which a line may come before the Block 0 that is sent with it."""


@lru_cache(16)
def row_cameras(store: DerivationInput, frame: int) -> list[Camera | None]:
    """Give a camera for each row from the first scan received to the last."""
    part = {"time": slice(frame, frame + 1)}
    quality, line_times = (store.read(name, part)[0] for name in ("line_quality", "line_time"))
    start, end, ifram = (int(store.read(name, part)[0]) for name in ("time", "end_time", "ifram"))
    views: list[Camera | None] = [None] * len(quality)
    if not len(rows := np.flatnonzero(quality & MISSING == 0)):
        return views
    north, west, height = map(int, _GRID.findall(store.attrs["id"])[0])
    depth = len(quality) * 8 // height
    earliest = int(line_times[line_times != NO_TIME].min(initial=start)) - _SWEEPS
    names = [*_PLACE, *TAG_FIELDS, *_NADIRS[0], *_NADIRS[1], *orbit_fields()]
    nearby = _records(store, BLOCK_0_PRODUCT.name, names, earliest, end + _SWEEPS)
    is_intact = nearby["quality"] & CRC_FAILED == 0
    scans, phases = np.divmod(nearby["insln"].astype(np.int64) - nearby["infln"], 8)
    is_own = is_intact & (nearby["ifram"] == ifram) & (nearby["infln"] + phases == north) & (nearby["iwfpx"] == west)
    is_own &= nearby["tched"] <= end
    own, scans = {name: values[is_own] for name, values in nearby.items()}, scans[is_own]
    subject = f"the frame of {iso(start)}"
    if not len(scans):
        raise BadInput(f"{BLOCK_0_PRODUCT.name} has no intact Block 0 of {subject}")
    documented = np.unique(rows[quality[rows] & BLOCK_0_LOST == 0] // depth)
    if len(np.setdiff1d(documented, scans)) > np.count_nonzero(~is_intact):
        raise BadInput(f"{BLOCK_0_PRODUCT.name} lacks some of the Block 0s of {subject}")
    numbers = np.arange(rows[0] // depth, rows[-1] // depth + 1)
    by_scan = _cameras(own, scans, numbers, _nadir(store, own, subject), start, may_be_voted=not is_intact.all())
    if by_scan is None:
        raise BadInput(f"the navigation of {subject} rests on Block 0s that are damaged or disagree")
    views[numbers[0] * depth : (numbers[-1] + 1) * depth] = [view for view in by_scan for _ in range(depth)]
    return views


def _records(store: DerivationInput, product: str, names: Sequence[str], start: int, stop: int) -> Columns:
    """Read some variables of a product's records within a span, in the order sent."""
    if not (stores := store.beside(product, start, stop)):
        raise BadInput(f"it takes {product} of {iso(start)[:16]}, and the output has no such store")
    columns = {name: np.concatenate([one.read(name) for one in stores]) for name in ("time", *names)}
    order = np.unique(np.column_stack([columns["sent"], columns["time"]]), axis=0, return_index=True)[1]
    order = order[(columns["time"][order] >= start) & (columns["time"][order] <= stop)]
    return {name: values[order] for name, values in columns.items()}


def _possible(columns: Columns, names: Iterable[str]) -> list[Nadir]:
    nadirs = (Nadir(*row) for row in np.column_stack([columns[name] for name in names]).tolist())
    return [nadir for nadir in nadirs if nadir.is_possible]


def _nadir(store: DerivationInput, own: Columns, subject: str) -> Nadir:
    if offers := [nadir for names in _NADIRS for nadir in _possible(own, names)]:
        return offers[0]
    product, first, names = KINDS[FACTORY].product.name, int(own["sent"][0]), [f"f_{name}" for name in NADIR_FIELDS]
    factory = _records(store, product, ["sent", "quality", *names], first - HOUR, first + HOUR)
    intact = {name: values[factory["quality"] & CRC_FAILED == 0] for name, values in factory.items()}
    if len(nadirs := set(_possible(intact, names))) != 1:
        raise BadInput(f"the Block 0s of {subject} lack the nadir, and {product} has {len(nadirs)} within an hour")
    return nadirs.pop()


def _cameras(
    own: Columns, scans: NDArray[np.int64], numbers: NDArray[np.int64], nadir: Nadir, start: int, *, may_be_voted: bool
) -> list[Camera] | None:
    """Return None unless these are certainly the cameras that decoding finds."""
    status = own["iscan"].astype(np.int64)
    docs = np.zeros(len(scans), BLOCK_ROW)
    docs["scan"], docs["step"], docs["votes"] = scans, np.where(status >> 24 & 1, -1, 1), INTACT_VOTES
    tags = np.column_stack([own[name] for name in TAG_FIELDS])
    tags[~is_timely(tags, own["sent"][:, None], True)] = NO_TIME
    terms = {name: own[name].astype(float) if own[name].dtype.kind == "f" else own[name] for name in orbit_fields()}
    sets = [{name: values[number] for name, values in terms.items()} for number in range(len(scans))]
    keys = [repr([np.asarray(value).tolist() for value in one.values()]).encode() for one in sets]
    is_fixed = bool((status & IMC_ACTIVE).all())
    if not (is_fixed and len(set(keys)) == 1):
        # Which Block 0 a scan goes by matters, so there must be no doubt of the frame vote.
        if len(np.unique(scans)) < len(scans) or len(np.unique(scans - docs["step"] * own["risct"])) > 1:
            return None
        dated = (scans[:, None] - docs["step"][:, None] * np.arange(len(TAG_FIELDS)))[tags != NO_TIME]
        if may_be_voted and not is_fixed and not np.isin(numbers, dated).all():
            return None
    chosen = nearest(scans, numbers).tolist()
    times = scan_times(docs, tags, numbers, start)
    return cameras_at([keys[n] for n in chosen], dict(zip(keys, sets, strict=True)), status[chosen], times, nadir)
