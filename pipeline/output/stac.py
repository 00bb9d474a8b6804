"""The static STAC catalog at an output's root. It is a pure function of the stores, brought up to date piecemeal."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import groupby
from typing import Any

from satarc.pipeline.compute.pool import Failure, Job, Pool, attempt_each
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.summary import Notice
from satarc.readers.times import iso
from satarc.writers import zarr_store
from satarc.writers.backends import backend_of
from satarc.writers.storage import StoragePath

FOLDER, ROOT = "stac", "catalog.json"

_EXTENSIONS = [
    "https://stac-extensions.github.io/datacube/v2.2.0/schema.json",
    "https://stac-extensions.github.io/file/v2.1.0/schema.json",
]
_SHA256_MULTIHASH = "1220"
_ITEMS_A_CALL = 16
"""A call to a worker costs more than writing an item."""
_WORLD = [-180.0, -90.0, 180.0, 90.0]


def update(out: StoragePath, catalog: Catalog, pool: Pool) -> list[Notice]:
    """Write the items of stores that changed, and the collections that hold them. Return what could not be done."""
    rows = catalog.sql.execute("SELECT path, stamp FROM stores WHERE stamp NOTNULL ORDER BY path")
    stores = ((name, stamp) for path, stamp in rows if (name := StoreName.parse(path)))
    failures: list[Notice] = []
    collections = []
    for collection, members in groupby(stores, lambda store: _collection_id(store[0])):
        partitions: dict[str, dict[StoreName, str]] = {}
        for name, stamp in members:
            partitions.setdefault(name.stem.rpartition("/")[2], {})[name] = stamp
        if _Collection(out, collection, catalog, failures).update(partitions, pool):
            collections.append(collection)
    for stale in set((out / FOLDER).children()) - set(collections):
        if (out / FOLDER / stale / "collection.json").stat():
            (out / FOLDER / stale).remove()
    if collections or (out / ROOT).stat():
        _keep(out / ROOT, _root(sorted(collections)))
    return failures


def _collection_id(name: StoreName) -> str:
    return f"{name.product}_{name.platform}"


def _keep(file: StoragePath, document: Mapping[str, Any]) -> None:
    data = json.dumps(document, indent=1, sort_keys=True).encode()
    if file.stat() is None or file.read() != data:
        file.replace(data)


class _Collection:
    def __init__(self, out: StoragePath, identifier: str, catalog: Catalog, failures: list[Notice]) -> None:
        self._out, self._id, self._sql, self._failures = out, identifier, catalog.sql, failures
        self._folder = out / FOLDER / identifier
        rows = self._sql.execute("SELECT id, stamps, body FROM items WHERE collection = ?", [identifier])
        self._known = {item: (stamps, body) for item, stamps, body in rows}

    def update(self, partitions: Mapping[str, Mapping[StoreName, str]], pool: Pool) -> bool:
        """Return whether the collection has any item."""
        present = set(self._folder.children())
        stamps = {item: repr([(name.suffix, stamp) for name, stamp in own.items()]) for item, own in partitions.items()}
        current = {
            item: known
            for item, known in self._known.items()
            if known[0] == stamps.get(item) and f"{item}.json" in present
        }
        if len(current) == len(self._known) == len(partitions) and "collection.json" in present:
            return True

        def write(items: Sequence[str]) -> Job:
            calls = [
                partial(_write_item, self._out, self._folder / f"{item}.json", list(partitions[item])) for item in items
            ]
            try:
                [results] = yield [partial(attempt_each, calls)]
            except Failure as failure:
                results = [failure] * len(items)
            for item, result in zip(items, results, strict=True):
                if isinstance(result, Failure):
                    self._failures.append(Notice(item, f"left out of the STAC catalog: {result.reason}", result.detail))
                else:
                    current[item] = stamps[item], json.dumps(result)

        due = sorted(partitions.keys() - current.keys())
        pool.drive(write(due[first : first + _ITEMS_A_CALL]) for first in range(0, len(due), _ITEMS_A_CALL))
        briefs = {item: json.loads(current[item][1]) for item in sorted(current)}
        if briefs:
            _keep(self._folder / "collection.json", _collection(self._id, briefs))
        for stale in present - {"collection.json", *(f"{item}.json" for item in current)}:
            (self._folder / stale).remove()
        # Recorded last, so that a crash before this point has the collection written again.
        self._sql.execute("DELETE FROM items WHERE collection = ?", [self._id])
        self._sql.executemany(
            "INSERT INTO items VALUES (?, ?, ?, ?)", [(self._id, item, *row) for item, row in current.items()]
        )
        return bool(briefs)


def _links(document: Any, links: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Finish a pystac object with relative links, which pystac itself would try to follow."""
    kinds = {"item": "application/geo+json"}
    document.clear_links()
    listed = [{"rel": rel, "href": href, "type": kinds.get(rel, "application/json")} for rel, href in links]
    return dict(document.to_dict(include_self_link=False, transform_hrefs=False), links=listed)


