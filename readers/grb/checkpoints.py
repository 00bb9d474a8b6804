"""The checkpoint in an index: how to get back from that index to the state before the recording's last window.

It holds the pass's bookmark, and says what the last window added to the index, so that this can be taken out again.
There is none for a recording of one window, or where two satellites' payloads were divided between pieces.
"""

import base64
import json
import zlib
from collections import Counter
from typing import Any

from satarc.readers.contract import Index
from satarc.readers.grb.collector import PieceCollector
from satarc.readers.grb.framing.progress import Bookmark, Pass

MAX_SIZE = 32 << 10
"""Characters. The size grows with the number of APIDs and of reasons for keeping payloads raw."""


class Checkpoint:
    def __init__(self, progress: Pass, collector: PieceCollector) -> None:
        self._progress, self._collector = progress, collector
        self._bookmark: Bookmark = {}
        self._states: list[list[Any]] = []
        self._raw: dict[str, int] = {}
        self._damage_count = 0

    def take(self) -> None:
        self._bookmark, self._damage_count = self._progress.bookmark(), len(self._progress.link.damage)
        self._states = [builder.state() for builder in self._collector.builders.values()]
        self._raw = dict(self._collector.raw)

    def pack(self, index: Index) -> str:
        """`index` is the finished one, with its damage in the order in which it was found."""
        builders = list(self._collector.builders.values())
        if not self._bookmark or len(builders) != len(index.pieces):
            return ""
        order = sorted(range(len(index.damage)), key=index.damage.__getitem__)
        document = {
            "bookmark": self._bookmark,
            "pieces": len(self._states),
            "changed": {number: old for number, old in enumerate(self._states) if old != builders[number].state()},
            "raw": self._raw,
            "later_damage": [place for place, number in enumerate(order) if number >= self._damage_count],
        }
        packed = base64.b64encode(zlib.compress(json.dumps(document).encode())).decode()
        return packed if len(packed) <= MAX_SIZE else ""


def restore(earlier: Index, progress: Pass, collector: PieceCollector) -> bool:
    """Put a new pass and collector in the state of a checkpoint. Say whether that has succeeded."""
    document = json.loads(zlib.decompress(base64.b64decode(earlier.checkpoint)))
    collector.take_back(earlier.pieces[: document["pieces"]], document["changed"])
    collector.raw = Counter(document["raw"])
    later = set(document["later_damage"])
    return progress.go_to(document["bookmark"], [item for n, item in enumerate(earlier.damage) if n not in later])
