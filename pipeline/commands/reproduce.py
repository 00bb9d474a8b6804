"""Reproduce: rebuild a store from its provenance alone, and say exactly what differs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from tempfile import TemporaryDirectory
from typing import Any

from satarc.pipeline.config.loading import validated
from satarc.pipeline.convert_temporary import build_alone, plan_alone
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.catalog import copy_of_catalog, fatal_errors
from satarc.pipeline.output.integrity import read_back
from satarc.pipeline.output.provenance import software
from satarc.pipeline.output.published import content_of, read_attrs
from satarc.pipeline.registry import make_readers, products
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.identify import SourceEntry, examine_content
from satarc.pipeline.stages.scan import contents
from satarc.pipeline.stages.tasks import BuildTask
from satarc.pipeline.stages.unpack import UnpackedFile
from satarc.pipeline.summary import Notice
from satarc.writers.backends import backend_of
from satarc.writers.storage import StoragePath, storage_path
from satarc.writers.store_layout import recorded_choices
from satarc.writers.zarr_store import plain

_STORE = "store"


@dataclass
class Reproduction:
    store: str
    identical: bool = False
    """Byte for byte."""
    same_values: bool | None = None
    """None if the store could not be rebuilt."""
    differences: list[Notice] = field(default_factory=list)

    @property
    def is_success(self) -> bool:
        """Equal values from an intact store are a success, although another version of a library changes its bytes."""
        return bool(self.same_values) and all(notice.subject != _STORE for notice in self.differences)


def reproduce_store(location: str, sources: Sequence[str] = ()) -> Reproduction:
    """Without `sources`, look where the catalog of the store's output last saw them."""
    store = storage_path(location)
    with fatal_errors(location), ExitStack() as stack:
        stack.callback(unpack.forget)
        if (attrs := read_attrs(store)) is None:
            raise UsageError(
                f"{location}: no readable satarc store is here; name one .zarr, .zarr.zip or .nc of an output"
            )
        provenance = attrs["provenance"]
        result = Reproduction(store.url, differences=list(_versions(attrs)))
        found, missing = _find(provenance["sources"], sources or _last_seen(store, provenance["sources"]))
        result.differences += missing
        if missing or attrs["product"] not in products():
            return result
        staging = storage_path(stack.enter_context(TemporaryDirectory(prefix="satarc-")))
        suffix = backend_of(store).suffix
        try:
            rebuilt = build_alone(_task(attrs, found), staging, suffix)
        except SatarcError as error:
            subject = "setting" if isinstance(error, UsageError) else _STORE
            result.differences += [Notice(subject, line) for line in str(error).splitlines()]
        else:
            _compare(result, store, attrs, rebuilt.path, rebuilt.attrs)
    return result


def _versions(attrs: Mapping[str, Any]) -> Iterator[Notice]:
    then, product = attrs["provenance"], products().get(attrs["product"])
    if product is None:
        yield Notice("product", f"{attrs['product']} has no reader here")
    elif product.version != then["product_version"]:
        yield Notice("product version", f"{then['product_version']} in the store, {product.version} here")
    for name, version in then["software"].items():
        if software().get(name) != version:
            yield Notice(f"version of {name}", f"{version} in the store, {software().get(name)} here")


def _last_seen(store: StoragePath, wanted: Sequence[Mapping[str, Any]]) -> list[str]:
    with copy_of_catalog(storage_path(store.url.rsplit("/", 4)[0] or "/")) as catalog:
        urls = {url for source in wanted for url, _ in catalog.sources.whereabouts(content_of(source))}
    return sorted(url for url in urls if storage_path(url).stat())


def _find(wanted: Sequence[Mapping[str, Any]], where: Sequence[str]) -> tuple[list[UnpackedFile], list[Notice]]:
    """Find each source by the hash of its content, whatever its name and wrapping are now."""
    sizes = {source.get("content_size", source["size"]) for source in wanted}
    digests, names = {content_of(source) for source in wanted}, {source["name"] for source in wanted}
    found: dict[str, UnpackedFile] = {}
    namesakes: dict[str, str] = {}
    for content in contents(where):
        if content.plain.size in sizes and content.plain.sha256() in digests:
            found[content.plain.sha256()] = content
        elif content.stored.name in names:
            namesakes[content.stored.name] = content.stored.sha256()
        if len(found) == len(digests):
            return [found[content_of(source)] for source in wanted], []
    missing = [
        Notice(
            f"source {source['name']}",
            f"its sha256 is now {namesakes[source['name']]}, and was {source['sha256']}"
            if source["name"] in namesakes
            else f"no file with sha256 {source['sha256']} was found; give its folder as --sources",
        )
        for source in wanted
        if content_of(source) not in found
    ]
    return [], missing


def _task(attrs: Mapping[str, Any], found: Sequence[UnpackedFile]) -> BuildTask:
    settings = attrs["provenance"]["settings"]
    readers = make_readers(validated({"sources": ".", "out": ".", **settings}).options)
    entries: list[SourceEntry] = []
    for source, content in zip(attrs["provenance"]["sources"], found, strict=True):
        content.plain.name = source.get("content_name", source["name"])
        entry = examine_content(content, readers)
        entries.append(replace(entry, name=source["name"], size=source["size"], sha256=source["sha256"]))
    for task in plan_alone(entries, products=attrs["product"], **settings):
        if task.stem.endswith(f"/{attrs['id']}"):
            layout = task.layout._replace(format=attrs["satarc_format"], **recorded_choices(attrs))
            return replace(task, layout=layout)
    raise SatarcError("its sources no longer give this partition")


def _compare(
    result: Reproduction, store: StoragePath, then: Mapping[str, Any], rebuilt: StoragePath, now: Mapping[str, Any]
) -> None:
    reading, digests = read_back(store), now["provenance"]["variable_digests"]
    altered = [name for name in sorted({*reading.digests, *digests}) if reading.digests.get(name) != digests.get(name)]
    result.same_values = not altered
    if reading.fault:
        result.differences.append(Notice(_STORE, reading.fault))
    for name in altered if reading.digests else ():
        where = "is no longer made" if name not in digests else "is not in the store"
        result.differences.append(
            Notice(f"variable {name}", "has other values" if name in digests and name in reading.digests else where)
        )
    for key in ("settings", "sources", "damage", "assumptions", "warnings", "duplicates"):
        if (old := then["provenance"].get(key)) != (new := plain(now["provenance"][key])):
            result.differences.append(
                Notice(f"provenance of {key}", f"{str(old)[:200]} in the store, {str(new)[:200]} here")
            )
    if not result.differences and _hashes(store) != _hashes(rebuilt):
        result.differences.append(Notice(_STORE, "its attributes or its encoding differ"))
    result.identical = not result.differences


def _hashes(item: StoragePath) -> object:
    return item.sha256() if item.stat() else {name: _hashes(item / name) for name in item.children()}
