"""Identify one file, on a worker: recognise it by its content, hash it, and list the pieces of products in it."""

import hashlib
import json
import re
import traceback
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from pydantic import TypeAdapter

from satarc.pipeline.errors import unexpected
from satarc.pipeline.registry import Readers
from satarc.pipeline.serialise import to_json
from satarc.pipeline.stages.unpack import SourceAddress, StoredSource, UnpackedFile, printable, unwrap
from satarc.readers import hdf5
from satarc.readers.contract import BadInput, Damage, Index, Reader, Skipped
from satarc.readers.source import Source
from satarc.readers.times import DAY
from satarc.writers.storage import Stat, StorageError, storage_path

HEAD = 256 << 10
MAX_STUB = 320 << 10
"""A smaller file that no reader knows may be a piece of a cut stream: soft symbols can run 275 kB without a header."""
MAX_DAMAGE_ENTRIES = 500

_UNKNOWN, _TEXT = "not a known format", "text, not a known format"
_FRAMES = "CCSDS frames (CADUs) in which no GRB packet was found, probably another mission's"
_VAGUE = _UNKNOWN, _TEXT, _FRAMES
"""What a small piece of a cut stream may be taken for."""
_KINDS = [
    (rb"\Z", "an empty file"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|head)", "a web page, probably the error page of a failed download"),
    (rb"(?s)(<\?xml[^>]*>)?\s*<Error>", "a server's error message, from a failed download"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file itself with `git lfs pull`"),
    (rb"\x00\x00\x00\x01Bud1|\x00\x05\x16\x07", "macOS Finder metadata"),
    (
        re.escape(hdf5.SIGNATURE) + rb"|CDF[\x01\x02\x05]",
        "a NetCDF or HDF5 file, but not of a raw product that satarc reads",
    ),
]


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
    """The same without compression. Of a skipped file they are known only if it may be a stub of a cut stream."""
    format: str = ""
    form: str = ""
    reason: str = ""
    detail: str = ""
    grew_from: tuple[str, ...] = ()
    """The digests of earlier contents that this one begins with."""
    index: Index = Index()  # noqa: RUF009 (frozen)

    @property
    def label(self) -> str:
        return printable(self.route.url) + self.path

    @property
    def source(self) -> Source:
        return StoredSource(self.route, self.plain_name, self.plain_size, self.digest)


ENTRY, INDEX = TypeAdapter(SourceEntry), TypeAdapter(Index)


class EarlierContent(NamedTuple):
    """What a file, or a member of it, held when an earlier run read it."""

    path: str
    size: int
    digest: str
    format: str = ""
    form: str = ""
    resumable: Index | None = None
    """Its index, if the reader can resume from that."""


def examine(url: str, stat: Stat, readers: Readers, earlier: Sequence[EarlierContent] = ()) -> list[SourceEntry]:
    """Describe all that a file holds. Only an error of the storage raises."""
    route = SourceAddress(url, stat.stamp, stat.size)
    by_path = defaultdict(list)
    for old in earlier:
        by_path[old.path].append(old)
    entries: list[SourceEntry] = []
    try:
        for content in unwrap(route, storage_path(url).name):
            grew_from = _beginnings(content.plain, by_path[content.path])
            entry = examine_content(content, readers, [old for old in by_path[content.path] if old.digest in grew_from])
            entries.append(replace(entry, grew_from=grew_from) if entry.status == "recognised" else entry)
    except BadInput as error:
        entries.append(SourceEntry(route=route, status="failed", reason=str(error)))
    return entries


def _beginnings(source: Source, earlier: Sequence[EarlierContent]) -> tuple[str, ...]:
    """Return the digests of the earlier contents that a longer source begins with."""
    digest, done, found = hashlib.sha256(), 0, []
    for size in sorted({old.size for old in earlier if old.size < source.size}):
        for _, data in source.chunks(done, size):
            digest.update(data)
        done = size
        found.append(digest.hexdigest())
    return tuple(sorted({old.digest for old in earlier}.intersection(found)))


def examine_content(content: UnpackedFile, readers: Readers, beginnings: Sequence[EarlierContent] = ()) -> SourceEntry:
    stored, source = content.stored, content.plain
    entry = SourceEntry(route=source.route, status="skipped", path=content.path, name=stored.name, size=stored.size)
    head = source.read(0, HEAD)
    try:
        reader, form = _recognise(source, head, readers)
        entry = replace(entry, status="recognised", format=reader.name, form=form)
        indexes = (old.resumable for old in beginnings if (old.format, old.form) == (reader.name, form))
        entry = replace(
            entry, index=checked_index(reader, source, form, content.fault, next(filter(None, indexes), None))
        )
    except Skipped as reason:
        if content.fault:
            return replace(entry, status="failed", reason=f"{content.fault}, and none of it can be used")
        entry = replace(entry, reason=str(reason))
        if entry.reason not in _VAGUE or source.size >= MAX_STUB:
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
    if _is_own_output(head):
        raise Skipped("satarc's own output")
    reasons = []
    for reader in sorted(readers.values(), key=lambda reader: not reader.is_asked_first) if head else ():
        try:
            if form := reader.recognise(source, head):
                return reader, form
        except Skipped as reason:
            reasons.append(str(reason))
    raise Skipped(reasons[0] if reasons else _describe_unknown(head))


def checked_index(reader: Reader, source: Source, form: str, fault: str = "", earlier: Index | None = None) -> Index:
    """Index a source, hold the reader to its byte account, and return the index as the catalog will."""
    index = (earlier and reader.resume(source, form, earlier)) or reader.index(source, form)
    counted = index.decoded + index.filler + index.duplicate + sum(damage.size for damage in index.damage)
    if counted != source.size and not source.cuts:
        raise ValueError(f"the {reader.name} reader accounts for {counted:,} of {source.size:,} bytes")
    if any(not 0 <= piece.stop - piece.start <= 366 * DAY for piece in index.pieces):
        raise ValueError(f"the {reader.name} reader gives a piece that ends before it starts, or lasts years")
    damage = condense([*index.damage, Damage(source.size, 0, fault)] if fault else index.damage)
    # A reader can resume only from the very damage that it listed.
    checkpoint = index.checkpoint if damage == sorted(index.damage) else ""
    return INDEX.validate_python(json.loads(to_json(replace(index, damage=damage, checkpoint=checkpoint))))


def condense(damage: Sequence[Damage]) -> list[Damage]:
    """Keep the list bounded: past the limit, one entry stands for the rest, with their sum."""
    inner = sorted(item for item in damage if not item.end)
    kept, rest = inner[:MAX_DAMAGE_ENTRIES], inner[MAX_DAMAGE_ENTRIES:]
    if rest:
        commonest = Counter(item.reason for item in rest).most_common(1)[0][0]
        reason = f"{len(rest):,} more damaged places up to byte {rest[-1].offset:,}, most often: {commonest}"
        kept.append(Damage(rest[0].offset, sum(item.size for item in rest), reason))
    return sorted([*kept, *(item for item in damage if item.end)])


def _is_own_output(head: bytes) -> bool:
    return head.startswith(hdf5.SIGNATURE) and b"satarc_format" in head


def _describe_unknown(head: bytes) -> str:
    """Say what a file is when it is none of the formats."""
    if kind := next((kind for pattern, kind in _KINDS if re.match(pattern, head)), None):
        return kind
    markers = [match.start() for match in re.finditer(b"\x1a\xcf\xfc\x1d", head)]
    steps = [after - before for before, after in pairwise(markers)]
    if len(steps) >= 8 and steps.count(steps[len(steps) // 2]) > len(steps) // 2:
        return _FRAMES
    is_text = len(head) >= 16 and not re.search(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f\x7f]", head)
    return _TEXT if is_text and len(head.decode("ascii", "ignore")) > len(head) * 3 // 4 else _UNKNOWN
