"""What each command does. Each returns its exit status."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from satarc.flows import messages
from satarc.flows.api import run
from satarc.flows.terminal import progress_display, say
from satarc.pipeline.commands import status as output_status
from satarc.pipeline.commands.inspect import inspect_files
from satarc.pipeline.commands.sample import write_samples
from satarc.pipeline.compute.progress import Supervisor
from satarc.pipeline.config.loading import checked_location, load_settings
from satarc.pipeline.config.settings import Compute, Settings
from satarc.pipeline.errors import UsageError
from satarc.pipeline.registry import make_readers
from satarc.pipeline.summary import count
from satarc.readers.times import DAY
from satarc.writers.storage import storage_path


def _show(options: Namespace, document: Any, lines: Callable[[], Iterable[str]]) -> None:
    if options.json:
        print(json.dumps(document, indent=2))
    else:
        for line in lines():
            say(line)


def convert(options: Namespace) -> int:
    flags = {name: value for name, value in vars(options).items() if name in Settings.model_fields and value != []}
    settings = load_settings(options.config, **flags)
    with progress_display() as progress:
        summary = run(settings, progress, prefect=options.prefect)
    _show(options, summary.as_dict(), lambda: messages.summary(summary))
    return summary.exit_status


def inspect(options: Namespace) -> int:
    files = []
    for file in inspect_files([checked_location(source) for source in options.sources], make_readers()):
        files.append(file)
        for line in () if options.json else messages.inspection(file):
            say(line)
    _show(options, files, list)
    statuses = {file["status"] for file in files}
    return int("failed" in statuses or "recognised" not in statuses)


def formats(options: Namespace) -> int:
    described = [
        {
            "format": reader.name,
            "title": reader.title,
            "products": [
                {
                    "product": product.name,
                    "title": product.title,
                    "period": "day" if product.period == DAY else "hour",
                    "version": product.version,
                    "evidence": product.evidence,
                    "derive": list(product.derivable),
                    "on_request": product.on_request,
                }
                for product in reader.products
            ],
        }
        for reader in make_readers().values()
    ]
    _show(options, described, lambda: messages.formats(described))
    return 0


def sample(options: Namespace) -> int:
    folder = Path(storage_path(options.folder).url)
    files = [
        {"file": str(path), "size": path.stat().st_size} for path in write_samples(folder, options.size, options.only)
    ]
    _show(options, files, lambda: messages.sample(options.folder, files))
    return 0


def status(options: Namespace) -> int:
    out = checked_location(options.out)
    if options.safe_to_delete:
        from satarc.pipeline.commands.safe_to_delete import WARNING, safe_to_delete

        files = safe_to_delete(out)
        _show(options, {"safe_to_delete": files, "warning": WARNING}, lambda: files)
        # Only paths go to standard output, so that it can be piped.
        say(f"warning: {WARNING}" if files else "No source file is safe to delete.", sys.stderr)
    elif options.source:
        stores = output_status.stores_from(out, checked_location(options.source))
        _show(options, stores, lambda: stores or [f"no store was made from {options.source}"])
    else:
        document = output_status.status(out)
        _show(options, document, lambda: messages.status(document))
    return 0


def verify(options: Namespace) -> int:
    from satarc.pipeline.commands.verify import verify_output

    if options.workers is not None and options.workers < 1:
        raise UsageError("workers: there must be at least 1")
    compute = Compute(workers=options.workers, scheduler=options.scheduler and checked_location(options.scheduler))
    with progress_display() as progress:
        result = verify_output(checked_location(options.out), compute, Supervisor(progress))
    _show(options, asdict(result), lambda: messages.verification(result))
    return int(not result.is_intact)


def reproduce(options: Namespace) -> int:
    from satarc.pipeline.commands.reproduce import reproduce_store

    result = reproduce_store(checked_location(options.store), [*map(checked_location, options.sources)])
    _show(options, asdict(result), lambda: messages.reproduction(result))
    return int(not result.is_success)


def report(options: Namespace) -> int:
    from satarc.pipeline.commands.report.command import write_report

    out, to = checked_location(options.out), options.to and checked_location(options.to)
    with progress_display() as progress:
        result = write_report(out, to, options.products, progress, options.limit)
    if result.waiting:
        say(f"Not drawn yet: {count(result.waiting, 'older store')}; run again, or give --limit all.", sys.stderr)
    _show(options, asdict(result), lambda: messages.report(result))
    return int(bool(result.failed))


def plot(options: Namespace) -> int:
    from satarc.pipeline.commands.plot.command import write_plot

    choice = {name: getattr(options, name) for name in ("product", "platform", "time", "variable", "grid")}
    source, to = checked_location(options.source), options.to and checked_location(options.to)
    with progress_display() as progress:
        result = write_plot(source, to, progress=progress, **choice)
    frames = f", {result.frames} frames" * (result.frames > 1)
    _show(
        options, asdict(result), lambda: [*result.notes, f"{result.product} {result.platform}{frames}: {result.file}"]
    )
    return 0


def export(options: Namespace) -> int:
    from satarc.pipeline.commands.export.command import export_products

    choice = {name: getattr(options, name) for name in ("products", "platform", "since", "until")}
    with progress_display() as progress:
        result = export_products(*map(checked_location, (options.out, options.to)), progress=progress, **choice)
    _show(options, asdict(result), lambda: messages.export(result))
    return result.exit_status


def extract(options: Namespace) -> int:
    from satarc.pipeline.commands.extract.command import extract_file

    names = "product", "platform", "since", "until", "bbox", "grid", "variables", "derive"
    choice = {name: getattr(options, name) for name in names}
    with progress_display() as progress:
        result = extract_file(*map(checked_location, (options.out, options.to)), progress=progress, **choice)
    _show(options, asdict(result), lambda: messages.extract(result))
    return 0


def serve(options: Namespace) -> int:
    from satarc.flows.prefect_launch import serve_schedule

    config = Path(storage_path(options.config).url)
    serve_schedule(config, options.cron, options.name or config.stem, say)
    return 0
