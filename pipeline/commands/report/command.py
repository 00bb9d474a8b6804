"""From an output to its report. It only reads the output, and takes no lock, so it can run beside a conversion."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from satarc.pipeline.commands.report import problems
from satarc.pipeline.commands.report.coverage import Coverage, coverages
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.parsing import matching_products, split_names
from satarc.pipeline.errors import SatarcError, UsageError, unknown
from satarc.pipeline.output.catalog import copy_of_catalog, fatal_errors
from satarc.pipeline.output.paths import existing_output
from satarc.pipeline.output.provenance import software
from satarc.pipeline.output.runs import last_summary, past_runs
from satarc.pipeline.summary import Notice
from satarc.writers.storage import StorageError, StoragePath, storage_path


@dataclass(frozen=True)
class Report:
    report: str
    """Where it is."""
    quicklooks: list[str]
    """The stores that were drawn."""
    no_quicklook: list[Notice]
    failed: list[Notice]
    """Quicklooks that there should have been."""


def write_report(
    location: str, to: str | None = None, products: Sequence[str] = (), progress: Progress | None = None
) -> Report:
    out = existing_output(location)
    if find_spec("matplotlib") is None:
        raise UsageError('a report needs matplotlib; in satarc\'s folder, run: pip install ".[report]"')
    from satarc.pipeline.commands.report import drawing, page
    from satarc.pipeline.commands.report.quicklooks import Picture, Undrawn, quicklooks

    with fatal_errors(out.url), copy_of_catalog(out) as catalog:
        runs, unreadable = past_runs(out), catalog.stores.refresh()
        chosen = _chosen(catalog.stores.products(), products)
        series = coverages(out, (store for store in catalog.stores.intact() if store.name.product in chosen))
        found = problems.gather(out, catalog, unreadable, last_summary(runs))
        sources = catalog.stores.source_count()
    results = quicklooks(out, series, progress or Progress())
    drawn = [result for result in results if isinstance(result, Picture)]
    undrawn = [result for result in results if isinstance(result, Undrawn)]
    by_reason = defaultdict(list)
    for result in undrawn:
        by_reason[result.reason].append(result.series)
    html = page.render(
        name=out.name,
        version=software()["satarc"],
        chosen=products,
        series=series,
        sources=sources,
        problems=found,
        places_listed=problems.PLACES,
        quicklooks=drawn,
        picture={"width": drawing.WIDTH, "height": drawing.HEIGHT},
        undrawn=by_reason,
        runs=runs[::-1],
    )
    file = _publish(html, storage_path(to) if to else out / "report")
    notices = {failed: [_notice(r.series, r.reason) for r in undrawn if r.failed == failed] for failed in (False, True)}
    return Report(file.url, [look.store.path for look in drawn], notices[False], notices[True])


def _chosen(present: Sequence[str], globs: Sequence[str]) -> set[str]:
    for glob in split_names(globs):
        if not matching_products([glob], present):
            raise UsageError(f"--product: {unknown('product', glob, present)}")
    return set(matching_products(globs or ["*"], present))


def _notice(series: Coverage, message: str) -> Notice:
    return Notice(f"{series.product} {series.platform}", message)


def _publish(html: bytes, target: StoragePath) -> StoragePath:
    file = target if target.name.lower().endswith((".html", ".htm")) else target / "index.html"
    try:
        file.replace(html)
    except StorageError as fault:
        raise SatarcError(f"cannot write the report: {fault}; choose another place with --to") from fault
    return file
