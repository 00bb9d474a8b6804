"""Choosing the products to export, naming their files, and putting each in place whole."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from satarc.pipeline.access.opening import Request, span_of
from satarc.pipeline.access.rows import ALL_TIME, TimeRange
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.export import noaa_file
from satarc.pipeline.commands.export.contents import Lightning, Scenes
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.parsing import parse_time
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.paths import StoreName, list_stores
from satarc.pipeline.summary import Notice
from satarc.readers.grb.compression import UnreadablePayload
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.times import iso
from satarc.writers.storage import LocalPath, StorageError, StoragePath, storage_errors, storage_path, sync

# Only a name of this form is used, so one from the air can neither leave the folder nor replace an unrelated file.
_NOAA_NAME = re.compile(r"[A-Z]{2}_(ABI|GLM)-[A-Za-z0-9-]{1,60}_G[0-9]{2}_s[0-9]{14}_e[0-9]{14}_c[0-9]{14}\.nc")


@dataclass
class Export:
    to: str
    written: list[str] = field(default_factory=list)
    skipped: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    failed: list[Notice] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        return int(bool(self.failed) or not self.written)


def export_products(
    out: str,
    to: str,
    *,
    products: Sequence[str] = (),
    platform: str | None = None,
    since: str | None = None,
    until: str | None = None,
    progress: Progress | None = None,
) -> Export:
    """Write the products that start from `since` on and before `until`. The output is only read."""
    span, progress = _span(since, until), progress or Progress()
    exporter = _Exporter(storage_path(out), storage_path(to), span)
    try:
        if storage_path(to).stat():
            raise UsageError(f"{to} is a file; --to needs a folder")
        stores = _chosen(out, products, platform, span)
        progress.begin("export", len(stores), "stores")
        for store in stores:
            exporter.add(store)
            progress.advance(1)
        progress.end()
    except StorageError as fault:
        raise SatarcError(str(fault)) from fault
    return exporter.result


def _span(since: str | None, until: str | None) -> TimeRange:
    try:
        first, stop = (None if text is None else span_of(parse_time(text))[0] for text in (since, until))
    except ValueError as error:
        raise UsageError(str(error)) from None
    span = ALL_TIME[0] if first is None else first, ALL_TIME[1] if stop is None else stop - 1
    if span[0] > span[1]:
        raise UsageError("until must be later than since; a date means its first instant, so name the day after")
    return span


def _chosen(out: str, products: Sequence[str], platform: str | None, span: TimeRange) -> list[StoreName]:
    """List one store a partition, Zarr where there are both."""
    listed = list_stores(storage_path(out), lambda product: product == "glm" or product.startswith("abi-"))
    stores = list({name.stem: name for name in listed}.values())
    if not stores:
        raise UsageError(f"{out} holds no ABI or GLM store, and only those can be exported")
    globs = [glob.strip().lower() for text in products for glob in text.split(",")] or ["*"]
    present = sorted({name.product for name in stores})
    for glob in globs:
        if not any(fnmatchcase(product, glob) for product in present):
            raise UsageError(f'"{glob}" matches nothing that can be exported from {out}: {", ".join(present)}')
    stores = [name for name in stores if any(fnmatchcase(name.product, glob) for glob in globs)]
    request = Request(out, platform=platform, span=span, many=platform is None)
    platforms = request.choose("platform", (name.platform for name in stores))
    return [name for name in stores if name.platform in platforms and request.covers(name.start, name.stop)]


class _Exporter:
    def __init__(self, out: StoragePath, to: StoragePath, span: TimeRange) -> None:
        self._out, self._to, self._span = out, to, span
        self._taken: set[str] = set()
        self.result = Export(to.url)

    def add(self, store: StoreName) -> None:
        if store.variant == SPEC:
            self.result.skipped.append(Notice(store.path, "NOAA has no files in the layout of the 2013 guide"))
            return
        try:
            member = OpenStore(self._out / store.path)
            contents = Lightning(member) if store.product == "glm" else Scenes(member)
            columns = [member.load(name).tolist() for name in (contents.clock, "ncml", "completeness")]
        except (SatarcError, KeyError, ValueError, RuntimeError, OSError) as error:
            self.result.failed.append(Notice(store.path, f"it cannot be read ({error})"))
            return
        for number, (time, text, share) in enumerate(zip(*columns, strict=True)):
            if not self._span[0] <= time <= self._span[1]:
                continue
            subject = f"{store.product} {store.platform} {iso(time)[:19]}"
            if not text:
                reason = "its metadata never came, and NOAA's file is made from that; the store holds its counts"
                self.result.skipped.append(Notice(subject, reason))
                continue
            if share == 0:
                self.result.skipped.append(Notice(subject, f"only its metadata came, and none of its {contents.parts}"))
                continue
            try:
                document = NcmlDocument(text.encode())
                name, objection = self._name(document, store, time)
                with _whole(self._to, name) as path:
                    noaa_file.write(path, document, contents.bulk(number, document))
            except (SatarcError, UnreadablePayload, ValueError, IndexError, RuntimeError, OSError) as error:
                self.result.failed.append(Notice(subject, str(error)))
                continue
            self._taken.add(name)
            self.result.written.append(name)
            gaps = share < 1 and f"only {int(share * 1000) / 10} % of its {contents.parts} came"
            self.result.warnings += [Notice(name, reason) for reason in (objection, gaps) if reason]

    def _name(self, document: NcmlDocument, store: StoreName, time: int) -> tuple[str, str]:
        """Return the file's name, and why it is not the metadata's."""
        given = str(document.attrs.get("dataset_name", "")).strip()
        if _NOAA_NAME.fullmatch(given) and given not in self._taken:
            return given, ""
        stamp = re.sub(r"[-:.Z]", "", iso(time))
        own = "_".join(filter(None, (store.product, store.platform, stamp, store.variant)))
        objection = "is that of another product" if given in self._taken else "is not of NOAA's form"
        return f"{own}.nc", f"the name in its metadata, {given[:120]!r}, {objection}"


@contextmanager
def _whole(folder: StoragePath, name: str) -> Iterator[Path]:
    """Give a path to write. The file appears under its name only once it is finished, as an upload does anyway."""
    if not isinstance(folder, LocalPath):
        with (folder / name).local_file() as path:
            yield path
        return
    partial = folder / f".{name}.{os.getpid()}.partial"
    partial.write(b"")  # A folder that cannot be written ends the export, instead of failing every product.
    try:
        yield partial.path
        with storage_errors(folder / name):
            sync(partial.path)
            partial.path.replace((folder / name).path)
    finally:
        partial.remove()
