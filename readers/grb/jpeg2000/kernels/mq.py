"""The MQ arithmetic decoder (T.800 C.3), making one decision for each of up to 64 code-blocks at once.

One decoder is a chain of branches that cannot be predicted. Here every branch of the flow charts is a mask instead.
The register C is split into words: `c` is the standard's Chigh, and `near` and `far` hold the next 32 bits. Bytes are
read only when some lane has shifted in more bits than it had, and `_refill` then adds the bits that were missing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.kernels import lanes
from satarc.readers.grb.jpeg2000.kernels.jit import inlined, kernel
from satarc.readers.grb.jpeg2000.kernels.lanes import Lanes, Mask, below, either, mask_of, shift_in, subtract, top_bit, where

# Table C.2, in its columns. The last state is not the standard's: with a Qe of zero, it leaves a lane as it is.
# fmt: off
_QE = (
    0x5601, 0x3401, 0x1801, 0x0AC1, 0x0521, 0x0221, 0x5601, 0x5401, 0x4801, 0x3801, 0x3001, 0x2401,
    0x1C01, 0x1601, 0x5601, 0x5401, 0x5101, 0x4801, 0x3801, 0x3401, 0x3001, 0x2801, 0x2401, 0x2201,
    0x1C01, 0x1801, 0x1601, 0x1401, 0x1201, 0x1101, 0x0AC1, 0x09C1, 0x08A1, 0x0521, 0x0441, 0x02A1,
    0x0221, 0x0141, 0x0111, 0x0085, 0x0049, 0x0025, 0x0015, 0x0009, 0x0005, 0x0001, 0x5601, 0,
)
_NMPS = (
     1,  2,  3,  4,  5, 38,  7,  8,  9, 10, 11, 12, 13, 29, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24,
    25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 45, 46, 47,
)
_NLPS = (
     1,  6,  9, 12, 29, 33,  6, 14, 14, 14, 17, 18, 20, 21, 14, 14, 15, 16, 17, 18, 19, 19, 20, 21,
    22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 46, 47,
)
# fmt: on
_SWITCH = (0, 6, 14)
_IDLE = 47
_MPS = 0x80
"""A context's state is a byte: its index in the table, with its more probable symbol in this bit."""

_qe_high = lanes.lookup([qe >> 8 for qe in _QE])
_qe_low = lanes.lookup([qe & 0xFF for qe in _QE])
_qe_shift = lanes.lookup([16 - qe.bit_length() for qe in _QE])
_change_after_mps = lanes.lookup([now ^ then for now, then in enumerate(_NMPS)])
_change_after_lps = lanes.lookup([now ^ then ^ _MPS * (now in _SWITCH) for now, then in enumerate(_NLPS)])

_AHEAD = 32
_LOW_WATER = 16
"""Once any lane has run out, all that have fewer bits than this are filled."""

Octets = NDArray[np.uint8]


class Registers(NamedTuple):
    a: Lanes
    c: Lanes
    near: Lanes
    far: Lanes
    count: Lanes
    """Of the bits in `near` and `far`, as a signed byte."""


@kernel
def _refill_lane(data: Octets, feed: np.void, lane: int) -> None:
    """BYTEIN (Figure C.19), for as many bytes as there is room. After its last byte a code-block reads as 0xFF."""
    c = np.int64(feed["c"][lane]) << 32 | np.int64(feed["near"][lane]) << 16 | np.int64(feed["far"][lane])
    count, at, last = np.int64(feed["count"][lane]), feed["next"][lane], feed["last"][lane]
    while count <= _AHEAD - 8:
        octet = np.int64(data[at]) if at < feed["stop"][lane] else 0xFF
        if last != 0xFF:
            count += 8
        elif octet > 0x8F:
            count += 8
            c += 0xFF << _AHEAD - count
            continue
        elif octet < 0x80 or count < 0:
            count += 7
        else:
            # This byte carries into the bits before it. The standard adds it only once those are used up, and in a
            # damaged code-block an earlier carry would give other values than OpenJPEG's.
            break
        c += octet << _AHEAD - count
        at, last = at + 1, octet
    feed["c"][lane], feed["near"][lane], feed["far"][lane] = c >> 32, c >> 16, c
    feed["count"][lane], feed["next"][lane], feed["last"][lane] = count, at, last


@kernel
def _refill_lanes(data: Octets, feed: np.void, mask: Mask) -> None:
    while mask:
        _refill_lane(data, feed, lanes.first_lane(mask) & 63)
        mask &= mask - 1


@inlined
def _refill(data: Octets, feed: np.void, now: Registers) -> Registers:
    lanes.store(feed["c"], now.c)
    lanes.store(feed["near"], now.near)
    lanes.store(feed["far"], now.far)
    lanes.store(feed["count"], now.count)
    _refill_lanes(data, feed, mask_of(top_bit(subtract(now.count, _LOW_WATER))))
    c, near, far = lanes.load(feed["c"]), lanes.load(feed["near"]), lanes.load(feed["far"])
    return Registers(now.a, c, near, far, lanes.load(feed["count"]))


@inlined
def start(data: Octets, feed: np.void) -> Registers:
    """INITDEC (Figure C.20), which leaves the first 15 bits in Chigh."""
    nothing = lanes.all_bytes(0)
    zero = lanes.words(nothing, nothing)
    a = lanes.words(lanes.all_bytes(0x80), nothing)
    return _refill(data, feed, Registers(a, zero, zero, zero, lanes.all_bytes(-15)))


@inlined
def decode(
    data: Octets, feed: np.void, now: Registers, states: tuple[Lanes, ...], contexts: tuple[Mask, ...]
) -> tuple[Registers, tuple[Lanes, ...], Mask]:
    """DECODE (Figures C.15 to C.18). Return the new registers and states, and the lanes whose decision is one.

    `contexts` has a mask for each of `states`. A lane is in at most one of them, and in none it makes no decision.
    """
    state = lanes.pick(contexts, states, _IDLE)
    qe = lanes.words(_qe_high(state), _qe_low(state))
    rest = subtract(now.a, qe)
    in_qe = below(now.c, qe)
    # The conditional exchange: the smaller of the two parts stands for the less probable symbol.
    is_lps = either(in_qe, below(rest, qe))
    a, c = where(in_qe, qe, rest), where(in_qe, now.c, subtract(now.c, qe))

    # RENORMD in one step. The rest is at least 0x8000 - 0x5601, so it needs no more than two bits.
    is_short = below(rest, 0x8000)
    shift = where(in_qe, _qe_shift(state), where(below(rest, 0x4000), 2, where(is_short, 1, lanes.all_bytes(0))))
    near, far = shift_in(now.near, now.far, shift), shift_in(now.far, 0, shift)
    now = Registers(shift_in(a, 0, shift), shift_in(c, now.near, shift), near, far, subtract(now.count, shift))

    change = where(is_lps, _change_after_lps(state), where(below(shift, 1), 0, _change_after_mps(state)))
    states = lanes.put_back(contexts, states, either(state, change))
    if mask_of(top_bit(now.count)):
        now = _refill(data, feed, now)
    return now, states, mask_of(either(top_bit(state), is_lps))
