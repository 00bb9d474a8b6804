"""The published stores: their names, and what their own attributes say of them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.paths import StoreName, list_stores
from satarc.pipeline.serialise import to_json
from satarc.readers.times import DAY
from satarc.writers.backends import backend_of
from satarc.writers.storage import StorageError, StoragePath

STORE_FORMAT = 1
MISSING, UNREADABLE = "the store is missing", "its metadata cannot be read"


def read_attrs(store: StoragePath) -> dict[str, Any] | None:
    """Return a store's global attributes with the provenance parsed, or None if it is no readable store of ours."""
    try:
        attrs: dict[str, Any] = backend_of(store).read_attrs(store)
        return attrs | {"provenance": json.loads(attrs["provenance"]), "satarc_format": int(attrs["satarc_format"])}
    except StorageError as fault:
        if fault.transient:
            raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        pass
    return None


def stamp_of(out: StoragePath, name: StoreName) -> str | None:
    store = out / name.path
    found = backend_of(store).root_file(store).stat()
    # Leaving out the change time lets a moved output keep its catalog.
    return found and f"{found.size}:{found.modified}"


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


def content_of(source: Mapping[str, Any]) -> str:
    """Return the digest of a source in provenance, without its compression."""
    return str(source.get("content_sha256", source["sha256"]))


class PublishedStores:
    """The catalog's copy of what the stores say. The stores are the truth: a changed stamp makes it read them again."""

    def __init__(self, out: StoragePath, catalog: Catalog) -> None:
        self._out, self._sql = out, catalog.sql

    def refresh(self) -> list[StoreName]:
        """Catch up with the output. Return what is named like a store but cannot be read."""
        known = dict(self._sql.execute("SELECT path, stamp FROM stores"))
        unreadable = []
        for name in list_stores(self._out):
            stamp = known.pop(name.path, None)
            if stamp and stamp == stamp_of(self._out, name):
                continue
            if attrs := read_attrs(self._out / name.path):
                self.record(name, attrs)
            else:
                unreadable.append(name)
        lost = [*((UNREADABLE, name.path) for name in unreadable), *((MISSING, path) for path in known)]
        self._sql.executemany("UPDATE stores SET fault = ?, stamp = NULL WHERE path = ?", lost)
        return unreadable

    def record(self, name: StoreName, attrs: Mapping[str, Any]) -> None:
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
            "damaged": any("end" not in item for item in provenance.get("damage", ())),
        }
        self.forget(name.path)
        row = [name.path, name.product, name.start // DAY, stamp_of(self._out, name), to_json(body)]
        self._sql.execute("INSERT INTO stores VALUES (?, ?, ?, ?, '', ?)", row)
        links = [(name.path, source["name"], content_of(source)) for source in sources]
        self._sql.executemany("INSERT INTO store_sources VALUES (?, ?, ?)", links)

    def forget(self, path: str) -> None:
        self._sql.execute("DELETE FROM stores WHERE path = ?", [path])

    def mark_corrupt(self, path: str, fault: str) -> None:
        """Have the next run rebuild a store."""
        self._sql.execute("UPDATE stores SET fault = ? WHERE path = ?", [fault, path])

    def stores(self, condition: str = "1", *values: object) -> Iterator[PublishedStore]:
        query = f"SELECT path, fault, body FROM stores WHERE {condition} ORDER BY path"
        for path, fault, body in self._sql.execute(query, values):
            if name := StoreName.parse(path):
                yield PublishedStore(name, fault, **json.loads(body))
