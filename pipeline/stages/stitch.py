"""Stitch streams that were cut into files: find which file follows which, and recover what straddles each cut.

A receiver starts a new file every few minutes, wherever the stream happens to be, so neither file holds the frame or
the packet at the cut. No standard says how such files are named, so the rule here is satarc's own:

1. Propose followers for each file: the next by name, and up to `_RIVALS` on either side that start within `_NEAR` of
   the time at which it ends. Up to `_MOST_STUBS` stubs may lie between two files. A stub is a file so short that no
   reader recognises it, so only its name can place it.
2. Let the reader confirm a proposal from the CRCs and counters in the `_PROBE` bytes on each side of the cut.
3. Index the stream around each confirmed cut as one more source, a bridge, which reports only what straddles the cut.
   The two files at the cut are tried alone first. A bridge that took in further files would change with each of them,
   and would make them sources of stores that hold nothing of theirs.

Each answer is kept in the catalog under a key made of the files' digests, so no cut is read twice.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple

from satarc.pipeline.compute.pool import Failure, Job, Pool
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.known_cuts import Stitching
from satarc.pipeline.output.known_sources import name_order
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.registry import Readers, index_key
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.identify import INDEX, SourceEntry, checked_index
from satarc.readers.contract import Damage, Index, Reader
from satarc.readers.source import Bridge, ByteRange, Joined, Source
from satarc.readers.times import DAY, MINUTE

_PROBE = 1 << 20
_NEAR = 2 * MINUTE
_RIVALS = 6
_MOST_STUBS = 64


class _Join(NamedTuple):
    digests: list[str]
    """Of two consecutive files, and of any stubs between them."""
    damage: list[tuple[str, Damage]]


@dataclass
class RecoveredCuts:
    """What the bridges found."""

    bridges: dict[str, tuple[Bridge, SourceEntry, Index]] = field(default_factory=dict)
    """By catalog key: the bridge, the recognised file at its cut, and its index without the pieces."""
    joins: dict[str, list[_Join]] = field(default_factory=lambda: defaultdict(list))
    """By the digest of each file in them."""
    failures: list[tuple[SourceEntry, Failure]] = field(default_factory=list)

    def stitching(self, entry: SourceEntry, among: Container[str] | None = None) -> Stitching:
        """Say how a file fits its neighbours, or those of them that are `among` a store's own sources."""
        joins = [
            join
            for join in self.joins.get(entry.digest, ())
            if among is None or all(digest in among for digest in join.digests)
        ]
        ends = {"head" for join in joins if entry.digest in join.digests[1:]}
        ends |= {"tail" for join in joins if entry.digest in join.digests[:-1]}
        found = {item for join in joins for digest, item in join.damage if digest == entry.digest}
        return Stitching(frozenset(ends), frozenset(found))


class Streams(NamedTuple):
    """The files that one run must stitch."""

    wanted: list[SourceEntry]
    """Those whose cuts are needed."""
    nearby: list[SourceEntry]
    """Their neighbours by name, as far as a bridge can reach."""


def gather_streams(catalog: Catalog, readers: Readers, days: Iterable[FormatDay]) -> Streams:
    wanted = [entry for entry in catalog.cuts.streams_to_stitch(days) if entry.format in ("", *readers)]
    reach = max((readers[entry.format].reach(entry.form) for entry in wanted if entry.format), default=_PROBE)
    known = {(entry.digest, entry.name) for entry in wanted}
    nearby = []
    for entry, step in product(wanted, (-1, 1)):
        size = 0
        for other in islice(catalog.cuts.streams_beside(entry, step), 2 * _MOST_STUBS):
            if (other.digest, other.name) in known:
                break
            nearby += [other] if other.format in ("", *readers) else []
            size += other.plain_size if other.format else 0
            if size > 2 * reach or _are_far_apart(entry, other):
                break
    return Streams(wanted, nearby)


def _are_far_apart(one: SourceEntry, other: SourceEntry) -> bool:
    """A stub has no time, and nor has a file of idle frames."""
    first, second = (entry.index.ends or (0, 0) for entry in (one, other))
    return bool(first[0] and second[0]) and max(first[0] - second[1], second[0] - first[1]) > DAY


