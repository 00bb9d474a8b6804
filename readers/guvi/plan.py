"""Grouping files into days, and finding those that a later version supersedes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from satarc.readers.contract import Part, Partition
from satarc.readers.guvi.index import orbit_of
from satarc.readers.guvi.products import PRODUCTS
from satarc.readers.times import DAY

_PRODUCTS = {product.name: product for product in PRODUCTS}


def plan(parts: Sequence[Part]) -> Iterator[Partition]:
    """Keep a superseded file only beside its successor, where `decode` will name it and leave it out."""
    days: dict[tuple[str, str, int, str], list[Part]] = defaultdict(list)
    for part in parts:
        days[part.piece.product, part.platform, part.piece.start // DAY * DAY, part.piece.variant].append(part)
    for (product, platform, start, variant), own in days.items():
        if kept := [part for part in own if successor(part, own) or not successor(part, parts)]:
            yield Partition(_PRODUCTS[product], platform, start, variant, tuple(kept))


def successor(part: Part, parts: Sequence[Part]) -> Part | None:
    kind, orbit = (part.piece.product, part.piece.variant), orbit_of(part)
    newer = [p for p in parts if (p.piece.product, p.piece.variant) == kind and orbit_of(p).supersedes(orbit)]
    return max(newer, key=lambda other: (orbit_of(other).version, other.source.digest), default=None)
