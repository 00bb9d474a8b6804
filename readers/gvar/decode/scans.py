"""What a frame's Block 0s say of each of its scans, with damaged and lost ones filled in from their neighbours."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Part
from satarc.readers.gvar.contents import INTACT_VOTES, is_timely
from satarc.readers.gvar.decode.sequences import load_each
from satarc.readers.gvar.index_tables import Rows
from satarc.readers.gvar.layouts import PARITY_GOOD, RecordWords, layout
from satarc.readers.gvar.navigation import Camera, Nadir, camera
from satarc.readers.times import MINUTE, NO_TIME

IMC_ACTIVE, YAW_FLIPPED = 1 << 23, 1 << 15
_ORBIT_WORDS = slice(278, 1622)
_NADIR = ("iofnc", "iofec", "iofni", "iofei")


class ScanDocumentation(NamedTuple):
    """By Block 0."""

    docs: Rows
    records: RecordWords
    times: NDArray[np.int64]
    """When the current, the lagged and the oldest lagged sweep began."""
    status: NDArray[np.int64]
    invalid: NDArray[np.int64]
    """One bit a detector, from the lowest: visible 1 to 8, then infrared 1 to 8."""
    trusted: NDArray[np.bool_]
    """Whether its navigation may be used."""


def read_scans(parts: Sequence[Part], docs: Rows) -> ScanDocumentation:
    fields, records = layout("block0"), load_each(parts, docs)
    intact, has_status = docs["votes"] == INTACT_VOTES, docs["votes"] > 1
    times = np.stack([fields.values(name, records) for name in ("tched", "tlhed", "tohed")], axis=1)
    times[~(is_timely(times, docs["sent"][:, None]) & has_status[:, None])] = NO_TIME
    if not intact.any():
        # The set seldom changes within a frame, so each bit goes by majority; or by parity, if there are too few.
        has_parity = (fields.parity(records, odd_only=True)[:, 1] == PARITY_GOOD) & (len(docs) < 3)
        voters = records.words[has_parity] if has_parity.any() else records.words
        agreed = np.packbits([np.sum(voters >> bit & 1, axis=0) * 2 > len(voters) for bit in range(7, -1, -1)], axis=0)
        records.words[:, :, _ORBIT_WORDS.start :] = agreed[0, :, _ORBIT_WORDS.start :]
    status = fields.values("iscan", records).astype(np.int64)
    eighth = (fields.values("iscan8", records) != 0) & intact
    flags = np.column_stack([status[:, None] >> np.r_[7:-1:-1, 14:7:-1] & 1, eighth]) * has_status[:, None]
    trusted = intact if intact.any() else docs["votes"] == docs["votes"].max()
    return ScanDocumentation(docs, records, times, status, flags @ (1 << np.arange(16)), trusted)


def nearest(known: NDArray[np.int64], wanted: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return the position in `known` of the value closest to each of `wanted`."""
    order = np.argsort(known, kind="stable")
    return order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, wanted)]


def nadir_of(scans: ScanDocumentation, factory: RecordWords) -> Nadir | None:
    """Take the nadir from the first Block 0 that has one, or else from the factory coefficients."""
    block0, block11 = layout("block0"), layout("factory-imager")
    offers = [
        np.stack([block0.values(name + suffix, scans.records)[scans.trusted] for name in _NADIR], axis=1)
        for suffix in ("", "_copy")
    ]
    offers.append(np.stack([block11.values(f"f_{name}", factory) for name in _NADIR], axis=1))
    nadirs = (Nadir(*row) for row in np.concatenate(offers).tolist())
    return next((nadir for nadir in nadirs if nadir.is_possible), None)


def cameras(scans: ScanDocumentation, nadir: Nadir, numbers: NDArray[np.int64], start: int) -> list[Camera]:
    """Give a camera for each of these scans of the frame, at the scan's own time."""
    fields, docs = layout("block0"), scans.docs
    trusted = np.flatnonzero(scans.trusted)
    chosen = trusted[nearest(docs["scan"][trusted], numbers)]
    dated = np.flatnonzero(scans.times[:, 0] != NO_TIME)
    times = scans.times[dated[nearest(docs["scan"][dated], numbers)], 0] if len(dated) else np.full(len(numbers), start)
    names = [
        name for name, item in fields.fields.items() if _ORBIT_WORDS.start <= item.spans[0].words[0] < _ORBIT_WORDS.stop
    ]
    sets: dict[bytes, dict[str, Any]] = {}
    known: dict[tuple[bytes, float | None, bool], Camera] = {}
    result = []
    for number, time in zip(chosen.tolist(), times.tolist(), strict=True):
        words, status = scans.records.words[number, 0, _ORBIT_WORDS].tobytes(), int(scans.status[number])
        if words not in sets:
            one = scans.records.only(number)
            sets[words] = {name: fields.values(name, one)[0] for name in names}
        epoch = int(sets[words]["epodt"])
        minutes = None if status & IMC_ACTIVE else np.nan if epoch == NO_TIME else (time - epoch) / MINUTE
        key = words, minutes, bool(status & YAW_FLIPPED)
        if key not in known:
            with np.errstate(all="ignore"):
                known[key] = camera(sets[words], minutes, nadir, flipped=key[2])
        result.append(known[key])
    return result


def camera_of(scan: xr.Dataset, nadir: Nadir | None = None) -> Camera:
    """Give the camera of one record of `gvar-block0`. `nadir` is needed only if the record has none."""
    offers = (np.nan_to_num([scan[name + suffix].item() for name in _NADIR]) for suffix in ("", "_copy"))
    nadirs = (Nadir(*offer.astype(int).tolist()) for offer in offers)
    nadir = nadir or next((offer for offer in nadirs if offer.is_possible), None)
    if nadir is None:
        raise ValueError("this Block 0 has no nadir; pass the one in gvar-factory-imager")
    status = int(scan["iscan"])
    minutes = float((scan["tched"] - scan["epodt"]) / np.timedelta64(1, "m"))
    return camera(scan, None if status & IMC_ACTIVE else minutes, nadir, flipped=bool(status & YAW_FLIPPED))
