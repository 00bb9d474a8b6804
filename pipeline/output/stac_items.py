"""The catalog's record of the STAC items, so that a collection can be written without reading any of them."""

import sqlite3
from typing import NamedTuple

Box = tuple[float, float, float, float]
"""West, south, east and north. West lies east of east if the box crosses the date line."""


class Extent(NamedTuple):
    """What a collection needs to know of an item, or says of them all."""

    start: str
    stop: str
    box: Box | None
    title: str
    summary: str


class StacItems:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._sql = database

    def due(self) -> list[str]:
        """Return the partitions whose stores changed after their items were written, as paths without a suffix."""
        return [stem for (stem,) in self._sql.execute("SELECT stem FROM items_due ORDER BY stem")]

    def mark_due(self, stem: str) -> None:
        self._sql.execute("INSERT OR IGNORE INTO items_due VALUES (?)", [stem])

    def mark_done(self, stem: str) -> None:
        self._sql.execute("DELETE FROM items_due WHERE stem = ?", [stem])

    def collections(self) -> list[str]:
        names: list[str] = []
        # Stepping from one to the next does not read the whole index, as DISTINCT would.
        query = "SELECT min(collection) FROM items WHERE collection > ?"
        while name := self._sql.execute(query, names[-1:] or [""]).fetchone()[0]:
            names.append(name)
        return names

    def ids(self, collection: str) -> list[str]:
        return [
            item for (item,) in self._sql.execute("SELECT id FROM items WHERE collection = ? ORDER BY id", [collection])
        ]

    def record(self, collection: str, item: str, extent: Extent) -> None:
        row = [collection, item, extent.start, extent.stop, *(extent.box or [None] * 4), extent.title, extent.summary]
        self._sql.execute("INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def forget(self, collection: str, item: str) -> None:
        self._sql.execute("DELETE FROM items WHERE collection = ? AND id = ?", [collection, item])

    def extent(self, collection: str) -> Extent:
        """Sum up a collection that has items. It takes the title of its last."""
        own = "FROM items WHERE collection = ?"
        query = f"SELECT min(start), max(stop), min(west), min(south), max(east), max(north), max(west > east) {own}"
        start, stop, west, south, east, north, crosses = self._sql.execute(query, [collection]).fetchone()
        title, summary = self._sql.execute(f"SELECT title, summary {own} ORDER BY id DESC", [collection]).fetchone()
        box = None if west is None else (-180.0 if crosses else west, south, 180.0 if crosses else east, north)
        return Extent(start, stop, box, title, summary)
