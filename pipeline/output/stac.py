"""The static STAC catalog at an output's root. It is a pure function of the stores, brought up to date piecemeal.

Users keep STAC documents of their own beside it, so a file is overwritten or removed only if its content shows that
satarc wrote it.
"""

import json
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from satarc.pipeline.compute.pool import Failure, Job, Pool, attempt_each
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.sharing import Session, day_of
from satarc.pipeline.output.stac_items import Extent, StacItems
from satarc.pipeline.summary import Notice, Summary
from satarc.readers.contract import BadInput
from satarc.readers.times import iso
from satarc.writers import zarr_store
from satarc.writers.backends import backend_of
from satarc.writers.storage import LocalPath, StoragePath
from satarc.writers.store_files import fetched

FOLDER, ROOT = "stac", "catalog.json"

_EXTENSIONS = [
    "https://stac-extensions.github.io/datacube/v2.2.0/schema.json",
    "https://stac-extensions.github.io/file/v2.1.0/schema.json",
]
_SHA256_MULTIHASH = "1220"
_ITEMS_A_CALL = 16
"""A call to a worker costs more than writing an item."""
_WORLD = -180.0, -90.0, 180.0, 90.0
_DESCRIPTION = "Satellite products converted by satarc, a collection for each product and platform."
_NOT_OURS = "satarc did not write this file, and leaves it as it is"
_OWN_LINK = re.compile(rf"\./({ROOT}|{FOLDER}/[a-z0-9-]+_[a-z0-9-]+/collection\.json)")
_OWN_UPWARD_LINK = f'\n   "href": "../../{ROOT}",\n   "rel": "root"'.encode()
_OWN_TITLE = re.compile(rb'\([a-z0-9-]+\)",\n "type": "Collection"\n}\Z')


def update(out: StoragePath, session: Session, pool: Pool, products: Container[str], summary: Summary) -> None:
    """Write the items of stores that changed, and put back any document of `products` that has gone missing.

    An item is written under the lease of its day. The collections and the root are common to all runs, so they are
    written one run at a time, each with all that the others have recorded.
    """
    items, present = session.catalog.stac_items, set((out / FOLDER).children())
    stems, changed = set(items.due()), set()
    for identifier in items.collections():
        if identifier not in present or identifier.partition("_")[0] in products:
            files = set((out / FOLDER / identifier).children())
            stems.update(_stem(item) for item in items.ids(identifier) if f"{item}.json" not in files)
            changed |= set() if "collection.json" in files else {identifier}
    names = [name for stem in sorted(stems) if (name := StoreName.parse(f"{stem}.zarr"))]
    days = session.take({day_of(name) for name in names})
    names, written = [name for name in names if day_of(name) in days], list[StoreName]()
    batches = (names[first : first + _ITEMS_A_CALL] for first in range(0, len(names), _ITEMS_A_CALL))
    pool.drive(_write_items(out, session.catalog, batch, written, summary) for batch in batches)
    changed |= set(map(_collection_id, names))
    root = (out / ROOT).read() if (out / ROOT).stat() else None
    if changed or (root is None and items.collections()):
        with session.alone_with("the STAC catalog"):
            for identifier in sorted(changed):
                _write_collection(out / FOLDER / identifier, items, summary)
            _keep(out / ROOT, _json(_root(items.collections())), _is_own_root)
    if root and not _is_own_root(root):
        summary.warnings.append(Notice(ROOT, f"{_NOT_OURS}; satarc's collections are under {FOLDER}/"))
    # Recorded last, so that a crash before this point has the collections written again.
    for name in written:
        items.mark_done(name.stem)


def _stem(item: str) -> str:
    product, platform, period, *_ = item.split("_")
    return f"{product}/{platform}/{period[:4]}/{item}"


def _collection_id(name: StoreName) -> str:
    return f"{name.product}_{name.platform}"


def _json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, sort_keys=True).encode()


def _is_own_root(data: bytes) -> bool:
    try:
        root = json.loads(data)
        others = [link for link in root["links"] if not _OWN_LINK.fullmatch(link["href"])]
        return (root["id"], root["description"], others) == ("satarc", _DESCRIPTION, [])
    except (ValueError, KeyError, TypeError):
        return False


def _is_own_collection(data: bytes) -> bool:
    """It may link to a hundred thousand items, so it is known by its start and its end, without being parsed."""
    return _OWN_UPWARD_LINK in data[:4096] and bool(_OWN_TITLE.search(data[-1024:]))


def _is_own_item(data: bytes) -> bool:
    return b'"satarc:digest"' in data


def _keep(file: StoragePath, data: bytes | None, is_own: Callable[[bytes], bool]) -> bool:
    """Give a file some content, or remove it for None. Return False, and do nothing, if it is somebody else's."""
    old = file.read_if_there()
    if old and not is_own(old):
        return False
    if old != data:
        file.remove() if data is None else file.replace(data)
    return True


def _write_collection(folder: StoragePath, items: StacItems, summary: Summary) -> None:
    ids = items.ids(folder.name)
    document = _collection(folder.name, items.extent(folder.name), ids) if ids else None
    if not _keep(folder / "collection.json", document, _is_own_collection):
        summary.warnings.append(Notice(f"{FOLDER}/{folder.name}/collection.json", _NOT_OURS))
    if not ids and isinstance(folder, LocalPath):
        with suppress(OSError):
            folder.path.rmdir()


