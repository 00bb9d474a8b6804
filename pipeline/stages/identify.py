"""Index: recognise a file by its content, hash it, and say which pieces of which products lie where in it."""

import json
import traceback
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from satarc.pipeline import strangers
from satarc.pipeline.registry import Readers
from satarc.pipeline.stages.unpack import SourceAddress, StoredSource, UnpackedFile, printable, unwrap
from satarc.readers.contract import BadInput, Damage, Index, Reader, Skipped
from satarc.readers.source import Source
from satarc.readers.times import DAY
from satarc.writers.storage import Stat, StorageError, storage_path

HEAD = 256 << 10
SCRAP = 320 << 10
"""A smaller file that no reader knows may be a piece of a cut stream: soft symbols can run 275 kB without a header."""
MAX_DAMAGE_ENTRIES = 500


@dataclass(frozen=True, kw_only=True)
class SourceEntry:
    """One file, or one member of a bundle."""

    route: SourceAddress
    status: Literal["recognised", "skipped", "failed"]
    path: str = ""
    name: str = ""
    size: int = 0
    sha256: str = ""
    """The name, size and hash of the bytes as they are stored."""
    plain_name: str = ""
    plain_size: int = 0
    digest: str = ""
    """The same without compression. Of a skipped file they are known only if it may be a scrap of a cut stream."""
    format: str = ""
    form: str = ""
    reason: str = ""
    detail: str = ""
    index: Index = Index()  # noqa: RUF009 (frozen)

    @property
    def label(self) -> str:
        return printable(self.route.url) + self.path

    @property
    def source(self) -> Source:
        return StoredSource(self.route, self.plain_name, self.plain_size, self.digest)


ENTRY, INDEX = TypeAdapter(SourceEntry), TypeAdapter(Index)


def examine(url: str, stat: Stat, readers: Readers) -> list[SourceEntry]:
    """Describe all that a file holds. Only a fault of the storage raises."""
    route = SourceAddress(url, stat.stamp, stat.size)
    entries: list[SourceEntry] = []
    try:
        for content in unwrap(route, storage_path(url).name):
            entries.append(examine_content(content, readers))
    except BadInput as error:
        entries.append(SourceEntry(route=route, status="failed", reason=str(error)))
    return entries


def examine_content(content: UnpackedFile, readers: Readers) -> SourceEntry:
    stored, source = content.stored, content.plain
    entry = SourceEntry(route=source.route, status="skipped", path=content.path, name=stored.name, size=stored.size)
    head = source.read(0, HEAD)
    try:
        reader, form = _recognise(source, head, readers)
        entry = replace(entry, status="recognised", format=reader.name, form=form)
        entry = replace(entry, index=checked_index(reader, source, form, content.fault))
    except Skipped as reason:
        if content.fault:
            return replace(entry, status="failed", reason=f"{content.fault}, and none of it can be used")
        entry = replace(entry, reason=str(reason))
        if entry.reason not in strangers.VAGUE or source.size >= SCRAP:
            return entry
    except BadInput as error:
        return replace(entry, status="failed", reason="; ".join(filter(None, (str(error), content.fault))))
    except StorageError:
        raise
    except Exception as error:
        return replace(entry, status="failed", reason=unexpected(error), detail=traceback.format_exc())
    return replace(
        entry, sha256=stored.sha256(), plain_name=source.name, plain_size=source.size, digest=source.sha256()
    )


def _recognise(source: Source, head: bytes, readers: Readers) -> tuple[Reader, str]:
    if strangers.is_own_output(head):
        raise Skipped("satarc's own output")
    reasons = []
    for reader in readers.values() if head else ():
        try:
            if form := reader.recognise(source, head):
                return reader, form
        except Skipped as reason:
            reasons.append(str(reason))
    raise Skipped(reasons[0] if reasons else strangers.describe(head))


def checked_index(reader: Reader, source: Source, form: str, fault: str = "") -> Index:
    """Index a source, hold the reader to its byte account, and return the index as the catalog will."""
    index = reader.index(source, form)
    counted = index.decoded + index.filler + index.duplicate + sum(damage.size for damage in index.damage)
    if counted != source.size and not source.cuts:
        raise ValueError(f"the {reader.name} reader accounts for {counted:,} of {source.size:,} bytes")
    if any(not 0 <= piece.stop - piece.start <= 366 * DAY for piece in index.pieces):
        raise ValueError(f"the {reader.name} reader gives a piece that ends before it starts, or lasts years")
    damage = [*index.damage, Damage(source.size, 0, fault)] if fault else index.damage
    return INDEX.validate_python(json.loads(to_json(replace(index, damage=condense(damage)))))


def condense(damage: Sequence[Damage]) -> list[Damage]:
    """Keep the list bounded: past the limit, one entry stands for the rest, with their sum."""
    inner = sorted(item for item in damage if not item.end)
    kept, rest = inner[:MAX_DAMAGE_ENTRIES], inner[MAX_DAMAGE_ENTRIES:]
    if rest:
        commonest = Counter(item.reason for item in rest).most_common(1)[0][0]
        reason = f"{len(rest):,} more damaged places up to byte {rest[-1].offset:,}, most often: {commonest}"
        kept.append(Damage(rest[0].offset, sum(item.size for item in rest), reason))
    return sorted([*kept, *(item for item in damage if item.end)])


def unexpected(error: BaseException) -> str:
    return f"a fault in satarc, worth reporting: {type(error).__name__}: {error}"


def to_json(value: object) -> str:
    """Serialise dataclasses, and the numpy values that readers leave in them."""
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {name: getattr(value, name) for name in value.__dataclass_fields__}
