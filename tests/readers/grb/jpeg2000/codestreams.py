"""Codestreams to test with, and OpenJPEG's answers to them. `chance` is a seeded numpy generator."""

import struct
from itertools import product

import imagecodecs
import numpy as np

from satarc.readers.grb.jpeg2000 import batch, codestream

TEXTURES = ("noise", "smooth", "flat", "sparse", "limb", "checkered")


def image(chance, shape, depth, texture, signed=False):
    top = (1 << depth) - 1
    y, x = np.indices(shape)
    smooth = top * (0.5 + 0.3 * np.sin(y / 17 + x / 29)) + chance.normal(0, 2 ** chance.uniform(-2, 5), shape)
    values = {
        "noise": lambda: chance.integers(0, top + 1, shape),
        "smooth": lambda: smooth,
        "flat": lambda: np.full(shape, chance.integers(top + 1)),
        "sparse": lambda: np.where(chance.random(shape) < 0.01, chance.integers(0, top + 1, shape), top // 2),
        "limb": lambda: np.where(y + x > chance.integers(sum(shape)), top, smooth / 4),
        "checkered": lambda: top * ((y + x) % 2),
    }[texture]()
    values = np.clip(values, 0, top).astype(int) - (signed << depth - 1)
    return values.astype(f"{'i' if signed else 'u'}{1 if depth <= 8 else 2}")


def encoded(pixels, depth=None, **changes):
    options = {"codecformat": "j2k", "reversible": True, "bitspersample": depth, "numthreads": 1} | changes
    return bytes(imagecodecs.jpeg2k_encode(pixels, **options))


def any_shape(chance):
    """Favour the sizes at which a stripe or a code-block ends."""
    edges = [1, 2, 3, 4, 5, 63, 64, 65, 127, 128, 129, 130, 257]
    return tuple(int(chance.choice(edges) if chance.random() < 0.4 else 2 ** chance.uniform(0, 8.3)) for _ in "yx")


def any_encoded(chance):
    depth, signed = int(chance.integers(1, 17)), bool(chance.integers(2))
    pixels = image(chance, any_shape(chance), depth, chance.choice(TEXTURES), signed)
    try:
        return encoded(pixels, depth, resolutions=int(chance.integers(1, 7)))
    except imagecodecs.Jpeg2kError:  # OpenJPEG's encoder runs out of room on some noise of few bits.
        return any_encoded(chance)


class _TagTree:
    """The encoder's side of T.800 B.10.2."""

    def __init__(self, leaves):
        self.leaves, self.sent = leaves, {}

    def bits(self, y, x, limit):
        bits, least = "", 0
        for level in range((max(self.leaves.shape) - 1).bit_length(), -1, -1):
            top, left = y >> level << level, x >> level << level
            value = int(self.leaves[top : top + (1 << level), left : left + (1 << level)].min())
            before, known = self.sent.get((level, top, left), (0, False))
            bits += "0" * (min(value, limit) - max(least, before)) + "1" * (value < limit and not known)
            least = min(value, limit)
            self.sent[level, top, left] = least, value < limit
        return bits


def _passes_and_length(passes, length):
    """Table B.4 and B.10.7.1."""
    codes = [(37, "1" * 9, 7), (6, "1111", 5), (3, "11", 2), (2, "1", 1), (1, "", 1)]
    first, prefix, width = next(code for code in codes if passes >= code[0])
    least = 2 + passes.bit_length()
    more = max(length.bit_length() - least, 0)
    return f"{prefix}{passes - first:0{width}b}{'1' * more}0{length:0{least + more}b}"


def _stuffed(bits):
    octets = bytearray()
    while bits or octets[-1] == 0xFF:
        width = 7 if octets[-1:] == b"\xff" else 8
        octets.append(int(bits[:width].ljust(width, "0"), 2))
        bits = bits[width:]
    return bytes(octets)


def _any_bytes(chance):
    """Noise, or noise with many of the bytes that the MQ decoder treats specially."""
    octets = chance.integers(0, 256, int(2 ** chance.uniform(0, 11)), np.uint8)
    octets[1:][octets[:-1] == 0xFF] &= int(chance.choice([0x7F, 0x8F, 0x8F, 0xFF]))
    at = np.flatnonzero(chance.random(len(octets) - 1) < chance.choice([0, 0.02, 0.3]))
    octets[at], octets[at + 1] = 0xFF, chance.choice([0, 0x7F, 0x80, 0x85, 0x8F], len(at))
    return octets.tobytes()


def made_up(chance, shape=None, levels=None, planes=None, missing_passes=0):
    """Return valid headers around code-blocks of arbitrary bytes, which no encoder would write."""
    rows, columns = shape or any_shape(chance)
    levels = int(chance.choice([0, 1, 2, 3, 5, 5, 9, 32])) if levels is None else levels
    most, packets = planes or int(chance.choice([1, 2, 4, 6, 8, 9, 12, 16, 17, 20])), b""
    for resolution in range(levels + 1):
        height, width = (-(-side >> levels - resolution) for side in (rows, columns))
        halves = list(product((-(-height // 2), height // 2), (-(-width // 2), width // 2)))
        bits, body = "1", b""
        for sides in halves[1:] if resolution else [(height, width)]:
            grid = tuple(-(-side // 64) for side in sides)
            absent = chance.random(grid) < (0 if planes else 0.2)
            zeros = chance.integers(0, 1 if planes else most, grid)
            inclusion, zero_planes = _TagTree(absent), _TagTree(zeros)
            for y, x in np.ndindex(grid):
                bits += inclusion.bits(y, x, 1)
                if not absent[y, x]:
                    octets, passes = _any_bytes(chance), 3 * (most - int(zeros[y, x])) - 2 - missing_passes
                    bits += zero_planes.bits(y, x, 99) + _passes_and_length(passes, len(octets))
                    body += octets
        packets += _stuffed(bits) + body
    precision = int(chance.choice([15, 15, 15, chance.integers(16)]) + 0x80 * chance.integers(2))
    return b"".join(
        [
            struct.pack(
                ">4H8IH3B", 0xFF4F, 0xFF51, 41, 0, columns, rows, 0, 0, columns, rows, 0, 0, 1, precision, 1, 1
            ),
            struct.pack(">2H2BH6B", 0xFF52, 12, 0, 0, 1, 0, levels, 4, 4, 0, 1),
            struct.pack(">2HB", 0xFF5C, 3 * levels + 4, 1 << 5) + bytes([most << 3]) * (3 * levels + 1),
            struct.pack(">3HI2BH", 0xFF90, 10, 0, 14 + len(packets), 0, 1, 0xFF93) + packets + b"\xff\xd9",
        ]
    )


def damaged(chance, data):
    """Change a few bytes: in the main header, in the first packet headers, or anywhere."""
    octets, packets = bytearray(data), data.index(b"\xff\x93") + 2
    start, stop = [(0, packets), (packets, packets + 40), (packets, len(data)), (packets, len(data))][
        chance.integers(4)
    ]
    for at in chance.integers(start, min(stop, len(data)), chance.choice([1, 1, 2, 4, 16])):
        at = min(at, len(octets) - 1)
        if (kind := chance.random()) < 0.5:
            octets[at] ^= 1 << int(chance.integers(8))
        elif kind < 0.97:
            octets[at] = chance.choice([0, 0x7F, 0x80, 0x8F, 0x90, 0xFF, chance.integers(256)])
        else:
            octets[at : at + chance.integers(3)] = chance.bytes(chance.integers(3))
    return bytes(octets if chance.random() < 0.98 else octets[: chance.integers(len(octets))])


def by_kernels(kernels, streams):
    """Return each image, or None if it would be left to OpenJPEG."""
    parsed = [codestream.parse(data) for data in streams]
    images = iter(batch.decode(kernels, [one for one in parsed if one]))
    return [one and next(images) for one in parsed]


def compare(kernels, streams):
    """Check that OpenJPEG gives exactly what the kernels give, and return how many they decoded."""
    decoded = 0
    for data, pixels in zip(streams, by_kernels(kernels, streams), strict=True):
        if pixels is not None:
            np.testing.assert_array_equal(pixels, imagecodecs.jpeg2k_decode(data, numthreads=1), strict=True)
            decoded += 1
    return decoded