def _write_items(
    out: StoragePath, catalog: Catalog, names: Sequence[StoreName], written: list[StoreName], summary: Summary
) -> Job:
    keys = [(_collection_id(name), name.stem.rpartition("/")[2]) for name in names]
    calls = [
        partial(
            _write_item, out, out / FOLDER / collection / f"{item}.json", catalog.stores.readable_paths(f"{name.stem}.")
        )
        for (collection, item), name in zip(keys, names, strict=True)
    ]
    try:
        [results] = yield [partial(attempt_each, calls)]
    except Failure as failure:
        results = [failure] * len(names)
    for key, name, result in zip(keys, names, results, strict=True):
        catalog.stac_items.forget(*key)
        if isinstance(result, Failure):
            summary.failed.append(Notice(key[1], f"left out of the STAC catalog: {result.reason}", result.detail))
            catalog.stac_items.mark_due(name.stem)
            continue
        if result:
            catalog.stac_items.record(*key, result)
        written.append(name)


def _links(document: Any, links: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Finish a pystac object with relative links, which pystac itself would try to follow."""
    kinds = {"item": "application/geo+json"}
    document.clear_links()
    listed = [{"rel": rel, "href": href, "type": kinds.get(rel, "application/json")} for rel, href in links]
    return dict(document.to_dict(include_self_link=False, transform_hrefs=False), links=listed)


def _write_item(out: StoragePath, file: StoragePath, paths: Sequence[str]) -> Extent | None:
    """Describe a partition, with an asset for each format that it is stored in. Return what its collection needs."""
    names = [name for path in paths if (name := StoreName.parse(path))]
    if not names:
        _keep(file, None, _is_own_item)
        return None
    import pystac

    name = names[-1]
    with fetched(out / name.path) as store:
        attrs, schema = backend_of(store).read_schema(store)
        assets = {key: asset for own in names for key, asset in _assets(own, store if own is name else out / own.path)}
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
    for key, asset in assets.items():
        item.add_asset(key, asset)
    links = [("root", f"../../{ROOT}"), ("parent", "./collection.json"), ("collection", "./collection.json")]
    if not _keep(file, _json(dict(_links(item, links), collection=_collection_id(name))), _is_own_item):
        raise BadInput(f"{file}: {_NOT_OURS}")
    return Extent(start, end, (bbox[0], bbox[1], bbox[2], bbox[3]) if bbox else None, attrs["title"], attrs["summary"])


def _assets(name: StoreName, file: StoragePath) -> Iterator[tuple[str, Any]]:
    import pystac

    href, role = f"../../{name.path}", "data"
    key, kind = ("netcdf", "application/netcdf") if name.suffix == ".nc" else ("zarr-zip", "application/zip")
    if name.suffix == ".zarr":
        # A folder has no checksum, but its root metadata holds the digest of every variable.
        yield "zarr", pystac.Asset(href, media_type="application/vnd+zarr", roles=[role])
        href, file = f"{href}/{zarr_store.METADATA}", file / zarr_store.METADATA
        key, kind, role = "zarr-metadata", "application/json", "metadata"
    found = file.stat()
    checked = {"file:checksum": _SHA256_MULTIHASH + file.sha256(), "file:size": found and found.size}
    yield key, pystac.Asset(href, media_type=kind, roles=[role], extra_fields=checked)


def _outline(west: float, south: float, east: float, north: float) -> dict[str, Any]:
    def ring(left: float, right: float) -> list[list[list[float]]]:
        return [[[left, south], [right, south], [right, north], [left, north], [left, south]]]

    if west <= east:
        return {"type": "Polygon", "coordinates": ring(west, east)}
    return {"type": "MultiPolygon", "coordinates": [ring(west, 180.0), ring(-180.0, east)]}


def _collection(identifier: str, extent: Extent, items: Sequence[str]) -> bytes:
    import pystac

    span = pystac.TemporalExtent([[datetime.fromisoformat(extent.start), datetime.fromisoformat(extent.stop)]])
    covered = pystac.Extent(pystac.SpatialExtent([list(extent.box or _WORLD)]), span)
    title = f"{extent.title} ({identifier.rpartition('_')[2]})"
    collection = pystac.Collection(identifier, extent.summary, covered, title=title)
    text = _json(_links(collection, [("root", f"../../{ROOT}"), ("parent", f"../../{ROOT}"), ("item", "./*.json")]))
    # The link to one item is a pattern for them all, since indented JSON is slow to write and a link is added each run.
    before, link, after = re.split(rb'(  \{\n   "href": "\./\*\.json".*?\})', text, maxsplit=1, flags=re.DOTALL)
    head, tail = link.decode().split("*")
    return before + (head + f"{tail},\n{head}".join(items) + tail).encode() + after


def _root(collections: Sequence[str]) -> dict[str, Any]:
    import pystac

    root = pystac.Catalog("satarc", _DESCRIPTION)
    return _links(
        root, [("root", f"./{ROOT}"), *(("child", f"./{FOLDER}/{name}/collection.json") for name in collections)]
    )
