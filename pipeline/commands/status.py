"""What an output holds, and how its runs went. Nothing here writes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from satarc.pipeline.access.gaps import find_gaps
from satarc.pipeline.output.catalog import Catalog, copy_of_catalog, fatal_errors
from satarc.pipeline.output.paths import existing_output
from satarc.pipeline.output.published import PublishedStore
from satarc.pipeline.output.runs import last_summary, past_runs
from satarc.pipeline.stages.scan import contents
from satarc.pipeline.stages.unpack import printable
from satarc.readers.times import iso
from satarc.writers.storage import StoragePath, storage_path


@contextmanager
def read_catalog(out: StoragePath) -> Iterator[Catalog]:
    """Give a copy of the catalog, with an up-to-date view of the stores."""
    with fatal_errors(out.url), copy_of_catalog(out) as catalog:
        catalog.stores.refresh()
        yield catalog


def status(location: str) -> dict[str, Any]:
    out = existing_output(location)
    series: dict[tuple[str, str], list[PublishedStore]] = defaultdict(list)
    with read_catalog(out) as catalog:
        faulty = [{"subject": store.name.path, "message": store.fault} for store in catalog.stores.faulty()]
        for store in catalog.stores.intact():
            series[store.name.product, store.name.platform].append(store)
        deleted = [printable(url) for url in catalog.sources.deleted()]
        runs = past_runs(out)
    return {
        "out": out.url,
        "products": [_coverage(out, *key, stores) for key, stores in sorted(series.items())],
        "faulty": faulty,
        "gone": deleted,
        "failed": last_summary(runs).get("failed", []),
        "runs": [_brief(run) for run in runs],
    }


def _brief(run: dict[str, Any]) -> dict[str, Any]:
    summary = run["summary"]
    counts = {key: len(summary[key]) for key in ("written", "failed")}
    kept = {key: summary[key] for key in ("files", "unchanged", "seconds", "exit_status")}
    return {key: run[key] for key in ("started", "host", "outcome", "error")} | kept | counts


def _coverage(out: StoragePath, product: str, platform: str, stores: Sequence[PublishedStore]) -> dict[str, Any]:
    periods = sorted({(store.name.start, store.name.stop) for store in stores})
    times = [time for store in stores for time in store.coverage if time]
    return {
        "product": product,
        "platform": platform,
        "stores": len(stores),
        "start": min(times, default=iso(periods[0][0])),
        "stop": max(times, default=iso(periods[-1][1])),
        "with_damage": sum(store.damaged for store in stores),
        "gaps": [[iso(start), iso(stop)] for start, stop in find_gaps(out, stores)],
    }


def stores_from(location: str, file: str) -> list[str]:
    """Return the stores made from a file: by its content if it exists, else by its name or sha256."""
    out, digests = existing_output(location), [file.lower()]
    with read_catalog(out) as catalog:
        name = storage_path(file).name
        if storage_path(file).stat():
            name, digests = "", [content.plain.sha256() for content in contents([file])]
        return [store.name.path for store in catalog.stores.made_from(digests, name)]
