"""From an output to its report. It only reads the output, and takes no lock, so it can run beside a conversion."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from satarc.pipeline.commands.report import problems
from satarc.pipeline.commands.report.album import not_ours
from satarc.pipeline.commands.report.coverage import Coverage, by_instrument, coverages
from satarc.pipeline.commands.report.scenes import require_libraries
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.parsing import matching_products, split_names
from satarc.pipeline.errors import SatarcError, UsageError, unknown
from satarc.pipeline.output.catalog import copy_of_catalog, fatal_errors
from satarc.pipeline.output.paths import existing_output
from satarc.pipeline.output.provenance import software
from satarc.pipeline.output.runs import last_summary, past_runs
from satarc.pipeline.summary import Notice
from satarc.writers.storage import StorageError, StoragePath, storage_path

_SIGNATURE = b"<footer>Written by satarc "
"""It lies near the end of every page, and tells a page that may be replaced from a file of the user's."""


@dataclass(frozen=True)
class Report:
    report: str
    """Where it is."""
    quicklooks: list[str]
    """The stores whose pictures are on the first page."""
    no_quicklook: list[Notice]
    failed: list[Notice]
    """Quicklooks that there should have been."""
    drawn: int
    """The number of pictures that this run drew."""
    waiting: int
    """The number of stores that the limit left for a later run."""


def write_report(
    location: str,
    to: str | None = None,
    products: Sequence[str] = (),
    progress: Progress | None = None,
    limit: int | None = None,
) -> Report:
    out = existing_output(location)
    require_libraries("a report")
    from satarc.pipeline.commands.report import drawing, page
    from satarc.pipeline.commands.report.quicklooks import quicklooks, remove_others

    with _writing():
        file = _page_at(storage_path(to) if to else out / "report")
    # The dot keeps the folder from being taken for a product or a platform of the output.
    folder = storage_path(file.url.rpartition(".")[0] + ".quicklooks")
    with fatal_errors(out.url), copy_of_catalog(out) as catalog:
        runs, unreadable = past_runs(out), catalog.stores.refresh()
        chosen = _chosen(present := catalog.stores.products(), products)
        series = coverages(out, (store for store in catalog.stores.intact() if store.name.product in chosen))
        found = problems.gather(out, catalog, unreadable, last_summary(runs))
        sources = catalog.stores.source_count()
    with _writing():
        left_out = {name for name in folder.children() if name.partition("_")[0] in set(present) - chosen}
        remove_others(folder, left_out | {one.name for one in series})
        gallery = quicklooks(out, folder, series, limit, progress or Progress())
    by_reason = defaultdict(list)
    for result in gallery.undrawn:
        by_reason[result.reason].append(result.series)
    html = page.render(
        name=out.name,
        version=software()["satarc"],
        chosen=products,
        series=series,
        sources=sources,
        problems=found,
        places_listed=problems.PLACES,
        instruments=by_instrument(series),
        gallery=gallery,
        folder=folder.name,
        picture={"width": drawing.WIDTH, "height": drawing.HEIGHT},
        undrawn=by_reason,
        runs=runs[::-1],
    )
    with _writing():
        file.replace(html)
    skipped, failed = ([_notice(r.series, r.reason) for r in gallery.undrawn if r.failed == it] for it in (False, True))
    shown = [picture.store.path for picture in gallery.latest]
    return Report(file.url, shown, skipped, failed, gallery.drawn, gallery.waiting)


def _chosen(present: Sequence[str], globs: Sequence[str]) -> set[str]:
    for glob in split_names(globs):
        if not matching_products([glob], present):
            raise UsageError(f"--product: {unknown('product', glob, present)}")
    return set(matching_products(globs or ["*"], present))


def _notice(series: Coverage, message: str) -> Notice:
    return Notice(f"{series.product} {series.platform}", message)


def _page_at(target: StoragePath) -> StoragePath:
    file = target if target.name.lower().endswith((".html", ".htm")) else target / "index.html"
    if (found := file.stat()) and found.size and _SIGNATURE not in file.read(max(found.size - 4096, 0)):
        raise not_ours(file)
    return file


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except StorageError as fault:
        raise SatarcError(f"cannot write the report: {fault}; choose another place with --to") from fault
