"""The published stores, as their own attributes describe them, and the catalog's copy of that."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from satarc.pipeline.output.journal import is_applied, mark_applied
from satarc.pipeline.output.paths import StoreName, list_stamped_stores
from satarc.pipeline.output.stac_items import StacItems
from satarc.pipeline.serialise import to_json
from satarc.readers.times import DAY
from satarc.writers.backends import backend_of
from satarc.writers.storage import LocalPath, StorageError, StoragePath
from satarc.writers.store_layout import STORE_FORMAT as STORE_FORMAT
from satarc.writers.store_layout import recorded_choices

MISSING, UNREADABLE = "the store is missing", "its metadata cannot be read"

_LISTED_ONCE = "every store has been listed once"


def read_attrs(store: StoragePath) -> dict[str, Any] | None:
    """Return a store's global attributes with the provenance parsed, or None if it is no readable store of ours.

    An error of the storage says nothing about the store, so it is raised.
    """
    backend = backend_of(store)
    try:
        attrs = backend.read_attrs(store)
        recorded_choices(attrs)  # It raises if they are corrupt.
        return attrs | {"provenance": json.loads(attrs["provenance"]), "satarc_format": int(attrs["satarc_format"])}
    except StorageError:
        if backend.root_file(store).stat():
            raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError):
        # The HDF5 library reports a file that it cannot read like one that is corrupt. A plain read tells them apart.
        backend.root_file(store).sha256()
    return None


def stamp_of(out: StoragePath, name: StoreName) -> str | None:
    store = out / name.path
    found = backend_of(store).root_file(store).stat()
    # Leaving out a local file's change time lets a moved output keep its catalog.
    return found and (f"{found.size}:{found.modified}" if isinstance(out, LocalPath) else found.stamp)


@dataclass(frozen=True)
class PublishedStore:
    """What the plan and `status` need to know of a store."""

    name: StoreName
    fault: str
    """`MISSING`, `UNREADABLE`, or what `verify` found wrong with it."""
    format: int
    fingerprint: str
    version: int
    settings: Mapping[str, Any]
    sources: list[dict[str, Any]]
    coverage: list[str]
    digest: str
    damaged: bool
    grid: str = ""
    stretches: Sequence[Sequence[int]] | None = None
    """See `access.gaps.stretches_of`. None until the store's times have been read."""
    layout: Mapping[str, bool] = field(default_factory=dict)
    """See `store_layout.recorded_choices`."""

    @cached_property
    def contents(self) -> dict[str, str]:
        """The name of each source, by the digest of its content."""
        return {content_of(source): source["name"] for source in self.sources}


def grid_of(attrs: Mapping[str, Any]) -> str:
    """Identify the grid of a store of images. Any other store has none."""
    digests = attrs["provenance"].get("variable_digests", {})
    return "".join(digests.get(axis, "")[:16] for axis in ("y", "x"))


def content_of(source: Mapping[str, Any]) -> str:
    """Return the digest of a source in provenance, without its compression."""
    return str(source.get("content_sha256", source["sha256"]))


