"""CCSDS space packets (CCSDS 133.0-B): the primary header, and finding packets that lie end to end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.layout import Field, Layout, bits

__all__ = [
    "CONTINUATION",
    "FIRST",
    "IDLE_APID",
    "LAST",
    "PRIMARY_HEADER",
    "SEQUENCE_MODULUS",
    "UNSEGMENTED",
    "Headers",
    "headers",
    "packets_missed",
    "walk",
]

PRIMARY_HEADER = Layout(
    size=6,
    byte_order=">",
    fields=[Field("identification", 0, "u2"), Field("sequence", 2, "u2"), Field("data_length", 4, "u2")],
)
IDLE_APID = 0x7FF
SEQUENCE_MODULUS = 1 << 14
CONTINUATION, FIRST, LAST, UNSEGMENTED = range(4)

_LONGEST_GUESS = 1 << 16


@dataclass(frozen=True)
class Headers:
    """The primary headers of many packets, an array a field."""

    version: NDArray[Any]
    is_command: NDArray[Any]
    has_secondary_header: NDArray[Any]
    apid: NDArray[Any]
    sequence_flags: NDArray[Any]
    sequence_count: NDArray[Any]
    size: NDArray[Any]
    """Of the whole packet."""


def headers(octets: NDArray[np.uint8], offsets: NDArray[np.integer[Any]]) -> Headers:
    records = PRIMARY_HEADER.gather(octets, offsets)
    identification, sequence = (records[name].astype(np.uint16) for name in ("identification", "sequence"))
    return Headers(
        version=bits(identification, 13, 3),
        is_command=bits(identification, 12) == 1,
        has_secondary_header=bits(identification, 11) == 1,
        apid=bits(identification, 0, 11),
        sequence_flags=bits(sequence, 14, 2),
        sequence_count=bits(sequence, 0, 14),
        size=records["data_length"].astype(np.int64) + 7,
    )


def walk(octets: NDArray[np.uint8], start: int = 0) -> tuple[NDArray[np.int64], int]:
    """Follow the length fields from `start`, trusting them. Return the whole packets' offsets and where they end.

    Packets come in runs of one length, so each step guesses that the length repeats and checks the guess at once.
    """
    found, position, guess = [np.zeros(0, np.int64)], start, 64
    while position + PRIMARY_HEADER.size <= len(octets):
        high, low = octets[position + 4 : position + 6].tolist()
        size = (high << 8 | low) + 7
        room = min((len(octets) - position) // size, guess)
        if room == 0:
            break
        stop = position + room * size
        differs = (octets[position + 4 : stop : size] != high) | (octets[position + 5 : stop : size] != low)
        count = int(differs.argmax()) or room
        found.append(np.arange(position, position + count * size, size))
        position += count * size
        guess = min(guess * 8, _LONGEST_GUESS) if count == room else 64
    return np.concatenate(found), position


def packets_missed(sequence_count: NDArray[Any]) -> NDArray[np.int64]:
    """Return how many packets are missing between each of one APID's packets and the next, across wraps."""
    return np.asarray(np.mod(np.diff(sequence_count.astype(np.int64)) - 1, SEQUENCE_MODULUS))
