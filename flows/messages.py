"""The results of the commands, as lines for a person to read."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from satarc.pipeline.summary import Notice, Summary, amount, count

if TYPE_CHECKING:
    from satarc.pipeline.commands.export.command import Export
    from satarc.pipeline.commands.extract.command import Extract
    from satarc.pipeline.commands.report.command import Report
    from satarc.pipeline.commands.reproduce import Reproduction
    from satarc.pipeline.commands.verify import Verification

_LISTED = 12
_RUN_COUNTS = ("files", "written", "unchanged", "failed", "seconds")


def table(rows: Sequence[Sequence[object]], indent: str = "") -> Iterator[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        yield indent + "  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def listing(label: str, items: Sequence[object], most: int | None = _LISTED) -> Iterator[str]:
    shown = items[:most]
    yield from (f"{label}: {item}" for item in shown)
    if len(shown) < len(items):
        yield f"{label}: {len(items) - len(shown):,} more; --json lists them all"


def _brief(time: str) -> str:
    return time[:19].replace("T", " ")


def headline(result: Summary) -> str:
    parts = [f"{count(len(result.written), 'store')} {'to write' if result.dry_run else 'written'}"]
    counts = {
        "up to date": result.unchanged,
        "to remove" if result.dry_run else "removed": len(result.removed),
        "skipped": len(result.skipped),
        "waiting": len(result.waiting),
        "with damage": len(result.damage),
        "failed": len(result.failed) - len(result.known_failures),
    }
    parts += [f"{number:,} {label}" for label, number in counts.items() if number]
    parts += [count(len(result.known_failures), "known failure")] if result.known_failures else []
    return f"{count(result.files, 'file')}: {', '.join(parts)} ({result.seconds:.1f} s)"


def summary(result: Summary) -> Iterator[str]:
    if result.dry_run:
        yield from listing("would write", result.written, None)
    yield from listing("would remove" if result.dry_run else "removed", result.removed)
    yield from listing("gone", result.gone)
    yield from listing("skipped", result.skipped)
    yield from listing("waiting", result.waiting)
    yield from listing("damage", result.damage)
    yield from listing("warning", result.warnings)
    known = set(result.known_failures)
    yield from listing("known failure", result.known_failures, 5 * _LISTED)
    yield from listing("failed", [notice for notice in result.failed if notice not in known], 5 * _LISTED)
    if result.estimated_files:
        yield f"estimate: about {amount(result.estimated_bytes)} in {result.estimated_files:,} files and folders"
    yield headline(result)
    if result.exit_status and not result.failed:
        yield "No file is of a known format; `satarc formats` lists them."
    elif result.recognised and not (result.written or result.unchanged or result.failed or result.waiting):
        yield "The files hold nothing of the products and times asked for; `satarc inspect` shows what they hold."
    if result.written and not result.dry_run:
        store = f"{result.out}/{result.written[-1].subject}"
        opener = "open_zarr" if store.endswith(".zarr") else "open_dataset"
        engine = ', engine="satarc"' if store.endswith(".zip") else ""
        yield f"Open one with: xarray.{opener}({json.dumps(store, ensure_ascii=False)}{engine})"


def inspection(file: Mapping[str, Any]) -> Iterator[str]:
    if file["status"] != "recognised":
        yield f"{file['file']}: {file['status']}: {file['reason']}"
        return
    yield f"{file['file']}: {file['format']}, {file['form']}, {amount(file['size'])}"
    rows = [(p["product"], p["platform"], f"{_brief(p['start'])} to {_brief(p['stop'])}") for p in file["products"]]
    yield from table(rows, "  ") if rows else ["  no whole observation"]
    yield "  bytes: " + ", ".join(
        f"{size:,} {kind}" for kind, size in file["bytes"].items() if size or kind == "damaged"
    )
    damage = [f"{item['size']:,} bytes at {item['offset']:,}: {item['reason']}" for item in file["damage"]]
    yield from listing("  damage", damage)
    for name, value in file["facts"].items():
        label = f"  {name.replace('_', ' ')}"
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield from listing(label, [_fact(item) for item in value])
        elif isinstance(value, dict) and any(isinstance(item, dict) for item in value.values()):
            yield from listing(label, [f"{key}: {_fact(item)}" for key, item in value.items()])
        else:
            yield f"{label}: {_fact(value)}"


def _fact(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key.replace('_', ' ')} {_fact(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_fact, value)) or "none"
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


def formats(described: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for reader in described:
        yield f"{reader['format']}: {reader['title']}"
        rows: list[Sequence[str]] = [("product", "period", "verified on", "--derive")]
        # Numbered siblings that are alike, such as the bands of one sector, share a line.
        for (_, *traits), group in groupby(reader["products"], _traits):
            first, *others = (product["product"] for product in group)
            rows.append((f"{first} to {others[-1].rpartition('-')[2]}" if others else first, *traits))
        yield from table(rows, "  ")


def _traits(product: Mapping[str, Any]) -> tuple[str, str, str, str]:
    period = product["period"] + (", on request" if product["on_request"] else "")
    return product["product"].rstrip("0123456789"), period, product["evidence"], ",".join(product["derive"])


def sample(folder: str, files: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    yield f"{count(len(files), 'made-up file')} in {folder} ({amount(sum(file['size'] for file in files))})"
    yield f"Convert them with: satarc convert {shlex.quote(folder)} --out OUT"


def status(document: Mapping[str, Any]) -> Iterator[str]:
    series = document["products"]
    rows = [
        (
            s["product"],
            s["platform"],
            s["stores"],
            _brief(s["start"]),
            _brief(s["stop"]),
            len(s["gaps"]),
            s["with_damage"],
        )
        for s in series
    ]
    yield from (
        table([("product", "platform", "stores", "from", "to", "gaps", "with damage"), *rows])
        if rows
        else ["no stores"]
    )
    gaps = [
        f"{s['product']} {s['platform']}: {_brief(start)} to {_brief(stop)}"
        for s in series
        for start, stop in s["gaps"]
    ]
    yield from listing("gap", gaps)
    yield from listing("deleted after conversion", document["gone"])
    yield from listing("to be rebuilt", [Notice(**notice) for notice in document["faulty"]])
    yield from listing("failed in the last run", [Notice(**notice) for notice in document["failed"]])
    if runs := document["runs"]:
        yield ""
        yield from table([("run (UTC)", "host", "outcome", *_RUN_COUNTS), *map(_run_row, runs)])
        yield from (
            f"the run of {_brief(run['started'])} could not go on: {run['error']}" for run in runs if run["error"]
        )


def _run_row(run: Mapping[str, Any]) -> tuple[object, ...]:
    counts = ("-" if run["exit_status"] is None else run[key] for key in _RUN_COUNTS)
    return _brief(run["started"]), run["host"], run["outcome"], *counts


def report(result: Report) -> Iterator[str]:
    yield from listing("no quicklook", result.failed)
    yield f"Report with {count(len(result.quicklooks), 'quicklook')}: {result.report}"


def verification(result: Verification) -> Iterator[str]:
    findings = {
        "corrupt": result.corrupt,
        "missing": result.missing,
        "stale": result.stale,
        "not checked": result.unchecked,
    }
    for label, notices in findings.items():
        yield from listing(label, notices, 5 * _LISTED)
    yield from listing("cannot be rebuilt", result.orphaned)
    if result.corrupt or result.missing or result.stale:
        read_only = "The output is read-only, so this is not recorded. Remove the corrupt stores, then convert."
        yield "The next convert of their sources rebuilds them." if result.recorded else read_only
    counts = [f"{len(notices):,} {label}" for label, notices in findings.items() if notices]
    yield f"{count(result.stores, 'store')}: {', '.join(counts) or 'all intact'}"


def export(result: Export) -> Iterator[str]:
    yield from listing("skipped", result.skipped)
    yield from listing("warning", result.warnings)
    yield from listing("failed", result.failed, 5 * _LISTED)
    others = {"skipped": result.skipped, "failed": result.failed}
    counts = "".join(f", {len(notices):,} {label}" for label, notices in others.items() if notices)
    yield f"{count(len(result.written), 'file')} written to {result.to}{counts}"
    if not (result.written or counts):
        yield "No product starts in that time; `satarc status` shows what the output holds."


def extract(result: Extract) -> Iterator[str]:
    yield from listing("warning", result.warnings)
    if names := result.left_out:
        more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        yield f"left out: {', '.join(names[:5])}{more}; --variables chooses what is written"
    sizes = ", ".join(f"{dim} {size:,}" for dim, size in result.sizes.items())
    yield f"{count(len(result.variables), 'variable')} ({sizes}) written to {result.to}"


def reproduction(result: Reproduction) -> Iterator[str]:
    yield from listing("differs", result.differences, 5 * _LISTED)
    if result.same_values is None:
        yield f"{result.store}: could not be rebuilt"
    else:
        outcome = "the same values, but not the same bytes" if result.same_values else "other values"
        yield f"{result.store}: {'identical' if result.identical else outcome}"
