"""What a frame's Block 0s say of each of its scans, with damaged and lost ones filled in from their neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from satarc.readers.contract import Part
from satarc.readers.gvar.contents import INTACT_VOTES, NADIR_WORD, is_timely
from satarc.readers.gvar.decode.sequences import load_each
from satarc.readers.gvar.decode.sweep_times import sweep_times
from satarc.readers.gvar.index_tables import Rows, nearest
from satarc.readers.gvar.layouts import PARITY_GOOD, RecordWords, layout
from satarc.readers.gvar.navigation import Camera, Nadir, camera
from satarc.readers.times import MINUTE, NO_TIME

IMC_ACTIVE, IR_CALIBRATED, YAW_FLIPPED = 1 << 23, 1 << 16, 1 << 15
UNCALIBRATED = 1 << 16
"""In `ScanDocumentation.invalid`."""
_ORBIT_WORDS, _REFERENCE_WORDS = slice(278, 1622), slice(294, 322)
TAG_FIELDS = ("tched", "tlhed", "tohed")
NADIR_FIELDS = ("iofnc", "iofec", "iofni", "iofei")
_STATUS_VOTERS = 7


class ScanDocumentation(NamedTuple):
    """By Block 0."""

    docs: Rows
    records: RecordWords
    tags: NDArray[np.int64]
    """When the current, the lagged and the oldest lagged sweep began, as far as the tags are believable."""
    status: NDArray[np.int64]
    invalid: NDArray[np.int64]
    """One bit a detector, from the lowest: visible 1 to 8, then infrared 1 to 8. Then `UNCALIBRATED`."""
    trusted: NDArray[np.bool_]
    """Whether its navigation may be used."""


def read_scans(parts: Sequence[Part], docs: Rows) -> ScanDocumentation:
    fields, records = layout("block0"), load_each(parts, docs)
    intact = docs["votes"] == INTACT_VOTES
    tags = np.stack([fields.values(name, records) for name in TAG_FIELDS], axis=1)
    tags[~is_timely(tags, docs["sent"][:, None], intact[:, None])] = NO_TIME
    status = fields.values("iscan", records).astype(np.int64)
    eighth = fields.values("iscan8", records) != 0
    bits = np.column_stack([status[:, None] >> np.r_[7:-1:-1, 14:7:-1] & 1, eighth, status & IR_CALIBRATED == 0])
    invalid = np.where(intact[:, None], bits, _local_majority(bits, intact)) @ (1 << np.arange(17))
    if intact.any():
        return ScanDocumentation(docs, records, tags, status, invalid, intact)
    modes = [bit for bit in (IMC_ACTIVE, YAW_FLIPPED) if np.mean(status & bit != 0) > 0.5]
    is_decided = _vote_on_orbit(records, imc=IMC_ACTIVE in modes)
    is_decided &= all(np.mean(status & bit != 0) != 0.5 for bit in (IMC_ACTIVE, YAW_FLIPPED))
    return ScanDocumentation(
        docs, records, tags, np.full(len(docs), sum(modes)), invalid, np.full(len(docs), is_decided)
    )


def _local_majority(bits: NDArray[np.int64], intact: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Let the Block 0s around each one vote on its bits. An intact one outweighs two that are damaged."""
    ballots = np.where(bits, 1, -1) * np.where(intact, INTACT_VOTES, 1)[:, None]
    padded = np.pad(ballots, [(_STATUS_VOTERS // 2,) * 2, (0, 0)])
    return np.asarray(sliding_window_view(padded, _STATUS_VOTERS, axis=0).sum(axis=-1) > 0)


def _vote_on_orbit(records: RecordWords, *, imc: bool) -> bool:
    """Give damaged Block 0s the orbit and nadir of their majority, bit by bit, since these seldom change in a frame.

    Return whether every bit that navigation needs has won by two votes or more.
    """
    words = records.words[:, 0]
    weights = np.ones(words.shape, np.int8)
    weights[layout("block0").parity(records, odd_only=True)[:, 1] == PARITY_GOOD, _ORBIT_WORDS] = 3
    leads = np.array([np.where(words >> bit & 1, weights, -weights).sum(axis=0) for bit in range(7, -1, -1)])
    words[:, _ORBIT_WORDS.start :] = np.packbits(leads > 0, axis=0)[0, _ORBIT_WORDS.start :]
    nadir = NADIR_WORD[int(records.version[0])]
    needed = np.r_[_REFERENCE_WORDS if imc else _ORBIT_WORDS, nadir : nadir + 6]
    return bool((abs(leads[:, needed]) >= 2).all())


def nadir_of(scans: ScanDocumentation, factory: RecordWords) -> Nadir | None:
    """Take the nadir from the first Block 0 that has one, or else from the factory coefficients."""
    block0, block11 = layout("block0"), layout("factory-imager")
    offers = [
        np.stack([block0.values(name + suffix, scans.records)[scans.trusted] for name in NADIR_FIELDS], axis=1)
        for suffix in ("", "_copy")
    ]
    offers.append(np.stack([block11.values(f"f_{name}", factory) for name in NADIR_FIELDS], axis=1))
    nadirs = (Nadir(*row) for row in np.concatenate(offers).tolist())
    return next((nadir for nadir in nadirs if nadir.is_possible), None)


def cameras(scans: ScanDocumentation, nadir: Nadir, numbers: NDArray[np.int64], start: int) -> list[Camera]:
    """Give a camera for each of these scans of the frame, at the scan's own time."""
    fields, docs = layout("block0"), scans.docs
    trusted = np.flatnonzero(scans.trusted)
    chosen = trusted[nearest(docs["scan"][trusted], numbers)]
    keys = [scans.records.words[number, 0, _ORBIT_WORDS].tobytes() for number in chosen.tolist()]
    records = {key: scans.records.only(number) for key, number in dict(zip(keys, chosen.tolist(), strict=True)).items()}
    sets = {key: {name: fields.values(name, one)[0] for name in orbit_fields()} for key, one in records.items()}
    return cameras_at(keys, sets, scans.status[chosen], scan_times(docs, scans.tags, numbers, start), nadir)


def orbit_fields() -> list[str]:
    fields = layout("block0").fields
    return [name for name, item in fields.items() if _ORBIT_WORDS.start <= item.spans[0].words[0] < _ORBIT_WORDS.stop]


def scan_times(docs: Rows, tags: NDArray[np.int64], numbers: NDArray[np.int64], start: int) -> NDArray[np.int64]:
    """A scan that cannot be dated takes the time of the nearest that can."""
    times, _ = sweep_times(docs, tags, numbers)
    dated = np.flatnonzero(times != NO_TIME)
    return times[dated[nearest(numbers[dated], numbers)]] if len(dated) else np.full(len(numbers), start)


def cameras_at(
    keys: Sequence[bytes],
    sets: Mapping[bytes, Mapping[str, Any]],
    statuses: NDArray[np.int64],
    times: NDArray[np.int64],
    nadir: Nadir,
) -> list[Camera]:
    """`keys` name each scan's orbit and attitude set. Scans that look alike share one camera."""
    known: dict[tuple[bytes, float | None, bool], Camera] = {}
    result = []
    for words, status, time in zip(keys, statuses.tolist(), times.tolist(), strict=True):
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
    offers = (np.nan_to_num([scan[name + suffix].item() for name in NADIR_FIELDS]) for suffix in ("", "_copy"))
    nadirs = (Nadir(*offer.astype(int).tolist()) for offer in offers)
    nadir = nadir or next((offer for offer in nadirs if offer.is_possible), None)
    if nadir is None:
        raise ValueError("this Block 0 has no nadir; pass the one in gvar-factory-imager")
    status = int(scan["iscan"])
    minutes = float((scan["tched"] - scan["epodt"]) / np.timedelta64(1, "m"))
    return camera(scan, None if status & IMC_ACTIVE else minutes, nadir, flipped=bool(status & YAW_FLIPPED))