def stitch(catalog: Catalog, readers: Readers, pool: Pool, streams: Streams) -> RecoveredCuts:
    return _Stitcher(catalog, readers, pool, streams).run()


def _first_continuous(reader: Reader, form: str, candidates: Sequence[Sequence[Source]]) -> int:
    """Return the number of the first run of files that is one stream, or -1."""
    probe = min(reader.reach(form), _PROBE)
    for number, (first, *middle, last) in enumerate(candidates):
        spans = [
            _tail(first, probe),
            *(ByteRange(file, 0, file.size) for file in middle),
            ByteRange(last, 0, min(last.size, probe)),
        ]
        if reader.continues(Joined(spans), form):
            return number
    return -1


def _tail(source: Source, size: int) -> ByteRange:
    return ByteRange(source, max(source.size - size, 0), min(source.size, size))


class _Stitcher:
    """Files are known by their position in name order. A stub is a small file that no reader recognised."""

    def __init__(self, catalog: Catalog, readers: Readers, pool: Pool, streams: Streams) -> None:
        self._catalog, self._readers, self._pool = catalog, readers, pool
        self._reader_keys = {name: index_key(reader) for name, reader in readers.items()}
        unique = {
            (entry.digest, entry.name if entry.status == "skipped" else ""): entry
            for entry in sorted([*streams.nearby, *streams.wanted], key=lambda entry: entry.name, reverse=True)
        }
        self._files = sorted(
            unique.values(), key=lambda entry: (name_order(entry.plain_name), entry.name, entry.digest)
        )
        self._wanted = {entry.digest: entry for entry in streams.wanted}
        self._streams = {number: entry.index.ends for number, entry in enumerate(self._files) if entry.index.ends}
        self._starts: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
        for number, ends in sorted(self._streams.items(), key=lambda item: item[1]):
            self._starts[self._kind(number)].append((ends[0], number))
        self._runs: list[list[int]] = []
        self._keys: set[str] = set()
        self._cuts = RecoveredCuts()

    def run(self) -> RecoveredCuts:
        self._pool.drive(self._link(number, self._followers(number)) for number in self._streams)
        followed = {run[-1] for run in self._runs}
        self._pool.drive(
            self._link(number, self._leaders(number)) for number in self._streams if number not in followed
        )
        after: dict[int, list[int]] = {}
        before: dict[int, list[int]] = {}
        for run in sorted(self._runs):
            after.setdefault(run[0], run[1:])
            before.setdefault(run[-1], run[-2::-1])
        self._pool.drive(self._bridge(run, before, after) for run in sorted(self._runs))
        if not self._cuts.failures:
            self._catalog.cuts.keep_only(self._keys, self._wanted)
            for entry in self._files:
                if entry.digest in self._wanted or entry.digest in self._cuts.joins:
                    self._catalog.cuts.add_stitching(entry, self._cuts.stitching(entry))
        return self._cuts

    def _kind(self, number: int) -> tuple[str, str]:
        return self._files[number].format, self._files[number].form

    def _stubs(self, number: int, step: int) -> tuple[int | None, list[list[int]]]:
        """Return the next stream by name, and the stubs on the way: all, then those with the file's own suffix.

        The second choice passes over sidecars, such as a checksum beside each piece.
        """
        stubs: list[int] = []
        other = number + step
        while 0 <= other < len(self._files) and other not in self._streams and len(stubs) < _MOST_STUBS:
            stubs.append(other)
            other += step
        suffix = self._files[number].plain_name.rpartition(".")[2]
        alike = [stub for stub in stubs if self._files[stub].plain_name.endswith(f".{suffix}")]
        return other if other in self._streams else None, [stubs, alike]

    def _followers(self, number: int) -> list[list[int]]:
        by_name, choices = self._stubs(number, 1)
        runs = []
        if by_name is not None and self._kind(by_name) == self._kind(number):
            runs = [[number, *stubs, by_name] for stubs in (*choices, [])]
        starts, sent = self._starts[self._kind(number)], self._streams[number][1]
        middle = bisect_left(starts, (sent, -1))
        rivals = starts[max(middle - _RIVALS, 0) : middle + _RIVALS]
        nearest = sorted((abs(time - sent), other) for time, other in rivals if other != number)
        runs += [[number, other] for gap, other in nearest if gap <= _NEAR]
        return _distinct([*runs, *([number, *stubs] for stubs in _beginnings(choices))])

    def _leaders(self, number: int) -> list[list[int]]:
        return _distinct([*stubs[::-1], number] for stubs in _beginnings(self._stubs(number, -1)[1]))

    def _cached(self, entry: SourceEntry, identity: object) -> tuple[str, Any]:
        key = digest_of([self._reader_keys[entry.format], entry.form, identity])
        self._keys.add(key)
        return key, self._catalog.cuts.find(key)

    def _link(self, number: int, runs: list[list[int]]) -> Job:
        """The likeliest run is asked about by itself, so that its answer stands when later files bring rivals."""
        entry = self._files[number]
        for group in filter(None, (runs[:1], runs[1:])):
            key, choice = self._cached(entry, [[self._files[file].digest for file in run] for run in group])
            if choice is None:
                sources = [[self._files[file].source for file in run] for run in group]
                try:
                    [choice] = yield [partial(_first_continuous, self._readers[entry.format], entry.form, sources)]
                except Failure as failure:
                    self._cuts.failures.append((entry, failure))
                    return
                self._catalog.cuts.record(key, choice, [entry.digest])
            if choice >= 0:
                self._runs.append(group[choice])
                return

    def _bridge(self, run: list[int], before: dict[int, list[int]], after: dict[int, list[int]]) -> Job:
        entry = self._files[run[0] if run[0] in self._streams else run[-1]]
        reader = self._readers[entry.format]
        reach = reader.reach(entry.form)
        owned = [file for file in run if file == run[0] or file not in self._streams]
        earlier = self._take(_chain(run[0], before), reach, _tail)[::-1]
        stubs = [ByteRange(self._files[file].source, 0, self._files[file].plain_size) for file in owned[1:]]
        onward = _chain(run[-1], after) if run[-1] in self._streams else ()
        later = self._take(onward, reach, lambda source, size: ByteRange(source, 0, min(source.size, size)))
        if self._wanted.keys().isdisjoint(span.source.digest for span in (*earlier, *stubs, *later)):
            return
        for left, right in (earlier[-1:], later[:1]), (earlier, later):
            cut = sum(span.size for span in left)
            start, stop = cut - left[-1].size, cut + sum(span.size for span in stubs)
            bridge = Bridge([*left, *stubs, *right], (start, stop), cut if run[0] in self._streams else 0)
            key, known = self._cached(entry, bridge.digest)
            try:
                index = (yield [partial(checked_index, reader, bridge, entry.form)])[0] if known is None else known
            except Failure as failure:
                self._cuts.failures.append((entry, failure))
                return
            index = INDEX.validate_python(index)
            is_enough = index.is_self_contained or (left, right) == (earlier, later)
            if known is None:
                digests = [file.digest for file in bridge.files]
                self._catalog.cuts.record(key, replace(index, pieces=()), digests, entry.format, index.pieces)
            if is_enough:
                break
        self._cuts.bridges[key] = bridge, entry, replace(index, pieces=())
        join = _Join([self._files[file].digest for file in run], [])
        for item in index.damage:
            file, offset = bridge.locate(item.offset)
            join.damage.append((file.digest, replace(item, offset=offset)))
        for digest in {*join.digests, *(digest for digest, _ in join.damage)}:
            self._cuts.joins[digest].append(join)

    def _take(self, files: Iterable[int], size: int, part: Callable[[Source, int], ByteRange]) -> list[ByteRange]:
        spans = []
        for file in files:
            spans.append(part(self._files[file].source, size))
            if (size := size - spans[-1].size) <= 0:
                break
        return spans


def _beginnings(choices: Sequence[list[int]]) -> Iterator[list[int]]:
    return (stubs[:count] for stubs in choices for count in range(len(stubs), 0, -1))


def _distinct(runs: Iterable[list[int]]) -> list[list[int]]:
    return [list(run) for run in dict.fromkeys(map(tuple, runs))]


def _chain(number: int, links: dict[int, list[int]]) -> Iterator[int]:
    """Yield a file and those that the links lead to, stopping short of a loop."""
    yield number
    seen = {number}
    while number in links and links[number][-1] not in seen:
        yield from links[number]
        number = links[number][-1]
        seen.add(number)
