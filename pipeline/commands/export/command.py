"""Choosing the products to export, naming their files, and putting each in place whole."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from satarc.pipeline import registry
from satarc.pipeline.access.opening import Request, span_of
from satarc.pipeline.access.rows import ALL_TIME, TimeRange
from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.commands.export.stored_values import StoreReader
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.parsing import parse_limit
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.output.paths import StoreName, list_stores
from satarc.pipeline.summary import Notice
from satarc.readers.contract import Skipped
from satarc.readers.export import Exporter, ExportFile
from satarc.readers.times import iso
from satarc.writers.storage import LocalPath, StorageError, StoragePath, storage_errors, storage_path, sync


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
    run = _ExportRun(storage_path(out), storage_path(to), span)
    try:
        if storage_path(to).stat():
            raise UsageError(f"{to} is a file; --to needs a folder")
        stores = _chosen(out, products, platform, span)
        progress.begin("export", len(stores), "stores")
        for store in stores:
            run.add(store)
            progress.advance(1)
        progress.end()
    except StorageError as error:
        raise SatarcError(str(error)) from error
    return run.result


def _span(since: str | None, until: str | None) -> TimeRange:
    try:
        first, stop = (None if text is None else span_of(parse_limit(text))[0] for text in (since, until))
    except ValueError as error:
        raise UsageError(str(error)) from None
    span = ALL_TIME[0] if first is None else first, ALL_TIME[1] if stop is None else stop - 1
    if span[0] > span[1]:
        raise UsageError("until must be later than since; a date means its first instant, so name the day after")
    return span


def _chosen(out: str, products: Sequence[str], platform: str | None, span: TimeRange) -> list[StoreName]:
    """List one store a partition, Zarr where there are both."""
    exportable = {name: product for name, product in registry.products().items() if product.exporter}
    listed = list_stores(storage_path(out), exportable)
    stores = list({name.stem: name for name in listed}.values())
    if not stores:
        instruments = " or ".join(sorted({product.instrument for product in exportable.values()}))
        raise UsageError(f"{out} holds no {instruments} store, and only those can be exported")
    globs = [glob.strip().lower() for text in products for glob in text.split(",")] or ["*"]
    present = sorted({name.product for name in stores})
    for glob in globs:
        if not any(fnmatchcase(product, glob) for product in present):
            raise UsageError(f'"{glob}" matches nothing that can be exported from {out}: {", ".join(present)}')
    stores = [name for name in stores if any(fnmatchcase(name.product, glob) for glob in globs)]
    request = Request(out, platform=platform, span=span, many=platform is None)
    platforms = request.choose("platform", (name.platform for name in stores))
    return [name for name in stores if name.platform in platforms and request.covers(name.start, name.stop)]


class _ExportRun:
    def __init__(self, out: StoragePath, to: StoragePath, span: TimeRange) -> None:
        self._out, self._to, self._span = out, to, span
        self._exporters = {name: product.exporter for name, product in registry.products().items() if product.exporter}
        self._taken: set[str] = set()
        self.result = Export(to.url)

    def add(self, store: StoreName) -> None:
        try:
            exporter = self._exporters[store.product](StoreReader(OpenStore(self._out / store.path), store.variant))
        except Skipped as reason:
            self.result.skipped.append(Notice(store.path, str(reason)))
        except (SatarcError, KeyError, ValueError, RuntimeError, OSError) as error:
            self.result.failed.append(Notice(store.path, f"it cannot be read ({error})"))
        else:
            for number, time in enumerate(exporter.times):
                if self._span[0] <= time <= self._span[1]:
                    self._write(store, exporter, number)

    def _write(self, store: StoreName, exporter: Exporter, number: int) -> None:
        time = exporter.times[number]
        subject = f"{store.product} {store.platform} {iso(time)[:19]}"
        try:
            file = exporter.file(number)
            name, objection = self._name(file, store, time)
            with _whole(self._to, name) as path:
                file.write(path)
        except Skipped as reason:
            self.result.skipped.append(Notice(subject, str(reason)))
        except (SatarcError, ValueError, IndexError, RuntimeError, OSError) as error:
            self.result.failed.append(Notice(subject, str(error)))
        else:
            self._taken.add(name)
            self.result.written.append(name)
            self.result.warnings += [Notice(name, reason) for reason in (objection, *file.warnings) if reason]

    def _name(self, file: ExportFile, store: StoreName, time: int) -> tuple[str, str]:
        """Return the file's name, and why it is not the metadata's."""
        objection = "is that of another product" if file.name in self._taken else file.name_objection
        if not objection:
            return file.name, ""
        stamp = re.sub(r"[-:.Z]", "", iso(time))
        own = "_".join(filter(None, (store.product, store.platform, stamp, store.variant)))
        return f"{own}.nc", f"the name in its metadata, {file.name[:120]!r}, {objection}"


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
        with partial.local_file() as path:
            yield path
        with storage_errors(folder / name):
            sync(partial.path)
            partial.path.replace((folder / name).path)
    finally:
        partial.remove()
