"""The MQ arithmetic decoder (T.800 C.3), making one decision for each of up to 64 code-blocks at once.

One decoder is a chain of branches that cannot be predicted. Here every branch of the flow charts is a mask instead.
The register C is split into words: `c` is the standard's Chigh, and `near` and `far` hold up to 32 more bits, of which
there are `count`. Bytes are read only when some lane has shifted in more bits than it had, and `_refill` then adds the
bits that were missing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.jpeg2000.kernels import lanes
from satarc.readers.grb.jpeg2000.kernels.jit import inlined, kernel
from satarc.readers.grb.jpeg2000.kernels.lanes import WIDTH, Mask, below, load, store, subtract, top_bit, where, xor
from satarc.readers.grb.jpeg2000.workspace import LANES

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


@inlined
def _read_bytes(data: Octets, at: int, stop: int, last: int, c: int, count: Any) -> tuple[int, int, int, int]:
    """BYTEIN (Figure C.19), for as many bytes as there is room. After its last byte a code-block reads as 0xFF."""
    if at + 4 <= stop:
        ahead = data[at : at + 4]
        if (last != 0xFF) & (ahead[0] != 0xFF) & (ahead[1] != 0xFF) & (ahead[2] != 0xFF):
            # Nearly always no bit is stuffed, and up to four bytes go in without a loop.
            bits = min(_AHEAD - count & ~7, 32)
            value = (np.int64(ahead[0]) << 24 | ahead[1] << 16 | ahead[2] << 8 | ahead[3]) >> 32 - bits
            return at + (bits >> 3), value & 0xFF, c + (value << _AHEAD - count - bits), count + bits
    while count <= _AHEAD - 8:
        octet: Any = np.int64(data[at]) if at < stop else 0xFF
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
    return at, last, c, count


@kernel
def _refill(data: Octets, work: np.void) -> None:
    low = 0
    for first in range(0, LANES, WIDTH):
        low |= lanes.mask_of(top_bit(subtract(load(work["count"], first), _LOW_WATER)), first)
    while low:
        lane = lanes.first_lane(low) & LANES - 1
        low &= low - 1
        c: Any = np.int64(work["c"][lane]) << 32 | np.int64(work["near"][lane]) << 16 | np.int64(work["far"][lane])
        work["next"][lane], work["last"][lane], c, work["count"][lane] = _read_bytes(
            data, work["next"][lane], work["stop"][lane], work["last"][lane], c, np.int64(work["count"][lane])
        )
        work["c"][lane], work["near"][lane], work["far"][lane] = c >> 32, c >> 16, c


@kernel
def start(data: Octets, work: np.void) -> None:
    """INITDEC (Figure C.20), which leaves the first 15 bits in Chigh."""
    for lane in range(LANES):
        work["a"][lane], work["count"][lane] = 0x8000, -15
        work["c"][lane] = work["near"][lane] = work["far"][lane] = work["last"][lane] = 0
    _refill(data, work)


@inlined
def decode(data: Octets, work: np.void, label: int, contexts: tuple[Mask, ...]) -> Mask:
    """DECODE (Figures C.15 to C.18). Return the lanes whose decision is one.

    `contexts` has a mask for each context from `label` on. A lane is in one of them, or else makes no decision.
    """
    states, ones, counts = work["states"], 0, lanes.all_words(0)
    for first in range(0, LANES, WIDTH):
        state, nothing = lanes.all_bytes(_IDLE), lanes.all_bytes(0)
        for number in range(len(contexts)):
            state = where(lanes.truths_of(contexts[number], first), load(states[label + number], first), state)
        qe, c = lanes.words(_qe_high(state), _qe_low(state)), load(work["c"], first)
        rest = subtract(load(work["a"], first), qe)
        in_qe, is_short = below(c, qe), below(rest, 0x8000)
        # The conditional exchange: the smaller of the two parts stands for the less probable symbol.
        is_lps = xor(in_qe, below(rest, qe))
        ones |= lanes.mask_of(xor(top_bit(state), is_lps), first)

        change = where(lanes.either(in_qe, is_short), _change_after_mps(state), nothing)
        changed = xor(state, where(is_lps, _change_after_lps(state), change))
        for number in range(len(contexts)):
            of_context = states[label + number]
            store(of_context, first, where(lanes.truths_of(contexts[number], first), changed, load(of_context, first)))

        # RENORMD in one step. The rest is at least 0x8000 - 0x5601, so it needs no more than two bits.
        shift = where(below(rest, 0x4000), 2, where(is_short, 1, lanes.all_words(0)))
        shift = where(in_qe, lanes.words(nothing, _qe_shift(state)), shift)
        near, far = load(work["near"], first), load(work["far"], first)
        store(work["a"], first, lanes.shift_in(where(in_qe, qe, rest), 0, shift))
        store(work["c"], first, lanes.shift_in(where(in_qe, c, subtract(c, qe)), near, shift))
        store(work["near"], first, lanes.shift_in(near, far, shift))
        store(work["far"], first, lanes.shift_in(far, 0, shift))
        count = subtract(load(work["count"], first), shift)
        store(work["count"], first, count)
        counts = lanes.either(counts, count)
    if lanes.mask_of(top_bit(counts), 0):
        _refill(data, work)
    return ones