def _write_item(out: StoragePath, file: StoragePath, names: Sequence[StoreName]) -> dict[str, Any]:
    """Describe a partition, with an asset for each format that it is stored in. Return what its collection needs."""
    import pystac

    name = names[-1]
    attrs, schema = backend_of(out / name.path).read_schema(out / name.path)
    provenance = json.loads(attrs["provenance"])
    start, end = attrs.get("time_coverage_start", iso(name.start)), attrs.get("time_coverage_end", iso(name.stop))
    corners = [attrs.get(f"geospatial_{key}") for key in ("lon_min", "lat_min", "lon_max", "lat_max")]
    bbox = None if None in corners else [float(corner or 0) for corner in corners]
    sizes = {dim: size for array in schema.values() for dim, size in zip(array.dims, array.shape, strict=True)}
    is_time = {dim: dim in schema and "calendar" in schema[dim].attrs for dim in sizes}
    properties = {
        "title": attrs["title"],
        "platform": name.platform,
        "instruments": [attrs["instrument"].lower()],
        "start_datetime": start,
        "end_datetime": end,
        "cube:dimensions": {
            dim: {"type": "temporal", "extent": [start, end]}
            if is_time[dim]
            else {"type": "index", "extent": [0, size - 1]}
            for dim, size in sizes.items()
        },
        "cube:variables": {
            key: {"type": "data", "dimensions": list(array.dims)}
            | {
                ours: array.attrs[cf]
                for ours, cf in (("description", "long_name"), ("unit", "units"))
                if cf in array.attrs
            }
            for key, array in schema.items()
            if key not in sizes
        },
        "satarc:digest": provenance["digest"],
        "satarc:evidence": attrs["evidence"],
        "satarc:product_version": provenance["product_version"],
    }
    item = pystac.Item(
        attrs["id"], _outline(*bbox) if bbox else None, bbox, None, properties, stac_extensions=_EXTENSIONS
    )
    for stored in names:
        path, key, kind = stored.path, "netcdf", "application/netcdf"
        if stored.suffix == ".zarr":
            # A folder has no checksum, but its root metadata holds the digest of every variable.
            item.add_asset("zarr", pystac.Asset(f"../../{path}", media_type="application/vnd+zarr", roles=["data"]))
            path, key, kind = f"{path}/{zarr_store.METADATA}", "zarr-metadata", "application/json"
        found = (out / path).stat()
        checked = {"file:checksum": _SHA256_MULTIHASH + (out / path).sha256(), "file:size": found and found.size}
        roles = ["data" if key == "netcdf" else "metadata"]
        item.add_asset(key, pystac.Asset(f"../../{path}", media_type=kind, roles=roles, extra_fields=checked))
    links = [("root", f"../../{ROOT}"), ("parent", "./collection.json"), ("collection", "./collection.json")]
    _keep(file, dict(_links(item, links), collection=_collection_id(name)))
    return {"start": start, "end": end, "bbox": bbox, "title": attrs["title"], "summary": attrs["summary"]}


def _outline(west: float, south: float, east: float, north: float) -> dict[str, Any]:
    def ring(left: float, right: float) -> list[list[list[float]]]:
        return [[[left, south], [right, south], [right, north], [left, north], [left, south]]]

    if west <= east:
        return {"type": "Polygon", "coordinates": ring(west, east)}
    return {"type": "MultiPolygon", "coordinates": [ring(west, 180.0), ring(-180.0, east)]}


def _collection(identifier: str, items: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    import pystac

    briefs = list(items.values())
    west, south, east, north = zip(*[brief["bbox"] for brief in briefs if brief["bbox"]] or [_WORLD], strict=True)
    crosses = any(left > right for left, right in zip(west, east, strict=True))
    bbox = [-180.0 if crosses else min(west), min(south), 180.0 if crosses else max(east), max(north)]
    span = [min(brief["start"] for brief in briefs), max(brief["end"] for brief in briefs)]
    extent = pystac.Extent(
        pystac.SpatialExtent([bbox]), pystac.TemporalExtent([list(map(datetime.fromisoformat, span))])
    )
    title = f"{briefs[-1]['title']} ({identifier.rpartition('_')[2]})"
    collection = pystac.Collection(identifier, briefs[-1]["summary"], extent, title=title)
    upward = [("root", f"../../{ROOT}"), ("parent", f"../../{ROOT}")]
    return _links(collection, [*upward, *(("item", f"./{item}.json") for item in items)])


def _root(collections: Sequence[str]) -> dict[str, Any]:
    import pystac

    root = pystac.Catalog(
        "satarc", "Satellite products converted by satarc, a collection for each product and platform."
    )
    return _links(
        root, [("root", f"./{ROOT}"), *(("child", f"./{FOLDER}/{name}/collection.json") for name in collections)]
    )
