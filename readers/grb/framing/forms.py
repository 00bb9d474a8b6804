"""Telling from its first bytes which form a stream has: BBFrames, CADUs, bare frames or packets."""

import numpy as np

from satarc.readers.grb import apids
from satarc.readers.grb.framing import bbframes, frames, packets
from satarc.readers.grb.framing.capture import PACKETS
from satarc.readers.grb.framing.frames import BARE_FRAMES, BBFRAMES, CADUS, FRAME_SIZE, ZONE_SIZE
from satarc.readers.grb.framing.link import MAX_FRAMING
from satarc.readers.source import InMemory, Source

_PROBE = 64 << 10


def stream_form(head: bytes, file_size: int) -> str | None:
    """Try a short stretch first, which is enough unless the file starts with noise."""
    for probe in (head[:_PROBE], head[_PROBE:]) if len(head) > _PROBE else (head,):
        if form := _form_of(InMemory(probe), probe, is_all=len(probe) == file_size):
            return form
    return None


def _form_of(probe: Source, data: bytes, *, is_all: bool) -> str | None:
    """A few bytes of one form can pass for another, so a small file must be whole units or is left as a stub."""
    if bbframes.MARKER in data:
        form = BBFRAMES if bbframes.has_header(data) else CADUS
        is_enough = form == BBFRAMES or len(data) > 2 * bbframes.QPSK_SIZE
        found = _grb_frames(probe, form)
        if found and (is_enough or (is_all and _fill_evenly(found, frames.unit_size(form), len(data)))):
            return form
    found = _grb_frames(probe, BARE_FRAMES)
    # A marker is not framing: a short piece of CADUs or BBFrames must not pass for bare frames.
    longest = FRAME_SIZE + (0 if bbframes.MARKER in data else MAX_FRAMING)
    if found and ((np.diff(found.starts) <= longest).any() or (is_all and len(data) == FRAME_SIZE)):
        return BARE_FRAMES
    run, previous = 0, -1
    for batch in packets.from_file(probe, 0, len(data)):
        for packet, start, stop, _ in batch.packets:
            run, previous = (run if start - previous <= MAX_FRAMING else 0) + len(packet), stop
            if (run > ZONE_SIZE or (is_all and run == len(data))) and _is_grb(packet):
                return PACKETS
    return None


def _fill_evenly(found: frames.Frames, unit: int, size: int) -> bool:
    """Say whether a file is nothing but these frames, each with the same framing or with none."""
    step, rest = divmod(size, len(found))
    most = unit + (MAX_FRAMING if len(found) > 1 else 0)
    return not rest and unit <= step <= most and bool((np.diff(found.starts) == step).all())


def _grb_frames(probe: Source, form: str) -> frames.Frames | None:
    """Return the intact frames, if they lead to a GRB packet or are all idle."""
    found = next(frames.find_frames(probe, form, 0, probe.size), None)
    if found is None or (found.is_idle.all() and len(found) > 3):
        return found
    carrying = found[np.isin(found.address % 64, (frames.RIGHT_HAND, frames.LEFT_HAND))]
    heads = (row[frames.ZONE][at:].tobytes() for row, at in zip(carrying.rows, carrying.first_header, strict=True))
    return found if any(map(_is_grb, heads)) else None


def _is_grb(packet: bytes) -> bool:
    return bool(packets.PACKET_START.match(packet)) and packets.apid_of(packet) in apids.ASSIGNED