class PublishedStores:
    """The stores are the truth: one whose stamp has changed is read again."""

    def __init__(self, out: StoragePath, database: sqlite3.Connection) -> None:
        self._out, self._sql = out, database

    def refresh(
        self, products: Collection[str] | None = None, days: Collection[int] | None = None, *, mark_faults: bool = True
    ) -> list[StoreName]:
        """Catch up with the output, or with some products on some days of it.

        Return what is named like a store but cannot be read. A store that another run is replacing may seem so, or
        seem missing, so mark faults only under a lease or in a private copy of the catalog.
        """
        query = "SELECT path, stamp, product FROM stores" + ("" if days is None else " WHERE day = ?")
        rows = (row for day in ([()] if days is None else zip(days)) for row in self._sql.execute(query, day))
        known = {path: stamp for path, stamp, product in rows if products is None or product in products}
        unreadable = []
        for name, listed in list_stamped_stores(self._out, products, days):
            # The stamp is taken first, so that a store that is replaced in between is read again next time.
            stamp = listed or stamp_of(self._out, name)
            if known.pop(name.path, None) == stamp and stamp:
                continue
            if attrs := read_attrs(self._out / name.path):
                self._insert(name, stamp or "", attrs, None)
            else:
                unreadable.append(name)
        faults = [*((UNREADABLE, name.path) for name in unreadable), *((MISSING, path) for path in known)]
        for fault, path in faults if mark_faults else ():
            query = "UPDATE stores SET fault = ?1, stamp = NULL WHERE path = ?2 AND fault != ?1"
            if self._sql.execute(query, [fault, path]).rowcount:
                self._item_is_due(path)
        return unreadable

    def refresh_if_new(self) -> None:
        """A new catalog must learn of every store, also of those that this run does not touch."""
        if not is_applied(self._sql, _LISTED_ONCE):
            self.refresh(mark_faults=False)
            mark_applied(self._sql, _LISTED_ONCE)

    def record(self, name: StoreName, attrs: Mapping[str, Any], stretches: Sequence[Sequence[int]] | None) -> None:
        """Take note of a store that this run has just published."""
        self._insert(name, stamp_of(self._out, name), attrs, stretches)

    def _insert(
        self, name: StoreName, stamp: str | None, attrs: Mapping[str, Any], stretches: Sequence[Sequence[int]] | None
    ) -> None:
        provenance = attrs["provenance"]
        sources = provenance.get("sources", [])
        body = {
            "format": attrs["satarc_format"],
            "fingerprint": provenance.get("fingerprint", ""),
            "version": provenance.get("product_version", 0),
            "settings": provenance.get("settings", {}),
            "sources": sources,
            "coverage": [attrs.get(f"time_coverage_{end}", "") for end in ("start", "end")],
            "digest": provenance.get("digest", ""),
            "grid": grid_of(attrs),
            "layout": recorded_choices(attrs),
            "damaged": any("end" not in item for item in provenance.get("damage", ())),
        }
        self.forget(name.path)
        row = [name.path, name.product, name.start // DAY, stamp, body["damaged"]]
        self._sql.execute(
            "INSERT OR REPLACE INTO stores VALUES (?, ?, ?, ?, '', ?, ?, ?)", [*row, to_json(stretches), to_json(body)]
        )
        links = [(name.path, source["name"], content_of(source)) for source in sources]
        self._sql.executemany("INSERT INTO store_sources VALUES (?, ?, ?)", links)

    def forget(self, path: str) -> None:
        self._sql.execute("DELETE FROM stores WHERE path = ?", [path])
        self._item_is_due(path)

    def _item_is_due(self, path: str) -> None:
        StacItems(self._sql).mark_due(path.partition(".")[0])

    def mark_corrupt(self, path: str, fault: str) -> None:
        """Have the next run rebuild a store. An empty fault takes the mark away."""
        self._sql.execute("UPDATE stores SET fault = ?1 WHERE path = ?2 AND fault != ?1", [fault, path])

    def at(self, path: str) -> PublishedStore | None:
        return next(self._select("path = ?", path), None)

    def latest_zarr(self, product: str) -> PublishedStore | None:
        latest = (
            "SELECT path FROM stores WHERE product = ? AND path NOT GLOB '*.nc' ORDER BY day DESC, path DESC LIMIT 1"
        )
        return next(self._select(f"path = ({latest})", product), None)

    def days_unlike(
        self, wanted: Iterable[str], unwanted: Iterable[str], layout: Mapping[str, bool]
    ) -> set[tuple[str, int]]:
        """Return the product and the day of the stores that lack a suffix, have an unwanted one, or another layout."""
        twin = "substr(path, 1, instr(path, '.') - 1) || ?"
        tests: list[tuple[str, object]] = [(f"{twin} NOT IN (SELECT path FROM stores)", suffix) for suffix in wanted]
        tests += [(f"path = {twin}", suffix) for suffix in unwanted]
        tests += [("instr(body, ?)", to_json({key: not value}).strip("{}")) for key, value in layout.items()]
        query = "SELECT DISTINCT product, day FROM stores WHERE stamp NOTNULL AND {}"
        return {row for test, value in tests for row in self._sql.execute(query.format(test), [value])}

    def of_day(self, day: int) -> Iterator[PublishedStore]:
        return self._select("day = ?", day)

    def intact(self) -> Iterator[PublishedStore]:
        """Yield the stores without a known fault, in the order of their paths."""
        return self._select("fault = ''")

    def faulty(self) -> Iterator[PublishedStore]:
        return self._select("fault != ''")

    def paths(self) -> list[str]:
        return [path for (path,) in self._sql.execute("SELECT path FROM stores")]

    def readable_paths(self, prefix: str) -> list[str]:
        query = "SELECT path FROM stores WHERE path >= ? AND path < ? AND stamp NOTNULL ORDER BY path"
        return [path for (path,) in self._sql.execute(query, [prefix, prefix + "~"])]

    def damaged_paths(self) -> list[str]:
        """Return the intact stores whose sources have damage, the latest first."""
        query = "SELECT path FROM stores WHERE fault = '' AND is_damaged ORDER BY day DESC, path"
        return [path for (path,) in self._sql.execute(query)]

    def made_from(self, digests: Iterable[str], name: str = "") -> list[PublishedStore]:
        query = "path IN (SELECT path FROM store_sources WHERE {} = ?)"
        wanted = [("name", name), *(("digest", digest) for digest in digests)]
        found = {store.name.path: store for key, value in wanted for store in self._select(query.format(key), value)}
        return [found[path] for path in sorted(found)]

    def products(self) -> list[str]:
        return [product for (product,) in self._sql.execute("SELECT DISTINCT product FROM stores ORDER BY product")]

    def source_count(self) -> int:
        return int(self._sql.execute("SELECT count(DISTINCT digest) FROM store_sources").fetchone()[0])

    def _select(self, condition: str, *values: object) -> Iterator[PublishedStore]:
        query = f"SELECT path, fault, stretches, body FROM stores WHERE {condition} ORDER BY path"
        for path, fault, stretches, body in self._sql.execute(query, values):
            if name := StoreName.parse(path):
                yield PublishedStore(name, fault, **json.loads(body), stretches=json.loads(stretches or "null"))
