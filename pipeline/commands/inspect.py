"""Saying what files are, without converting them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from satarc.pipeline.compute.pool import Failure, attempt
from satarc.pipeline.output.provenance import account
from satarc.pipeline.registry import Readers
from satarc.pipeline.stages.identify import SourceEntry, examine
from satarc.pipeline.stages.scan import Scanner, Unscanned
from satarc.pipeline.stages.unpack import printable
from satarc.readers.contract import UNKNOWN_PLATFORM, Piece
from satarc.readers.times import iso


def inspect_files(sources: Sequence[str], readers: Readers) -> Iterator[dict[str, Any]]:
    """Yield a JSON document for each file, or each member of a bundle."""
    for found in Scanner(sources):
        if isinstance(found, Unscanned):
            yield {
                "file": printable(found.url),
                "status": "failed" if found.failed else "skipped",
                "reason": found.reason,
            }
        elif isinstance(entries := attempt(partial(examine, *found, readers)), Failure):
            yield {"file": printable(found[0]), "status": "failed", "reason": entries.reason}
        else:
            yield from map(_describe, entries)


def _describe(entry: SourceEntry) -> dict[str, Any]:
    if entry.status != "recognised":
        return {"file": entry.label, "status": entry.status, "reason": entry.reason}
    groups: dict[tuple[str, str], list[Piece]] = defaultdict(list)
    for piece in entry.index.pieces:
        groups[piece.product, piece.platform or UNKNOWN_PLATFORM].append(piece)
    return {
        "file": entry.label,
        "status": entry.status,
        "format": entry.format,
        "form": entry.form,
        "size": entry.size,
        "sha256": entry.sha256,
        "products": [
            {
                "product": product,
                "platform": platform,
                "start": iso(min(piece.start for piece in pieces)),
                "stop": iso(max(piece.stop for piece in pieces)),
            }
            for (product, platform), pieces in sorted(groups.items())
        ],
        "bytes": account(entry, entry.index.damage),
        "damage": [{"offset": item.offset, "size": item.size, "reason": item.reason} for item in entry.index.damage],
        "facts": entry.index.facts,
    }
