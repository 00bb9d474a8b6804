"""The catalog's record of streams that were cut into files: which file follows which, and what lies across each cut."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from satarc.pipeline.output.known_sources import name_order, parse_entry, record_pieces
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.serialise import to_json
from satarc.pipeline.stages.identify import SourceEntry
from satarc.readers.contract import Damage, Piece

_LIVE = "is_stream AND gone = 0"


class Stitching(NamedTuple):
    """How a file fits its neighbours. It is kept when they are deleted, as the stores still hold what was recovered."""

    joined_ends: frozenset[str] = frozenset()
    """"head", "tail", both or neither."""
    damage: frozenset[Damage] = frozenset()
    """What the bridges found in it."""

    def remaining_damage(self, entry: SourceEntry) -> list[Damage]:
        return sorted([*(item for item in entry.index.damage if item.end not in self.joined_ends), *self.damage])


class KnownCuts:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._sql = database

    def find(self, key: str) -> Any:
        row = self._sql.execute("SELECT body FROM cuts WHERE key = ?", [key]).fetchone()
        return row and json.loads(row[0])

    def record(
        self, key: str, body: object, digests: Iterable[str], format: str = "", pieces: Sequence[Piece] = ()
    ) -> None:
        self._sql.execute("DELETE FROM cuts WHERE key = ?", [key])
        self._sql.execute("INSERT INTO cuts VALUES (?, ?)", [key, to_json(body)])
        self._sql.executemany("INSERT INTO cut_files VALUES (?, ?)", [(key, digest) for digest in set(digests)])
        record_pieces(self._sql, None, key, format, pieces)

    def keep_only(self, keys: Collection[str], digests: Iterable[str]) -> None:
        """Drop all else that is recorded of the cuts of some files."""
        query = "SELECT cut FROM cut_files WHERE digest = ?"
        stale = {row for digest in digests for row in self._sql.execute(query, [digest]) if row[0] not in keys}
        self._sql.executemany("DELETE FROM cuts WHERE key = ?", stale)

    def drop_those_of_gone_files(self) -> None:
        self._sql.execute(
            """DELETE FROM cuts WHERE key IN (SELECT cut FROM cut_files WHERE digest IN (
                   SELECT digest FROM entries AS old WHERE gone = 1
                   AND NOT EXISTS (SELECT 1 FROM entries WHERE digest = old.digest AND gone = 0)))"""
        )

    def streams_to_stitch(self, days: Iterable[FormatDay]) -> list[SourceEntry]:
        """Return the named streams that have never been stitched, and all streams that feed some days."""
        bodies = dict(
            self._sql.execute(f"SELECT id, body FROM entries WHERE url IN named AND {_LIVE} AND stitching ISNULL")
        )
        near = "SELECT {} FROM days WHERE format = ?1 AND day BETWEEN ?2 - 1 AND ?2 + 1"
        query = f"""SELECT id, body FROM entries WHERE id IN ({near.format("entry")}) AND {_LIVE}
                    UNION SELECT id, body FROM entries WHERE gone = 0
                    AND digest IN (SELECT digest FROM cut_files WHERE cut IN ({near.format("cut")}))"""
        for day in days:
            bodies.update(self._sql.execute(query, day))
        return [parse_entry(body) for body in bodies.values()]

    def streams_beside(self, entry: SourceEntry, step: int) -> Iterator[SourceEntry]:
        """Yield the streams that follow one by name, or with a step of -1 those before it, the nearest first."""
        side, order = (">=", "ASC") if step > 0 else ("<=", "DESC")
        query = f"SELECT body FROM entries WHERE {_LIVE} AND name_order {side} ? ORDER BY name_order {order}"
        others = (parse_entry(body) for (body,) in self._sql.execute(query, [name_order(entry.plain_name)]))
        return (other for other in others if other.digest != entry.digest or other.name != entry.name)

    def stitching(self, digest: str) -> Stitching:
        query = "SELECT stitching FROM entries WHERE digest = ? AND stitching NOTNULL ORDER BY gone"
        row = self._sql.execute(query, [digest]).fetchone()
        ends, damage = json.loads(row[0]) if row else ((), ())
        return Stitching(frozenset(ends), frozenset(Damage(**item) for item in damage))

    def add_stitching(self, entry: SourceEntry, found: Stitching) -> None:
        known = self.stitching(entry.digest)
        both = Stitching(known.joined_ends | found.joined_ends, known.damage | found.damage)
        is_notable = bool(both.remaining_damage(entry)) or (entry.status != "recognised" and not both.joined_ends)
        row = [to_json([sorted(both.joined_ends), sorted(both.damage)]), is_notable, entry.digest]
        self._sql.execute("UPDATE entries SET stitching = ?, is_notable = ? WHERE digest = ? AND gone = 0", row)
