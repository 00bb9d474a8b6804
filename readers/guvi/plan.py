"""Grouping files into days, and finding those that a later version supersedes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from satarc.readers.contract import Part, Partition
from satarc.readers.guvi.index import detail_of, orbit_of
from satarc.readers.guvi.products import PRODUCTS
from satarc.readers.times import DAY, MINUTE

_PRODUCTS = {product.name: product for product in PRODUCTS}


def plan(parts: Sequence[Part]) -> Iterator[Partition]:
    """Keep a superseded file only beside its successor, where `decode` will name it and leave it out."""
    days: dict[tuple[str, str, int, str], list[Part]] = defaultdict(list)
    for part in parts:
        days[part.piece.product, part.platform, part.piece.start // DAY * DAY, part.piece.variant].append(part)
    for (product, platform, start, variant), own in days.items():
        if kept := [part for part in own if _is_superseded(part, own) or not _is_superseded(part, parts)]:
            yield Partition(_PRODUCTS[product], platform, start, variant, tuple(kept))


def _is_superseded(part: Part, others: Sequence[Part]) -> bool:
    return any(supersedes(other, part) for other in others)


def supersedes(new: Part, old: Part) -> bool:
    """Say whether an intact later version covers all of a file. One that covers less is merged record by record."""
    if (new.piece.product, new.piece.variant) != (old.piece.product, old.piece.variant):
        return False
    later, earlier, ours, theirs = orbit_of(new), orbit_of(old), detail_of(new), detail_of(old)
    if not later.is_revision_of(earlier) or ours["faults"] or ours["file_records"] < theirs["file_records"]:
        return False
    # A revision may lay out its bins afresh, which moves each by up to half a step.
    reach = (later.stop - later.start) // max(ours["file_records"], 1) // 2
    covers_span = max(later.start - earlier.start, earlier.stop - later.stop) <= min(reach, MINUTE)
    return covers_span and max(ours["first"] - theirs["first"], theirs["last"] - ours["last"]) <= reach
